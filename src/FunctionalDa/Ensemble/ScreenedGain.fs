namespace FunctionalDa

/// Localization by the ensemble's own correlations, for variables that have no position. Each variable gets the gain of
/// only those values whose predictions it is correlated with beyond a threshold.
module internal ScreenedGain =
    /// The correlation that chance gives to about one of so many unrelated values, or to one in twenty if that is rarer.
    /// Under Fisher's transform a sample correlation is normal, with the variance 1 / (N − 3).
    let byChance (members: int) (values: int) : float =
        tanh (sqrt (max 4.0 (2.0 * log (float values)) / float (max 1 (members - 3))))

    /// Rows about their means and of length 1, or zero where they do not vary.
    let private directions (rows: Mat) : Mat =
        let centred = Mat.centreRows rows
        centred
        |> Mat.scaleRows (
            Mat.rowSquares centred |> Array.map (fun square -> if square > 0.0 then 1.0 / sqrt square else 0.0)
        )

    /// The members after a correction, and the values that it could not meet.
    let correct (threshold: float) (c: Correction) (members: Mat) : Mat * Rejection[] =
        let result, predictions = Mat.copy members, Mat.transpose (directions c.Anomalies)
        let all, block = Array.init c.Anomalies.Rows id, 64
        let unmet = Array.create ((members.Rows + block - 1) / block) Array.empty
        let analyse (first: int) (count: int) =
            let correlations = Mat.times (directions (Mat.rowRange first count members)) predictions
            let kept (i: int) =
                all |> Array.filter (fun k -> threshold < 1.0 && abs correlations[i - first, k] >= threshold)
            unmet[first / block] <-
                [| for values, rows in Array.init count ((+) first) |> Array.groupBy kept do
                       if values.Length > 0 then
                           let corrected, missed = Gain.correct (c.Pick values) (Mat.pickRows rows members)
                           rows |> Array.iteri (fun k i -> corrected.Row(k).CopyTo(result.WritableRow i))
                           for rejection in missed -> rejection.At values[rejection.Index] |]
        Threads.forBlocks members.Rows block (float members.Data.Length * float (all.Length + 1000)) analyse
        result, Array.concat unmet |> Array.distinctBy _.Index
