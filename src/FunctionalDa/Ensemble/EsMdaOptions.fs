namespace FunctionalDa

[<NoEquality; NoComparison>]
type internal EsMdaSettings =
    {
        /// The factor on R in each step. Their reciprocals sum to 1.
        Coefficients: float[]
        Update: EnkfOptions
        Limits: Bounds option
        FewestMembers: int option
        Watch: SolverOptions
    }

/// The choices in ES-MDA.
[<Sealed>]
type EsMdaOptions internal (settings: EsMdaSettings) =
    /// Four equal steps, without localization or bounds. A member that fails stops the calibration.
    static member Default: EsMdaOptions =
        EsMdaOptions
            { Coefficients = Array.create 4 4.0
              Update = EnkfOptions.Default
              Limits = None
              FewestMembers = None
              Watch = SolverOptions.Default }

    member internal _.Settings: EsMdaSettings = settings

/// Setting the options of ES-MDA, from `EsMdaOptions.Default`.
module EsMdaOptions =
    /// One step for each coefficient, which multiplies R there. They are scaled so that their reciprocals sum to 1.
    let withCoefficients (coefficients: float[]) (options: EsMdaOptions) : EsMdaOptions =
        Check.notNull "coefficients" coefficients
        Check.atLeast "coefficients" 1 coefficients.Length
        coefficients |> Array.iter (Check.positive "coefficients")
        let total = coefficients |> Array.sumBy (fun alpha -> 1.0 / alpha)
        EsMdaOptions { options.Settings with Coefficients = Vec.scale total coefficients }

    /// `count` equal steps. One step is the plain ensemble smoother.
    let withSteps (count: int) (options: EsMdaOptions) : EsMdaOptions =
        Check.atLeast "count" 1 count
        withCoefficients (Array.create count 1.0) options

    /// Tapers the sample covariances in each step's gain.
    let withLocalization (localization: Localization) (options: EsMdaOptions) : EsMdaOptions =
        EsMdaOptions
            { options.Settings with
                Update = EnkfOptions.withLocalization localization options.Settings.Update }

    /// Localizes without positions: in each step, a parameter is analysed with only those values whose predictions
    /// have a sample correlation with it of at least `threshold` in size. 0 keeps every value, and 1 none.
    let withCorrelationThreshold (threshold: float) (options: EsMdaOptions) : EsMdaOptions =
        EsMdaOptions
            { options.Settings with
                Update = EnkfOptions.withCorrelationThreshold threshold options.Settings.Update }

    /// The same, with a threshold that chance seldom passes.
    let withCorrelationLocalization (options: EsMdaOptions) : EsMdaOptions =
        EsMdaOptions
            { options.Settings with
                Update = EnkfOptions.withCorrelationLocalization options.Settings.Update }

    /// Updates in unbounded coordinates, so that the simulator only ever sees values within the bounds.
    let withBounds (bounds: Bounds) (options: EsMdaOptions) : EsMdaOptions =
        Check.notNull "bounds" bounds
        EsMdaOptions { options.Settings with Limits = Some bounds }

    /// Goes on without the members for which the simulator throws or gives NaN, while at least `count` remain.
    let withMinimumMembers (count: int) (options: EsMdaOptions) : EsMdaOptions =
        Check.atLeast "count" 2 count
        EsMdaOptions { options.Settings with FewestMembers = Some count }

    /// Takes the progress report and the cancellation of `solver`. Each run of the members reports the steps done and
    /// the misfit. The number of steps is fixed, so the tolerance and the limit play no part.
    let withSolver (solver: SolverOptions) (options: EsMdaOptions) : EsMdaOptions =
        Check.notNull "solver" solver
        EsMdaOptions { options.Settings with Watch = solver }
