namespace FunctionalDa

/// The Kalman filter: the exact posterior for a linear model and linear observations with Gaussian noise.
///
///     forecast:  x ← M x + B u,   P ← M P Mᵀ + Q
///     analysis:  S = H P Hᵀ + R,  K = P Hᵀ S⁻¹,  x ← x + K (y − H x),  P ← P − K S Kᵀ
///
/// It carries a square root of P. Any of P, Q and R may be singular.
module Kalman =
    /// One step, with the transition linearized about the mean.
    let internal stepLinearized (step: Transition) (belief: Gaussian) : Gaussian =
        if Diffuse.applies step.Mapping belief then
            Diffuse.step step belief
        else
            let x = belief.Centre
            let mean = step.Mapping.Apply x |> Mapping.requireFinite "The model"
            SquareRoot.propagateThrough step.Mapping x belief.Finite (Noise.linearized x step.Noise)
            |> SquareRoot.forecast step.Mapping belief mean

    /// The belief with the mean of each of the model's angles within half a period of zero.
    let internal wrapped (model: Model) (belief: Gaussian) : Gaussian =
        if model.Periods.IsNone then belief else belief.MovedTo(Angle.wrapAll model.Periods belief.Centre)

    /// Takes `advance` through each of the model's steps in an interval.
    let inline internal throughSteps
        (model: Model)
        (interval: Interval)
        (belief: Gaussian)
        ([<InlineIfLambda>] advance: Transition -> Gaussian -> Gaussian)
        : Gaussian =
        Check.size "belief" belief.Size "the model's" model.Size
        let parts = model.Parts interval
        let mutable current = belief
        for index in 0 .. parts.Count - 1 do
            current <- advance (model.Over parts[index]) current
        wrapped model current

    /// The forecast through a linear model.
    let forecast (model: Model) : Forecast<Gaussian> =
        Check.notNull "model" model
        fun _ interval belief ->
            throughSteps model interval belief (fun step current ->
                if not step.Mapping.IsLinear then
                    Check.refuse
                        "model"
                        "The Kalman filter needs a linear model. Use the EKF, the UKF or an ensemble filter."
                stepLinearized step current)

    /// The forecast through any model, by an approximation of each step.
    let internal forecastBy (approximate: Approximation) (model: Model) : Forecast<Gaussian> =
        Check.notNull "model" model
        fun _ interval belief ->
            throughSteps model interval belief (fun step current ->
                if Diffuse.applies step.Mapping current then
                    Diffuse.step step current
                else
                    approximate model.Periods step.Mapping step.Noise current |> Image.advance step current)

    /// The analysis of a linear observation. It draws nothing from the key.
    let analysis (_key: Key) (observation: Observation) (prior: Gaussian) : Update<Gaussian> =
        Update.ofPresent observation prior.Size prior (fun present ->
            let h, noise = present.Parts.Mapping, present.Noise
            if not h.IsLinear then
                Check.refuse
                    "observation"
                    "The Kalman filter needs a linear operator. Use the EKF, the UKF or an ensemble filter."
            if Diffuse.applies h prior then
                Diffuse.condition present noise prior
            elif present.Parts.Periods.IsSome && present.Size > 1 then
                Image.observed Image.firstOrder present prior |> Image.analyse present prior
            else
                SquareRoot.conditionLinear present prior)

    /// Tells a Gaussian analysis of the model's angles. An observed value that reads one is an angle too, and the
    /// posterior's mean of each is wrapped.
    let wrapAngles (model: Model) (analysis: Analysis<Gaussian>) : Analysis<Gaussian> =
        Check.notNull "model" model
        if model.Periods.IsNone then
            analysis
        else
            fun key observation prior ->
                analysis key (Observation.reading model.Periods (fun () -> prior.Centre) observation) prior
                |> Update.map (wrapped model)

    /// The filter for a linear model.
    let filter (model: Model) : Filter<Gaussian> = Filter.create (forecast model) (wrapAngles model analysis)

    /// Multiplies the covariance by `factor`, at least 1, after each of the model's steps in any Gaussian forecast. It
    /// makes up for errors that the model's noise leaves out, such as those of linearizing.
    let inflated (factor: float) (model: Model) (forecast: Forecast<Gaussian>) : Forecast<Gaussian> =
        Check.between "factor" 1.0 System.Double.MaxValue factor
        Check.notNull "model" model
        fun key interval belief ->
            let parts = model.Parts interval
            let advance (current: Gaussian) (index: int) =
                (forecast (key.Split(int64 index)) parts[index] current).Inflated factor
            Seq.fold advance belief (seq { 0 .. parts.Count - 1 })

    /// The belief at each cycle's time given all the observations, from the cycles of a run with this model.
    let smooth (model: Model) (cycles: seq<Cycle<Gaussian>>) : Gaussian[] = Smoother.run Image.linear model cycles
