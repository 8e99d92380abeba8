namespace FunctionalDa

/// A guard against divergence. It keeps a running, tapered mean m of d² / (σ² + r), for the innovations d, the
/// variance σ² of the members' predictions and that of the errors r. In a healthy filter m is 1. Where it is more than
/// three standard errors above that, the next forecast is inflated by what would explain the excess. Elsewhere the
/// filter is left as it is.
module Watchdog =
    /// What a cycle leaves of the evidence before it.
    [<Literal>]
    let private Memory = 0.9

    /// The most that the anomalies are multiplied by in a cycle.
    [<Literal>]
    let private Most = 1.25

    /// The excess that is always allowed, however many values show it: nobody knows R better.
    [<Literal>]
    let private Allowed = 0.1

    /// The most that one value counts for, so that a lone outlier raises no lasting alarm.
    [<Literal>]
    let private Wildest = 16.0

    /// For each value that is present: d² / (σ² + r), σ² / (σ² + r), and whether the analysis rejected it.
    [<NoEquality; NoComparison>]
    type private Surprises = { Squares: float[]; Shares: float[]; AreRejected: bool[] }

    let private surprises (observation: Observation) (diagnostics: Diagnostics) (members: Mat) : Surprises =
        let present = observation.WithoutMissing()
        let raw, errors = WeightSpace.departures (Observation.predict members present) present, present.Noise.Variances
        let spreads, used = Mat.rowSquares raw.Anomalies, (diagnostics.Used observation).Parts.Values
        let over (k: int) (value: float) = if value > 0.0 then value / (spreads[k] + errors[k]) else 0.0
        { Squares = raw.Innovation |> Array.mapi (fun k d -> min Wildest (over k (d * d)))
          Shares = Array.mapi over spreads
          AreRejected = observation.PresentIndices |> Array.map (fun k -> System.Double.IsNaN used[k]) }

    /// Adds the values near site i to its sums of ρ z², ρ and ρ², and gives its factor.
    let private weigh (seen: Surprises) (evidence: float[]) (i: int) (hits: Hits) : float =
        let mutable all, rejected = 0.0, 0.0
        for hit in 0 .. hits.Count - 1 do
            all <- all + hits.Values[hit]
            if seen.AreRejected[hits.Indices[hit]] then
                rejected <- rejected + hits.Values[hit]
        // A gate that rejects a few values has found bad ones. One that rejects many has lost the truth.
        let doubtsGate = 3.0 * rejected > all
        let mutable squares, weights, weightSquares, shares, nearest = 0.0, 0.0, 0.0, 0.0, 0.0
        for hit in 0 .. hits.Count - 1 do
            let k, weight = hits.Indices[hit], hits.Values[hit]
            if doubtsGate || not seen.AreRejected[k] then
                squares <- squares + weight * seen.Squares[k]
                shares <- shares + weight * seen.Shares[k]
                weights <- weights + weight
                weightSquares <- weightSquares + weight * weight
                nearest <- max nearest weight
        if shares > 0.0 then
            let sum, total = Memory * evidence[3 * i] + squares, Memory * evidence[3 * i + 1] + weights
            evidence[3 * i] <- sum
            evidence[3 * i + 1] <- total
            evidence[3 * i + 2] <- Memory * Memory * evidence[3 * i + 2] + weightSquares
            let alarm = 1.0 + max Allowed (3.0 * sqrt (2.0 * evidence[3 * i + 2]) / total)
            let share = shares / weights
            let growth = System.Math.Clamp((sum / total / alarm - 1.0) / share, 0.0, Most * Most - 1.0)
            sqrt (1.0 + nearest * growth)
        else
            1.0

    let private learn
        (local: Localization option)
        (observation: Observation)
        (diagnostics: Diagnostics)
        (belief: InflatedEnsemble)
        : InflatedEnsemble =
        let seen = surprises observation diagnostics belief.Ensemble.Members
        let factors = Array.zeroCreate (if local.IsSome then belief.Size else 1)
        let evidence =
            if belief.Evidence.Length = 3 * factors.Length then
                Array.copy belief.Evidence
            else
                Array.zeroCreate (3 * factors.Length)
        AdaptiveInflation.forSites local belief.Ensemble (observation.WithoutMissing()) (fun i hits ->
            factors[i] <- weigh seen evidence i hits)
        InflatedEnsemble(factors, evidence, belief.Ensemble)

    /// The watchdog, which takes no variable's deviation beyond its `ceiling`.
    let internal below
        (ceiling: int -> float)
        (local: Localization option)
        (inner: Filter<Ensemble>)
        : Filter<InflatedEnsemble> =
        Check.notNull "inner" inner
        let inflate _ (belief: InflatedEnsemble) =
            if belief.Learnt |> Array.forall (fun factor -> factor = 1.0) then
                belief.Ensemble
            else
                belief.Ensemble
                |> AdaptiveInflation.inCoordinates inner.Traits.Kept (Inflation.stretchBelow ceiling belief.Factor)
        AdaptiveInflation.learning local inflate (learn local) inner

    /// The filter with one watchdog for the whole state. It inflates by at most 1.25 in a cycle, and trusts R: with
    /// one that is too small it never rests.
    let filter (inner: Filter<Ensemble>) : Filter<InflatedEnsemble> = below (fun _ -> infinity) None inner

    /// The filter with a watchdog for each variable, which hears the values near it.
    let localized (localization: Localization) (inner: Filter<Ensemble>) : Filter<InflatedEnsemble> =
        Check.notNull "localization" localization
        below (fun _ -> infinity) (Some localization) inner
