namespace FunctionalDa

open System.Collections.Generic

/// ξ → exp ξ, element by element.
[<Sealed>]
type internal ExponentialMapping(size: int) =
    inherit Mapping(size, size)

    override _.Apply(x) = Array.map exp x
    override _.ApplyColumns(members) = Mat(size, members.Columns, Array.map exp members.Data)
    override this.Tangent(x, directions) = Mat.scaleRows (this.Apply x) directions
    override this.Adjoint(x, weights) = Array.map2 (*) (this.Apply x) weights

/// A model, a background and the observations of one window: what 4D-Var and Nakano's method solve. The unknowns ξ
/// are what the background describes. They are the state at the start, its logarithm, or parameters that give it.
[<Sealed>]
type VariationalProblem
    internal
    (model: Model, start: float, background: Unknowns, toState: Mapping option, source: IEnumerable<Observation>) =
    do
        Check.notNull "model" model
        Check.finite "start" start
        Check.notNull "observations" source
        match toState with
        | Some e ->
            Check.size "background" background.Size "the inputs of the map to the state" e.Inputs
            Check.size "toState" e.Outputs "in outputs the model's" model.Size
        | None -> Check.size "background" background.Size "the model's" model.Size

    let observations = Seq.toArray source

    let intervals =
        observations
        |> Array.mapi (fun k observation ->
            Check.notNull $"observations[{k}]" observation
            Check.size $"observations[{k}]" observation.Parts.Mapping.Inputs "in inputs the model's" model.Size
            let before = if k = 0 then start else observations[k - 1].Time
            if observation.Time < before then
                Check.refuse
                    "observations"
                    $"Time cannot go backward: observation {k} is at {observation.Time}, after the time {before}."
            Interval(before, observation.Time))

    let typical () = toState |> Option.fold (fun x e -> e.Apply x) background.Centre

    let lay (advance: Model -> Interval -> Leg[]) : VariationalWindow * int[] =
        let legs =
            Array.map2
                (fun gap y -> Array.append (advance model gap) (Leg.observe model typical y))
                intervals
                observations
        let ends = legs |> Array.scan (fun total part -> total + part.Length) 0 |> Array.tail
        VariationalWindow(background, toState, Array.concat legs), ends

    let strong = lay Leg.strong

    /// B⁻¹ (ξ − ξ_b), and the background's term of the cost.
    let pull (unknowns: float[]) : float[] * float =
        Check.allFinite "unknowns" unknowns
        Check.size "unknowns" unknowns.Length "the background's" background.Size
        let solved = background.Pull unknowns
        solved, 0.5 * Vec.dot (Vec.sub unknowns background.Centre) solved

    /// The unknowns are the state at the time `start`, and `background` is what was known of it. It may be diffuse.
    new(model: Model, start: float, background: Gaussian, observations: IEnumerable<Observation>) =
        VariationalProblem(model, start, Unknowns.Of background, None, observations)

    /// The unknowns are the logarithms of the state at `start`, which keeps it positive. `background` describes them.
    static member Logarithmic
        (model: Model, start: float, background: Gaussian, observations: IEnumerable<Observation>)
        : VariationalProblem =
        Check.notNull "background" background
        Check.notNull "model" model
        Check.size "background" background.Size "the model's" model.Size
        VariationalProblem(model, start, Unknowns.Of background, Some(ExponentialMapping model.Size), observations)

    /// The unknowns are parameters, which `background` describes and `toState` turns into the state at `start`.
    static member Parameterized
        (model: Model, start: float, background: Gaussian, toState: Operator, observations: IEnumerable<Observation>)
        : VariationalProblem =
        Check.notNull "toState" toState
        VariationalProblem(model, start, Unknowns.Of background, Some toState.Mapping, observations)

    /// The observations alone decide the state at `start`. The search begins at `guess`.
    static member WithoutBackground
        (model: Model, start: float, guess: float[], observations: IEnumerable<Observation>)
        : VariationalProblem =
        Check.notNull "model" model
        Check.allFinite "guess" guess
        Check.size "guess" guess.Length "the model's" model.Size
        VariationalProblem(model, start, Unknowns.Around guess, None, observations)

    /// The number of unknowns.
    member _.Size: int = background.Size

    /// The window, and for each observation the index of its state in a run.
    member internal _.Lay(weak: bool) : VariationalWindow * int[] =
        if weak then
            let steps = Seq.collect model.Transitions intervals
            if not (Seq.isEmpty steps) && steps |> Seq.forall _.Noise.IsAbsent then
                Check.refuse "model" "A weak constraint needs a model with noise, but this one has none."
            lay Leg.weak
        else
            strong

    /// The strong-constraint cost, from one run of the model: ½ |ξ − ξ_b|² in the norm of B⁻¹, plus ½ |y − h(x)|² in
    /// the norm of R⁻¹ for Gaussian errors, and −log p(y | x) for any others.
    member _.Cost(unknowns: float[]) : float =
        let _, prior = pull unknowns
        prior + (fst strong).RunFrom(unknowns, Array.empty).ObservationCost

    /// The cost and its gradient, from one run of the model and one of its adjoint.
    member _.CostAndGradient(unknowns: float[]) : struct (float * float[]) =
        let gradient, prior = pull unknowns
        let window = fst strong
        let run = window.RunFrom(unknowns, Array.empty)
        let forced = window.Backward(run, (fun i -> run.Penalties[i].Slope), Array.zeroCreate model.Size, Array.empty)
        Vec.addScaled 1.0 forced gradient
        struct (prior + run.ObservationCost, gradient)
