namespace FunctionalDa

/// A Gauss–Newton step, the square of its length in posterior deviations, and whether its equations were solved.
[<NoEquality; NoComparison>]
type internal NewtonStep = { Step: float[]; Decrement: float; IsSolved: bool }

/// The minimizers of a window's cost. Each goes on from a run, and gives the run at which it ended and why. They share
/// one `history` of the whole cost and the observations' part, and one limit on iterations if the caller set it.
[<Sealed>]
type internal Descents(solver: SolverOptions, window: VariationalWindow, history: ResizeArray<float * float>) =
    let tolerance, keeper = solver.ToleranceOr 1e-8, Search.keeper window.Unknowns
    let left (usual: int) = solver.LimitOr(history.Count - 1 + usual) - (history.Count - 1)
    let watch () = solver.Cancellation.ThrowIfCancellationRequested()
    let hessianAt (isDense: bool) (run: WindowRun) = window.Hessian(window.Sensitivity(run, true), isDense)
    let residuals (run: WindowRun) = run.Penalties |> Array.collect _.Residual

    let record (cost: float) (misfit: float) =
        history.Add((cost, misfit))
        solver.Report(history.Count - 1, cost)

    let boundedStep (bounded: BoundedStep) (q: StepModel) (run: WindowRun) : NewtonStep =
        let step, isSolved = bounded.Solve(q, window.Locate run.Control)
        { Step = step; Decrement = Vec.dot step (q.Times step); IsSolved = isSolved }

    /// By conjugate gradients.
    let inexactStep (run: WindowRun) : NewtonStep =
        let gradient, hessian = window.Gradient run |> Mapping.requireFinite "The adjoint", hessianAt false run
        match keeper with
        | Some bounded -> boundedStep bounded (StepModel.ofProducts watch gradient hessian.Times window.ToEstimate) run
        | None ->
            let found = ConjugateGradients.solve 1e-4 500 (fun _ _ -> watch ()) hessian.Times gradient
            { Step = Vec.scale -1.0 found.Solution
              Decrement = Vec.dot gradient found.Solution
              IsSolved = found.Status = Convergence.Converged }

    /// By factors, if either the unknowns or the values are few enough.
    let exactStep (hessian: Hessian) (run: WindowRun) : NewtonStep =
        match keeper with
        | Some bounded when window.IsModerate ->
            let explained = hessian.Factors.Project(Array.append (residuals run) run.Control[window.Unknowns.Free ..])
            boundedStep
                bounded
                (StepModel.dense hessian.Factors.Upper explained (window.Colour(Mat.identity window.Size)))
                run
        | Some _ -> inexactStep run
        | None ->
            match hessian.TryStep(residuals run, run.Control) with
            | Some(step, decrement) -> { Step = step; Decrement = decrement; IsSolved = true }
            | None -> inexactStep run

    /// A count of zero on a straight rate z has no curvature. Fisher's 1/z keeps steps from overshooting zero, but makes
    /// them crawl near it. So it is halved after every few iterations, by when the rates bound for zero have arrived.
    let eased (count: int) (run: WindowRun) : WindowRun =
        let hasZeros (y: Observation) = y.Parts.Errors.AreCounts && Array.contains 0.0 y.Parts.Values
        if count < 8 || not (Array.exists hasZeros window.Observations) then
            run
        else
            let ease (k: int) (links: Link[]) =
                let rates = run.Predictions[k]
                let above = Penalty.floors window.Observations[k] rates links |> Array.filter (fun i -> rates[i] > 0.0)
                Penalty.softened (pown 0.5 (min (count / 4 - 1) 24)) above run.Penalties[k]
            { run with Penalties = Array.mapi ease (Links.find window run) }

    /// Gauss–Newton, after Courtier, Thépaut and Hollingsworth (1994), with each step halved until it pays. The
    /// tolerance bounds the step's length in posterior deviations.
    let gaussNewton (stepAt: WindowRun -> NewtonStep) (first: WindowRun) : WindowRun * Convergence =
        let limit = left 500
        let rec iterate (count: int) (run: WindowRun) (previous: float) =
            let { Step = step; Decrement = decrement; IsSolved = solved } = stepAt (eased count run)
            // It takes a run of the adjoint, so it is left until a short step disappoints.
            let noise = lazy (if decrement < 1.0 then window.Evaluate(run).Noise else Lbfgs.costNoise run.TotalCost)
            let pays (length: float) (next: WindowRun) =
                let fall = run.TotalCost - next.TotalCost
                fall >= min (0.25 * length * decrement) (0.1 * abs run.TotalCost)
                || decrement <= noise.Value && fall >= -noise.Value
            let attempt (halvings: int) =
                let length = pown 0.5 halvings
                window.TryRun(Vec.mix 1.0 run.Control length step) |> Option.filter (pays length)
            if solved && (sqrt decrement <= tolerance || decrement > 0.8 * previous && decrement <= noise.Value) then
                run, Convergence.Converged
            elif count >= limit then
                run, Convergence.IterationLimit
            else
                match Seq.tryPick attempt (seq { 0..60 }) with
                | Some next ->
                    record next.TotalCost next.ObservationCost
                    iterate (count + 1) next decrement
                | None ->
                    run,
                    (if solved && decrement <= max 1e-6 (16.0 * noise.Value) then
                         Convergence.Converged
                     else
                         Convergence.Stalled)
        let best, status = iterate 0 first infinity
        (keeper
         |> Option.fold (fun run bounded -> window.RunFrom(bounded.Settle run.Estimate, run.Control)) best),
        status

    /// Gauss–Newton with steps by conjugate gradients.
    member _.Incremental(first: WindowRun) : WindowRun * Convergence = gaussNewton inexactStep first

    /// Gauss–Newton with steps by factors.
    member _.Factored(first: WindowRun) : WindowRun * Convergence =
        let constant = lazy (hessianAt window.IsModerate first)
        gaussNewton
            (fun run -> exactStep (if window.IsQuadratic then constant.Value else hessianAt window.IsModerate run) run)
            first

    /// Eltahan's method of elimination, solved by orthogonal factors instead of his normal equations (47).
    member _.Eliminate(first: WindowRun) : WindowRun * Convergence =
        let step, _ = (hessianAt true first).TryStep(residuals first, first.Control).Value
        let run = window.Run(Vec.add first.Control step)
        record run.TotalCost run.ObservationCost
        run, Convergence.Converged

    /// Conjugate gradients on a quadratic cost, restarted from the true gradient while that gains digits. Where the
    /// first gradient is so steep that its rounding would hide the background's pull, factors serve if they can.
    member this.Conjugate(first: WindowRun) : WindowRun * Convergence =
        let hessian, initial = hessianAt false first, window.Gradient first
        let goal = Lbfgs.goal tolerance initial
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
        let isSteep = Vec.Epsilon * Vec.norm initial > sqrt tolerance
        if isSteep && window.Unknowns.Free = 0 && this.HasFactors then
            this.Factored first
        else
            restart (left 5000) first initial

    member _.QuasiNewton(first: WindowRun) : WindowRun * Convergence =
        let evaluate (control: float[]) : Evaluated =
            match window.TryRun control with
            | Some run -> window.Evaluate run
            | None -> { Point = control; Cost = infinity; Gradient = control; Noise = 0.0 }
        let visit (here: Evaluated) =
            let pull = window.Pull here.Point
            record here.Cost (here.Cost - 0.5 * Vec.dot pull pull)
        let best, status =
            Lbfgs.minimize (solver.With(newLimit = left 2000, report = ignore)) visit evaluate (window.Evaluate first)
        window.Run best.Point, status

    /// Whether `Factored` can be afforded.
    member _.HasFactors: bool =
        window.IsModerate || window.Unknowns.Free = 0 && window.Observed <= RootVariances.Affordable

