namespace FunctionalDa.CSharp;

/// <summary>Gaussian beliefs about bounded variables.</summary>
public static class GaussianBoundsExtensions
{
    /// <summary>The Gaussian with the mean and covariance of the part that lies within the bounds.</summary>
    public static Gaussian Within(this Gaussian belief, Bounds bounds) => BoundsModule.cut(bounds, belief);

    /// <summary>A prior in natural units, as one of the unbounded coordinates under which each variable has the same mean and variance.</summary>
    public static Gaussian InUnboundedCoordinates(this Gaussian prior, Bounds bounds) => BoundsModule.prior(bounds, prior);

    /// <summary>A belief about unbounded coordinates, by each variable's mean and variance in natural units.</summary>
    public static Gaussian InNaturalUnits(this Gaussian belief, Bounds bounds) => BoundsModule.natural(bounds, belief);
}
