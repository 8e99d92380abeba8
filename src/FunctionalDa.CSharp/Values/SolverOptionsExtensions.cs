using Microsoft.FSharp.Core;

namespace FunctionalDa.CSharp;

/// <summary>Setting a solver's options, from <see cref="SolverOptions.Default"/>.</summary>
public static class SolverOptionsExtensions
{
    /// <summary>The relative tolerance at which the solver has converged.</summary>
    public static SolverOptions WithTolerance(this SolverOptions options, double tolerance) =>
        SolverOptionsModule.withTolerance(tolerance, options.NotNull());

    /// <summary>The most iterations. At the limit a solver returns its best point, and says that it did not converge.</summary>
    public static SolverOptions WithMaxIterations(this SolverOptions options, int count) =>
        SolverOptionsModule.withMaxIterations(count, options.NotNull());

    /// <summary>Reports after each iteration.</summary>
    public static SolverOptions WithProgress(this SolverOptions options, IProgress<SolverProgress> progress) =>
        SolverOptionsModule.withProgress(FuncConvert.FromAction<SolverProgress>(progress.NotNull().Report), options.NotNull());

    /// <summary>Ends the solve with an <see cref="OperationCanceledException"/> once the token is cancelled.</summary>
    public static SolverOptions WithCancellation(this SolverOptions options, CancellationToken token) =>
        SolverOptionsModule.withCancellation(token, options.NotNull());
}
