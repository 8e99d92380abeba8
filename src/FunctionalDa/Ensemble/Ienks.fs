namespace FunctionalDa

open System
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

    interface IReachesBack with
        member _.Earliest = if times.Length = 0 then infinity else times[0]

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

    /// Members about the end of a step, narrowed as its posterior is, and what undoes that in their S.
    let private probing (last: Step) : (Mat -> Mat) * (Whitened -> Whitened) =
        let p, count = last.Spectrum, last.Weights.Length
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
        let undo (seen: Whitened) =
            let widening = Mat.times (Mat.times seen.Anomalies narrowing.Left) (along (fun share -> 1.0 / share - 1.0))
            { seen with
                Anomalies = Mat.mix (1.0 / widest) seen.Anomalies (1.0 / widest) widening }
        Gain.apply (Gain.sum narrowing shift) >> Inflation.stretch widest, undo

    /// S and d about the end of a step.
    let private probe (observation: Observation) (prior: Ensemble) (last: Step) : Whitened =
        let narrow, undo = probing last
        undo (WeightSpace.whiten (Observation.predict (narrow prior.Members) observation) observation)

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

    /// Takes `next` steps from the first, each of which comes with its length, until one is short. At the limit it gives
    /// the one that began at the least cost.
    let private iterate
        (options: SolverOptions)
        (isLinear: bool)
        (costOf: 'Step -> float)
        (next: 'Step -> 'Step * float)
        (first: 'Step * float)
        : 'Step * Convergence =
        let rec from (count: int) (step: 'Step, length: float) (best: 'Step) : 'Step * Convergence =
            options.Report(count, costOf step)
            let best = if costOf step < costOf best then step else best
            if isLinear || length <= options.ToleranceOr 0.01 then step, Convergence.Converged
            elif count >= options.LimitOr 10 then best, Convergence.IterationLimit
            else from (count + 1) (next step) best
        from 1 first (fst first)

    /// The iterated ETKF analysis. It has converged when a step is shorter than the tolerance, in posterior standard
    /// deviations (by default 0.01); at the limit (10) it takes the step from the point of least cost. In
    /// `Ensemble.filter` it serves for a strongly nonlinear operator.
    let analysis (options: SolverOptions) : Analysis<Ensemble> =
        Check.notNull "options" options
        fun _ observation prior ->
            Update.ofPresent observation prior.Size prior (fun present ->
                let final, status =
                    WeightSpace.whiten (Observation.predict prior.Members present) present
                    |> advance (Array.zeroCreate prior.Count)
                    |> iterate options present.Parts.Mapping.IsLinear _.Cost (fun step ->
                        advance step.Weights (probe present prior step))
                let posterior = Transform.apply (WeightSpace.rootOfSpectrum final.Spectrum) prior.Members
                Gain.update present prior (posterior, Array.empty, status))

    /// The local iEnKS of Bocquet (2016). Each variable has its own weights and its own steps, from the values within
    /// the cutoff as in the LETKF, but all share each run of the members. The length of a step is the root mean square
    /// of theirs. Variables that lie nowhere take every value.
    let localized (options: SolverOptions) (localization: Localization) : Analysis<Ensemble> =
        Check.notNull "options" options
        Check.notNull "localization" localization
        fun _ observation prior ->
            TaperedGain.requireOn localization prior
            Update.ofPresent observation prior.Size prior (fun present ->
                let points, noise = localization.Domain.Coordinates, WeightSpace.definiteNoise present
                let near = Array.create points.Rows ([||], [||])
                Neighbours(localization, localization.Domain.Locate present)
                    .ForEach(
                        points,
                        1e3 * float points.Rows,
                        fun i hits ->
                            near[i] <- hits.Indices[.. hits.Count - 1], Array.map sqrt hits.Values[.. hits.Count - 1]
                    )
                let reached = Array.init points.Rows id |> Array.filter (fun i -> (fst near[i]).Length > 0)
                let each (work: int -> unit) =
                    Threads.forEach reached.Length (1e4 * float prior.Members.Data.Length) work
                let recombined (change: int -> Mat -> Mat) : Mat =
                    let members = Mat.copy prior.Members
                    each (fun k ->
                        for row in reached[k] .. points.Rows .. members.Rows - 1 do
                            (change k (Mat.rowRange row 1 prior.Members)).Row(0).CopyTo(members.WritableRow row))
                    members
                let stepsFrom (members: Mat) (step: int -> Whitened -> Step * float) : Step[] * float =
                    let raw = WeightSpace.departures (Observation.predict members present) present
                    let steps, lengths = Array.zeroCreate reached.Length, Array.zeroCreate reached.Length
                    each (fun k ->
                        let values, roots = near[reached[k]]
                        let next, length =
                            { Anomalies = Mat.scaleRows roots (Mat.pickRows values raw.Anomalies)
                              Innovation = Array.map2 (*) roots (Vec.pick values raw.Innovation) }
                            |> WeightSpace.divideBy (CovarianceOps.pick values noise)
                            |> step k
                        steps[k] <- next
                        lengths[k] <- length)
                    steps, Vec.norm lengths / sqrt (float (max 1 reached.Length))
                let next (last: Step[]) =
                    let probes = Array.map probing last
                    stepsFrom (recombined (fun k -> fst probes[k])) (fun k -> snd probes[k] >> advance last[k].Weights)
                let final, status =
                    stepsFrom prior.Members (fun _ -> advance (Array.zeroCreate prior.Count))
                    |> iterate options present.Parts.Mapping.IsLinear (Array.sumBy _.Cost) next
                let posterior = recombined (fun k -> Transform.apply (WeightSpace.rootOfSpectrum final[k].Spectrum))
                Gain.updateBy (LocalLikelihood.density localization) present prior (posterior, Array.empty, status))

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

    /// `place duration observation` is the observation as the start of a window of that length sees it.
    let private windowed
        (place: float -> Observation -> Observation)
        (lag: int)
        (model: Model)
        (analysis: Analysis<Ensemble>)
        : Filter<WindowEnsemble> =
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
            let marked, _ = Stages.turned model.Periods (place belief.Duration observation) belief.Current
            turning key (Composition.observe flow marked) (Ensemble(belief.Control, Layout.Window model.Size))
            |> Update.map (fun posterior ->
                WindowEnsemble(Ensemble(window.Run posterior.Members), posterior.Members, belief.Times))
        Filter.create (forecast lag model) analyse

    /// The smoother over a window of `lag` intervals between observations. `analysis` is `Ienks.analysis` or
    /// `Ienks.localized`, with any inflation and rotation: it is applied to the window's start, which it sees through
    /// the model.
    let filter (lag: int) (model: Model) (analysis: Analysis<Ensemble>) : Filter<WindowEnsemble> =
        windowed (fun _ observation -> observation) lag model analysis

    /// `filter` for a localized analysis of a flow that carries errors along. Each value is placed upstream, where its
    /// cause lay at the window's start. `velocity` is in the domain's coordinates for a unit of time: on a sphere,
    /// degrees of latitude and of longitude.
    let carried
        (velocity: float[])
        (domain: Domain)
        (lag: int)
        (model: Model)
        (analysis: Analysis<Ensemble>)
        : Filter<WindowEnsemble> =
        Check.notNull "domain" domain
        let speeds, layered = Border.ofArray "velocity" velocity, domain.Layered domain.HasLevels
        Check.size
            "velocity"
            speeds.Length
            "the domain's coordinates"
            (if domain.Radius.IsSome then 2 else domain.Periods.Length)
        let upstream (duration: float) (observation: Observation) =
            let places, axes = layered.Locate observation, domain.Periods.Length
            let moved (i: int) : float[] =
                let x, back = Mat.row i places, Vec.scale -duration speeds
                match domain.Radius with
                | Some _ ->
                    let latitude = Double.RadiansToDegrees(atan2 x[2] (Double.Hypot(x[0], x[1]))) + back[0]
                    let longitude = Double.RadiansToDegrees(atan2 x[1] x[0]) + back[1]
                    Array.append [| Math.Clamp(latitude, -90.0, 90.0); longitude |] x[axes..]
                | None -> Array.append (Vec.add x[.. axes - 1] back) x[axes..]
            let rows = Array.init places.Rows moved
            Observation
                { observation.Parts with
                    Positions = Some(Mat(rows.Length, rows[0].Length, Array.concat rows)) }
        windowed upstream lag model analysis
