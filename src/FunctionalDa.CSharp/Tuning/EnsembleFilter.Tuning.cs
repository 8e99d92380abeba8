namespace FunctionalDa.CSharp;

public sealed partial class EnsembleFilter
{
    /// <summary>
    /// Chooses the inflation, the cutoff and the scale of R from a record of observations alone. The result depends on the
    /// seed, but not on the number of threads.
    /// </summary>
    /// <param name="model">How the state evolves.</param>
    /// <param name="prior">The belief at <paramref name="start"/>.</param>
    /// <param name="start">The time of the prior.</param>
    /// <param name="observations">In order of time, with additive Gaussian errors.</param>
    /// <param name="members">How many members the filter has.</param>
    /// <param name="domain">Where the variables lie, to tune the LETKF. It replaces the filter of the options.</param>
    /// <param name="options">Groups of sensors, another filter, progress and cancellation.</param>
    /// <param name="seed">The same seed gives the same result.</param>
    public static TunedFilter Tune(
        Model model, Gaussian prior, double start, IEnumerable<Observation> observations, int members,
        Domain? domain = null, TuningOptions? options = null, ulong seed = 0) =>
        SelfTuning.tune(On(domain, options), model, members, new Key(seed), start, prior, observations);

    /// <summary>Chooses the inflation, the cutoff and the scale of R, for a filter that starts from the given members.</summary>
    /// <inheritdoc cref="Tune(Model, Gaussian, double, IEnumerable{Observation}, int, Domain, TuningOptions, ulong)" path="/param[@name!='members']"/>
    public static TunedFilter Tune(
        Model model, Ensemble prior, double start, IEnumerable<Observation> observations,
        Domain? domain = null, TuningOptions? options = null, ulong seed = 0) =>
        SelfTuning.tuneFrom(On(domain, options), model, new Key(seed), start, prior, observations);

    /// <summary>
    /// Guards against divergence: where the innovations have been larger than expected by three standard errors, the next
    /// forecast is inflated, by at most 1.25. It trusts R.
    /// </summary>
    /// <param name="localization">Gives each variable a watchdog of its own, which hears the values near it.</param>
    public StateFilter<InflatedEnsemble> WithWatchdog(Localization? localization = null) =>
        Limited(localization is null ? Watchdog.filter(Core) : Watchdog.localized(localization, Core));

    private static TuningOptions On(Domain? domain, TuningOptions? options) =>
        domain is null ? options ?? TuningOptions.Default : TuningOptionsModule.withDomain(domain, options ?? TuningOptions.Default);
}
