namespace FunctionalDa

open MathNet.Numerics.LinearAlgebra

/// The members over a window of time: their state at its start, and where the model takes them from there. As a belief
/// it describes the window's end.
[<Sealed>]
type WindowEnsemble internal (current: Ensemble, control: Mat, times: float[]) =
    /// The start of a run, with a window of no length yet.
    new(ensemble: Ensemble) =
        Check.notNull "ensemble" ensemble
        WindowEnsemble(ensemble, ensemble.Members, Array.empty)

    /// The state at the start, above the standard normals behind the model's noise in each step. Not to be changed.
    member internal _.Control: Mat = control

    /// The start, and the end of each interval; none before the first forecast. Not to be changed.
    member internal _.Times: float[] = times

    /// The members at the window's end.
    member _.Current: Ensemble = current

    /// The members at the window's start, given every observation so far.
    member _.Start: Ensemble = Ensemble(Mat.rowRange 0 current.Size control)

    /// The time from the window's start to its end.
    member _.Duration: float = if times.Length = 0 then 0.0 else Array.last times - times[0]

    /// The number of state variables.
    member _.Size: int = current.Size

    /// The members' mean.
    member _.Mean: Vector<float> = current.Mean

    /// The members' variance in each variable.
    member _.Variance: Vector<float> = current.Variance

    /// The standard deviation of each variable.
    member this.Deviation: Vector<float> = this.Variance.PointwiseSqrt()

    /// The first few variables, with their standard deviations.
    override this.ToString() : string = string this.Current

    interface IBelief with
        member this.Size = this.Size
        member this.Mean = this.Mean
        member this.Variance = this.Variance

