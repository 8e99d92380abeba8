namespace FunctionalDa

/// Widening an ensemble, to make up for the errors that it does not represent. Each wraps an analysis, and does nothing
/// in a cycle whose values are all missing.
module Inflation =
    /// Multiplies the anomalies of each row by `factor`.
    let internal stretch (factor: float) (members: Mat) : Mat =
        if factor = 1.0 then
            members
        else
            let result = Mat.Uninitialized(members.Rows, members.Columns)
            Threads.forBlocks members.Rows 4096 (float members.Data.Length) (fun first count ->
                for i in first .. first + count - 1 do
                    let mean = Vec.meanSpan (members.Row i)
                    Vec.affineSpan (members.Row i) mean factor mean (result.WritableRow i))
            result

    /// Multiplies the anomalies by `factor` after the analysis.
    let multiplicative (factor: float) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.positive "factor" factor
        fun key observation prior ->
            let update = analysis key observation prior
            if observation.IsEmpty then
                update
            else
                update |> Update.map (fun posterior -> Ensemble(stretch factor posterior.Members))

    /// Multiplies the anomalies by `factor` before the analysis.
    let multiplicativePrior (factor: float) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.positive "factor" factor
        fun key observation prior ->
            analysis key observation (if observation.IsEmpty then prior else Ensemble(stretch factor prior.Members))
