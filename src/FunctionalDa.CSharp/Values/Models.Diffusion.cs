namespace FunctionalDa.CSharp;

public static partial class Models
{
    /// <summary>Reddy's model of a species that a sphere expels. It is linear, so the Kalman filter can run it.</summary>
    /// <param name="peclet">Sc·Re.</param>
    /// <param name="step">The length of a Crank–Nicolson step.</param>
    /// <param name="grid">Ascending values of η = (r / R)³ from 1, evenly spaced or not.</param>
    public static Model SphericalDiffusion(double peclet, double step, double[] grid) =>
        FunctionalDa.SphericalDiffusion.model(peclet, step, grid);

    /// <summary>The spherical diffusion model, with the logarithm of the source strength as one more, last variable.</summary>
    /// <inheritdoc cref="SphericalDiffusion" path="/param"/>
    public static Model SphericalDiffusionWithSource(double peclet, double step, double[] grid) =>
        FunctionalDa.SphericalDiffusion.modelWithSource(peclet, step, grid);

    /// <summary>Reads the spherical diffusion model at the given values of η, by linear interpolation.</summary>
    public static Operator SphericalDiffusionSensors(double[] positions, double[] grid) =>
        FunctionalDa.SphericalDiffusion.sensors(positions, grid);

    /// <summary>The exact steady state of spherical diffusion, on a grid.</summary>
    public static double[] SphericalDiffusionSteadyState(double peclet, double[] grid) =>
        FunctionalDa.SphericalDiffusion.steadyState(peclet, grid);
}
