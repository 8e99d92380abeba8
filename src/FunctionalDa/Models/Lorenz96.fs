namespace FunctionalDa

/// Lorenz's (1996) chaotic ring: dxᵢ/dt = (xᵢ₊₁ − xᵢ₋₂) xᵢ₋₁ − xᵢ + F.
module Lorenz96 =
    /// The equations with the forcing F, for any ring of at least 4 variables.
    let field (forcing: float) : IField =
        Check.finite "forcing" forcing
        { new IField with
            member _.Eval(_, x, rate) =
                let mutable second = x[x.Length - 2]
                let mutable first = x[x.Length - 1]
                let mutable here = x[0]
                for i in 0 .. x.Length - 1 do
                    let next = x[if i + 1 = x.Length then 0 else i + 1]
                    rate[i] <- (next - second) * first - here + forcing
                    second <- first
                    first <- here
                    here <- next }

    /// The usual setting: F = 8, and Runge–Kutta steps of 0.05.
    let model (size: int) : Model =
        Check.atLeast "size" 4 size
        Model.Ode(size, 0.05, field 8.0)
