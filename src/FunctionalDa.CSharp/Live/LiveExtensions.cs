using Microsoft.FSharp.Core;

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

    /// <inheritdoc cref="GaussianFilter.WithJointGate"/>
    public static StateFilter<Information> WithJointGate(this StateFilter<Information> filter, double distance) =>
        filter.Controlled(analysis => QualityControl.jointGate(distance, analysis.Function));

    /// <inheritdoc cref="GaussianFilter.WithHuber"/>
    public static StateFilter<Information> WithHuber(this StateFilter<Information> filter, double threshold = 1.345) =>
        filter.Controlled(analysis => QualityControl.huber(threshold, analysis.Function));

    private static StateFilter<Information> Controlled(
        this StateFilter<Information> filter, Func<CoreAnalysis<Information>, CoreAnalysis<Information>> control) => new(
        QualityControl.applyTo(
            Interop.Curried((FSharpFunc<Key, FSharpFunc<Observation, FSharpFunc<Information, Update<Information>>>> analysis) =>
                control(analysis).Function),
            filter.NotNull().Core));
}
