namespace FunctionalDa

/// A symmetric matrix by the columns and the values of each row's elements that are not zero, the diagonal included.
[<NoEquality; NoComparison>]
type internal SparseSymmetric = { Pattern: int[][]; Elements: float[][] }

module internal SparseSymmetric =
    let toDense (a: SparseSymmetric) : Mat =
        let dense = Mat.zeros a.Pattern.Length a.Pattern.Length
        for i in 0 .. dense.Rows - 1 do
            Array.iter2 (fun j value -> dense[i, j] <- value) a.Pattern[i] a.Elements[i]
        dense

    let private times (a: SparseSymmetric) (x: Mat) : Mat =
        let product = Mat.zeros x.Rows x.Columns
        Threads.forBlocks x.Rows 256 (40.0 * float x.Data.Length) (fun first count ->
            for i in first .. first + count - 1 do
                let columns, values = a.Pattern[i], a.Elements[i]
                for k in 0 .. columns.Length - 1 do
                    Vec.addScaledSpan values[k] (x.Row columns[k]) (product.WritableRow i))
        product

    let private columnDots (a: Mat) (b: Mat) : float[] =
        let sums = Array.zeroCreate a.Columns
        for i in 0 .. a.Rows - 1 do
            for j in 0 .. a.Columns - 1 do
                sums[j] <- fma a[i, j] b[i, j] sums[j]
        sums

    /// target ← A + B diag(factors)
    let private addScaledColumns (a: Mat) (factors: float[]) (b: Mat) (target: Mat) : unit =
        for i in 0 .. a.Rows - 1 do
            for j in 0 .. a.Columns - 1 do
                target[i, j] <- fma factors[j] b[i, j] a[i, j]

    /// A⁻¹ B by conjugate gradients on every column at once, with the diagonal as preconditioner. None if A turns out
    /// not to be positive definite.
    let trySolve (a: SparseSymmetric) (b: Mat) : (Mat * Convergence) option =
        let inverseDiagonal =
            Array.init b.Rows (fun i -> 1.0 / a.Elements[i][System.Array.IndexOf(a.Pattern[i], i)])
        let solution, residual = Mat.zeros b.Rows b.Columns, Mat.copy b
        let direction = Mat.scaleRows inverseDiagonal b
        let goals = columnDots b direction |> Vec.scale 1e-24
        let rec iterate (left: int) (squares: float[]) : (Mat * Convergence) option =
            let active = Array.map2 (>) squares goals
            let ratios (above: float[]) (below: float[]) =
                Array.init b.Columns (fun j -> if active[j] then above[j] / below[j] else 0.0)
            if not (Array.contains true active) then
                Some(solution, Convergence.Converged)
            elif left = 0 then
                Some(solution, Convergence.IterationLimit)
            else
                let image = times a direction
                let steps = ratios squares (columnDots direction image)
                if steps |> Array.forall (fun step -> step >= 0.0 && step < infinity) then
                    addScaledColumns solution steps direction solution
                    addScaledColumns residual (Vec.scale -1.0 steps) image residual
                    let preconditioned = Mat.scaleRows inverseDiagonal residual
                    let next = columnDots residual preconditioned
                    addScaledColumns preconditioned (ratios next squares) direction direction
                    iterate (left - 1) next
                else
                    None
        iterate 5000 (columnDots b direction)
