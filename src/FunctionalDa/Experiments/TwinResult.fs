namespace FunctionalDa

open System
open System.Collections.Generic
open MathNet.Numerics.LinearAlgebra

/// How one method did. Averages are over the cycles after the burn-in, then over the runs. They are NaN if any run
/// failed, since leaving it out would flatter the method.
[<Sealed>]
type MethodScores internal (name: string, scoring: Scoring, cards: Scorecard[]) =
    /// An error of this many spreads is not bad luck: the filter has stopped believing the observations.
    static let divergence = 3.0

    let from (first: int) (series: float[]) : float = Vec.meanSpan (ReadOnlySpan(series).Slice first)
    let total (field: Scorecard -> float[]) : float[] = cards |> Array.map field |> Array.reduce Vec.add
    let byTime (field: Scorecard -> float[]) : float[] = total field |> Vec.scale (1.0 / float cards.Length)
    let rmses = cards |> Array.map (fun card -> from scoring.Skipped card.Rmse)
    let sums = total _.Sums
    let failures = cards |> Array.indexed |> Array.filter (fun (_, card) -> card.Failure <> "")

    let diverged =
        let lastQuarter = max scoring.Skipped (scoring.Cycles - max 20 ((scoring.Cycles - scoring.Skipped) / 4))
        let lost (card: Scorecard) (first: int) =
            from first card.Spread > 0.0 && from first card.Rmse > divergence * from first card.Spread
        cards
        |> Array.filter (fun card -> lost card scoring.Skipped || lost card lastQuarter)
        |> Array.length

    let recorded (values: float[]) : Matrix<float> = Border.toMatrix (Mat(scoring.Cycles, scoring.Recorded, values))

    let tracked (part: int) : float[] = byTime _.Track |> Array.chunkBySize 3 |> Array.map (Array.item part)

    /// The contender's name.
    member _.Name: string = name

    /// The root mean square, over the variables, of the error of the analysis mean.
    member _.Rmse: float = Array.average rmses

    /// The standard error of Rmse over the runs; NaN for a single run.
    member _.RmseStandardError: float =
        sqrt (MathNet.Numerics.Statistics.ArrayStatistics.Variance rmses / float rmses.Length)

    /// The root of the mean analysis variance.
    member _.Spread: float = from scoring.Skipped (byTime _.Spread)

    /// The continuous ranked probability score of the analysis.
    member _.Crps: float = sums[0] / (float cards.Length * float (scoring.Cycles - scoring.Skipped))

    /// The mean of the normalized innovations: near 0, unless the forecast is biased.
    member _.InnovationMean: float = sums[2] / sums[1]

    /// The mean square of the normalized innovations: near 1, and above it if the filter is overconfident.
    member _.InnovationMeanSquare: float = sums[3] / sums[1]

    /// The share of true values at each rank among the members, or for other beliefs in each twentieth of the
    /// probability. Flat is calibrated, and a U shows too little spread.
    member _.RankHistogram: float[] =
        let filled = cards |> Array.map _.Ranks |> Array.filter (fun ranks -> ranks.Length > 0)
        let bins = filled |> Array.fold (fun most ranks -> max most ranks.Length) 0
        let counts = Array.zeroCreate bins
        // Runs that dropped members have fewer bins, which are shared out by overlap.
        for ranks in filled do
            let width = float bins / float ranks.Length
            for r in 0 .. ranks.Length - 1 do
                let low, high = float r * width, float (r + 1) * width
                for bin in int low .. min (bins - 1) (int high) do
                    counts[bin] <- counts[bin] + ranks[r] * (min high (float bin + 1.0) - max low (float bin)) / width
        Vec.scale (1.0 / Array.sum counts) counts

    /// The RMSE of each run.
    member _.RmseByRun: float[] = Array.copy rmses

    /// The RMSE at each time, burn-in included, averaged over the runs.
    member _.RmseByTime: float[] = byTime _.Rmse

    /// The spread at each time, burn-in included, averaged over the runs.
    member _.SpreadByTime: float[] = byTime _.Spread

    /// For each run, the last mean of any variables that the belief holds beyond the truth's.
    member _.ParametersByRun: float[][] = cards |> Array.map (fun card -> Array.copy card.Parameters)

    /// The first run's analysis means: a row for each time, and a column for each recorded variable.
    member _.SampleMeans: Matrix<float> = recorded cards[0].Means

    /// The standard deviations that go with SampleMeans.
    member _.SampleDeviations: Matrix<float> = recorded cards[0].Deviations

    /// The truth of the tracked variable at each time, averaged over the runs. It is empty if none was tracked.
    member _.TrackedTruth: float[] = tracked 0

    /// The analysis mean of the tracked variable at each time, averaged over the runs. Its gap from the truth is the bias.
    member _.TrackedMean: float[] = tracked 1

    /// The standard deviation of the tracked variable at each time, averaged over the runs.
    member _.TrackedDeviation: float[] = tracked 2

    /// The number of runs whose RMSE was over three times their spread, overall or in their last quarter.
    member _.DivergedRuns: int = diverged

    /// The number of runs that a numerical failure ended.
    member _.FailedRuns: int = failures.Length

    /// A sentence each on divergence and on failure, if there was any.
    member _.Warnings: IReadOnlyList<string> =
        let share count = if cards.Length = 1 then "" else $" in {count} of {cards.Length} runs"
        [| if diverged > 0 then
               $"{name} diverged{share diverged}: its error is over {divergence} times its spread. Try more members, inflation or localization, or a larger Q or B."
           if failures.Length > 0 then
               let run, card = failures[0]
               let which = if cards.Length = 1 then "" else $", first in run {run}"
               $"{name} failed{share failures.Length}{which}. {card.Failure}" |]

    /// The name, the RMSE, the spread and any warnings.
    override this.ToString() : string =
        String.Join(" ", Seq.append [ $"{name}: RMSE %.4g{this.Rmse}, spread %.4g{this.Spread}." ] this.Warnings)

/// The scores of a twin experiment, and its first run as a sample.
[<Sealed>]
type TwinResult internal (times: float[], skipped: int, methods: MethodScores[], sample: Lazy<(float[] * float[])[]>) =
    /// The scores of each contender, in the order given.
    member _.Methods: IReadOnlyList<MethodScores> = Array.AsReadOnly methods

    /// The scores of the contender of this name.
    member _.Item
        with get (name: string): MethodScores =
            match methods |> Array.tryFind (fun scores -> scores.Name = name) with
            | Some scores -> scores
            | None ->
                Check.refuse
                    "name"
                    $"""No method is called '{name}'. There are: {String.Join(", ", methods |> Array.map _.Name)}."""

    /// The time of each cycle.
    member _.Times: float[] = Array.copy times

    /// How many of the first cycles are left out of the averages.
    member _.BurnInCycles: int = skipped

    /// The first run's truth: a row for each time, and a column for each recorded variable.
    member _.SampleTruth: Matrix<float> =
        let rows = Array.map fst sample.Value
        Border.toMatrix (Mat(rows.Length, rows[0].Length, Array.concat rows))

    /// The first run's observed values at each time, up to the number that is recorded.
    member _.SampleObservations: float[][] = sample.Value |> Array.map (snd >> Array.copy)

    /// A line for each method.
    override _.ToString() : string = String.Join(Environment.NewLine, methods |> Array.map string)
