namespace FunctionalDa

open System

/// The change of each variable between its bounds a and b and the whole line: z = log(x − a) − log(b − x), without the
/// term of a bound that is infinite; z = x if both are.
[<Sealed>]
type internal BoundsMapping(lower: float[], upper: float[], freeing: bool) =
    inherit Mapping(lower.Length, lower.Length)
    let sites = lazy (Array.init lower.Length id)

    let free (i: int) (x: float) : float =
        let a, b = lower[i], upper[i]
        if not (x > a && x < b) then
            Fail.because
                $"Variable {i} is {x}, which is not strictly between its bounds {a} and {b}. If it may reach them, clip it instead."
        match a > -infinity, b < infinity with
        | true, true -> log (x - a) - log (b - x)
        | true, false -> log (x - a)
        | false, true -> -log(b - x)
        | false, false -> x

    /// Rounding never brings the result onto a bound.
    let confine (i: int) (z: float) : float =
        let a, b = lower[i], upper[i]
        let x =
            match a > -infinity, b < infinity with
            | true, true -> if z < 0.0 then a + (b - a) / (1.0 + exp -z) else b - (b - a) / (1.0 + exp z)
            | true, false -> a + exp z
            | false, true -> b - exp -z
            | false, false -> z
        if not (Double.IsFinite x) then
            Fail.because $"Variable {i} has overflowed: it is {z} in unbounded coordinates."
        Math.Clamp(x, Math.BitIncrement a, Math.BitDecrement b)

    /// dz/dx
    let stretch (i: int) (x: float) : float =
        if lower[i] = -infinity && upper[i] = infinity then
            1.0
        else
            1.0 / (x - lower[i]) + 1.0 / (upper[i] - x)

    let slopes = Array.mapi (fun i value -> if freeing then stretch i value else 1.0 / stretch i (confine i value))

    override _.Sites = Some sites.Value
    override _.Apply(x) = Array.mapi (if freeing then free else confine) x
    override _.Tangent(x, directions) = Mat.scaleRows (slopes x) directions
    override _.Adjoint(x, weights) = Array.map2 (*) (slopes x) weights

/// A lower and an upper bound for each state variable. Either may be infinite.
[<Sealed>]
type Bounds(lower: float[], upper: float[]) =
    do
        Check.notNull "lower" lower
        Check.notNull "upper" upper
        Check.atLeast "lower" 1 lower.Length
        Check.size "upper" upper.Length "that of lower" lower.Length
        for i in 0 .. lower.Length - 1 do
            if not (Math.BitIncrement lower[i] < upper[i]) then
                Check.refuse "upper" $"Variable {i} has no room between its bounds {lower[i]} and {upper[i]}."

    let lower, upper = Array.copy lower, Array.copy upper
    let free, confine = BoundsMapping(lower, upper, true), BoundsMapping(lower, upper, false)

    /// All `size` variables are positive.
    static member Positive(size: int) : Bounds =
        Check.atLeast "size" 1 size
        Bounds(Array.zeroCreate size, Array.create size infinity)

    /// Of `size` variables, those at `indices` are positive and the others have no bounds.
    static member Positive(size: int, indices: int[]) : Bounds =
        Check.atLeast "size" 1 size
        Check.notNull "indices" indices
        let lower = Array.create size -infinity
        for i in indices do
            Check.index "indices" size i
            lower[i] <- 0.0
        Bounds(lower, Array.create size infinity)

    /// The number of variables.
    member _.Size: int = lower.Length

    member internal _.Lower: float[] = lower
    member internal _.Upper: float[] = upper
    member internal _.Free: Mapping = free
    member internal _.Confine: Mapping = confine
    member internal _.Limits(variable: int) : bool = lower[variable] > -infinity || upper[variable] < infinity

    /// Both these bounds and the others.
    member internal this.Within(others: Bounds option) : Bounds =
        match others with
        | Some more ->
            Check.size "bounds" lower.Length "that of the other bounds" more.Size
            Bounds(Array.map2 max lower more.Lower, Array.map2 min upper more.Upper)
        | None -> this

    /// The bounds of each of an ensemble's rows.
    member internal this.Over(ensemble: Ensemble) : Bounds =
        Check.notNull "ensemble" ensemble
        Check.size "bounds" lower.Length "the state's" (Rows.stateSize ensemble)
        if ensemble.Size = lower.Length then
            this
        else
            Bounds(Rows.spread ensemble -infinity lower, Rows.spread ensemble infinity upper)

    /// The values moved strictly within the bounds.
    member internal _.Inside(members: Mat) : Mat =
        Mat.init members.Rows members.Columns (fun i j ->
            Math.Clamp(members[i, j], Math.BitIncrement lower[i], Math.BitDecrement upper[i]))

    /// The mean state of members that are in unbounded coordinates.
    member internal this.MeanOf(unbounded: Mat) : float[] =
        this.Inside(Mat.ofColumn (Mat.rowMeans (confine.ApplyColumns unbounded))).Data

    member internal _.Clip(members: Mat) : Mat =
        Mat.init members.Rows members.Columns (fun i j -> Math.Clamp(members[i, j], lower[i], upper[i]))

    /// From a state to unbounded coordinates: log(x − lower) − log(upper − x), without the term of an infinite bound.
    member _.Unbounding: Operator = Operator free

    /// From unbounded coordinates back to the state.
    member _.Bounding: Operator = Operator confine

    /// The members in unbounded coordinates.
    member this.ToUnbounded(ensemble: Ensemble) : Ensemble =
        let rows = this.Over ensemble
        ensemble.With(rows.Free.ApplyColumns ensemble.Members)

    /// The members of an ensemble in unbounded coordinates, as states. From Gaussian members it makes a prior that
    /// keeps the bounds, such as a log-normal one.
    member this.ToBounded(ensemble: Ensemble) : Ensemble =
        let rows = this.Over ensemble
        ensemble.With(rows.Confine.ApplyColumns ensemble.Members)
