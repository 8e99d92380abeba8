namespace FunctionalDa.CSharp;

public sealed partial class GaussianFilter
{
    /// <summary>
    /// Cycled 3D-Var, in which every forecast is taken to have the error <paramref name="covariance"/> B. Each
    /// posterior's covariance is as right as B is, and remembers nothing of earlier cycles.
    /// </summary>
    public static GaussianFilter ThreeDVar(Model model, Covariance covariance, VariationalOptions? options = null) =>
        new(new(
            model, FunctionalDa.ThreeDVar.forecast(covariance, model),
            FunctionalDa.Kalman.wrapAngles(model, FunctionalDa.ThreeDVar.analysis(options ?? VariationalOptions.Default))));

    /// <summary>
    /// Cycled 4D-Var with a window of one interval, whose background is the previous estimate with the error
    /// <paramref name="covariance"/> B. Each posterior's covariance is as right as B is.
    /// </summary>
    public static StateFilter<Gaussian> FourDVar(Model model, Covariance covariance, VariationalOptions? options = null) =>
        new(FunctionalDa.FourDVar.filter(options ?? VariationalOptions.Default, covariance, model));

    /// <summary>Nakano's method, cycled as <see cref="FourDVar"/> is. It needs only forward runs of the model.</summary>
    public static StateFilter<Gaussian> Envar(Model model, Covariance covariance, EnvarOptions? options = null) =>
        new(FunctionalDa.Envar.filter(options ?? EnvarOptions.Default, covariance, model));
}
