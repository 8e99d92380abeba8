namespace FunctionalDa

/// Taking a sharp likelihood in stages, with resampling between them, as in Reddy's section 3.3.
///
///     p(y | x) = Π p(y | x)^φₖ,   Σ φₖ = 1
///
/// For Gaussian errors a stage is an analysis with R / φₖ. Only jitter or regularization can move the particles between
/// stages, into a likelihood that falls between them. It cannot carry them far beyond their own range. Without
/// either, the stages only copy particles: the effective size then counts copies once, and the status is `Stalled` if
/// that takes nine tenths of it.
module ProgressiveCorrection =
    [<Literal>]
    let private MostStages = 100

    /// 1 / Σ w² with the copies of each ancestor as one particle.
    let private worth (ancestors: int[]) (particles: Particles) : float =
        let pooled = Array.zeroCreate ancestors.Length
        ancestors
        |> Array.iteri (fun j ancestor -> pooled[ancestor] <- pooled[ancestor] + particles.Shares[j])
        max 1.0 (1.0 / Vec.dot pooled pooled)

    /// `power stage remaining logLikelihoods particles` chooses each φ.
    let private staged
        (options: ParticleOptions)
        (power: int -> float -> float[] -> Particles -> float)
        : Analysis<Particles> =
        Check.notNull "options" options
        let settings = options.Settings
        let parts = settings.Regularization > 0.0 || settings.Jitter.IsSome
        fun key observation prior ->
            Update.ofPresent observation prior.Size prior (fun present ->
                let rec correct
                    (stage: int)
                    (remaining: float)
                    (logLikelihood: float)
                    (particles: Particles, ancestors: int[])
                    =
                    let logs = Likelihood.ofStates present particles.States
                    let wanted = power stage remaining logs particles
                    let taken = if stage = MostStages - 1 then remaining else wanted
                    let struct (weighted, logTotal) = Likelihood.reweigh taken logs particles
                    if taken < remaining then
                        let next, parents = Particles.descend settings (key.Split(int64 stage)) weighted
                        correct
                            (stage + 1)
                            (remaining - taken)
                            (logLikelihood + logTotal)
                            (next, Vec.pick parents ancestors)
                    else
                        let distinct = if parts || stage = 0 then infinity else worth ancestors weighted
                        let status =
                            if wanted < remaining then Convergence.IterationLimit
                            elif distinct < 0.1 * weighted.Evenness then Convergence.Stalled
                            else Convergence.Converged
                        let diagnostics = Likelihood.diagnostics present prior (logLikelihood + logTotal)
                        Update(weighted.Noting { weighted.Notes with Worth = distinct }, diagnostics.WithStatus status)
                correct 0 1.0 0.0 (prior, Array.init prior.Count id))

    /// Reddy's two stages: 25 R, a resampling, then 25/24 R.
    let twoStage (options: ParticleOptions) : Analysis<Particles> =
        staged options (fun stage remaining _ _ -> if stage = 0 then 1.0 / 25.0 else remaining)

    /// Each stage takes as much of the likelihood as keeps the share `retained` of the effective size; 0.5 is usual.
    /// The hundredth stage takes all that is left, and then the status says that the limit was reached.
    let adaptive (retained: float) (options: ParticleOptions) : Analysis<Particles> =
        if not (retained > 0.0 && retained < 1.0) then
            Check.refuse "retained" $"retained must lie strictly between 0 and 1, but is {retained}."
        staged options (fun _ remaining logs particles ->
            let logMean power =
                let struct (_, logTotal) = Likelihood.reweigh power logs particles
                logTotal
            // (Σ w g)² / Σ w g² for g = p^φ falls as φ grows, from the weight of the particles that are possible at all.
            let logShare power = 2.0 * logMean power - logMean (2.0 * power)
            let least = remaining * 1e-15
            let goal = log retained + logShare least
            let rec bisect (steps: int) (low: float) (high: float) =
                let middle = sqrt low * sqrt high
                if steps = 0 then low
                elif logShare middle >= goal then bisect (steps - 1) middle high
                else bisect (steps - 1) low middle
            if logShare remaining >= goal then remaining else bisect 10 least remaining)
