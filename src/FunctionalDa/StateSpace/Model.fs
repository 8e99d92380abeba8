namespace FunctionalDa

open System
open MathNet.Numerics.LinearAlgebra

/// How a state evolves in time. Its functions must be pure: members are advanced on several threads at once.
[<Sealed>]
type Model
    internal
    (
        size: int,
        stepping: Stepping,
        transition: Interval -> Transition,
        fused: (Interval -> int -> Mapping) option,
        periods: float[] option
    ) =
    static let stepped (step: float) (stepping: float -> Stepping) : Stepping =
        Check.positive "step" step
        stepping step

    static let noiseless (size: int) (stepping: Stepping) (f: obj) (mapping: Interval -> Mapping) : Model =
        Check.atLeast "size" 1 size
        Check.notNull "f" f
        Model(size, stepping, (fun interval -> Transition(mapping interval, Noise.Absent)), None)

    static let varying (size: int) (stepping: Stepping) (transition: Func<Interval, Transition>) : Model =
        Check.atLeast "size" 1 size
        Check.notNull "transition" transition
        let verified interval =
            let step = Fail.guard (fun () -> transition.Invoke interval)
            Check.notNull "transition" step
            Check.size "transition" step.Size "the model's" size
            step
        Model(size, stepping, verified, None)

    static let stiff (size: int) (step: float) (f: obj) (tolerance: float) (field: float -> Mapping) : Model =
        Check.between "tolerance" 1e-12 1e-3 tolerance
        noiseless size (stepped step Stepping.AtMost) f (fun part ->
            StiffMapping(size, field, part.Start, part.Duration, tolerance))

    static let random (size: int) (f: obj) (step: Interval -> SimulatorMapping) : Model =
        Check.atLeast "size" 1 size
        Check.notNull "f" f
        Model(size, Stepping.Whole, (fun part -> (step part).Transition), None)

    internal new(size, stepping, transition, fused) = Model(size, stepping, transition, fused, None)

    /// dx/dt = f(t, x), written once over Real, by fourth-order Runge–Kutta steps no longer than `step`.
    /// A step that turns out to be unstable raises an AssimilationException.
    static member Ode(size: int, step: float, f: IField) : Model =
        Check.atLeast "size" 1 size
        Check.notNull "f" f
        let flow (interval: Interval) (count: int) : Mapping =
            FlowMapping(size, f, Steps(interval.Start, interval.Duration / float count, count))
        Model(size, stepped step Stepping.AtMost, (fun part -> Transition(flow part 1, Noise.Absent)), Some flow)

    /// dx/dt = f(t, x) as a plain function, by fourth-order Runge–Kutta steps no longer than `step`.
    /// A step that turns out to be unstable raises an AssimilationException.
    static member Ode(size: int, step: float, f: Func<float, float[], float[]>) : Model =
        let field time (x: float[]) = Border.returned "The model" size (f.Invoke(time, x))
        noiseless size (stepped step Stepping.AtMost) f (fun part ->
            PlainMapping(size, size, "The model", RungeKutta.plainStep field (Steps(part.Start, part.Duration, 1))))

    /// Stiff equations dx/dt = f(t, x), written once over Real, by an L-stable implicit scheme. It divides each `step` as
    /// finely as it must to keep every variable's local error within `tolerance` of how far that variable moves.
    static member StiffOde(size: int, step: float, f: IField, tolerance: float) : Model =
        stiff size step f tolerance (fun time -> GenericMapping(size, size, RungeKutta.at time f, 0.0))

    /// Stiff equations over Real, with a tolerance of 1e-7.
    static member StiffOde(size: int, step: float, f: IField) : Model = Model.StiffOde(size, step, f, 1e-7)

    /// Stiff equations dx/dt = f(t, x) as a plain function, whose Jacobian is found by finite differences.
    static member StiffOde(size: int, step: float, f: Func<float, float[], float[]>, tolerance: float) : Model =
        stiff size step f tolerance (fun time -> PlainMapping(size, size, "The model", fun x -> f.Invoke(time, x)))

    /// Stiff equations as a plain function, with a tolerance of 1e-7.
    static member StiffOde(size: int, step: float, f: Func<float, float[], float[]>) : Model =
        Model.StiffOde(size, step, f, 1e-7)

    /// The same transition in every step of length `step`.
    static member Discrete(step: float, transition: Transition) : Model =
        Check.notNull "transition" transition
        Model(transition.Size, stepped step Stepping.Exactly, (fun _ -> transition), None)

    /// x′ = f(x) in every step of length `step`. With a linear operator it is a linear model.
    static member Discrete(step: float, operator: Operator) : Model = Model.Discrete(step, Transition operator)

    /// x′ = f(t, x) in the step of length `step` that starts at t, written once over Real.
    static member Discrete(size: int, step: float, f: IField) : Model =
        noiseless size (stepped step Stepping.Exactly) f (fun part ->
            // A map may hide any number of steps of its own, so its members are always worth sharing.
            GenericMapping(size, size, RungeKutta.at part.Start f, infinity))

    /// A state that does not change, such as a set of parameters. With noise it is a random walk.
    static member Constant(size: int) : Model =
        let still = Transition(Operator.Identity size)
        Model(size, Stepping.Whole, (fun _ -> still), None)

    /// A simulator that advances a state over any interval.
    static member FromFunction(size: int, f: Func<Interval, float[], float[]>) : Model =
        noiseless size Stepping.Whole f (fun part -> PlainMapping(size, size, "The model", fun x -> f.Invoke(part, x)))

    /// A random simulator, which advances a state over any interval and takes all of its draws from the key. Ensemble
    /// filters and particle filters that follow the model take it; methods that need a step without noise refuse it.
    static member FromSimulator(size: int, f: Func<Key, Interval, float[], float[]>) : Model =
        random size f (fun part -> SimulatorMapping(size, false, fun key _ x -> f.Invoke(key, part, x)))

    /// A random simulator that is also told its member's number, from 0, as for a folder to run in.
    static member FromSimulator(size: int, f: Func<Key, int, Interval, float[], float[]>) : Model =
        random size f (fun part -> SimulatorMapping(size, true, fun key number x -> f.Invoke(key, number, part, x)))

    /// One transition for each interval between observations, such as a matrix and a noise that depend on its length.
    static member Varying(size: int, transition: Func<Interval, Transition>) : Model =
        varying size Stepping.Whole transition

    /// One transition for each step of length `step`.
    static member Varying(size: int, step: float, transition: Func<Interval, Transition>) : Model =
        varying size (stepped step Stepping.Exactly) transition

    /// The number of state variables.
    member _.Size: int = size

    member internal _.Stepping: Stepping = stepping

    /// For each variable, the period at which it wraps, or infinity.
    member internal _.Periods: float[] option = periods

    member internal _.WithPeriods(value: float[]) : Model = Model(size, stepping, transition, fused, Some value)

    /// The steps that make up an interval.
    member internal _.Parts(interval: Interval) : StepPlan = Stepping.divide stepping interval

    /// The number of steps in an interval.
    member internal this.StepCount(interval: Interval) : int = this.Parts(interval).Count

    /// The transition over one step.
    member internal _.Over(part: Interval) : Transition = transition part

    /// The same model, with each of its mappings run through `wrap`, which must not change their values.
    member internal _.Wrapping(wrap: Mapping -> Mapping) : Model =
        let wrapped (step: Transition) =
            match step.Noise with
            | Noise.Inside(joint, covariance) -> Transition(wrap step.Mapping, Noise.Inside(wrap joint, covariance))
            | noise -> Transition(wrap step.Mapping, noise)
        Model(
            size,
            stepping,
            transition >> wrapped,
            fused |> Option.map (fun flow part count -> wrap (flow part count)),
            periods
        )

    /// The steps that make up an interval.
    member internal this.Transitions(interval: Interval) : Transition[] =
        let parts = this.Parts interval
        Array.init parts.Count (fun index -> transition parts[index])

    /// The whole interval at zero noise, as one mapping.
    member internal this.Flow(interval: Interval) : Mapping =
        match this.StepCount interval, fused with
        | 0, _ -> Mapping.identity size
        | count, Some flow -> flow interval count
        | _, None -> Mapping.chain (this.Transitions interval |> Array.map _.Mapping)

    /// Advances each column with its own noise. Column j draws, and fails, as member first + j.
    member internal this.AdvanceMembers(key: Key, interval: Interval, first: int, members: Mat) : Mat =
        Check.size "belief" members.Rows "the model's" size
        let parts = this.Parts interval
        let count = parts.Count
        let finite = Mapping.requireFiniteColumns "The model"
        try
            match fused with
            | Some flow when count > 0 -> finite ((flow interval count).ApplyColumns members)
            | _ ->
                let mutable current = members
                for index in 0 .. count - 1 do
                    let step = transition parts[index]
                    let own = key.Split(int64 index)
                    current <- finite (Noise.advance (index > 0) own first step.Mapping step.Noise current)
                current
        with :? AssimilationException as error when first > 0 && error.Member.HasValue ->
            raise (Fail.inMember (first + error.Member.Value) error)

    member private _.State(state: float[]) : float[] =
        Check.allFinite "state" state
        Check.size "state" state.Length "the model's" size
        state

    /// The state after an interval, without noise.
    member this.Advance(interval: Interval, state: float[]) : float[] =
        this.Flow(interval).Apply(this.State state) |> Mapping.requireFinite "The model"

    /// The state after an interval, with a draw of the noise.
    member this.Simulate(key: Key, interval: Interval, state: float[]) : float[] =
        this.AdvanceMembers(key, interval, 0, Mat.ofColumn (Array.copy (this.State state))).Data

    /// The noise-free map over an interval, for its Jacobian, tangent, adjoint and Hessians.
    member this.ToOperator(interval: Interval) : Operator = Operator(this.Flow interval)

