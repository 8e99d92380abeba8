namespace FunctionalDa

[<NoEquality; NoComparison>]
type internal ParticleSettings =
    { Scheme: Resampling
      Threshold: float
      Jitter: Covariance option
      Regularization: float
      Failures: FailurePolicy }

/// When and how a particle filter resamples, and what it does with a particle that fails.
[<Sealed>]
type ParticleOptions internal (settings: ParticleSettings) =
    /// Systematic resampling once the effective size is down to half the count, and no jitter.
    static member Default: ParticleOptions =
        ParticleOptions
            { Scheme = Resampling.Systematic
              Threshold = 0.5
              Jitter = None
              Regularization = 0.0
              Failures = FailurePolicy.Stop }

    member internal _.Settings: ParticleSettings = settings

/// Changing a particle filter's options.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module ParticleOptions =
    /// Chooses the resampler.
    let withResampling (scheme: Resampling) (options: ParticleOptions) : ParticleOptions =
        Resample.check scheme
        ParticleOptions { options.Settings with Scheme = scheme }

    /// Resamples when the effective size is at most this share of the count: 0 is never, and 1 is after every analysis.
    let withThreshold (share: float) (options: ParticleOptions) : ParticleOptions =
        Check.between "share" 0.0 1.0 share
        ParticleOptions { options.Settings with Threshold = share }

    /// Adds a draw from N(0, jitter) to every particle after each resampling.
    let withJitter (jitter: Covariance) (options: ParticleOptions) : ParticleOptions =
        Check.notNull "jitter" jitter
        ParticleOptions { options.Settings with Jitter = Some jitter }

    /// After each resampling, parts the copies of a particle by draws with the deviation scale × N^(−1/(n + 4)) C^½,
    /// for N particles of n variables with the covariance C. A model without noise needs it; start with a scale of 1.
    let withRegularization (scale: float) (options: ParticleOptions) : ParticleOptions =
        Check.nonNegative "scale" scale
        ParticleOptions { options.Settings with Regularization = scale }

    /// Chooses what happens to a particle for which the model throws or gives NaN. `Drop` removes it, and `Replace`
    /// gives it no weight, so that the next resampling fills its place. By default it stops the run.
    let withFailurePolicy (policy: FailurePolicy) (options: ParticleOptions) : ParticleOptions =
        if not (System.Enum.IsDefined policy) then
            Check.refuse "policy" $"{policy} is not a failure policy."
        ParticleOptions { options.Settings with Failures = policy }
