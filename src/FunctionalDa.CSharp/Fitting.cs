namespace FunctionalDa.CSharp;

/// <summary>Fitting a model's parameters to data.</summary>
public static class Fitting
{
    /// <summary>The parameters under which the data are most likely, with their standard errors.</summary>
    /// <param name="parameters">The start and the bounds of each.</param>
    /// <param name="logLikelihood">
    /// Such as the sum over the cycles of a filter that is built from the values. It must give the same number for the
    /// same values. Values that it refuses or fails on, other than the start, are avoided.
    /// </param>
    /// <param name="options">
    /// The tolerance is the rise in log-likelihood that may be left, by default 1e-10; the limit is 500 steps.
    /// </param>
    public static LikelihoodFit MaximumLikelihood(
        IEnumerable<FitParameter> parameters, Func<double[], double> logLikelihood, SolverOptions? options = null) =>
        FunctionalDa.MaximumLikelihood.fit(options ?? SolverOptions.Default, parameters, logLikelihood.Curried());

    /// <summary>Maximum likelihood through a particle filter, for a model that can only be simulated.</summary>
    /// <param name="parameters">The start and the bounds of each of θ.</param>
    /// <param name="steps">
    /// The deviation of each parameter's first steps, one before each observation: in its own units if it is free, of its
    /// logarithm if it has one bound, and of its logit if two. A step of 0 holds it at its start.
    /// </param>
    /// <param name="model">Of [x; θ].</param>
    /// <param name="start">The time of the initial state.</param>
    /// <param name="initial">Draws x at that time, given θ.</param>
    /// <param name="observations">Of [x; θ], in order of time.</param>
    /// <param name="particles">How many.</param>
    /// <param name="passes">Through the data. With none, the fit only gives the log-likelihood at the start.</param>
    /// <param name="cooling">The share of their first size to which the steps have shrunk by the last pass.</param>
    /// <param name="seed">The same seed gives the same result.</param>
    public static IteratedFit IteratedFiltering(
        IEnumerable<FitParameter> parameters, double[] steps, Model model, double start,
        Func<Key, double[], double[]> initial, IEnumerable<Observation> observations,
        int particles = 1000, int passes = 50, double cooling = 0.1, ulong seed = 0)
    {
        var options = IteratedFilteringOptionsModule.withParticles(particles, IteratedFilteringOptions.Default);
        options = IteratedFilteringOptionsModule.withCooling(cooling, IteratedFilteringOptionsModule.withPasses(passes, options));
        return FunctionalDa.IteratedFiltering.fit(
            options, new Key(seed), parameters, steps, model, start, initial.Curried(), observations);
    }
}
