namespace FunctionalDa.CSharp;

/// <summary>Setting the options of ES-MDA, from <see cref="EsMdaOptions.Default"/>.</summary>
public static class EsMdaOptionsExtensions
{
    /// <summary>Takes <paramref name="count"/> equal steps. One step is the plain ensemble smoother.</summary>
    public static EsMdaOptions WithSteps(this EsMdaOptions options, int count) =>
        EsMdaOptionsModule.withSteps(count, options.NotNull());

    /// <summary>One step for each coefficient, which multiplies R there. They are scaled so that their reciprocals sum to 1.</summary>
    public static EsMdaOptions WithCoefficients(this EsMdaOptions options, params double[] coefficients) =>
        EsMdaOptionsModule.withCoefficients(coefficients, options.NotNull());

    /// <summary>Tapers the sample covariances in each step's gain.</summary>
    public static EsMdaOptions WithLocalization(this EsMdaOptions options, Localization localization) =>
        EsMdaOptionsModule.withLocalization(localization, options.NotNull());

    /// <summary>Updates in unbounded coordinates, so that the simulator only ever sees values within the bounds.</summary>
    public static EsMdaOptions WithBounds(this EsMdaOptions options, Bounds bounds) =>
        EsMdaOptionsModule.withBounds(bounds, options.NotNull());

    /// <summary>Goes on without the members for which the simulator fails, while at least <paramref name="count"/> remain.</summary>
    public static EsMdaOptions WithMinimumMembers(this EsMdaOptions options, int count) =>
        EsMdaOptionsModule.withMinimumMembers(count, options.NotNull());

    /// <summary>Takes the progress report and the cancellation of <paramref name="solver"/>, but not its tolerance or limit.</summary>
    public static EsMdaOptions WithSolver(this EsMdaOptions options, SolverOptions solver) =>
        EsMdaOptionsModule.withSolver(solver, options.NotNull());

    /// <summary>
    /// Localizes without positions: each parameter is analysed with only those values whose predictions are correlated with it by
    /// more than chance would give.
    /// </summary>
    public static EsMdaOptions WithCorrelationLocalization(this EsMdaOptions options) =>
        EsMdaOptionsModule.withCorrelationLocalization(options.NotNull());

    /// <summary>Localizes by correlation, of at least <paramref name="threshold"/> in size. 0 keeps every value, and 1 none.</summary>
    public static EsMdaOptions WithCorrelationThreshold(this EsMdaOptions options, double threshold) =>
        EsMdaOptionsModule.withCorrelationThreshold(threshold, options.NotNull());
}
