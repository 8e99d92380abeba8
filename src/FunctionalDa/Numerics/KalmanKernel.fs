namespace FunctionalDa

#nowarn "9"

open System.Buffers
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// The usual case of both Kalman steps, with a stored matrix, on a square root U of P = Uᵀ U stored by rows. They
/// allocate nothing but their results: a small filter spends most of its time there otherwise.
module internal KalmanKernel =
    /// Work of at most this many doubles is done on the stack.
    [<Literal>]
    let private OnStack = 512

    /// The share of a variable's variance that Cholesky must leave. Below it, forming P has cancelled too many digits.
    [<Literal>]
    let LeastPivot = 1e-4

    /// Products skip the zeros of a triangle in bands of this many rows.
    [<Literal>]
    let private Band = 24

    /// target ← U B, where target's rows are `stride` apart.
    let inline private rootTimes u (rows: int) (triangular: bool) (b: Mat) target (stride: int) : unit =
        use pb = fixed b.Data
        let band = if triangular then Band else rows
        let mutable first = 0
        while first < rows do
            let skip = if triangular then first else 0
            let product =
                { Gemm.plain (min band (rows - first)) (b.Rows - skip) b.Columns u pb target with
                    A = u +> (first * b.Rows + skip)
                    ARow = b.Rows
                    B = pb +> skip * b.Columns
                    C = target +> first * stride
                    CRow = stride }
            Gemm.run &product
            first <- first + band

    /// The triangular root of M P Mᵀ + Q, or null if that sum is too ill-conditioned to form. `transposed` is Mᵀ, and
    /// `noise` holds Q whole, or its diagonal, or nothing.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization); SkipLocalsInit>]
    let tryPropagate (upper: float[]) (transposed: Mat) (noise: float[]) : float[] =
        let n = transposed.Rows
        let rows, stride = upper.Length / n, (if n < 8 then n else (n + 7) &&& ~~~7)
        let stack = NativePtr.stackalloc<float> OnStack
        let pooled = if rows * stride > OnStack then ArrayPool<float>.Shared.Rent(rows * stride + 8) else null
        use heap = fixed pooled
        let images = if isNull pooled then stack else aligned heap
        let sum = Vec.uninitialized (n * n)
        use u = fixed upper
        use p = fixed sum
        rootTimes u rows (n > Band && SerialUpdate.isTriangular u rows n) transposed images stride
        for first in 0..Band .. n - 1 do
            let band =
                { Gemm.plain n rows (min Band (n - first)) images (images +> first) (p +> first) with
                    Rows = min n (first + Band)
                    ARow = 1
                    AStep = stride
                    BRow = stride
                    CRow = n }
            Gemm.run &band
        if noise.Length = n then
            for i in 0 .. n - 1 do
                sum[i * n + i] <- sum[i * n + i] + noise[i]
        elif noise.Length > 0 then
            Vec.addScaled 1.0 noise sum
        if not (isNull pooled) then ArrayPool<float>.Shared.Return pooled
        if Cholesky.tryFactor LeastPivot p n then sum else null

    /// Conditions on values with independent errors of positive variance, one at a time, on the joint root [U, U Hᵀ].
    /// `transposed` is Hᵀ. It fills `mean`, which starts as the prior's, and `posterior`, and returns the sum of
    /// log s + d² / s over the values.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization); SkipLocalsInit>]
    let condition
        (upper: float[])
        (transposed: Mat)
        (innovation: float[])
        (variances: float[])
        (mean: float[])
        (posterior: float[])
        : float =
        let n, m = transposed.Rows, transposed.Columns
        let rows, stride = upper.Length / n, (n + m + 7) &&& ~~~7
        let length = Mat.Length(rows + 2, stride)
        let stack = NativePtr.stackalloc<float> (OnStack + 8)
        let pooled = if length > OnStack then ArrayPool<float>.Shared.Rent(length + 8) else null
        use heap = fixed pooled
        let shift = aligned (if isNull pooled then stack else heap)
        let cross, joint = shift +> stride, shift +> 2 * stride
        use u = fixed upper
        use result = fixed posterior
        let triangular = n > 8 && SerialUpdate.isTriangular u rows n
        Runs.Clear(shift, length)
        for i in 0 .. rows - 1 do
            Runs.Copy(u +> i * n, joint +> i * stride, n)
        rootTimes u rows triangular transposed (joint +> n) stride
        let mutable deviance = 0.0
        for j in 0 .. m - 1 do
            let variance = SerialUpdate.conditionAt joint rows stride triangular (n + j) variances[j] cross
            let residual = innovation[j] - NativePtr.get shift (n + j)
            Runs.Mix(residual / variance, cross, 1.0, shift, shift, stride)
            deviance <- deviance + log variance + residual * residual / variance
        for i in 0 .. n - 1 do
            mean[i] <- mean[i] + NativePtr.get shift i
        for i in 0 .. rows - 1 do
            Runs.Copy(joint +> i * stride, result +> i * n, n)
        if not (isNull pooled) then ArrayPool<float>.Shared.Return pooled
        deviance
