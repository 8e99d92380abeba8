using System.Text.Json.Nodes;

namespace FunctionalDa.Cli;

/// <summary>A row of the table, at its time in the model.</summary>
internal readonly record struct Sample(double Time, double[] Values);

/// <summary>A part's model at given variances.</summary>
/// <param name="Model">How the state moves.</param>
/// <param name="Sensors">A typical observation, with no values.</param>
/// <param name="Observe">The observation of a row.</param>
/// <param name="Readout">What reads the part's outputs from the state at a time, unless they are the states themselves.</param>
internal sealed record LinearSystem(Model Model, Observation Sensors, Func<Sample, Observation> Observe, Func<double, Observation>? Readout = null);

/// <summary>All of a part's variances after a fit, and the standard errors of those that were fitted.</summary>
internal sealed record Estimated(double[] Variances, double[] Errors, Convergence Status);

/// <summary>
/// A model of some of the observed columns that is independent of the rest: a JSON model of them all, or a named model
/// of one.
/// </summary>
internal abstract class ModelPart
{
    /// <summary>Its places among the observed columns.</summary>
    public required Range Columns { get; init; }

    /// <summary>What to call it in a message.</summary>
    public required string Label { get; init; }

    public required IReadOnlyList<string> States { get; init; }

    /// <summary>What the estimates show: the states, or the components that they make up.</summary>
    public required IReadOnlyList<string> Outputs { get; init; }

    /// <summary>The noise variances, and any autoregression's coefficients. NaN is one that is still to be fitted.</summary>
    public required double[] Variances { get; set; }

    /// <summary>What each variance is called.</summary>
    public required IReadOnlyList<string> VarianceNames { get; init; }

    /// <summary>Why it could not be fitted, and so is left out while the other columns are filtered.</summary>
    public string? Excuse { get; set; }

    public abstract bool StartsDiffuse { get; }

    /// <summary>The state at the first row, before that row is used.</summary>
    public abstract Gaussian Prior(double[] variances);

    public abstract LinearSystem Build(double[] variances);

    /// <summary>The places of the variances to fit, with or without --fit.</summary>
    public abstract int[] Unknowns(bool fitAll);

    /// <summary>Whether the variance at a place is that of an observation's error.</summary>
    public abstract bool IsOfObservation(int place);

    /// <summary>The maximum-likelihood values at those places, or null if the rows have too few values.</summary>
    public abstract Estimated? Fit(int[] unknowns, List<Sample> rows, SolverOptions options);

    /// <summary>Its entries in the <c>parameters</c> of the JSON summary.</summary>
    public abstract IEnumerable<KeyValuePair<string, JsonNode?>> Parameters();
}
