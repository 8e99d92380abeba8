namespace FunctionalDa.CSharp;

public sealed partial class EnsembleFilter
{
    /// <summary>
    /// Hybrid 3D-Var: centres the members on a variational analysis whose covariance blends the ensemble's with the
    /// fixed <paramref name="covariance"/>.
    /// </summary>
    public EnsembleFilter WithHybridThreeDVar(Covariance covariance, HybridOptions? options = null) =>
        With(Hybrid.threeDVar(options ?? HybridOptions.Default, covariance, Parts.Analysis.Function));

    /// <summary>
    /// Hybrid 4D-Var around this filter, with a window of one interval. Its covariance at the window's start blends
    /// the ensemble's with the fixed <paramref name="covariance"/>.
    /// </summary>
    public StateFilter<Ensemble> WithHybridFourDVar(Covariance covariance, HybridOptions? options = null) =>
        Limited(Hybrid.fourDVar(options ?? HybridOptions.Default, covariance, Parts.Model, Core));
}
