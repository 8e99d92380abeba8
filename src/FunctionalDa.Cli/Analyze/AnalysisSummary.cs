using System.Text.Json.Nodes;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>What an analysis used, and what it changed.</summary>
internal sealed class AnalysisSummary(IReadOnlyList<string> variables, FileAnalysis analysis, string method, string folder)
{
    private const int LinesShown = 10;

    private readonly AnalysedObservation[] used = [.. analysis.Observations.Where(row => row.IsUsed)];
    private readonly AnalysedObservation[] rejected = [.. analysis.Observations.Where(row => !row.IsUsed)];

    public IReadOnlyList<string> Variables => variables;

    public string Heading => $"Analysed {string.Join(", ", variables)} with {method}: {analysis.Posterior.Count} members in {folder}";

    public string Counts => $"Observations: {used.Length} used, {rejected.Length} rejected";

    public IEnumerable<string> Rejections => rejected.GroupBy(row => row.Reason).Select(reason =>
        $"{reason.Count()} {reason.Key}: line {string.Join(", ", reason.Take(LinesShown).Select(row => row.Line))}"
        + (reason.Count() > LinesShown ? ", ..." : ""));

    public IEnumerable<(string Label, (double Before, double After) Change)> Figures =>
        variables.Select(name => ($"spread of {name}", Spread([name]))).Prepend(("misfit (RMS)", Misfit())).Skip(used.Length > 0 ? 0 : 1);

    public IEnumerable<string> Warnings() => used.Length > 0 ? analysis.Warnings : analysis.Warnings.Append(
        "Warning: no observation could be used, so the members are written unchanged, but for any bounds.");

    public JsonObject ToJson() => new()
    {
        ["method"] = method,
        ["members"] = analysis.Posterior.Count,
        ["variables"] = new JsonArray([.. variables.Select(name => JsonValue.Create(name))]),
        ["used"] = used.Length,
        ["rejected"] = rejected.Length,
        ["rejections"] = new JsonArray(
            [.. rejected.Select(row => new JsonObject { ["line"] = row.Line, ["reason"] = row.Reason })]),
        ["misfit"] = Json(Misfit()),
        ["spread"] = Json(Spread(variables)),
        ["spreadByVariable"] = new JsonObject(variables.Select(name => KeyValuePair.Create<string, JsonNode?>(name, Json(Spread([name]))))),
        ["out"] = folder,
    };

    public void Write(TextWriter output)
    {
        output.WriteLine(Heading);
        output.WriteLine(Counts);
        foreach (var reason in Rejections)
        {
            output.WriteLine($"  {reason}");
        }

        var rows = Figures.ToList();
        var width = rows.Select(row => row.Label.Length).DefaultIfEmpty().Max();
        output.WriteLine($"{"".PadRight(width)} {"before",12} {"after",12}");
        foreach (var (label, (before, after)) in rows)
        {
            output.WriteLine($"{label.PadRight(width)} {before,12:G6} {after,12:G6}");
        }
    }

    public void WriteDiagnostics(CsvWriter csv)
    {
        string[] names = ["line", "variable", "value", "sd", "prior_mean", "prior_spread", "posterior_mean", "posterior_spread", "used", "reason"];
        Array.ForEach(names, csv.Write);
        csv.EndRow();
        foreach (var row in analysis.Observations)
        {
            csv.Write(row.Line);
            csv.Write(row.Variable);
            Array.ForEach([row.Value, row.Deviation, row.PriorMean, row.PriorSpread, row.PosteriorMean, row.PosteriorSpread], csv.Write);
            csv.Write(row.IsUsed ? "true" : "false");
            csv.Write(row.Reason);
            csv.EndRow();
        }
    }

    private static JsonObject Json((double Before, double After) change) =>
        new() { ["before"] = Invocation.Number(change.Before), ["after"] = Invocation.Number(change.After) };

    // The root mean square of the observations used, less the mean of what the members predict for them.
    private (double Before, double After) Misfit()
    {
        return (Of(row => row.PriorMean), Of(row => row.PosteriorMean));

        double Of(Func<AnalysedObservation, double> mean) => Math.Sqrt(used.Sum(row => Math.Pow(row.Value - mean(row), 2)) / used.Length);
    }

    private (double Before, double After) Spread(IEnumerable<string> names)
    {
        var present = names.Where(name => analysis.PointCount(name) > 0).ToList();
        return (Of(analysis.PriorSpread), Of(analysis.PosteriorSpread));

        double Of(Func<string, double> spread) =>
            Math.Sqrt(present.Sum(name => analysis.PointCount(name) * Math.Pow(spread(name), 2)) / present.Sum(analysis.PointCount));
    }
}