/// Adding noise, control and angles to a model.
module Model =
    /// The model with each step's transition changed.
    let internal mapSteps (change: Interval -> Transition -> Transition) (model: Model) : Model =
        Model(model.Size, model.Stepping, (fun part -> change part (model.Over part)), None, model.Periods)

    /// Adds w ~ N(0, noise) after each step. An ODE's shortened step gets its share, and for a model without a step
    /// the noise is per unit of time. For noise that enters through a matrix F, give `q.Transform F`.
    let withNoise (noise: Covariance) (model: Model) : Model =
        Check.notNull "noise" noise
        Check.size "noise" noise.Size "the model's" model.Size
        let over (part: Interval) : Covariance =
            match Stepping.noiseShare model.Stepping part with
            | 1.0 -> noise
            | share -> noise.Scale share
        model
        |> mapSteps (fun part step ->
            match step.Noise, model.Stepping with
            | Noise.Absent, _ -> Transition(step.Mapping, Noise.Added(over part))
            // What it has is the noise of its inputs.
            | _, Stepping.Held(joined = true) -> Composition.adding (over part) step
            | _ -> Check.refuse "noise" "The model already has noise. Give it all of its noise in one covariance.")

    /// Uses your own first derivatives of each step, which starts at x and covers the given interval:
    /// `tangent interval x v` is J v, and `adjoint interval x w` is Jᵀ w.
    let withDerivatives
        (tangent: Interval -> float[] -> float[] -> float[])
        (adjoint: Interval -> float[] -> float[] -> float[])
        (model: Model)
        : Model =
        model
        |> mapSteps (fun part step ->
            Transition(SuppliedMapping(step.Mapping, (fun x -> tangent part x), (fun x -> adjoint part x)), step.Noise))

    /// Adds B u after each step, where `input` gives the control u for that step.
    let withControl (matrix: Matrix<float>) (input: Interval -> float[]) (model: Model) : Model =
        let b = Border.ofMatrix "matrix" matrix
        Check.size "matrix" b.Rows "in rows the model's size" model.Size
        model
        |> mapSteps (fun part step ->
            let u = Border.returned "The control input" b.Columns (Fail.guard (fun () -> input part))
            let push = ShiftMapping(Mat.timesVector b u)
            let noise =
                match step.Noise with
                | Noise.Inside(joint, covariance) -> Noise.Inside(ComposedMapping(joint, push), covariance)
                | other -> other
            Transition(ComposedMapping(step.Mapping, push), noise))

    /// Marks the variables at `indices` as angles that wrap at `period`, such as 2π or 360. The model may wrap them
    /// or not, and estimates lie about zero, within half a period. Mark the observations of them as angles too.
    let withAngles (period: float) (indices: int[]) (model: Model) : Model =
        model.WithPeriods(Angle.mark model.Size model.Periods period indices)
