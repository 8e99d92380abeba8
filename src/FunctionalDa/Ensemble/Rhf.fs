namespace FunctionalDa

open System

/// The rank histogram filter of Anderson (2010). For each value in turn, the members' predictions yⱼ move to the
/// quantiles of a posterior that assumes no shape for the prior, and keep their order. The moves δⱼ are regressed onto
/// the state, and onto the predictions of later values:
///
///     xⱼ ← xⱼ + ρ δⱼ cov(x, y) / var(y)
///
/// Under `Bounds.clip`, a value that picks a bounded variable has a prior that ends at the bounds, with a point mass
/// where members sit on one. Its posterior keeps that mass in proportion to the likelihood there.
module Rhf =
    /// For each value once it is settled, (yⱼ − ȳ) / Σ (yⱼ − ȳ)² and δⱼ. They stay zero if the members cannot move.
    [<NoEquality; NoComparison>]
    type private Moves = { Slopes: Mat; Steps: Mat }

    /// Adds to the hits each value that reaches a point, with its weight.
    type private Reach = int -> Hits -> unit

    /// Regresses onto a row, in their order, the moves of the values before `limit` among the hits.
    let private regress (moves: Moves) (limit: int) (hits: Hits) (lower: float, upper: float) (row: float[]) : unit =
        Array.Sort(hits.Indices, hits.Values, 0, hits.Count)
        let isBounded = lower > -infinity || upper < infinity
        for hit in 0 .. hits.Count - 1 do
            let k = hits.Indices[hit]
            if k < limit then
                let mutable slope = 0.0
                for j in 1 .. row.Length - 1 do
                    slope <- slope + (row[j] - row[0]) * moves.Slopes[k, j]
                for j in 0 .. row.Length - 1 do
                    let step = hits.Values[hit] * slope * moves.Steps[k, j]
                    let moved, blur = row[j] + step, Roundoff.Given * abs step
                    row[j] <-
                        if isBounded && moved <= lower + blur then lower
                        elif isBounded && moved >= upper - blur then upper
                        else moved

    /// Value k's likelihood of predictions that are measured from `origin`.
    let private likelihood (observation: Observation) (value: float) (k: int) (origin: float) : ScalarLikelihood =
        let peak = value - origin
        if observation.Parts.Errors.IsPoisson then
            let logOf (rate: float) = (if value = 0.0 then 0.0 else value * log (max rate Double.Epsilon)) - rate
            { Peak = peak; Width = sqrt (value + 4.0); Log = fun x -> logOf (origin + x) }
        else
            let variance = observation.Noise.Variances[k]
            { Peak = peak
              Width = sqrt variance
              Log = fun x -> -0.5 * (x - peak) * (x - peak) / variance }

    /// The moves of every value, and the values without error that the members cannot meet.
    let private settle
        (key: Key)
        (limitsOf: int -> float * float)
        (reach: Reach)
        (observation: Observation)
        (predicted: Mat)
        : Moves * Rejection[] =
        let count, hits, unmet = predicted.Columns, Hits(), ResizeArray()
        let moves =
            { Slopes = Mat.zeros predicted.Rows count
              Steps = Mat.zeros predicted.Rows count }
        // An angle is taken on the turn of its predictions.
        let values =
            if observation.Parts.Periods.IsNone then
                observation.Parts.Values
            else
                Vec.add (Mat.rowMeans predicted) (WeightSpace.departures (Mat.copy predicted) observation).Innovation
        for k in 0 .. predicted.Rows - 1 do
            let lower, upper =
                observation.Parts.Mapping.Picked
                |> Option.fold (fun _ rows -> limitsOf rows[k]) (-infinity, infinity)
            let row = Mat.row k predicted
            hits.Count <- 0
            reach k hits
            regress moves k hits (lower, upper) row
            let lower = if observation.Parts.Errors.IsPoisson then max lower 0.0 else lower
            // The histogram counts a member beyond a bound as on it. Its move starts from where it is, as the state's does.
            let held = row |> Array.map (fun y -> Math.Clamp(y, lower, upper))
            let mean = Vec.meanSpan (ReadOnlySpan held)
            let anomalies, value = held |> Array.map (fun y -> y - mean), likelihood observation values[k] k mean
            let deviation = Vec.norm anomalies / sqrt (float (count - 1))
            if not (Gain.isFixed (abs mean) deviation) then
                // Equal members part in a random order, or the same one would be the first to rain everywhere.
                let lots = key.Split("ties").Split(int64 k).Uniforms count
                let order = Array.init count id
                Array.Sort(order, fun a b -> if row[a] = row[b] then compare lots[a] lots[b] else compare row[a] row[b])
                let after =
                    RankHistogram.posterior (Vec.pick order anomalies) deviation (lower - mean, upper - mean) value
                let centre = Vec.meanSpan (ReadOnlySpan row)
                let length = Vec.norm (row |> Array.map (fun y -> y - centre))
                for rank, j in Array.indexed order do
                    moves.Steps[k, j] <- after[rank] - (row[j] - mean)
                    moves.Slopes[k, j] <- (row[j] - centre) / (length * length)
            elif value.Width = 0.0 then
                Gain.unmet k (abs mean) (abs value.Peak) value.Peak |> Option.iter unmet.Add
        moves, unmet.ToArray()

    let private adjust (moves: Moves) (limitsOf: int -> float * float) (reach: Reach) (members: Mat) : Mat =
        let result = Mat.Uninitialized(members.Rows, members.Columns)
        Threads.forBlocks members.Rows 256 (500.0 * float members.Data.Length) (fun first count ->
            let hits = Hits()
            for i in first .. first + count - 1 do
                let row = Mat.row i members
                hits.Count <- 0
                reach i hits
                regress moves Int32.MaxValue hits (limitsOf i) row
                row.CopyTo(result.WritableRow i))
        result

    let private everything (count: int) : Reach =
        fun _ hits ->
            for k in 0 .. count - 1 do
                hits.Add(k, 1.0)

    let private diagnostics (taper: Localization option) (present: Observation) (prior: Ensemble) : Diagnostics =
        if present.Parts.Errors.IsPoisson then
            Diagnostics(fun () ->
                let rates = Ensemble(Observation.predict prior.Members present)
                let means = Mat.rowMeans rates.Members
                { Innovation = Observation.residual means present
                  Variances = Vec.add rates.Variances (Array.map (max 0.0) means)
                  LogLikelihood = nan })
        else
            LocalLikelihood.diagnostics taper present prior

    let private kernel (taper: Localization option) (bounds: Bounds option) : Analysis<Ensemble> =
        fun key observation prior ->
            taper |> Option.iter (fun localization -> TaperedGain.requireOn localization prior)
            Update.ofPresent observation prior.Size prior (fun present ->
                if not present.Parts.Errors.IsPoisson && present.Noise.Independent.IsNone then
                    Check.refuse
                        "observation"
                        "The rank histogram filter takes one value at a time, so their errors must be independent."
                let rows = bounds |> Option.map (fun limits -> limits.Over prior)
                let limitsOf (i: int) = rows |> Option.fold (fun _ b -> b.Lower[i], b.Upper[i]) (-infinity, infinity)
                let predicted = Observation.predict prior.Members present
                let settled (reach: Reach) (values: int[]) =
                    let moves, unmet = settle key limitsOf reach (present.Pick values) (Mat.pickRows values predicted)
                    moves, unmet |> Array.map (fun rejection -> rejection.At values[rejection.Index])
                let posterior, unmet =
                    match taper with
                    | None ->
                        let moves, unmet = settled (everything present.Size) (Array.init present.Size id)
                        adjust moves limitsOf (everything present.Size) prior.Members, unmet
                    | Some localization ->
                        let given = localization.Domain.Locate present
                        let order = TaperedGain.byPlace given ||> Array.append
                        let places = Mat.pickRows order given
                        let neighbours = Neighbours(localization, places)
                        let near (points: Mat) : Reach = fun i hits -> neighbours.Find(points.Row i, hits)
                        let moves, unmet = settled (near places) order
                        let untapered (values: int[]) =
                            let all = everything values.Length
                            adjust (fst (settled all (Vec.pick values order))) (fun _ -> -infinity, infinity) all
                        Rows.mapStates
                            prior
                            (adjust moves limitsOf (near localization.Domain.Coordinates))
                            prior.Members
                        |> TaperedGain.withGlobals localization neighbours untapered prior,
                        unmet
                Update(Gain.finite posterior, (diagnostics taper present prior).Rejecting unmet))

    /// The kernel, which learns of any bounds that the finished analysis clips to.
    let private staged (taper: Localization option) : Analysis<Ensemble> =
        kernel taper None
        |> Stages.add Purpose.Spread (fun traits plain ->
            if traits.Clipped.IsSome && traits.Kept.IsNone then kernel taper traits.Clipped else plain)

    /// The global analysis. The operator may be nonlinear, and the values Poisson counts. Gaussian errors must be
    /// independent. The result depends on the order of the values. The key parts members that are equal.
    let analysis: Analysis<Ensemble> = staged None

    /// The localized analysis. Values that lie nowhere come first, and variables that lie nowhere get the global one.
    let localized (localization: Localization) : Analysis<Ensemble> =
        Check.notNull "localization" localization
        staged (Some localization)
