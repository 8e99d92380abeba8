namespace FunctionalDa

/// The LETKF's local analyses, each by the quickest route for its sizes.
module internal LocalAnalysis =
    /// The observations near a position, with the square roots of their weights applied.
    let private localView (neighbours: Neighbours) (position: float[]) (seen: Whitened) : int[] * Whitened =
        let hits = Hits()
        neighbours.Find(System.ReadOnlySpan position, hits)
        let indices, roots = hits.Indices[.. hits.Count - 1], Array.map sqrt hits.Values[.. hits.Count - 1]
        System.Array.Sort(indices, roots)
        indices,
        { Anomalies = Mat.pickRows indices seen.Anomalies |> Mat.scaleRows roots
          Innovation = Array.map2 (*) roots (Vec.pick indices seen.Innovation) }

    /// Analyses the rows `order` of `members`, whose row i is variable first + i of the domain. `predicted` holds the
    /// members' predictions of an observation with no missing value, and is overwritten. A row's bits do not depend
    /// on which other rows are analysed with it.
    let analyseRows
        (localization: Localization)
        (observation: Observation)
        (predicted: Mat)
        (first: int)
        (order: int[])
        (members: Mat)
        : Mat =
        let positions = localization.Domain.Coordinates
        let neighbours = Neighbours(localization, localization.Domain.Locate observation)
        let noise = WeightSpace.definiteNoise observation
        let independent = noise.Independent.IsSome
        let seen = (if independent then WeightSpace.whiten else WeightSpace.departures) predicted observation
        let result = Mat.Uninitialized(members.Rows, members.Columns)
        let direct (point: int) : unit =
            let indices, near = localView neighbours (Mat.row (first + point) positions) seen
            let mutable row = Mat.rowRange point 1 members
            if indices.Length > 0 then
                let local = if independent then near else WeightSpace.divideBy (CovarianceOps.pick indices noise) near
                row <- Transform.apply (WeightSpace.symmetricRoot local) row
            row.Row(0).CopyTo(result.WritableRow point)
        let rowSquares = Mat.rowSquares seen.Anomalies
        let inBatches (start: int) (count: int) : unit =
            use batch = new LocalBatch(seen.Anomalies, seen.Innovation, rowSquares)
            for k in start .. start + count - 1 do
                neighbours.Find(positions.Row(first + order[k]), batch.Hits)
                batch.Add order[k]
                if batch.IsFull || k = start + count - 1 then
                    batch.Solve(members, result, direct)
        let operations = 2e3 * float members.Data.Length
        if independent then
            let batches = System.Math.Clamp(order.Length / (32 * LocalChebyshev.Batch), 2, 64)
            Threads.forBlocks order.Length (batches * LocalChebyshev.Batch) operations inBatches
        else
            Threads.forEach order.Length operations (fun k -> direct order[k])
        result
