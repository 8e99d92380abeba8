namespace FunctionalDa

open System

/// What one method scored in one run. It is all numbers, so that a run can be made in another process.
[<NoEquality; NoComparison>]
type internal Scorecard =
    {
        /// At each time; NaN from a failure on.
        Rmse: float[]
        Spread: float[]
        /// After the burn-in: the sum of the CRPS, and the number, sum and sum of squares of normalized innovations.
        Sums: float[]
        /// The count in each bin of the rank histogram.
        Ranks: float[]
        /// The last mean of the variables beyond the truth's.
        Parameters: float[]
        /// The recorded variables' means and deviations, time after time.
        Means: float[]
        Deviations: float[]
        /// The tracked variable's truth, mean and deviation, time after time.
        Track: float[]
        /// Empty unless the method failed.
        Failure: string
    }

/// What is scored.
[<NoEquality; NoComparison>]
type internal Scoring =
    {
        Cycles: int
        /// The number of cycles in the burn-in.
        Skipped: int
        /// Whether to go beyond RMSE and spread.
        Probabilistic: bool
        /// The number of leading variables whose estimates are kept.
        Recorded: int
        /// The variable that is followed through every run.
        Tracked: int option
        /// For each variable, the period at which it wraps, or infinity.
        Periods: float[] option
    }

/// Fills in a method's scorecard as it runs.
[<Sealed>]
type internal Scorer(scoring: Scoring, key: Key, step: Stepper) =
    let blank (length: int) : float[] = Array.create length nan

    let mutable card =
        { Rmse = blank scoring.Cycles
          Spread = blank scoring.Cycles
          Sums = if scoring.Probabilistic then Array.zeroCreate 4 else blank 4
          Ranks = Array.empty
          Parameters = Array.empty
          Means = blank (Mat.Length(scoring.Cycles, scoring.Recorded))
          Deviations = blank (Mat.Length(scoring.Cycles, scoring.Recorded))
          Track = blank (Mat.Length(scoring.Cycles, 3 * Option.count scoring.Tracked))
          Failure = "" }

    let addProbabilistic (k: int) (truth: float[]) (belief: IBelief) (diagnostics: Diagnostics) : unit =
        if k = scoring.Skipped then
            let bins =
                match belief with
                | :? Ensemble as members -> members.Count + 1
                | :? IDivided as divided -> divided.Own.Count + 1
                | _ -> 20
            card <- { card with Ranks = Array.zeroCreate bins }
        let sums, ranks = card.Sums, card.Ranks
        for rank in Scores.ranks (key.Split(int64 k)) truth belief do
            let bin = min (ranks.Length - 1) (int (rank * float ranks.Length))
            ranks[bin] <- ranks[bin] + 1.0
        let used = Scores.normalizedInnovations diagnostics |> Array.filter Double.IsFinite
        Vec.addScaled 1.0 [| Scores.crps truth belief; float used.Length; Array.sum used; Vec.dot used used |] sums

    /// The truth with its angles moved by whole periods toward the belief's mean.
    let onNearestTurn (belief: IBelief) (truth: float[]) : float[] =
        if scoring.Periods.IsNone || belief.Size < truth.Length then
            truth
        else
            let mean = belief.Mean.SubVector(0, truth.Length).ToArray()
            Vec.add mean (Angle.wrapAll scoring.Periods (Vec.sub truth mean))

    let score (k: int) (cycle: SimulatedCycle) : unit =
        let struct (belief, diagnostics) = step cycle.Observation
        let truth = onNearestTurn belief cycle.State
        let rmse, spread = Scores.rmse truth belief, Scores.leadingSpread truth.Length belief
        if not (Double.IsFinite rmse) then
            raise (Fail.inCycle (int64 k) cycle.Time (AssimilationException "The estimate is no longer finite."))
        card.Rmse[k] <- rmse
        card.Spread[k] <- spread
        if scoring.Probabilistic && k >= scoring.Skipped then
            addProbabilistic k truth belief diagnostics
        if scoring.Recorded > 0 then
            let mean, variance = belief.Mean, belief.Variance
            for i in 0 .. scoring.Recorded - 1 do
                card.Means[k * scoring.Recorded + i] <- mean[i]
                card.Deviations[k * scoring.Recorded + i] <- sqrt variance[i]
        match scoring.Tracked with
        | Some i -> [| truth[i]; belief.Mean[i]; sqrt belief.Variance[i] |].CopyTo(card.Track, 3 * k)
        | None -> ()
        if k = scoring.Cycles - 1 then
            card <- { card with Parameters = belief.Mean.ToArray() |> Array.skip truth.Length }

    /// Runs and scores cycle k. A numerical failure ends this method's run, and no other's.
    member _.Score(k: int, cycle: SimulatedCycle) : unit =
        if card.Failure = "" then
            try
                score k cycle
            with :? AssimilationException as error ->
                card <- { card with Failure = error.Message; Sums = blank 4 }

    member _.Card: Scorecard = card

module internal Scorecard =
    /// A run's cards as one array, with each field after its length.
    let pack (cards: Scorecard[]) : float[] =
        cards
        |> Array.collect (fun c ->
            let failure = c.Failure.ToCharArray() |> Array.map (int >> float)
            [| c.Rmse; c.Spread; c.Sums; c.Ranks; c.Parameters; c.Means; c.Deviations; c.Track; failure |])
        |> Array.collect (fun field -> Array.append [| float field.Length |] field)

    let unpack (packed: float[]) : Scorecard[] =
        let field (at: int) =
            if at = packed.Length then
                None
            else
                Some(Array.sub packed (at + 1) (int packed[at]), at + 1 + int packed[at])
        Array.unfold field 0
        |> Array.chunkBySize 9
        |> Array.map (fun fields ->
            { Rmse = fields[0]
              Spread = fields[1]
              Sums = fields[2]
              Ranks = fields[3]
              Parameters = fields[4]
              Means = fields[5]
              Deviations = fields[6]
              Track = fields[7]
              Failure = String(fields[8] |> Array.map (int >> char)) })
