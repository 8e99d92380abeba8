namespace FunctionalDa

/// Widening an ensemble, to make up for the errors that it does not represent. Each wraps an analysis, keeps the mean,
/// and does nothing in a cycle whose values are all missing.
module Inflation =
    /// Multiplies the anomalies of row i by `factor i`.
    let internal stretchRows (factor: int -> float) (members: Mat) : Mat =
        let result = Mat.Uninitialized(members.Rows, members.Columns)
        Threads.forBlocks members.Rows 4096 (float members.Data.Length) (fun first count ->
            for i in first .. first + count - 1 do
                match factor i with
                | 1.0 -> members.Row(i).CopyTo(result.WritableRow i)
                | scale ->
                    let mean = Vec.meanSpan (members.Row i)
                    Vec.affineSpan (members.Row i) mean scale mean (result.WritableRow i))
        result

    /// Multiplies the anomalies of each row by `factor`.
    let internal stretch (factor: float) (members: Mat) : Mat =
        if factor = 1.0 then members else stretchRows (fun _ -> factor) members

    /// `stretchRows`, but not beyond the deviation `ceiling i`. A row that is wider already stays as it is.
    let internal stretchBelow (ceiling: int -> float) (factor: int -> float) (members: Mat) : Mat =
        let variances = Ensemble(members).Variances
        let room i = if variances[i] > 0.0 then max 1.0 (ceiling i / sqrt variances[i]) else 1.0
        stretchRows (fun i -> min (factor i) (room i)) members

    /// Follows the analysis with `change key prior posterior`.
    let internal following
        (role: Purpose)
        (change: Key -> Ensemble -> Ensemble -> Ensemble)
        : Analysis<Ensemble> -> Analysis<Ensemble> =
        Stages.add role (fun _ analysis key observation prior ->
            let update = analysis key observation prior
            if observation.IsEmpty then update else Update.map (change key prior) update)

    /// The same, for a change of the present state alone.
    let private after
        (role: Purpose)
        (change: Key -> Ensemble -> Mat -> Mat)
        : Analysis<Ensemble> -> Analysis<Ensemble> =
        following role (fun key prior posterior -> Ensemble(Rows.mapPresent prior (change key prior) posterior.Members))

    /// Multiplies each variable's anomalies by `factor ratio`, for the ratio of its prior to its posterior spread.
    let private bySpreadRatio (factor: float -> float) : Analysis<Ensemble> -> Analysis<Ensemble> =
        after Purpose.Spread (fun _ prior posterior ->
            let before = Ensemble(Rows.present prior prior.Members).Variances |> Array.map sqrt
            let now = Ensemble(posterior).Variances |> Array.map sqrt
            // What an exact observation leaves of the spread is rounding error, and not to be magnified.
            let isGone i =
                Roundoff.isNoise Roundoff.Stored (abs posterior[i, 0]) now[i]
                || Roundoff.isNoise (10.0 * Roundoff.Computed) before[i] now[i]
            stretchRows (fun i -> if isGone i then 1.0 else factor (before[i] / now[i])) posterior)

    /// Multiplies the anomalies by `factor` after the analysis.
    let multiplicative (factor: float) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.positive "factor" factor
        analysis
        |> following Purpose.Spread (fun _ prior posterior ->
            posterior.MapLinear(
                if Rows.stateSize prior = prior.Size then stretch factor else Rows.mapPresent prior (stretch factor)
            ))

    /// Multiplies the anomalies by `factor` before the analysis.
    let multiplicativePrior (factor: float) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.positive "factor" factor
        analysis
        |> Stages.add Purpose.Spread (fun _ inner key observation prior ->
            if observation.IsEmpty then
                inner key observation prior
            else
                let update = inner key observation (prior.With(Rows.mapPresent prior (stretch factor) prior.Members))
                Update(update.Posterior, update.Diagnostics.Stretched factor))

    /// Multiplies each variable's anomalies by its own factor after the analysis.
    let byVariable (factors: float[]) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        let own = Border.ofArray "factors" factors
        own |> Array.iter (Check.positive "factors")
        analysis
        |> after Purpose.Spread (fun _ prior posterior ->
            Check.size "factors" own.Length "the state's" (Rows.wholeSize prior)
            let first = Rows.first prior
            stretchRows (fun i -> own[first + i]) posterior)

    /// Adds a draw from N(0, covariance) to each member after the analysis, less the mean of the draws. The covariance
    /// is in the state's units, or in unbounded coordinates if `Bounds.keep` follows.
    let additive (covariance: Covariance) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.notNull "covariance" covariance
        let kept = (Stages.traitsOf analysis).Kept
        analysis
        |> after Purpose.Spread (fun key prior posterior ->
            Check.size "covariance" covariance.Size "the state's" (Rows.wholeSize prior)
            let draw first count = CovarianceOps.sample (key.Split "additive inflation") first count covariance
            let draws = Mat.centreRows (Rows.ofMembers prior posterior.Columns draw)
            match kept with
            | Some bounds -> Mat.add posterior (bounds.Free.Tangent(bounds.MeanOf posterior, draws))
            | None -> Mat.add posterior draws)

    /// Relaxation to the prior spread (Whitaker and Hamill, 2012): each variable's standard deviation becomes
    /// (1 − weight) of the posterior's plus `weight` of the prior's. What the analysis leaves alone is not inflated.
    let relaxToPriorSpread (weight: float) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.nonNegative "weight" weight
        bySpreadRatio (fun ratio -> max 0.0 (1.0 + weight * (ratio - 1.0))) analysis

    /// Relaxation to the prior perturbations (Zhang, Snyder and Sun, 2004): the anomalies become (1 − weight) of the
    /// posterior's plus `weight` of the prior's. It pairs the members, so any rotation waits for it.
    let relaxToPriorPerturbations (weight: float) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.between "weight" 0.0 1.0 weight
        analysis
        |> after Purpose.Pairing (fun _ prior posterior ->
            Check.size "analysis" posterior.Columns "in members the prior's" prior.Count
            let before = Mat.centreRows (Rows.present prior prior.Members)
            Mat.mix 1.0 posterior weight (Mat.sub before (Mat.centreRows posterior)))

    /// Lets no variable end with more spread than it had in the forecast. Put it after any inflation, to keep that
    /// from growing the spread of variables that nothing observes.
    let capped (analysis: Analysis<Ensemble>) : Analysis<Ensemble> = bySpreadRatio (min 1.0) analysis
