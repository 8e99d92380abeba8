namespace FunctionalDa.IO

open System
open FunctionalDa
open FunctionalDa.IO

/// Everything that was read for an analysis, but the states.
type internal Reading =
    {
        Members: Members
        Rows: Row[]
        /// The rows that have a site.
        Sites: (Row * Site)[]
        IsSphere: bool
        Geometry: Lazy<Geometry>
        /// The sites' positions in the geometry.
        Positions: Lazy<Mat>
    }

    /// Predictions that are given follow the members' points in the state.
    member this.Extra: int = if this.Members.Settings.Predictions.IsSome then this.Sites.Length else 0

/// Analyses the state in place, a region at a time, so that a filter's copies of it stay small. Each piece is followed by
/// the members' predictions, which the observation selects. An ensemble analysis changes a variable by its own members
/// and those predictions alone, so with one key the pieces give what the whole would.
module internal Pieces =
    /// The sites' values, as predicted by an operator, with their positions if these are wanted.
    let observation (reading: Reading) (isLocal: bool) (operator: Operator) : Observation =
        let noise = Covariance.Diagonal(reading.Sites |> Array.map (fun (row, _) -> row.Deviation * row.Deviation))
        let plain = Observation(0.0, reading.Sites |> Array.map (fun (row, _) -> row.Value), operator, noise)
        if isLocal then
            let all = reading.Positions.Value
            let positions =
                if reading.Geometry.Value.Vertical.IsSome then all else Mat.columnRange 0 (all.Columns - 1) all
            Observation { plain.Parts with Positions = Some positions }
        else
            plain

    /// Each member's prediction of each site.
    let predict (reading: Reading) (states: Mat) : Mat =
        let predicted = Mat.zeros reading.Sites.Length states.Columns
        for k in 0 .. predicted.Rows - 1 do
            for place, weight in (snd reading.Sites[k]).Stencil do
                Vec.addScaledSpan weight (states.Row place) (predicted.WritableRow k)
        predicted

    /// For each block, its unmasked points in one of `count` regions. A column of points is never divided.
    let region (reading: Reading) (isLocal: bool) (count: int) (index: int) : int[][] =
        [| for block in reading.Members.Blocks do
               let over =
                   if isLocal then Geometry.over reading.Geometry.Value block.Field else Field.longAxes block.Field
               let column, points = Field.project block.Field over, ResizeArray()
               let columns = over |> Array.fold (fun total i -> total * int64 block.Field.Axes[i].Length) 1L
               for point in 0 .. block.Places.Length - 1 do
                   if block.Places[point] >= 0 && int64 (column point) * int64 count / columns = int64 index then
                       points.Add point
               points.ToArray() |]

    /// The domain of some points of each block, followed by `extra` predictions. Unless those are `placed` at their
    /// sites, no observation reaches them, which spares their analysis.
    let domain (reading: Reading) (points: int[][]) (extra: int) (placed: bool) : Domain =
        let geometry, size = reading.Geometry.Value, Array.sumBy Array.length points
        let positions = Geometry.unplaced geometry (size + extra)
        let mutable row = 0
        for block, own in Array.zip reading.Members.Blocks points do
            let place = Geometry.placer geometry block
            for point in own do
                place point positions row
                row <- row + 1
        if placed && extra > 0 then
            reading.Positions.Value.Data.CopyTo(positions.Data, size * positions.Columns)
        Geometry.domain geometry positions

    /// Twenty pieces, unless they would be small beside the predictions, with which each is burdened.
    let countFor (reading: Reading) : int =
        let least = max (500_000 / reading.Members.Sources.Length) (2 * reading.Sites.Length)
        Math.Clamp(reading.Members.Size / least, 1, 20)

    /// Overwrites `states` with their analysis. `filterFor` takes the size of a piece and its domain.
    let analyse
        (reading: Reading)
        (count: int)
        (isLocal: bool)
        (filterFor: int -> Lazy<Domain> -> Filter<Ensemble>)
        (key: Key)
        (predicted: Mat)
        (states: Mat)
        : Rejection[] * Convergence =
        let analysePiece (index: int) =
            reading.Members.Settings.Tables.Cancellation.ThrowIfCancellationRequested()
            let points = region reading isLocal count index
            let own =
                Array.map2 (fun (block: Block) -> Array.map (Array.get block.Places)) reading.Members.Blocks points
            let rows, size = Array.concat own, Array.sumBy Array.length own + predicted.Rows
            let piece = Mat.Uninitialized(size, states.Columns)
            rows |> Array.iteri (fun k row -> states.Row(row).CopyTo(piece.WritableRow k))
            predicted.Data.CopyTo(piece.Data, rows.Length * piece.Columns)
            let keepsPredictions = reading.Extra > 0 && index = count - 1
            let filter = filterFor size (lazy domain reading points predicted.Rows keepsPredictions)
            let y = observation reading isLocal (Operator.Selection(size, [| rows.Length .. size - 1 |]))
            let cycle = Filter.step filter (FilterState(key, 0.0, Ensemble piece)) y
            let posterior = cycle.Posterior.Members
            Check.size "filter" posterior.Columns "in members the prior's" piece.Columns
            let kept =
                if keepsPredictions then Array.append rows [| reading.Members.Size .. states.Rows - 1 |] else rows
            kept |> Array.iteri (fun k row -> posterior.Row(k).CopyTo(states.WritableRow row))
            Seq.toArray cycle.Diagnostics.Rejected, cycle.Diagnostics.Status
        Array.init count (fun index ->
            Sources.reclaim (states.Data.Length / count)
            analysePiece index)
        |> Array.head
