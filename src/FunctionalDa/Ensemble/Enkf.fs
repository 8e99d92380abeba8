namespace FunctionalDa

/// The stochastic ensemble Kalman filter of Evensen (1994) and Burgers, van Leeuwen and Evensen (1998).
///
///     xⱼ ← xⱼ + K (y + εⱼ − h(xⱼ)),   εⱼ ~ N(0, R),   K = X′ Y′ᵀ (Y′ Y′ᵀ + (N − 1) R)⁻¹
///
/// Reddy's (37) has the perturbations' own Υ Υᵀ for (N − 1) R. Noise that is not additive goes into the predictions
/// h(xⱼ, εⱼ) alone, whose spread then holds it: there is no R, and y is not perturbed as well.
module Enkf =
    /// The correction with D = (y − ȳ) 1ᵀ − share × Y′, from the members' predictions, which are overwritten.
    let internal correction
        (share: float)
        (observation: Observation)
        (noise: Covariance)
        (predicted: Mat)
        : Correction =
        let raw, scale = WeightSpace.departures predicted observation, 1.0 / sqrt (float (predicted.Columns - 1))
        { Anomalies = raw.Anomalies
          Sides = Mat.affineRows (fun _ -> 0.0) (fun _ -> -share) (fun i -> scale * raw.Innovation[i]) raw.Anomalies
          Share = share
          Noise = noise
          Sample = None
          Sizes = Gain.sizes raw observation }

    /// X + K D, with the taper and the divisor that the settings choose.
    let internal correct
        (settings: EnkfSettings)
        (observation: Observation)
        (prior: Ensemble)
        (given: Correction)
        : Update<Ensemble> =
        let byCount = Mat.scale (sqrt (float (prior.Count - 1) / float prior.Count))
        let c =
            if settings.DividesByCount then
                { given with
                    Anomalies = byCount given.Anomalies
                    Sides = byCount given.Sides
                    Sample = Option.map byCount given.Sample }
            else
                given
        match settings.Localization with
        | Some localization ->
            let posterior, status = TaperedGain.apply localization observation c prior
            Gain.updateBy (LocalLikelihood.density localization) observation prior (posterior, Array.empty, status)
        | None ->
            let posterior, unmet =
                match settings.Threshold with
                | Some threshold -> ScreenedGain.correct (threshold prior.Count observation.Size) c prior.Members
                | None -> Gain.correct c prior.Members
            Gain.update observation prior (posterior, unmet, Convergence.Converged)

    /// ε
    let private drawErrors (settings: EnkfSettings) (key: Key) (count: int) (noise: Covariance) : Mat =
        let draws = CovarianceOps.sample (key.Split "perturbations") 0 count noise
        if settings.Perturbations = Perturbations.Independent then draws else Mat.centreRows draws

    /// The analysis for additive errors, from the members' predictions, which are overwritten.
    let internal perturbed
        (settings: EnkfSettings)
        (key: Key)
        (observation: Observation)
        (predicted: Mat)
        (prior: Ensemble)
        : Update<Ensemble> =
        let plain = correction 1.0 observation observation.Noise predicted
        let errors = drawErrors settings key prior.Count plain.Noise |> Mat.scale (1.0 / sqrt (float (prior.Count - 1)))
        { plain with
            Sides = if settings.Perturbations = Perturbations.None then plain.Sides else Mat.add plain.Sides errors
            Sample = if settings.SampledNoise then Some(Mat.centreRows errors) else None }
        |> correct settings observation prior

    let private nonAdditive
        (settings: EnkfSettings)
        (key: Key)
        (observation: Observation)
        (joint: Mapping, noise: Covariance)
        (prior: Ensemble)
        : Update<Ensemble> =
        if settings.Perturbations = Perturbations.None then
            Check.refuse "options" "Noise that is not additive can only be drawn, so it needs perturbations."
        if settings.Localization.IsNone && settings.Threshold.IsNone && observation.Size >= prior.Count - 1 then
            Check.refuse
                "belief"
                $"With noise that is not additive, {observation.Size} values leave {prior.Count} members no spread. Use more members, or localization."
        let noisy = Observation { observation.Parts with Mapping = joint }
        let predicted = Observation.predict (Mat.stack prior.Members (drawErrors settings key prior.Count noise)) noisy
        let raw = WeightSpace.departures (Mat.copy predicted) noisy
        // No R joins the gain, save that of a variable which lies nowhere: the spread that the noise gave each value.
        let added = Mat.sub predicted (Observation.predict prior.Members observation)
        let r = Covariance.Diagonal(Ensemble(added).Variances)
        let update =
            { correction 1.0 noisy r predicted with
                Sample = Some(Mat.zeros observation.Size 0) }
            |> correct settings observation prior
        Update(
            update.Posterior,
            Diagnostics(raw.Innovation, Mat.rowSquares raw.Anomalies, nan).WithStatus update.Diagnostics.Status
        )

    /// The analysis. The operator may be nonlinear, and the errors correlated, singular or not additive. It solves in
    /// the space of the members or in that of the values, whichever is smaller.
    let analysis (options: EnkfOptions) : Analysis<Ensemble> =
        Check.notNull "options" options
        let settings = options.Settings
        fun key observation prior ->
            Update.ofPresent observation prior.Size prior (fun present ->
                match present.Parts.Errors with
                | Errors.Gaussian(Noise.Inside(joint, noise)) -> nonAdditive settings key present (joint, noise) prior
                | _ ->
                    present.Noise |> ignore
                    perturbed settings key present (Observation.predict prior.Members present) prior)
