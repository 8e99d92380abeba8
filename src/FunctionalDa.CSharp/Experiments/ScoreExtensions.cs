namespace FunctionalDa.CSharp;

/// <summary>
/// How well a belief describes a known truth. Ensembles and particles are scored as the samples that they are, and any
/// other belief as a Gaussian of its mean and variance. Variables beyond the truth's are left out.
/// </summary>
public static class ScoreExtensions
{
    /// <summary>The root mean square, over the variables, of the mean's error.</summary>
    public static double Rmse(this IBelief belief, double[] truth) => Scores.rmse(truth, belief);

    /// <summary>The root of the mean variance. For a well-tuned filter it is close to the RMSE.</summary>
    public static double RmsSpread(this IBelief belief) => Scores.spread(belief);

    /// <summary>The continuous ranked probability score, averaged over the variables. Lower is better.</summary>
    public static double Crps(this IBelief belief, double[] truth) => Scores.crps(truth, belief);

    /// <summary>
    /// For each variable, the probability that the belief puts below the truth: uniform on [0, 1] if it is calibrated.
    /// The key breaks ties.
    /// </summary>
    public static double[] Ranks(this IBelief belief, double[] truth, Key key) => Scores.ranks(key, truth, belief);

    /// <summary>Each innovation over its expected standard deviation, or NaN where it was not used.</summary>
    public static double[] NormalizedInnovations(this Diagnostics diagnostics) =>
        Scores.normalizedInnovations(diagnostics);
}
