namespace FunctionalDa

/// The ensemble transform Kalman filter in weight space, with the symmetric square root, as in da.rs.
///
///     Ω⁻¹ = (N − 1) I + Y′ᵀ R⁻¹ Y′,   w = Ω Y′ᵀ R⁻¹ (y − ȳ),   X ← x̄ 1ᵀ + X′ (w 1ᵀ + ((N − 1) Ω)^½)
///
/// The new mean and covariance are the Kalman update of the sample mean and covariance.
module Etkf =
    /// The analysis. The operator may be nonlinear, and the errors correlated. It draws nothing from the key.
    let analysis (_key: Key) (observation: Observation) (prior: Ensemble) : Update<Ensemble> =
        Update.ofPresent observation prior.Size prior (fun present ->
            Transform.posterior (WeightSpace.transform prior.Members present) prior
            |> WeightSpace.update present prior)
