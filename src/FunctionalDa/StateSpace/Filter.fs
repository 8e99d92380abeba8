namespace FunctionalDa

open System
open System.Collections.Generic
open System.Text.Json.Serialization
open System.Threading

/// What a run carries from one cycle to the next beside its belief, if anything.
[<Sealed; AllowNullLiteral>]
type internal Carried(inputs: Inputs, forecasts: (Interval * Inputs) list, count: int) =
    /// A run that only forecasts must not fill the memory.
    static let mostForecasts = 100_000

    static member InputsOf(carried: Carried) : Inputs = if isNull carried then Inputs.Empty else carried.Inputs

    /// The samples that a run needs to go on from a belief at a time.
    static member Needed(carried: Carried, time: float, belief: obj) : Inputs =
        match belief with
        | :? IReachesBack as window -> Carried.InputsOf(carried).Since(min time window.Earliest)
        | _ -> Carried.InputsOf(carried).Since time

    /// The forecasts since the last cycle, latest first, each with its inputs. A smoother retraces them.
    static member ForecastsOf(carried: Carried) : (Interval * Inputs) list =
        if isNull carried then [] else carried.Forecasts

    static member WithInputs(carried: Carried, inputs: Inputs) : Carried =
        Carried(inputs, Carried.ForecastsOf carried, (if isNull carried then 0 else carried.Count))

    static member AfterForecast(carried: Carried, interval: Interval, belief: obj) : Carried =
        let count = if isNull carried then 1 else min carried.Count mostForecasts + 1
        let all = (interval, Carried.InputsOf carried) :: Carried.ForecastsOf carried
        Carried(Carried.Needed(carried, interval.Finish, belief), (if count > mostForecasts then [] else all), count)

    member _.Inputs: Inputs = inputs
    member _.Forecasts: (Interval * Inputs) list = forecasts
    member _.Count: int = count

/// Lets a state through JsonSerializer only if it has no inputs, which would be lost.
[<Sealed; AttributeUsage(AttributeTargets.Property)>]
type internal NoneInJsonAttribute() =
    inherit JsonConverterAttribute()

    override _.CreateConverter(_) =
        { new JsonConverter<Inputs>() with
            member _.Read(reader, kind, options) = JsonRefusal<Inputs>().Read(&reader, kind, options)

            member _.Write(writer, inputs, options) =
                if inputs.Count = 0 then writer.WriteNullValue() else JsonRefusal().Write(writer, inputs, options) }

