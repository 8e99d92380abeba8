namespace FunctionalDa

/// What the values of a linear observation with Gaussian errors do not change: the posterior's covariance, and for a
/// small problem the gain, as orthogonal factors.
[<Sealed; AllowNullLiteral>]
type internal FixedGain(window: VariationalWindow) =
    let b, sensors, first = window.Unknowns.Finite, window.Observations[0], window.FirstRun()
    let laplace = Laplace(window, first)
    let hessian = laplace.Hessian
    let covariance = laplace.Covariance(window.ToEstimate, Some b)
    let variances = lazy (Vec.add (RootVariances.compute (window.Sensitivity(first, false))) sensors.Noise.Variances)
    let constant = lazy (Penalty.normalization sensors + 0.5 * hessian.LogDeterminant)

    member _.Covariance: Covariance = covariance
    member _.IsDense: bool = window.IsSmall

    member _.Serves(observation: Observation, prior: Gaussian) : bool =
        obj.ReferenceEquals(prior.Covariance, b)
        && obj.ReferenceEquals(observation.Parts.Mapping, sensors.Parts.Mapping)
        && obj.ReferenceEquals(observation.Noise, sensors.Noise)

    member _.Analyse(observation: Observation, prior: Gaussian) : Update<Gaussian> =
        let h = observation.Parts.Mapping
        let innovation = Observation.innovation prior.Centre observation
        let whitened = CovarianceOps.whitenVector observation.Noise innovation
        let explained = hessian.Factors.Project(Array.append whitened (Array.zeroCreate window.Size))
        let mean = Vec.add prior.Centre (Mat.transposeTimesVector covariance.Upper explained)
        let misfit () : Misfit =
            let control = Mat.timesVector hessian.Inverse explained
            let penalty = Penalty.ofObservation CountCurvature.Expected observation (h.Apply mean)
            { Innovation = innovation
              Variances = variances.Value
              LogLikelihood = -penalty.Cost - 0.5 * Vec.dot control control - constant.Value }
        Update(Gaussian(covariance, mean), Diagnostics misfit)

/// 3D-Var, as in sections 3 and 4 of Eltahan: the state that minimizes
///
///     J(x) = ½ (x − x_b)ᵀ B⁻¹ (x − x_b) + ½ (y − h(x))ᵀ R⁻¹ (y − h(x))
///
/// With B = I and R = I it is unweighted. The operator may be nonlinear, and the values may be counts.
module ThreeDVar =
    let private problem (observation: Observation) (background: Gaussian) : VariationalProblem =
        Check.notNull "observation" observation
        Check.notNull "background" background
        VariationalProblem(Model.Constant background.Size, observation.Time, background, [ observation ])

    /// One analysis, with the history of its minimization.
    let solve (options: VariationalOptions) (observation: Observation) (background: Gaussian) : VariationalResult =
        FourDVar.solve options (problem observation background)

    /// The analysis, with the prior's covariance as B. For a linear problem it keeps the gain and the posterior's
    /// covariance for as long as it meets the same B, operator and R. It draws nothing from the key.
    let analysis (options: VariationalOptions) : Analysis<Gaussian> =
        Check.notNull "options" options
        // A memo that changes no result. A race computes the same gain twice.
        let kept: FixedGain ref = ref null
        let linear (observation: Observation) (prior: Gaussian) : Update<Gaussian> =
            let gain =
                match kept.Value with
                | known when not (isNull known) && known.Serves(observation, prior) -> known
                | _ -> FixedGain(fst ((problem observation prior).Lay false))
            kept.Value <- gain
            if gain.IsDense && options.Minimizer = Minimizer.Automatic then
                gain.Analyse(observation, prior)
            else
                let result = solve options observation prior
                Update(Gaussian(gain.Covariance, result.End), result.Diagnostics)
        fun key observation prior ->
            Update.ofPresent observation prior.Size prior (fun present ->
                let parts = present.Parts
                let isLinear = parts.Mapping.IsLinear && parts.Errors.IsGaussian && options.Search.Bounds.IsNone
                if isLinear && not (CovarianceOps.isDefinite present.Noise) then
                    Kalman.analysis key present prior
                elif prior.IsDiffuse then
                    Check.refuse
                        "belief"
                        "Cycled 3D-Var needs a finite covariance, but the Gaussian is diffuse. Give a finite prior."
                elif isLinear && parts.Periods.IsNone then
                    linear present prior
                else
                    let result = solve options present prior
                    Update(result.Posterior, result.Diagnostics))

    /// Advances the mean without noise, and gives it the fixed covariance B.
    let forecast (covariance: Covariance) (model: Model) : Forecast<Gaussian> =
        Cycling.check covariance model
        fun _ interval belief ->
            Check.size "belief" belief.Covariance.Size "the model's" model.Size
            Gaussian(covariance, model.Advance(interval, belief.Centre)) |> Kalman.wrapped model

    /// Cycled 3D-Var, in which every forecast is taken to have the error covariance B. Each posterior's covariance is
    /// (I − K H) B: it is as right as B is, and remembers nothing of earlier cycles.
    let filter (options: VariationalOptions) (covariance: Covariance) (model: Model) : Filter<Gaussian> =
        Filter.create (forecast covariance model) (Kalman.wrapAngles model (analysis options))
