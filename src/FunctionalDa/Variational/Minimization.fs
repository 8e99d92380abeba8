namespace FunctionalDa

/// Where a minimization of a window's cost ended, and how it got there.
[<NoEquality; NoComparison>]
type internal WindowMinimum =
    {
        Best: WindowRun
        /// The whole cost and the observations' part of it: at the background, then after each iteration.
        History: (float * float)[]
        Outcome: Convergence
        GradientNorm: Lazy<float>
    }

/// The minimizers of a window's cost. Each starts from `first`, and gives `record` the costs after each iteration.
module internal Minimization =
    type private Record = float -> float -> unit

    /// Eltahan's method of elimination, solved by orthogonal factors instead of his normal equations (47).
    let private eliminate (window: VariationalWindow) (record: Record) (first: WindowRun) =
        if not window.IsQuadratic then
            Check.refuse
                "options"
                "Elimination needs a linear model, linear operators and Gaussian errors. Use another minimizer."
        let run = window.Run(fst (Laplace(window, first).Step()))
        record run.TotalCost run.ObservationCost
        run, Convergence.Converged

    /// Conjugate gradients on a quadratic cost, restarted from the true gradient while that gains digits.
    let private conjugate (solver: SolverOptions) (window: VariationalWindow) (record: Record) (first: WindowRun) =
        let hessian, initial = Laplace(window, first), window.Gradient first
        let goal = Lbfgs.goal (solver.ToleranceOr 1e-8) initial
        let rec restart (left: int) (run: WindowRun) (gradient: float[]) =
            let norm = Vec.norm gradient
            let report _ (fall: float) = record (run.TotalCost + fall) nan
            let found = ConjugateGradients.solve (goal / max norm 1e-300) left report hessian.Times gradient
            let next = window.Run(Vec.sub run.Control found.Solution)
            let remaining = window.Gradient next
            let gaining = Vec.norm remaining > 10.0 * goal && Vec.norm remaining < 0.1 * norm
            if found.Status = Convergence.Converged && gaining && found.Iterations < left then
                restart (left - found.Iterations) next remaining
            else
                next, found.Status
        restart (solver.LimitOr 5000) first initial

    /// The Gauss–Newton step by conjugate gradients, twice the fall that it promises, and whether it was solved.
    let private inexactStep (solver: SolverOptions) (window: VariationalWindow) (run: WindowRun) =
        let descent = Vec.scale -1.0 (window.Gradient run) |> Mapping.requireFinite "The adjoint"
        let watch _ _ = solver.Cancellation.ThrowIfCancellationRequested()
        let found = ConjugateGradients.solve 1e-4 500 watch (Laplace(window, run).Times) descent
        found.Solution, Vec.dot descent found.Solution, found.Status = Convergence.Converged

    /// Gauss–Newton, after Courtier, Thépaut and Hollingsworth (1994), with each step halved until it pays. The root
    /// of the decrement is the step's length in posterior deviations, which is what the tolerance bounds.
    let private gaussNewton
        (stepAt: WindowRun -> float[] * float * bool)
        (solver: SolverOptions)
        (window: VariationalWindow)
        (record: Record)
        (first: WindowRun)
        =
        let tolerance, limit = solver.ToleranceOr 1e-8, solver.LimitOr 500
        let rec iterate (count: int) (run: WindowRun) (previous: float) =
            let step, decrement, solved = stepAt run
            let noise = Lbfgs.costNoise run.TotalCost
            let pays (length: float) (next: WindowRun) =
                let wanted = min (0.25 * length * decrement) (0.1 * abs run.TotalCost)
                run.TotalCost - next.TotalCost >= (if decrement <= noise then -noise else wanted)
            let attempt (halvings: int) =
                let length = pown 0.5 halvings
                window.TryRun(Vec.mix 1.0 run.Control length step) |> Option.filter (pays length)
            if solved && (sqrt decrement <= tolerance || decrement <= noise && decrement > 0.8 * previous) then
                run, Convergence.Converged
            elif count >= limit then
                run, Convergence.IterationLimit
            else
                match Seq.tryPick attempt (seq { 0..60 }) with
                | Some next ->
                    record next.TotalCost next.ObservationCost
                    iterate (count + 1) next decrement
                | None -> run, (if solved && decrement <= 1e-6 then Convergence.Converged else Convergence.Stalled)
        iterate 0 first infinity

    let private quasiNewton (solver: SolverOptions) (window: VariationalWindow) (record: Record) (first: WindowRun) =
        let evaluated (run: WindowRun) : Evaluated =
            { Point = run.Control; Cost = run.TotalCost; Gradient = window.Gradient run }
        let evaluate (control: float[]) : Evaluated =
            match window.TryRun control with
            | Some run -> evaluated run
            | None -> { Point = control; Cost = infinity; Gradient = control }
        let visit (here: Evaluated) =
            let pull = window.Pull here.Point
            record here.Cost (here.Cost - 0.5 * Vec.dot pull pull)
        let best, status = Lbfgs.minimize (solver.With(report = ignore)) visit evaluate (evaluated first)
        window.Run best.Point, status

    /// Without a background nothing scales the unknowns, and one in large units has a small slope however far off it
    /// is. This is whether some slope is steep for its own curvature, which a few draws estimate.
    let private hidesSlope (window: VariationalWindow) (run: WindowRun) : bool =
        let g, draws = window.Sensitivity(run, true), 16
        let pushed k = g.Adjoint(run.Control, RootVariances.draw window.Observed k)
        let curvatures, slopes = RootVariances.sumOfSquares window.Size draws pushed, window.Gradient run
        Seq.init window.Background.Size (fun i -> abs slopes[i] / sqrt (curvatures[i] / float draws))
        |> Seq.exists (fun deviations -> deviations > 0.01)

    /// Minimizes the window's cost from its background.
    let solve (options: VariationalOptions) (window: VariationalWindow) : WindowMinimum =
        let solver = options.Solver
        solver.Cancellation.ThrowIfCancellationRequested()
        let first = window.FirstRun()
        let history = ResizeArray [ first.TotalCost, first.ObservationCost ]
        let record (cost: float) (misfit: float) =
            history.Add((cost, misfit))
            solver.Report(history.Count - 1, cost)
        let denseStep (run: WindowRun) =
            let step, decrement = Laplace(window, run).Step()
            step, decrement, true
        let ownErrors = window.Observations |> Array.exists _.Parts.Errors.IsCustom
        let minimize =
            match options.Minimizer with
            | Minimizer.Elimination -> eliminate
            | Minimizer.Lbfgs -> quasiNewton solver
            | Minimizer.GaussNewton when window.IsQuadratic -> conjugate solver
            | Minimizer.GaussNewton -> gaussNewton (inexactStep solver window) solver
            | _ when window.IsQuadratic -> if window.IsSmall then eliminate else conjugate solver
            | _ when window.IsSmall && not ownErrors -> gaussNewton denseStep solver
            | _ -> quasiNewton solver
        let best, status = if window.Size = 0 then first, Convergence.Converged else minimize window record first
        history[history.Count - 1] <- best.TotalCost, best.ObservationCost
        let isInDoubt = status = Convergence.Converged && not window.HasBackground && not ownErrors
        { Best = best
          History = history.ToArray()
          Outcome = if isInDoubt && hidesSlope window best then Convergence.Stalled else status
          GradientNorm = lazy (Vec.norm (window.Gradient best)) }
