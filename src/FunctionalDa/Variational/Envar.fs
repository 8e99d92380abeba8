namespace FunctionalDa

open System

/// A value of the control, with each observation's term of the cost there.
[<NoEquality; NoComparison>]
type internal EnvarPoint = { At: float[]; Terms: Penalty[]; OfData: float; InAll: float }

/// Nakano's ensemble-variational method, which needs only forward runs of the model. Each iteration draws centred
/// perturbations Ξ about the estimate ξ, runs them to get the changes ζ of the predictions z, and takes his step (10):
///
///     w = −(σ² I + Ξᵀ P⁻¹ Ξ + Σ y/z² ζ ζᵀ)⁻¹ (Ξᵀ P⁻¹ (ξ − ξ_b) + Σ (1 − y/z) ζ),   ξ ← ξ + α Ξ w
///
/// Gaussian errors put R⁻¹ in the place of y/z². The length α is the best of a few that are run together.
module Envar =
    /// A black-box model may be slow, however few its variables, so its members always share the threads.
    let private advance (step: Mapping) (states: Mat) : Mat =
        Threads.costly (fun () -> step.ApplyColumns states) |> Mapping.requireFiniteColumns "The model"

    /// The predictions of each observation, for each column of controls. Every run of a member goes through here.
    let private predict (window: VariationalWindow) (controls: Mat) : Mat[] =
        let mutable states = Mat.addToColumns window.Background.Centre (window.Colour controls)
        if window.ToState.IsSome then
            states <- window.ToState.Value.ApplyColumns states |> Mapping.requireFiniteColumns "The map to the state"
        let predictions = ResizeArray()
        for leg in window.Legs do
            match leg with
            | Leg.Advance step -> states <- advance step states
            | Leg.Observe(observation, _) -> predictions.Add(Observation.predict states observation)
        predictions.ToArray()

    /// The cost at each of some controls.
    let private evaluator (window: VariationalWindow) : float[][] -> EnvarPoint[] =
        let penalties = window.Observations |> Array.map (Penalty.ofObservation CountCurvature.Observed)
        fun controls ->
            let predictions = predict window (Mat.ofColumns window.Size controls)
            controls
            |> Array.mapi (fun j control ->
                let terms = Array.map2 (fun penalty z -> penalty (Mat.column j z)) penalties predictions
                let misfit = terms |> Array.sumBy (fun (term: Penalty) -> term.Cost)
                { At = control
                  Terms = terms
                  OfData = misfit
                  InAll = misfit + 0.5 * Vec.dot control control })

    /// An orthonormal basis of the weights that move the estimate. The others change the predictions only through
    /// the errors of the differences, which the step would otherwise fit.
    let private movingWeights (perturbations: Mat) : Mat =
        let rows = Mat.rowRange 0 (min perturbations.Rows (perturbations.Columns - 1)) perturbations
        let factors = PivotedQr(Mat.transpose rows, rows.Rows)
        Array.init factors.Rank (RootVariances.unit factors.Rank >> factors.Expand)
        |> Mat.ofColumns rows.Columns

    /// Fresh centred perturbations, in background deviations. Members that do not span the unknowns would undo part
    /// of the latest steps, so a few of them lie along those steps, as in conjugate gradients.
    let private draw (key: Key) (size: int) (members: int) (steps: float[] list) : Mat =
        let normals = key.NormalColumns(size, 0, members)
        if members <= size then
            for j, step in List.indexed (List.truncate (members / 4) steps) do
                Mat.setColumn j (Vec.scale (sqrt (float size) / Vec.norm step) step) normals
        Mat.centreRows normals

    /// Ξ w from the members' runs, the fall in cost that it promises, and an estimate of the gradient's length.
    let private propose (window: VariationalWindow) (sigma: float) (perturbations: Mat) (here: EnvarPoint) =
        let basis = movingWeights perturbations
        let directions, count = Mat.times perturbations basis, basis.Columns
        let changes =
            predict window (Mat.addToColumns here.At perturbations)
            |> Array.map2 (fun (term: Penalty) z -> (term.Weigh(Mat.times (Mat.centreRows z) basis)).Data) here.Terms
        let ridge = Mat.ofDiagonal (Array.create count sigma)
        let rows =
            Mat(
                window.Observed + window.Size + count,
                count,
                Array.concat [ yield! changes; directions.Data; ridge.Data ]
            )
        let residuals = Array.concat [ yield! here.Terms |> Array.map _.Residual; here.At; Array.zeroCreate count ]
        let factors = PivotedQr(rows, count)
        let explained = factors.Project residuals
        let step = Mat.timesVector (factors.Inverse()) explained |> Mat.timesVector directions |> Vec.scale -1.0
        let slopes = Vec.norm (Mat.transposeTimesVector rows residuals)
        step, 0.5 * Vec.dot explained explained, slopes * sqrt (float window.Size) / Vec.norm directions.Data

    /// The lowest point along a step, among lengths that halve from 4, or the starting point if none is lower.
    let private damp (evaluate: float[][] -> EnvarPoint[]) (step: float[]) (here: EnvarPoint) : EnvarPoint =
        let rec surviving (controls: float[][]) : EnvarPoint[] =
            try
                evaluate controls |> Array.filter (fun point -> Double.IsFinite point.InAll)
            with :? AssimilationException ->
                if controls.Length = 1 then Array.empty else Array.collect (Array.singleton >> surviving) controls
        let rec search (longest: float) (best: EnvarPoint) =
            let controls = Array.init 4 (fun k -> Vec.mix 1.0 here.At (longest * pown 0.5 k) step)
            let lowest = Array.append [| best |] (surviving controls) |> Array.minBy _.InAll
            let shorterMayPay = obj.ReferenceEquals(lowest, here) || obj.ReferenceEquals(lowest.At, controls[3])
            if shorterMayPay && longest > 1e-3 then search (longest / 16.0) lowest else lowest
        search 4.0 here

    let private minimize (options: EnvarOptions) (key: Key) (window: VariationalWindow) : WindowMinimum =
        let solver, evaluate = options.Solver, evaluator window
        let first = evaluate [| Array.zeroCreate window.Size |] |> Array.exactlyOne
        let history = ResizeArray [ first.InAll, first.OfData ]
        let rec iterate (count: int) (scale: float) (failures: int) (steps: float[] list) (here: EnvarPoint) =
            solver.Cancellation.ThrowIfCancellationRequested()
            let drawn = draw (key.Split(int64 count)) window.Size options.Members steps
            let step, promised, slope =
                propose window (scale * options.Regularization) (Mat.scale (scale * options.Perturbation) drawn) here
            let next = damp evaluate step here
            history.Add((next.InAll, next.OfData))
            solver.Report(count, next.InAll)
            // Members that do not span the unknowns can promise too little. The gradient bounds what is left.
            let left = if options.Members > window.Size then promised else 0.5 * slope * slope
            let gain = here.InAll - next.InAll
            // A misfit that no estimate could remove must not loosen the tolerance without end.
            let size = Math.Clamp(abs next.InAll, 1.0, 1e3 * float window.Size)
            let negligible = solver.ToleranceOr 1e-6 * size + Lbfgs.costNoise next.InAll
            let failures = if gain > 1e-3 * negligible then 0 else failures + 1
            if left <= negligible then
                next, Convergence.Converged, slope
            elif failures = 10 then
                next, Convergence.Stalled, slope
            elif count >= solver.LimitOr 50 then
                next, Convergence.IterationLimit, slope
            else
                // A step that falls far short of its promise shows that the differences were too coarse.
                let finer = if gain < 0.25 * promised then max (scale / 4.0) 1e-5 else scale
                iterate (count + 1) finer failures (if gain > 0.0 then List.truncate 3 (step :: steps) else []) next
        if not (Double.IsFinite first.InAll) then
            Fail.because $"The cost is {first.InAll} at the first guess."
        let best, status, slope =
            if window.Size = 0 then first, Convergence.Converged, 0.0 else iterate 1 1.0 0 [] first
        { Best = window.Run best.At
          History = history.ToArray()
          Outcome = status
          GradientNorm = lazy slope }

    /// Solves one window, with the model as a strong constraint. The members run in parallel, and the same key gives
    /// the same result. For Nakano's log transform, give it a `VariationalProblem.Logarithmic`.
    let solve (options: EnvarOptions) (key: Key) (problem: VariationalProblem) : VariationalResult =
        Check.notNull "options" options
        Check.notNull "problem" problem
        let window, ends = problem.Lay false
        if not window.HasBackground then
            Check.refuse "problem" "This method draws its members from the background, so the problem needs one."
        VariationalResult(window, ends, minimize options key window)

    /// The method cycled over one interval at a time, whose background is the previous estimate with the covariance B.
    /// Each posterior's covariance is that window's: it is as right as B is, and remembers nothing of earlier cycles.
    let filter (options: EnvarOptions) (covariance: Covariance) (model: Model) : Filter<Gaussian> =
        Check.notNull "options" options
        Cycling.filter false (solve options) covariance model
