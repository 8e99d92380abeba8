namespace FunctionalDa.CSharp;

/// <summary>Fitting time series, forecasting observed values, and judging a run.</summary>
public static class SeriesExtensions
{
    /// <summary>Finds the model's unknown parameters, if there are any, by maximum likelihood.</summary>
    /// <param name="model">A sum of components.</param>
    /// <param name="data">The values, with any times, regressors and deviations.</param>
    /// <param name="options">As for <see cref="Fitting.MaximumLikelihood"/>.</param>
    /// <exception cref="ArgumentException">There are too few values, a regressor is lacking, or a time lies between steps.</exception>
    public static SeriesFit Fit(this SeriesModel model, SeriesData data, SolverOptions? options = null) =>
        SeriesModelModule.fit(options ?? SolverOptions.Default, data, model);

    /// <summary>The same for values one step apart, with NaN for a missing one.</summary>
    public static SeriesFit Fit(this SeriesModel model, IEnumerable<double> values, SolverOptions? options = null) =>
        model.Fit(new SeriesData(values), options);

    /// <summary>What the sensors would read, their noise included.</summary>
    /// <param name="belief">That of any filter: a cycle's prior, or a forecast.</param>
    /// <param name="sensors">An observation, whose own values and time are ignored.</param>
    /// <param name="seed">
    /// Used only where 10,000 draws stand in for a closed form: for a Gaussian seen through a nonlinear operator or as
    /// counts, and for noise that is not additive.
    /// </param>
    public static Prediction Predict(this IBelief belief, Observation sensors, ulong seed = 0) =>
        PredictionModule.ofBelief(new Key(seed), sensors, belief);

    /// <summary>The log-likelihood, AIC, and tests of the innovations' mean, size and autocorrelation.</summary>
    /// <param name="cycles">A run of any filter. It is read once.</param>
    /// <param name="fitted">The number of parameters that were fitted to these data.</param>
    /// <param name="lags">Autocorrelations are tested up to so many cycles apart.</param>
    public static Assessment Assess<TBelief>(this IEnumerable<Cycle<TBelief>> cycles, int fitted = 0, int lags = 10) =>
        AssessmentModule.ofCycles(fitted, lags, cycles);
}
