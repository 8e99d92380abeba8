namespace FunctionalDa

open System.Runtime.CompilerServices

/// The derivatives of the elementary functions, in any mode, for both forward and reverse differentiation.
module internal Slope =
    /// f′(x), given y = f(x).
    let ofElementary<'T when 'T :> IMode<'T>> (f: Elementary) (x: Real<'T>) (y: Real<'T>) : Real<'T> =
        match f with
        | Elementary.Sqrt -> 0.5 / y
        | Elementary.Exp -> y
        | Elementary.Log -> 1.0 / x
        | Elementary.Sin -> cos x
        | Elementary.Cos -> -(sin x)
        | Elementary.Tan -> 1.0 + y * y
        | Elementary.Asin -> 1.0 / Real.Sqrt((1.0 - x) * (1.0 + x))
        | Elementary.Acos -> -1.0 / Real.Sqrt((1.0 - x) * (1.0 + x))
        | Elementary.Atan -> 1.0 / (1.0 + x * x)
        | Elementary.Sinh -> cosh x
        | Elementary.Cosh -> sinh x
        | Elementary.Tanh -> (1.0 - y) * (1.0 + y)
        | Elementary.Abs -> Real<'T>('T.Apply(Elementary.Sign, x.Raw))
        | _ -> Real<'T>.Zero

    /// ∂(aᵇ)/∂a
    let ofBase<'T when 'T :> IMode<'T>> (a: 'T) (b: 'T) : 'T = 'T.Chain(b, 'T.Pow(a, 'T.Shift(b, -1.0)))

    /// ∂(aᵇ)/∂b, given the power itself.
    let ofExponent<'T when 'T :> IMode<'T>> (a: 'T) (power: 'T) : 'T = 'T.Chain(power, 'T.Apply(Elementary.Log, a))

/// Forward mode: a value and its derivative along one direction, both in the mode 'T. Over lanes it carries several
/// directions at once, and over itself it carries second derivatives.
[<Struct; NoEquality; NoComparison>]
type internal Dual<'T when 'T :> IMode<'T>> =
    val X: 'T
    val D: 'T

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    new(x: 'T, d: 'T) = { X = x; D = d }

    interface IMode<Dual<'T>> with
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Of(value) = Dual('T.Of value, 'T.Of 0.0)
        static member Value(a) = 'T.Value a.X
        static member Compare(a, b) = 'T.Compare(a.X, b.X)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Add(a, b) = Dual('T.Add(a.X, b.X), 'T.Add(a.D, b.D))
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Sub(a, b) = Dual('T.Sub(a.X, b.X), 'T.Sub(a.D, b.D))
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Mul(a, b) = Dual('T.Mul(a.X, b.X), 'T.Add('T.Mul(a.D, b.X), 'T.Mul(a.X, b.D)))
        static member Chain(a, b) = Dual('T.Chain(a.X, b.X), 'T.Add('T.Chain(a.D, b.X), 'T.Chain(a.X, b.D)))

        static member Div(a, b) =
            let quotient = 'T.Div(a.X, b.X)
            Dual(quotient, 'T.Div('T.Sub(a.D, 'T.Mul(quotient, b.D)), b.X))

        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Shift(a, b) = Dual('T.Shift(a.X, b), a.D)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Scale(a, b) = Dual('T.Scale(a.X, b), 'T.Scale(a.D, b))

        static member Pow(a, b) =
            let power = 'T.Pow(a.X, b.X)
            Dual(power, 'T.Add('T.Chain(Slope.ofBase a.X b.X, a.D), 'T.Chain(Slope.ofExponent a.X power, b.D)))

        static member Atan2(y, x) =
            let inverse = 'T.Div('T.Of 1.0, 'T.Add('T.Mul(x.X, x.X), 'T.Mul(y.X, y.X)))
            Dual('T.Atan2(y.X, x.X), 'T.Chain(inverse, 'T.Sub('T.Mul(x.X, y.D), 'T.Mul(y.X, x.D))))

        static member Apply(f, a) =
            let y = 'T.Apply(f, a.X)
            Dual(y, 'T.Chain((Slope.ofElementary f (Real<'T> a.X) (Real<'T> y)).Raw, a.D))

        static member Select(a, b, above, otherwise) =
            Dual('T.Select(a.X, b.X, above.X, otherwise.X), 'T.Select(a.X, b.X, above.D, otherwise.D))
