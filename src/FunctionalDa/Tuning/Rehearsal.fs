namespace FunctionalDa

/// The settings of one run.
[<NoEquality; NoComparison>]
type internal TrialSettings =
    {
        Inflation: float
        Cutoff: float
        /// The factor on each group's R.
        Scales: float[]
        IsWatched: bool
    }

/// What a run over the record showed.
[<NoEquality; NoComparison>]
type internal Rehearsed =
    {
        /// The squared errors of its forecasts.
        Errors: Mat
        /// The scale of each group's R that its residuals speak for.
        Scales: float[]
        Last: FilterState<InflatedEnsemble>
        /// The members after some cycles, if they were asked for.
        Analyses: (int * Mat)[]
    }

/// Building a candidate's filter, and trying it on the record.
module internal Rehearsal =
    /// The observation with value i's error multiplied by the root of scales[i]. Correlations stay.
    let private rescaled (scales: float[]) (observation: Observation) : Observation =
        let noise = observation.Noise
        let scaled =
            match noise.Independent with
            | _ when scales |> Array.forall (fun scale -> scale = scales[0]) -> noise.Scale scales[0]
            | ValueSome variances -> Covariance.Diagonal(Array.map2 (*) scales variances)
            | ValueNone ->
                Covariance.OfRows(Mat.transpose (Mat.scaleRows (Array.map sqrt scales) (Mat.transpose noise.Upper)))
        Observation.withNoise scaled observation

    /// The method at a cutoff, and its taper.
    let analysisOf (method: TunedMethod) (cutoff: float) : Analysis<Ensemble> * Localization option =
        match method with
        | TunedMethod.Global analysis -> analysis, None
        | TunedMethod.Local(domain, make) ->
            let taper = Localization.gaspariCohn cutoff domain
            make taper, Some taper

    /// The candidate's filter. It holds on to nothing of the record. A group that is not among `names` keeps its R.
    let filter
        (settings: TuningSettings)
        (model: Model)
        (names: string[])
        (ceiling: float[])
        (candidate: TrialSettings)
        : Filter<InflatedEnsemble> =
        let analysis, taper = analysisOf settings.Method candidate.Cutoff
        let widen = Inflation.stretchBelow (Array.get ceiling) (fun _ -> candidate.Inflation)
        let inner =
            analysis
            |> Inflation.following Purpose.Spread (fun _ _ posterior -> Ensemble(widen posterior.Members))
            |> Ensemble.filter model
        let whole =
            if candidate.IsWatched then
                Watchdog.below (Array.get ceiling) taper inner
            else
                AdaptiveInflation.learning taper (fun _ belief -> belief.Ensemble) (fun _ _ belief -> belief) inner
        let scaleOf (name: string) =
            match System.Array.IndexOf(names, name) with
            | -1 -> 1.0
            | group -> candidate.Scales[group]
        let cycle key interval (stated: Observation) belief =
            let scaled = if stated.IsEmpty then stated else rescaled (Array.map scaleOf (settings.Groups stated)) stated
            whole.Cycle(key, interval, scaled, belief)
        Filter(whole.Forecast, cycle, whole.Traits)

    let startOf (record: TuningRecord) : FilterState<InflatedEnsemble> =
        FilterState(record.Start.Key, record.Start.Time, InflatedEnsemble record.Start.Belief)

    /// Forecasts of the analysis mean, of which at most eight are under way, as the columns of one matrix. Each is
    /// scored in the second half of its lead.
    [<Sealed>]
    type private Forecasts(record: TuningRecord, lead: int) =
        let stride = (lead + 7) / 8
        let count = (lead + stride - 1) / stride
        let launches = Array.create count -1
        let mutable states =
            Mat.ofColumns record.Model.Size (Array.create count (Mat.rowMeans record.Start.Belief.Members))

        member val Errors: Mat = record.Table()

        /// Advances them through cycle k, scores them there, and perhaps starts another from its analysis.
        member this.Follow(k: int, analysis: Ensemble) : unit =
            states <-
                (record.Model.Flow(record.Interval k)).ApplyColumns states
                |> Mapping.requireFiniteColumns "The model"
                |> Mat.copy
            let due = Array.init count id |> Array.filter (fun j -> 2 * (k - launches[j]) > lead)
            match record.Present k with
            | Some present when due.Length > 0 ->
                let misses = Likelihood.residuals (Observation.predict (Mat.pickColumns due states) present) present
                let squares = Mat.rowSquares misses
                record.Add(this.Errors, k, (fun i -> squares[i] / float due.Length))
            | _ -> ()
            if k % stride = 0 then
                launches[k / stride % count] <- k
                Mat.setColumn (k / stride % count) (Mat.rowMeans analysis.Members) states

    /// Runs a filter over the record, and keeps the analyses of the cycles `kept`. Its R is measured after Desroziers
    /// et al. (2005): the mean product of a value's residuals before and after the analysis is its error's variance.
    let run
        (watch: SolverOptions)
        (record: TuningRecord)
        (lead: int)
        (kept: int[])
        (filter: Filter<InflatedEnsemble>)
        : Result<Rehearsed, AssimilationException> =
        let forecasts, products, used = Forecasts(record, lead), record.Table(), record.Table()
        let analyses = ResizeArray()
        let advance (state: FilterState<InflatedEnsemble>) (k: int) =
            watch.Cancellation.ThrowIfCancellationRequested()
            let observation = record.Observations[k]
            let cycle = Filter.step filter state observation
            let posterior = cycle.Posterior.Ensemble
            forecasts.Follow(k, posterior)
            if not observation.IsEmpty then
                let before, after =
                    fst (record.Compare(k, cycle.Prior.Ensemble.Members)), fst (record.Compare(k, posterior.Members))
                let values = Vec.pick observation.PresentIndices (cycle.Diagnostics.Used observation).Parts.Values
                let counts (i: int) = not (System.Double.IsNaN values[i])
                let variances = (record.Present k).Value.Noise.Variances
                record.Add(products, k, (fun i -> if counts i then before[i] * after[i] else 0.0))
                record.Add(used, k, (fun i -> if counts i then variances[i] else 0.0))
            if Array.contains k kept then
                analyses.Add(k, posterior.Members)
            cycle.State
        try
            let last = Seq.fold advance (startOf record) (seq { 0 .. record.Length - 1 })
            Ok
                { Errors = forecasts.Errors
                  Scales =
                    Array.init record.Names.Length (fun g -> record.Typical(products, g) / record.Typical(used, g))
                  Last = last
                  Analyses = analyses.ToArray() }
        with :? AssimilationException as error ->
            Error error
