namespace FunctionalDa

/// The deterministic EnKF of Sakov and Oke (2008): the Kalman gain for the mean, and half of it for the anomalies.
///
///     x̄ ← x̄ + K (y − ȳ),   X′ ← X′ − ½ K Y′
///
/// The new covariance exceeds Kalman's by ¼ K H P Hᵀ Kᵀ, which acts as a little inflation.
module Denkf =
    let private analyse (options: EnkfOptions) (observation: Observation) (prior: Ensemble) : Update<Ensemble> =
        Update.ofPresent observation prior.Size prior (fun present ->
            let noise = present.Noise
            Observation.predict prior.Members present
            |> Enkf.correction 0.5 present noise
            |> Enkf.correct options.Settings present prior)

    /// The analysis. The operator may be nonlinear, and the errors correlated. It draws nothing from the key.
    let analysis (_key: Key) (observation: Observation) (prior: Ensemble) : Update<Ensemble> =
        analyse EnkfOptions.Default observation prior

    /// The analysis with the sample covariances in the gain tapered.
    let localized (localization: Localization) : Analysis<Ensemble> =
        let options = EnkfOptions.withLocalization localization EnkfOptions.Default
        fun _ observation prior -> analyse options observation prior
