namespace FunctionalDa

#nowarn "9"

open System
open System.Buffers
open System.Numerics
open Microsoft.FSharp.NativeInterop

/// The observed values near one position after another, as rows [S | d] with the taper's weights applied, in the order
/// of their indices. With independent errors `seen` is whitened and `covariance` is null. Otherwise it is R, and the
/// rows are whitened by its local block. One serves many positions on one thread.
[<Sealed>]
type internal LocalValues(neighbours: Neighbours, seen: Whitened, covariance: Mat) =
    let n, total = seen.Anomalies.Columns, seen.Anomalies.Rows
    let stride, chunk = (n + 8) &&& ~~~7, 48
    let hits, pool = Hits(), ArrayPool<float>.Shared
    let weights, marks = pool.Rent total, ArrayPool<uint64>.Shared.Rent(total / 64 + 1)
    let sums = pool.Rent(Mat.Length(n + 2 + chunk, stride))
    let mutable factored: float[] = Array.empty

    do Array.Clear(marks, 0, total / 64 + 1)

    /// Puts the hits in order by marking each in a set of bits, unless they are spread too thinly for that.
    member private _.Sort() : unit =
        let indices, values, count = hits.Indices, hits.Values, hits.Count
        let mutable low, high = total, 0
        for k in 0 .. count - 1 do
            low <- Math.Min(low, indices[k])
            high <- Math.Max(high, indices[k])
        if (high - low) / 64 > 16 * count then
            Array.Sort(indices, values, 0, count)
        else
            for k in 0 .. count - 1 do
                let i = indices[k]
                marks[i >>> 6] <- marks[i >>> 6] ||| (1UL <<< i)
                weights[i] <- values[k]
            let mutable k = 0
            for word in low >>> 6 .. high >>> 6 do
                let mutable rest = marks[word]
                marks[word] <- 0UL
                while rest <> 0UL do
                    let i = 64 * word + BitOperations.TrailingZeroCount rest
                    indices[k] <- i
                    values[k] <- weights[i]
                    k <- k + 1
                    rest <- rest &&& (rest - 1UL)

    /// Moves to a position, and gives the number of values there.
    member this.Find(position: ReadOnlySpan<float>) : int =
        hits.Count <- 0
        neighbours.Find(position, hits)
        this.Sort()
        hits.Count

    member _.Indices: int[] = hits.Indices[.. hits.Count - 1]

    member private _.Gather(first: int, count: int, target: nativeptr<float>, step: int) : unit =
        use s = fixed seen.Anomalies.Data
        for k in 0 .. count - 1 do
            let i, root = hits.Indices[first + k], sqrt hits.Values[first + k]
            Runs.Affine(s +> i * n, 0.0, root, 0.0, target +> k * step, n)
            NativePtr.set target (k * step + n) (root * seen.Innovation[i])

    /// The rows, not yet whitened if the errors are correlated.
    member this.Tapered() : Mat =
        let rows = Mat.Uninitialized(hits.Count, n + 1)
        use target = fixed rows.Data
        this.Gather(0, hits.Count, target, n + 1)
        rows

    /// Cholesky's elimination of [R | S | d] in `factored`, a band of rows at a time, which whitens S and d. If R is
    /// too near singular for that without pivoting, they become NaN.
    member private this.Whiten() : unit =
        let m, indices = hits.Count, hits.Indices
        let width = m + n + 1
        if factored.Length < Mat.Length(m, width) then
            pool.Return factored
            factored <- pool.Rent(m * width)
        use u = fixed factored
        this.Gather(0, m, u +> m, width)
        for top in 0..4 .. m - 1 do
            let rows, corner = min 4 (m - top), u +> (top * width + top)
            for i in top .. top + rows - 1 do
                let source = covariance.Row indices[i]
                for j in top .. m - 1 do
                    NativePtr.set u (i * width + j) source[indices[j]]
            let above =
                { Gemm.plain rows top (width - top) (u +> top) (u +> top) corner with
                    ARow = 1
                    AStep = width
                    BRow = width
                    CRow = width
                    Keep = -1.0
                    Scale = -1.0 }
            Gemm.run &above
            for k in 0 .. rows - 1 do
                let row, length = corner +> k * (width + 1), width - top - k
                let pivot, variance = NativePtr.read row, covariance[indices[top + k], indices[top + k]]
                Runs.Affine(row, 0.0, (if pivot > 1e-7 * variance then 1.0 / sqrt pivot else nan), 0.0, row, length)
                for i in 1 .. rows - 1 - k do
                    let below = row +> i * (width + 1)
                    Runs.Mix(-(NativePtr.get row i), row +> i, 1.0, below, below, length - i)

    /// The whitened rows.
    member this.Whitened() : Mat =
        if isNull covariance then
            this.Tapered()
        else
            this.Whiten()
            Mat.init hits.Count (n + 1) (fun i j -> factored[i * (hits.Count + n + 1) + hits.Count + j])

    /// Writes the lower triangle of Sᵀ S, and Sᵀ d, into one lane of a batch. Gives the trace.
    member this.NormalEquations(batch: Reduced, lane: int) : float =
        if not (isNull covariance) then
            this.Whiten()
        use start = fixed sums
        use whitened = fixed factored
        let gram, m = aligned start, hits.Count
        let block = gram +> (n + 1) * stride
        for top in 0..chunk .. m - 1 do
            let depth, step = min chunk (m - top), (if isNull covariance then stride else m + n + 1)
            let rows = if isNull covariance then block else whitened +> (top * step + m)
            if isNull covariance then
                this.Gather(top, depth, block, stride)
            for left in 0..24 .. n - 1 do
                let corner = gram +> left * (stride + 1)
                let panel =
                    { Gemm.plain (n + 1 - left) depth (min 24 (n - left)) (rows +> left) (rows +> left) corner with
                        ARow = 1
                        AStep = step
                        BRow = step
                        CRow = stride
                        Keep = if top = 0 then 0.0 else 1.0 }
                Gemm.run &panel
        let mutable trace = 0.0
        for i in 0 .. n - 1 do
            trace <- trace + NativePtr.get gram (i * (stride + 1))
        // S takes the vector of ones to zero, and no anomaly lies along it. Given the mean eigenvalue instead, it does
        // not make a well observed problem look ill conditioned.
        let lift, width = trace / float n / float n, batch.Width
        for i in 0 .. n - 1 do
            let mutable source, target = gram +> i * stride, batch.Row i +> lane
            for _ in 0..i do
                NativePtr.write target (NativePtr.read source + lift)
                source <- source +> 1
                target <- target +> width
            NativePtr.set batch.Pull (i * width + lane) (NativePtr.get gram (n * stride + i))
        trace

    interface IDisposable with
        member _.Dispose() =
            ArrayPool<uint64>.Shared.Return marks
            for buffer in [| weights; sums; factored |] do
                pool.Return buffer
