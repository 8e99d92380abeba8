using System.Runtime.CompilerServices;

namespace FunctionalDa.CSharp;

/// <summary>A filter that is ready to run. It holds no state, and is safe to share between threads.</summary>
/// <typeparam name="TBelief">How it describes the state: a Gaussian, an ensemble, particles.</typeparam>
public class StateFilter<TBelief>
{
    internal StateFilter(Filter<TBelief> core) => Core = core.NotNull();

    /// <summary>The same filter, as the core and the other packages take it.</summary>
    public Filter<TBelief> Core { get; }

    /// <summary>A lazy sequence of cycles, one for each observation.</summary>
    /// <param name="prior">The belief at <paramref name="start"/>, before any observation is used.</param>
    /// <param name="start">The time of the prior.</param>
    /// <param name="observations">In order of time.</param>
    /// <param name="seed">The same seed gives the same result.</param>
    /// <param name="cancellationToken">Checked before each cycle, and within one before each of the model's steps and members.</param>
    public IEnumerable<Cycle<TBelief>> Run(
        TBelief prior, double start, IEnumerable<Observation> observations, ulong seed = 0,
        CancellationToken cancellationToken = default) =>
        Resume(Start(prior, start, seed), observations, cancellationToken);

    /// <summary>A cycle for each observation as it arrives.</summary>
    /// <inheritdoc cref="Run" path="/param"/>
    public IAsyncEnumerable<Cycle<TBelief>> RunAsync(
        TBelief prior, double start, IAsyncEnumerable<Observation> observations, ulong seed = 0,
        CancellationToken cancellationToken = default) =>
        ResumeAsync(Start(prior, start, seed), observations, cancellationToken);

    /// <summary>Goes on from a state, with the same result as a run that never stopped.</summary>
    public IEnumerable<Cycle<TBelief>> Resume(
        FilterState<TBelief> state, IEnumerable<Observation> observations,
        CancellationToken cancellationToken = default) =>
        Filter.resume(Filter.withCancellation(cancellationToken, Core), state, observations);

    /// <summary>Goes on from a state, with a cycle for each observation as it arrives.</summary>
    public async IAsyncEnumerable<Cycle<TBelief>> ResumeAsync(
        FilterState<TBelief> state, IAsyncEnumerable<Observation> observations,
        [EnumeratorCancellation] CancellationToken cancellationToken = default)
    {
        var watched = Filter.withCancellation(cancellationToken, Core);
        await foreach (var observation in observations.NotNull().WithCancellation(cancellationToken).ConfigureAwait(false))
        {
            var cycle = Filter.step(watched, state, observation);
            state = cycle.State;
            yield return cycle;
        }
    }

    /// <summary>The state before the first cycle, for <see cref="Step"/>. The prior describes the time <paramref name="start"/>.</summary>
    public FilterState<TBelief> Start(TBelief prior, double start, ulong seed = 0) => new(new Key(seed), start, prior.NotNull());

    /// <summary>One cycle, for live data. If it fails, <paramref name="state"/> is as good as it was.</summary>
    public Cycle<TBelief> Step(FilterState<TBelief> state, Observation observation) =>
        Filter.step(Core, state, observation);

    /// <summary>The forecast for a later time, as a state from which to forecast or filter further.</summary>
    public FilterState<TBelief> Forecast(FilterState<TBelief> state, double time) =>
        Filter.forecast(Core, state, time);

    /// <summary>One analysis with no forecast: <paramref name="prior"/> is already at the observation's time.</summary>
    public Cycle<TBelief> Analyze(TBelief prior, Observation observation, ulong seed = 0) =>
        Step(Start(prior, observation.NotNull().Time, seed), observation);
}

/// <summary>Filters from parts of your own, and what every filter can be given.</summary>
public static class StateFilter
{
    /// <summary>A filter from your own forecast and analysis, for any kind of belief. Both must be pure.</summary>
    public static StateFilter<TBelief> Create<TBelief>(
        Func<Key, Interval, TBelief, TBelief> forecast, Func<Key, Observation, TBelief, Update<TBelief>> analysis) =>
        new(Filter.create(forecast.Curried(), analysis.Curried()));

    /// <summary>A filter that was made in F# or by another package.</summary>
    public static StateFilter<TBelief> From<TBelief>(Filter<TBelief> core) => new(core);

    /// <inheritdoc cref="ComposedFilter{TSelf, TBelief}.WithGate"/>
    public static StateFilter<TBelief> WithGate<TBelief>(this StateFilter<TBelief> filter, double deviations) =>
        new(QualityControl.gateFilter(deviations, filter.NotNull().Core));

    /// <summary>
    /// The same filter, whose <c>Step</c> and <c>Forecast</c> end with an <see cref="OperationCanceledException"/> soon
    /// after the token is cancelled.
    /// </summary>
    public static StateFilter<TBelief> WithCancellation<TBelief>(this StateFilter<TBelief> filter, CancellationToken token) =>
        new(Filter.withCancellation(token, filter.NotNull().Core));

    /// <inheritdoc cref="ComposedFilter{TSelf, TBelief}.WithNames"/>
    public static StateFilter<TBelief> WithNames<TBelief>(this StateFilter<TBelief> filter, params string[] names) =>
        new(Filter.withNames(names, filter.NotNull().Core));

    /// <summary>The same filter on at most <paramref name="count"/> threads. Results do not depend on it.</summary>
    public static StateFilter<TBelief> WithThreads<TBelief>(this StateFilter<TBelief> filter, int count) =>
        new(Filter.withThreads(count, filter.NotNull().Core));
}
