namespace FunctionalDa

#nowarn "9"

open System
open System.Buffers
open Microsoft.FSharp.NativeInterop

/// Each row x of a matrix becomes x̄ + (x − x̄) W, in one pass over memory. Centring first keeps the digits of
/// variables that sit on a large offset.
module internal Recombine =
    /// The rows picked[first .. first + count − 1], or those very rows if `picked` is null.
    let someRows (weights: Mat) (members: Mat) (result: Mat) (picked: int[]) (first: int) (count: int) : unit =
        let n = members.Columns
        let inline offset (k: int) = n * (if isNull picked then k else picked[Math.Min(k, picked.Length - 1)])
        // Few enough rows at a time that the next ones arrive from memory meanwhile, unless W itself is far away.
        let block = if n <= 64 then 4 else 12
        let ahead = block + 2
        let stride = (n + 7) &&& ~~~7
        let buffer = ArrayPool<float>.Shared.Rent(Mat.Length(n + 2 * block + 2, stride))
        use start = fixed buffer
        use source = fixed members.Data
        use target = fixed result.Data
        use given = fixed weights.Data
        let w = aligned start
        let anomalies = w +> n * stride
        let product = anomalies +> block * stride
        let means = product +> block * stride
        for i in 0 .. n - 1 do
            Runs.Copy(given +> i * n, w +> i * stride, n)
        for top in first..block .. first + count - 1 do
            let rows = min block (first + count - top)
            for i in 0 .. rows - 1 do
                let row, later = source +> offset (top + i), offset (top + i + ahead)
                Runs.Prefetch(source +> later, n)
                Runs.Prefetch(target +> later, n)
                let mean = Runs.Mean(row, n)
                NativePtr.set means i mean
                Runs.Affine(row, mean, 1.0, 0.0, anomalies +> i * stride, n)
            let multiply =
                { Gemm.plain rows n n anomalies w (if isNull picked then target +> top * n else product) with
                    ARow = stride
                    BRow = stride
                    Shifts = means }
            Gemm.run &multiply
            if not (isNull picked) then
                for i in 0 .. rows - 1 do
                    Runs.Copy(product +> i * n, target +> offset (top + i), n)
        ArrayPool<float>.Shared.Return buffer

    /// Each row's bits depend on that row alone.
    let aboutMeans (weights: Mat) (members: Mat) : Mat =
        if weights.Rows <> members.Columns || weights.Columns <> members.Columns then
            invalidOp $"A transform of {weights.Rows} members was applied to {members.Columns}."
        let result = Mat.Uninitialized(members.Rows, members.Columns)
        let operations = 0.2 * float members.Data.Length * float members.Columns
        Threads.forBlocks members.Rows 1536 operations (someRows weights members result null)
        result
