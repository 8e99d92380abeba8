namespace FunctionalDa.CSharp;

/// <summary>Setting the options of adaptive inflation, from <see cref="AdaptiveOptions.Default"/>.</summary>
public static class AdaptiveOptionsExtensions
{
    /// <summary>How uncertain the factor on the variance is before each cycle. A larger deviation adapts faster.</summary>
    public static AdaptiveOptions WithDeviation(this AdaptiveOptions options, double deviation) =>
        AdaptiveOptionsModule.withDeviation(deviation, options.NotNull());

    /// <summary>The range that the learnt factor on the anomalies stays in.</summary>
    public static AdaptiveOptions WithLimits(this AdaptiveOptions options, double least, double most) =>
        AdaptiveOptionsModule.withLimits(least, most, options.NotNull());

    /// <summary>Learns a factor for each variable from the values near it. A variable with none near is not inflated.</summary>
    public static AdaptiveOptions WithLocalization(this AdaptiveOptions options, Localization localization) =>
        AdaptiveOptionsModule.withLocalization(localization, options.NotNull());

    /// <summary>Inflates in unbounded coordinates. A filter that was given bounds does so already.</summary>
    public static AdaptiveOptions WithBounds(this AdaptiveOptions options, Bounds bounds) =>
        AdaptiveOptionsModule.withBounds(bounds, options.NotNull());
}
