namespace FunctionalDa

#nowarn "9"

open System
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// The usual case of both Kalman steps: a stored matrix, and a packed root U of P = Uᵀ U. They allocate nothing but
/// their results, since a filter otherwise spends most of its time in the allocator.
module internal KalmanKernel =
    /// target ← U B, where the rows of U and of target are `stride` apart.
    let inline private rootTimes (u: nativeptr<float>) (b: Mat) (target: nativeptr<float>) (stride: int) : unit =
        use pb = fixed b.Data
        for first in 0 .. Packed.Band .. b.Rows - 1 do
            let rows, corner = min Packed.Band (b.Rows - first), u +> (first * stride + first)
            let product =
                { Gemm.plain rows (b.Rows - first) b.Columns corner (pb +> first * b.Columns) (target +> first * stride) with
                    ARow = stride
                    CRow = stride }
            Gemm.run &product

    [<SkipLocalsInit>]
    let private propagateInBands (packed: float[]) (transposed: Mat) (noise: float[]) : float[] =
        let n = transposed.Rows
        let stride = if n < 8 then n else (n + 7) &&& ~~~7
        Packed.withScratch (Mat.Length(2 * n, stride)) (fun images ->
            let sum = images +> n * stride
            Packed.unpack packed n sum stride
            rootTimes sum transposed images stride
            for first in 0 .. Packed.Band .. n - 1 do
                let band =
                    Gemm.plain
                        (min n (first + Packed.Band))
                        n
                        (min Packed.Band (n - first))
                        images
                        (images +> first)
                        (sum +> first)
                let upperHalf = { band with ARow = 1; AStep = stride; BRow = stride; CRow = n }
                Gemm.run &upperHalf
            if noise.Length = n then
                for i in 0 .. n - 1 do
                    NativePtr.set sum (i * n + i) (NativePtr.get sum (i * n + i) + noise[i])
            else
                Vec.addScaledSpan 1.0 (ReadOnlySpan noise) (Span(NativePtr.toVoidPtr sum, noise.Length))
            if Cholesky.tryFactor Roundoff.LeastPivot sum n then Packed.pack sum n n else null)

    [<SkipLocalsInit>]
    let private conditionInTurn
        (packed: float[])
        (transposed: Mat)
        (innovation: float[])
        (variances: float[])
        (mean: float[])
        : struct (float[] * float) =
        let n, m = transposed.Rows, transposed.Columns
        let stride = (n + m + 7) &&& ~~~7
        Packed.withScratch (Mat.Length(n + 2, stride)) (fun shift ->
            let cross, joint = shift +> stride, shift +> 2 * stride
            Runs.Clear(shift, stride)
            Packed.unpack packed n joint stride
            rootTimes joint transposed (joint +> n) stride
            let mutable deviance = 0.0
            for j in 0 .. m - 1 do
                let variance = SerialUpdate.conditionAt joint n stride true (n + j) variances[j] cross
                let residual = innovation[j] - NativePtr.get shift (n + j)
                Runs.Mix(residual / variance, cross, 1.0, shift, shift, stride)
                deviance <- deviance + log variance + residual * residual / variance
            for i in 0 .. n - 1 do
                mean[i] <- mean[i] + NativePtr.get shift i
            struct (Packed.pack joint n stride, deviance))

    /// The root of M P Mᵀ + Q, or null if that sum is too ill-conditioned to form. `transposed` is Mᵀ, and `noise`
    /// holds Q whole, or its diagonal, or nothing.
    let tryPropagate (packed: float[]) (transposed: Mat) (noise: float[]) : float[] =
        if ShortRows.fit transposed.Rows then
            ShortRows.tryPropagate packed transposed noise
        else
            propagateInBands packed transposed noise

    /// Conditions on values with independent errors of positive variance, one at a time, on the joint root [U, U Hᵀ].
    /// `transposed` is Hᵀ. It moves `mean`, and returns the new root and the sum of log s + d² / s over the values.
    let condition
        (packed: float[])
        (transposed: Mat)
        (innovation: float[])
        (variances: float[])
        (mean: float[])
        : struct (float[] * float) =
        if transposed.Columns = 1 && ShortRows.fit transposed.Rows then
            ShortRows.condition packed transposed.Data innovation[0] variances[0] mean
        else
            conditionInTurn packed transposed innovation variances mean
