namespace FunctionalDa

open System

/// Eliminating columns from the rows of a square root, one at a time. An element is set to zero when it is less than
/// `tolerance` times the terms that it came from, so the rank is judged without regard to units or to the rows' sizes.
module internal Elimination =
    let ofMat (a: Mat) : ResizeArray<float[]> = ResizeArray(Array.init a.Rows (fun i -> Mat.row i a))

    /// The first `width` columns.
    let toMat (width: int) (rows: ResizeArray<float[]>) : Mat = Mat.init rows.Count width (fun i j -> rows[i][j])

    /// The length of a column.
    let length (column: int) (rows: ResizeArray<float[]>) : float =
        let mutable squares = 0.0
        for row in rows do
            squares <- fma row[column] row[column] squares
        if squares > 1e-280 && squares < infinity then
            sqrt squares
        else
            rows |> Seq.fold (fun total row -> Double.Hypot(total, row[column])) 0.0

    /// Rotates the rows until only one has an element in `column`, which must not be all zero, and takes that row out.
    let extract (tolerance: float) (column: int) (rows: ResizeArray<float[]>) : float[] =
        let pivot = rows |> Seq.maxBy (fun row -> abs row[column])
        rows.Remove pivot |> ignore
        for row in rows do
            if row[column] <> 0.0 then
                let ratio = row[column] / pivot[column]
                let cosine = 1.0 / sqrt (1.0 + ratio * ratio)
                for j in 0 .. row.Length - 1 do
                    let top = pivot[j]
                    pivot[j] <- cosine * Roundoff.sum tolerance top (ratio * row[j])
                    row[j] <- cosine * Roundoff.sum tolerance row[j] (-ratio * top)
                row[column] <- 0.0
        pivot

    /// Takes from `row` the multiple of `pivot` that clears `column`.
    let subtract (tolerance: float) (column: int) (pivot: float[]) (row: float[]) : unit =
        let lead = row[column]
        if lead <> 0.0 then
            for j in 0 .. row.Length - 1 do
                row[j] <- Roundoff.sum tolerance row[j] (-lead * (pivot[j] / pivot[column]))

    /// `extract` for rows of which only the span matters. It mixes nothing into the row that it takes out, so exact
    /// cancellations stay exact whatever the rows' sizes.
    let take (tolerance: float) (column: int) (rows: ResizeArray<float[]>) : float[] =
        let pivot = rows |> Seq.maxBy (fun row -> abs row[column])
        rows.Remove pivot |> ignore
        rows |> Seq.iter (subtract tolerance column pivot)
        pivot

    /// Among `columns`, the one in which `rows` are longest against `scale`, if that ratio exceeds `least`. Of those
    /// whose scale is 0, it is the longest.
    let bestColumn (least: float) (scale: int -> float) (columns: seq<int>) (rows: ResizeArray<float[]>) : int option =
        let mutable best, most, longest = None, least, 0.0
        for j in columns do
            let size = length j rows
            let ratio = if size > 0.0 then size / scale j else 0.0
            if ratio > most || (ratio = infinity && size > longest) then
                best <- Some j
                most <- ratio
                longest <- size
        best

    /// The rows [U, images; 0, more], a root of the joint covariance of a state and what is made from it.
    let joint (upper: Mat) (images: Mat) : Mat =
        Mat.beside (Mat.stack upper (Mat.zeros (images.Rows - upper.Rows) upper.Columns)) images

    /// The rows of `independent`, each with the column in which all later ones are zero.
    let private staircase (tolerance: float) (a: Mat) : ResizeArray<int * float[]> =
        let rows, kept = ofMat a, ResizeArray()
        let largest () =
            let mutable column, most = -1, 0.0
            for row in rows do
                for j in 0 .. row.Length - 1 do
                    if abs row[j] > most then
                        column <- j
                        most <- abs row[j]
            column
        let mutable column = largest ()
        while column >= 0 do
            // A rotation would mix a far smaller row into the pivot at the level of rounding, and spoil cancellations.
            let at = column
            let pivot = rows |> Seq.maxBy (fun row -> abs row[at])
            for row in rows do
                if abs row[at] < 1e-4 * abs pivot[at] then
                    subtract tolerance at pivot row
            kept.Add((column, extract tolerance column rows))
            column <- largest ()
        kept

    /// Independent rows with the same Aᵀ A. A direction far smaller than the others gets a small row of its own, so it
    /// keeps its digits.
    let independent (tolerance: float) (a: Mat) : Mat =
        toMat a.Columns (ResizeArray(Seq.map snd (staircase tolerance a)))

    /// Independent rows with the same span and volume, in which no row drowns a far smaller one's own column.
    let reduced (tolerance: float) (a: Mat) : Mat =
        let kept = staircase tolerance a
        for k in kept.Count - 1 .. -1 .. 1 do
            for i in 0 .. k - 1 do
                let (column, small), large = kept[k], snd kept[i]
                if abs large[column] > 1e8 * abs small[column] then
                    subtract tolerance column small large
        toMat a.Columns (ResizeArray(Seq.map snd kept))