/// Everything that a run needs to go on: resuming from it gives the same bits as never stopping.
[<Sealed>]
type FilterState<'Belief> internal (key: Key, cycles: int64, time: float, belief: 'Belief, carried: Carried) =
    /// A state rebuilt from its parts, after `cycles` cycles. `ToBytes` in FunctionalDa.IO stores them all at once.
    [<JsonConstructor>]
    new(key: Key, cycles: int64, time: float, belief: 'Belief) =
        ArgumentOutOfRangeException.ThrowIfNegative(cycles, "cycles")
        Check.finite "time" time
        Check.notNull "belief" belief
        FilterState(key, cycles, time, belief, null)

    /// The start of a run: `belief` describes the state at `time`, before any observation is used. To go on with a run,
    /// give its `Cycles` too, or it repeats the random draws of its first cycles.
    new(key: Key, time: float, belief: 'Belief) = FilterState(key, 0L, time, belief)

    /// The key of the whole run. Each cycle splits its own from it.
    member _.Key: Key = key

    /// The number of cycles done.
    member _.Cycles: int64 = cycles

    /// The time that the belief describes.
    member _.Time: float = time

    /// The latest belief.
    [<StoredAsBytes>]
    member _.Belief: 'Belief = belief

    member internal _.Carried: Carried = carried

    /// The samples that drive the model from here on. Each cycle drops those that it has used up.
    [<NoneInJson>]
    member _.Inputs: Inputs = Carried.InputsOf carried

    /// The same state, with these samples in place of its own.
    member _.WithInputs(inputs: Inputs) : FilterState<'Belief> =
        Check.notNull "inputs" inputs
        FilterState(key, cycles, time, belief, Carried.WithInputs(carried, inputs))

    /// The same state with one more sample, which waits for the next cycle or forecast. It computes nothing.
    member this.WithInput(time: float, sample: float[]) : FilterState<'Belief> =
        if cycles > 0L && this.Inputs.Count > 0 && time + Inputs.Slack time < this.Time then
            Check.refuse
                "time"
                $"The input of time {time} is too late: the sample before it has already driven the belief to {this.Time}."
        this.WithInputs(this.Inputs.Add(time, sample))

/// One forecast to an observation's time, and one analysis of it.
[<Sealed>]
type Cycle<'Belief>
    internal
    (
        key: Key,
        index: int64,
        start: float,
        observation: Observation,
        prior: 'Belief,
        update: Update<'Belief>,
        carried: Carried,
        names: string[]
    ) =
    member internal _.Carried: Carried = carried

    /// Its place in the run, from 0.
    member _.Index: int64 = index

    /// The observation's time.
    member _.Time: float = observation.Time

    /// The interval that the forecast covered.
    member _.Interval: Interval = Interval(start, observation.Time)

    /// What was observed.
    member _.Observation: Observation = observation

    /// The forecast, before the observation.
    member _.Prior: 'Belief = prior

    /// The belief after the observation.
    member _.Posterior: 'Belief = update.Posterior

    /// What the analysis saw.
    member _.Diagnostics: Diagnostics = update.Diagnostics

    /// The state from which the run goes on.
    member _.State: FilterState<'Belief> =
        let next =
            if isNull carried || carried.Inputs.Count = 0 then
                null
            else
                Carried(Carried.Needed(carried, observation.Time, update.Posterior), [], 0)
        FilterState(key, index + 1L, observation.Time, update.Posterior, next)

    /// The names of the variables, if the filter has them; else empty.
    member _.Names: IReadOnlyList<string> = Array.AsReadOnly(if isNull names then Array.empty else names)

    member private _.Estimate(name: string, read: IBelief -> int -> float) : float =
        Check.notNull "name" name
        match box update.Posterior with
        | _ when isNull names ->
            Check.refuse "name" "The variables have no names. Give them with Filter.withNames (C#: WithNames)."
        | :? IBelief as belief when Array.contains name names -> read belief (Array.IndexOf(names, name))
        | :? IBelief -> Check.refuse "name" $"""No variable is called '{name}'. They are {String.Join(", ", names)}."""
        | _ -> Check.refuse "name" "Only a belief that is an IBelief has a mean and a deviation."

    /// The posterior mean of the variable of this name.
    member this.MeanOf(name: string) : float = this.Estimate(name, fun belief i -> belief.Mean[i])

    /// The posterior standard deviation of the variable of this name.
    member this.DeviationOf(name: string) : float = this.Estimate(name, fun belief i -> sqrt belief.Variance[i])

    /// The place in the run, and the posterior.
    override _.ToString() : string =
        let posterior =
            match box update.Posterior with
            | :? IBelief as belief when not (isNull names) ->
                Describe.named names belief.Mean (belief.Variance.PointwiseSqrt())
            | other -> string other
        $"Cycle {index} at {Describe.time observation.Time}: {posterior}"

/// A forecast and an analysis, ready to run. It holds no state, and is safe to share.
[<Sealed>]
type Filter<'Belief>
    internal
    (
        forecast: Forecast<'Belief>,
        cycle: Key -> Interval -> Observation -> 'Belief -> struct ('Belief * Update<'Belief>),
        traits: Traits
    ) =
    let invoke = OptimizedClosures.FSharpFunc<_, _, _, _, _>.Adapt cycle

    internal new(forecast, cycle) = Filter<'Belief>(forecast, cycle, Traits.None)

    member internal _.Forecast: Forecast<'Belief> = forecast
    member internal _.Traits: Traits = traits

    /// From the previous posterior to the prior and the update.
    member internal _.Cycle
        (key: Key, interval: Interval, observation: Observation, belief: 'Belief)
        : struct ('Belief * Update<'Belief>) =
        invoke.Invoke(key, interval, observation, belief)

/// The one driver that runs every filter.
module Filter =
    /// Forecasts to each observation's time, unless it is already there, and analyses it.
    let create (forecast: Forecast<'Belief>) (analysis: Analysis<'Belief>) : Filter<'Belief> =
        let advance = OptimizedClosures.FSharpFunc<_, _, _, _>.Adapt forecast
        let analyse = OptimizedClosures.FSharpFunc<_, _, _, _>.Adapt analysis
        let cycle (key: Key) (interval: Interval) observation belief =
            let prior = if interval.Duration = 0.0 then belief else advance.Invoke(key.Split 0L, interval, belief)
            struct (prior, analyse.Invoke(key.Split 1L, observation, prior))
        Filter(forecast, cycle, Stages.traitsOf analysis)

    /// A filter's analysis alone, with the key of the whole cycle.
    let internal analyse
        (filter: Filter<'Belief>)
        (key: Key)
        (observation: Observation)
        (prior: 'Belief)
        : Update<'Belief> =
        let struct (_, update) = filter.Cycle(key, Interval(observation.Time, observation.Time), observation, prior)
        update

    /// As `create`, for parts that run those of `inner`. The analysis gets the key of the whole cycle to hand to
    /// `analyse`, so that the inner filter draws what it would draw alone.
    let internal around
        (inner: Filter<'Inner>)
        (forecast: Forecast<'Belief>)
        (analysis: Analysis<'Belief>)
        : Filter<'Belief> =
        if inner.Traits.IsWindowed then
            Check.refuse
                "inner"
                "This wrapper runs a filter's forecast and analysis apart, but hybrid 4D-Var analyses its whole forecast. Use hybrid 3D-Var."
        let cycle (key: Key) interval observation belief =
            (create forecast (fun _ -> analysis key)).Cycle(key, interval, observation, belief)
        Filter(forecast, cycle, inner.Traits)

    /// The same filter, whose work runs inside `scope`.
    let inline private scoped
        ([<InlineIfLambda>] ofForecast: (unit -> 'Belief) -> 'Belief)
        ([<InlineIfLambda>] ofCycle: (unit -> struct ('Belief * Update<'Belief>)) -> struct ('Belief * Update<'Belief>))
        (traits: Traits)
        (filter: Filter<'Belief>)
        : Filter<'Belief> =
        Filter(
            (fun key interval belief -> ofForecast (fun () -> filter.Forecast key interval belief)),
            (fun key interval y belief -> ofCycle (fun () -> filter.Cycle(key, interval, y, belief))),
            traits
        )

    /// The same filter on at most `count` threads.
    let withThreads (count: int) (filter: Filter<'Belief>) : Filter<'Belief> =
        Check.atLeast "count" 1 count
        scoped (Threads.limit count) (Threads.limit count) filter.Traits filter

    /// The same filter, which raises an OperationCanceledException once the token is cancelled. It looks before each
    /// cycle, and within one before each of the model's steps and members.
    let withCancellation (token: CancellationToken) (filter: Filter<'Belief>) : Filter<'Belief> =
        Check.notNull "filter" filter
        let watched (work: unit -> 'T) : 'T =
            token.ThrowIfCancellationRequested()
            Ambient.cancellation.Within(token, work)
        if token.CanBeCanceled then scoped watched watched filter.Traits filter else filter

    /// The same filter, with a name for each variable. Its cycles, its errors and charts of its runs use them.
    let withNames (names: string[]) (filter: Filter<'Belief>) : Filter<'Belief> =
        Check.notNull "names" names
        Check.notNull "filter" filter
        let own = Array.copy names
        if Array.exists String.IsNullOrWhiteSpace own || (Array.distinct own).Length < own.Length then
            Check.refuse "names" "Each variable needs a name of its own, which is not blank."
        let named (work: unit -> 'T) : 'T = Ambient.names.Within(own, work)
        scoped named named { filter.Traits with Names = own } filter

    /// Runs the work of the state's next cycle, and says where a failure happened.
    let inline private within
        (name: string)
        (time: float)
        (state: FilterState<'Belief>)
        ([<InlineIfLambda>] work: Key -> Interval -> 'T)
        : 'T =
        if time < state.Time then
            Check.refuse
                name
                $"Time cannot go backward: cycle {state.Cycles} is at {time}, and the belief at {state.Time}."
        try
            let key, interval = state.Key.Split state.Cycles, Interval(state.Time, time)
            if isNull state.Carried || state.Inputs.Count = 0 then
                work key interval
            else
                Inputs.InForce.Within(state.Inputs, fun () -> work key interval)
        with error when Fail.isFault error && not (error :? ArgumentException) ->
            raise (Fail.inCycle state.Cycles time error)

    /// One cycle, for live data. If it fails, `state` is as good as it was.
    let step (filter: Filter<'Belief>) (state: FilterState<'Belief>) (observation: Observation) : Cycle<'Belief> =
        Check.notNull "state" state
        Check.notNull "observation" observation
        let names = filter.Traits.Names
        if not (isNull names) then
            match box state.Belief with
            | :? IBelief as belief -> Check.size "names" names.Length "the belief's" belief.Size
            | _ -> ()
        let struct (prior, update) =
            within "observation" observation.Time state (fun key interval ->
                filter.Cycle(key, interval, observation, state.Belief))
        Cycle(state.Key, state.Cycles, state.Time, observation, prior, update, state.Carried, names)

    /// Goes on from a state, lazily and in constant memory.
    let resume
        (filter: Filter<'Belief>)
        (state: FilterState<'Belief>)
        (observations: seq<Observation>)
        : seq<Cycle<'Belief>> =
        Check.notNull "state" state
        Check.notNull "observations" observations
        seq {
            let mutable current = state
            for observation in observations do
                let cycle = step filter current observation
                current <- cycle.State
                yield cycle
        }

    /// A lazy sequence of cycles, one for each observation. `prior` describes the state at the time `start`.
    let run
        (filter: Filter<'Belief>)
        (key: Key)
        (start: float)
        (prior: 'Belief)
        (observations: seq<Observation>)
        : seq<Cycle<'Belief>> =
        resume filter (FilterState(key, start, prior)) observations

    /// The forecast for a later time, with its uncertainty, as a state from which to forecast or filter further.
    let forecast (filter: Filter<'Belief>) (state: FilterState<'Belief>) (time: float) : FilterState<'Belief> =
        Check.notNull "state" state
        let belief =
            within "time" time state (fun key interval ->
                if interval.Duration = 0.0 then
                    state.Belief
                else
                    filter.Forecast (key.Split 0L) interval state.Belief)
        let carried = Carried.AfterForecast(state.Carried, Interval(state.Time, time), belief)
        FilterState(state.Key, state.Cycles + 1L, time, belief, carried)
