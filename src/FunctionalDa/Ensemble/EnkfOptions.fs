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
    {
        Perturbations: Perturbations
        SampledNoise: bool
        DividesByCount: bool
        Localization: Localization option
        /// The least correlation that counts, from the numbers of members and of values.
        Threshold: (int -> int -> float) option
    }

/// The choices in a stochastic EnKF.
[<Sealed>]
type EnkfOptions internal (settings: EnkfSettings) =
    /// Centred perturbations, the exact R, covariances that divide by N − 1, and no localization.
    static member Default: EnkfOptions =
        EnkfOptions
            { Perturbations = Perturbations.Centred
              SampledNoise = false
              DividesByCount = false
              Localization = None
              Threshold = None }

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

    let private localizedOnce (settings: EnkfSettings) : EnkfOptions =
        if settings.Localization.IsSome && settings.Threshold.IsSome then
            Check.refuse "options" "Localize by distance or by correlation, but not by both."
        EnkfOptions settings

    /// Tapers the sample covariances in the gain.
    let withLocalization (localization: Localization) (options: EnkfOptions) : EnkfOptions =
        Check.notNull "localization" localization
        localizedOnce { options.Settings with Localization = Some localization }

    /// Localizes without positions: each variable is analysed with only those values whose predictions have a sample
    /// correlation with it of at least `threshold` in size. 0 keeps every value, and 1 none.
    let withCorrelationThreshold (threshold: float) (options: EnkfOptions) : EnkfOptions =
        Check.between "threshold" 0.0 1.0 threshold
        localizedOnce { options.Settings with Threshold = Some(fun _ _ -> threshold) }

    /// The same, with a threshold that chance seldom passes: tanh √(2 ln m / (N − 3)) for m values, counted as at
    /// least 7.4, and N members.
    let withCorrelationLocalization (options: EnkfOptions) : EnkfOptions =
        localizedOnce { options.Settings with Threshold = Some ScreenedGain.byChance }
