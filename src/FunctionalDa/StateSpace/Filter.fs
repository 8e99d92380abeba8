namespace FunctionalDa

open System

/// Everything that a run needs to go on: resuming from it gives the same bits as never stopping.
[<Sealed>]
type FilterState<'Belief> internal (key: Key, cycles: int64, time: float, belief: 'Belief) =
    /// The start of a run: `belief` describes the state at `time`, before any observation is used.
    new(key: Key, time: float, belief: 'Belief) =
        Check.finite "time" time
        Check.notNull "belief" belief
        FilterState(key, 0L, time, belief)

    /// The key of the whole run. Each cycle splits its own from it.
    member _.Key: Key = key

    /// The number of cycles done.
    member _.Cycles: int64 = cycles

    /// The time that the belief describes.
    member _.Time: float = time

    /// The latest belief.
    member _.Belief: 'Belief = belief

/// One forecast to an observation's time, and one analysis of it.
[<Sealed>]
type Cycle<'Belief>
    internal (key: Key, index: int64, start: float, observation: Observation, prior: 'Belief, update: Update<'Belief>) =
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
    member _.State: FilterState<'Belief> = FilterState(key, index + 1L, observation.Time, update.Posterior)

    /// The place in the run, and the posterior.
    override _.ToString() : string = $"Cycle {index} at {Describe.time observation.Time}: {update.Posterior}"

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

    /// The same filter on at most `count` threads.
    let withThreads (count: int) (filter: Filter<'Belief>) : Filter<'Belief> =
        Check.atLeast "count" 1 count
        Filter(
            (fun key interval belief -> Threads.limit count (fun () -> filter.Forecast key interval belief)),
            (fun key interval y belief -> Threads.limit count (fun () -> filter.Cycle(key, interval, y, belief))),
            filter.Traits
        )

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
            work (state.Key.Split state.Cycles) (Interval(state.Time, time))
        with error when Fail.isFault error && not (error :? ArgumentException) ->
            raise (Fail.inCycle state.Cycles time error)

    /// One cycle, for live data. If it fails, `state` is as good as it was.
    let step (filter: Filter<'Belief>) (state: FilterState<'Belief>) (observation: Observation) : Cycle<'Belief> =
        Check.notNull "state" state
        Check.notNull "observation" observation
        let struct (prior, update) =
            within "observation" observation.Time state (fun key interval ->
                filter.Cycle(key, interval, observation, state.Belief))
        Cycle(state.Key, state.Cycles, state.Time, observation, prior, update)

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
        FilterState(state.Key, state.Cycles + 1L, time, belief)
