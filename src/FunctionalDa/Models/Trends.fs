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

    /// A matrix with `block` repeated along its diagonal.
    let repeated (count: int) (block: float[]) : Mat =
        Mat.init (2 * count) (2 * count) (fun i j -> if i / 2 = j / 2 then block[2 * (i % 2) + j % 2] else 0.0)

    /// Each pair of a value and its rate, moved on by dt.
    let drift (count: int) (dt: float) : Mapping = DenseMapping(repeated count [| 1.0; dt; 0.0; 1.0 |], None)

/// A level that wanders at random.
module LocalLevel =
    /// The state is the level. Over a time Δt it gains noise of variance `levelVariance` × Δt.
    let model (levelVariance: float) : Model =
        Check.nonNegative "levelVariance" levelVariance
        let still = Mapping.identity 1
        Trend.ofDuration 1 (fun dt -> Transition(still, Noise.Added(Covariance.Scalar(1, levelVariance * dt))))

/// A level that follows a slope, both of which wander at random.
module LocalTrend =
    /// The state is the level and the slope. Over a time Δt the level gains slope × Δt, and each gains independent
    /// noise of its variance × Δt.
    let model (levelVariance: float) (slopeVariance: float) : Model =
        Check.nonNegative "levelVariance" levelVariance
        Check.nonNegative "slopeVariance" slopeVariance
        Trend.ofDuration 2 (fun dt ->
            Transition(Trend.drift 1 dt, Noise.Added(Covariance.Diagonal [| levelVariance * dt; slopeVariance * dt |])))

/// Motion whose acceleration is white noise.
module ConstantVelocity =
    /// The state is the position and the velocity along each of `axes` axes in turn: x, ẋ, y, ẏ and so on. Over a time
    /// Δt each pair gains noise of covariance `accelerationVariance` × [Δt³/3, Δt²/2; Δt²/2, Δt].
    let model (axes: int) (accelerationVariance: float) : Model =
        Check.atLeast "axes" 1 axes
        Check.nonNegative "accelerationVariance" accelerationVariance
        Trend.ofDuration (2 * axes) (fun dt ->
            let root = [| dt / sqrt 3.0; sqrt 0.75; 0.0; 0.5 |] |> Vec.scale (sqrt (accelerationVariance * dt))
            Transition(Trend.drift axes dt, Noise.Added(Covariance.OfRows(Trend.repeated axes root))))
