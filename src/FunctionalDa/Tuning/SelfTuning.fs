namespace FunctionalDa

open System

/// The runs of one tuning, none of which is made twice. A point is log₂ of the inflation's excess over 1, and of the
/// cutoff if there is one, each relative to where the search starts.
[<Sealed>]
type internal Trials(settings: TuningSettings, record: TuningRecord) =
    let shortest, first, longest =
        match settings.Method with
        | TunedMethod.Local(domain, _) -> Scales.cutoffs domain record
        | TunedMethod.Global _ -> infinity, infinity, infinity

    let free =
        Scales.freeRun settings.Watch (Stages.traitsOf (fst (Rehearsal.analysisOf settings.Method first))).Kept record
    let baselines = [ free.Errors; record.ErrorsOfMeans() ]
    let made = ResizeArray<TrialSettings * int * Result<Rehearsed, AssimilationException>>()

    let find (lead: int) (wanted: TrialSettings) : Result<Rehearsed, AssimilationException> option =
        let key (c: TrialSettings) = c.Inflation, c.Cutoff, c.Scales, c.IsWatched
        made
        |> Seq.tryPick (fun (c, l, outcome) -> if l = lead && key c = key wanted then Some outcome else None)

    member _.Limit: int = settings.Watch.LimitOr 25
    member _.Count: int = made.Count
    member _.All: (TrialSettings * int * Result<Rehearsed, AssimilationException>)[] = made.ToArray()
    member _.Origin: float[] = Array.zeroCreate (if first < infinity then 2 else 1)

    member _.At(point: float[], scales: float[], isWatched: bool) : TrialSettings =
        { Inflation = 1.0 + 0.16 * 2.0 ** point[0]
          Cutoff = if point.Length > 1 then first * 2.0 ** point[1] else infinity
          Scales = scales
          IsWatched = isWatched }

    member _.Filter(candidate: TrialSettings) : Filter<InflatedEnsemble> =
        Rehearsal.filter settings record.Model record.Names free.Ceiling candidate

    member _.Error(outcome: Result<Rehearsed, AssimilationException> option, scales: float[]) : float =
        match outcome with
        | Some(Ok run) -> record.Error(run.Errors, scales)
        | _ -> infinity

    /// The squared errors of the better forecast that needs no filter.
    member _.Baseline(scales: float[]) : Mat = baselines |> List.minBy (fun table -> record.Error(table, scales))

    /// Whether a run forecast better than the baseline, by two standard errors.
    member this.HasSkill(run: Rehearsed, scales: float[]) : bool =
        record.Beats(run.Errors, this.Baseline scales, scales, 2.0)

    /// Of the runs like `best` that it does not beat by half a standard error, the one furthest from divergence: with
    /// the most inflation and the shortest cutoff. The very best is often one that was lucky at the edge.
    member _.Safest(lead: int, best: TrialSettings) : TrialSettings =
        match find lead best with
        | Some(Ok least) ->
            [ for c, its, outcome in made do
                  match outcome with
                  | Ok run when its = lead && c.IsWatched && c.Scales = best.Scales ->
                      if not (record.Beats(least.Errors, run.Errors, best.Scales, 0.5)) then
                          c
                  | _ -> () ]
            |> List.maxBy (fun c -> (c.Inflation - 1.0) / (if c.Cutoff < infinity then c.Cutoff * c.Cutoff else 1.0))
        | _ -> best

    /// What came of each candidate. The new ones run side by side, if they are in range and `limit` allows.
    member this.Run(lead: int, limit: int, kept: int[], candidates: TrialSettings[]) =
        let isInRange (c: TrialSettings) =
            c.Inflation > 1.0005 && c.Inflation < 4.0 && c.Cutoff >= shortest && c.Cutoff <= longest
        let fresh =
            candidates
            |> Array.filter (fun c -> isInRange c && (find lead c).IsNone)
            |> Array.truncate (max 0 (limit - made.Count))
        let threads = (Threads.available () + fresh.Length - 1) / max 1 fresh.Length
        let outcomes =
            Threads.init fresh.Length (fun i ->
                Threads.limit threads (fun () -> Rehearsal.run settings.Watch record lead kept (this.Filter fresh[i])))
        for candidate, outcome in Array.zip fresh outcomes do
            made.Add(candidate, lead, outcome)
            settings.Watch.Report(made.Count, this.Error(Some outcome, candidate.Scales))
        candidates |> Array.map (find lead)

