namespace FunctionalDa.CSharp;

/// <summary>Entering a filter in a <see cref="TwinExperiment"/>.</summary>
public static class ContenderExtensions
{
    /// <summary>The filter, started from the experiment's prior.</summary>
    public static Contender Named(this StateFilter<Gaussian> filter, string name) =>
        ContenderModule.ofGaussian(name, filter.NotNull().Core);

    /// <summary>The filter, started from members drawn from the experiment's prior.</summary>
    public static Contender Named(this EnsembleFilter filter, string name) =>
        ContenderModule.ofEnsemble(name, filter.NotNull().Count, filter.Core);

    /// <summary>The filter, started from particles drawn from the experiment's prior.</summary>
    public static Contender Named(this ParticleFilter filter, string name) =>
        ContenderModule.ofParticles(name, filter.NotNull().Count, filter.Core);

    /// <summary>
    /// Any filter, whose first belief <paramref name="start"/> makes from the experiment's prior. That may hold
    /// parameters after the state, which are not scored.
    /// </summary>
    public static Contender Named<TBelief>(this StateFilter<TBelief> filter, string name, Func<Key, Gaussian, TBelief> start)
        where TBelief : IBelief => Contender.Create(name, filter.NotNull().Core, start);

    /// <summary>The model alone, from the prior's mean and without noise. It uses no observation, and has no spread.</summary>
    public static Contender FreeRun(this Model model, string name = "free") => ContenderModule.free(name, model);

    /// <summary>
    /// Hands the method each observation in another form: with an operator for its longer state, say, or with errors
    /// other than the true ones.
    /// </summary>
    public static Contender WithObservations(this Contender contender, Func<Observation, Observation> change) =>
        ContenderModule.withObservations(change.Curried(), contender);

    /// <summary>Starts the method from its own prior: one with parameters after the state, say, or a mistaken one.</summary>
    public static Contender WithPrior(this Contender contender, Gaussian prior) => ContenderModule.withPrior(prior, contender);
}
