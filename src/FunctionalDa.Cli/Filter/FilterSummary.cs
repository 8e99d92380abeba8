using System.Globalization;
using System.Text.Json.Nodes;

namespace FunctionalDa.Cli;

/// <summary>What a run of <c>fda filter</c> did.</summary>
internal sealed class FilterSummary(FilterSetup setup, FilterRun result, FitOutcome[] fits)
{
    private readonly Dictionary<string, double> errors =
        fits.SelectMany(fit => fit.Errors, (fit, each) => (fit.Part.VarianceNames[each.Place], each.Error)).ToDictionary();

    public InnovationLog[] Innovations => result.Innovations;

    /// <summary>It needs all the rows, so a resumed run has none.</summary>
    private double Aic => result.TotalRows > result.Rows ? double.NaN : 2 * (errors.Count + result.Determined - result.LogLikelihood);

    /// <summary>What the fit and the innovations say of the model, in plain words.</summary>
    public IEnumerable<string> Findings() =>
    [
        .. from fit in fits
           from each in fit.Errors
           where fit.Part.IsOfObservation(each.Place) && fit.Part.Variances[each.Place] == 0
           select $"The fitted {fit.Part.VarianceNames[each.Place]} is 0, so no noise is removed: "
               + (setup.Model.Terms is { HasWholeSteps: false, Regressors: [] } ? "the output only copies the input. The model may lack a season or a trend."
                   : "the components add up to a copy of the input."),
        .. result.Innovations.SelectMany(log => log.Misfits()),
    ];

    public IEnumerable<string> Warnings()
    {
        foreach (var part in setup.Parts.Where(part => part.Excuse is not null))
        {
            yield return $"Warning: {part.Excuse}. It is left out. Give its variances, or choose --columns."
                + (result.WillSave ? " The checkpoint leaves it out for good, so start a new one to keep it." : "");
        }

        if (setup.Clock.CountsRows && result.Gaps.Warning is { } uneven)
        {
            yield return uneven;
        }

        foreach (var fit in fits.Where(fit => fit.Status != Convergence.Converged))
        {
            yield return $"Warning: the fit of {fit.Part.Label} did not converge ({fit.Status}). Its variances are the best found.";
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
        ["aic"] = Invocation.Number(Aic),
        ["ljungBox"] = InnovationLog.LjungBox(result.Innovations),
        ["rows"] = result.Rows,
        ["missing"] = result.Missing,
        ["parameters"] = Parameters(),
        ["standardErrors"] = new JsonObject(errors.Select(error => KeyValuePair.Create(error.Key, Invocation.Number(error.Value)))),
        ["converged"] = fits.All(fit => fit.Status == Convergence.Converged),
        ["method"] = setup.Method.Name,
        ["columns"] = new JsonArray([.. result.Innovations.Select(log => JsonValue.Create(log.Column))]),
        ["timeUnit"] = setup.Clock.UnitText,
        ["timeUnitSeconds"] = setup.Clock.Start is null ? setup.Clock.Unit : null,
        ["rejected"] = result.Rejected,
        ["skipped"] = result.Skipped,
        ["totalRows"] = result.TotalRows,
        ["totalLogLikelihood"] = Invocation.Number(result.TotalLogLikelihood),
        ["innovations"] = new JsonObject(result.Innovations.Select(log => KeyValuePair.Create(log.Column, (JsonNode?)log.ToJson()))),
        ["findings"] = new JsonArray([.. Findings().Select(line => JsonValue.Create(line))]),
    };

    public string Heading =>
        $"{setup.Model.Text}{setup.Model.Terms}, {setup.Method.Identity}: {string.Join(", ", result.Innovations.Select(log => log.Column))} by {setup.Series.TimeName}";

    /// <summary>The printed summary has every digit, so that it reads back.</summary>
    public IEnumerable<string> Lines() =>
        [Heading, .. Figures("R").Select(figure => $"{figure.Label}: {figure.Value}")];

    /// <summary>Each figure with its label, and its number in the given format.</summary>
    public IEnumerable<(string Label, string Value)> Figures(string format)
    {
        yield return ("Rows", $"{result.Rows}" + (result.TotalRows > result.Rows ? $" new, {result.Skipped} skipped, {result.TotalRows} in all" : ""));
        yield return ("Missing values", $"{result.Missing}");
        if (setup.Method.Gate is not null)
        {
            yield return ("Rejected by the gate", $"{result.Rejected}");
        }

        if (setup.Clock.UnitText is { } unit)
        {
            yield return ("Time unit", unit);
        }

        foreach (var (name, value) in setup.Active.SelectMany(part => part.VarianceNames.Zip(part.Variances)))
        {
            if (errors.TryGetValue(name, out var error))
            {
                yield return (name, $"{Text(value)} (fitted{(double.IsFinite(error) ? $", standard error {error:G3}" : "")})");
            }
            else if (setup.Model.Named is not null)
            {
                yield return (name, Text(value));
            }
        }

        if (!double.IsNaN(result.LogLikelihood))
        {
            yield return ("Log-likelihood", Text(result.LogLikelihood));
        }

        if (!double.IsNaN(Aic))
        {
            yield return ("AIC", Text(Aic));
        }

        string Text(double value) => value.ToString(format, CultureInfo.InvariantCulture);
    }

    // A variance that all columns share also stands under its option's own name.
    private JsonObject Parameters()
    {
        var parameters = new JsonObject(setup.Active.SelectMany(part => part.Parameters()));
        foreach (var (index, name) in (setup.Model.Named?.With(setup.Model.Terms).Parameters ?? []).Index())
        {
            if (setup.Active.Select(part => part.Variances[index]).Distinct().ToList() is [var shared])
            {
                parameters[name] = shared;
            }
        }

        return parameters;
    }
}
