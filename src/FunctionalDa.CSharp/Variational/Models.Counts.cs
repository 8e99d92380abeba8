namespace FunctionalDa.CSharp;

public static partial class Models
{
    /// <summary>Advection and diffusion on a periodic line, by Lax–Wendroff steps. An unstable step is refused.</summary>
    public static Model AdvectionDiffusion(int size, double spacing, double step, double velocity, double diffusivity) =>
        FunctionalDa.AdvectionDiffusion.model(size, spacing, step, velocity, diffusivity);

    /// <summary>An epidemic with the state (S, I, R) and the given rates, by Runge–Kutta steps.</summary>
    public static Model Sir(double step, double infection, double recovery) =>
        FunctionalDa.Sir.model(step, infection, recovery);

    /// <summary>An epidemic with the state (S, I, R, β, γ), so that its rates can be estimated.</summary>
    public static Model SirAugmented(double step) => FunctionalDa.Sir.augmented(step);
}
