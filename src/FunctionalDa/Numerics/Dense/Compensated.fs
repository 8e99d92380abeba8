namespace FunctionalDa

open System

/// A sum of products that is as accurate as if it were made in twice the precision (Ogita, Rump and Oishi, 2005).
[<Struct; NoEquality; NoComparison>]
type internal CompensatedSum =
    val mutable private High: float
    val mutable private Low: float

    member sum.Add(a: float, b: float) : unit =
        let product = a * b
        let total = sum.High + product
        let share = total - sum.High
        sum.Low <- sum.Low + ((sum.High - (total - share)) + (product - share)) + Math.FusedMultiplyAdd(a, b, -product)
        sum.High <- total

    member sum.Value: float = sum.High + sum.Low

module internal Compensated =
    /// b − r − A x
    let residual (b: float[]) (r: float[]) (a: Mat) (x: float[]) : float[] =
        Array.init a.Rows (fun i ->
            let mutable sum = CompensatedSum()
            sum.Add(b[i], 1.0)
            sum.Add(r[i], -1.0)
            for j in 0 .. a.Columns - 1 do
                sum.Add(a[i, j], -x[j])
            sum.Value)

    /// Aᵀ r
    let transposeTimes (a: Mat) (r: float[]) : float[] =
        let sums = Array.zeroCreate<CompensatedSum> a.Columns
        for i in 0 .. a.Rows - 1 do
            for j in 0 .. a.Columns - 1 do
                sums[j].Add(a[i, j], r[i])
        Array.init a.Columns (fun j -> sums[j].Value)