module internal Minimization =
    /// The window about a run, with each diffuse direction in the unit that changes the weighted predictions by 1
    /// there, so that the user's own units do not matter. Many directions are measured by a few draws.
    let private rescale (window: VariationalWindow) (run: WindowRun) : VariationalWindow * WindowRun =
        let g, free, draws = window.Sensitivity(run, true), window.Unknowns.Free, 16
        let squares =
            if free <= 256 && float free * float (window.Size + window.Observed + window.StateSize) <= 3e7 then
                Mat.columnSquares (g.ApplyColumns(Mat.stack (Mat.identity free) (Mat.zeros (window.Size - free) free)))
            else
                RootVariances.sumOfSquares window.Size draws (RootVariances.draw g.Outputs >> Products.transposed g)
                |> Vec.scale (1.0 / float draws)
        let scales =
            window.Unknowns.Scales
            |> Array.mapi (fun j old -> if System.Double.IsNormal squares[j] then old / sqrt squares[j] else old)
        let scaled = window.With(window.Unknowns.Rescaled(run.Control[.. free - 1], scales))
        scaled, scaled.RunFrom(run.Estimate, window.Pull run.Control)

    /// One minimization from a run, by the minimizer that the options and the problem call for.
    let private descend (options: VariationalOptions) history (window: VariationalWindow) (first: WindowRun) =
        let by, minimizer = Descents(options.Search.Solver, window, history), options.Minimizer
        let isAutomatic, ownErrors = minimizer = Minimizer.Automatic, Array.exists Penalty.isOwn window.Observations
        let isDirect = minimizer = Minimizer.Elimination || isAutomatic && window.IsSmall
        // An iterative method cannot see a flat valley that no background closes, and may lose its way in a steep one.
        let finish (best: WindowRun, status: Convergence) =
            let isInDoubt =
                match status with
                | Convergence.Converged -> window.Unknowns.Free > 0 && window.IsSmall
                | Convergence.IterationLimit -> isAutomatic
                | _ -> true
            if isInDoubt && by.HasFactors && not ownErrors then by.Factored best else best, status
        if minimizer = Minimizer.Elimination && not window.IsQuadratic then
            Check.refuse
                "options"
                "Elimination needs a linear model, linear operators and Gaussian errors. Use another minimizer."
        if window.Unknowns.Limits.IsSome then
            (if isDirect then by.Factored first else finish (by.Incremental first))
        elif isDirect && window.IsQuadratic then
            by.Eliminate first
        elif isDirect && not ownErrors then
            by.Factored first
        elif minimizer <> Minimizer.Lbfgs && window.IsQuadratic then
            finish (by.Conjugate first)
        elif minimizer = Minimizer.GaussNewton then
            finish (by.Incremental first)
        else
            finish (by.QuasiNewton first)

    /// Diffuse directions are scaled at the start, and again for as long as the scales at the end are far from those.
    let private minimize (options: VariationalOptions) (window: VariationalWindow) (control: float[]) : WindowMinimum =
        let first = window.FirstRun control
        let history = ResizeArray [ first.TotalCost, first.ObservationCost ]
        let rec rounds (left: int) (window: VariationalWindow, run: WindowRun) =
            let best, status = descend options history window run
            if window.Unknowns.Free = 0 || window.IsQuadratic then
                window, best, status
            else
                let scaled, again = rescale window best
                let isKept (old: float) (now: float) = now < 4.0 * old && old < 4.0 * now
                if
                    Array.forall2 isKept window.Unknowns.Scales scaled.Unknowns.Scales
                    || status = Convergence.IterationLimit
                then
                    window, best, status
                elif left = 0 then
                    window, best, Convergence.Stalled
                else
                    rounds (left - 1) (scaled, again)
        let window, best, status = rounds 5 (if window.Unknowns.Free = 0 then window, first else rescale window first)
        history[history.Count - 1] <- best.TotalCost, best.ObservationCost
        { Window = window
          Best = best
          History = history.ToArray()
          Outcome = status
          GradientNorm = lazy (Vec.norm (window.Gradient best)) }

    /// Minimizes the window's cost.
    let solve (options: VariationalOptions) (window: VariationalWindow) : WindowMinimum =
        Search.lowest options.Search (minimize options) window
