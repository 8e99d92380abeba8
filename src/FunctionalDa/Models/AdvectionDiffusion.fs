namespace FunctionalDa

/// Advection and diffusion on a periodic line, ∂ρ/∂t = −u ∂ρ/∂x + ν ∂²ρ/∂x², by the Lax–Wendroff scheme with explicit
/// central differences for the diffusion. With c = u Δt/Δx and d = ν Δt/Δx²:
///
///     ρᵢ ← ρᵢ − c/2 (ρᵢ₊₁ − ρᵢ₋₁) + (c²/2 + d) (ρᵢ₊₁ − 2 ρᵢ + ρᵢ₋₁)
module AdvectionDiffusion =
    /// The linear model on `size` points that lie `spacing` apart. It refuses a step for which c² + 2 d exceeds 1.
    let model (size: int) (spacing: float) (step: float) (velocity: float) (diffusivity: float) : Model =
        Check.atLeast "size" 3 size
        Check.positive "spacing" spacing
        Check.positive "step" step
        Check.finite "velocity" velocity
        Check.nonNegative "diffusivity" diffusivity
        let c, d = velocity * step / spacing, diffusivity * step / (spacing * spacing)
        let smoothing = c * c + 2.0 * d
        if smoothing > 1.0 + 1e-12 then
            let longest = step / (d + sqrt (d * d + c * c))
            Check.refuse
                "step"
                ($"A step of {step} is unstable: the Courant number c = %.4g{c} and the diffusion number d = %.4g{d} "
                 + $"give c² + 2 d = %.4g{smoothing}, above 1. The longest stable step is %.4g{longest}.")
        let neighbours = Array.init size (fun i -> [| (i + size - 1) % size; i; (i + 1) % size |])
        let stencil = [| (smoothing + c) / 2.0; 1.0 - smoothing; (smoothing - c) / 2.0 |]
        Model.Discrete(step, Operator(SparseMapping(size, neighbours, Array.create size stencil)))
