namespace FunctionalDa

/// The epidemic of Kermack and McKendrick (1927), among N = S + I + R susceptible, infected and recovered people:
///
///     dS/dt = −β S I / N,   dI/dt = β S I / N − γ I,   dR/dt = γ I
module Sir =
    let inline private spread
        (x: System.ReadOnlySpan<Real<'T>>)
        (infection: Real<'T>)
        (recovery: Real<'T>)
        (rate: System.Span<Real<'T>>)
        : unit =
        let infections, recoveries = infection * x[0] * x[1] / (x[0] + x[1] + x[2]), recovery * x[1]
        rate[0] <- -infections
        rate[1] <- infections - recoveries
        rate[2] <- recoveries

    /// The state is (S, I, R), with the rates β and γ given. It takes Runge–Kutta steps no longer than `step`.
    let model (step: float) (infection: float) (recovery: float) : Model =
        Check.nonNegative "infection" infection
        Check.nonNegative "recovery" recovery
        let field =
            { new IField with
                member _.Eval(_, x, rate) = spread x (Real.Of infection) (Real.Of recovery) rate }
        Model.Ode(3, step, field)

    /// The state is (S, I, R, β, γ), so that the rates can be estimated. It takes steps no longer than `step`.
    let augmented (step: float) : Model =
        let field =
            { new IField with
                member _.Eval(_, x, rate) = spread x x[3] x[4] rate }
        Model.Ode(5, step, field)
