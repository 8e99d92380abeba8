namespace FunctionalDa

open System
open System.ComponentModel
open System.Runtime.CompilerServices

/// The functions of one argument that every mode knows. Models call them through Real.
[<EditorBrowsable(EditorBrowsableState.Never)>]
type Elementary =
    | Sqrt = 0
    | Exp = 1
    | Log = 2
    | Sin = 3
    | Cos = 4
    | Tan = 5
    | Asin = 6
    | Acos = 7
    | Atan = 8
    | Sinh = 9
    | Cosh = 10
    | Tanh = 11
    | Abs = 12
    | Sign = 13
    | Floor = 14

/// A way to compute: on plain numbers, on SIMD lanes, or with derivatives. A model names it only as a constraint.
/// The library supplies the modes; this interface is not for implementing, and may gain members.
type IMode<'T when 'T :> IMode<'T>> =
    /// A constant.
    static abstract Of: value: float -> 'T
    /// The number, without derivatives.
    static abstract Value: a: 'T -> float
    /// −1, 0 or 1 as a is below, at or above b; 2 if either is NaN.
    static abstract Compare: a: 'T * b: 'T -> int
    /// a + b
    static abstract Add: a: 'T * b: 'T -> 'T
    /// a − b
    static abstract Sub: a: 'T * b: 'T -> 'T
    /// a b
    static abstract Mul: a: 'T * b: 'T -> 'T
    /// a b, but 0 if either is 0: an infinite slope does not spread to what does not depend on it.
    static abstract Chain: a: 'T * b: 'T -> 'T
    /// a / b
    static abstract Div: a: 'T * b: 'T -> 'T
    /// a + b
    static abstract Shift: a: 'T * b: float -> 'T
    /// a b
    static abstract Scale: a: 'T * b: float -> 'T
    /// a to the power b.
    static abstract Pow: a: 'T * b: 'T -> 'T
    /// The angle of the point (x, y).
    static abstract Atan2: y: 'T * x: 'T -> 'T
    /// f(a)
    static abstract Apply: f: Elementary * a: 'T -> 'T
    /// `above` if a > b, and else `otherwise`; NaN if a or b is.
    static abstract Select: a: 'T * b: 'T * above: 'T * otherwise: 'T -> 'T

