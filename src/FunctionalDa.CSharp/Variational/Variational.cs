namespace FunctionalDa.CSharp;

/// <summary>The variational methods, each of which finds the most probable state by minimizing a cost.</summary>
public static class Variational
{
    /// <summary>One 3D-Var analysis. The operator may be nonlinear, and the values may be counts.</summary>
    public static VariationalResult ThreeDVar(
        Gaussian background, Observation observation, VariationalOptions? options = null) =>
        FunctionalDa.ThreeDVar.solve(options ?? VariationalOptions.Default, observation, background);

    /// <summary>4D-Var: the start whose trajectory best fits a window of observations.</summary>
    public static VariationalResult FourDVar(VariationalProblem problem, VariationalOptions? options = null) =>
        FunctionalDa.FourDVar.solve(options ?? VariationalOptions.Default, problem);

    /// <summary>
    /// 4D-Var over consecutive windows of <paramref name="length"/> observations, lazily. Each later window starts from
    /// the end of the one before, with the covariance of <paramref name="background"/>.
    /// </summary>
    public static IEnumerable<VariationalResult> FourDVarWindows(
        Model model, Gaussian background, double start, IEnumerable<Observation> observations, int length,
        VariationalOptions? options = null) =>
        FunctionalDa.FourDVar.windows(options ?? VariationalOptions.Default, model, length, start, background, observations);

    /// <summary>
    /// Nakano's ensemble-variational method, which needs only forward runs of the model. The same seed gives the same
    /// result. For his log transform, give it a <see cref="VariationalProblem.Logarithmic"/>.
    /// </summary>
    public static VariationalResult Envar(VariationalProblem problem, EnvarOptions? options = null, ulong seed = 0) =>
        FunctionalDa.Envar.solve(options ?? EnvarOptions.Default, new Key(seed), problem);

    /// <summary>
    /// The ensemble's mean, with its covariance blended with the fixed <paramref name="covariance"/>: a background for
    /// any variational method.
    /// </summary>
    public static Gaussian HybridBackground(Ensemble ensemble, Covariance covariance, HybridOptions? options = null) =>
        Hybrid.background(options ?? HybridOptions.Default, covariance, ensemble);
}
