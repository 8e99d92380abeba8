namespace FunctionalDa

open System

/// What the members do without observations.
[<NoEquality; NoComparison>]
type internal FreeRun =
    {
        /// The squared errors of their mean.
        Errors: Mat
        /// For each variable, the deviation that says nothing is known of it. Inflation stops there.
        Ceiling: float[]
    }

/// The scales of a problem in size, space and time, measured so that the search needs none of its own.
module internal Scales =
    /// At most `count` of the items, evenly spaced.
    let sample (count: int) (items: 'T[]) : 'T[] = Array.splitInto count items |> Array.map (fun part -> part[0])

    /// The ceiling is the larger of the prior's spread and the free members'. Where the record strays further than
    /// they do, as under noise that the model omits, it is raised in proportion.
    let freeRun (watch: SolverOptions) (kept: Bounds option) (record: TuningRecord) : FreeRun =
        let variances (ensemble: Ensemble) =
            match kept with
            | Some bounds -> (bounds.ToUnbounded(Ensemble(bounds.Inside ensemble.Members))).Variances
            | None -> ensemble.Variances
        let prior, errors, spreads = record.Start.Belief, record.Table(), record.Table()
        let total = Array.zeroCreate prior.Size
        let free = Filter.create (Ensemble.forecast record.Model) (fun _ _ belief -> Update belief)
        let mutable reached = 0
        try
            for cycle in Filter.resume free record.Start record.Observations do
                watch.Cancellation.ThrowIfCancellationRequested()
                if (record.Present reached).IsSome then
                    let innovation, spread = record.Compare(reached, cycle.Prior.Members)
                    record.Add(errors, reached, (fun i -> innovation[i] * innovation[i]))
                    record.Add(spreads, reached, Array.get spread)
                Vec.addScaled 1.0 (variances cycle.Prior) total
                reached <- reached + 1
        with :? AssimilationException when reached > 0 ->
            // A model that runs away when left alone may yet be held by a filter.
            Array.Fill(errors.Data, infinity)
        let meanSquare (table: Mat) =
            record.ByCycle(table, Array.create table.Columns 1.0) |> Array.averageBy (fun root -> root * root)
        let atStart = sample 8 record.Scored |> Array.averageBy (fun k -> record.Spread(k, prior.Members))
        let known = max atStart (meanSquare spreads)
        let excess = meanSquare errors / known
        let raised = if Double.IsFinite excess then max 1.0 excess else 1.0
        let usual = Vec.scale (1.0 / float reached) total
        { Errors = errors
          Ceiling = Array.map2 (fun first later -> sqrt (raised * max first later)) (variances prior) usual }

    /// The distances from a place to the rows of `points` that lie somewhere, in ascending order.
    let private distances (domain: Domain) (place: float[]) (points: Mat) : float[] =
        let across (i: int) =
            let chord =
                Vec.norm (domain.Periods |> Array.mapi (fun axis p -> Angle.wrap p (points[i, axis] - place[axis])))
            domain.Radius
            |> Option.fold (fun _ radius -> 2.0 * radius * asin (min 1.0 (0.5 * chord / radius))) chord
        snd (TaperedGain.byPlace points) |> Array.map across |> Array.sort

    /// The least, the first and the greatest cutoff to try. The first takes in somewhat more values than there are
    /// members, which is about as many as they can fit.
    let cutoffs (domain: Domain) (record: TuningRecord) : float * float * float =
        let measures =
            [| for k in sample 4 record.Scored do
                   let places = domain.Locate (record.Present k).Value
                   for i in sample 4 (snd (TaperedGain.byPlace places)) do
                       let place = Mat.row i places
                       let values = distances domain place places
                       let variables = distances domain place domain.Coordinates |> Array.distinct
                       if variables.Length > 1 then
                           let reach = values |> Array.tryItem record.Start.Belief.Count |> Option.defaultValue infinity
                           variables[1], 1.5 * reach, Array.last variables |]
        if measures.Length = 0 then
            Check.refuse
                "options"
                "The domain and the observations have no distances to localize by. Leave the domain out."
        let median (values: float[]) = (Array.sort values)[values.Length / 2]
        let spacings, reaches, extents = Array.unzip3 measures
        let spacing, extent = median spacings, Array.max extents
        0.5 * spacing, max (3.0 * spacing) (min (median reaches) (0.75 * extent)), 16.0 * extent

    /// The cycles over which to forecast, from some analyses and the cycles that they ended, and whether the record is
    /// too short for them.
    ///
    /// One cycle would reward a filter for following errors of observation that persist, and shows little of its own
    /// error beside theirs. So where the model makes errors grow, the lead is the time in which the members' spread
    /// doubles. Where it forgets them instead, or buries them in noise, the lead ends when half their variance is gone.
    let lead (watch: SolverOptions) (record: TuningRecord) (analyses: (int * Mat)[]) : int * bool =
        let model, limit, patience = record.Model, max 1 (record.Length / 30), 8
        let rec from (lead: int) (growth: float) (flights: (int * Mat * Mat * Mat)[]) : int * bool =
            watch.Cancellation.ThrowIfCancellationRequested()
            let advanced =
                [| for k, first, quiet, noisy in flights do
                       if k + lead < record.Length then
                           let interval, key = record.Interval(k + lead), record.Start.Key.Split("lead").Split(int64 k)
                           k,
                           first,
                           (model.Flow interval).ApplyColumns quiet |> Angle.gathered model.Periods,
                           (Ensemble.forecast model (key.Split(int64 lead)) interval (Ensemble noisy)).Members |]
            let logs =
                [| for k, first, quiet, noisy in advanced do
                       if (record.Present(k + lead)).IsSome then
                           let spread (members: Mat) = record.Spread(k + lead, members)
                           let before, left = spread first, max (spread quiet) Double.Epsilon
                           if before > 0.0 then
                               log (left / before), log (left / max before (spread noisy)) |]
            let grown = if logs.Length = 0 then growth else Array.averageBy fst logs
            if grown >= log 4.0 then lead, false
            elif logs.Length > 0 && Array.averageBy snd logs <= log 0.5 then min lead patience, false
            elif lead < limit then from (lead + 1) grown advanced
            elif grown > 0.1 * log 4.0 then lead, true
            else min lead patience, false
        try
            from 1 0.0 (analyses |> Array.map (fun (k, members) -> k, members, members, members))
        with :? AssimilationException ->
            1, false // The model cannot run far from these analyses.
