namespace FunctionalDa.CSharp;

/// <summary>What a filter needs for live data.</summary>
public static class LiveExtensions
{
    /// <summary>A timeline from this state, for observations that are up to <paramref name="delay"/> older than the newest.</summary>
    public static Timeline<TBelief> WithDelay<TBelief>(this FilterState<TBelief> state, double delay) => new(state, delay);

    /// <summary>
    /// Uses an observation that may be late or out of order, with the result of the run in order. If a cycle fails,
    /// <paramref name="timeline"/> is as good as it was.
    /// </summary>
    public static Arrival<TBelief> Receive<TBelief>(
        this StateFilter<TBelief> filter, Timeline<TBelief> timeline, Observation observation) =>
        Timeline.receive(filter.NotNull().Core, timeline, observation);
}
