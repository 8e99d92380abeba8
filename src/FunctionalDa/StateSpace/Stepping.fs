namespace FunctionalDa

/// How a model divides an interval into steps.
[<NoEquality; NoComparison; RequireQualifiedAccess>]
type internal Stepping =
    /// A whole number of steps of this length.
    | Exactly of step: float
    /// The fewest equal steps that are no longer than this.
    | AtMost of step: float
    /// One step, however long.
    | Whole
    /// The steps of `inner`, none of which spans two samples of the inputs. If `joined`, those under one sample make
    /// one step. Without inputs of its own, it takes those in force.
    | Held of inner: Stepping * joined: bool * inputs: Inputs option

/// The steps that make up an interval: equal ones, unless their `edges` are given.
[<Struct; NoEquality; NoComparison>]
type internal StepPlan(interval: Interval, count: int, edges: float[]) =
    member _.Count: int = count

    member _.Edge(k: int) : float =
        if not (isNull edges) then edges[k]
        elif k = count then interval.Finish
        else interval.Start + float k * (interval.Duration / float count)

    member this.Item
        with get (index: int): Interval =
            if count = 1 then
                interval
            else
                Ambient.cancellation.Value.ThrowIfCancellationRequested()
                Interval(this.Edge index, this.Edge(index + 1))

[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal Stepping =
    /// The given inputs, or else those in force.
    let inputs (own: Inputs option) : Inputs =
        let found = if own.IsSome then own.Value else Inputs.InForce.Value
        if isNull (box found) then
            Check.refuse
                "model"
                "The model is driven by inputs, but has none. Give them to it with Inputs.model (C#: WithInputs), or to a filter's state with WithInput."
        found

    /// By how much a sample may follow the start of a step, and still be taken to begin with it.
    let slack (stepping: Stepping) (time: float) : float =
        match stepping with
        | Stepping.Exactly step -> 1e-6 * step + Inputs.Slack time
        | _ -> Inputs.Slack time

    let private count (stepping: Stepping) (interval: Interval) : int =
        let count (step: float) (round: float -> float -> float) =
            let ratio = interval.Duration / step
            if ratio > 2e9 then
                Check.refuse "interval" $"An interval of {interval.Duration} holds too many steps of {step}."
            int (round ratio (1e-6 + 4.0 * Vec.Epsilon * max (abs interval.Start) (abs interval.Finish) / step))
        match stepping with
        | _ when interval.Duration = 0.0 -> 0
        | Stepping.Exactly step when step = interval.Duration -> 1
        | Stepping.AtMost step -> max 1 (count step (fun ratio slack -> ceil (ratio - slack)))
        | Stepping.Exactly step ->
            count step (fun ratio slack ->
                if abs (ratio - round ratio) > slack then
                    let gap = $"the time from {interval.Start} to {interval.Finish}"
                    Check.refuse "interval" $"This model takes whole steps of {step}, which do not fit {gap}."
                round ratio)
        | _ -> 1

    let private even (stepping: Stepping) (interval: Interval) : StepPlan =
        StepPlan(interval, count stepping interval, null)

    /// The interval's ends, and between them each time at which another sample takes hold. Whole steps are not cut.
    let private changes (inner: Stepping) (inputs: Inputs) (interval: Interval) : float[] =
        let edges = ResizeArray [ interval.Start ]
        let effective: float -> float =
            match inner with
            | Stepping.Exactly step ->
                let steps = even inner interval
                fun time -> steps.Edge(min steps.Count (int (ceil ((time - slack inner time - interval.Start) / step))))
            | _ -> id
        for k in inputs.Last interval.Start + 1 .. inputs.Last interval.Finish do
            let time, previous = effective inputs.Times[k], edges[edges.Count - 1]
            if time > previous + slack inner previous && time + slack inner time < interval.Finish then
                edges.Add time
        edges.Add interval.Finish
        edges.ToArray()

    let private held (inner: Stepping) (joined: bool) (own: Inputs option) (interval: Interval) : StepPlan =
        let cuts = changes inner (inputs own) interval
        let edges =
            if joined then
                cuts
            else
                [| for k in 1 .. cuts.Length - 1 do
                       let steps = even inner (Interval(cuts[k - 1], cuts[k]))
                       for index in 0 .. steps.Count - 1 do
                           steps.Edge index
                   interval.Finish |]
        StepPlan(interval, edges.Length - 1, edges)

    let divide (stepping: Stepping) (interval: Interval) : StepPlan =
        match stepping with
        | Stepping.Held(inner, joined, own) ->
            match even inner interval with
            | steps when steps.Count = 0 -> steps
            | _ -> held inner joined own interval
        | _ -> even stepping interval

    /// How many times the noise that a model is given enters over one of its steps.
    let rec noiseShare (stepping: Stepping) (part: Interval) : float =
        match stepping with
        | Stepping.Held(Stepping.Exactly step, _, _) -> round (part.Duration / step)
        | Stepping.Held(inner, _, _) -> noiseShare inner part
        | Stepping.AtMost step when abs (part.Duration - step) > 1e-9 * step -> part.Duration / step
        | Stepping.Whole -> part.Duration
        | _ -> 1.0
