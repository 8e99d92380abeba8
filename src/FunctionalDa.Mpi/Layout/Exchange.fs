namespace FunctionalDa.Mpi

open System
open FunctionalDa

/// Moves a matrix between ranks. It is divided either by rows (variables, for an analysis) or by columns (members,
/// for a forecast). Every rank calls each function.
module internal Exchange =
    /// Passes a matrix between its two divisions, a band of each rank's rows at a time. The columns that a rank has of
    /// a band lie together, so only the side that holds rows needs a buffer, and a small one.
    let private transpose (world: World) (toRows: bool) (byRows: Mat) (byColumns: Mat) : unit =
        let rows, columns = world.Divide byColumns.Rows, world.Divide byRows.Columns
        let band = max 1 (max (1 <<< 17) (world.Size <<< 14) / byRows.Columns)
        let buffer = Array.zeroCreate<float>(min band byRows.Rows * byRows.Columns)
        for top in 0..band .. Array.max rows.Counts - 1 do
            let heights = rows.Counts |> Array.map (fun count -> Math.Clamp(count - top, 0, band))
            let height = heights[world.Rank]
            let staged = Pieces.by (columns.Times height) buffer
            let direct =
                { Data = byColumns.Data
                  Firsts =
                    rows.Counts |> Array.mapi (fun r count -> (rows.Firsts[r] + min top count) * byColumns.Columns)
                  Counts = heights |> Array.map ((*) byColumns.Columns) }
            if toRows then
                world.Data.AllToAll(direct, staged)
            for i in 0 .. height - 1 do
                let row = byRows.WritableRow(top + i)
                for rank in 0 .. world.Size - 1 do
                    let width = columns.Counts[rank]
                    let piece = buffer.AsSpan(staged.Firsts[rank] + i * width, width)
                    let place = row.Slice(columns.Firsts[rank], width)
                    if toRows then piece.CopyTo place else place.CopyTo piece
            if not toRows then
                world.Data.AllToAll(staged, direct)

    let private allocate (world: World) (step: string) (rows: int, columns: int) (shape: int * int) : Mat =
        world.Together(step, [ int64 rows; int64 columns ], fun () -> Mat.Uninitialized shape)

    /// From this rank's columns, of `columns` in all, to its rows.
    let toRows (world: World) (columns: int) (own: Mat) : Mat =
        if world.Size = 1 then
            own
        else
            let shape = world.Divide(own.Rows).Counts[world.Rank], columns
            let result = allocate world "dividing an ensemble by variable" (own.Rows, columns) shape
            transpose world true result own
            result

    /// From this rank's rows, of `rows` in all, to its columns.
    let toColumns (world: World) (rows: int) (own: Mat) : Mat =
        if world.Size = 1 then
            own
        else
            let shape = rows, world.Divide(own.Columns).Counts[world.Rank]
            let result = allocate world "dividing an ensemble by member" (rows, own.Columns) shape
            transpose world false own result
            result

    /// Every rank's rows, one above another. It follows `Together`.
    let allRows (world: World) (own: Mat) : Mat =
        let data = world.Data.Concatenate own.Data
        Mat(data.Length / own.Columns, own.Columns, data)

    /// The rows `wanted`, in a fresh matrix, from whichever ranks hold them.
    let fetchRows (world: World) (rows: Partition) (wanted: int[]) (own: Mat) : Mat =
        let first, width = rows.Firsts[world.Rank], own.Columns
        let result, places =
            world.Together(
                "fetching rows",
                [ int64 rows.Total; int64 width ],
                fun () ->
                    let result, foreign = Mat.Uninitialized(wanted.Length, width), ResizeArray()
                    for k in 0 .. wanted.Length - 1 do
                        if rows.Holds(world.Rank, wanted[k]) then
                            own.Row(wanted[k] - first).CopyTo(result.WritableRow k)
                        else
                            foreign.Add k
                    result, foreign.ToArray() |> Array.sortBy (fun k -> wanted[k])
            )
        let swap (sent: Partition) (data: 'T[]) (received: Partition) : 'T[] =
            let buffer = Array.zeroCreate received.Total
            world.Data.AllToAll(Pieces.by sent data, Pieces.by received buffer)
            buffer
        let counts, each = Array.zeroCreate world.Size, world.Divide world.Size
        for k in places do
            let owner = rows.Owner wanted[k]
            counts[owner] <- counts[owner] + 1
        let asking, asked = Partition counts, Partition(swap each counts each)
        let requests = swap asking (Vec.pick places wanted) asked
        let replies = Mat.pickRows (requests |> Array.map (fun row -> row - first)) own
        let received = swap (asked.Times width) replies.Data (asking.Times width)
        places |> Array.iteri (fun i k -> received.AsSpan(i * width, width).CopyTo(result.WritableRow k))
        result
