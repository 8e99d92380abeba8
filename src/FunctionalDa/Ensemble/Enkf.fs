namespace FunctionalDa

/// How the stochastic EnKF perturbs the observed values for each member.
type Perturbations =
    /// Draws of the error, less their mean: the ensemble's mean gets exactly the Kalman update.
    | Centred = 0
    /// Independent draws of the error.
    | Independent = 1
    /// No perturbation. This leaves too little spread.
    | None = 2

[<NoEquality; NoComparison>]
type internal EnkfSettings =
    { Perturbations: Perturbations
      SampledNoise: bool
      DividesByCount: bool
      Localization: Localization option }

/// The choices in a stochastic EnKF.
[<Sealed>]
type EnkfOptions internal (settings: EnkfSettings) =
    /// Centred perturbations, the exact R, covariances that divide by N − 1, and no localization.
    static member Default: EnkfOptions =
        EnkfOptions
            { Perturbations = Perturbations.Centred
              SampledNoise = false
              DividesByCount = false
              Localization = None }

    member internal _.Settings: EnkfSettings = settings

/// Setting the stochastic EnKF's options, from `EnkfOptions.Default`.
module EnkfOptions =
    /// How the observed values are perturbed.
    let withPerturbations (perturbations: Perturbations) (options: EnkfOptions) : EnkfOptions =
        if not (System.Enum.IsDefined perturbations) then
            Check.refuse "perturbations" $"{perturbations} is not a kind of perturbation."
        EnkfOptions { options.Settings with Perturbations = perturbations }

    /// Replaces R by the sample covariance of the perturbations, and the inverse by a pseudoinverse. Without
    /// localization the spread collapses as the number of values nears twice that of the members.
    let withSampledNoise (options: EnkfOptions) : EnkfOptions =
        EnkfOptions { options.Settings with SampledNoise = true }

    /// Divides the sample covariances in the gain by N, not by N − 1.
    let withDivisionByCount (options: EnkfOptions) : EnkfOptions =
        EnkfOptions { options.Settings with DividesByCount = true }

    /// Tapers the sample covariances in the gain.
    let withLocalization (localization: Localization) (options: EnkfOptions) : EnkfOptions =
        Check.notNull "localization" localization
        EnkfOptions { options.Settings with Localization = Some localization }

/// The stochastic ensemble Kalman filter of Evensen (1994) and Burgers, van Leeuwen and Evensen (1998).
///
///     xⱼ ← xⱼ + K (y + εⱼ − h(xⱼ)),   εⱼ ~ N(0, R),   K = X′ Y′ᵀ (Y′ Y′ᵀ + (N − 1) R)⁻¹
///
/// Reddy's (37) has the perturbations' own Υ Υᵀ for (N − 1) R. Noise that is not additive goes into the predictions
/// h(xⱼ, εⱼ) alone, whose spread then holds it: there is no R, and y is not perturbed as well.
module Enkf =
    /// X + K D, where `errors` is R, or a sample of the errors divided by √(N − 1).
    let internal correct
        (settings: EnkfSettings)
        (observation: Observation)
        (raw: Whitened, errors: Choice<Covariance, Mat>)
        (sides: Mat)
        (prior: Ensemble)
        : Mat * Rejection[] * Convergence =
        let divisor = float (if settings.DividesByCount then prior.Count else prior.Count - 1)
        let rescaled = Mat.scale (sqrt (float (prior.Count - 1) / divisor))
        let s, sides = rescaled raw.Anomalies, Mat.scale (1.0 / sqrt divisor) sides
        match settings.Localization, errors with
        | Some localization, _ ->
            let z, noise =
                match errors with
                | Choice1Of2 noise -> s, noise
                | Choice2Of2 sample -> Mat.beside s (rescaled sample), Covariance.Scalar(s.Rows, 0.0)
            let posterior, status = TaperedGain.apply localization observation (s, z, noise) sides prior
            posterior, Array.empty, status
        | None, Choice1Of2 noise ->
            let weights, unmet = Gain.weights noise (Gain.sizes raw observation) s sides
            Gain.apply weights prior.Members, unmet, Convergence.Converged
        | None, Choice2Of2 sample ->
            // Sᵀ (Z Zᵀ)⁺ is the first N rows of Z⁺.
            let z = Mat.beside s (rescaled sample)
            let sizes = Vec.add (Gain.sizes raw observation) (Array.map sqrt (Mat.rowSquares sample))
            let all = Gain.pseudoinverse sizes z sides
            let weights = { all with Left = Mat.rowRange 0 prior.Count all.Left }
            Gain.apply weights prior.Members, Array.empty, Convergence.Converged

    /// (y − ȳ) 1ᵀ − share × Y′
    let internal innovations (share: float) (raw: Whitened) : Mat =
        let factor = -share * sqrt (float (raw.Anomalies.Columns - 1))
        Mat.affineRows (fun _ -> 0.0) (fun _ -> factor) (fun i -> raw.Innovation[i]) raw.Anomalies

    let private drawErrors (settings: EnkfSettings) (key: Key) (count: int) (noise: Covariance) : Mat =
        let draws = CovarianceOps.sample (key.Split "perturbations") 0 count noise
        if settings.Perturbations = Perturbations.Independent then draws else Mat.centreRows draws

    /// The analysis for additive errors `noise`, from the members' predictions, which are overwritten.
    let internal perturbed
        (settings: EnkfSettings)
        (key: Key)
        (observation: Observation)
        (predicted: Mat, noise: Covariance)
        (prior: Ensemble)
        : Mat * Rejection[] * Convergence =
        let raw = WeightSpace.departures predicted observation
        let draws = drawErrors settings key prior.Count noise
        let plain = innovations 1.0 raw
        let sides = if settings.Perturbations = Perturbations.None then plain else Mat.add plain draws
        let errors =
            if settings.SampledNoise then
                Choice2Of2(Mat.scale (1.0 / sqrt (float (prior.Count - 1))) (Mat.centreRows draws))
            else
                Choice1Of2 noise
        correct settings observation (raw, errors) sides prior

    let private nonAdditive
        (settings: EnkfSettings)
        (key: Key)
        (observation: Observation)
        (joint: Mapping, noise: Covariance)
        (prior: Ensemble)
        : Update<Ensemble> =
        if settings.Perturbations = Perturbations.None then
            Check.refuse "options" "Noise that is not additive can only be drawn, so it needs perturbations."
        if settings.Localization.IsNone && observation.Size >= prior.Count - 1 then
            Check.refuse
                "belief"
                $"With noise that is not additive, {observation.Size} values leave {prior.Count} members no spread. Use more members, or localization."
        let inputs = Mat.stack prior.Members (drawErrors settings key prior.Count noise)
        let predicted = Observation.predict inputs (Observation { observation.Parts with Mapping = joint })
        let raw = WeightSpace.departures predicted observation
        let posterior, _, status =
            correct settings observation (raw, Choice2Of2(Mat.zeros observation.Size 0)) (innovations 1.0 raw) prior
        Update(Ensemble posterior, Diagnostics(raw.Innovation, Mat.rowSquares raw.Anomalies, nan).WithStatus status)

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
                    let noise = present.Noise
                    perturbed settings key present (Observation.predict prior.Members present, noise) prior
                    |> Gain.update present prior)
