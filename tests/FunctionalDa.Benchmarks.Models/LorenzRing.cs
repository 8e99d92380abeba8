namespace FunctionalDa.Benchmarks.Models;

/// <summary>Lorenz-96 as a user would write it: one loop in C#, over <c>Real</c>.</summary>
public sealed class LorenzRing : IField
{
    /// <inheritdoc />
    public void Eval<T>(double time, ReadOnlySpan<Real<T>> x, Span<Real<T>> result) where T : IMode<T>
    {
        var n = x.Length;
        for (var i = 0; i < n; i++)
        {
            int next = i + 1 < n ? i + 1 : 0, first = i < 1 ? n - 1 : i - 1, second = i < 2 ? i + n - 2 : i - 2;
            result[i] = (x[next] - x[second]) * x[first] - x[i] + 8;
        }
    }
}
