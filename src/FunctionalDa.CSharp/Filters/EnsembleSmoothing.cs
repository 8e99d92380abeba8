namespace FunctionalDa.CSharp;

/// <summary>Smoothing and calibrating with ensembles.</summary>
public static class EnsembleSmoothing
{
    /// <summary>
    /// The last estimate of each distinct time in a fixed-lag run, the prior's included, in order. It is lazy: a time
    /// comes out when it leaves the lag, or when the run ends.
    /// </summary>
    public static IEnumerable<SmoothedEnsemble> Smoothed(this IEnumerable<Cycle<LaggedEnsemble>> cycles) =>
        EnsembleSmoother.smoothed(cycles);

    /// <summary>
    /// Calibrates a simulator by ES-MDA. It runs for every member once in each step, and once more for the result, on
    /// several threads.
    /// </summary>
    /// <param name="prior">Members that are inputs of the simulator.</param>
    /// <param name="observation">The data, whose operator is the simulator.</param>
    /// <param name="options">By default, four equal steps.</param>
    /// <param name="seed">The same seed gives the same result.</param>
    public static Calibration Calibrate(this Ensemble prior, Observation observation, EsMdaOptions? options = null, ulong seed = 0) =>
        EsMda.calibrate(options ?? EsMdaOptions.Default, new Key(seed), observation, prior);
}
