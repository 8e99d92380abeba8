namespace FunctionalDa

open System
open System.Runtime.CompilerServices

/// The scalar adjustments of an observation's values, taken in order. Each can then be regressed onto any variable.
[<Sealed>]
type internal Adjustments(raw: Whitened, variances: float[], sizes: float[]) =
    let s, innovation = raw.Anomalies, raw.Innovation
    let shifts, shrinks = Array.zeroCreate<float> s.Rows, Array.zeroCreate<float> s.Rows
    let variations = Array.map2 (fun square d -> sqrt square + abs d) (Mat.rowSquares s) innovation
    let unmet = ResizeArray<Rejection>()

    /// Row k holds value k's anomalies over √(N − 1), as the values before it have left them.
    member _.Anomalies: Mat = s

    /// Likewise each value's innovation.
    member _.Innovation: float[] = innovation

    member _.Unmet: Rejection[] = unmet.ToArray()

    /// Settles value k's adjustment, once those before it have been regressed onto it.
    member _.Settle(k: int) : unit =
        let spread = Vec.dotSpans (s.Row k) (s.Row k)
        let total = spread + variances[k]
        if variances[k] > 0.0 || not (Gain.isFixed sizes[k] (sqrt spread)) then
            shifts[k] <- innovation[k] / total
            shrinks[k] <- -1.0 / (total + sqrt total * sqrt variances[k])
        else
            Gain.unmet k sizes[k] variations[k] innovation[k] |> Option.iter unmet.Add

    /// Regresses adjustment k, times `weight`, onto a variable's anomalies. Returns the shift of its mean, in units in
    /// which the anomalies are over √(N − 1).
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Regress(k: int, weight: float, anomalies: Span<float>) : float =
        let cross = weight * Vec.dotSpans (Span.op_Implicit anomalies) (s.Row k)
        Vec.addScaledSpan (cross * shrinks[k]) (s.Row k) anomalies
        cross * shifts[k]