/// An ensemble filter that chooses its inflation, its cutoff and the scale of R from observations alone.
///
/// Each candidate runs over the record, and is scored by how well forecasts from its analyses meet later observations.
/// A first run measures how far ahead to look, and R roughly. Three searches follow, each finer than the last, and the
/// residuals of the best run correct R between them. The watchdog makes the edge of divergence safe to approach.
module SelfTuning =
    /// With fewer observations than this there is nothing to score.
    [<Literal>]
    let private Fewest = 10

    /// With fewer than this, chance decides between settings.
    [<Literal>]
    let private Enough = 100

    /// The scales that a run speaks for, and the largest factor by which one differs from those that it had. A filter
    /// that has lost the truth blames the sensors, so only one with skill may raise their errors.
    let private revised (trials: Trials) (scales: float[]) (run: Rehearsed) : float[] * float =
        let most = if trials.HasSkill(run, scales) then infinity else 1.0
        let revise old found = if Double.IsNaN found then old else Math.Clamp(found, 1e-3 * old, most * old)
        let next = Array.map2 revise scales run.Scales
        next, Array.map2 (fun a b -> max (a / b) (b / a)) scales next |> Array.max

    /// Runs the starting point until R is roughly right, or with less inflation until a run reaches the end.
    let private pilot (trials: Trials) (record: TuningRecord) : float[] * Rehearsed option =
        // So much inflation makes the errors look smaller than they are.
        let adopt (old: float) (found: float) = if found > 1.1 * old || 1.5 * found < old then found else old
        let rec from (point: float[]) (scales: float[]) =
            let mayRepeat = trials.Count + 1 < trials.Limit / 5
            match
                trials.Run(1, trials.Limit, Scales.sample 16 record.Scored, [| trials.At(point, scales, false) |])
            with
            | [| Some(Ok run) |] ->
                match revised trials scales run with
                | next, change when mayRepeat && change > 5.0 -> from point next
                | next, _ -> Array.map2 adopt scales next, Some run
            | _ when mayRepeat -> from (Array.mapi (fun axis x -> x - (if axis = 0 then 2.0 else 1.0)) point) scales
            | _ -> scales, None
        from trials.Origin (Array.create record.Names.Length 1.0)

    /// The best point and its scales. The watchdog trusts R, so it waits for that unless the first scales are credible.
    let private search (trials: Trials) (lead: int) (isCredible: bool) (first: float[]) : float[] * float[] =
        let outcomes limit isWatched scales (points: float[][]) =
            trials.Run(lead, limit, Array.empty, points |> Array.map (fun point -> trials.At(point, scales, isWatched)))
        let descend limit isWatched (steps: float[]) (point: float[], scales: float[]) =
            let costs = outcomes limit isWatched scales >> Array.map (fun outcome -> trials.Error(outcome, scales))
            SettingSearch.descend costs steps[.. point.Length - 1] point, scales
        let rec rescale (times: int) isWatched (point: float[], scales: float[]) =
            match outcomes trials.Limit isWatched scales [| point |] with
            | [| Some(Ok run) |] when trials.Count < trials.Limit ->
                match revised trials scales run with
                | next, change when times > 1 && change > 1.25 && trials.Count + 1 < trials.Limit ->
                    rescale (times - 1) isWatched (point, next)
                | next, change -> point, (if change > 1.05 then next else scales)
            | _ -> point, scales
        (trials.Origin, first)
        |> descend (trials.Limit / 2) isCredible [| -2.0; 1.0 |]
        |> rescale (min 3 (trials.Limit / 8)) isCredible
        |> descend (trials.Limit - trials.Limit / 8) true [| -1.0; 0.5 |]
        |> rescale 1 true
        |> descend trials.Limit true [| 0.5; -0.25 |]

    let private verdict
        (record: TuningRecord)
        (isBrief: bool)
        (tracks: bool)
        (failure: string)
        : TuningStatus * string =
        let count = record.Observations |> Array.sumBy (fun each -> if each.IsEmpty then 0 else 1)
        if failure <> "" then
            TuningStatus.NotTracked, $"No setting reached the end of the record. {failure}"
        elif count < Enough then
            TuningStatus.TooShort,
            $"The record is too short to judge by: it has {count} observations, and needs {Enough} or more."
        elif isBrief then
            TuningStatus.TooShort,
            "The record is too short to judge by: it must span 30 times the time in which the model's errors double."
        elif tracks then
            TuningStatus.Tuned, "Tuned."
        else
            TuningStatus.NotTracked,
            "No setting tracks the record. Try more members or a domain, or doubt the model and the operator."

    /// Tunes from the members of `prior`, which describe the time `start`. The errors must be additive, Gaussian and
    /// definite. The result depends on the key, but not on the number of threads.
    let tuneFrom
        (options: TuningOptions)
        (model: Model)
        (key: Key)
        (start: float)
        (prior: Ensemble)
        (observations: seq<Observation>)
        : TunedFilter =
        Check.notNull "options" options
        Check.notNull "model" model
        Check.notNull "prior" prior
        Check.notNull "observations" observations
        Check.size "prior" prior.Size "the model's" model.Size
        let settings, given = options.Settings, Seq.toArray observations
        for observation in given do
            Check.notNull "observations" observation
            Observation.requireOf prior.Size observation
        let count = given |> Array.sumBy (fun each -> if each.IsEmpty then 0 else 1)
        if count < Fewest then
            Check.refuse
                "observations"
                $"The record is too short to tune on: it has {count} observations with values. Give {Enough} or more."
        let record = TuningRecord(model, FilterState(key, start, prior), given, settings.Groups)
        let trials = Trials(settings, record)
        let first, piloted = pilot trials record
        let lead, isBrief =
            piloted |> Option.fold (fun _ run -> Scales.lead settings.Watch record run.Analyses) (1, false)
        let point, scales = search trials lead (piloted |> Option.exists (fun run -> trials.HasSkill(run, first))) first
        let chosen = trials.Safest(lead, trials.At(point, scales, true))
        let outcome = trials.Run(lead, trials.Limit, Array.empty, [| chosen |])[0]
        let describe (candidate: TrialSettings, its: int, result) =
            let error = if its = lead then trials.Error(Some result, scales) else nan
            TuningTrial(
                candidate.Inflation,
                candidate.Cutoff,
                readOnlyDict (Array.zip record.Names candidate.Scales),
                error
            )
        let baseline = record.Error(trials.Baseline scales, scales)
        // Where the model alone is as good as the stated errors allow, a filter has only to do no harm.
        let tracks (run: Rehearsed) =
            trials.HasSkill(run, scales)
            || record.Error(run.Errors, scales) < 1.02 * baseline
               && record.Error(run.Errors, Array.create scales.Length 1.0) < 1.2
        let last, (status, reason) =
            match outcome.Value with
            | Ok run -> run.Last, verdict record isBrief (tracks run) ""
            | Error error -> Rehearsal.startOf record, verdict record isBrief false error.Message
        let account =
            { Chosen = describe (chosen, lead, outcome.Value)
              Trials = Array.map describe trials.All
              Lead = float lead * ((Array.last given).Time - given[0].Time) / float (given.Length - 1)
              Baseline = baseline
              Status = status
              Reason = reason }
        TunedFilter(trials.Filter chosen, Rehearsal.startOf record, last, account)

    /// Tunes a filter of `members` members, drawn from `prior`, which describes the time `start`.
    let tune
        (options: TuningOptions)
        (model: Model)
        (members: int)
        (key: Key)
        (start: float)
        (prior: Gaussian)
        (observations: seq<Observation>)
        : TunedFilter =
        Check.atLeast "members" 2 members
        Check.notNull "prior" prior
        tuneFrom options model key start (Ensemble.Sample(key.Split "prior", members, prior)) observations
