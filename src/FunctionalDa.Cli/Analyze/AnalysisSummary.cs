using System.Text.Json.Nodes;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>What an analysis used, and what it changed.</summary>
internal sealed class AnalysisSummary(EnsembleFiles files, Cycle<Ensemble> analysis, string method, string folder)
{
    private const int LinesShown = 10;

    private readonly int used = files.ObservationLines.Count - analysis.Diagnostics.Rejected.Count;
    private readonly double[] varianceBefore = files.Prior.Variance.ToArray();
    private readonly double[] varianceAfter = analysis.Posterior.Variance.ToArray();

    private readonly (long Line, string Reason)[] rejected =
    [
        .. files.Rejected.Select(row => (row.Line, row.Reason))
            .Concat(analysis.Diagnostics.Rejected.Select(value => (files.ObservationLines[value.Index], Shared(value.Reason)))).Order(),
    ];

    public IEnumerable<string> Warnings()
    {
        if (used == 0)
        {
            yield return "Warning: no observation could be used, so the members are written unchanged.";
        }
    }

    public JsonObject ToJson() => new()
    {
        ["method"] = method,
        ["members"] = files.Prior.Count,
        ["variables"] = new JsonArray([.. files.Variables.Select(name => JsonValue.Create(name))]),
        ["used"] = used,
        ["rejected"] = rejected.Length,
        ["rejections"] = new JsonArray(
            [.. rejected.Select(row => new JsonObject { ["line"] = row.Line, ["reason"] = row.Reason })]),
        ["misfit"] = Json(Misfit()),
        ["spread"] = Json(Spread([.. files.Variables.SelectMany(files.Indices)])),
        ["spreadByVariable"] = new JsonObject(files.Variables.Select(
            name => KeyValuePair.Create<string, JsonNode?>(name, Json(Spread(files.Indices(name)))))),
        ["out"] = folder,
    };

    public void Write(TextWriter output)
    {
        output.WriteLine($"Analysed {string.Join(", ", files.Variables)} with {method}: {files.Prior.Count} members in {folder}");
        output.WriteLine($"Observations: {used} used, {rejected.Length} rejected");
        foreach (var reason in rejected.GroupBy(row => row.Reason))
        {
            var lines = string.Join(", ", reason.Take(LinesShown).Select(row => row.Line));
            output.WriteLine($"  {reason.Count()} {reason.Key}: line {lines}{(reason.Count() > LinesShown ? ", ..." : "")}");
        }

        var rows = files.Variables.Select(name => (Label: $"spread of {name}", Change: Spread(files.Indices(name)))).ToList();
        if (used > 0)
        {
            rows.Insert(0, ("misfit (RMS)", Misfit()));
        }

        var width = rows.Max(row => row.Label.Length);
        output.WriteLine($"{"".PadRight(width)} {"before",12} {"after",12}");
        foreach (var (label, (before, after)) in rows)
        {
            output.WriteLine($"{label.PadRight(width)} {before,12:G6} {after,12:G6}");
        }
    }

    // The gate's reasons each give their own distance, and would take a line each.
    private static string Shared(string reason) => reason.Contains("beyond the gate") ? "beyond the gate" : reason;

    private static JsonObject Json((double Before, double After) change) =>
        new() { ["before"] = Invocation.Number(change.Before), ["after"] = Invocation.Number(change.After) };

    // The root mean square of the observations used, less what the ensemble's mean predicts for them.
    private (double Before, double After) Misfit()
    {
        return (Of(files.Prior), Of(analysis.Posterior));

        double Of(Ensemble ensemble)
        {
            var residuals = files.Observation.Values - files.Observation.Operator.Apply(ensemble.Mean);
            analysis.Diagnostics.Rejected.ToList().ForEach(value => residuals[value.Index] = 0);
            return residuals.L2Norm() / Math.Sqrt(used);
        }
    }

    private (double Before, double After) Spread(int[] places) =>
        (Math.Sqrt(places.Sum(place => varianceBefore[place]) / places.Length),
         Math.Sqrt(places.Sum(place => varianceAfter[place]) / places.Length));
}
