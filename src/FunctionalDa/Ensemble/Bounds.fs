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

    member internal _.Free: Mapping = free
    member internal _.Confine: Mapping = confine

    member internal _.Clip(members: Mat) : Mat =
        Mat.init members.Rows members.Columns (fun i j -> Math.Clamp(members[i, j], lower[i], upper[i]))

    member internal _.Require(ensemble: Ensemble) : unit =
        Check.notNull "ensemble" ensemble
        Check.size "bounds" lower.Length "the state's" ensemble.StateSize

    /// From a state to unbounded coordinates: log(x − lower) − log(upper − x), without the term of an infinite bound.
    member _.Unbounding: Operator = Operator free

    /// From unbounded coordinates back to the state.
    member _.Bounding: Operator = Operator confine

    /// The members in unbounded coordinates.
    member this.ToUnbounded(ensemble: Ensemble) : Ensemble =
        this.Require ensemble
        ensemble.With(Stacked.mapStates ensemble free.ApplyColumns ensemble.Members)

    /// The members of an ensemble in unbounded coordinates, as states. From Gaussian members it makes a prior that
    /// keeps the bounds, such as a log-normal one.
    member this.ToBounded(ensemble: Ensemble) : Ensemble =
        this.Require ensemble
        ensemble.With(Stacked.mapStates ensemble confine.ApplyColumns ensemble.Members)

/// Keeping variables positive or bounded.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Bounds =
    /// Runs the analysis, with whatever inflation and rotation it holds, in unbounded coordinates, so put it last. The
    /// members must lie strictly within the bounds, and stay there.
    let keep (bounds: Bounds) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.notNull "bounds" bounds
        fun key observation prior ->
            bounds.Require prior
            if observation.IsEmpty then
                analysis key observation prior
            else
                let confine =
                    { new Mapping(prior.Size, prior.Size) with
                        member this.Apply(z) = this.ApplyColumns(Mat.ofColumn z).Data
                        member _.ApplyColumns(members) = Stacked.mapStates prior bounds.Confine.ApplyColumns members
                        member _.Sites = Some(Array.init prior.Size id) }
                analysis key (Composition.observe confine observation) (bounds.ToUnbounded prior)
                |> Update.map (fun posterior -> Ensemble(confine.ApplyColumns posterior.Members))

    /// Moves each value that the analysis leaves beyond a bound onto it, so put it last. It biases the mean, but suits
    /// variables that do reach their bounds, such as rain.
    let clip (bounds: Bounds) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.notNull "bounds" bounds
        fun key observation prior ->
            bounds.Require prior
            analysis key observation prior
            |> Update.map (fun posterior -> Ensemble(Stacked.mapStates prior bounds.Clip posterior.Members))

    /// The model in unbounded coordinates, for any filter. Noise that is added afterwards cannot break the bounds.
    let model (bounds: Bounds) (model: Model) : Model =
        Check.notNull "bounds" bounds
        Check.notNull "model" model
        Check.size "bounds" bounds.Size "the model's" model.Size
        let between (first: Mapping) (step: Mapping) : Mapping =
            ComposedMapping(ComposedMapping(first, step), bounds.Free)
        model
        |> Model.mapSteps (fun _ step ->
            let noise =
                match Composition.joint step with
                | Some(joint, q) -> Noise.Inside(between (Composition.besideNoise q bounds.Confine) joint, q)
                | None -> Noise.Absent
            Transition(between bounds.Confine step.Mapping, noise))

    /// An observation of the state, as one of its unbounded coordinates.
    let observation (bounds: Bounds) (observation: Observation) : Observation =
        Check.notNull "bounds" bounds
        Composition.observe bounds.Confine observation
