namespace FunctionalDa.CSharp;

public sealed partial class GaussianFilter
{
    /// <summary>
    /// Cuts each posterior to the bounds, in the variables' own units, so that its mean is strictly within them.
    /// Forecasts and smoothed beliefs are not cut.
    /// </summary>
    public GaussianFilter WithBounds(Bounds bounds) => With(BoundsModule.keepGaussian(bounds, Parts.Analysis.Function));
}
