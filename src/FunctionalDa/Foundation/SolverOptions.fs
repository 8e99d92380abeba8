namespace FunctionalDa

open System.Threading

/// Where a solver stands after an iteration.
[<Sealed>]
type SolverProgress internal (iteration: int, cost: float) =
    /// The number of iterations done.
    member _.Iteration: int = iteration

    /// The value of what is being minimized.
    member _.Cost: float = cost

/// When any iterative solver stops, and how it is watched. What is not set takes that solver's own default.
[<Sealed>]
type SolverOptions
    internal
    (tolerance: float option, limit: int option, progress: SolverProgress -> unit, cancellation: CancellationToken) =
    /// Each solver's own tolerance and limit, no reports and no cancellation.
    static member Default: SolverOptions = SolverOptions(None, None, ignore, CancellationToken.None)

    member internal _.ToleranceOr(usual: float) : float = defaultArg tolerance usual
    member internal _.LimitOr(usual: int) : int = defaultArg limit usual
    member internal _.Cancellation: CancellationToken = cancellation

    /// Reports an iteration, and raises OperationCanceledException if the caller has asked to stop.
    member internal _.Report(iteration: int, cost: float) : unit =
        progress (SolverProgress(iteration, cost))
        cancellation.ThrowIfCancellationRequested()

    member internal _.With
        (?newTolerance: float, ?newLimit: int, ?report: SolverProgress -> unit, ?token: CancellationToken)
        =
        SolverOptions(
            Option.orElse tolerance newTolerance,
            Option.orElse limit newLimit,
            defaultArg report progress,
            defaultArg token cancellation
        )

/// Setting a solver's options, from `SolverOptions.Default`.
module SolverOptions =
    /// The relative tolerance at which the solver has converged.
    let withTolerance (tolerance: float) (options: SolverOptions) : SolverOptions =
        Check.nonNegative "tolerance" tolerance
        options.With(newTolerance = tolerance)

    /// The most iterations. At the limit a solver returns its best point, and says that it did not converge.
    let withMaxIterations (count: int) (options: SolverOptions) : SolverOptions =
        Check.atLeast "count" 1 count
        options.With(newLimit = count)

    /// Calls `report` after each iteration.
    let withProgress (report: SolverProgress -> unit) (options: SolverOptions) : SolverOptions =
        options.With(report = report)

    /// Ends the solve with an OperationCanceledException once the token is cancelled.
    let withCancellation (token: CancellationToken) (options: SolverOptions) : SolverOptions =
        options.With(token = token)
