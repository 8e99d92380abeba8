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

    /// Independent rows with the same Aᵀ A. A direction far smaller than the others gets a small row of its own, so it
    /// keeps its digits.
    let independent (tolerance: float) (a: Mat) : Mat =
        let rows, kept = ofMat a, ResizeArray()
        let longest () = Seq.maxBy (fun j -> length j rows) (seq { 0 .. a.Columns - 1 })
        while rows |> Seq.exists (fun row -> Vec.maxAbs row > 0.0) do
            kept.Add(extract tolerance (longest ()) rows)
        toMat a.Columns kept
