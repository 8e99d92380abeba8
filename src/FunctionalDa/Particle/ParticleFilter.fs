namespace FunctionalDa

open System

/// What every particle filter shares. Particles are resampled at the start of a forecast, so a cycle's posterior is
/// the weighted one, free of the noise that resampling adds.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Particles =
    /// `count` draws from N(0, covariance), as columns. Resampling has mixed the particles, so they share one stream.
    let private noise (key: Key) (count: int) (covariance: Covariance) : Mat =
        let rank = covariance.RootSize
        CovarianceOps.colour covariance (Mat(rank, count, key.Normals(Mat.Length(rank, count))))

    /// The covariance of the regularizing kernel, (scale × N^(−1/(n + 4)))² C, where C is the weighted covariance over
    /// 1 − Σ w². When one particle has all the weight that says nothing, and the unweighted covariance serves.
    let private kernel (scale: float) (particles: Particles) : Covariance =
        let source = if particles.EffectiveSize < 1.0 + 1e-9 then Particles particles.States else particles
        let bandwidth = scale * float source.Count ** (-1.0 / float (source.Size + 4))
        let root =
            Weights.anomalies source.Shares source.States
            |> Mat.transpose
            |> Mat.scale (bandwidth / sqrt (1.0 - 1.0 / source.EffectiveSize))
        if source.Count <= source.Size then Covariance.OfRows root else SquareRoot.propagate root ValueNone

    /// Draws equally likely particles and jitters them as the options say, whatever the effective size.
    let resample (options: ParticleOptions) (key: Key) (particles: Particles) : Particles =
        Check.notNull "options" options
        Check.notNull "particles" particles
        let settings = options.Settings
        let parents = Resample.draw settings.Scheme (key.Split 0L) particles.Count particles.Shares
        let states = Mat.pickColumns parents particles.States
        if settings.Regularization > 0.0 then
            let copies = Weights.repeated parents
            if copies.Length > 0 then
                let shifts = noise (key.Split 1L) copies.Length (kernel settings.Regularization particles)
                Weights.addToColumnsAt copies shifts states
        match settings.Jitter with
        | Some jitter ->
            Check.size "jitter" jitter.Size "the state's" particles.Size
            Weights.inBlocks states.Rows states.Columns (fun first width ->
                Weights.addToColumnsFrom first (noise (key.Split(2L).Split(int64 first)) width jitter) states)
        | None -> ()
        Particles states

    let internal resampleIfDue (options: ParticleOptions) (key: Key) (particles: Particles) : Particles =
        let depleted = particles.EffectiveSize <= options.Settings.Threshold * float particles.Count
        if depleted && particles.Logs.AsSpan().ContainsAnyExcept particles.Logs[0] then
            resample options (key.Split "resampling") particles
        else
            particles

    /// Applies `advance first states` to the particles, which are numbered from `first`, and to any that fail the policy.
    let internal moveWith (policy: FailurePolicy) (advance: int -> Mat -> Mat) (particles: Particles) : Particles =
        try
            particles.MovedTo(advance 0 particles.States)
        with :? AssimilationException as error when policy <> FailurePolicy.Stop && error.Member.HasValue ->
            let outcomes =
                Threads.init particles.Count (fun j ->
                    try
                        (advance j (Mat.columnRange j 1 particles.States)).Data
                    with :? AssimilationException ->
                        null)
            let everyone = Array.init particles.Count id
            let survivors = everyone |> Array.filter (fun j -> not (isNull outcomes[j]))
            if survivors.Length < 2 || survivors |> Array.forall (fun j -> particles.Logs[j] = -infinity) then
                reraise ()
            let kept = if policy = FailurePolicy.Drop then survivors else everyone
            let logs = kept |> Array.map (fun j -> if isNull outcomes[j] then -infinity else particles.Logs[j])
            let states = kept |> Array.map (fun j -> outcomes[if isNull outcomes[j] then survivors[0] else j])
            let struct (weights, _) = Weights.normalize logs
            Particles(Mat.ofColumns states[0].Length states, logs, weights)

    /// The particles with the model's angles on one turn, so that their mean and spread are those on the circle.
    let internal gathered (model: Model) (particles: Particles) : Particles =
        if model.Periods.IsNone then
            particles
        else
            particles.MovedTo(Angle.gathered model.Periods particles.States)

    /// Resamples if the effective size calls for it, then advances each particle through the model with its own noise.
    let forecast (options: ParticleOptions) (model: Model) : Forecast<Particles> =
        Check.notNull "options" options
        Check.notNull "model" model
        options.Settings.Jitter
        |> Option.iter (fun jitter -> Check.size "jitter" jitter.Size "the model's" model.Size)
        fun key interval belief ->
            resampleIfDue options key belief
            |> moveWith options.Settings.Failures (fun first states ->
                model.AdvanceMembers(key, interval, first, states))
            |> gathered model

    /// The filter that forecasts with the model and analyses with `analysis`.
    let filter (options: ParticleOptions) (model: Model) (analysis: Analysis<Particles>) : Filter<Particles> =
        Filter.create (forecast options model) analysis
