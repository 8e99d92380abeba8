using System.Text.Json.Nodes;

namespace FunctionalDa.Cli;

/// <summary>What a run of <c>fda filter</c> did.</summary>
internal sealed class FilterSummary(FilterSetup setup, FilterRun result, FitOutcome[] fits)
{
    private readonly Dictionary<string, double> errors = fits.SelectMany(fit => fit.StandardErrors).ToDictionary();

    public IEnumerable<string> Warnings()
    {
        foreach (var fit in fits.Where(fit => fit.Status != Convergence.Converged))
        {
            yield return $"Warning: the fit of {fit.Label} did not converge ({fit.Status}). Its variances are the best found.";
        }

        foreach (var (name, _) in errors.Where(error => double.IsPositiveInfinity(error.Value)))
        {
            yield return $"Warning: the data do not determine {name}.";
        }

        if (setup.Method.Gate is null && result.Rejected > 0)
        {
            yield return $"Warning: {result.Rejected} values were rejected. They have no error, yet the model cannot reach them. "
                + "Give the observations a variance above 0.";
        }

        if (result.IsStillDiffuse)
        {
            yield return "Warning: the rows do not yet determine every state. One whose deviation is Infinity is unknown."
                + (setup.Method.Members is null ? "" : $" The exact Kalman filter ran in place of {setup.Method.Name}.");
        }
    }

    public JsonObject ToJson() => new()
    {
        ["logLikelihood"] = Invocation.Number(result.LogLikelihood),
        ["rows"] = result.Rows,
        ["missing"] = result.Missing,
        ["parameters"] = Parameters(),
        ["standardErrors"] = new JsonObject(errors.Select(error => KeyValuePair.Create(error.Key, Invocation.Number(error.Value)))),
        ["converged"] = fits.All(fit => fit.Status == Convergence.Converged),
        ["method"] = setup.Method.Name,
        ["columns"] = new JsonArray([.. setup.Series.Columns.Select(name => JsonValue.Create(name))]),
        ["timeUnit"] = setup.Clock.UnitText,
        ["timeUnitSeconds"] = setup.Clock.Unit,
        ["rejected"] = result.Rejected,
        ["skipped"] = result.Skipped,
        ["totalRows"] = result.TotalRows,
        ["totalLogLikelihood"] = Invocation.Number(result.TotalLogLikelihood),
    };

    public IEnumerable<string> Lines()
    {
        yield return $"{setup.Model.Text}, {setup.Method.Identity}: {string.Join(", ", setup.Series.Columns)} by {setup.Series.TimeName}";
        yield return $"Rows: {result.Rows}" + (result.TotalRows > result.Rows ? $" new, {result.Skipped} skipped, {result.TotalRows} in all" : "");
        yield return $"Missing values: {result.Missing}" + (setup.Method.Gate is null ? "" : $"; rejected by the gate: {result.Rejected}");
        if (setup.Clock.UnitText is { } unit)
        {
            yield return $"Time unit: {unit}";
        }

        foreach (var (name, value) in setup.Parts.SelectMany(part => part.VarianceNames.Zip(part.Variances)))
        {
            if (errors.TryGetValue(name, out var error))
            {
                yield return $"{name}: {value} (fitted{(double.IsFinite(error) ? $", standard error {error:G3}" : "")})";
            }
            else if (setup.Model.Named is not null)
            {
                yield return $"{name}: {value}";
            }
        }

        if (!double.IsNaN(result.LogLikelihood))
        {
            yield return $"Log-likelihood: {result.LogLikelihood}";
        }
    }

    // A variance that all columns share also stands under its option's own name.
    private JsonObject Parameters()
    {
        var parameters = new JsonObject(setup.Parts.SelectMany(part => part.Parameters()));
        foreach (var (index, name) in (setup.Model.Named?.VarianceNames ?? []).Index())
        {
            if (setup.Parts.Select(part => part.Variances[index]).Distinct().ToList() is [var shared])
            {
                parameters[name] = shared;
            }
        }

        return parameters;
    }
}
