namespace FunctionalDa

#nowarn "9"

open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// Both Kalman steps for 8 to 16 states, as in a monthly or quarterly season. At that size the general kernels spend their
/// time in copying and in waiting for memory. Here a row lives in two registers of eight, which hold its first and its last
/// columns, and the packed root is read and written where it lies: each row is stored whole, from the last to the first,
/// so that what falls before its diagonal is covered by the rows above.
module internal ShortRows =
    /// Whether a row of n fits, on this processor.
    let fit (n: int) : bool =
        n >= 8 && n <= 16 && (fitsWide 8 || (fitsNarrow 8 && System.Numerics.Vector<float>.Count = 4))

    /// Where column 0 of a packed row would be.
    let inline private start (n: int) (row: int) : int = row * (2 * n - row - 1) / 2

    /// From place 16 − k on: k zeros, and then ones.
    let private ramp: float[] = Array.init 32 (fun i -> if i < 16 then 0.0 else 1.0)

    /// Four rows of A B, sixteen apart, in eight independent chains. A's rows are `aRow` apart and its columns `aStep`.
    /// B's rows are `bRow` apart, and their second register starts at `bHigh`.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let private fourRows<'V when 'V :> ISimd<'V>>
        a
        (aRow: int)
        (aStep: int)
        b
        (bRow: int)
        (bHigh: int)
        (depth: int)
        target
        : unit =
        let zero = 'V.Splat 0.0
        let mutable low0 = zero
        let mutable high0 = zero
        let mutable low1 = zero
        let mutable high1 = zero
        let mutable low2 = zero
        let mutable high2 = zero
        let mutable low3 = zero
        let mutable high3 = zero
        let mutable weights = a
        let mutable row = b
        for _ in 1..depth do
            let low, high = 'V.Load row, 'V.Load(row +> bHigh)
            let x0, x1 = 'V.Splat(NativePtr.read weights), 'V.Splat(NativePtr.get weights aRow)
            let x2, x3 = 'V.Splat(NativePtr.get weights (2 * aRow)), 'V.Splat(NativePtr.get weights (3 * aRow))
            low0 <- 'V.Fma(x0, low, low0)
            high0 <- 'V.Fma(x0, high, high0)
            low1 <- 'V.Fma(x1, low, low1)
            high1 <- 'V.Fma(x1, high, high1)
            low2 <- 'V.Fma(x2, low, low2)
            high2 <- 'V.Fma(x2, high, high2)
            low3 <- 'V.Fma(x3, low, low3)
            high3 <- 'V.Fma(x3, high, high3)
            weights <- weights +> aStep
            row <- row +> bRow
        'V.Store(target, low0)
        'V.Store(target +> 8, high0)
        'V.Store(target +> 16, low1)
        'V.Store(target +> 24, high1)
        'V.Store(target +> 32, low2)
        'V.Store(target +> 40, high2)
        'V.Store(target +> 48, low3)
        'V.Store(target +> 56, high3)

    [<SkipLocalsInit; MethodImpl(MethodImplOptions.NoInlining)>]
    let private propagateIn<'V when 'V :> ISimd<'V>>
        (u: nativeptr<float>)
        (m: nativeptr<float>)
        (q: nativeptr<float>)
        (noise: int)
        (n: int)
        (r: nativeptr<float>)
        : bool =
        let tail = n - 8
        // U Mᵀ; U, and later the sum as it is eliminated; and the rows of that over their pivots.
        let images = aligned (NativePtr.stackalloc<float>(3 * 256 + 40))
        let rows, ratios, pivots, scales = images +> 256, images +> 512, images +> 768, images +> 784
        for i in 0 .. n - 1 do
            'V.Store(rows +> 16 * i, 'V.Load(u +> start n i))
            'V.Store(rows +> (16 * i + tail), 'V.Load(u +> (start n i + tail)))
        for block in 0 .. (n - 1) / 4 do
            let first = min (4 * block) (n - 4)
            let corner = rows +> 17 * first
            for i in 1..3 do
                for j in 0 .. i - 1 do
                    NativePtr.set corner (16 * i + j) 0.0
            fourRows<'V> corner 16 1 (m +> first * n) n tail (n - first) (images +> 16 * first)
        for block in 0 .. (n - 1) / 4 do
            let first = if block < 2 then 4 * block else min (4 * block) (n - 4)
            fourRows<'V>
                (images +> (if block < 2 then first else first + 8 - tail))
                1
                16
                images
                16
                8
                n
                (rows +> 16 * first)
        let mutable sound = true
        for i in 0 .. n - 1 do
            let row, place = rows +> 16 * i, (if i < 8 then i else i + 8 - tail)
            let mutable low = 'V.Load row
            let mutable high = 'V.Load(row +> 8)
            let mutable pivot = NativePtr.get row place
            if noise > n then
                low <- 'V.Add(low, 'V.Load(q +> i * n))
                high <- 'V.Add(high, 'V.Load(q +> (i * n + tail)))
                pivot <- pivot + NativePtr.get q (i * n + i)
            elif noise = n then
                pivot <- pivot + NativePtr.get q i
            let least = Roundoff.LeastPivot * pivot
            for k in 0 .. i - 1 do
                let earlier, ratio = rows +> 16 * k, NativePtr.get ratios (16 * k + place)
                low <- 'V.Fma('V.Splat ratio, 'V.Load earlier, low)
                high <- 'V.Fma('V.Splat ratio, 'V.Load(earlier +> 8), high)
                pivot <- fma ratio (NativePtr.get earlier place) pivot
            sound <- sound && pivot > least && pivot > 1e-307 && pivot < infinity
            let inverse = -1.0 / pivot
            'V.Store(row, low)
            'V.Store(row +> 8, high)
            'V.Store(ratios +> 16 * i, 'V.Mul('V.Splat inverse, low))
            'V.Store(ratios +> (16 * i + 8), 'V.Mul('V.Splat inverse, high))
            NativePtr.set scales i (sqrt -inverse)
            NativePtr.set pivots i pivot
        for i in n - 1 .. -1 .. 0 do
            let row, scale = r +> start n i, NativePtr.get scales i
            'V.Store(row, 'V.Mul('V.Splat scale, 'V.Load(rows +> 16 * i)))
            'V.Store(row +> tail, 'V.Mul('V.Splat scale, 'V.Load(rows +> (16 * i + 8))))
            NativePtr.set row i (scale * NativePtr.get pivots i)
        sound

    [<SkipLocalsInit; MethodImpl(MethodImplOptions.NoInlining)>]
    let private conditionIn<'V when 'V :> ISimd<'V>>
        (packed: float[])
        (h: float[])
        (innovation: float)
        (variance: float)
        (mean: float[])
        =
        let n = h.Length
        let tail, result = n - 8, Vec.uninitialized packed.Length
        use u = fixed packed
        use r = fixed result
        use x = fixed mean
        use z = fixed h
        use steps = fixed ramp
        // The columns that both registers hold count once.
        let weightsLow, weightsHigh = 'V.Load z, 'V.Mul('V.Load(z +> tail), 'V.Load(steps +> (8 + tail)))
        let mutable crossLow = 'V.Splat 0.0
        let mutable crossHigh = crossLow
        let mutable total = variance
        for j in n - 1 .. -1 .. 0 do
            let at = start n j
            let low = 'V.Mul('V.Load(u +> at), 'V.Load(steps +> (16 - j)))
            let high = 'V.Mul('V.Load(u +> (at + tail)), 'V.Load(steps +> (16 - j + tail)))
            let f = 'V.Sum('V.Fma(low, weightsLow, 'V.Mul(high, weightsHigh)))
            if f = 0.0 then
                'V.Store(r +> at, low)
                'V.Store(r +> (at + tail), high)
            else
                let next = fma f f total
                let keep = sqrt (total / next)
                let kept, pull, share = 'V.Splat keep, 'V.Splat(-keep * (f / total)), 'V.Splat f
                'V.Store(r +> at, 'V.Fma(kept, low, 'V.Mul(pull, crossLow)))
                'V.Store(r +> (at + tail), 'V.Fma(kept, high, 'V.Mul(pull, crossHigh)))
                crossLow <- 'V.Fma(share, low, crossLow)
                crossHigh <- 'V.Fma(share, high, crossHigh)
                total <- next
        let gain, lastMeans = 'V.Splat(innovation / total), 'V.Load(x +> tail)
        'V.Store(x, 'V.Fma(gain, crossLow, 'V.Load x))
        'V.Store(x +> tail, 'V.Fma(gain, crossHigh, lastMeans))
        struct (result, log total + innovation * innovation / total)

    /// As `KalmanKernel.tryPropagate`.
    let tryPropagate (packed: float[]) (transposed: Mat) (noise: float[]) : float[] =
        let n, result = transposed.Rows, Vec.uninitialized packed.Length
        use u = fixed packed
        use m = fixed transposed.Data
        use q = fixed noise
        use r = fixed result
        let sound =
            if fitsWide 8 then
                propagateIn<Wide> u m q noise.Length n r
            else
                propagateIn<Twice<Narrow>> u m q noise.Length n r
        if sound then result else null

    /// As `KalmanKernel.condition`, for one value that reads h x.
    let condition
        (packed: float[])
        (h: float[])
        (innovation: float)
        (variance: float)
        (mean: float[])
        : struct (float[] * float) =
        if fitsWide 8 then
            conditionIn<Wide> packed h innovation variance mean
        else
            conditionIn<Twice<Narrow>> packed h innovation variance mean
