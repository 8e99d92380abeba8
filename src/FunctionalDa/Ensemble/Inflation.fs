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

    /// Follows the analysis with `change key prior posterior`.
    let private after (change: Key -> Mat -> Mat -> Mat) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        fun key observation prior ->
            let update = analysis key observation prior
            let changed (posterior: Ensemble) =
                Ensemble(Stacked.mapPresent prior (change key (Stacked.present prior prior.Members)) posterior.Members)
            if observation.IsEmpty then update else Update.map changed update

    /// Multiplies each variable's anomalies by `factor ratio`, for the ratio of its prior to its posterior spread.
    let private bySpreadRatio (factor: float -> float) : Analysis<Ensemble> -> Analysis<Ensemble> =
        after (fun _ prior posterior ->
            let before, now = Ensemble(prior).Variances, Ensemble(posterior).Variances
            // What an exact observation leaves of the spread is rounding error, and not to be magnified.
            let isLeft i = now[i] > 1e-26 * (before[i] + posterior[i, 0] * posterior[i, 0])
            stretchRows (fun i -> if isLeft i then factor (sqrt (before[i] / now[i])) else 1.0) posterior)

    /// Multiplies the anomalies by `factor` after the analysis.
    let multiplicative (factor: float) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.positive "factor" factor
        after (fun _ _ posterior -> stretch factor posterior) analysis

    /// Multiplies the anomalies by `factor` before the analysis.
    let multiplicativePrior (factor: float) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.positive "factor" factor
        fun key observation prior ->
            let inflated () = prior.With(Stacked.mapPresent prior (stretch factor) prior.Members)
            analysis key observation (if observation.IsEmpty then prior else inflated ())

    /// Multiplies each variable's anomalies by its own factor after the analysis.
    let byVariable (factors: float[]) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        let own = Border.ofArray "factors" factors
        own |> Array.iter (Check.positive "factors")
        fun key observation prior ->
            let stretch _ _ (posterior: Mat) =
                Check.size "factors" own.Length "the state's" prior.WholeSize
                stretchRows (fun i -> own[prior.First + i]) posterior
            after stretch analysis key observation prior

    /// Adds a draw from N(0, covariance) to each member after the analysis, less the mean of the draws.
    let additive (covariance: Covariance) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.notNull "covariance" covariance
        fun key observation prior ->
            let add (key: Key) _ (posterior: Mat) =
                Check.size "covariance" covariance.Size "the state's" prior.WholeSize
                let draw first count = CovarianceOps.sample (key.Split "additive inflation") first count covariance
                let count = posterior.Columns
                let draws = if isNull prior.Share then draw 0 count else prior.Share.OfMembers(count, draw)
                Mat.add posterior (Mat.centreRows draws)
            after add analysis key observation prior

    /// Relaxation to the prior spread (Whitaker and Hamill, 2012): each variable's standard deviation becomes
    /// (1 − weight) of the posterior's plus `weight` of the prior's. What the analysis leaves alone is not inflated.
    let relaxToPriorSpread (weight: float) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.nonNegative "weight" weight
        bySpreadRatio (fun ratio -> max 0.0 (1.0 + weight * (ratio - 1.0))) analysis

    /// Relaxation to the prior perturbations (Zhang, Snyder and Sun, 2004): the anomalies become (1 − weight) of the
    /// posterior's plus `weight` of the prior's. It pairs the members, so any rotation must come after it.
    let relaxToPriorPerturbations (weight: float) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.between "weight" 0.0 1.0 weight
        analysis
        |> after (fun _ prior posterior ->
            Check.size "analysis" posterior.Columns "in members the prior's" prior.Columns
            Mat.mix 1.0 posterior weight (Mat.sub (Mat.centreRows prior) (Mat.centreRows posterior)))

    /// Lets no variable end with more spread than it had in the forecast. Put it after any inflation, to keep that
    /// from growing the spread of variables that nothing observes.
    let capped (analysis: Analysis<Ensemble>) : Analysis<Ensemble> = bySpreadRatio (min 1.0) analysis
