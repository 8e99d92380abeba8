namespace FunctionalDa

/// Lorenz's (1963) convection model: dx/dt = σ (y − x), dy/dt = x (ρ − z) − y, dz/dt = x y − β z.
module Lorenz63 =
    /// The equations with the given parameters.
    let field (sigma: float) (rho: float) (beta: float) : IField =
        Check.finite "sigma" sigma
        Check.finite "rho" rho
        Check.finite "beta" beta
        { new IField with
            member _.Eval(_, state, rate) =
                let x, y, z = state[0], state[1], state[2]
                rate[0] <- sigma * (y - x)
                rate[1] <- x * (rho - z) - y
                rate[2] <- x * y - beta * z }

    /// The usual setting: σ = 10, ρ = 28, β = 8/3, and Runge–Kutta steps of 0.01.
    let model () : Model = Model.Ode(3, 0.01, field 10.0 28.0 (8.0 / 3.0))
