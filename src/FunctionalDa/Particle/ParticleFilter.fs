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
        let source = if particles.Evenness < 1.0 + 1e-9 then Particles particles.States else particles
        let bandwidth = scale * float source.Count ** (-1.0 / float (source.Size + 4))
        let root =
            Weights.anomalies source.Shares source.States
            |> Mat.transpose
            |> Mat.scale (bandwidth / sqrt (1.0 - 1.0 / source.Evenness))
        if source.Count <= source.Size then Covariance.OfRows root else SquareRoot.propagate root ValueNone

    /// The particles with each angle on one turn about its weighted circular mean, so that their moments are those on
    /// the circle.
    let internal gathered (periods: float[] option) (particles: Particles) : Particles =
        match periods with
        | None -> particles
        | Some each ->
            Check.size "belief" particles.Size "the model's" each.Length
            particles.MovedTo(Angle.gatheredBy periods particles.Shares particles.States).Noting
                { particles.Notes with Periods = periods }

    /// The resampled particles, and the parent of each.
    let internal descend (settings: ParticleSettings) (key: Key) (given: Particles) : Particles * int[] =
        let particles = gathered given.Notes.Periods given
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
        Particles(states).Noting { ParticleNotes.None with Periods = given.Notes.Periods }, parents

    /// Draws equally likely particles and jitters them as the options say, whatever the effective size.
    let resample (options: ParticleOptions) (key: Key) (particles: Particles) : Particles =
        Check.notNull "options" options
        Check.notNull "particles" particles
        fst (descend options.Settings key particles)

    let internal resampleIfDue (options: ParticleOptions) (key: Key) (particles: Particles) : Particles =
        let depleted = particles.Evenness <= options.Settings.Threshold * float particles.Count
        if depleted && particles.Logs.AsSpan().ContainsAnyExcept particles.Logs[0] then
            resample options (key.Split "resampling") particles
        else
            particles

    /// Resamples if it is due, and applies `advance first states` to the particles, which are numbered from `first`.
    /// Any that fail get the policy.
    let internal move
        (options: ParticleOptions)
        (model: Model)
        (key: Key, interval: Interval)
        (advance: int -> Mat -> Mat)
        (belief: Particles)
        : Particles =
        let particles, policy = resampleIfDue options key (gathered model.Periods belief), options.Settings.Failures
        if policy = FailurePolicy.Stop then
            Particles(advance 0 particles.States, particles.Logs, particles.Shares)
        else
            let ran = Survivors.ofRuns (Survivors.areApart model interval) advance particles.States
            if ran.Failures.Length = 0 then
                Particles(ran.Results, particles.Logs, particles.Shares)
            else
                let logs = Vec.pick ran.Places particles.Logs
                if logs.Length < 2 || Array.max logs = -infinity then
                    Survivors.giveUp "a particle filter needs 2, one of them with weight" ran
                let states, logs =
                    if policy = FailurePolicy.Drop then
                        ran.Results, logs
                    else
                        let found = Array.init particles.Count (fun j -> Array.BinarySearch(ran.Places, j))
                        Mat.pickColumns (Array.map (max 0) found) ran.Results,
                        found |> Array.map (fun k -> if k < 0 then -infinity else logs[k])
                let struct (weights, _) = Weights.normalize logs
                Particles(states, logs, weights, { ParticleNotes.None with Failures = ran.Failures })

    /// Resamples if the effective size calls for it, then advances each particle through the model with its own noise.
    let forecast (options: ParticleOptions) (model: Model) : Forecast<Particles> =
        Check.notNull "options" options
        Check.notNull "model" model
        options.Settings.Jitter
        |> Option.iter (fun jitter -> Check.size "jitter" jitter.Size "the model's" model.Size)
        fun key interval belief ->
            belief
            |> move options model (key, interval) (fun first states ->
                model.AdvanceMembers(key, interval, first, states))
            |> gathered model.Periods

    /// The observation with each value marked that reads one of the model's angles.
    let internal reading (model: Model) (prior: Particles) (observation: Observation) : Observation =
        Observation.reading model.Periods (fun () -> Mat.column 0 prior.States) observation

    /// The analysis, told of the model's angles.
    let internal turning (model: Model) (analysis: Analysis<Particles>) : Analysis<Particles> =
        if model.Periods.IsNone then
            analysis
        else
            fun key observation given ->
                let prior = gathered model.Periods given
                analysis key (reading model prior observation) prior |> Update.map (gathered model.Periods)

    /// The filter that forecasts with the model and analyses with `analysis`.
    let filter (options: ParticleOptions) (model: Model) (analysis: Analysis<Particles>) : Filter<Particles> =
        let advance = forecast options model
        Filter.create advance (turning model analysis)
