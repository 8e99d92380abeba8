namespace FunctionalDa.CSharp;

/// <summary>The Kalman filter and its relatives, which carry a mean and a covariance.</summary>
public sealed partial class GaussianFilter : ComposedFilter<GaussianFilter, Gaussian>
{
    private readonly Smoothing? _smoothing;

    private GaussianFilter(FilterParts<Gaussian> parts, Smoothing? smoothing = null) : base(parts) =>
        _smoothing = smoothing;

    private delegate Gaussian[] Smoothing(Model model, IEnumerable<Cycle<Gaussian>> cycles);

    /// <summary>The Kalman filter: exact for a linear model and linear observations with Gaussian noise.</summary>
    public static GaussianFilter Kalman(Model model) =>
        Of(
            model,
            FunctionalDa.Kalman.forecast(model),
            // A delegate of a static method would shuffle its arguments in every cycle.
            (key, observation, prior) => FunctionalDa.Kalman.analysis(key, observation, prior),
            FunctionalDa.Kalman.smooth);

    /// <summary>
    /// The extended Kalman filter, which linearizes the model and the operator about the mean. With
    /// <paramref name="iteration"/>, each analysis linearizes again about its result until that settles.
    /// </summary>
    public static GaussianFilter Ekf(Model model, SolverOptions? iteration = null) => Of(
        model,
        FunctionalDa.Ekf.forecast(model),
        iteration is null
            ? FunctionalDa.Ekf.analysis
            : new CoreAnalysis<Gaussian>(FunctionalDa.Ekf.iterated(iteration)).Invoke,
        FunctionalDa.Ekf.smooth);

    /// <summary>The second-order filter, which adds the curvature of the model and the operator.</summary>
    public static GaussianFilter SecondOrder(
        Model model, SecondOrderTerms terms = SecondOrderTerms.MeansAndCovariances) => Of(
        model,
        FunctionalDa.SecondOrder.forecast(terms, model),
        new CoreAnalysis<Gaussian>(FunctionalDa.SecondOrder.analysis(terms)).Invoke,
        (same, cycles) => FunctionalDa.SecondOrder.smooth(terms, same, cycles));

    /// <summary>The unscented Kalman filter, which needs no derivatives.</summary>
    public static GaussianFilter Ukf(Model model, SigmaPoints? points = null)
    {
        var chosen = points ?? SigmaPoints.Default;
        return Of(
            model,
            FunctionalDa.Ukf.forecast(chosen, model),
            new CoreAnalysis<Gaussian>(FunctionalDa.Ukf.analysis(chosen)).Invoke,
            (same, cycles) => FunctionalDa.Ukf.smooth(chosen, same, cycles));
    }

    /// <summary>
    /// The Kalman filter in information form, which can start from <see cref="Information.Diffuse"/>. The observations'
    /// errors must not be singular.
    /// </summary>
    public static StateFilter<Information> InformationFilter(Model model) =>
        new(FunctionalDa.InformationFilter.filter(model));

    /// <summary>Multiplies the covariance by <paramref name="factor"/>, at least 1, after each model step.</summary>
    public GaussianFilter WithInflation(double factor) =>
        With(Parts with { Forecast = FunctionalDa.Kalman.inflated(factor, Parts.Model, Parts.Forecast.Function) });

    /// <summary>The belief at each cycle's time given all the observations.</summary>
    /// <param name="cycles">Consecutive cycles of a run of this filter.</param>
    public Gaussian[] Smooth(IEnumerable<Cycle<Gaussian>> cycles) =>
        (_smoothing ?? throw new NotSupportedException("This filter has no smoother."))(Parts.Model, cycles);

    private protected override GaussianFilter With(FilterParts<Gaussian> parts) => new(parts, _smoothing);

    private static GaussianFilter Of(
        Model model, CoreForecast<Gaussian> forecast, Func<Key, Observation, Gaussian, Update<Gaussian>> analysis,
        Smoothing smoothing) =>
        new(new(model, forecast, FunctionalDa.Kalman.wrapAngles(model, analysis.Curried())), smoothing);
}
