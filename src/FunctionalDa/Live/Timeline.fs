namespace FunctionalDa

open System.Collections.Generic
open System.Collections.Immutable

/// An observation that a later arrival may yet come before, and the state that it left.
[<NoEquality; NoComparison>]
type internal Pending<'Belief> = { Observation: Observation; After: FilterState<'Belief> }

/// A run that takes observations out of order. It keeps those of the last `Delay`, with the state after each.
[<Sealed; StoredAsBytes>]
type Timeline<'Belief>
    internal (delay: float, settled: FilterState<'Belief>, pending: ImmutableList<Pending<'Belief>>, tooLate: int64) =
    /// The settled state alone holds the inputs. This gives a later one those that it needs.
    let driven (later: FilterState<'Belief>) : FilterState<'Belief> =
        if settled.Inputs.Count = 0 then
            later
        else
            later.WithInputs(Carried.Needed(settled.Carried, later.Time, later.Belief))

    let state = if pending.IsEmpty then settled else driven pending[pending.Count - 1].After

    /// Goes on from `state`, and takes observations that are up to `delay` older than the newest so far.
    new(state: FilterState<'Belief>, delay: float) =
        Check.notNull "state" state
        Check.nonNegative "delay" delay
        Timeline(delay, state, ImmutableList<Pending<'Belief>>.Empty, 0L)

    /// How much older than the newest observation another may be.
    member _.Delay: float = delay

    /// The state at the newest observation's time, given all that have been used.
    member _.State: FilterState<'Belief> = state

    /// The latest state that no arrival can change.
    member _.Settled: FilterState<'Belief> = settled

    /// The number of observations that came too late to be used.
    member _.TooLate: int64 = tooLate

    member internal _.Pending: ImmutableList<Pending<'Belief>> = pending

    /// The state after so many of the pending observations.
    member internal _.After(count: int) : FilterState<'Belief> =
        if count = 0 then settled else driven pending[count - 1].After

    /// The same timeline with one more sample of the inputs, which it keeps while a late observation may need it.
    /// Samples come in order, and before any observation of a later time.
    member _.WithInput(time: float, sample: float[]) : Timeline<'Belief> =
        state.WithInput(time, sample) |> ignore
        Timeline(delay, settled.WithInput(time, sample), pending, tooLate)

/// What one observation did to a timeline.
[<Sealed>]
type Arrival<'Belief> internal (timeline: Timeline<'Belief>, cycles: Cycle<'Belief>[]) =
    /// The timeline from which the run goes on.
    member _.Timeline: Timeline<'Belief> = timeline

    /// Whether the observation was older than the delay allows, or than the start, and so was not used.
    member _.IsTooLate: bool = cycles.Length = 0

    /// The observation's own cycle, and then each later one, done again. Each replaces any cycle of the same index.
    member _.Cycles: IReadOnlyList<Cycle<'Belief>> = System.Array.AsReadOnly cycles

/// Late and out-of-order observations, for any filter. One that is late goes into its place, and the cycles after it
/// are done again, so the result has the bits of the run in order.
module Timeline =
    /// The oldest time that is within the delay of `newest`, whichever way the times were rounded.
    let private horizon (delay: float) (newest: float) : float =
        if delay = 0.0 then newest else newest - delay - Roundoff.Stored * (abs newest + delay)

    /// Uses an observation of any time within the delay. It follows others of the same time. If a cycle fails,
    /// `timeline` is as good as it was.
    let receive (filter: Filter<'Belief>) (timeline: Timeline<'Belief>) (observation: Observation) : Arrival<'Belief> =
        Check.notNull "filter" filter
        Check.notNull "timeline" timeline
        Check.notNull "observation" observation
        let delay, pending = timeline.Delay, timeline.Pending
        if observation.Time < max timeline.Settled.Time (horizon delay timeline.State.Time) then
            Arrival(Timeline(delay, timeline.Settled, pending, timeline.TooLate + 1L), Array.empty)
        else
            let mutable place = pending.Count
            while place > 0 && pending[place - 1].After.Time > observation.Time do
                place <- place - 1
            let later = pending.GetRange(place, pending.Count - place)
            let cycles =
                Filter.resume filter (timeline.After place) (observation :: [ for each in later -> each.Observation ])
                |> Seq.toArray
            let kept (cycle: Cycle<'Belief>) =
                { Observation = cycle.Observation; After = cycle.State.WithInputs Inputs.Empty }
            let all = pending.RemoveRange(place, later.Count).AddRange(Array.map kept cycles)
            let oldest = horizon delay (Array.last cycles).Time
            let count = all |> Seq.takeWhile (fun each -> each.After.Time <= oldest) |> Seq.length
            let settled = Timeline(delay, timeline.Settled, all, 0L).After count
            Arrival(Timeline(delay, settled, all.RemoveRange(0, count), timeline.TooLate), cycles)
