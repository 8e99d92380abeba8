namespace FunctionalDa.CSharp;

/// <summary>
/// The particle filters, for any shape of distribution and any error model. A cycle's posterior is weighted; it is
/// resampled, if need be, at the start of the next forecast. Each <c>With</c> method returns a new filter.
/// </summary>
public sealed class ParticleFilter : StateFilter<Particles>
{
    private readonly Recipe _recipe;

    private ParticleFilter(Recipe recipe) : base(recipe.Method(recipe.Options)) => _recipe = recipe;

    internal int Count => _recipe.Count;

    /// <summary>The bootstrap filter: particles follow the model, and are weighed by their likelihood.</summary>
    public static ParticleFilter Bootstrap(Model model) =>
        Of(model, _ => CoreAnalysis<Particles>.Of(FunctionalDa.Bootstrap.analysis));

    /// <summary>The bootstrap filter with Reddy's two-stage correction: 25 R, a resampling, then 25/24 R.</summary>
    public static ParticleFilter TwoStage(Model model) => Of(model, options => ProgressiveCorrection.twoStage(options));

    /// <summary>
    /// The bootstrap filter with adaptive progressive correction: each stage takes as much of the likelihood as keeps
    /// the share <paramref name="retained"/> of the effective size. Give it regularization, to move the particles.
    /// </summary>
    public static ParticleFilter Progressive(Model model, double retained = 0.5) =>
        Of(model, options => ProgressiveCorrection.adaptive(retained, options));

    /// <summary>The optimal proposal, for additive model noise and linear observations with Gaussian errors.</summary>
    public static ParticleFilter OptimalProposal(Model model) =>
        Of(options => FunctionalDa.OptimalProposal.filter(options, model));

    /// <summary>Importance sampling with your own proposal.</summary>
    public static ParticleFilter ImportanceSampling(Model model, Proposal proposal) =>
        Of(options => FunctionalDa.ImportanceSampling.filter(options, model, proposal));

    /// <summary>A particle filter with your own analysis, which must be pure.</summary>
    public static ParticleFilter Create(Model model, Func<Key, Observation, Particles, Update<Particles>> analysis) =>
        Of(options => ParticlesModule.filter(options, model, analysis.Curried()));

    /// <summary>Sets how many particles are drawn from a Gaussian prior. The default is 1,000.</summary>
    public ParticleFilter WithMembers(int count)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(count, 2);
        return new(_recipe with { Count = count });
    }

    /// <summary>Chooses the resampler. The default is systematic.</summary>
    public ParticleFilter WithResampling(Resampling scheme) =>
        With(ParticleOptionsModule.withResampling(scheme, _recipe.Options));

    /// <summary>
    /// Resamples when the effective size is at most this share of the count: 0 is never, and 1 is after every analysis.
    /// The default is 0.5.
    /// </summary>
    public ParticleFilter WithThreshold(double share) => With(ParticleOptionsModule.withThreshold(share, _recipe.Options));

    /// <summary>Adds a draw from N(0, jitter) to every particle after each resampling.</summary>
    public ParticleFilter WithJitter(Covariance jitter) => With(ParticleOptionsModule.withJitter(jitter, _recipe.Options));

    /// <summary>
    /// After each resampling, parts the copies of a particle by draws with the deviation scale × N^(−1/(n + 4)) C^½,
    /// for N particles of n variables with the covariance C. A model without noise needs it.
    /// </summary>
    public ParticleFilter WithRegularization(double scale = 1) =>
        With(ParticleOptionsModule.withRegularization(scale, _recipe.Options));

    /// <summary>Chooses what happens to particles for which the model throws or gives NaN. By default they stop the run.</summary>
    public ParticleFilter WithFailurePolicy(FailurePolicy policy) =>
        With(ParticleOptionsModule.withFailurePolicy(policy, _recipe.Options));

    /// <inheritdoc cref="ComposedFilter{TSelf, TBelief}.WithGate"/>
    public ParticleFilter WithGate(double deviations) => Wrapped(filter => QualityControl.gateFilter(deviations, filter));

    /// <inheritdoc cref="ComposedFilter{TSelf, TBelief}.WithThreads"/>
    public ParticleFilter WithThreads(int count) => Wrapped(filter => Filter.withThreads(count, filter));

    /// <summary>A lazy sequence of cycles, from particles drawn from a Gaussian prior.</summary>
    /// <inheritdoc cref="StateFilter{TBelief}.Run" path="/param"/>
    public IEnumerable<Cycle<Particles>> Run(
        Gaussian prior, double start, IEnumerable<Observation> observations, ulong seed = 0,
        CancellationToken cancellationToken = default) =>
        Resume(Start(prior, start, seed), observations, cancellationToken);

    /// <summary>A cycle for each observation as it arrives, from particles drawn from a Gaussian prior.</summary>
    /// <inheritdoc cref="StateFilter{TBelief}.Run" path="/param"/>
    public IAsyncEnumerable<Cycle<Particles>> RunAsync(
        Gaussian prior, double start, IAsyncEnumerable<Observation> observations, ulong seed = 0,
        CancellationToken cancellationToken = default) =>
        ResumeAsync(Start(prior, start, seed), observations, cancellationToken);

    /// <summary>The state before the first cycle, with particles drawn from a Gaussian prior.</summary>
    public FilterState<Particles> Start(Gaussian prior, double start, ulong seed = 0) =>
        Start(Particles.Sample(new Key(seed).Split("prior"), Count, prior.NotNull()), start, seed);

    /// <summary>Equally likely particles, drawn and jittered as this filter does it, whatever the effective size.</summary>
    public Particles Resample(Particles particles, Key key) => ParticlesModule.resample(_recipe.Options, key, particles);

    private static ParticleFilter Of(Func<ParticleOptions, Filter<Particles>> method) =>
        new(new Recipe(method, ParticleOptions.Default, 1000));

    private static ParticleFilter Of(Model model, Func<ParticleOptions, CoreAnalysis<Particles>> analysis) =>
        Of(options => ParticlesModule.filter(options, model, analysis(options).Function));

    private ParticleFilter With(ParticleOptions options) => new(_recipe with { Options = options });

    private ParticleFilter Wrapped(Func<Filter<Particles>, Filter<Particles>> wrap) =>
        new(_recipe with { Method = options => wrap(_recipe.Method(options)) });

    private sealed record Recipe(Func<ParticleOptions, Filter<Particles>> Method, ParticleOptions Options, int Count);
}

/// <summary>The resamplers on their own.</summary>
public static class ResamplingExtensions
{
    /// <summary>
    /// The indices of <paramref name="count"/> draws from weights that need not sum to 1, in ascending order. A weight
    /// of zero is never drawn.
    /// </summary>
    public static int[] Indices(this Resampling scheme, Key key, int count, double[] weights) =>
        Resample.indices(scheme, key, count, weights);
}
