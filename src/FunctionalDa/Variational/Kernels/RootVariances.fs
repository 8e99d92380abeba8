namespace FunctionalDa

/// The diagonal of F Fᵀ for a linear F that is known by its products.
module internal RootVariances =
    /// Up to this many products, or solves, are spent on an exact answer.
    [<Literal>]
    let Affordable = 1000

    /// The number of draws behind an estimate.
    [<Literal>]
    let Draws = 100

    let unit (size: int) (index: int) : float[] = Array.init size (fun i -> if i = index then 1.0 else 0.0)

    let draw (size: int) (index: int) : float[] = Key(0UL).Split(int64 index).Normals size

    /// sums ← sums + x²
    let accumulate (x: float[]) (sums: float[]) : unit =
        for i in 0 .. x.Length - 1 do
            sums[i] <- fma x[i] x[i] sums[i]

    let sumOfSquares (size: int) (count: int) (column: int -> float[]) : float[] =
        let sums = Array.zeroCreate size
        for k in 0 .. count - 1 do
            accumulate (column k) sums
        sums

    /// Exact by F's columns or rows if there are few of either, and else estimated from draws.
    let compute (root: Mapping) : float[] =
        if root.Inputs <= min root.Outputs Affordable then
            sumOfSquares root.Outputs root.Inputs (unit root.Inputs >> root.Apply)
        elif root.Outputs <= Affordable then
            let origin = Array.zeroCreate root.Inputs
            Array.init root.Outputs (fun i -> pown (Vec.norm (root.Adjoint(origin, unit root.Outputs i))) 2)
        else
            sumOfSquares root.Outputs Draws (draw root.Inputs >> root.Apply) |> Vec.scale (1.0 / float Draws)

    /// The matrix of a symmetric operator.
    let matrixOf (size: int) (times: float[] -> float[]) : Mat =
        Mat.ofColumns size (Array.init size (unit size >> times))

    /// The diagonal of a symmetric operator that has nothing else, as far as products of this precision can tell.
    let tryDiagonal (precision: float) (size: int) (times: float[] -> float[]) : float[] option =
        let sums, probe = times (Array.create size 1.0), draw size 0
        let agrees sum (z: float) (image: float) = abs (image - sum * z) <= precision * (abs image + abs sum)
        if Array.forall id (Array.map3 agrees sums probe (times probe)) then Some sums else None
