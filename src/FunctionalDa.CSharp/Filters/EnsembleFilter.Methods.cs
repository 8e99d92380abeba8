namespace FunctionalDa.CSharp;

public sealed partial class EnsembleFilter
{
    /// <summary>The stochastic EnKF, in which each member sees its own perturbation of the observed values.</summary>
    public static EnsembleFilter Enkf(Model model, EnkfOptions? options = null) =>
        Of(model, FunctionalDa.Enkf.analysis(options ?? EnkfOptions.Default));

    /// <summary>The deterministic EnKF: the Kalman gain for the mean, and half of it for the anomalies.</summary>
    public static EnsembleFilter Denkf(Model model) => Of(model, CoreAnalysis<Ensemble>.Of(FunctionalDa.Denkf.analysis));

    /// <summary>The deterministic EnKF, with the sample covariances in the gain tapered.</summary>
    public static EnsembleFilter Denkf(Model model, Localization localization) =>
        Of(model, FunctionalDa.Denkf.localized(localization));

    /// <summary>
    /// The ensemble square-root filter, which also takes values without error. Add <see cref="WithRotation"/> for its
    /// usual random rotation.
    /// </summary>
    public static EnsembleFilter Ensrf(Model model) => Of(model, CoreAnalysis<Ensemble>.Of(FunctionalDa.Ensrf.analysis));

    /// <summary>The serial ensemble adjustment Kalman filter.</summary>
    public static EnsembleFilter Eakf(Model model) => Of(model, CoreAnalysis<Ensemble>.Of(FunctionalDa.Eakf.analysis));

    /// <summary>The localized serial EAKF. It takes the values in their order, and their errors must be independent.</summary>
    public static EnsembleFilter Eakf(Model model, Localization localization) =>
        Of(model, FunctionalDa.Eakf.localized(localization));

    /// <summary>The finite-size EnKF, which needs no inflation for sampling error.</summary>
    public static EnsembleFilter EnkfN(Model model) => Of(model, CoreAnalysis<Ensemble>.Of(FunctionalDa.EnkfN.analysis));

    /// <summary>The finite-size EnKF. A <paramref name="certainty"/> above 1 trusts the spread more, and inflates less.</summary>
    public static EnsembleFilter EnkfN(Model model, double certainty) =>
        Of(model, FunctionalDa.EnkfN.analysisWith(certainty));

    /// <summary>
    /// The serial rank histogram filter, which assumes no shape for the prior of what is observed. With
    /// <see cref="WithClipping"/> that prior ends at the bounds, and members may sit on them.
    /// </summary>
    public static EnsembleFilter Rhf(Model model) => Of(model, FunctionalDa.Rhf.analysis);

    /// <summary>The localized rank histogram filter. It takes the values in their order, and their errors must be independent.</summary>
    public static EnsembleFilter Rhf(Model model, Localization localization) => Of(model, FunctionalDa.Rhf.localized(localization));

    /// <summary>The nonlinear ensemble transform filter: equally likely members with the moments that particle weights give.</summary>
    public static EnsembleFilter Netf(Model model) => Of(model, CoreAnalysis<Ensemble>.Of(FunctionalDa.Netf.analysis));

    /// <summary>The local NETF: each variable weighs the members by the values near it. Add <see cref="WithRotation"/>.</summary>
    public static EnsembleFilter Lnetf(Model model, Localization localization) => Of(model, FunctionalDa.Lnetf.analysis(localization));

    /// <summary>The local NETF with each log-likelihood divided by <paramref name="widening"/>, which for Gaussian errors multiplies R.</summary>
    public static EnsembleFilter Lnetf(Model model, Localization localization, double widening) =>
        Of(model, FunctionalDa.Lnetf.tempered(widening, localization));

    /// <summary>Multiplies each variable's anomalies by its own factor after the analysis.</summary>
    public EnsembleFilter WithInflation(double[] factors) => With(Inflation.byVariable(factors, Parts.Analysis.Function));

    /// <summary>Adds a draw from N(0, covariance) to each member after the analysis, less the mean of the draws.</summary>
    public EnsembleFilter WithAdditiveInflation(Covariance covariance) =>
        With(Inflation.additive(covariance, Parts.Analysis.Function));

    /// <summary>Moves each variable's standard deviation back toward the prior's, by <paramref name="weight"/> of the way.</summary>
    public EnsembleFilter WithRelaxationToPriorSpread(double weight) =>
        With(Inflation.relaxToPriorSpread(weight, Parts.Analysis.Function));

    /// <summary>
    /// Moves the anomalies back toward the prior's, by <paramref name="weight"/> of the way. Any rotation waits for it.
    /// </summary>
    public EnsembleFilter WithRelaxationToPriorPerturbations(double weight) =>
        With(Inflation.relaxToPriorPerturbations(weight, Parts.Analysis.Function));

    /// <summary>
    /// Lets no variable end with more spread than it had in the forecast, which keeps the inflation so far from growing
    /// the spread of variables that nothing observes.
    /// </summary>
    public EnsembleFilter WithCappedSpread() => With(Inflation.capped(Parts.Analysis.Function));
}
