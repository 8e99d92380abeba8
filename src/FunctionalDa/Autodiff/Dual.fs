namespace FunctionalDa

open System
open System.Runtime.CompilerServices

/// At a kink, where two branches meet, a slope is the mean of the two sides, and a second derivative is that of the side
/// to which its direction points. Both are exact where kinks cancel, as in max(x, 0) + log(1 + exp −|x|). If one side
/// is infinitely steep, as in √max(x, 0), the work is done again on the branch that gave the value.
type internal Kink =
    [<ThreadStatic; DefaultValue>]
    static val mutable private sided: bool

    /// Whether this thread keeps to the branch that gave the value.
    static member IsSided: bool = Kink.sided

    /// The derivatives that `work` gives, on one branch if they are not finite otherwise.
    static member Finite(work: unit -> Mat) : Mat =
        let result = work ()
        if Kink.sided || Vec.firstNonFinite result.Data < 0 then
            result
        else
            Kink.sided <- true
            try
                Threads.limit 1 work
            finally
                Kink.sided <- false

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
            if (f = Elementary.Abs || f = Elementary.Sign) && 'T.Compare(a.X, 'T.Of 0.0) = 0 && not Kink.IsSided then
                if f = Elementary.Sign then
                    Dual('T.Apply(f, a.D), 'T.Of 0.0)
                else
                    let side = 'T.Apply(Elementary.Sign, a.X)
                    Dual('T.Shift('T.Chain(side, a.X), 0.0), 'T.Chain(side, a.D))
            else
                let y = 'T.Apply(f, a.X)
                Dual(y, 'T.Chain((Slope.ofElementary f (Real<'T> a.X) (Real<'T> y)).Raw, a.D))

        static member Select(a, b, above, otherwise) =
            match 'T.Compare(a.X, b.X) with
            | 1 -> above
            | 2 -> Dual('T.Of nan, 'T.Of nan)
            | 0 when 'T.Compare(above.X, otherwise.X) = 0 && not Kink.IsSided ->
                let half = 'T.Scale('T.Apply(Elementary.Sign, 'T.Sub(a.X, b.X)), 0.5)
                let up, down = 'T.Shift(half, 0.5), 'T.Sub('T.Of 0.5, half)
                Dual(
                    'T.Add('T.Chain(up, above.X), 'T.Chain(down, otherwise.X)),
                    'T.Add('T.Chain(up, above.D), 'T.Chain(down, otherwise.D))
                )
            | _ -> otherwise
