namespace FunctionalDa.IO

open System
open System.Collections.Generic
open FunctionalDa
open FunctionalDa.IO

/// The mean and the variance of each row of some states.
type internal Moments =
    { Means: float[]
      Variances: float[] }

    static member Of(states: Mat) : Moments = { Means = Mat.rowMeans states; Variances = Ensemble(states).Variances }

/// A row of the table of observations, with what the members predicted for it before and after an analysis. Those
/// figures are NaN if it could not be placed.
[<Sealed>]
type AnalysedObservation internal (row: Row, reason: string, figures: float[]) =
    /// Its line in the table.
    member _.Line: int64 = row.Line

    /// The variable that it observes; empty if its predictions were given and it names none.
    member _.Variable: string = row.Variable

    /// What was observed.
    member _.Value: float = row.Value

    /// The standard deviation of its error.
    member _.Deviation: float = row.Deviation

    /// Whether it had a part in the analysis.
    member _.IsUsed: bool = reason = ""

    /// Why it had none, as a phrase such as "on the mask"; empty if it was used.
    member _.Reason: string = reason

    /// The mean of the members' predictions, as they were read.
    member _.PriorMean: float = figures[0]

    /// Their standard deviation.
    member _.PriorSpread: float = figures[1]

    /// The mean of the analysed members' predictions.
    member _.PosteriorMean: float = figures[2]

    /// Their standard deviation.
    member _.PosteriorSpread: float = figures[3]

/// The result of analysing an ensemble of files.
[<Sealed>]
type FileAnalysis
    private (reading: Reading, states: Mat, before: Moments, observations: AnalysedObservation[], warnings: string[]) =
    let variances = lazy Ensemble(states).Variances

    let find (variable: string) : Block =
        let blocks = reading.Members.Blocks
        blocks[Spelling.find reading.Members.Path "variable" variable (blocks |> Array.map _.Field.Name)]

    let spread (variances: float[]) (variable: string) : float =
        let block = find variable
        sqrt (Seq.sum (ArraySegment(variances, block.First, block.Count)) / float block.Count)

    /// Moves values beyond their bounds onto them. A point on which the members agreed, such as land, is left alone.
    static let clip (states: Mat) (block: Block, (low: float, high: float), wasFixed: bool[]) : string list =
        let mutable moved = 0L
        for row in block.First .. block.First + block.Count - 1 do
            for m in 0 .. states.Columns - 1 do
                if (states[row, m] < low || states[row, m] > high) && not wasFixed[row - block.First] then
                    states[row, m] <- Math.Clamp(states[row, m], low, high)
                    moved <- moved + 1L
        [ if moved > 0L then
              $"{moved} values of '{block.Field.Name}' lay beyond its bounds, and were moved onto them." ]

    static let phrase (rejection: Rejection) : string =
        if rejection.Kind = RejectionKind.Outlier then "beyond the gate" else rejection.Reason

    /// Analyses `states` in place, in so many pieces.
    static member internal Run
        (
            reading: Reading,
            pieces: int,
            isLocal: bool,
            filterFor: int -> Lazy<Domain> -> Filter<Ensemble>,
            key: Key,
            states: Mat
        ) : FileAnalysis =
        let before, predicted = Moments.Of states, Pieces.predict reading states
        let bounded =
            [ for block in reading.Members.Blocks |> Array.filter _.IsAnalysed do
                  for bounds in Option.toList block.Bounds ->
                      block, bounds, Array.init block.Count (fun k -> Members.isFixed states (block.First + k)) ]
        let rejections, status =
            if reading.Sites.Length > 0 then
                Pieces.analyse reading pieces isLocal filterFor key predicted states
            else
                [||], Convergence.Converged
        let nowhere =
            if isLocal && reading.Extra > 0 then
                Mat.column 0 reading.Positions.Value |> Array.filter Double.IsNaN |> Array.length
            else
                0
        let warnings =
            [| if nowhere > 0 then
                   $"{nowhere} observations have no horizontal coordinates, so they count at every distance."
               if status <> Convergence.Converged then
                   $"Warning: the method's solver ended with the status {status}, so the analysis is approximate."
               yield! List.collect (clip states) bounded |]
        let prior, posterior = Moments.Of predicted, Moments.Of(Pieces.predict reading states)
        let rejected = dict [ for rejection in rejections -> rejection.Index, phrase rejection ]
        let describe (k: int) (row: Row) =
            match row.Site with
            | Error reason -> AnalysedObservation(row, reason, Array.create 4 nan), k
            | Ok _ ->
                let figures =
                    [| prior.Means[k]; sqrt prior.Variances[k]; posterior.Means[k]; sqrt posterior.Variances[k] |]
                AnalysedObservation(row, (if rejected.ContainsKey k then rejected[k] else ""), figures), k + 1
        FileAnalysis(reading, states, before, fst (Array.mapFold describe 0 reading.Rows), warnings)

    /// The analysed members, laid out as the prior is.
    member val Posterior: Ensemble = Ensemble states

    /// Every row of the table of observations, in order.
    member _.Observations: IReadOnlyList<AnalysedObservation> = Array.AsReadOnly observations

    /// What the user should know of the analysis, in sentences.
    member _.Warnings: IReadOnlyList<string> = Array.AsReadOnly warnings

    /// The root of a variable's mean variance before the analysis.
    member _.PriorSpread(variable: string) : float = spread before.Variances variable

    /// The root of its mean variance after it.
    member _.PosteriorSpread(variable: string) : float = spread variances.Value variable

    /// The number of a variable's points that are not masked.
    member _.PointCount(variable: string) : int = (find variable).Count

    /// A variable's increment and spread, to be drawn. A variable of one value has one point, at the origin.
    member _.Map(variable: string) : FieldMap =
        let block = find variable
        let figures =
            [| (fun place -> Vec.meanSpan (states.Row place) - before.Means[place])
               (fun place -> sqrt before.Variances[place])
               (fun place -> sqrt variances.Value[place]) |]
        if block.Places.Length > 1 then
            FieldMap.create reading block figures
        else
            let values = [| for figure in figures -> [| if block.Count = 0 then nan else figure block.First |] |]
            FieldMap(("", ""), "", [| 0.0, 0.0 |], values, Array.create reading.Rows.Length (nan, nan))
