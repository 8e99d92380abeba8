using FunctionalDa.IO;
using Plotly.NET;

namespace CaseStudies;

/// <summary>A study of public data: the files that it reads, where they can be had, and its work.</summary>
internal sealed record Study(string Name, string Title, string[] Files, string Source, Func<Data, Findings> Run);

/// <summary>What a study found.</summary>
internal sealed record Findings(IReadOnlyList<(string Name, double Value)> Figures, IReadOnlyList<GenericChart> Charts);

/// <summary>The folder that holds a study's files.</summary>
internal sealed class Data(string folder)
{
    /// <summary>Every row of the named columns of a table.</summary>
    public double[][] Rows(string file, params string[] columns)
    {
        using var table = Table.Open(Path.Combine(folder, file));
        return [.. table.Values(columns)];
    }
}

internal static class Results
{
    /// <summary>The result, if its search converged. A study prints no figure from one that did not.</summary>
    public static T Checked<T>(this T result, Func<T, Convergence> status) =>
        status(result) == Convergence.Converged ? result : throw new AssimilationException($"A fit ended as {status(result)}.");
}
