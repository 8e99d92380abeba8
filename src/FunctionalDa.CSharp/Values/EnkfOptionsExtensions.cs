namespace FunctionalDa.CSharp;

/// <summary>Setting the stochastic EnKF's options, from <see cref="EnkfOptions.Default"/>.</summary>
public static class EnkfOptionsExtensions
{
    /// <summary>How the observed values are perturbed.</summary>
    public static EnkfOptions WithPerturbations(this EnkfOptions options, Perturbations perturbations) =>
        EnkfOptionsModule.withPerturbations(perturbations, options.NotNull());

    /// <summary>
    /// Replaces R by the sample covariance of the perturbations, and the inverse by a pseudoinverse. Without
    /// localization the spread collapses as the number of values nears twice that of the members.
    /// </summary>
    public static EnkfOptions WithSampledNoise(this EnkfOptions options) =>
        EnkfOptionsModule.withSampledNoise(options.NotNull());

    /// <summary>Divides the sample covariances in the gain by N, not by N − 1.</summary>
    public static EnkfOptions WithDivisionByCount(this EnkfOptions options) =>
        EnkfOptionsModule.withDivisionByCount(options.NotNull());

    /// <summary>Tapers the sample covariances in the gain.</summary>
    public static EnkfOptions WithLocalization(this EnkfOptions options, Localization localization) =>
        EnkfOptionsModule.withLocalization(localization, options.NotNull());

    /// <summary>
    /// Localizes without positions: each variable is analysed with only those values whose predictions are correlated with it by
    /// more than chance would give.
    /// </summary>
    public static EnkfOptions WithCorrelationLocalization(this EnkfOptions options) =>
        EnkfOptionsModule.withCorrelationLocalization(options.NotNull());

    /// <summary>Localizes by correlation, of at least <paramref name="threshold"/> in size. 0 keeps every value, and 1 none.</summary>
    public static EnkfOptions WithCorrelationThreshold(this EnkfOptions options, double threshold) =>
        EnkfOptionsModule.withCorrelationThreshold(threshold, options.NotNull());
}
