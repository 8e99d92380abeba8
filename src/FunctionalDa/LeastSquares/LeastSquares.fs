namespace FunctionalDa

/// How to solve a linear least-squares problem.
type LinearMethod =
    /// A pivoted QR factorization, refined in twice the precision. The default.
    | Qr = 0
    /// The normal equations, refined in the same way. It fails from a condition number of about 10⁷ on.
    | Cholesky = 1
    /// The singular value decomposition: the surest judge of the rank, and the slowest.
    | Svd = 2
    /// Jacobi's iteration. It diverges unless the columns are nearly orthogonal or the diagonal dominates.
    | Jacobi = 3
    /// The Gauss–Seidel iteration. It always converges, but may be slow.
    | GaussSeidel = 4
    /// Successive over-relaxation: Gauss–Seidel with longer steps.
    | Sor = 5
    /// Conjugate gradients. For a large problem it forms no matrix until the rank or the covariance is read.
    | ConjugateGradients = 6

/// Linear least squares, after Eltahan (2017), 2.1 and 2.3, and the settings of any least-squares problem.
///
///     x = argmin (z − H x)ᵀ R⁻¹ (z − H x) + (x − xb)ᵀ B⁻¹ (x − xb)
///
/// Of several minimizers it gives the one of least norm. R and B may be singular: what has no error holds exactly.
module LeastSquares =
    let private changed (problem: LeastSquaresProblem) (change: ProblemParts -> ProblemParts) : LeastSquaresProblem =
        Check.notNull "problem" problem
        LeastSquaresProblem(change problem.Parts)

    /// Weights the values by the covariance R of their errors.
    let withNoise (noise: Covariance) (problem: LeastSquaresProblem) : LeastSquaresProblem =
        Check.notNull "noise" noise
        changed problem (fun parts ->
            Check.size "noise" noise.Size "the number of values" parts.Observation.Size
            { parts with
                Observation = Observation({ parts.Observation.Parts with Errors = Errors.Gaussian(Noise.Added noise) })
                IsWeighted = true })

    /// Adds what was known of the unknowns before: N(xb, B).
    let withBackground (background: Gaussian) (problem: LeastSquaresProblem) : LeastSquaresProblem =
        Check.notNull "background" background
        changed problem (fun parts ->
            Check.size "background" background.Size "the number of unknowns" problem.Size
            { parts with Background = Some background })

    /// Keeps the unknowns within bounds, which they may reach. R and B must then not be singular.
    let withBounds (bounds: Bounds) (problem: LeastSquaresProblem) : LeastSquaresProblem =
        Check.notNull "bounds" bounds
        changed problem (fun parts ->
            Check.size "bounds" bounds.Size "the number of unknowns" problem.Size
            { parts with Limits = Some(bounds.Lower, bounds.Upper) })

    /// When an iterative or nonlinear method stops, and how it is watched.
    let withSolver (solver: SolverOptions) (problem: LeastSquaresProblem) : LeastSquaresProblem =
        Check.notNull "solver" solver
        changed problem (fun parts -> { parts with Options = solver })

    /// The factor of successive over-relaxation, strictly between 0 and 2. The default is 1.5.
    let withRelaxation (factor: float) (problem: LeastSquaresProblem) : LeastSquaresProblem =
        if not (factor > 0.0 && factor < 2.0) then
            Check.refuse "factor" $"Over-relaxation converges only for a factor strictly between 0 and 2, not {factor}."
        changed problem (fun parts -> { parts with Relaxation = factor })

    let private solveDense (method: LinearMethod) (problem: ProblemParts) : LeastSquaresFit =
        let reduction, options = Equations.ofProblem problem, problem.Options
        let equations = reduction.Equations
        let factored =
            match method with
            | LinearMethod.Cholesky -> Direct.byCholesky equations
            | LinearMethod.Svd -> Direct.bySvd equations
            | _ -> Direct.byQr equations
        let uncertainty = factored.Uncertainty
        let finished (found: Iterate, costs: float[]) =
            let shortest = Mat.timesVector equations.Matrix >> factored.Project >> Mat.timesVector uncertainty.Root
            let x = if uncertainty.Rank < found.Solution.Length then shortest found.Solution else found.Solution
            let kept = if found.Status = Convergence.Diverged then costs else costs[.. costs.Length - 2]
            Iterative.verified options equations factored { found with Solution = x }, kept
        let found, earlier =
            match method with
            | LinearMethod.Jacobi -> finished (Iterative.relax true 1.0 options uncertainty.Rank equations)
            | LinearMethod.GaussSeidel -> finished (Iterative.relax false 1.0 options uncertainty.Rank equations)
            | LinearMethod.Sor -> finished (Iterative.relax false problem.Relaxation options uncertainty.Rank equations)
            | LinearMethod.ConjugateGradients -> finished (Iterative.conjugate options equations)
            | _ -> Direct.solve equations factored, Array.empty
        LeastSquaresFit(
            problem,
            { found with Solution = reduction.Estimate found.Solution },
            Array.append earlier [| Equations.cost equations found.Solution |],
            lazy (reduction.Uncertainty uncertainty)
        )

    /// It starts from the solution without bounds, if there is just one.
    let private solveWithin (limits: float[] * float[]) (problem: ProblemParts) : LeastSquaresFit =
        Equations.requireDefinite problem
        let equations, options = (Equations.ofProblem problem).Equations, problem.Options
        let qr, size = Equations.factor equations, equations.Matrix.Columns
        let explained = qr.Project equations.Values
        let start = if qr.Rank = size then Mat.timesVector (qr.Inverse()) explained else Array.zeroCreate size
        let rest, costs = pown (Vec.norm (qr.Exchange(equations.Values, Array.zeroCreate qr.Rank))) 2, ResizeArray()
        let record (count: int) (cost: float) =
            costs.Add(cost + rest)
            options.Report(count, cost + rest)
        let found =
            ActiveSet.solve
                (options.LimitOr(100 + 10 * size))
                record
                (qr.Upper, explained)
                limits
                (ActiveSet.clamp limits start)
        let history = Array.append (costs.ToArray()[.. costs.Count - 2]) [| Equations.cost equations found.Solution |]
        LeastSquaresFit(problem, found, history, lazy (Equations.uncertainty qr))

    /// Solves a linear problem by the given method. One with bounds is always solved by QR.
    let solveBy (method: LinearMethod) (problem: LeastSquaresProblem) : LeastSquaresFit =
        Check.notNull "problem" problem
        if not (System.Enum.IsDefined method) then
            Check.refuse "method" $"There is no method {method}."
        let parts, n = problem.Parts, float problem.Size
        let observation = parts.Observation
        Equations.requireLinear "problem" observation
        parts.Options.Cancellation.ThrowIfCancellationRequested()
        if parts.Limits.IsSome then
            solveWithin parts.Limits.Value parts
        elif method = LinearMethod.ConjugateGradients && (float observation.Size + n) * n * n > 1e8 then
            let found, costs = Iterative.matrixFree parts
            let uncertainty () =
                let reduction = Equations.ofProblem parts
                reduction.Uncertainty (Direct.byQr reduction.Equations).Uncertainty
            LeastSquaresFit(parts, found, costs, lazy (uncertainty ()))
        else
            solveDense method parts

    /// Solves a linear problem by QR.
    let solve (problem: LeastSquaresProblem) : LeastSquaresFit = solveBy LinearMethod.Qr problem
