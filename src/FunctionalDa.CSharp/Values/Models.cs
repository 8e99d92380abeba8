using MathNet.Numerics.LinearAlgebra;

namespace FunctionalDa.CSharp;

/// <summary>The built-in models, and what any <see cref="Model"/> can be given.</summary>
public static partial class Models
{
    /// <summary>Lorenz's chaotic ring, with a forcing of 8 and Runge–Kutta steps of 0.05.</summary>
    public static Model Lorenz96(int size) => FunctionalDa.Lorenz96.model(size);

    /// <summary>The equations of Lorenz's ring with another forcing, for <c>Model.Ode</c>.</summary>
    public static IField Lorenz96Field(double forcing) => FunctionalDa.Lorenz96.field(forcing);

    /// <summary>Lorenz's convection model, with σ = 10, ρ = 28, β = 8/3 and Runge–Kutta steps of 0.01.</summary>
    public static Model Lorenz63() => FunctionalDa.Lorenz63.model();

    /// <summary>The equations of Lorenz's convection model with other parameters, for <c>Model.Ode</c>.</summary>
    public static IField Lorenz63Field(double sigma, double rho, double beta) =>
        FunctionalDa.Lorenz63.field(sigma, rho, beta);

    /// <summary>
    /// Adds w ~ N(0, noise) after each step. An ODE's shortened step gets its share, and for a model without a step
    /// the noise is per unit of time. For noise that enters through a matrix F, give <c>q.Transform(F)</c>.
    /// </summary>
    public static Model WithNoise(this Model model, Covariance noise) => ModelModule.withNoise(noise, model.NotNull());

    /// <summary>Adds B u after each step, where <paramref name="input"/> gives the control u for that step.</summary>
    public static Model WithControl(this Model model, Matrix<double> matrix, Func<Interval, double[]> input) =>
        ModelModule.withControl(matrix, input.Curried(), model.NotNull());
}