/// A real number in a model that is written once and runs in every mode. It has the usual operators, with floats on
/// either side, and works with F#'s `sin`, `exp`, `**` and the rest. Its default value is 0.
[<Struct; CustomEquality; CustomComparison>]
type Real<'T when 'T :> IMode<'T>> =
    val internal Raw: 'T

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    internal new(raw: 'T) = { Raw = raw }

    /// The plain number, for a branch or a look-up. Derivatives do not pass through it, and members that differ in it
    /// are run one by one.
    member a.Value: float = 'T.Value a.Raw

    /// 0
    static member Zero: Real<'T> = Real<'T>('T.Of 0.0)

    /// 1
    static member One: Real<'T> = Real<'T>('T.Of 1.0)

    /// A constant.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member op_Implicit(value: float) : Real<'T> = Real<'T>('T.Of value)

    /// The sum.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (+)(a: Real<'T>, b: Real<'T>) : Real<'T> = Real<'T>('T.Add(a.Raw, b.Raw))

    /// The sum.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (+)(a: Real<'T>, b: float) : Real<'T> = Real<'T>('T.Shift(a.Raw, b))

    /// The sum.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (+)(a: float, b: Real<'T>) : Real<'T> = Real<'T>('T.Shift(b.Raw, a))

    /// The difference.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (-)(a: Real<'T>, b: Real<'T>) : Real<'T> = Real<'T>('T.Sub(a.Raw, b.Raw))

    /// The difference.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (-)(a: Real<'T>, b: float) : Real<'T> = Real<'T>('T.Shift(a.Raw, -b))

    /// The difference.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (-)(a: float, b: Real<'T>) : Real<'T> = Real<'T>('T.Sub('T.Of a, b.Raw))

    /// The product.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (*)(a: Real<'T>, b: Real<'T>) : Real<'T> = Real<'T>('T.Mul(a.Raw, b.Raw))

    /// The product.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (*)(a: Real<'T>, b: float) : Real<'T> = Real<'T>('T.Scale(a.Raw, b))

    /// The product.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (*)(a: float, b: Real<'T>) : Real<'T> = Real<'T>('T.Scale(b.Raw, a))

    /// The quotient.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (/)(a: Real<'T>, b: Real<'T>) : Real<'T> = Real<'T>('T.Div(a.Raw, b.Raw))

    /// The quotient.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (/)(a: Real<'T>, b: float) : Real<'T> = Real<'T>('T.Div(a.Raw, 'T.Of b))

    /// The quotient.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (/)(a: float, b: Real<'T>) : Real<'T> = Real<'T>('T.Div('T.Of a, b.Raw))

    /// The negative.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (~-)(a: Real<'T>) : Real<'T> = Real<'T>('T.Scale(a.Raw, -1.0))

    /// a to the power b.
    static member Pow(a: Real<'T>, b: Real<'T>) : Real<'T> = Real<'T>('T.Pow(a.Raw, b.Raw))

    /// a to the power b.
    static member Pow(a: Real<'T>, b: float) : Real<'T> = if b = 2.0 then a * a else Real<'T>('T.Pow(a.Raw, 'T.Of b))

    /// The angle of the point (x, y).
    static member Atan2(y: Real<'T>, x: Real<'T>) : Real<'T> = Real<'T>('T.Atan2(y.Raw, x.Raw))

    /// The square root.
    static member Sqrt(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Sqrt, a.Raw))

    /// The exponential.
    static member Exp(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Exp, a.Raw))

    /// The natural logarithm.
    static member Log(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Log, a.Raw))

    /// The sine.
    static member Sin(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Sin, a.Raw))

    /// The cosine.
    static member Cos(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Cos, a.Raw))

    /// The tangent.
    static member Tan(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Tan, a.Raw))

    /// The inverse sine.
    static member Asin(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Asin, a.Raw))

    /// The inverse cosine.
    static member Acos(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Acos, a.Raw))

    /// The inverse tangent.
    static member Atan(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Atan, a.Raw))

    /// The hyperbolic sine.
    static member Sinh(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Sinh, a.Raw))

    /// The hyperbolic cosine.
    static member Cosh(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Cosh, a.Raw))

    /// The hyperbolic tangent.
    static member Tanh(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Tanh, a.Raw))

    /// The absolute value. Its slope at 0 is 0.
    static member Abs(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Abs, a.Raw))

    /// The largest whole number not above a. Its slope is 0.
    static member Floor(a: Real<'T>) : Real<'T> = Real<'T>('T.Apply(Elementary.Floor, a.Raw))

    /// The logarithm to base 10.
    static member Log10(a: Real<'T>) : Real<'T> = Real<'T>.Log a / log 10.0

    /// Whether a is below b.
    static member op_LessThan(a: Real<'T>, b: Real<'T>) : bool = 'T.Compare(a.Raw, b.Raw) = -1

    /// Whether a is above b.
    static member op_GreaterThan(a: Real<'T>, b: Real<'T>) : bool = 'T.Compare(a.Raw, b.Raw) = 1

    /// Whether a is at most b.
    static member op_LessThanOrEqual(a: Real<'T>, b: Real<'T>) : bool = 'T.Compare(a.Raw, b.Raw) <= 0

    /// Whether a is at least b.
    static member op_GreaterThanOrEqual(a: Real<'T>, b: Real<'T>) : bool = 'T.Compare(b.Raw, a.Raw) <= 0

    /// Whether a is equal to b.
    static member op_Equality(a: Real<'T>, b: Real<'T>) : bool = 'T.Compare(a.Raw, b.Raw) = 0

    /// Whether a is not equal to b.
    static member op_Inequality(a: Real<'T>, b: Real<'T>) : bool = 'T.Compare(a.Raw, b.Raw) <> 0

    /// Whether the other is a Real of the same value.
    override a.Equals(other: obj) : bool =
        match other with
        | :? Real<'T> as b -> 'T.Compare(a.Raw, b.Raw) = 0
        | _ -> false

    /// The hash of the value.
    override a.GetHashCode() : int = a.Value.GetHashCode()

    /// The value as text.
    override a.ToString() : string = a.Value.ToString(Globalization.CultureInfo.InvariantCulture)

    interface IComparable with
        member a.CompareTo(other: obj) : int =
            match 'T.Compare(a.Raw, (other :?> Real<'T>).Raw) with
            | 2 -> Fail.because "A model compared a NaN."
            | order -> order

/// A function of time and state, written once for every mode: the right side of an ODE, or a map to the next state.
type IField =
    /// Writes f(time, x) into `result`, which starts as zeros. It must be pure: it runs on several threads at once.
    abstract Eval<'T when 'T :> IMode<'T>> : time: float * x: ReadOnlySpan<Real<'T>> * result: Span<Real<'T>> -> unit

/// A function from one vector to another, written once for every mode.
type IFunction =
    /// Writes f(x) into `result`, which starts as zeros. It must be pure: it runs on several threads at once.
    abstract Eval<'T when 'T :> IMode<'T>> : x: ReadOnlySpan<Real<'T>> * result: Span<Real<'T>> -> unit
