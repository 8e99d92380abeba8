namespace CaseStudies;

/// <summary>The exponential of every input, which keeps a rate or a deviation positive.</summary>
internal sealed class Exponential : IFunction
{
    /// <summary>x → exp(inner(x))</summary>
    public static Operator Of(Operator inner) =>
        inner.AndThen(Operator.FromFunction(inner.Outputs, inner.Outputs, new Exponential()));

    public void Eval<T>(ReadOnlySpan<Real<T>> x, Span<Real<T>> result) where T : IMode<T>
    {
        for (var i = 0; i < x.Length; i++)
        {
            result[i] = Real.Exp(x[i]);
        }
    }
}
