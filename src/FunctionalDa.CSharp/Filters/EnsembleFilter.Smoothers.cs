namespace FunctionalDa.CSharp;

public sealed partial class EnsembleFilter
{
    /// <summary>
    /// The ETKF, iterated by Gauss–Newton steps for a strongly nonlinear operator. With <see cref="OverWindow(int)"/> it is
    /// the iterative ensemble Kalman smoother, the iEnKS.
    /// </summary>
    /// <param name="model">How the state evolves.</param>
    /// <param name="solver">By default, at most 10 iterations, to a step of 0.01 posterior standard deviations.</param>
    public static EnsembleFilter Ienks(Model model, SolverOptions? solver = null) =>
        Of(model, FunctionalDa.Ienks.analysis(solver ?? SolverOptions.Default));

    /// <summary>The local iEnKS: each variable takes its own Gauss–Newton steps, from the values near it.</summary>
    public static EnsembleFilter LocalIenks(Model model, Localization localization, SolverOptions? solver = null) =>
        Of(model, FunctionalDa.Ienks.localized(solver ?? SolverOptions.Default, localization));

    /// <summary>
    /// Keeps the members strictly within the bounds, by running the analysis and all its inflation and rotation, earlier
    /// or later in the chain, in unbounded coordinates.
    /// </summary>
    public EnsembleFilter WithBounds(Bounds bounds) => new(Parts, _members, new(bounds, Clips: false));

    /// <summary>
    /// Moves each value that ends beyond a bound onto it, after all inflation and rotation. It biases the mean, but
    /// suits variables that do reach their bounds. It replaces <see cref="WithBounds"/>.
    /// </summary>
    public EnsembleFilter WithClipping(Bounds bounds) => new(Parts, _members, new(bounds, Clips: true));

    /// <summary>Inflates the forecast before each analysis, by factors that are learnt from the innovations.</summary>
    public StateFilter<InflatedEnsemble> WithAdaptiveInflation(AdaptiveOptions? options = null)
    {
        options ??= AdaptiveOptions.Default;
        var within = _confinement is { Clips: false } kept ? options.WithBounds(kept.Bounds) : options;
        return Limited(AdaptiveInflation.filter(within, Core));
    }

    /// <summary>The fixed-lag smoother: each analysis also corrects the <paramref name="lag"/> times before the present.</summary>
    public StateFilter<LaggedEnsemble> WithLag(int lag) => Limited(EnsembleSmoother.fixedLag(lag, Core));

    /// <summary>
    /// Applies the analysis to the start of a window of <paramref name="lag"/> intervals between observations, and runs
    /// the model again from there. The model itself does the forecasting: a failure policy or a forecast of your own
    /// is refused.
    /// </summary>
    public StateFilter<WindowEnsemble> OverWindow(int lag) =>
        Limited(FunctionalDa.Ienks.filter(lag, Parts.Model, AnalysisFor("A window").Function));

    /// <summary>
    /// A window for a localized analysis of a flow that carries errors along. Each value is placed upstream, where its cause
    /// lay at the window's start. <paramref name="velocity"/> is in the domain's coordinates for a unit of time.
    /// </summary>
    public StateFilter<WindowEnsemble> OverWindow(int lag, Domain domain, double[] velocity) =>
        Limited(FunctionalDa.Ienks.carried(velocity, domain, lag, Parts.Model, AnalysisFor("A window").Function));

    /// <summary>The analysis with its bounds, for a user of it that runs the model itself.</summary>
    internal CoreAnalysis<Ensemble> AnalysisFor(string user) => Parts.OwnForecast
        ? throw new ArgumentException($"{user} runs the model itself, so it cannot use a failure policy or your own forecast.")
        : (_confinement?.Around(Parts) ?? Parts).Analysis;

    private StateFilter<TBelief> Limited<TBelief>(Filter<TBelief> filter) => new(Parts.Scoped(filter));

    private sealed record Confinement(Bounds Bounds, bool Clips)
    {
        public FilterParts<Ensemble> Around(FilterParts<Ensemble> parts) => parts with
        {
            Analysis = Clips
                ? BoundsModule.clip(Bounds, parts.Analysis.Function)
                : BoundsModule.keep(Bounds, parts.Analysis.Function),
        };
    }
}
