namespace FunctionalDa

open System
open MathNet.Numerics.IntegralTransforms

/// A square root of the correlations along one axis of a grid.
[<NoEquality; NoComparison; RequireQualifiedAccess>]
type internal AxisRoot =
    /// U, with Uᵀ U the correlations.
    | Factor of upper: Mat
    /// A convolution with symmetric taps. On an axis that does not wrap, its input reaches beyond both ends.
    | Kernel of taps: float[] * length: int * wraps: bool

/// Applying square roots along the axes of a grid whose last axis varies fastest.
module internal AxisRoot =
    /// The correlations at the lags 0 .. period − 1 of a ring: the sum over all ways round, which keeps them definite.
    let private onRing (correlation: float -> float) (reach: float) (period: int) : float[] =
        let turns = int (min 2000.0 (ceil (reach / float period)))
        let atLag lag =
            Seq.sumBy
                (fun turn -> correlation (abs (float lag + float turn * float period)))
                (seq { -turns - 1 .. turns })
        let sums = Array.init period atLag
        Vec.scale (1.0 / sums[0]) sums

    /// The taps whose convolution with themselves gives a ring's correlations, to about 10⁻⁷.
    let private tapsOf (ring: float[]) : float[] =
        let spectrum = ring |> Array.map (fun value -> Numerics.Complex(value, 0.0))
        Fourier.Forward(spectrum, FourierOptions.Matlab)
        let noise = 1e-15 * spectrum[0].Real
        let roots =
            spectrum
            |> Array.map (fun power -> Numerics.Complex((if power.Real > noise then sqrt power.Real else 0.0), 0.0))
        Fourier.Inverse(roots, FourierOptions.Matlab)
        let mutable reach = ring.Length / 2
        let mutable dropped = 0.0
        while reach > 0 && dropped + pown roots[reach].Real 2 < 1e-14 do
            dropped <- dropped + pown roots[reach].Real 2
            reach <- reach - 1
        // Halfway round an even ring, the first and the last tap fall on one point.
        let share lag = if 2 * lag = ring.Length then 0.5 else 1.0
        Array.init (2 * reach + 1) (fun k -> share (abs (k - reach)) * roots[abs (k - reach)].Real)

    /// For a correlation, as a function of the distance in points, that is negligible beyond `reach`.
    let create (correlation: float -> float) (reach: float) (length: int) (wraps: bool) : AxisRoot =
        if length <= 256 then
            let lags = if wraps then onRing correlation reach length else Array.init length (float >> correlation)
            match Cholesky.trySemidefinite (Mat.init length length (fun i j -> lags[abs (i - j)])) with
            | Some root -> AxisRoot.Factor root.Upper
            | None -> Fail.because "The correlations along an axis could not be factored."
        else
            let roomy = int (Numerics.BitOperations.RoundUpToPowerOf2(uint32 (2.0 * reach) + 256u))
            AxisRoot.Kernel(
                tapsOf (onRing correlation reach (if wraps then min length roomy else roomy)),
                length,
                wraps
            )

    let inputs (root: AxisRoot) : int =
        match root with
        | AxisRoot.Factor upper -> upper.Rows
        | AxisRoot.Kernel(taps, length, wraps) -> if wraps then length else length + taps.Length - 1

    let outputs (root: AxisRoot) : int =
        match root with
        | AxisRoot.Factor upper -> upper.Columns
        | AxisRoot.Kernel(_, length, _) -> length

    /// Convolves each line of `source`, whose points are `inner` apart, after adding `margin` points at both ends.
    let private convolve (taps: float[]) (margin: int) (wraps: bool) (inner: int) (source: Mat) : float[] =
        let edge = margin * inner
        let result = Mat.zeros source.Rows (source.Columns + 2 * edge - (taps.Length - 1) * inner)
        let padded = Array.zeroCreate<float>(source.Columns + 2 * edge)
        for line in 0 .. source.Rows - 1 do
            source.Row(line).CopyTo(padded.AsSpan edge)
            if wraps then
                source.Row(line).Slice(source.Columns - edge).CopyTo(Span padded)
                source.Row(line).Slice(0, edge).CopyTo(padded.AsSpan(edge + source.Columns))
            Threads.forBlocks result.Columns 2048 (0.1 * float taps.Length * float result.Columns) (fun first count ->
                for k in 0 .. taps.Length - 1 do
                    let shifted = ReadOnlySpan(padded, first + k * inner, count)
                    Vec.addScaledSpan taps[k] shifted (result.WritableRow(line).Slice(first, count)))
        result.Data

    /// The root, or its transpose, along an axis whose points are `inner` apart in x.
    let private along (transposed: bool) (root: AxisRoot) (inner: int) (x: float[]) : float[] =
        let length = if transposed then outputs root else inputs root
        let lines = Mat(x.Length / (length * inner), length * inner, x)
        match root with
        | AxisRoot.Kernel(taps, _, true) -> convolve taps (taps.Length / 2) true inner lines
        | AxisRoot.Kernel(taps, _, false) -> convolve taps (if transposed then taps.Length - 1 else 0) false inner lines
        | AxisRoot.Factor upper when inner = 1 ->
            (if transposed then Mat.timesTranspose lines upper else Mat.times lines upper).Data
        | AxisRoot.Factor upper ->
            let times = if transposed then Mat.times upper else Mat.transposeTimes upper
            Array.init lines.Rows (fun line -> (times (Mat(length, inner, Mat.row line lines))).Data)
            |> Array.concat

    /// The Kronecker product of the axes' roots, or its transpose, times each column.
    let applyAll (transposed: bool) (roots: AxisRoot[]) (columns: Mat) : Mat =
        let next (root: AxisRoot) (x: float[], inner: int) =
            along transposed root inner x, inner * (if transposed then inputs root else outputs root)
        let data, _ = Array.foldBack next roots (columns.Data, columns.Columns)
        Mat(data.Length / columns.Columns, columns.Columns, data)
