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
}
