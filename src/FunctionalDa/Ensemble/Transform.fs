namespace FunctionalDa

#nowarn "9"

open System.Buffers
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// An N × N matrix W that recombines an ensemble's anomalies X′ about its mean: X ← x̄ 1ᵀ + X′ W.
[<NoEquality; NoComparison; RequireQualifiedAccess>]
type internal Transform =
    | Full of weights: Mat
    /// W = I + left × right, for many members and few observations.
    | LowRank of left: Mat * right: Mat

module internal Transform =
    /// Centres, multiplies and adds the mean back, a cache-sized block at a time. Centring first keeps the digits of
    /// variables that sit on a large offset.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    let private applyToRows (weights: Mat) (members: Mat) (result: Mat) (first: int) (count: int) : unit =
        let n, block = members.Columns, 48
        let stride = (n + 7) &&& ~~~7
        let buffer = ArrayPool<float>.Shared.Rent(Mat.Length(n + 2 * block + 9, stride) + block)
        use start = fixed buffer
        use source = fixed members.Data
        use target = fixed result.Data
        use given = fixed weights.Data
        let w = aligned start
        let anomalies = w +> n * stride
        let product = anomalies +> block * stride
        let means = product +> block * stride
        for i in 0 .. n - 1 do
            Runs.Affine(given +> i * n, 0.0, 1.0, 0.0, w +> i * stride, n)
            for j in n .. stride - 1 do
                NativePtr.set w (i * stride + j) 0.0
        for top in first..block .. first + count - 1 do
            let rows = min block (first + count - top)
            for i in 0 .. rows - 1 do
                let row = source +> (top + i) * n
                let mean = Runs.Mean(row, n)
                NativePtr.set means i mean
                Runs.Affine(row, mean, 1.0, 0.0, anomalies +> i * stride, n)
            let multiply = { Gemm.plain rows n stride anomalies w product with ARow = stride }
            Gemm.run &multiply
            for i in 0 .. rows - 1 do
                Runs.Affine(product +> i * stride, 0.0, 1.0, NativePtr.get means i, target +> (top + i) * n, n)
        ArrayPool<float>.Shared.Return buffer

    /// The new members. Each row's bits depend on that row alone.
    let apply (transform: Transform) (members: Mat) : Mat =
        match transform with
        | Transform.LowRank(left, right) -> Mat.add members (Mat.times (Mat.times (Mat.centreRows members) left) right)
        | Transform.Full weights ->
            if weights.Rows <> members.Columns || weights.Columns <> members.Columns then
                invalidOp $"A transform of {weights.Rows} members was applied to {members.Columns}."
            let result = Mat.Uninitialized(members.Rows, members.Columns)
            let operations = 0.2 * float members.Data.Length * float members.Columns
            Threads.forBlocks members.Rows 1536 operations (applyToRows weights members result)
            result
