namespace FunctionalDa

open System

/// Equally likely members with the moments of weighted ones:
///
///     x ← x̄_w 1ᵀ + √N x A^½,   A = diag(w) − w wᵀ
module internal WeightedTransform =
    /// t at steps of ½ in log t, far enough for nine digits.
    let private nodes: float[] = Array.init 85 (fun k -> exp (0.5 * float (k - 42)))

    /// The symmetric root is (2/π) ∫ A (t² + A)⁻¹ dt, and with u = w / (t² + w) the integrand is diag(u) − u uᵀ / Σ u.
    /// So it takes time in proportion to N, where a decomposition would take N³. The variance is then made exact.
    let apply (weights: float[]) (row: ReadOnlySpan<float>) (result: Span<float>) : unit =
        let count, origin = weights.Length, row[Array.IndexOf(weights, Array.max weights)]
        let x, u, sum = Vec.uninitialized count, Vec.uninitialized count, Array.zeroCreate<float> count
        Vec.affineSpan row origin 1.0 0.0 (Span x)
        let mean = Vec.dot weights x
        let mutable variance = 0.0
        for j in 0 .. count - 1 do
            variance <- variance + weights[j] * (x[j] - mean) * (x[j] - mean)
        for t in nodes do
            let mutable total = 0.0
            for j in 0 .. count - 1 do
                u[j] <- t * weights[j] / (t * t + weights[j])
                total <- total + u[j]
            let centre = Vec.dot u x / total
            for j in 0 .. count - 1 do
                sum[j] <- sum[j] + u[j] * (x[j] - centre)
        Vec.affineSpan (ReadOnlySpan sum) (Vec.meanSpan (ReadOnlySpan sum)) 1.0 0.0 (Span sum)
        let norm = Vec.norm sum
        let scale = if norm > 0.0 then sqrt (float count * variance) / norm else 0.0
        Vec.affineSpan (ReadOnlySpan sum) 0.0 scale (origin + mean) result

    /// The weights of log-likelihoods that are divided by `widening`.
    let weights (widening: float) (logs: float[]) : float[] =
        let struct (weights, logTotal) = Weights.normalize (Vec.scale (1.0 / widening) logs)
        if not (Double.IsFinite logTotal) then
            Fail.because "The observation is impossible for every member. Use more members, or wider errors."
        weights

    /// The innovations, and a log-likelihood that does not collapse with the weights where the errors are Gaussian.
    let diagnostics (taper: Localization option) (present: Observation) (prior: Ensemble) : Diagnostics =
        match present.Parts.Errors with
        | Errors.Gaussian _ -> LocalLikelihood.diagnostics taper present prior
        | _ -> Likelihood.diagnostics present (Particles prior) nan

/// The nonlinear ensemble transform filter of Tödter and Ahrens (2015). The members are weighed by their likelihood, as
/// particles are, and recombined into equally likely ones with the weighted mean and covariance (when divided by N).
module Netf =
    /// The analysis, for any operator and any error model that has a density. It draws nothing from the key.
    let analysis (_key: Key) (observation: Observation) (prior: Ensemble) : Update<Ensemble> =
        Update.ofPresent observation prior.Size prior (fun present ->
            let members, result = prior.Members, Mat.Uninitialized(prior.Size, prior.Count)
            let weights = WeightedTransform.weights 1.0 (Likelihood.ofStates present members)
            Threads.forBlocks members.Rows 256 (500.0 * float members.Data.Length) (fun first count ->
                for i in first .. first + count - 1 do
                    WeightedTransform.apply weights (members.Row i) (result.WritableRow i))
            Update(Gain.finite result, WeightedTransform.diagnostics None present prior))

/// The local NETF. Each variable weighs the members by the values within the cutoff, whose log-likelihoods the taper's
/// weights ρ multiply: R⁻¹ ← ρ^½ R⁻¹ ρ^½. So the weights need only enough members for those values.
module Lnetf =
    /// From the values that reach a variable, each member's log-likelihood, to within a constant.
    let private nearby (observation: Observation) (members: Mat) : Hits -> float[] =
        let parts, predicted = observation.Parts, Observation.predict members observation
        let summed (logs: Mat) (hits: Hits) =
            let total = Array.zeroCreate logs.Columns
            for hit in 0 .. hits.Count - 1 do
                Vec.addScaledSpan hits.Values[hit] (logs.Row hits.Indices[hit]) (Span total)
            total
        let each (logDensity: int -> int -> float) = summed (Mat.init predicted.Rows predicted.Columns logDensity)
        match parts.Errors with
        | Errors.Poisson ->
            each (fun k j ->
                let count, rate = parts.Values[k], predicted[k, j]
                if rate < 0.0 then -infinity
                elif count = 0.0 then -rate
                else count * log rate - rate)
        | Errors.Shaped(family, parameters) when not family.IsOwn ->
            let shapes = parameters.ApplyColumns members |> Mapping.requireFiniteColumns "The errors' parameters"
            each (fun k j ->
                let period = parts.Periods |> Option.map (fun periods -> [| periods[k] |])
                ErrorFamily.logDensity family period [| parts.Values[k] |] [| predicted[k, j] |] [| shapes[k, j] |])
        | Errors.Gaussian _ ->
            let noise, misses = WeightSpace.definiteNoise observation, Likelihood.residuals predicted observation
            match noise.Independent with
            | ValueSome variances -> each (fun k j -> -0.5 * misses[k, j] * misses[k, j] / variances[k])
            | ValueNone ->
                fun hits ->
                    let values, roots = hits.Indices[.. hits.Count - 1], Array.map sqrt hits.Values[.. hits.Count - 1]
                    Likelihood.gaussian
                        (CovarianceOps.pick values noise)
                        (Mat.scaleRows roots (Mat.pickRows values misses))
        | _ ->
            Check.refuse
                "observation"
                "A log density of your own does not say what each value adds, so it cannot be localized. Use the global NETF."

    /// The analysis with each log-likelihood divided by `widening`, which for Gaussian errors multiplies R. A factor
    /// near 2 keeps a small ensemble's weights from falling on one member.
    let tempered (widening: float) (localization: Localization) : Analysis<Ensemble> =
        Check.positive "widening" widening
        Check.notNull "localization" localization
        fun _ observation prior ->
            TaperedGain.requireOn localization prior
            Update.ofPresent observation prior.Size prior (fun present ->
                let members, points = prior.Members, localization.Domain.Coordinates
                let logsNear, result = nearby present members, Mat.copy members
                let analyse (i: int) (hits: Hits) =
                    if hits.Count > 0 then
                        let weights = WeightedTransform.weights widening (logsNear hits)
                        for row in i .. points.Rows .. members.Rows - 1 do
                            WeightedTransform.apply weights (members.Row row) (result.WritableRow row)
                Neighbours(localization, localization.Domain.Locate present)
                    .ForEach(points, 500.0 * float members.Data.Length, analyse)
                Update(Gain.finite result, WeightedTransform.diagnostics (Some localization) present prior))

    /// The analysis. The operator may be nonlinear, and the errors correlated or those of counts. It draws nothing from
    /// the key. Follow it with a rotation, or its spread gathers in a few members.
    let analysis (localization: Localization) : Analysis<Ensemble> = tempered 1.0 localization
