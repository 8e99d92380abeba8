namespace FunctionalDa.CSharp;

/// <summary>Linear, nonlinear and recursive least squares.</summary>
public static class LeastSquaresExtensions
{
    /// <summary>Weights the values by the covariance of their errors.</summary>
    public static LeastSquaresProblem WithNoise(this LeastSquaresProblem problem, Covariance noise) =>
        LeastSquares.withNoise(noise, problem);

    /// <summary>Adds what was known of the unknowns before.</summary>
    public static LeastSquaresProblem WithBackground(this LeastSquaresProblem problem, Gaussian background) =>
        LeastSquares.withBackground(background, problem);

    /// <summary>Keeps the unknowns within bounds, which they may reach.</summary>
    public static LeastSquaresProblem WithBounds(this LeastSquaresProblem problem, Bounds bounds) =>
        LeastSquares.withBounds(bounds, problem);

    /// <summary>When an iterative or nonlinear method stops, and how it is watched or cancelled.</summary>
    public static LeastSquaresProblem WithSolver(this LeastSquaresProblem problem, SolverOptions solver) =>
        LeastSquares.withSolver(solver, problem);

    /// <summary>The factor of successive over-relaxation, strictly between 0 and 2. The default is 1.5.</summary>
    public static LeastSquaresProblem WithRelaxation(this LeastSquaresProblem problem, double factor) =>
        LeastSquares.withRelaxation(factor, problem);

    /// <summary>Solves a linear problem by QR. Of several solutions it gives the one of least norm.</summary>
    public static LeastSquaresFit Solve(this LeastSquaresProblem problem) => LeastSquares.solve(problem);

    /// <summary>Solves a linear problem by the given method.</summary>
    public static LeastSquaresFit Solve(this LeastSquaresProblem problem, LinearMethod method) =>
        LeastSquares.solveBy(method, problem);

    /// <summary>Solves a nonlinear problem by Levenberg–Marquardt, from a first guess.</summary>
    public static LeastSquaresFit SolveFrom(this LeastSquaresProblem problem, double[] start) =>
        NonlinearLeastSquares.solve(start, problem);

    /// <summary>Solves a nonlinear problem by the given method, from a first guess.</summary>
    public static LeastSquaresFit SolveFrom(this LeastSquaresProblem problem, double[] start, NonlinearMethod method) =>
        NonlinearLeastSquares.solveBy(method, start, problem);

    /// <summary>Solves a nonlinear problem from each of several first guesses, and keeps the lowest minimum.</summary>
    public static LeastSquaresFit SolveFromBest(
        this LeastSquaresProblem problem, IEnumerable<double[]> starts,
        NonlinearMethod method = NonlinearMethod.LevenbergMarquardt) =>
        NonlinearLeastSquares.solveFromBest(method, starts, problem);

    /// <summary>One step of recursive least squares: the belief with a linear observation added.</summary>
    public static Information Observe(this Information belief, Observation observation) =>
        RecursiveLeastSquares.step(belief, observation);

    /// <summary>
    /// One step of recursive least squares, which first discounts the belief by <paramref name="forgetting"/>, above 0
    /// and at most 1.
    /// </summary>
    public static Information Observe(this Information belief, Observation observation, double forgetting) =>
        RecursiveLeastSquares.stepForgetting(forgetting, belief, observation);
}
