namespace FunctionalDa

open System
open System.Runtime.CompilerServices

module internal Scalar =
    let apply (f: Elementary) (x: float) : float =
        match f with
        | Elementary.Sqrt -> sqrt x
        | Elementary.Exp -> exp x
        | Elementary.Log -> log x
        | Elementary.Sin -> sin x
        | Elementary.Cos -> cos x
        | Elementary.Tan -> tan x
        | Elementary.Asin -> asin x
        | Elementary.Acos -> acos x
        | Elementary.Atan -> atan x
        | Elementary.Sinh -> sinh x
        | Elementary.Cosh -> cosh x
        | Elementary.Tanh -> tanh x
        | Elementary.Abs -> abs x
        | Elementary.Sign -> if x = 0.0 then 0.0 else Math.CopySign(1.0, x)
        | Elementary.Floor -> floor x
        | _ -> Check.refuse "f" $"{f} is not an elementary function."

    let inline order (a: float) (b: float) : int =
        if a < b then -1
        elif a > b then 1
        elif a = b then 0
        else 2

    let inline chain (a: float) (b: float) : float = if a = 0.0 || b = 0.0 then 0.0 else a * b

    let inline choose (a: float) (b: float) (above: float) (otherwise: float) : float =
        if a > b then above
        elif a <= b then otherwise
        else nan

/// One plain number. It has the layout of a float, so arrays of floats are used in place.
[<Struct; NoEquality; NoComparison>]
type internal Plain(v: float) =
    member _.V: float = v

    interface IMode<Plain> with
        static member Of(value) = Plain value
        static member Value(a) = a.V
        static member Compare(a, b) = Scalar.order a.V b.V
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Add(a, b) = Plain(a.V + b.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Sub(a, b) = Plain(a.V - b.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Mul(a, b) = Plain(a.V * b.V)
        static member Chain(a, b) = Plain(Scalar.chain a.V b.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Div(a, b) = Plain(a.V / b.V)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Shift(a, b) = Plain(a.V + b)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Scale(a, b) = Plain(a.V * b)
        static member Pow(a, b) = Plain(Math.Pow(a.V, b.V))
        static member Atan2(y, x) = Plain(Math.Atan2(y.V, x.V))
        static member Apply(f, a) = Plain(Scalar.apply f a.V)
        static member Select(a, b, above, otherwise) = Plain(Scalar.choose a.V b.V above.V otherwise.V)
