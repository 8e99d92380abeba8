namespace FunctionalDa

/// Constants, functions and branch-free choices for Real numbers. In C#, write `using static FunctionalDa.Real;`.
[<AbstractClass; Sealed>]
type Real =
    /// A constant.
    static member Of<'T when 'T :> IMode<'T>>(value: float) : Real<'T> = Real<'T>('T.Of value)

    /// `above` where a > b, and else `otherwise`. Unlike a branch, it keeps members together in SIMD lanes.
    /// Where a = b and the two have the same value, the slope is the mean of theirs.
    static member IfGreater<'T when 'T :> IMode<'T>>
        (a: Real<'T>, b: Real<'T>, above: Real<'T>, otherwise: Real<'T>)
        : Real<'T> =
        Real<'T>('T.Select(a.Raw, b.Raw, above.Raw, otherwise.Raw))

    /// The smaller. Where they are equal, the slope is the mean of theirs.
    static member Min<'T when 'T :> IMode<'T>>(a: Real<'T>, b: Real<'T>) : Real<'T> = Real.IfGreater(a, b, b, a)

    /// The smaller. Where they are equal, the slope is the mean of theirs.
    static member Min<'T when 'T :> IMode<'T>>(a: Real<'T>, b: float) : Real<'T> = Real.Min(a, Real.Of<'T> b)

    /// The larger. Where they are equal, the slope is the mean of theirs.
    static member Max<'T when 'T :> IMode<'T>>(a: Real<'T>, b: Real<'T>) : Real<'T> = Real.IfGreater(a, b, a, b)

    /// The larger. Where they are equal, the slope is the mean of theirs.
    static member Max<'T when 'T :> IMode<'T>>(a: Real<'T>, b: float) : Real<'T> = Real.Max(a, Real.Of<'T> b)

    /// a to the power b.
    static member Pow<'T when 'T :> IMode<'T>>(a: Real<'T>, b: Real<'T>) : Real<'T> = Real<'T>.Pow(a, b)

    /// a to the power b.
    static member Pow<'T when 'T :> IMode<'T>>(a: Real<'T>, b: float) : Real<'T> = Real<'T>.Pow(a, b)

    /// The angle of the point (x, y).
    static member Atan2<'T when 'T :> IMode<'T>>(y: Real<'T>, x: Real<'T>) : Real<'T> = Real<'T>.Atan2(y, x)

    /// The square root.
    static member Sqrt<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Sqrt a

    /// The exponential.
    static member Exp<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Exp a

    /// The natural logarithm.
    static member Log<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Log a

    /// The sine.
    static member Sin<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Sin a

    /// The cosine.
    static member Cos<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Cos a

    /// The tangent.
    static member Tan<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Tan a

    /// The inverse sine.
    static member Asin<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Asin a

    /// The inverse cosine.
    static member Acos<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Acos a

    /// The inverse tangent.
    static member Atan<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Atan a

    /// The hyperbolic sine.
    static member Sinh<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Sinh a

    /// The hyperbolic cosine.
    static member Cosh<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Cosh a

    /// The hyperbolic tangent.
    static member Tanh<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Tanh a

    /// The absolute value. Its slope at 0 is 0.
    static member Abs<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Abs a

    /// The largest whole number not above a. Its slope is 0.
    static member Floor<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Floor a

    /// The logarithm to base 10.
    static member Log10<'T when 'T :> IMode<'T>>(a: Real<'T>) : Real<'T> = Real<'T>.Log10 a