/// The serial ensemble adjustment Kalman filter of Anderson (2001, 2003). For each value in turn, with the variance σ²
/// of its predictions yⱼ and the variance r of its error,
///
///     δⱼ = σ² (y − ȳ) / (σ² + r) + (√(r / (σ² + r)) − 1) (yⱼ − ȳ),   xⱼ ← xⱼ + ρ δⱼ cov(x, y) / σ²
///
/// where ρ is the taper. The predictions of later values are adjusted as the state is, so the operator runs once. With
/// the δ known, each variable is independent of the others (Anderson and Collins, 2007).
module Eakf =
    /// Adds to the hits each value that reaches a point, with its weight.
    type private Reach = int -> Hits -> unit

    /// Regresses each value onto the later ones that it reaches.
    let private settleAll (reach: Reach) (adjustments: Adjustments) : unit =
        let hits = Hits()
        for k in 0 .. adjustments.Innovation.Length - 1 do
            adjustments.Settle k
            hits.Count <- 0
            reach k hits
            for hit in 0 .. hits.Count - 1 do
                let later = hits.Indices[hit]
                if later > k then
                    let shift = adjustments.Regress(k, hits.Values[hit], adjustments.Anomalies.WritableRow later)
                    adjustments.Innovation[later] <- adjustments.Innovation[later] - shift

    /// Regresses onto each variable the values that reach it, in their order.
    let private adjustRows (reach: Reach) (adjustments: Adjustments) (members: Mat) : Mat =
        let result, normalization = Mat.copy members, 1.0 / sqrt (float (members.Columns - 1))
        Threads.forBlocks members.Rows 1024 (200.0 * float members.Data.Length) (fun first count ->
            let hits = Hits()
            for i in first .. first + count - 1 do
                hits.Count <- 0
                reach i hits
                if hits.Count > 0 then
                    Array.Sort(hits.Indices, hits.Values, 0, hits.Count)
                    let mean = Vec.meanSpan (members.Row i)
                    let row = result.WritableRow i
                    Vec.affineSpan (members.Row i) mean 1.0 0.0 row
                    let mutable shift = 0.0
                    for hit in 0 .. hits.Count - 1 do
                        shift <- shift + adjustments.Regress(hits.Indices[hit], hits.Values[hit], row)
                    Vec.affineSpan (result.Row i) 0.0 1.0 (mean + normalization * shift) row)
        result

    /// Without a taper every variable gets the same recombination of the members, so only that is adjusted.
    let private byWeights (adjustments: Adjustments) (members: Mat) : Mat =
        let s, count = adjustments.Anomalies, members.Columns
        let weights, shifts = Mat.identity count, Array.zeroCreate count
        for k in 0 .. s.Rows - 1 do
            let original = Mat.row k s
            adjustments.Innovation[k] <- adjustments.Innovation[k] - Vec.dot original shifts
            ReadOnlySpan(Mat.transposeTimesVector weights original).CopyTo(s.WritableRow k)
            adjustments.Settle k
            for j in 0 .. count - 1 do
                shifts[j] <- shifts[j] + adjustments.Regress(k, 1.0, weights.WritableRow j)
        Transform.apply
            (Transform.Full(Mat.addToColumns (Vec.scale (1.0 / sqrt (float (count - 1))) shifts) weights))
            members

    let private prepare (observation: Observation) (predicted: Mat) : Adjustments =
        let noise, raw = observation.Noise, WeightSpace.departures predicted observation
        let sizes = Gain.sizes raw observation
        match noise.Independent with
        | ValueSome variances -> Adjustments(raw, variances, sizes)
        | ValueNone ->
            let rows, variances = Gain.decorrelate noise (Mat.beside raw.Anomalies (Mat.ofColumn raw.Innovation))
            let independent =
                { Anomalies = Mat.columnRange 0 predicted.Columns rows
                  Innovation = Mat.column predicted.Columns rows }
            Adjustments(independent, variances, sizes)

    let private untapered (adjustments: Adjustments) (members: Mat) : Mat =
        let everything _ (hits: Hits) =
            for k in 0 .. adjustments.Innovation.Length - 1 do
                hits.Add(k, 1.0)
        if members.Columns <= members.Rows + adjustments.Innovation.Length then
            byWeights adjustments members
        else
            settleAll everything adjustments
            adjustRows everything adjustments members

    /// The global analysis. The operator may be nonlinear, and the errors correlated or singular. It draws nothing
    /// from the key.
    let analysis (_key: Key) (observation: Observation) (prior: Ensemble) : Update<Ensemble> =
        Update.ofPresent observation prior.Size prior (fun present ->
            present.Noise |> ignore
            let adjustments = prepare present (Observation.predict prior.Members present)
            let posterior = untapered adjustments prior.Members
            Gain.update present prior (posterior, adjustments.Unmet, Convergence.Converged))

    /// The localized analysis, whose cost is linear in the numbers of variables and of values. The result depends on
    /// the order of the values, and their errors must be independent. Values that lie nowhere come first, and
    /// variables that lie nowhere get the global analysis.
    let localized (localization: Localization) : Analysis<Ensemble> =
        Check.notNull "localization" localization
        fun _ observation prior ->
            TaperedGain.requireOn localization prior
            Update.ofPresent observation prior.Size prior (fun present ->
                if present.Noise.Independent.IsNone then
                    Check.refuse
                        "observation"
                        "The localized EAKF takes one value at a time, so their errors must be independent. For correlated errors use the LETKF."
                let given, predicted = localization.Domain.Locate present, Observation.predict prior.Members present
                let order = TaperedGain.byPlace given ||> Array.append
                let adjusting (values: int[]) = prepare (present.Pick values) (Mat.pickRows values predicted)
                let places, adjustments = Mat.pickRows order given, adjusting order
                let neighbours = Neighbours(localization, places)
                let near (points: Mat) : Reach = fun i hits -> neighbours.Find(points.Row i, hits)
                settleAll (near places) adjustments
                let posterior =
                    Rows.mapStates prior (adjustRows (near localization.Domain.Coordinates) adjustments) prior.Members
                    |> TaperedGain.withGlobals
                        localization
                        neighbours
                        (fun values -> untapered (adjusting (Vec.pick values order)))
                        prior
                let unmet = adjustments.Unmet |> Array.map (fun rejection -> rejection.At order[rejection.Index])
                Gain.updateBy
                    (LocalLikelihood.density localization)
                    present
                    prior
                    (posterior, unmet, Convergence.Converged))
