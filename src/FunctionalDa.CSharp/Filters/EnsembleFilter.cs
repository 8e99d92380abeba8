namespace FunctionalDa.CSharp;

/// <summary>The ensemble Kalman filters. They need no derivatives, and form no matrix of the state's size squared.</summary>
public sealed partial class EnsembleFilter : ComposedFilter<EnsembleFilter, Ensemble>
{
    private readonly int _members;
    private readonly Confinement? _confinement;

    private EnsembleFilter(FilterParts<Ensemble> parts, int members, Confinement? confinement = null)
        : base(parts, Finished(parts, confinement)) => (_members, _confinement) = (members, confinement);

    internal int Count => _members;

    /// <summary>The ensemble transform Kalman filter, with the symmetric square root.</summary>
    public static EnsembleFilter Etkf(Model model) => Of(model, CoreAnalysis<Ensemble>.Of(FunctionalDa.Etkf.analysis));

    /// <summary>The local ETKF: each variable is analysed with the observations near it.</summary>
    public static EnsembleFilter Letkf(Model model, Localization localization) =>
        Of(model, FunctionalDa.Letkf.analysis(localization));

    /// <summary>An ensemble filter with your own analysis, which must be pure.</summary>
    public static EnsembleFilter Create(Model model, Func<Key, Observation, Ensemble, Update<Ensemble>> analysis) =>
        Of(model, analysis.Curried());

    /// <summary>Multiplies the anomalies by <paramref name="factor"/> after the analysis.</summary>
    public EnsembleFilter WithInflation(double factor) => With(Inflation.multiplicative(factor, Parts.Analysis.Function));

    /// <summary>Multiplies the anomalies by <paramref name="factor"/> before the analysis.</summary>
    public EnsembleFilter WithPriorInflation(double factor) =>
        With(Inflation.multiplicativePrior(factor, Parts.Analysis.Function));

    /// <summary>Follows the analysis with a random rotation that keeps the mean and the covariance.</summary>
    public EnsembleFilter WithRotation() => With(EnsembleModule.rotated(Parts.Analysis.Function));

    /// <summary>Chooses what happens to members for which the model throws or gives NaN. By default they stop the run.</summary>
    public EnsembleFilter WithFailurePolicy(FailurePolicy policy) =>
        With(Parts with { Forecast = EnsembleModule.forecastWith(policy, Parts.Model) });

    /// <summary>Sets how many members are drawn from a Gaussian prior. The default is 40.</summary>
    public EnsembleFilter WithMembers(int count)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(count, 2);
        return new(Parts, count, _confinement);
    }

    /// <summary>A lazy sequence of cycles, from members drawn from a Gaussian prior.</summary>
    /// <inheritdoc cref="StateFilter{TBelief}.Run" path="/param"/>
    public IEnumerable<Cycle<Ensemble>> Run(
        Gaussian prior, double start, IEnumerable<Observation> observations, ulong seed = 0,
        CancellationToken cancellationToken = default) =>
        Resume(Start(prior, start, seed), observations, cancellationToken);

    /// <summary>A cycle for each observation as it arrives, from members drawn from a Gaussian prior.</summary>
    /// <inheritdoc cref="StateFilter{TBelief}.Run" path="/param"/>
    public IAsyncEnumerable<Cycle<Ensemble>> RunAsync(
        Gaussian prior, double start, IAsyncEnumerable<Observation> observations, ulong seed = 0,
        CancellationToken cancellationToken = default) =>
        ResumeAsync(Start(prior, start, seed), observations, cancellationToken);

    /// <summary>The state before the first cycle, with members drawn from a Gaussian prior.</summary>
    public FilterState<Ensemble> Start(Gaussian prior, double start, ulong seed = 0) =>
        Start(Ensemble.Sample(new Key(seed).Split("prior"), _members, prior.NotNull()), start, seed);

    private protected override EnsembleFilter With(FilterParts<Ensemble> parts) => new(parts, _members, _confinement);

    /// <summary>Bounds and angles go on last, so that they cover an analysis of the user's own too.</summary>
    private static FilterParts<Ensemble> Finished(FilterParts<Ensemble> parts, Confinement? confinement) =>
        parts with { Analysis = EnsembleModule.wrapAngles(parts.Model, (confinement?.Around(parts) ?? parts).Analysis.Function) };

    private static EnsembleFilter Of(Model model, CoreAnalysis<Ensemble> analysis) =>
        new(new(model, EnsembleModule.forecast(model), analysis), 40);
}
