namespace FunctionalDa.CSharp;

/// <summary>Setting the options of the variational methods, from the <c>Default</c> of each.</summary>
public static class VariationalOptionsExtensions
{
    /// <summary>Chooses the minimizer.</summary>
    public static VariationalOptions WithMinimizer(this VariationalOptions options, Minimizer minimizer) =>
        VariationalOptionsModule.withMinimizer(minimizer, options.NotNull());

    /// <summary>Sets the tolerance, the limit on iterations, progress reports and cancellation.</summary>
    public static VariationalOptions WithSolver(this VariationalOptions options, SolverOptions solver) =>
        VariationalOptionsModule.withSolver(solver, options.NotNull());

    /// <summary>Makes 4D-Var estimate the model's noise in every step as well.</summary>
    public static VariationalOptions WithWeakConstraint(this VariationalOptions options) =>
        VariationalOptionsModule.withWeakConstraint(options.NotNull());

    /// <summary>Keeps the unknowns within bounds, which they may reach.</summary>
    public static VariationalOptions WithBounds(this VariationalOptions options, Bounds bounds) =>
        VariationalOptionsModule.withBounds(bounds, options.NotNull());

    /// <summary>Starts from each of these, in place of the background's mean, and keeps the lowest minimum.</summary>
    public static VariationalOptions WithFirstGuesses(this VariationalOptions options, params IEnumerable<double[]> guesses) =>
        VariationalOptionsModule.withFirstGuesses(guesses, options.NotNull());

    /// <summary>Also starts from <paramref name="count"/> draws of the background, and keeps the lowest minimum.</summary>
    public static VariationalOptions WithRandomStarts(this VariationalOptions options, int count, ulong seed = 0) =>
        VariationalOptionsModule.withRandomStarts(count, new Key(seed), options.NotNull());

    /// <summary>The number of model runs in each iteration.</summary>
    public static EnvarOptions WithMembers(this EnvarOptions options, int count) =>
        EnvarOptionsModule.withMembers(count, options.NotNull());

    /// <summary>The size of the perturbations, in background deviations. They serve as finite differences.</summary>
    public static EnvarOptions WithPerturbation(this EnvarOptions options, double size) =>
        EnvarOptionsModule.withPerturbation(size, options.NotNull());

    /// <summary>σ of the term ½ σ² |w|² on the members' weights. It should be about the size of the perturbations.</summary>
    public static EnvarOptions WithRegularization(this EnvarOptions options, double sigma) =>
        EnvarOptionsModule.withRegularization(sigma, options.NotNull());

    /// <summary>Sets the tolerance, the limit on iterations, progress reports and cancellation.</summary>
    public static EnvarOptions WithSolver(this EnvarOptions options, SolverOptions solver) =>
        EnvarOptionsModule.withSolver(solver, options.NotNull());

    /// <summary>Keeps the unknowns within bounds, which they may reach.</summary>
    public static EnvarOptions WithBounds(this EnvarOptions options, Bounds bounds) =>
        EnvarOptionsModule.withBounds(bounds, options.NotNull());

    /// <summary>Starts from each of these, in place of the background's mean, and keeps the lowest minimum.</summary>
    public static EnvarOptions WithFirstGuesses(this EnvarOptions options, params IEnumerable<double[]> guesses) =>
        EnvarOptionsModule.withFirstGuesses(guesses, options.NotNull());

    /// <summary>Also starts from <paramref name="count"/> draws of the background, and keeps the lowest minimum.</summary>
    public static EnvarOptions WithRandomStarts(this EnvarOptions options, int count, ulong seed = 0) =>
        EnvarOptionsModule.withRandomStarts(count, new Key(seed), options.NotNull());

    /// <summary>The weights of the fixed covariance and of the ensemble's. They usually add up to 1, but need not.</summary>
    public static HybridOptions WithWeights(this HybridOptions options, double fixedWeight, double ensembleWeight) =>
        HybridOptionsModule.withWeights(fixedWeight, ensembleWeight, options.NotNull());

    /// <summary>Multiplies the ensemble's covariances by weights, which must form a correlation matrix.</summary>
    public static HybridOptions WithLocalization(this HybridOptions options, Localization localization) =>
        HybridOptionsModule.withLocalization(localization, options.NotNull());

    /// <summary>Chooses how the covariance is held.</summary>
    public static HybridOptions WithForm(this HybridOptions options, HybridForm form) =>
        HybridOptionsModule.withForm(form, options.NotNull());

    /// <summary>Sets the minimizer, its limits, and the weak constraint.</summary>
    public static HybridOptions WithVariational(this HybridOptions options, VariationalOptions variational) =>
        HybridOptionsModule.withVariational(variational, options.NotNull());
}
