namespace FunctionalDa

open System

/// A symmetric matrix by the columns and the values of each row's elements that are not zero, the diagonal included.
[<NoEquality; NoComparison>]
type internal SparseSymmetric = { Pattern: int[][]; Elements: float[][] }

module internal SparseSymmetric =
    let toDense (a: SparseSymmetric) : Mat =
        let dense = Mat.zeros a.Pattern.Length a.Pattern.Length
        for i in 0 .. dense.Rows - 1 do
            Array.iter2 (fun j value -> dense[i, j] <- value) a.Pattern[i] a.Elements[i]
        dense

    let private times (a: SparseSymmetric) (x: float[]) : float[] =
        let product = Vec.uninitialized x.Length
        for i in 0 .. x.Length - 1 do
            let columns, values = a.Pattern[i], a.Elements[i]
            let mutable sum = 0.0
            for k in 0 .. columns.Length - 1 do
                sum <- fma values[k] x[columns[k]] sum
            product[i] <- sum
        product

    /// A⁻¹ B by conjugate gradients, with A scaled to a unit diagonal. None if A turns out not to be positive definite.
    let trySolve (a: SparseSymmetric) (b: Mat) : (Mat * Convergence) option =
        let scales =
            Array.init b.Rows (fun i ->
                match a.Elements[i][Array.IndexOf(a.Pattern[i], i)] with
                | 0.0 -> 0.0
                | diagonal -> 1.0 / sqrt diagonal)
        let scaledRow i = Array.map2 (fun j value -> scales[i] * value * scales[j]) a.Pattern[i] a.Elements[i]
        let scaled, sides = { a with Elements = Array.init b.Rows scaledRow }, Mat.scaleRows scales b
        let solve j = ConjugateGradients.solve 1e-12 5000 (fun _ _ -> ()) (times scaled) (Mat.column j sides)
        let columns = Threads.init b.Columns solve
        match columns |> Array.map _.Status |> Array.max with
        | Convergence.Stalled
        | Convergence.Diverged -> None
        | status -> Some(columns |> Array.map _.Solution |> Mat.ofColumns b.Rows |> Mat.scaleRows scales, status)
