namespace FunctionalDa

open System
open System.Collections.Generic

/// The observations that a filter is tuned on. Errors against them are kept as a table with a row for each cycle and a
/// column for each group of sensors, of sums in units of the stated variances, so that any scales can weigh them later.
[<Sealed>]
type internal TuningRecord
    (model: Model, start: FilterState<Ensemble>, given: Observation[], groupsOf: Observation -> string[]) =
    let observations = given |> Array.map (fun each -> fst (Stages.turned model.Periods each start.Belief))
    let present = observations |> Array.map (fun each -> if each.IsEmpty then None else Some(each.WithoutMissing()))
    let named =
        given
        |> Array.map (fun each -> if each.IsEmpty then [||] else Vec.pick each.PresentIndices (groupsOf each))
    let names = named |> Seq.concat |> Seq.distinct |> Seq.toArray
    let groups = named |> Array.map (Array.map (fun name -> Array.IndexOf(names, name)))
    let precisions =
        present
        |> Array.map (function
            | Some seen -> (WeightSpace.definiteNoise seen).Variances |> Array.map (fun variance -> 1.0 / variance)
            | None -> Array.empty)

    let counts = Mat.zeros given.Length names.Length

    do
        for k in 0 .. given.Length - 1 do
            for group in groups[k] do
                counts[k, group] <- counts[k, group] + 1.0

    /// The cycles that are scored: those with values, after a tenth of them in which the filter settles.
    let scored =
        let filled = Array.init given.Length id |> Array.filter (fun k -> present[k].IsSome)
        filled[filled.Length / 10 ..]

    member _.Model: Model = model
    member _.Start: FilterState<Ensemble> = start
    member _.Observations: Observation[] = observations
    member _.Length: int = given.Length
    member _.Names: string[] = names
    member _.Scored: int[] = scored

    /// Cycle k's values that are not missing.
    member _.Present(k: int) : Observation option = present[k]

    member _.Interval(k: int) : Interval = Interval((if k = 0 then start.Time else given[k - 1].Time), given[k].Time)

    member _.Table() : Mat = Mat.zeros given.Length names.Length

    /// Adds to row k of a table `square i` for each present value i, over its stated variance.
    member _.Add(table: Mat, k: int, square: int -> float) : unit =
        groups[k]
        |> Array.iteri (fun i group -> table[k, group] <- table[k, group] + square i * precisions[k][i])

    /// The innovations of cycle k's present values, and the variances of the members' predictions.
    member _.Compare(k: int, members: Mat) : float[] * float[] =
        let raw = WeightSpace.departures (Observation.predict members present[k].Value) present[k].Value
        raw.Innovation, Mat.rowSquares raw.Anomalies

    /// The mean variance of the members' predictions in cycle k, in units of the stated errors.
    member this.Spread(k: int, members: Mat) : float =
        Vec.dot (snd (this.Compare(k, members))) precisions[k] / float precisions[k].Length

    /// The root mean square in each scored cycle, in deviations of the scaled errors.
    member _.ByCycle(table: Mat, scales: float[]) : float[] =
        scored
        |> Array.map (fun k -> sqrt (Array.sum (Array.map2 (/) (Mat.row k table) scales) / float groups[k].Length))

    /// Their mean. Rare large misses sway it less than they would a mean square.
    member this.Error(table: Mat, scales: float[]) : float = Array.average (this.ByCycle(table, scales))

    /// Whether the first errors are less than the second by some standard errors, over ten stretches of the record.
    member this.Beats(first: Mat, second: Mat, scales: float[], standardErrors: float) : bool =
        let gains =
            Vec.sub (this.ByCycle(second, scales)) (this.ByCycle(first, scales))
            |> Array.splitInto 10
            |> Array.map Array.average
        let mean = Array.average gains
        let variance = gains |> Array.averageBy (fun gain -> pown (gain - mean) 2)
        mean = infinity || mean > standardErrors * sqrt (variance / float (gains.Length - 1))

    /// A group's mean over the scored cycles, as the median of five stretches, so that a spell of divergence does not
    /// count. It is NaN for a group with no value there.
    member _.Typical(table: Mat, group: int) : float =
        let mean (cycles: int[]) =
            (cycles |> Array.sumBy (fun k -> table[k, group]))
            / (cycles |> Array.sumBy (fun k -> counts[k, group]))
        match scored |> Array.filter (fun k -> counts[k, group] > 0.0) with
        | [||] -> nan
        | cycles when (cycles |> Array.sumBy (fun k -> counts[k, group])) < 200.0 -> mean cycles
        | cycles ->
            let means = Array.splitInto 5 cycles |> Array.map mean |> Array.sort
            means[means.Length / 2]

    /// The squared errors of forecasting each value by its sensor's mean. A sensor is a place in the observations of
    /// one size and group, and the seldom seen are pooled by group. Angles have no mean here: their errors are infinite.
    member this.ErrorsOfMeans() : Mat =
        let sums = Dictionary<struct (int * int * int), struct (float * float)>()
        let sensors (k: int) =
            given[k].PresentIndices |> Array.mapi (fun i place -> struct (groups[k][i], given[k].Size, place))
        let pool (struct (group, _, _)) = struct (group, 0, 0)
        for k in scored do
            for sensor, value in Array.zip (sensors k) present[k].Value.Parts.Values do
                for key in [ sensor; pool sensor ] do
                    let struct (count, mean) = sums.GetValueOrDefault key
                    sums[key] <- struct (count + 1.0, mean + (value - mean) / (count + 1.0))
        let table = this.Table()
        for k in scored do
            let keys, parts = sensors k, present[k].Value.Parts
            let square (i: int) =
                let struct (own, _) = sums[keys[i]]
                let struct (count, mean) = sums[if own < 10.0 then pool keys[i] else keys[i]]
                // The mean of the other values, since a value would flatter a mean that holds it.
                if count < 2.0 || parts.Periods.IsSome && parts.Periods.Value[i] < infinity then
                    infinity
                else
                    pown ((parts.Values[i] - mean) * count / (count - 1.0)) 2
            this.Add(table, k, square)
        table
