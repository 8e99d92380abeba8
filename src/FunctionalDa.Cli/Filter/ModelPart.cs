using System.Text.Json.Nodes;

namespace FunctionalDa.Cli;

/// <summary>A model, and its sensors as an observation with no values.</summary>
internal sealed record LinearSystem(Model Model, Observation Sensors)
{
    public LinearSystem(Model model, Operator sensors, Covariance errors)
        : this(model, new Observation(0, Enumerable.Repeat(double.NaN, sensors.Outputs).ToArray(), sensors, errors))
    {
    }
}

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

    /// <summary>The state at the first row, before that row is used.</summary>
    public required Gaussian Prior { get; init; }

    /// <summary>The noise variances. NaN is one that is still to be fitted.</summary>
    public required double[] Variances { get; set; }

    /// <summary>What each variance is called.</summary>
    public required IReadOnlyList<string> VarianceNames { get; init; }

    public abstract LinearSystem Build(double[] variances);

    /// <summary>The places of the variances to fit, with or without --fit.</summary>
    public abstract int[] Unknowns(bool fitAll);

    /// <summary>Where a fit starts, given each row's time and values.</summary>
    public virtual double[] Start(IReadOnlyList<(double Time, double[] Values)> rows) => [.. Variances];

    /// <summary>Its entries in the <c>parameters</c> of the JSON summary.</summary>
    public abstract IEnumerable<KeyValuePair<string, JsonNode?>> Parameters();
}
