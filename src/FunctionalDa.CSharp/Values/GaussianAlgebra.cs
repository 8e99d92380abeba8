using MathNet.Numerics.LinearAlgebra;

namespace FunctionalDa.CSharp;

/// <summary>Products, affine maps, densities and draws of normal distributions, in both of their forms.</summary>
public static class GaussianAlgebra
{
    /// <summary>The normalized product of two densities, which fuses independent evidence.</summary>
    public static Gaussian Product(this Gaussian belief, Gaussian other) => GaussianModule.product(other, belief);

    /// <inheritdoc cref="Product(Gaussian, Gaussian)"/>
    public static Information Product(this Information belief, Information other) =>
        InformationModule.product(other, belief);

    /// <summary>The distribution of A x + b.</summary>
    public static Gaussian Affine(this Gaussian belief, Matrix<double> matrix, Vector<double> offset) =>
        GaussianModule.affine(matrix, offset, belief);

    /// <summary>The distribution of A x + b. It is refused if its precision would be infinite.</summary>
    public static Information Affine(this Information belief, Matrix<double> matrix, Vector<double> offset) =>
        InformationModule.affine(matrix, offset, belief);

    /// <summary>The log of the density at <paramref name="x"/>. A singular distribution has none.</summary>
    public static double LogDensity(this Gaussian belief, Vector<double> x) => GaussianModule.logDensity(x, belief);

    /// <inheritdoc cref="LogDensity(Gaussian, Vector{double})"/>
    public static double LogDensity(this Information belief, Vector<double> x) =>
        InformationModule.logDensity(x, belief);

    /// <summary>One draw. The same key gives the same draw.</summary>
    public static Vector<double> Sample(this Gaussian belief, Key key) => GaussianModule.sample(key, belief);

    /// <summary>One draw, for a precision that is not singular. The same key gives the same draw.</summary>
    public static Vector<double> Sample(this Information belief, Key key) => InformationModule.sample(key, belief);
}
