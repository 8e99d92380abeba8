namespace FunctionalDa

/// The local ETKF of Hunt, Kostelich and Szunyogh (2007). Each variable has its own ETKF analysis, of the
/// observations within the cutoff, in which the taper's weights ρ multiply the precision: R⁻¹ ← ρ^½ R⁻¹ ρ^½.
module Letkf =
    /// The analysis. The operator may be nonlinear, and the errors correlated. It draws nothing from the key.
    let analysis (localization: Localization) : Analysis<Ensemble> =
        Check.notNull "localization" localization
        let sites = lazy Sites(localization.Domain.Coordinates, 0, localization.Domain.Size)
        fun _ observation prior ->
            TaperedGain.requireOn localization prior
            Update.ofPresent observation prior.Size prior (fun present ->
                let predicted = Observation.predict prior.Members present
                let analyse (state: Mat) : Mat =
                    let own = if Rows.stateCount prior = 1 then predicted else Mat.copy predicted
                    LocalAnalysis.analyseRows localization present own sites.Value state
                let posterior = Ensemble(Rows.mapStates prior analyse prior.Members)
                Update(posterior, WeightSpace.diagnostics (LocalLikelihood.density localization) present prior))
