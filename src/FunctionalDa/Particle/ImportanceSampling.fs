namespace FunctionalDa

open System

/// The model's last step before an observation, which a proposal takes in the model's place.
[<NoEquality; NoComparison>]
type internal LastStep =
    {
        Part: Interval
        Noise: Noise
        Periods: float[] option
        /// The particles before it.
        Parents: Mat
        /// Where it takes them without noise.
        Centres: Mat
        /// Where it takes them with noise.
        Forecast: Mat
    }

/// Where a particle goes in the model's last step before an observation, chosen in sight of that observation. Each
/// function gets that step, the observation (NaN where a value is missing) and the particle's state before the step.
/// It must be pure: particles are drawn on several threads at once.
[<Sealed>]
type Proposal private (draw: Key -> Interval -> Observation -> float[] -> struct (float[] * float), isRatio: bool) =
    /// A Gaussian for each particle. The model's noise must be additive and not singular.
    static member FromGaussian(proposal: Func<Interval, Observation, float[], Gaussian>) : Proposal =
        Check.notNull "proposal" proposal
        let draw (key: Key) part observation state =
            let q = proposal.Invoke(part, observation, state)
            if not (CovarianceOps.isDefinite q.Covariance) then
                Fail.because "The proposal's covariance is singular, so it has no density."
            let shift = CovarianceOps.rootTimes q.Covariance (key.Normals q.Covariance.RootSize)
            struct (Vec.add q.Centre shift, CovarianceOps.logDensity q.Covariance shift)
        Proposal(draw, false)

    /// A draw of the new state, with its log density log q. The model's noise must be additive and not singular.
    static member FromSampler(sampler: Func<Key, Interval, Observation, float[], struct (float[] * float)>) : Proposal =
        Check.notNull "sampler" sampler
        Proposal((fun key part observation state -> sampler.Invoke(key, part, observation, state)), false)

    /// A draw of the new state, with log (p / q): its density under the model over that under the proposal. It serves
    /// for any kind of model noise.
    static member FromWeightedSampler
        (sampler: Func<Key, Interval, Observation, float[], struct (float[] * float)>)
        : Proposal =
        Check.notNull "sampler" sampler
        Proposal((fun key part observation state -> sampler.Invoke(key, part, observation, state)), true)

    /// The new states, and log (p / q) for each.
    member internal _.Move(key: Key, step: LastStep, observation: Observation) : struct (Mat * float[]) =
        let size, count = step.Parents.Rows, step.Parents.Columns
        let states, logs = Mat.Uninitialized(size, count), Vec.uninitialized count
        Likelihood.forEachParticle count (fun j ->
            let struct (state, logValue) = draw (key.Split(int64 j)) step.Part observation (Mat.column j step.Parents)
            if not (Double.IsFinite logValue || (isRatio && logValue = -infinity)) then
                Fail.because $"The proposal gave a log density of {logValue}."
            Mat.setColumn j (Border.returned "The proposal" size state |> Mapping.requireFinite "The proposal") states
            logs[j] <- logValue)
        match step.Noise with
        | _ when isRatio -> struct (states, logs)
        | Noise.Added q when CovarianceOps.isDefinite q ->
            let pushes =
                Mat.init size count (fun i j -> Angle.wrapAt step.Periods i (states[i, j] - step.Centres[i, j]))
            struct (states, Vec.sub (Likelihood.gaussian q pushes) logs)
        | _ ->
            Check.refuse
                "model"
                "The model's step has a density only if its noise is additive and not singular. Use Proposal.FromWeightedSampler."

/// Sequential importance sampling, Reddy's (51).
///
///     xᵢ′ ~ q(x′ | xᵢ, y),   wᵢ′ ∝ wᵢ p(y | xᵢ′) p(xᵢ′ | xᵢ) / q(xᵢ′ | xᵢ, y)
///
/// Where an interval holds several of the model's steps, the model takes all but the last.
module ImportanceSampling =
    /// The model's own forecast, which is the cycle's prior, and its last step.
    let private approach (options: ParticleOptions) (model: Model) (key: Key) (interval: Interval) (belief: Particles) =
        let size, parts = model.Size, model.Parts interval
        let part = parts[parts.Count - 1]
        let step = model.Over part
        // The three states of a particle travel in one column, so that a failure removes all of them.
        let advance (first: int) (states: Mat) : Mat =
            let parents = model.AdvanceMembers(key, Interval(interval.Start, part.Start), first, states)
            let centres = step.Mapping.ApplyColumns parents |> Mapping.requireFiniteColumns "The model"
            let noiseKey = key.Split(int64 (parts.Count - 1))
            let forecast =
                match step.Noise with
                | Noise.Absent -> centres
                | Noise.Added q -> Mat.add centres (CovarianceOps.sample noiseKey first states.Columns q)
                | inside ->
                    Noise.simulate noiseKey first step.Mapping inside parents
                    |> Mapping.requireFiniteColumns "The model"
            Mat.stack (Mat.stack parents centres) forecast
        let moved = Particles.move options model (key, interval) advance belief
        let block index = Mat.rowRange (index * size) size moved.States
        let last =
            { Part = part
              Noise = step.Noise
              Periods = model.Periods
              Parents = block 0
              Centres = block 1
              Forecast = block 2 }
        Particles.gathered model.Periods (moved.MovedTo last.Forecast), last

    /// `move key step observation present` gives the new states, and the log of each weight's factor. At the belief's
    /// own time there is no step to propose, and the particles are only weighed.
    let internal guided
        (options: ParticleOptions)
        (model: Model)
        (move: Key -> LastStep -> Observation -> Observation -> struct (Mat * float[]))
        : Filter<Particles> =
        let forecast = Particles.forecast options model
        let cycle (key: Key) (interval: Interval) (observation: Observation) (belief: Particles) =
            if model.StepCount interval = 0 then
                struct (belief, Particles.turning model Bootstrap.analysis key observation belief)
            else
                let prior, last = approach options model (key.Split 0L) interval belief
                let analyse (present: Observation) =
                    let struct (states, increments) = move (key.Split 1L) last observation present
                    let struct (posterior, logLikelihood) = Likelihood.reweigh 1.0 increments (prior.MovedTo states)
                    Update(
                        Particles.gathered model.Periods posterior,
                        Likelihood.diagnostics present prior logLikelihood
                    )
                struct (prior, Update.ofPresent (Particles.reading model prior observation) prior.Size prior analyse)
        Filter(forecast, cycle)

    /// The filter with your own proposal, for any error model.
    let filter (options: ParticleOptions) (model: Model) (proposal: Proposal) : Filter<Particles> =
        Check.notNull "proposal" proposal
        guided options model (fun key step observation present ->
            let struct (states, logRatios) = proposal.Move(key, step, observation)
            struct (states, Vec.add logRatios (Likelihood.ofStates present states)))
