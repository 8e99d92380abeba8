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
