namespace FunctionalDa

/// [a; b] → b + factor (a − b), with the differences of angles wrapped.
[<Sealed>]
type internal StretchMapping(size: int, factor: float, periods: float[] option) =
    inherit Mapping(2 * size, size)

    override _.IsLinear = periods.IsNone

    override _.Apply(x) = Array.init size (fun i -> x[size + i] + factor * Angle.wrapAt periods i (x[i] - x[size + i]))

    override _.Tangent(_, v) = Mat.mix factor (Mat.rowRange 0 size v) (1.0 - factor) (Mat.rowRange size size v)
    override _.Adjoint(_, w) = Array.append (Vec.scale factor w) (Vec.scale (1.0 - factor) w)
    override _.Curvature(_, first, _) = Mat.zeros size first.Columns

/// Models x′ = f(x, u, t) and sensors y = h(x, u), whose inputs u arrive as data. Both are written for the vector
/// [x; u], and become ordinary ones of x, which every method takes.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Inputs =
    /// [x; w] → [x; u + w]
    let private shift (size: int) (u: float[]) : Mapping = ShiftMapping(Array.append (Array.zeroCreate size) u)

    /// x → [x; 0]
    let private padding (size: int) (count: int) : Mapping = Mapping.atZeroNoise size (Mapping.identity (size + count))

    /// The noise of a step under a sample with the error w, which has already held for `age`, in the step's lengths.
    ///
    /// The error's effect grows with the time held, so its variance with the square: this step adds (age + 1)² − age²
    /// times what it would alone. The effect is stretched, not the error, which stays of the size that was given.
    let private disturbed
        (periods: float[] option)
        (age: float)
        (quiet: Mapping)
        (joint: Mapping)
        (error: Covariance)
        : Noise =
        let n, factor = quiet.Inputs, 1.0 + 2.0 * age
        if joint.IsLinear then
            Noise.Added (Noise.linearized (Array.zeroCreate n) (Noise.Inside(joint, error.Scale factor))).Value
        elif age < 1e-9 then
            Noise.Inside(joint, error)
        else
            let twice = PickMapping(joint.Inputs, Array.append (Array.init joint.Inputs id) (Array.init n id))
            let both = ComposedMapping(twice, PairMapping(joint, quiet))
            Noise.Inside(ComposedMapping(both, StretchMapping(n, sqrt factor, periods)), error)

    let private driven (count: int) (error: Covariance option) (model: Model) : Model =
        Check.notNull "model" model
        Check.atLeast "count" 1 count
        let size, inner = model.Size - count, model.Stepping
        if size < 1 then
            Check.refuse "model" $"The model has {model.Size} variables, too few for a state and {count} inputs."
        if inner.IsHeld then
            Check.refuse "model" "The model is already driven. Give it all of its inputs at once."
        let pad, state = padding size count, Composition.leading size model.Size
        let periods =
            model.Periods
            |> Option.map (Array.take size)
            |> Option.filter (Array.exists (fun p -> p < infinity))
        // The steps under one sample. A map need not write the inputs, so they are carried past each of its steps.
        let carrying: Mapping =
            PickMapping(model.Size, Array.append (Array.init model.Size id) [| size .. model.Size - 1 |])
        let across (part: Interval) : Mapping =
            let steps = model.Transitions part
            if steps |> Array.exists (fun step -> not step.Noise.IsAbsent) then
                Check.refuse
                    "model"
                    "A model whose inputs have noise takes its own noise after it is driven, not before."
            let carried (step: Transition) : Mapping =
                ComposedMapping(carrying, PairMapping(ComposedMapping(step.Mapping, state), Mapping.identity count))
            match inner with
            | Stepping.Exactly _ when steps.Length > 1 -> Mapping.chain (Array.map carried steps)
            | _ -> model.Flow part
        let transition (part: Interval) : Transition =
            let inputs = Stepping.inputs None
            let index = inputs.Holding(part.Start, Stepping.slack inner part.Start)
            Check.size "inputs" inputs.Size "the number that drive the model" count
            let push = shift size (inputs.Sample index)
            let feed = ComposedMapping(pad, push)
            let between (first: Mapping) (step: Mapping) : Mapping =
                ComposedMapping(first, ComposedMapping(step, state))
            match error with
            | Some covariance ->
                let flow, held = across part, max 0.0 (part.Start - inputs.Times[index])
                let age =
                    match inner with
                    | Stepping.Exactly step -> step * floor ((held + Stepping.slack inner part.Start) / step)
                    | _ -> held
                let quiet = between feed flow
                Transition(quiet, disturbed periods (age / part.Duration) quiet (between push flow) covariance)
            | None ->
                let step = model.Over part
                let noise =
                    match step.Noise with
                    | Noise.Absent -> Noise.Absent
                    | Noise.Added q -> Noise.Added(CovarianceOps.pick (Array.init size id) q)
                    | Noise.Inside(joint, q) -> Noise.Inside(between (Composition.besideNoise q feed) joint, q)
                Transition(between feed step.Mapping, noise)
        Model(size, Stepping.Held(inner, error.IsSome, None), transition, None, periods)

    /// From any model of [x; u], the model of x that is driven by its last `count` variables. Before each step they are
    /// set to the sample that holds, and no step spans two samples.
    let drive (count: int) (model: Model) : Model = driven count None model

    /// As `drive`, for inputs with errors. Each sample has one draw of N(0, noise), which holds as long as it does.
    let driveWithNoise (noise: Covariance) (model: Model) : Model =
        Check.notNull "noise" noise
        driven noise.Size (Some noise) model

    /// A driven model with its inputs, for any method. A filter can instead take them from its state, as they arrive.
    let model (inputs: Inputs) (model: Model) : Model =
        Check.notNull "inputs" inputs
        Check.notNull "model" model
        match model.Stepping with
        | Stepping.Held(inner, joined, None) ->
            let transition (part: Interval) = Inputs.InForce.Within(inputs, fun () -> model.Over part)
            Model(model.Size, Stepping.Held(inner, joined, Some inputs), transition, None, model.Periods)
        | Stepping.Held _ -> Check.refuse "model" "The model already has its inputs."
        | _ -> Check.refuse "model" "The model takes no inputs. Say which it has with Inputs.drive (C#: DrivenBy)."

    /// From an observation of [x; u], the observation of x under the sample that holds at its time.
    let observation (inputs: Inputs) (observation: Observation) : Observation =
        Check.notNull "inputs" inputs
        Check.notNull "observation" observation
        let u, width = inputs.At observation.Time, observation.Parts.Mapping.Inputs
        let size = width - u.Length
        if size < 1 then
            Check.refuse
                "observation"
                $"The operator reads {width} variables, too few for a state and {u.Length} inputs."
        let fed = Composition.observe (ComposedMapping(padding size u.Length, shift size u)) observation
        Observation { fed.Parts with HasInputs = true }
