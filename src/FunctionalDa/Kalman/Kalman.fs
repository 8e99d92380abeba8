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
        let x = belief.Centre
        let mean = step.Mapping.Apply x |> Mapping.requireFinite "The model"
        Gaussian(SquareRoot.propagateThrough step.Mapping x belief.Covariance (Noise.linearized x step.Noise), mean)

    /// Takes `advance` through each of the model's steps in an interval.
    let inline internal throughSteps
        (model: Model)
        (interval: Interval)
        (belief: Gaussian)
        ([<InlineIfLambda>] advance: Transition -> Gaussian -> Gaussian)
        : Gaussian =
        Check.size "belief" belief.Size "the model's" model.Size
        let count = model.StepCount interval
        let mutable current = belief
        for index in 0 .. count - 1 do
            current <- advance (model.Over(Model.Part(interval, index, count))) current
        current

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

    /// The analysis of a linear observation. It draws nothing from the key.
    let analysis (_key: Key) (observation: Observation) (prior: Gaussian) : Update<Gaussian> =
        Update.ofPresent observation prior.Size prior (fun present ->
            let h, noise = present.Parts.Mapping, present.Noise
            if not h.IsLinear then
                Check.refuse
                    "observation"
                    "The Kalman filter needs a linear operator. Use the EKF, the UKF or an ensemble filter."
            let x, definite = prior.Centre, CovarianceOps.isDefinite noise
            let innovation = Observation.residual (h.Apply x) present
            if definite && noise.Independent.IsSome && not (isNull h.Transposed || isNull prior.Covariance.Packed) then
                SquareRoot.conditionOnMatrix prior h.Transposed innovation noise
            else
                let images = h.TangentRows(x, prior.Covariance.Upper)
                if not definite then
                    let terms = Mat(present.Size, prior.Size, Array.map abs (h.Jacobian x).Data)
                    SerialUpdate.flushNoise (Mat.timesVector terms (Array.map sqrt prior.Covariance.Variances)) images
                SquareRoot.condition x prior.Covariance.Upper images present.Parts.Values innovation noise)

    /// The filter for a linear model.
    let filter (model: Model) : Filter<Gaussian> = Filter.create (forecast model) analysis
