namespace FunctionalDa

/// A stretch of time, which may be empty but never runs backward.
[<Struct; NoEquality; NoComparison>]
type Interval =
    val private first: float
    val private last: float

    /// From `start` to `finish`.
    new(start: float, finish: float) =
        Check.finite "start" start
        Check.finite "finish" finish
        if finish < start then
            Check.refuse "finish" $"Time cannot go backward, from {start} to {finish}."
        { first = start; last = finish }

    /// The earlier time.
    member interval.Start: float = interval.first

    /// The later time.
    member interval.Finish: float = interval.last

    /// Its length.
    member interval.Duration: float = interval.last - interval.first

/// How random noise w ~ N(0, covariance) enters a map f.
[<NoEquality; NoComparison; RequireQualifiedAccess>]
type internal Noise =
    | Absent
    /// f(x) + w
    | Added of covariance: Covariance
    /// f([x; w])
    | Inside of joint: Mapping * covariance: Covariance

module internal Noise =
    /// While members pass through a map with their own draws of its noise, the number of the first.
    let firstMember: Ambient<int option> = Ambient()

    /// For an operator of a state followed by its noise: the map at zero noise, and how the noise enters.
    let inside (operator: Operator) (noise: Covariance) : Mapping * Noise =
        Check.notNull "operator" operator
        Check.notNull "noise" noise
        if operator.Inputs <= noise.Size then
            Check.refuse
                "operator"
                $"The operator has {operator.Inputs} inputs, too few for a state and {noise.Size} of noise."
        Mapping.atZeroNoise (operator.Inputs - noise.Size) operator.Mapping, Noise.Inside(operator.Mapping, noise)

    /// Maps each column with its own draw of the noise. Column j draws as member first + j. Members that are `spare`
    /// may be overwritten, since fresh memory can cost as much as a step.
    let advance (spare: bool) (key: Key) (first: int) (mapping: Mapping) (noise: Noise) (members: Mat) : Mat =
        let inline moved () =
            match mapping with
            | :? GenericMapping as generic when spare -> generic.ApplyColumnsInto(members, members)
            | _ -> mapping.ApplyColumns members
        match noise with
        | Noise.Absent -> moved ()
        | Noise.Added covariance ->
            let moved = moved ()
            match covariance.Independent with
            | ValueSome variances -> key.AddNormals(variances, first, moved)
            | ValueNone -> Vec.addScaled 1.0 (CovarianceOps.sample key first members.Columns covariance).Data moved.Data
            moved
        | Noise.Inside(joint, covariance) ->
            let drawn = Mat.stack members (CovarianceOps.sample key first members.Columns covariance)
            firstMember.Within(Some first, fun () -> joint.ApplyColumns drawn)

    /// `advance`, for members that are kept.
    let simulate (key: Key) (first: int) (mapping: Mapping) (noise: Noise) (members: Mat) : Mat =
        advance false key first mapping noise members

    /// The noise's covariance as it shows in the output, to first order about x.
    let linearized (x: float[]) (noise: Noise) : Covariance voption =
        match noise with
        | Noise.Absent -> ValueNone
        | Noise.Added covariance -> ValueSome covariance
        | Noise.Inside(joint, covariance) ->
            let directions = Mat.beside (Mat.zeros covariance.RootSize x.Length) covariance.Upper
            ValueSome(
                Covariance.OfRows(joint.TangentRows(Array.append x (Array.zeroCreate covariance.Size), directions))
            )

/// One step of a model: a map to the next state, and its noise.
[<Sealed>]
type Transition internal (mapping: Mapping, noise: Noise) =
    do Check.size "operator" mapping.Outputs "in outputs the size of the state" mapping.Inputs

    /// x′ = f(x)
    new(operator: Operator) =
        Check.notNull "operator" operator
        Transition(operator.Mapping, Noise.Absent)

    /// x′ = f(x) + w, with w ~ N(0, noise).
    new(operator: Operator, noise: Covariance) =
        Check.notNull "operator" operator
        Check.notNull "noise" noise
        Check.size "noise" noise.Size "the operator's outputs" operator.Outputs
        Transition(operator.Mapping, Noise.Added noise)

    /// x′ = f([x; w]), with w ~ N(0, noise): the operator takes the state followed by the noise.
    static member NonAdditive(operator: Operator, noise: Covariance) : Transition =
        let mapping, inside = Noise.inside operator noise
        Transition(mapping, inside)

    /// The map at zero noise.
    member internal _.Mapping: Mapping = mapping

    member internal _.Noise: Noise = noise

    /// The number of state variables.
    member _.Size: int = mapping.Inputs
