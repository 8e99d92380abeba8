namespace FunctionalDa

/// The Kalman filter in information form, which is Eltahan's recursive 4D-Var (section 5.2). It can start from
/// `Information.Diffuse`, with no prior at all.
///
///     forecast:  Λ ← (M Λ⁻¹ Mᵀ + Q)⁻¹, or its limit where Λ is singular
///     analysis:  Λ ← Λ + Hᵀ R⁻¹ H,   η ← η + Hᵀ R⁻¹ y
///
/// It carries a square root of Λ. M and Q may be singular, but nothing may become known exactly.
module InformationFilter =
    let private requireLinear (name: string) (mapping: Mapping) : unit =
        if not mapping.IsLinear then
            Check.refuse
                name
                $"The information filter needs a linear {name}. Use the EKF, the UKF or an ensemble filter."

    /// The same belief by its moments, diffuse where the precision is singular.
    let private moments (belief: Information) : Gaussian =
        let root = Mat.transpose (belief.Factors.BasicInverse())
        Gaussian(Covariance.OfRows root, belief.Centre, Mat.transpose (belief.Factors.NullSpace()))

    let private wrapped (model: Model) (belief: Information) : Information =
        if model.Periods.IsNone then
            belief
        else
            Information(belief.Root, Mat.timesVector belief.Root (Angle.wrapAll model.Periods belief.Centre))

    /// The forecast through a linear model.
    let forecast (model: Model) : Forecast<Information> =
        Check.notNull "model" model
        let origin = Array.zeroCreate model.Size
        let advance (belief: Information) (step: Transition) =
            requireLinear "model" step.Mapping
            Information.tryPropagate
                (step.Mapping.Jacobian origin)
                (step.Mapping.Apply origin)
                (Noise.linearized origin step.Noise)
                belief
            |> Option.defaultWith (fun () ->
                Fail.because
                    "The forecast is exact in some direction, so its precision is infinite. Use the Kalman filter.")
        fun _ interval belief ->
            Check.size "belief" belief.Size "the model's" model.Size
            Array.fold advance belief (model.Transitions interval) |> wrapped model

    /// The analysis of a linear observation, whose errors must not be singular. It draws nothing from the key. While
    /// the precision is singular, the log-likelihood is that of a diffuse start, up to a constant.
    let analysis (key: Key) (observation: Observation) (prior: Information) : Update<Information> =
        Update.ofPresent observation prior.Size prior (fun present ->
            let h, noise, origin = present.Parts.Mapping, present.Noise, Array.zeroCreate prior.Size
            requireLinear "observation" h
            CovarianceOps.requireDefinite "observation" "the observation's noise" noise
            let byMoments = lazy (Kalman.analysis key present (moments prior))
            // An angle is taken on the turn that lies nearest to the estimate.
            let near = if present.Parts.Periods.IsSome then byMoments.Value.Posterior.Centre else origin
            let matrix = h.Jacobian origin
            let values = Vec.add (Observation.innovation near present) (Mat.timesVector matrix near)
            let a, b = CovarianceOps.whiten noise matrix, CovarianceOps.whitenVector noise values
            let posterior = Information.observe a b prior
            let misfit () =
                { byMoments.Value.Diagnostics.Misfit.Value with
                    LogLikelihood =
                        Information.logEvidence a b prior posterior - 0.5 * CovarianceOps.logDeterminant noise }
            Update(posterior, Diagnostics misfit))

    /// The filter for a linear model.
    let filter (model: Model) : Filter<Information> =
        Filter.create (forecast model) (fun key observation prior ->
            analysis key (Observation.reading model.Periods (fun () -> prior.Centre) observation) prior
            |> Update.map (wrapped model))
