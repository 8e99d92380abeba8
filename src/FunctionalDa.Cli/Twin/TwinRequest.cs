using FunctionalDa.CSharp;
using FunctionalDa.Mpi;

namespace FunctionalDa.Cli;

/// <summary>What the user asked of <c>fda twin</c>. What was left out is null or empty.</summary>
internal sealed record TwinRequest
{
    public required string[] Methods { get; init; }

    public int? Members { get; init; }

    public double? Inflation { get; init; }

    public double? Cutoff { get; init; }

    public int? Size { get; init; }

    public int? Cycles { get; init; }

    public int? ObserveEvery { get; init; }

    public int? Runs { get; init; }

    /// <summary>Whether the methods choose their own settings.</summary>
    public bool Tunes { get; init; }

    /// <summary>The step between the variables that are observed.</summary>
    public int? ObserveStride { get; init; }

    /// <summary>The methods' forcing in Lorenz-96, where the truth's is 8.</summary>
    public double? ModelForcing { get; init; }

    /// <summary>The true variance of each observation's error.</summary>
    public double? Noise { get; init; }

    /// <summary>The factor on the true R in what the methods are told.</summary>
    public double? StatedNoise { get; init; }

    /// <summary>Whether to add the CRPS, the normalized innovations and the rank histogram.</summary>
    public bool AllScores { get; init; }

    public bool EstimateSource { get; init; }

    /// <summary>How many leading variables of the first run to keep in each result.</summary>
    public int Recorded { get; init; }

    /// <summary>From the number of variables, the one to follow through every run.</summary>
    public Func<int, int>? Tracked { get; init; }

    /// <summary>An observation as the methods are told of it.</summary>
    public Observation Stated(Observation seen) => StatedNoise is { } factor ? seen.WithNoise(seen.Noise.Scale(factor)) : seen;
}

/// <summary>A method's settings in a scenario. A null one does not apply to the method.</summary>
internal sealed record Tuning
{
    public int? Members { get; init; }

    public double? Inflation { get; init; }

    public double? Cutoff { get; init; }

    public bool Rotates { get; init; }

    /// <summary>The model steps between observations, where that is not the scenario's usual number.</summary>
    public int? ObserveEvery { get; init; }

    /// <summary>The intervals between observations that the iEnKS's window spans.</summary>
    public int Lag { get; init; } = 1;

    /// <summary>The points that the local iEnKS's domains move in a unit of time. Without it the iEnKS is global.</summary>
    public double? Drift { get; init; }

    /// <summary>The factor on R in the LNETF's weights.</summary>
    public double Widening { get; init; } = 1;

    /// <summary>How the method chose its inflation, its cutoff and its scale of R, if it did.</summary>
    public TunedFilter? Search { get; init; }

    public double? NoiseScale => Search?.Chosen.NoiseScales.Values.Single();

    /// <summary>Whether the stochastic EnKF takes R from its perturbations.</summary>
    public bool SamplesNoise { get; init; }

    /// <summary>Whether the bootstrap filter corrects in two stages.</summary>
    public bool TwoStages { get; init; }

    /// <summary>The share of the particles to which the effective size falls before they are resampled.</summary>
    public double Threshold { get; init; } = 1;

    public double Regularization { get; init; }

    /// <summary>B, for a variational method.</summary>
    public FixedCovariance? Background { get; init; }

    /// <summary>The weight of B in a hybrid. The ensemble has the rest.</summary>
    public double? FixedWeight { get; init; }

    public override string ToString() => string.Join(", ", new[]
    {
        Members is null ? null : $"{Members} members",
        Inflation is null or 1 ? null : $"inflation {Inflation:G6}",
        Cutoff is null ? null : Search is null ? $"cutoff {Cutoff}" : $"cutoff {Cutoff:G4}",
        NoiseScale is null ? null : $"R times {NoiseScale:G3}",
        Widening == 1 ? null : $"R widened by {Widening}",
        Drift is null ? null : $"domains carried at {Drift}",
        Lag > 1 ? $"lag {Lag}" : null,
        Rotates ? "rotated" : null,
        SamplesNoise ? "sampled R" : null,
        TwoStages ? "two stages" : null,
        Background?.ToString(),
        FixedWeight is null ? null : $"weight {FixedWeight} on B",
        Search is null ? null : "self-tuned",
    }.OfType<string>());
}

/// <summary>A scenario at the size, length and interval that were asked for.</summary>
/// <param name="Model">The methods' model.</param>
/// <param name="Experiment">The truth, the observations and the prior.</param>
/// <param name="Interval">The time between observations.</param>
/// <param name="Domain">Where the variables lie, if they can be localized.</param>
internal sealed record Stage(Model Model, TwinExperiment Experiment, double Interval, Domain? Domain)
{
    /// <summary>The ranks among which to divide an ensemble, for the methods that can.</summary>
    public World? World { get; init; }

    /// <summary>The model's climatological covariance, if it has one.</summary>
    public Lazy<Covariance>? Climate { get; init; }

    public Localization? Taper(Tuning tuning) =>
        tuning.Cutoff is { } cutoff ? Localizations.GaspariCohn(cutoff, Domain!) : null;
}
