namespace FunctionalDa

#nowarn "9"

open System
open System.Buffers
open Microsoft.FSharp.NativeInterop

/// Each row x of a matrix becomes x̄ + (x − x̄) W, in one pass over memory. Centring first keeps the digits of
/// variables that sit on a large offset.
module internal Recombine =
    /// Few enough rows that the next ones arrive from memory while these are multiplied.
    [<Literal>]
    let private Block = 8

    /// The rows picked[first .. first + count − 1], or those very rows if `picked` is null.
    let someRows (weights: Mat) (members: Mat) (result: Mat) (picked: int[]) (first: int) (count: int) : unit =
        let n = members.Columns
        let inline offset (k: int) = n * (if isNull picked then k else picked[Math.Min(k, picked.Length - 1)])
        let ahead = if isNull picked then 2 * Block else Block
        let stride = (n + 7) &&& ~~~7
        let buffer = ArrayPool<float>.Shared.Rent(Mat.Length(n + 2 * Block + 2, stride))
        use start = fixed buffer
        use source = fixed members.Data
        use target = fixed result.Data
        use given = fixed weights.Data
        let w = aligned start
        let anomalies = w +> n * stride
        let product = anomalies +> Block * stride
        let means = product +> Block * stride
        for i in 0 .. n - 1 do
            Runs.Clear(w +> ((i + 1) * stride - 8), 8)
            Runs.Copy(given +> i * n, w +> i * stride, n)
        for top in first..Block .. first + count - 1 do
            let rows = min Block (first + count - top)
            for i in 0 .. rows - 1 do
                let row = source +> offset (top + i)
                Runs.Prefetch(source +> offset (top + i + ahead), n)
                let mean = Runs.Mean(row, n)
                NativePtr.set means i mean
                Runs.Affine(row, mean, 1.0, 0.0, anomalies +> i * stride, n)
            let multiply = { Gemm.plain rows n stride anomalies w product with ARow = stride }
            Gemm.run &multiply
            for i in 0 .. rows - 1 do
                let row = target +> offset (top + i)
                Runs.Prefetch(target +> offset (top + i + ahead), n)
                Runs.Affine(product +> i * stride, 0.0, 1.0, NativePtr.get means i, row, n)
        ArrayPool<float>.Shared.Return buffer

    /// Each row's bits depend on that row alone.
    let aboutMeans (weights: Mat) (members: Mat) : Mat =
        if weights.Rows <> members.Columns || weights.Columns <> members.Columns then
            invalidOp $"A transform of {weights.Rows} members was applied to {members.Columns}."
        let result = Mat.Uninitialized(members.Rows, members.Columns)
        let operations = 0.2 * float members.Data.Length * float members.Columns
        Threads.forBlocks members.Rows 1536 operations (someRows weights members result null)
        result
