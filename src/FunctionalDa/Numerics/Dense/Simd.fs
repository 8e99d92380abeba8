namespace FunctionalDa

#nowarn "9"

open System
open System.Numerics
open System.Runtime.CompilerServices
open System.Runtime.Intrinsics
open Microsoft.FSharp.NativeInterop

/// One SIMD register of doubles. Kernels are generic in it, and the JIT compiles each for each width.
type internal ISimd<'V when 'V :> ISimd<'V>> =
    static abstract Width: int
    static abstract Splat: float -> 'V
    static abstract Load: nativeptr<float> -> 'V
    static abstract Store: nativeptr<float> * 'V -> unit
    static abstract Add: 'V * 'V -> 'V
    static abstract Sub: 'V * 'V -> 'V
    static abstract Mul: 'V * 'V -> 'V
    static abstract Div: 'V * 'V -> 'V
    static abstract Sqrt: 'V -> 'V
    /// a b + c, fused where the processor can.
    static abstract Fma: 'V * 'V * 'V -> 'V
    static abstract Sum: 'V -> float
    static abstract Abs: 'V -> 'V
    /// Bit i is set unless lane i of a is at most that of b, so also for a NaN.
    static abstract Exceeds: 'V * 'V -> uint32

/// AVX-512.
[<Struct; NoEquality; NoComparison>]
type internal Wide(v: Vector512<float>) =
    member _.V: Vector512<float> = v

    interface ISimd<Wide> with
        static member Width = 8
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Splat(x) = Wide(Vector512.Create x)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Load(p) = Wide(Vector512.Load p)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Store(p, a) = Vector512.Store(a.V, p)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Add(a, b) = Wide(a.V + b.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Sub(a, b) = Wide(a.V - b.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Mul(a, b) = Wide(a.V * b.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Div(a, b) = Wide(a.V / b.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Sqrt(a) = Wide(Vector512.Sqrt a.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Fma(a, b, c) = Wide(Vector512.MultiplyAddEstimate(a.V, b.V, c.V))
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Sum(a) = Vector512.Sum a.V
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Abs(a) = Wide(Vector512.Abs a.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Exceeds(a, b) =
            uint32 (Vector512.ExtractMostSignificantBits(Vector512.LessThanOrEqual(a.V, b.V))) ^^^ 255u

/// The runtime's preferred width: AVX2 or NEON.
[<Struct; NoEquality; NoComparison>]
type internal Narrow(v: Vector<float>) =
    member _.V: Vector<float> = v

    interface ISimd<Narrow> with
        static member Width = Vector<float>.Count
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Splat(x) = Narrow(Vector.Create x)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Load(p) = Narrow(Vector.Load p)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Store(p, a) = Vector.Store(a.V, p)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Add(a, b) = Narrow(a.V + b.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Sub(a, b) = Narrow(a.V - b.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Mul(a, b) = Narrow(a.V * b.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Div(a, b) = Narrow(a.V / b.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Sqrt(a) = Narrow(Vector.SquareRoot a.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Fma(a, b, c) = Narrow(Vector.MultiplyAddEstimate(a.V, b.V, c.V))
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Sum(a) = Vector.Sum a.V
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Abs(a) = Narrow(Vector.Abs a.V)

        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Exceeds(a, b) =
            let within = Vector.LessThanOrEqual<float>(a.V, b.V)
            if Vector<float>.Count = 2 then Vector128.ExtractMostSignificantBits(within.AsVector128()) ^^^ 3u
            elif Vector<float>.Count = 4 then Vector256.ExtractMostSignificantBits(within.AsVector256()) ^^^ 15u
            else uint32 (Vector512.ExtractMostSignificantBits(within.AsVector512())) ^^^ 255u

/// One double: for rows shorter than a register, and for processors without SIMD.
[<Struct; NoEquality; NoComparison>]
type internal Single1(v: float) =
    member _.V: float = v

    interface ISimd<Single1> with
        static member Width = 1
        static member Splat(x) = Single1 x
        static member Load(p) = Single1(NativePtr.read p)
        static member Store(p, a) = NativePtr.write p a.V
        static member Add(a, b) = Single1(a.V + b.V)
        static member Sub(a, b) = Single1(a.V - b.V)
        static member Mul(a, b) = Single1(a.V * b.V)
        static member Div(a, b) = Single1(a.V / b.V)
        static member Sqrt(a) = Single1(sqrt a.V)
        static member Fma(a, b, c) = Single1(Double.MultiplyAddEstimate(a.V, b.V, c.V))
        static member Sum(a) = a.V
        static member Abs(a) = Single1(abs a.V)
        static member Exceeds(a, b) = if a.V <= b.V then 0u else 1u

/// Two registers as one, so that a short chain of dependent operations has another to overlap with.
[<Struct; NoEquality; NoComparison>]
type internal Twice<'V when 'V :> ISimd<'V>> =
    val Low: 'V
    val High: 'V

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    new(low: 'V, high: 'V) = { Low = low; High = high }

    interface ISimd<Twice<'V>> with
        static member Width = 2 * 'V.Width

        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Splat(x) = Twice('V.Splat x, 'V.Splat x)

        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Load(p) = Twice('V.Load p, 'V.Load(NativePtr.add p 'V.Width))

        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Store(p, a) =
            'V.Store(p, a.Low)
            'V.Store(NativePtr.add p 'V.Width, a.High)

        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Add(a, b) = Twice('V.Add(a.Low, b.Low), 'V.Add(a.High, b.High))

        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Sub(a, b) = Twice('V.Sub(a.Low, b.Low), 'V.Sub(a.High, b.High))

        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Mul(a, b) = Twice('V.Mul(a.Low, b.Low), 'V.Mul(a.High, b.High))

        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Div(a, b) = Twice('V.Div(a.Low, b.Low), 'V.Div(a.High, b.High))

        static member Sqrt(a) = Twice('V.Sqrt a.Low, 'V.Sqrt a.High)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Fma(a, b, c) = Twice('V.Fma(a.Low, b.Low, c.Low), 'V.Fma(a.High, b.High, c.High))
        static member Sum(a) = 'V.Sum a.Low + 'V.Sum a.High
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Abs(a) = Twice('V.Abs a.Low, 'V.Abs a.High)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Exceeds(a, b) = 'V.Exceeds(a.Low, b.Low) ||| ('V.Exceeds(a.High, b.High) <<< 'V.Width)

[<AutoOpen>]
module internal Pointers =
    let inline (+>) (p: nativeptr<float>) (offset: int) : nativeptr<float> = NativePtr.add p offset
    let inline fma (a: float) (b: float) (c: float) : float = Double.MultiplyAddEstimate(a, b, c)
    let inline fitsWide (length: int) : bool = Vector512.IsHardwareAccelerated && length >= 8
    let inline fitsNarrow (length: int) : bool = Vector.IsHardwareAccelerated && length >= Vector<float>.Count

    /// The first 64-byte boundary at or after p; a buffer needs 8 spare elements for it.
    let inline aligned (p: nativeptr<float>) : nativeptr<float> =
        NativePtr.ofNativeInt ((NativePtr.toNativeInt p + 63n) &&& ~~~63n)
