namespace FunctionalDa

/// Estimating a model's parameters θ with its state x, by filtering the vector [x; θ]. The forecast leaves θ alone, and
/// the analysis corrects it through its covariance with what is observed. Every filter takes the result.
module Parameters =
    let private total (size: int) (count: int) : int =
        Check.atLeast "size" 1 size
        Check.atLeast "count" 1 count
        size + count

    /// `f`, made to write the state's part of the result alone. The parameters' part is zero, or their values.
    let private onState (size: int) (keeps: bool) (f: IField) : IField =
        Check.notNull "f" f
        { new IField with
            member _.Eval(time, x, result) =
                f.Eval(time, x, result.Slice(0, size))
                if keeps then
                    x.Slice(size).CopyTo(result.Slice size) }

    /// The model dx/dt = f(t, [x; θ]) of `size` variables and `count` parameters, which `f` reads after the state.
    let ode (size: int) (count: int) (step: float) (f: IField) : Model =
        Model.Ode(total size count, step, onState size false f)

    /// The model x′ = f(t, [x; θ]) of `size` variables and `count` parameters, which `f` reads after the state.
    let discrete (size: int) (count: int) (step: float) (f: IField) : Model =
        Model.Discrete(total size count, step, onState size true f)

    /// The model of [x; θ], from a function that builds the model of x for any θ. It is called for each member and
    /// step, and once with `typical` to learn the size, the step and whether there is noise, which θ must not change.
    /// The noise's covariance may depend on θ. Derivatives are finite differences.
    let augment (typical: float[]) (build: float[] -> Model) : Model =
        let values = Border.ofArray "typical" typical
        Check.atLeast "typical" 1 values.Length
        let template = build (Array.copy values)
        Check.notNull "build" template
        let size, whole = template.Size, template.Size + values.Length
        // [x; θ; w] → [advance (build θ) x w; θ]
        let lifted (draws: int) (advance: Model -> float[] -> float[] -> float[]) : Mapping =
            let apply (z: float[]) =
                let model = build z[size .. whole - 1]
                if model.Size <> size then
                    Fail.because $"The parameters changed the model's size from {size} to {model.Size}."
                Array.append (advance model z[.. size - 1] z[whole..]) z[size .. whole - 1]
            // The models are built later, perhaps outside the call that has the inputs.
            let inputs = Inputs.InForce.Value
            PlainMapping(whole + draws, whole, "The model", fun z -> Inputs.InForce.Within(inputs, fun () -> apply z))
        let noisy (part: Interval) (model: Model) (x: float[]) (normals: float[]) : float[] =
            let step = model.Over part
            match Composition.joint step with
            | Some(joint, noise) when noise.RootSize <= normals.Length ->
                joint.Apply(Array.append x (CovarianceOps.rootTimes noise normals[.. noise.RootSize - 1]))
            | Some _ -> Fail.because "The parameters changed the number of the model's sources of noise."
            | None -> step.Mapping.Apply x
        let transition (part: Interval) : Transition =
            let noise =
                match (template.Over part).Noise with
                | Noise.Absent -> Noise.Absent
                | Noise.Added q
                | Noise.Inside(_, q) ->
                    let draws = max q.Size q.RootSize
                    Noise.Inside(lifted draws (noisy part), Covariance.Scalar(draws, 1.0))
            let noiseless (model: Model) x _ =
                if noise.IsAbsent then noisy part model x [||] else model.Over(part).Mapping.Apply x
            Transition(lifted 0 noiseless, noise)
        let periods = template.Periods |> Option.map (fun own -> Array.append own (Array.create values.Length infinity))
        Model(whole, template.Stepping, transition, None, periods)

    /// Lets the parameters, which are the model's last variables, take a random walk with `drift` as its covariance per
    /// unit of time. That follows parameters that change, and keeps particles from all sharing one value.
    let withDrift (drift: Covariance) (model: Model) : Model =
        Check.notNull "drift" drift
        Check.notNull "model" model
        if drift.Size >= model.Size then
            Check.refuse
                "drift"
                $"The drift has {drift.Size} parameters, but the whole model only {model.Size} variables."
        model |> Model.mapSteps (fun part step -> Composition.adding (drift.Scale part.Duration) step)

    /// The prior of [x; θ], in which the state and the parameters are independent.
    let prior (state: Gaussian) (parameters: Gaussian) : Gaussian =
        Check.notNull "state" state
        Check.notNull "parameters" parameters
        Gaussian(
            Composition.independent state.Covariance parameters.Covariance,
            Array.append state.Centre parameters.Centre
        )

    /// An observation of the state, as one of the state followed by `count` parameters.
    let observation (count: int) (observation: Observation) : Observation =
        Check.notNull "observation" observation
        let size = observation.Parts.Mapping.Inputs
        Composition.observe (Composition.leading size (total size count)) observation
