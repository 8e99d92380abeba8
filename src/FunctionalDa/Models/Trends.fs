namespace FunctionalDa

/// Linear models that take one step over any interval.
module internal Trend =
    /// The model whose transition depends on the interval's length alone. Even spacing builds it only once.
    let ofDuration (size: int) (transition: float -> Transition) : Model =
        let latest = ref (1.0, transition 1.0)
        let over (part: Interval) =
            let duration, known = latest.Value
            if duration = part.Duration then
                known
            else
                let step = transition part.Duration
                latest.Value <- (part.Duration, step)
                step
        Model(size, Stepping.Whole, over, None)

    /// The model of a law. `noise` gives the law's covariance over a time, in the form that suits it.
    let ofLaw (law: Drift) (noise: float -> Covariance) : Model =
        ofDuration law.Size (fun dt ->
            let covariance = noise dt
            Transition(DriftMapping(law, dt, covariance), Noise.Added covariance))

    /// A level, or a level and its slope, that gain independent noise of these variances per unit of time.
    let independent (variances: float[]) : Model =
        let law =
            { Size = variances.Length
              Value = sqrt variances[0]
              Shared = 0.0
              Rate = sqrt (Array.last variances)
              Integrated = false }
        ofLaw law (fun dt -> Covariance.Diagonal(Vec.scale dt variances))

/// A level that wanders at random.
module LocalLevel =
    /// The state is the level. Over a time Δt it gains noise of variance `levelVariance` × Δt.
    let model (levelVariance: float) : Model =
        Check.nonNegative "levelVariance" levelVariance
        Trend.independent [| levelVariance |]

/// A level that follows a slope, both of which wander at random.
module LocalTrend =
    /// The state is the level and the slope. Over a time Δt the level gains slope × Δt, and each gains independent
    /// noise of its variance × Δt.
    let model (levelVariance: float) (slopeVariance: float) : Model =
        Check.nonNegative "levelVariance" levelVariance
        Check.nonNegative "slopeVariance" slopeVariance
        Trend.independent [| levelVariance; slopeVariance |]

/// Motion whose acceleration is white noise.
module ConstantVelocity =
    /// The state is the position and the velocity along each of `axes` axes in turn: x, ẋ, y, ẏ and so on. Over a time
    /// Δt each pair gains noise of covariance `accelerationVariance` × [Δt³/3, Δt²/2; Δt²/2, Δt].
    let model (axes: int) (accelerationVariance: float) : Model =
        Check.atLeast "axes" 1 axes
        Check.nonNegative "accelerationVariance" accelerationVariance
        let n, deviation = 2 * axes, sqrt accelerationVariance
        let law =
            { Size = n
              Value = deviation / sqrt 3.0
              Shared = deviation * sqrt 0.75
              Rate = 0.5 * deviation
              Integrated = true }
        Trend.ofLaw law (fun dt ->
            let packed, scale = Array.zeroCreate (n * (n + 1) / 2), sqrt dt
            for axis in 0 .. axes - 1 do
                let start = axis * (2 * n - 2 * axis + 1)
                packed[start] <- scale * Drift.corner law dt
                packed[start + 1] <- scale * law.Shared
                packed[start + n - 2 * axis] <- scale * law.Rate
            Covariance.OfPacked(n, packed))
