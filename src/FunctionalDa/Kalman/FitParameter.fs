namespace FunctionalDa

open System

/// A number to be fitted: where the search starts, and the bounds that it may reach but not pass.
[<Sealed>]
type FitParameter private (start: float, lower: float, upper: float) =
    /// Any real number.
    static member Free(start: float) : FitParameter = FitParameter.Bounded(start, -infinity, infinity)

    /// Zero or more, such as a variance. The start may be wrong by many orders of magnitude.
    static member Variance(start: float) : FitParameter = FitParameter.Bounded(start, 0.0, infinity)

    /// From `lower` to `upper`. Either may be infinite.
    static member Bounded(start: float, lower: float, upper: float) : FitParameter =
        if not (lower < upper) then
            Check.refuse "upper" $"The upper bound, {upper}, must exceed the lower, {lower}."
        Check.finite "start" start
        Check.between "start" lower upper start
        FitParameter(start, lower, upper)

    /// Where the search starts.
    member _.Start: float = start

    /// The least value allowed.
    member _.Lower: float = lower

    /// The greatest value allowed.
    member _.Upper: float = upper

    /// The number of finite bounds.
    member internal _.Bounds: int = (if Double.IsFinite lower then 1 else 0) + (if Double.IsFinite upper then 1 else 0)

    /// The value at a coordinate u that has no bounds: the logarithm of the distance from one bound, or the logit
    /// between two. An infinite u is a bound itself.
    member internal this.Value(u: float) : float =
        match this.Bounds with
        | 0 -> u
        | 1 -> if Double.IsFinite lower then lower + exp u else upper - exp u
        | _ when u < 0.0 -> lower + (upper - lower) / (1.0 + exp -u)
        | _ -> upper - (upper - lower) / (1.0 + exp u)

    /// The derivative of the value by its coordinate.
    member internal this.Slope(u: float) : float =
        match this.Bounds with
        | 0 -> 1.0
        | 1 -> if Double.IsFinite lower then exp u else -(exp u)
        | _ -> (upper - lower) / (2.0 + 2.0 * cosh u)

    /// The coordinate of the start, moved inside if it is on a bound.
    member internal this.Origin: float =
        match this.Bounds with
        | 0 -> start
        | 1 -> if start = lower || start = upper then 0.0 else log (min (start - lower) (upper - start))
        | _ when start = lower -> -4.0
        | _ when start = upper -> 4.0
        | _ -> log ((start - lower) / (upper - start))
