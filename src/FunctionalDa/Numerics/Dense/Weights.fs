namespace FunctionalDa

open System
open System.Numerics

/// Loops over weighted samples. Each takes time in proportion to their number.
module internal Weights =
    let inline private load (x: float[]) (i: int) : Vector<float> = Vector<float>(x, i)

    /// The length that whole registers cover.
    let inline private covered (length: int) : int = length - length % Vector<float>.Count

    let private largest (x: float[]) : float =
        let mutable lanes = Vector<float>(-infinity)
        let mutable i = 0
        while i < covered x.Length do
            lanes <- Vector.MaxNative(lanes, load x i)
            i <- i + Vector<float>.Count
        let mutable most = -infinity
        for k in 0 .. Vector<float>.Count - 1 do
            most <- Math.Max(most, lanes[k])
        for k in covered x.Length .. x.Length - 1 do
            most <- Math.Max(most, x[k])
        most

    /// Shifts `logs` in place so that their exponentials sum to 1. It gives those, and the log of their former sum,
    /// which is −∞ if every weight was zero.
    let normalize (logs: float[]) : struct (float[] * float) =
        let most, weights = largest logs, Vec.uninitialized logs.Length
        if most = -infinity then
            struct (weights, most)
        else
            let mutable i = 0
            while i < covered logs.Length do
                Vector.Exp(load logs i - Vector<float> most).CopyTo(weights, i)
                i <- i + Vector<float>.Count
            for k in covered logs.Length .. logs.Length - 1 do
                weights[k] <- exp (logs[k] - most)
            let total = Vec.meanSpan (ReadOnlySpan weights) * float logs.Length
            Vec.affineSpan (ReadOnlySpan weights) 0.0 (1.0 / total) 0.0 (Span weights)
            Vec.affineSpan (ReadOnlySpan logs) most 1.0 -(log total) (Span logs)
            struct (weights, most + log total)

    /// constant − ½ |column|², for each column.
    let gaussianLogs (constant: float) (whitened: Mat) : float[] =
        let count, data = whitened.Columns, whitened.Data
        let sums = Array.zeroCreate<float> count
        for row in 0 .. whitened.Rows - 1 do
            let mutable j = 0
            while j < covered count do
                let z = load data (row * count + j)
                Vector.MultiplyAddEstimate(z, z, load sums j).CopyTo(sums, j)
                j <- j + Vector<float>.Count
            for k in covered count .. count - 1 do
                sums[k] <- fma whitened[row, k] whitened[row, k] sums[k]
        Vec.affineSpan (ReadOnlySpan sums) 0.0 -0.5 constant (Span sums)
        sums

    /// The weighted mean of each row, summed about its heaviest element, so that equal elements give their value.
    let rowMeans (weights: float[]) (a: Mat) : float[] =
        let heaviest, offsets = Array.IndexOf(weights, largest weights), Vec.uninitialized a.Columns
        Array.init a.Rows (fun i ->
            Vec.affineSpan (a.Row i) a[i, heaviest] 1.0 0.0 (Span offsets)
            a[i, heaviest] + Vec.dot weights offsets)

    /// Column j becomes √wⱼ (column − weighted mean): a square root of the weighted covariance.
    let anomalies (weights: float[]) (a: Mat) : Mat =
        let result, roots = Mat.subtractFromColumns (rowMeans weights a) a, Vec.uninitialized a.Columns
        for j in 0 .. roots.Length - 1 do
            roots[j] <- sqrt weights[j]
        for i in 0 .. a.Rows - 1 do
            let row = result.WritableRow i
            for j in 0 .. row.Length - 1 do
                row[j] <- row[j] * roots[j]
        result

    /// For ascending points in [0, 1], the index of the weight that holds each when the weights are laid end to end
    /// and scaled to that interval. A weight of zero holds none.
    let locate (weights: float[]) (points: float[]) : int[] =
        let total = Vec.meanSpan (ReadOnlySpan weights) * float weights.Length
        let last = ReadOnlySpan(weights).LastIndexOfAnyExcept 0.0
        let indices = GC.AllocateUninitializedArray<int> points.Length
        let mutable i = 0
        let mutable reach = weights[0]
        for k in 0 .. points.Length - 1 do
            let point = points[k] * total
            while reach <= point && i < last do
                i <- i + 1
                reach <- reach + weights[i]
            indices[k] <- i
        indices

    /// Runs `body first width` over blocks of columns that stay in the cache, so that millions of samples need no
    /// temporary matrices of their whole size. The blocks do not depend on the threads.
    let inBlocks (rows: int) (columns: int) (body: int -> int -> unit) : unit =
        Threads.forBlocks columns (max 256 (1024 / rows * 8)) (10.0 * float rows * float columns) body

    /// Adds `changes` to the columns of `target` from `first` on.
    let addToColumnsFrom (first: int) (changes: Mat) (target: Mat) : unit =
        for i in 0 .. target.Rows - 1 do
            Vec.addScaledSpan 1.0 (changes.Row i) (target.WritableRow(i).Slice(first, changes.Columns))

    /// The places in an ascending array whose value occurs more than once.
    let repeated (sorted: int[]) : int[] =
        let places = ResizeArray sorted.Length
        for k in 0 .. sorted.Length - 1 do
            if (k > 0 && sorted[k - 1] = sorted[k]) || (k + 1 < sorted.Length && sorted[k + 1] = sorted[k]) then
                places.Add k
        places.ToArray()

    /// Adds column k of `changes` to the column places[k] of `target`.
    let addToColumnsAt (places: int[]) (changes: Mat) (target: Mat) : unit =
        for i in 0 .. target.Rows - 1 do
            for k in 0 .. places.Length - 1 do
                target[i, places[k]] <- target[i, places[k]] + changes[i, k]
