namespace FunctionalDa

/// The extended Kalman filter, as in Eltahan's section 6.2.1: the Kalman filter with the Jacobians D of the model M and
/// the operator h at the mean.
///
///     forecast:  x ← M(x),   P ← D P Dᵀ + Q
///     analysis:  S = D P Dᵀ + R,   K = P Dᵀ S⁻¹,   x ← x + K (y − h(x)),   P ← P − K S Kᵀ
///
/// Noise that is not additive enters through its own Jacobian.
module Ekf =
    /// The forecast, linearized at each of the model's steps.
    let forecast (model: Model) : Forecast<Gaussian> = Kalman.forecastBy Image.firstOrder model

    /// The analysis, linearized about the prior's mean. It draws nothing from the key.
    let analysis (_key: Key) (observation: Observation) (prior: Gaussian) : Update<Gaussian> =
        PosteriorMode.atSingularity SolverOptions.Default observation prior (fun present -> Image.analyse present prior)

    /// The analysis, linearized again about each result until it reaches the posterior's mode. The tolerance is on the
    /// step in standard deviations, by default 1e-5, and the limit is 50. The diagnostics carry the status.
    let iterated (options: SolverOptions) : Analysis<Gaussian> =
        Check.notNull "options" options
        fun key observation prior ->
            if observation.Parts.Mapping.IsLinear || prior.IsDiffuse then
                analysis key observation prior
            else
                PosteriorMode.atSingularity options observation prior (fun present _ ->
                    PosteriorMode.find options present prior)

    /// The filter, without iteration.
    let filter (model: Model) : Filter<Gaussian> = Filter.create (forecast model) (Kalman.wrapAngles model analysis)

    /// The belief at each cycle's time given all the observations, from the cycles of a run with this model.
    let smooth (model: Model) (cycles: seq<Cycle<Gaussian>>) : Gaussian[] = Smoother.run Image.firstOrder model cycles
