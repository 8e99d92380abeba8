namespace FunctionalDa

open System

/// Nakano's ensemble-variational method, which needs only forward runs of the model. Members about the estimate
/// ξ = ξ_b + B^½ v measure the changes ζ of the predictions z along orthonormal directions D. His step (10) is then
///
///     w = −((1 + σ²) I + Σ y/z² ζ ζᵀ)⁻¹ (Dᵀ v + Σ (1 − y/z) ζ),   v ← v + α D w
///
/// with σ in units of the members' spread. Other errors put their own slope and curvature in the place of 1 − y/z and
/// y/z². The length α is the best of a few that are run together.
module Envar =
    /// D w, the fall in cost that it promises, and the length of the gradient along D.
    let private propose
        (window: VariationalWindow)
        (keeper: BoundedStep option)
        (sigma: float)
        (here: EnvarPoint)
        (known: Responses)
        =
        let d, count, ridge = known.Directions, known.Directions.Columns, sqrt (1.0 + sigma * sigma)
        let changes =
            Array.map2 (fun (term: Penalty) zeta -> term.Weights.ApplyColumns(zeta).Data) here.Terms known.Changes
        let rows = Mat.stack (Mat(window.Observed, count, Array.concat changes)) (Mat.scale ridge (Mat.identity count))
        let residuals =
            Array.append
                (here.Terms |> Array.collect _.Residual)
                (Vec.scale (1.0 / ridge) (Mat.transposeTimesVector d here.At))
        let upper, gradient = Responses.triangle rows, Mat.transposeTimesVector rows residuals
        let explained = Cholesky.solveLower upper (Mat.ofColumn gradient)
        let w =
            match keeper with
            | None -> Vec.scale -1.0 (Cholesky.solveUpper upper explained).Data
            | Some bounded ->
                fst (bounded.Solve(StepModel.dense upper explained.Data (window.Colour d), window.Locate here.At))
        let moved = Mat.timesVector upper w
        Mat.timesVector d w, -Vec.dot moved (Vec.mix 1.0 explained.Data 0.5 moved), Vec.norm gradient

    /// The lowest point along a step, among lengths that halve from `longest`, or `here` if none is lower.
    let private damp (runs: EnvarRuns) (longest: float) (here: EnvarPoint) (step: float[]) : EnvarPoint =
        let rec search (longest: float) (best: EnvarPoint) =
            let controls = Array.init 4 (fun k -> Vec.mix 1.0 here.At (longest * pown 0.5 k) step)
            let lowest = Array.append [| best |] (runs.Surviving controls) |> Array.minBy _.InAll
            let shorterMayPay = obj.ReferenceEquals(lowest, here) || obj.ReferenceEquals(lowest.At, controls[3])
            if shorterMayPay && longest > 1e-3 then search (longest / 16.0) lowest else lowest
        search longest here

    let private minimize
        (options: EnvarOptions)
        (key: Key)
        (window: VariationalWindow)
        (start: float[])
        : WindowMinimum =
        let solver, runs, keeper, size =
            options.Search.Solver, EnvarRuns window, Search.keeper window.Unknowns, window.Size
        let count = min size (options.Members - 1)
        // Each member then lies as far out as a draw of the given size would.
        let length = options.Perturbation * sqrt (float size * float options.Members / float count)
        let first = runs.Evaluate [| start |] |> Array.exactlyOne
        if not (Double.IsFinite first.InAll) then
            Fail.because $"The cost is {first.InAll} at the first guess."
        let history = ResizeArray [ first.InAll, first.OfData ]
        let rec iterate (scale: float) (failures: int) (before: Responses) (previous: float[]) (here: EnvarPoint) =
            let iteration, kept = history.Count, Responses.makeRoom window count before
            let own = key.Split(int64 iteration)
            let fresh =
                runs.Respond(
                    own.Split 0L,
                    options.Members,
                    here.At,
                    Responses.draw (own.Split 1L) count kept,
                    scale * length
                )
            let known = Responses.join fresh kept
            let attempt (responses: Responses) =
                let step, promised, slope = propose window keeper (options.Regularization / length) here responses
                damp runs (if keeper.IsSome then 1.0 else 4.0) here step, promised, slope
            // Older responses were measured elsewhere, so the step that uses them must beat the one that does not.
            let near, promised, slope = attempt fresh
            let far, promisedInAll, _ = if kept.Directions.Columns = 0 then near, promised, slope else attempt known
            let better, gradient = List.minBy _.InAll [ near; far ], slope * sqrt (float size / float count)
            // Steps among few members zigzag along a valley, and two together point down it.
            let zigzags = count < size && keeper.IsNone
            let next = if zigzags then damp runs 1.0 better (Vec.sub better.At previous) else better
            // What is left to gain is at most ½ |gradient|², and is known once steady responses span the control.
            let drift = fst history[max 0 (iteration - 1 - (size - 1) / count)] - here.InAll
            let left = if known.Directions.Columns = size then max promisedInAll drift else 0.5 * gradient * gradient
            history.Add((next.InAll, next.OfData))
            solver.Report(iteration, next.InAll)
            // A misfit that no estimate could remove must not loosen the tolerance without end.
            let negligible =
                solver.ToleranceOr 1e-6 * Math.Clamp(abs next.InAll, 1.0, 1e3 * float size)
                + Lbfgs.costNoise next.InAll
            let failures = if here.InAll - next.InAll > 1e-3 * negligible then 0 else failures + 1
            if left <= negligible then
                next, Convergence.Converged, gradient
            elif failures = 10 then
                next, Convergence.Stalled, gradient
            elif iteration >= solver.LimitOr 50 then
                next, Convergence.IterationLimit, gradient
            else
                // A step that falls far short of its promise shows that the differences were too coarse.
                let isCoarse =
                    here.InAll - near.InAll < 0.25 * promised || here.InAll - far.InAll < 0.25 * promisedInAll
                let carried = Responses.carry (Vec.sub next.At here.At) here.Predicted next.Predicted known
                iterate (if isCoarse then max (scale / 4.0) 1e-5 else scale) failures carried here.At next
        let best, status, gradient = iterate 1.0 0 (Responses.empty window) start first
        let estimate = window.Unknowns.Confine(window.Locate best.At)
        { Window = window
          Best = window.RunFrom(keeper |> Option.fold (fun x bounded -> bounded.Settle x) estimate, best.At)
          History = history.ToArray()
          Outcome = status
          GradientNorm = lazy gradient }

    /// Solves one window, with the model as a strong constraint. The members run in parallel, and the same key gives
    /// the same result. For Nakano's log transform, give it a `VariationalProblem.Logarithmic`.
    let solve (options: EnvarOptions) (key: Key) (problem: VariationalProblem) : VariationalResult =
        Check.notNull "options" options
        Check.notNull "problem" problem
        let window, ends = problem.Lay false
        if window.Unknowns.Free > 0 then
            Check.refuse
                "problem"
                "This method draws its members from the background, so the problem needs one, with nothing diffuse."
        VariationalResult(ends, Search.lowest options.Search (minimize options key) window)

    /// The method cycled over one interval at a time, whose background is the previous estimate with the covariance B.
    /// Each posterior's covariance is that window's: it is as right as B is, and remembers nothing of earlier cycles.
    let filter (options: EnvarOptions) (covariance: Covariance) (model: Model) : Filter<Gaussian> =
        Check.notNull "options" options
        Cycling.filter false (solve options) covariance model
