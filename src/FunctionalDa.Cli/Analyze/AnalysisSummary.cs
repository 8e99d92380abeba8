using System.Text.Json.Nodes;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>What an analysis used, and what it changed.</summary>
internal sealed class AnalysisSummary(EnsembleFiles files, Ensemble posterior, string method, string folder)
{
    private const int LinesShown = 10;

    private readonly (double Before, double After) misfit = (Misfit(files, files.Prior), Misfit(files, posterior));
    private readonly double[] varianceBefore = files.Prior.Variance.ToArray();
    private readonly double[] varianceAfter = posterior.Variance.ToArray();

    public JsonObject ToJson() => new()
    {
        ["method"] = method,
        ["members"] = posterior.Count,
        ["variables"] = new JsonArray([.. files.Variables.Select(name => JsonValue.Create(name))]),
        ["used"] = files.Used,
        ["rejected"] = files.Rejected.Count,
        ["rejections"] = new JsonArray(
            [.. files.Rejected.Select(row => new JsonObject { ["line"] = row.Line, ["reason"] = row.Reason })]),
        ["misfit"] = Json(misfit),
        ["spread"] = Json(Spread([.. files.Variables.SelectMany(files.Places)])),
        ["spreadByVariable"] = new JsonObject(files.Variables.Select(
            name => KeyValuePair.Create<string, JsonNode?>(name, Json(Spread(files.Places(name)))))),
        ["out"] = folder,
    };

    public void Write(TextWriter output)
    {
        output.WriteLine($"Analysed {string.Join(", ", files.Variables)} with {method}: {posterior.Count} members in {folder}");
        output.WriteLine($"Observations: {files.Used} used, {files.Rejected.Count} rejected");
        foreach (var reason in files.Rejected.GroupBy(row => row.Reason))
        {
            var lines = string.Join(", ", reason.Take(LinesShown).Select(row => row.Line));
            output.WriteLine($"  {reason.Count()} {reason.Key}: line {lines}{(reason.Count() > LinesShown ? ", ..." : "")}");
        }

        var rows = files.Variables.Select(name => (Label: $"spread of {name}", Change: Spread(files.Places(name)))).ToList();
        if (files.Used > 0)
        {
            rows.Insert(0, ("misfit (RMS)", misfit));
        }

        var width = rows.Max(row => row.Label.Length);
        output.WriteLine($"{"".PadRight(width)} {"before",12} {"after",12}");
        foreach (var (label, (before, after)) in rows)
        {
            output.WriteLine($"{label.PadRight(width)} {before,12:G6} {after,12:G6}");
        }
    }

    private static JsonObject Json((double Before, double After) change) =>
        new() { ["before"] = Invocation.Number(change.Before), ["after"] = Invocation.Number(change.After) };

    // The root mean square of the observations less what the ensemble's mean predicts for them.
    private static double Misfit(EnsembleFiles files, Ensemble ensemble) =>
        (files.Observation.Values - files.Observation.Operator.Apply(ensemble.Mean)).L2Norm() / Math.Sqrt(files.Used);

    private (double Before, double After) Spread(int[] places) =>
        (Math.Sqrt(places.Sum(place => varianceBefore[place]) / places.Length),
         Math.Sqrt(places.Sum(place => varianceAfter[place]) / places.Length));
}
