namespace FunctionalDa

open System
open MathNet.Numerics

/// log p(y | x) for many states at once, under any error model. The observation has no missing value.
module internal Likelihood =
    /// y − h(x) for each column of predictions, with angles wrapped.
    let residuals (predicted: Mat) (observation: Observation) : Mat =
        let y = observation.Parts.Values
        let differences = Mat.affineRows (fun i -> y[i]) (fun _ -> -1.0) (fun _ -> 0.0) predicted
        match observation.Parts.Periods with
        | Some periods -> Mat.init y.Length predicted.Columns (fun i j -> Angle.wrap periods[i] differences[i, j])
        | None -> differences

    /// The log density of N(0, covariance) at each column. The covariance must be definite.
    let gaussian (covariance: Covariance) (columns: Mat) : float[] =
        let constant = float covariance.Size * CovarianceOps.LogTwoPi + CovarianceOps.logDeterminant covariance
        Weights.gaussianLogs (-0.5 * constant) (CovarianceOps.whiten covariance columns)

    /// Σ y log λ − λ − log y!. A negative rate explains no count.
    let private poisson (counts: float[]) (rates: Mat) : float[] =
        let logs = Array.create rates.Columns -(counts |> Array.sumBy (fun y -> SpecialFunctions.GammaLn(y + 1.0)))
        for i in 0 .. counts.Length - 1 do
            for j in 0 .. logs.Length - 1 do
                let rate = rates[i, j]
                logs[j] <-
                    if rate < 0.0 then -infinity
                    elif counts[i] = 0.0 then logs[j] - rate
                    else logs[j] + counts[i] * log rate - rate
        logs

    /// Runs a user's code for each particle, and names the one for which it fails.
    let forEachParticle (count: int) (work: int -> unit) : unit =
        Threads.forBlocks count (1 + count / 64) infinity (fun first width ->
            for j in first .. first + width - 1 do
                try
                    work j
                with error when Fail.isFault error ->
                    raise (Fail.inMember j error))

    let private custom (logDensity: int -> float[] -> float) (predicted: Mat) : float[] =
        let logs = Vec.uninitialized predicted.Columns
        forEachParticle logs.Length (fun j ->
            logs[j] <- logDensity j (Mat.column j predicted)
            if not (logs[j] < infinity) then
                Fail.because $"The observation's log density is {logs[j]}.")
        logs

    let private ofBlock (observation: Observation) (states: Mat) : float[] =
        let parts = observation.Parts
        let predicted = parts.Mapping.ApplyColumns states |> Mapping.requireFiniteColumns "The operator"
        match parts.Errors with
        | Errors.Poisson -> poisson parts.Values predicted
        | Errors.Custom logDensity -> custom (fun _ -> logDensity parts.Values) predicted
        | Errors.Shaped(family, parameters) ->
            let shapes = parameters.ApplyColumns states |> Mapping.requireFiniteColumns "The errors' parameters"
            custom
                (fun j z -> ErrorFamily.logDensity family parts.Periods parts.Values z (Mat.column j shapes))
                predicted
        | Errors.Gaussian _ -> gaussian (WeightSpace.definiteNoise observation) (residuals predicted observation)

    /// The log-likelihood of each column of `states`.
    let ofStates (observation: Observation) (states: Mat) : float[] =
        if states.Columns <= 2048 then
            ofBlock observation states
        else
            let logs = Vec.uninitialized states.Columns
            Weights.inBlocks (max states.Rows observation.Size) states.Columns (fun first width ->
                try
                    (ofBlock observation (Mat.columnRange first width states)).CopyTo(logs, first)
                with :? AssimilationException as error when error.Member.HasValue ->
                    raise (Fail.inMember (first + error.Member.Value) error))
            logs

    /// Multiplies each weight by exp(power × increment). It also gives the log of Σ w exp(power × increment).
    let reweigh (power: float) (increments: float[]) (particles: Particles) : struct (Particles * float) =
        let logs = Vec.mix power increments 1.0 particles.Logs
        let struct (weights, logTotal) = Weights.normalize logs
        if not (Double.IsFinite logTotal) then
            Fail.because "The observation is impossible for every particle. Use more particles, or wider errors."
        struct (Particles(
                    particles.States,
                    logs,
                    weights,
                    { ParticleNotes.None with Periods = particles.Notes.Periods }
                ),
                logTotal)

    /// The innovation and its variance under the weighted prior, computed if they are read.
    let diagnostics (observation: Observation) (prior: Particles) (logLikelihood: float) : Diagnostics =
        Diagnostics(fun () ->
            let predicted = Observation.predict prior.States observation
            let means = Weights.rowMeans prior.Shares predicted
            let errors =
                match observation.Parts.Errors with
                | Errors.Poisson -> Array.map (max 0.0) means
                | Errors.Custom _
                | Errors.Shaped(ErrorFamily.Own _, _) -> Array.create means.Length nan
                | Errors.Shaped(family, parameters) ->
                    let shapes = parameters.ApplyColumns prior.States
                    // A particle whose parameter is not positive explains nothing, and adds no variance.
                    let each i j =
                        if shapes[i, j] > 0.0 then ErrorFamily.variance family predicted[i, j] shapes[i, j] else 0.0
                    Weights.rowMeans prior.Shares (Mat.init predicted.Rows predicted.Columns each)
                | Errors.Gaussian _ -> observation.Noise.Variances
            { Innovation = Observation.residual means observation
              Variances = Vec.add (Mat.rowSquares (Weights.anomalies prior.Shares predicted)) errors
              LogLikelihood = logLikelihood })
