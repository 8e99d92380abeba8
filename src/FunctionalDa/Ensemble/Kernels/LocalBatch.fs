namespace FunctionalDa

open System
open System.Buffers

/// Gathers the local problems of some neighbouring points over the union of their observations, for LocalChebyshev.
/// One serves many batches on one thread. S and d are the whitened anomalies and innovation of all the observations.
[<Sealed>]
type internal LocalBatch(s: Mat, d: float[], rowSquares: float[]) =
    let size, count = LocalChebyshev.Batch, s.Columns
    let solver = LocalChebyshev count
    let hits = Hits()
    let ends = Array.zeroCreate<int>(size + 1)
    let points = Array.zeroCreate<int> size
    let series = Array.zeroCreate<ChebyshevSeries> size
    let bounds, means, row = Vec.uninitialized size, Vec.uninitialized size, Vec.uninitialized count
    let anomalies = Vec.uninitialized (count * size)
    // Never cleared: an entry counts only if the union points back at it.
    let slots = ArrayPool<int>.Shared.Rent s.Rows
    let mutable union = Array.empty<int>
    let mutable shared = Array.empty<float>
    let mutable weights = Array.empty<float>
    let mutable innovation = Array.empty<float>
    let mutable added = 0

    /// Where the next point's observations and weights go.
    member _.Hits: Hits = hits

    member _.IsFull: bool = added = size

    /// Closes the list of hits of the given row of the members.
    member _.Add(point: int) : unit =
        points[added] <- point
        added <- added + 1
        ends[added] <- hits.Count

    /// Lists the observations that any point has, in increasing order, and fills in their rows and weights.
    member private _.Gather() : int =
        if union.Length < min hits.Count s.Rows then
            union <- Array.zeroCreate (min (2 * hits.Count) s.Rows)
        let indices, values = hits.Indices, hits.Values
        let mutable rows = 0
        for k in 0 .. hits.Count - 1 do
            let slot = slots[indices[k]]
            if uint32 slot >= uint32 rows || union[slot] <> indices[k] then
                slots[indices[k]] <- rows
                union[rows] <- indices[k]
                rows <- rows + 1
        Array.Sort(union, 0, rows)
        if innovation.Length < rows then
            innovation <- Vec.uninitialized (2 * rows)
            shared <- Vec.uninitialized (Mat.Length(2 * rows, count))
            weights <- Vec.uninitialized (Mat.Length(2 * rows, size))
        weights.AsSpan(0, rows * size).Clear()
        for j in 0 .. rows - 1 do
            slots[union[j]] <- j
            innovation[j] <- d[union[j]]
            s.Row(union[j]).CopyTo(shared.AsSpan(j * count))
        for p in 0 .. added - 1 do
            for k in ends[p] .. ends[p + 1] - 1 do
                weights[slots[indices[k]] * size + p] <- values[k]
        // The trace of Sᵀ diag(w) S bounds its eigenvalues.
        Span(bounds).Clear()
        for j in 0 .. rows - 1 do
            Vec.addScaledSpan rowSquares[union[j]] (ReadOnlySpan(weights, j * size, size)) (Span bounds)
        rows

    /// Analyses the points added, into their rows of `result`, and empties the batch. A point whose problem is too
    /// stiff for the series goes to `direct`, and one with no observation keeps its members.
    member this.Solve(members: Mat, result: Mat, direct: int -> unit) : unit =
        let rows = this.Gather()
        let normalization = 1.0 / sqrt (float (count - 1))
        for j in 0 .. rows - 1 do
            innovation[j] <- innovation[j] * normalization
        let inline bySeries p = p < added && ends[p + 1] > ends[p] && bounds[p] <= ChebyshevSeries.Limit
        let mutable any = false
        for p in 0 .. size - 1 do
            if bySeries p then
                any <- true
                series[p] <- ChebyshevSeries.Covering bounds[p]
                means[p] <- Vec.meanSpan (members.Row points[p])
                Vec.affineSpan (members.Row points[p]) means[p] 1.0 0.0 (Span row)
            else
                series[p] <- ChebyshevSeries.Covering 0.0
                Span(row).Clear()
                for j in 0 .. rows - 1 do
                    weights[j * size + p] <- 0.0
            for i in 0 .. count - 1 do
                anomalies[i * size + p] <- row[i]
        if any then
            solver.Solve(rows, shared, innovation, weights, series, anomalies)
        for p in 0 .. added - 1 do
            let target = result.WritableRow points[p]
            if bySeries p then
                for i in 0 .. count - 1 do
                    target[i] <- means[p] + anomalies[i * size + p]
            elif ends[p + 1] = ends[p] then
                members.Row(points[p]).CopyTo target
            else
                direct points[p]
        added <- 0
        hits.Count <- 0

    interface IDisposable with
        member _.Dispose() = ArrayPool<int>.Shared.Return slots
