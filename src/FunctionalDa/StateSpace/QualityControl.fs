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
