namespace FunctionalDa

open System
open System.Runtime.CompilerServices

/// Set when a model asks a question whose answer differs between lanes. The caller then discards the result and runs
/// those members one by one. A flag, because an exception is slow and a model could swallow it.
type internal Divergence =
    [<ThreadStatic; DefaultValue>]
    static val mutable private seen: bool

    static member Seen
        with get (): bool = Divergence.seen
        and set (value: bool) = Divergence.seen <- value

module internal Lane =
    let inline get (v: byref<'V>) (i: int) : float = Unsafe.Add(&Unsafe.As<'V, float>(&v), i)
    let inline set (v: byref<'V>) (i: int) (value: float) : unit = Unsafe.Add(&Unsafe.As<'V, float>(&v), i) <- value

    let inline map2<'V when 'V :> ISimd<'V>> ([<InlineIfLambda>] f: float -> float -> float) (a: 'V) (b: 'V) : 'V =
        let mutable x = a
        let mutable y = b
        for i in 0 .. 'V.Width - 1 do
            set &x i (f (get &x i) (get &y i))
        x

    /// The first lane's value, noting whether another lane disagrees.
    let common<'V when 'V :> ISimd<'V>> (a: 'V) : float =
        let mutable x = a
        let first = get &x 0
        for i in 1 .. 'V.Width - 1 do
            if BitConverter.DoubleToInt64Bits(get &x i) <> BitConverter.DoubleToInt64Bits first then
                Divergence.Seen <- true
        first

/// One member in each SIMD lane. Every lane gets the very bits that the plain mode would give it.
[<Struct; NoEquality; NoComparison>]
type internal Lanes<'V when 'V :> ISimd<'V>> =
    val V: 'V

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    new(v: 'V) = { V = v }

    interface IMode<Lanes<'V>> with
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Of(value) = Lanes('V.Splat value)
        static member Value(a) = Lane.common a.V
        static member Compare(a, b) = int (Lane.common (Lane.map2 (fun x y -> float (Scalar.order x y)) a.V b.V))
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Add(a, b) = Lanes('V.Add(a.V, b.V))
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Sub(a, b) = Lanes('V.Sub(a.V, b.V))
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Mul(a, b) = Lanes('V.Mul(a.V, b.V))
        static member Chain(a, b) = Lanes(Lane.map2 Scalar.chain a.V b.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Div(a, b) = Lanes('V.Div(a.V, b.V))
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Shift(a, b) = Lanes('V.Add(a.V, 'V.Splat b))
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Scale(a, b) = Lanes('V.Mul(a.V, 'V.Splat b))
        static member Pow(a, b) = Lanes(Lane.map2 (fun x y -> Math.Pow(x, y)) a.V b.V)
        static member Atan2(y, x) = Lanes(Lane.map2 (fun y x -> Math.Atan2(y, x)) y.V x.V)

        static member Apply(f, a) =
            Lanes(if f = Elementary.Sqrt then 'V.Sqrt a.V else Lane.map2 (fun x _ -> Scalar.apply f x) a.V a.V)

        static member Select(a, b, above, otherwise) =
            let mutable x = a.V
            let mutable y = b.V
            let mutable high = above.V
            let mutable low = otherwise.V
            for i in 0 .. 'V.Width - 1 do
                Lane.set &x i (Scalar.choose (Lane.get &x i) (Lane.get &y i) (Lane.get &high i) (Lane.get &low i))
            Lanes x
