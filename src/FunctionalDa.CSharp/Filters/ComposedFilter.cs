namespace FunctionalDa.CSharp;

/// <summary>The parts of a <see cref="ComposedFilter{TSelf, TBelief}"/>.</summary>
internal sealed record FilterParts<TBelief>(
    Model Model, CoreForecast<TBelief> Forecast, CoreAnalysis<TBelief> Analysis, int? Threads = null,
    string[]? Names = null)
{
    private readonly CoreForecast<TBelief> _original = Forecast;

    /// <summary>Whether the forecast has been replaced since the filter was made.</summary>
    public bool OwnForecast => Forecast != _original;

    public Filter<TBelief> Assemble() => Scoped(Filter.create(Forecast.Function, Analysis.Function));

    /// <summary>A filter with these names and this limit on threads.</summary>
    public Filter<TOther> Scoped<TOther>(Filter<TOther> filter)
    {
        filter = Names is null ? filter : Filter.withNames(Names, filter);
        return Threads is { } count ? Filter.withThreads(count, filter) : filter;
    }
}

/// <summary>
/// A filter made of a forecast and an analysis. Each <c>With</c> method returns a new filter, whose analysis wraps the
/// one so far.
/// </summary>
/// <typeparam name="TSelf">The kind of filter.</typeparam>
/// <typeparam name="TBelief">How it describes the state.</typeparam>
public abstract class ComposedFilter<TSelf, TBelief> : StateFilter<TBelief>
    where TSelf : ComposedFilter<TSelf, TBelief>
{
    /// <param name="parts">What further <c>With</c> methods build on.</param>
    /// <param name="finished">What runs, where something must stay outside every later wrapper.</param>
    private protected ComposedFilter(FilterParts<TBelief> parts, FilterParts<TBelief>? finished = null)
        : base((finished ?? parts).Assemble()) => Parts = parts;

    private protected FilterParts<TBelief> Parts { get; }

    /// <summary>Runs on at most <paramref name="count"/> threads. Results do not depend on it.</summary>
    public TSelf WithThreads(int count) => With(Parts with { Threads = count });

    /// <summary>Gives each variable a name, which cycles, errors and charts use.</summary>
    public TSelf WithNames(params string[] names) => With(Parts with { Names = [.. names.NotNull()] });

    /// <summary>
    /// Rejects each value whose innovation is more than <paramref name="deviations"/> of its expected standard
    /// deviations from zero, and reports it in the diagnostics.
    /// </summary>
    public TSelf WithGate(double deviations) => With(QualityControl.gate(deviations, Parts.Analysis.Function));

    /// <summary>Uses your own forecast, which must be pure.</summary>
    public TSelf WithForecast(Func<Key, Interval, TBelief, TBelief> forecast) =>
        With(Parts with { Forecast = forecast.Curried() });

    /// <summary>Uses your own analysis, which must be pure. It is made from the analysis so far, and may call it.</summary>
    public TSelf WithAnalysis(
        Func<Func<Key, Observation, TBelief, Update<TBelief>>, Func<Key, Observation, TBelief, Update<TBelief>>> wrap) =>
        With(CoreAnalysis<TBelief>.Of(wrap.NotNull()(Parts.Analysis.Invoke)));

    private protected TSelf With(CoreAnalysis<TBelief> analysis) => With(Parts with { Analysis = analysis });

    private protected abstract TSelf With(FilterParts<TBelief> parts);
}
