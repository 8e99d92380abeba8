namespace FunctionalDa

/// The local ETKF of Hunt, Kostelich and Szunyogh (2007). Each variable has its own ETKF analysis, of the
/// observations within the cutoff, in which the taper's weights ρ multiply the precision: R⁻¹ ← ρ^½ R⁻¹ ρ^½.
module Letkf =
    /// The analysis. The operator may be nonlinear, and the errors correlated. It draws nothing from the key.
    let analysis (localization: Localization) : Analysis<Ensemble> =
        Check.notNull "localization" localization
        let order = lazy Neighbours(localization).Order
        fun _ observation prior ->
            Stacked.requireOn localization prior
            Update.ofPresent observation prior.Size prior (fun present ->
                let predicted = Observation.predict prior.Members present
                let analyse (state: Mat) : Mat =
                    let own = if prior.States = 1 then predicted else Mat.copy predicted
                    LocalAnalysis.analyseRows localization present own 0 order.Value state
                Stacked.mapStates prior analyse prior.Members |> WeightSpace.update present prior)
