namespace FunctionalDa

#nowarn "9"

open System
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// Loops over runs of doubles. No result depends on the alignment of the memory.
type internal Runs =
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member Clear(x: nativeptr<float>, n: int) : unit = Span<float>(NativePtr.toVoidPtr x, n).Clear()

    /// For runs that do not overlap.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member Copy(x: nativeptr<float>, target: nativeptr<float>, n: int) : unit =
        if n < 8 then
            for i in 0 .. n - 1 do
                NativePtr.set target i (NativePtr.get x i)
        else
            Span<float>(NativePtr.toVoidPtr x, n).CopyTo(Span<float>(NativePtr.toVoidPtr target, n))

    /// Asks for memory that will soon be needed, so that waiting for it overlaps with arithmetic.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member Prefetch(x: nativeptr<float>, n: int) : unit =
        if Runtime.Intrinsics.X86.Sse.IsSupported then
            let mutable i = 0
            while i < n do
                Runtime.Intrinsics.X86.Sse.Prefetch0(NativePtr.toVoidPtr (x +> i))
                i <- i + 8

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member private DotIn<'V when 'V :> ISimd<'V>>(x: nativeptr<float>, y: nativeptr<float>, n: int) : float =
        let width = 'V.Width
        let mutable even = 'V.Splat 0.0
        let mutable odd = even
        let mutable i = 0
        while i + 2 * width <= n do
            even <- 'V.Fma('V.Load(x +> i), 'V.Load(y +> i), even)
            odd <- 'V.Fma('V.Load(x +> (i + width)), 'V.Load(y +> (i + width)), odd)
            i <- i + 2 * width
        if i + width <= n then
            even <- 'V.Fma('V.Load(x +> i), 'V.Load(y +> i), even)
            i <- i + width
        let mutable sum = 'V.Sum('V.Add(even, odd))
        while i < n do
            sum <- fma (NativePtr.get x i) (NativePtr.get y i) sum
            i <- i + 1
        sum

    static member Dot(x: nativeptr<float>, y: nativeptr<float>, n: int) : float =
        if fitsWide n then Runs.DotIn<Wide>(x, y, n)
        elif fitsNarrow n then Runs.DotIn<Narrow>(x, y, n)
        else Runs.DotIn<Single1>(x, y, n)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member private SumIn<'V when 'V :> ISimd<'V>>(x: nativeptr<float>, shift: float, n: int) : float =
        let origin = 'V.Splat shift
        let mutable lanes = 'V.Splat 0.0
        let mutable i = 0
        while i + 'V.Width <= n do
            lanes <- 'V.Add(lanes, 'V.Sub('V.Load(x +> i), origin))
            i <- i + 'V.Width
        let mutable sum = 'V.Sum lanes
        while i < n do
            sum <- sum + (NativePtr.get x i - shift)
            i <- i + 1
        sum

    /// The mean, summed about the first element, so that equal elements give exactly their value.
    static member Mean(x: nativeptr<float>, n: int) : float =
        let first = NativePtr.read x
        let sum =
            if fitsWide n then Runs.SumIn<Wide>(x, first, n)
            elif fitsNarrow n then Runs.SumIn<Narrow>(x, first, n)
            else Runs.SumIn<Single1>(x, first, n)
        first + sum / float n

    // The loops below end on a register that overlaps the one before it. It is computed first, so in place is safe.

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member private MixIn<'V when 'V :> ISimd<'V>>
        (a: float, x: nativeptr<float>, b: float, y: nativeptr<float>, target: nativeptr<float>, n: int)
        : unit =
        let av, bv, last = 'V.Splat a, 'V.Splat b, n - 'V.Width
        let tail = 'V.Fma(av, 'V.Load(x +> last), 'V.Mul(bv, 'V.Load(y +> last)))
        let mutable i = 0
        while i < last do
            'V.Store(target +> i, 'V.Fma(av, 'V.Load(x +> i), 'V.Mul(bv, 'V.Load(y +> i))))
            i <- i + 'V.Width
        'V.Store(target +> last, tail)

    /// target ← a x + b y
    static member Mix(a: float, x: nativeptr<float>, b: float, y: nativeptr<float>, target: nativeptr<float>, n: int) =
        if fitsWide n then
            Runs.MixIn<Wide>(a, x, b, y, target, n)
        elif fitsNarrow n then
            Runs.MixIn<Narrow>(a, x, b, y, target, n)
        elif n > 0 then
            Runs.MixIn<Single1>(a, x, b, y, target, n)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member private AffineIn<'V when 'V :> ISimd<'V>>
        (x: nativeptr<float>, origin: float, scale: float, shift: float, target: nativeptr<float>, n: int)
        : unit =
        let o, a, b, last = 'V.Splat origin, 'V.Splat scale, 'V.Splat shift, n - 'V.Width
        let tail = 'V.Fma('V.Sub('V.Load(x +> last), o), a, b)
        let mutable i = 0
        while i < last do
            'V.Store(target +> i, 'V.Fma('V.Sub('V.Load(x +> i), o), a, b))
            i <- i + 'V.Width
        'V.Store(target +> last, tail)

    /// target ← (x − origin) scale + shift
    static member Affine(x: nativeptr<float>, origin: float, scale: float, shift: float, target: nativeptr<float>, n) =
        if fitsWide n then
            Runs.AffineIn<Wide>(x, origin, scale, shift, target, n)
        elif fitsNarrow n then
            Runs.AffineIn<Narrow>(x, origin, scale, shift, target, n)
        elif n > 0 then
            Runs.AffineIn<Single1>(x, origin, scale, shift, target, n)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member TurnIn<'V when 'V :> ISimd<'V>>
        (a: float, b: float, c: float, d: float, x: nativeptr<float>, y: nativeptr<float>, n: int)
        : unit =
        let av, bv, cv, dv, last = 'V.Splat a, 'V.Splat b, 'V.Splat c, 'V.Splat d, n - 'V.Width
        let xLast, yLast = 'V.Load(x +> last), 'V.Load(y +> last)
        let mutable i = 0
        while i < last do
            let xi, yi = 'V.Load(x +> i), 'V.Load(y +> i)
            'V.Store(x +> i, 'V.Fma(av, xi, 'V.Mul(bv, yi)))
            'V.Store(y +> i, 'V.Fma(cv, xi, 'V.Mul(dv, yi)))
            i <- i + 'V.Width
        'V.Store(x +> last, 'V.Fma(av, xLast, 'V.Mul(bv, yLast)))
        'V.Store(y +> last, 'V.Fma(cv, xLast, 'V.Mul(dv, yLast)))

    /// (x, y) ← (a x + b y, c x + d y)
    static member Turn(a: float, b: float, c: float, d: float, x: nativeptr<float>, y: nativeptr<float>, n: int) =
        if fitsWide n then
            Runs.TurnIn<Wide>(a, b, c, d, x, y, n)
        elif fitsNarrow n then
            Runs.TurnIn<Narrow>(a, b, c, d, x, y, n)
        elif n > 0 then
            Runs.TurnIn<Single1>(a, b, c, d, x, y, n)

/// Arrays as vectors.
module internal Vec =
    [<Literal>]
    let Epsilon = 2.220446049250313e-16

    let private sameLength (a: int) (b: int) : unit =
        if a <> b then
            invalidOp $"Vectors of lengths {a} and {b} were combined."

    /// An array whose every element the caller is about to write.
    let inline uninitialized (length: int) : float[] = GC.AllocateUninitializedArray<float> length

    let dotSpans (x: ReadOnlySpan<float>) (y: ReadOnlySpan<float>) : float =
        sameLength x.Length y.Length
        use px = fixed x
        use py = fixed y
        Runs.Dot(px, py, x.Length)

    /// y ← y + a x
    let addScaledSpan (a: float) (x: ReadOnlySpan<float>) (y: Span<float>) : unit =
        sameLength x.Length y.Length
        use px = fixed x
        use py = fixed y
        Runs.Mix(a, px, 1.0, py, py, x.Length)

    /// target ← (x − origin) scale + shift
    let affineSpan (x: ReadOnlySpan<float>) (origin: float) (scale: float) (shift: float) (target: Span<float>) : unit =
        sameLength x.Length target.Length
        use px = fixed x
        use pt = fixed target
        Runs.Affine(px, origin, scale, shift, pt, x.Length)

    let meanSpan (x: ReadOnlySpan<float>) : float =
        use px = fixed x
        if x.IsEmpty then nan else Runs.Mean(px, x.Length)

    let dot (x: float[]) (y: float[]) : float = dotSpans (ReadOnlySpan x) (ReadOnlySpan y)
    let norm (x: float[]) : float = sqrt (dot x x)
    let maxAbs (x: float[]) : float = x |> Array.fold (fun most v -> max most (abs v)) 0.0

    /// target ← a x + b y
    let mixSpans (a: float) (x: ReadOnlySpan<float>) (b: float) (y: ReadOnlySpan<float>) (target: Span<float>) : unit =
        sameLength x.Length y.Length
        sameLength x.Length target.Length
        use px = fixed x
        use py = fixed y
        use pt = fixed target
        Runs.Mix(a, px, b, py, pt, x.Length)

    /// a x + b y
    let mix (a: float) (x: float[]) (b: float) (y: float[]) : float[] =
        let result = uninitialized x.Length
        mixSpans a (ReadOnlySpan x) b (ReadOnlySpan y) (Span result)
        result

    let add (x: float[]) (y: float[]) : float[] = mix 1.0 x 1.0 y
    let sub (x: float[]) (y: float[]) : float[] = mix 1.0 x -1.0 y

    let scale (a: float) (x: float[]) : float[] =
        let result = uninitialized x.Length
        affineSpan (ReadOnlySpan x) 0.0 a 0.0 (Span result)
        result

    /// y ← y + a x
    let addScaled (a: float) (x: float[]) (y: float[]) : unit = addScaledSpan a (ReadOnlySpan x) (Span y)

    let pick (indices: int[]) (x: 'T[]) : 'T[] = indices |> Array.map (fun i -> x[i])

    /// The index of the first NaN or infinity, or −1.
    let firstNonFinite (x: float[]) : int =
        let mutable squares = 0.0
        if x.Length < 8 then
            for value in x do
                squares <- squares + value * value
        else
            squares <- dot x x
        if Double.IsFinite squares then -1 else Array.FindIndex(x, fun v -> not (Double.IsFinite v))
