namespace FunctionalDa

open System

/// A = Q U, where Q has orthonormal columns and U has as many rows as A has rank. Householder reflections, pivoted by
/// columns to show the rank and by rows so that rows of very different weights stay accurate (Powell and Reid, 1969).
/// Columns are first scaled to one length, so units do not matter. `leastRank` is a rank that A is known to reach.
[<Sealed>]
type internal PivotedQr(a: Mat, leastRank: int) =
    let m, n = a.Rows, a.Columns
    let tolerance = Vec.Epsilon * (8.0 + 4.0 * (sqrt (float m) + float (min m n)))

    // Row j of `work` is column j of A. It ends as a column of U, followed by a reflector if it was a pivot.
    let scales = PivotedQr.ColumnScales a
    let work = Mat.transpose a |> Mat.scaleRows (scales |> Array.map (fun scale -> 1.0 / scale))
    let order = Array.init n id
    let swaps, weights = ResizeArray<int>(), ResizeArray<float>()

    let reflect (k: int) (x: Span<float>) =
        let held = x[swaps[k]]
        x[swaps[k]] <- x[k]
        let reflector = work.Row(order[k]).Slice(k + 1)
        let pull = weights[k] * (held + Vec.dotSpans reflector (Span.op_Implicit (x.Slice(k + 1))))
        x[k] <- held - pull
        Vec.addScaledSpan -pull reflector (x.Slice(k + 1))

    let eliminate (k: int) (length: float) =
        let j = order[k]
        let mutable top = k
        for i in k + 1 .. m - 1 do
            if abs work[j, i] > abs work[j, top] then
                top <- i
        let pivot = work[j, top]
        let diagonal = -Math.CopySign(length, pivot)
        work[j, top] <- work[j, k]
        work[j, k] <- diagonal
        Vec.affineSpan (work.Row(j).Slice(k + 1)) 0.0 (1.0 / (pivot - diagonal)) 0.0 (work.WritableRow(j).Slice(k + 1))
        swaps.Add top
        weights.Add((diagonal - pivot) / diagonal)
        for later in k + 1 .. n - 1 do
            reflect k (work.WritableRow order[later])

    let rec factor (k: int) : int =
        let rest (place: int) = Vec.dotSpans (work.Row(order[place]).Slice k) (work.Row(order[place]).Slice k)
        if k = min m n then
            k
        else
            let longest = Seq.maxBy rest (seq { k .. n - 1 })
            let length = sqrt (rest longest)
            if length > (if k < leastRank then Roundoff.Underflow else tolerance) then
                let chosen = order[longest]
                order[longest] <- order[k]
                order[k] <- chosen
                eliminate k length
                factor (k + 1)
            else
                k

    let rank = factor 0

    /// U for the scaled columns, in pivot order, where it is upper triangular.
    let triangle = Mat.init rank n (fun i place -> if i <= place then work[order[place], i] else 0.0)

    let places = Array.init n id |> Array.sortBy (fun place -> order[place])

    /// The other columns as combinations of the pivots, without what is only rounding error.
    let dependence =
        lazy
            (let shares =
                Cholesky.solveUpper (Mat.columnRange 0 rank triangle) (Mat.columnRange rank (n - rank) triangle)
             Mat.init rank (n - rank) (fun i j -> Roundoff.clean Roundoff.Gathered 1.0 shares[i, j]))

    new(a: Mat) = PivotedQr(a, 0)

    /// For each column a power of two near its length, or 1 for a column of zeros.
    static member ColumnScales(a: Mat) : float[] =
        Array.init a.Columns (fun j ->
            let column = Mat.column j a
            let largest = Vec.maxAbs column
            if largest > 1e-300 && largest < infinity then
                Math.ScaleB(1.0, Math.ILogB(largest * Vec.norm (Vec.scale (1.0 / largest) column)))
            else
                1.0)

    member _.Rank: int = rank

    /// The length at which what remains of a scaled column is taken for rounding error.
    member _.Tolerance: float = tolerance

    /// The log of the volume that the pivots' columns span.
    member _.LogVolume: float = Seq.sum (Seq.init rank (fun k -> log (abs triangle[k, k]) + log scales[order[k]]))

    /// Columns that are independent and span the others.
    member _.Pivots: int[] = Array.sub order 0 rank

    /// U, with its columns in the order and units of A's.
    member _.Upper: Mat = Mat.init rank n (fun i j -> triangle[i, places[j]] * scales[j])

    member private _.Reflected(b: float[]) : float[] =
        let x = Array.copy b
        for k in 0 .. rank - 1 do
            reflect k (Span x)
        x

    /// Qᵀ b
    member this.Project(b: float[]) : float[] = Array.sub (this.Reflected b) 0 rank

    /// Q c, plus the part of b that is orthogonal to Q.
    member this.Exchange(b: float[], c: float[]) : float[] =
        let x = this.Reflected b
        c.CopyTo(x, 0)
        for k in rank - 1 .. -1 .. 0 do
            let reflector = work.Row(order[k]).Slice(k + 1)
            let pull = weights[k] * (x[k] + Vec.dotSpans reflector (ReadOnlySpan(x).Slice(k + 1)))
            Vec.addScaledSpan -pull reflector (x.AsSpan(k + 1))
            let held = x[k] - pull
            x[k] <- x[swaps[k]]
            x[swaps[k]] <- held
        x

    /// Q c
    member this.Expand(c: float[]) : float[] = this.Exchange(Array.zeroCreate m, c)

    /// A right inverse of U that moves only the pivots' variables. It does not depend on units.
    member _.BasicInverse() : Mat =
        let inverse = Cholesky.solveUpper (Mat.columnRange 0 rank triangle) (Mat.identity rank)
        Mat.init n rank (fun j k -> if places[j] < rank then inverse[places[j], k] / scales[j] else 0.0)

    /// The pseudo-inverse of a matrix whose rows are independent.
    static member RightInverse(rows: Mat) : Mat =
        let dual = PivotedQr(Mat.transpose rows, rows.Rows)
        let inverse = dual.BasicInverse()
        Array.init rows.Rows (fun k -> dual.Expand(Mat.row k inverse)) |> Mat.ofColumns rows.Columns

    /// U⁺, so that U⁺ Qᵀ b is the least-squares solution of least norm, and U⁺ U⁺ᵀ is (Aᵀ A)⁺.
    member this.Inverse() : Mat = if rank = n then this.BasicInverse() else PivotedQr.RightInverse this.Upper

    /// Independent columns N, as many as there can be, with A N = 0.
    member _.NullSpace() : Mat =
        Mat.init n (n - rank) (fun j k ->
            let share =
                if places[j] < rank then -dependence.Value[places[j], k]
                elif places[j] = rank + k then 1.0
                else 0.0
            share / scales[j])

    /// For each variable, whether A x fixes its value.
    member _.Determined: bool[] =
        places |> Array.map (fun place -> place < rank && Vec.maxAbs (Mat.row place dependence.Value) = 0.0)