/// The iterative ensemble Kalman smoother of Bocquet and Sakov (2014), in which each observation is used once. It
/// minimizes, over the weights w of the members at the start of a window,
///
///     J(w) = ½ |w|² + ½ |y − h(M(x̄ + X′ w / √(N − 1)))|²_R
///
/// by Gauss–Newton steps w ← (I + Sᵀ S)⁻¹ Sᵀ (d + S w). The slopes S come from running the members as the last step left
/// them, and undoing its transform (I + Sᵀ S)^(−1/2). The draws of a model's noise are estimated with the state.
module Ienks =
    /// A Gauss–Newton step: the cost where it began, the weights where it ends, and the decomposition of its S.
    [<NoEquality; NoComparison>]
    type private Step = { Cost: float; Weights: float[]; Spectrum: Spectrum }

    /// The most that the probing members are narrower in one direction than in another. Undoing a more uneven
    /// transform would magnify the curvature along the wide directions into false slopes along the narrow ones.
    [<Literal>]
    let private Unevenness = 5.0

    /// S and d about the end of a step, from members that are narrowed as its posterior is.
    let private probe (observation: Observation) (prior: Ensemble) (last: Step) : Whitened =
        let p, count = last.Spectrum, prior.Count
        let widths = p.Squares |> Array.map (fun square -> max 1e-6 (1.0 / sqrt (1.0 + square)))
        let widest = min 1.0 (Unevenness * Array.min widths)
        // The projections on the directions, each times `change` of its share of the widest.
        let along (change: float -> float) : Mat =
            let factor i width = if width < widest then change (width / widest) / p.Squares[i] else 0.0
            Mat.scaleRows (Array.mapi factor widths) p.Directions
        let narrowing = { Left = Mat.transpose p.Directions; Right = along (fun share -> share - 1.0) }
        let shift =
            { Left = Mat.ofColumn last.Weights
              Right = Mat.init 1 count (fun _ _ -> 1.0 / sqrt (float (count - 1))) }
        let members = Gain.apply (Gain.sum narrowing shift) prior.Members |> Inflation.stretch widest
        let seen = WeightSpace.whiten (Observation.predict members observation) observation
        let widening = Mat.times (Mat.times seen.Anomalies narrowing.Left) (along (fun share -> 1.0 / share - 1.0))
        { seen with
            Anomalies = Mat.mix (1.0 / widest) seen.Anomalies (1.0 / widest) widening }

    /// The step from `weights`, and its length in posterior standard deviations.
    let private advance (weights: float[]) (seen: Whitened) : Step * float =
        let s, d = seen.Anomalies, seen.Innovation
        let p = WeightSpace.spectrum s (Mat.ofColumn (Vec.add d (Mat.timesVector s weights)))
        let step =
            { Cost = 0.5 * (Vec.dot weights weights + Vec.dot d d)
              Weights = WeightSpace.meanWeights p
              Spectrum = p }
        let change = Vec.sub step.Weights weights
        step, Vec.norm (Array.append change (Mat.timesVector s change))

    /// The iterated ETKF analysis. It has converged when a step is shorter than the tolerance, in posterior standard
    /// deviations (by default 0.01); at the limit (10) it takes the step from the point of least cost. In
    /// `Ensemble.filter` it serves for a strongly nonlinear operator.
    let analysis (options: SolverOptions) : Analysis<Ensemble> =
        Check.notNull "options" options
        fun _ observation prior ->
            Update.ofPresent observation prior.Size prior (fun present ->
                let rec iterate (count: int) (step: Step, length: float) (best: Step) : Step * Convergence =
                    options.Report(count, step.Cost)
                    let best = if step.Cost < best.Cost then step else best
                    if present.Parts.Mapping.IsLinear || length <= options.ToleranceOr 0.01 then
                        step, Convergence.Converged
                    elif count >= options.LimitOr 10 then
                        best, Convergence.IterationLimit
                    else
                        iterate (count + 1) (advance step.Weights (probe present prior step)) best
                let seen = WeightSpace.whiten (Observation.predict prior.Members present) present
                let first = advance (Array.zeroCreate prior.Count) seen
                let final, status = iterate 1 first (fst first)
                let posterior = Transform.apply (WeightSpace.rootOfSpectrum final.Spectrum) prior.Members
                Gain.update present prior (posterior, Array.empty, status))

    /// The model over some intervals, as a function of the state followed by the normals behind each step's noise.
    [<Sealed>]
    type private Window(model: Model, times: float[]) =
        let steps: (Mapping * Covariance option)[] =
            [| for start, finish in Array.pairwise times do
                   let transitions = model.Transitions(Interval(start, finish))
                   if transitions |> Array.forall _.Noise.IsAbsent then
                       model.Flow(Interval(start, finish)), None
                   else
                       for step in transitions do
                           match Composition.joint step with
                           | Some(joint, noise) -> joint, Some noise
                           | None -> step.Mapping, None |]

        member val Draws: int = steps |> Array.choose snd |> Array.sumBy _.RootSize

        member _.IsLinear: bool = steps |> Array.forall (fun (mapping, _) -> mapping.IsLinear)

        /// The state at the end. Rows of `control` beyond this window's draws are ignored.
        member _.Run(control: Mat) : Mat =
            let mutable state, row = Mat.rowRange 0 model.Size control, model.Size
            for mapping, noise in steps do
                if noise.IsSome then
                    state <-
                        Mat.stack
                            state
                            (CovarianceOps.colour noise.Value (Mat.rowRange row noise.Value.RootSize control))
                    row <- row + noise.Value.RootSize
                state <- mapping.ApplyColumns state |> Mapping.requireFiniteColumns "The model"
            Angle.gathered model.Periods state

    let private forecast
        (lag: int)
        (model: Model)
        (key: Key)
        (interval: Interval)
        (belief: WindowEnsemble)
        : WindowEnsemble =
        Check.size "belief" belief.Current.Size "the model's" model.Size
        if belief.Times.Length > 0 && Array.last belief.Times <> interval.Start then
            Check.refuse
                "belief"
                $"The window ends at {Array.last belief.Times}, but the forecast starts at {interval.Start}."
        let newest = Window(model, [| interval.Start; interval.Finish |])
        let draws = key.NormalColumns(newest.Draws, 0, belief.Current.Count)
        let current = Ensemble(newest.Run(Mat.stack belief.Current.Members draws))
        let control = Mat.stack belief.Control draws
        let times =
            Array.append (if belief.Times.Length = 0 then [| interval.Start |] else belief.Times) [| interval.Finish |]
        match times.Length - 1 - lag with
        | excess when excess <= 0 -> WindowEnsemble(current, control, times)
        | excess ->
            let oldest = Window(model, times[..excess])
            let used = model.Size + oldest.Draws
            WindowEnsemble(
                current,
                Mat.stack (oldest.Run control) (Mat.rowRange used (control.Rows - used) control),
                times[excess..]
            )

    /// The smoother over a window of `lag` intervals between observations. `analysis` is `Ienks.analysis`, with any
    /// inflation and rotation: it is applied to the window's start, which it sees through the model.
    let filter (lag: int) (model: Model) (analysis: Analysis<Ensemble>) : Filter<WindowEnsemble> =
        Check.atLeast "lag" 1 lag
        Check.notNull "model" model
        let turning = Ensemble.wrapAngles model analysis
        let analyse (key: Key) (observation: Observation) (belief: WindowEnsemble) : Update<WindowEnsemble> =
            Check.size "belief" belief.Current.Size "the model's" model.Size
            let window = Window(model, belief.Times)
            Check.size "belief" belief.Control.Rows "with its noise this model's" (model.Size + window.Draws)
            let flow =
                { new Mapping(belief.Control.Rows, model.Size) with
                    member _.IsLinear = window.IsLinear
                    member _.Sites = Some(Array.init model.Size id)
                    member _.Apply(z) = window.Run(Mat.ofColumn z).Data
                    member _.ApplyColumns(control) = window.Run control }
            let marked, _ = Stages.turned model.Periods observation belief.Current
            turning key (Composition.observe flow marked) (Ensemble(belief.Control, Layout.Window model.Size))
            |> Update.map (fun posterior ->
                WindowEnsemble(Ensemble(window.Run posterior.Members), posterior.Members, belief.Times))
        Filter.create (forecast lag model) analyse
