namespace FunctionalDa

/// Keeping bad observations out of an analysis.
module QualityControl =
    /// The log density of an innovation that lies `distance` deviations out. It is normal as far as the gate, or as 4
    /// deviations if that is farther, and then falls as the inverse square. So a fit gains nothing by rejecting good
    /// values, in any units, and a wild one pulls no harder than an ordinary one.
    let private logTail (gate: float) (distance: float) (innovation: float) : float =
        let knee = min distance (max gate 4.0)
        -0.5 * (CovarianceOps.LogTwoPi + knee * knee) + log (knee * knee / distance) - log (abs innovation)

    let private gated (deviations: float) (analysis: Analysis<'Belief>) : Analysis<'Belief> =
        fun key observation prior ->
            let update = analysis key observation prior
            let misfit = update.Diagnostics.Misfit.Value
            let unscaled innovation variance = System.Double.IsFinite innovation && System.Double.IsNaN variance
            if
                misfit.Innovation.Length <> observation.Size
                || Array.exists2 unscaled misfit.Innovation misfit.Variances
            then
                Check.refuse "analysis" "Gating needs an analysis that reports its innovations and their variances."
            let distance i = abs misfit.Innovation[i] / sqrt misfit.Variances[i]
            match Array.init observation.Size id |> Array.filter (fun i -> distance i > deviations) with
            | [||] -> update
            | outliers ->
                let values = Array.copy observation.Parts.Values
                for i in outliers do
                    values[i] <- nan
                let kept = analysis key (observation.At(observation.Time, values)) prior
                let rejection i =
                    let reason =
                        $"%.3g{distance i} standard deviations from the forecast, beyond the gate of {deviations}"
                    Rejection(i, RejectionKind.Outlier, distance i, reason)
                let cost = outliers |> Array.sumBy (fun i -> logTail deviations (distance i) misfit.Innovation[i])
                Update(kept.Posterior, kept.Diagnostics.Rejecting(Array.map rejection outliers).Adding cost)

    /// Rejects each value whose innovation is more than `deviations` of its expected standard deviations from zero,
    /// and reports it in the diagnostics. It works with any analysis that reports innovations.
    let gate (deviations: float) (analysis: Analysis<'Belief>) : Analysis<'Belief> =
        Check.positive "deviations" deviations
        Stages.addGate (gated deviations) analysis

    /// The gate for a whole filter, such as one whose forecast looks at the observation. A cycle with an outlier is
    /// run again without it.
    let gateFilter (deviations: float) (filter: Filter<'Belief>) : Filter<'Belief> =
        Check.positive "deviations" deviations
        Check.notNull "filter" filter
        let cycle (key: Key) (interval: Interval) (observation: Observation) (belief: 'Belief) =
            let prior = ref belief
            let whole _ (kept: Observation) _ =
                let struct (forecast, update) = filter.Cycle(key, interval, kept, belief)
                prior.Value <- forecast
                update
            let update = gated deviations whole key observation belief
            struct (prior.Value, update)
        Filter(filter.Forecast, cycle, filter.Traits)

    /// The log-likelihood of a normal distribution is all that tells these of the innovations' correlations.
    let private requireGaussian (what: string) (analysis: Analysis<'Belief>) : unit =
        Check.notNull "analysis" analysis
        if typeof<'Belief> <> typeof<Gaussian> && typeof<'Belief> <> typeof<Information> then
            Check.refuse "analysis" $"{what} is for the Kalman family, but this analysis takes {typeof<'Belief>.Name}."

    let private misfitOf (observation: Observation) (update: Update<'Belief>) : Misfit =
        let misfit = update.Diagnostics.Misfit.Value
        if misfit.Innovation.Length <> observation.Size || System.Double.IsNaN misfit.LogLikelihood then
            Check.refuse "analysis" "This needs an analysis that reports its innovations and their log-likelihood."
        misfit

    /// Rejects a whole observation whose Mahalanobis distance √(dᵀ S⁻¹ d) from its forecast exceeds `distance`, and
    /// reports each of its values in the diagnostics. For the Kalman family.
    let jointGate (distance: float) (analysis: Analysis<'Belief>) : Analysis<'Belief> =
        Check.positive "distance" distance
        requireGaussian "A joint gate" analysis
        fun key observation prior ->
            if not observation.Parts.Errors.IsGaussian then
                observation.Noise |> ignore
            let given (values: float[]) = analysis key (observation.At(observation.Time, values)) prior
            let update = analysis key observation prior
            let misfit = misfitOf observation update
            // The log-likelihood lies half the squared distance below its peak, which is at the forecast itself.
            let peak = (misfitOf observation (given (Vec.sub observation.Parts.Values misfit.Innovation))).LogLikelihood
            let found = sqrt (2.0 * (peak - misfit.LogLikelihood))
            if found > distance then
                let kept, present = given (Array.create observation.Size nan), observation.PresentIndices
                let reason =
                    $"its observation is at a distance of %.3g{found} from the forecast, beyond the gate of {distance}"
                let rejections = present |> Array.map (fun i -> Rejection(i, RejectionKind.Outlier, found, reason))
                // As `logTail`, with the power that leaves the same tail in the distance.
                let count = float present.Length
                let knee = min found (max distance (3.0 + sqrt count))
                let cost = peak - 0.5 * knee * knee - (count + 1.0) * log (found / knee)
                Update(kept.Posterior, kept.Diagnostics.Rejecting(rejections).Adding cost)
            else
                update

    /// Huber's robust update, for the Kalman family. A value's cost is quadratic as far as `threshold` deviations of
    /// its own error from the estimate, and linear beyond; 1.345 is usual. The analysis is repeated, with each error's
    /// variance divided by min(1, threshold / its residual), until those weights settle.
    let huber (threshold: float) (analysis: Analysis<'Belief>) : Analysis<'Belief> =
        Check.positive "threshold" threshold
        requireGaussian "The robust update" analysis
        let square = threshold * threshold
        // The mass of exp(−cost), over that of the normal curve.
        let mass =
            MathNet.Numerics.SpecialFunctions.Erf(threshold / sqrt 2.0)
            + 2.0 / threshold * exp (-0.5 * (square + CovarianceOps.LogTwoPi))
        fun key observation prior ->
            let first = analysis key observation prior
            let used, noise = first.Diagnostics.Used observation, observation.Noise
            let deviations = Array.map sqrt noise.Variances
            let widened (factors: float[]) =
                match noise.Independent with
                | ValueSome variances -> Covariance.Diagonal(Array.map2 (*) factors variances)
                | ValueNone -> Covariance.OfRows(Mat.times noise.Upper (Mat.ofDiagonal (Array.map sqrt factors)))
            let rec settle (round: int) (factors: float[]) (update: Update<'Belief>) =
                // An analysis of the posterior gives the residuals as the method sees them, with its angles wrapped.
                let residuals = (misfitOf used (analysis key used update.Posterior)).Innovation
                let factor i (residual: float) =
                    let ratio = abs residual / (threshold * deviations[i])
                    if System.Double.IsFinite ratio then max 1.0 ratio else factors[i]
                let next = Array.mapi factor residuals
                if Array.forall2 (fun a b -> abs (a - b) <= 1e-8 * a) next factors then
                    factors, update, update.Diagnostics.Status
                elif round = 1000 then
                    factors, update, Convergence.IterationLimit
                else
                    settle (round + 1) next (analysis key (Observation.withNoise (widened next) used) prior)
            let factors, last, status = settle 0 (Array.create observation.Size 1.0) first
            // Each widened normal curve touches Huber's density at the residual, and lies below it elsewhere.
            let logLikelihood () =
                let share i = 0.5 * (log factors[i] - square * (factors[i] - 1.0)) - log mass
                let rejected = first.Diagnostics.LogLikelihood - first.Diagnostics.Misfit.Value.LogLikelihood
                last.Diagnostics.Misfit.Value.LogLikelihood
                + (if System.Double.IsNaN rejected then -infinity else rejected)
                + (used.PresentIndices |> Array.filter (fun i -> deviations[i] > 0.0) |> Array.sumBy share)
            Update(last.Posterior, first.Diagnostics.WithStatus(status).WithLogLikelihood logLikelihood)

    /// A finished filter with `control`, such as `jointGate 4.0` or `huber 1.345`, put around its analysis.
    let applyTo (control: Analysis<'Belief> -> Analysis<'Belief>) (filter: Filter<'Belief>) : Filter<'Belief> =
        Check.notNull "filter" filter
        Filter.around filter filter.Forecast (control (Filter.analyse filter))
