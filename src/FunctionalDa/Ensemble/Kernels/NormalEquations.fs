namespace FunctionalDa

#nowarn "9"

open System.Buffers
open Microsoft.FSharp.NativeInterop

/// Sᵀ S and Sᵀ d for many independent observations of an ensemble, a cache-sized block at a time, without storing S.
module internal NormalEquations =
    [<Literal>]
    let private Block = 32

    /// Rows of S and d for observations first .. first + count − 1, summed into [Sᵀ S, Sᵀ d].
    let private part
        (source: Mat)
        (rows: int[])
        (values: float[])
        (variances: float[])
        (first: int)
        (count: int)
        : Mat =
        let n = source.Columns
        let stride = (n + 8) &&& ~~~7
        let buffer = ArrayPool<float>.Shared.Rent(Mat.Length(n + Block + 1, stride))
        use start = fixed buffer
        use x = fixed source.Data
        let sums = aligned start
        let block = sums +> n * stride
        Runs.Clear(sums, (n + Block) * stride)
        let normalization = 1.0 / sqrt (float (n - 1))
        let inline rowAt i = x +> (if isNull rows then i else rows[i]) * n
        for top in first..Block .. first + count - 1 do
            let depth = min Block (first + count - top)
            for k in 0 .. depth - 1 do
                let i = top + k
                if i + 8 < values.Length then
                    Runs.Prefetch(rowAt (i + 8), n)
                let mean, scale = Runs.Mean(rowAt i, n), 1.0 / sqrt variances[i]
                Runs.Affine(rowAt i, mean, scale * normalization, 0.0, block +> k * stride, n)
                NativePtr.set block (k * stride + n) (scale * (values[i] - mean))
            let add =
                { Gemm.plain n depth stride block block sums with
                    ARow = 1
                    AStep = stride
                    Keep = 1.0 }
            Gemm.run &add
        let result = Mat.Uninitialized(n, n + 1)
        use target = fixed result.Data
        for i in 0 .. n - 1 do
            Runs.Copy(sums +> i * stride, target +> i * (n + 1), n + 1)
        ArrayPool<float>.Shared.Return buffer
        result

    /// Observation i has the members' predictions in row rows[i] of `source`, or in row i if `rows` is null.
    let build (source: Mat) (rows: int[]) (values: float[]) (variances: float[]) : Mat * float[] =
        let n, chunk = source.Columns, max 4096 (values.Length / 64 + 1)
        let parts = Array.zeroCreate<Mat>((values.Length + chunk - 1) / chunk)
        Threads.forBlocks values.Length chunk (0.2 * float values.Length * float n * float n) (fun first count ->
            parts[first / chunk] <- part source rows values variances first count)
        let total = Array.reduce Mat.add parts
        Mat.columnRange 0 n total, Mat.column n total

    /// The mean and the sample variance of each of the given rows, without a copy of them.
    let moments (source: Mat) (rows: int[]) : float[] * float[] =
        let n, anomalies = source.Columns, Vec.uninitialized source.Columns
        let means, variances = Vec.uninitialized rows.Length, Vec.uninitialized rows.Length
        use x = fixed source.Data
        use centred = fixed anomalies
        let normalization = 1.0 / sqrt (float (n - 1))
        for i in 0 .. rows.Length - 1 do
            Runs.Prefetch(x +> rows[min (i + 8) (rows.Length - 1)] * n, n)
            means[i] <- Runs.Mean(x +> rows[i] * n, n)
            Runs.Affine(x +> rows[i] * n, means[i], normalization, 0.0, centred, n)
            variances[i] <- Runs.Dot(centred, centred, n)
        means, variances
