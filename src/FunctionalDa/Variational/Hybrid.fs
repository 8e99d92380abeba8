namespace FunctionalDa

open System

/// Hybrids of a variational method and an ensemble filter, after Hamill and Snyder (2000) and Lorenc (2003). The
/// background's covariance blends a fixed B with the ensemble's Pₑ, localized by C:
///
///     a₁ B + a₂ C ∘ Pₑ,   or equally   δx = √a₁ B^½ v + √a₂ Σₖ x′ₖ ∘ (C^½ αₖ) / √(N − 1)
///
/// The ensemble filter updates the anomalies, and the members are then centred on the variational analysis. So the
/// uncertainty that a hybrid reports is the ensemble's spread.
module Hybrid =
    /// a₁ B + a₂ C ∘ Pₑ as a matrix, from the anomalies times √(a₂ / (N − 1)).
    let private weightedSum (a1: float) (b: Covariance) (taper: Mapping option) (anomalies: Mat) : Covariance =
        let sample = Mat.gram (Mat.transpose anomalies)
        let localized =
            match taper with
            | Some root -> Array.map2 (*) sample.Data (Mat.gram (root.Jacobian(Array.zeroCreate b.Size))).Data
            | None -> sample.Data
        let sum = Mat(b.Size, b.Size, Vec.mix a1 b.Matrix.Data 1.0 localized)
        match Cholesky.trySemidefinite sum with
        | Some root -> Covariance(b.Size, CovarianceForm.Dense(sum, root))
        | None -> Fail.because "The ensemble's spread has overflowed."

    /// α → Σₖ x′ₖ ∘ (C^½ αₖ), where α holds each variable's weights for all the members together.
    let private localizedRoot (taper: Mapping) (anomalies: Mat) : Mapping =
        let size, count = anomalies.Rows, anomalies.Columns
        let combine (alpha: float[]) =
            let weights = taper.ApplyColumns(Mat(size, count, alpha))
            Array.init size (fun i -> Vec.dotSpans (anomalies.Row i) (weights.Row i))
        let times (v: Mat) = Array.init v.Columns (fun j -> combine (Mat.column j v)) |> Mat.ofColumns size
        ProductMapping(size * count, size, times, fun x -> taper.ApplyColumns(Mat.scaleRows x anomalies).Data)

    /// The root that takes the control [v; α].
    let private augmented (a1: float) (b: Covariance) (taper: Mapping option) (anomalies: Mat) : Covariance =
        let ofMembers =
            match taper with
            | Some root -> localizedRoot root anomalies
            | None -> DenseMapping(anomalies, None)
        let times (v: Mat) =
            let flowing = ofMembers.ApplyColumns(Mat.rowRange b.RootSize ofMembers.Inputs v)
            Mat.mix (sqrt a1) (CovarianceOps.colour b (Mat.rowRange 0 b.RootSize v)) 1.0 flowing
        let transposed (x: float[]) =
            Array.append
                (Vec.scale (sqrt a1) (CovarianceOps.rootTransposedTimes b x))
                (ofMembers.Adjoint(Array.empty, x))
        let root = ProductMapping(b.RootSize + ofMembers.Inputs, b.Size, times, transposed)
        Covariance(b.Size, CovarianceForm.Implicit(root, lazy (Vec.mix a1 b.Variances 1.0 (Mat.rowSquares anomalies))))

    let private check (options: HybridOptions) (covariance: Covariance) : unit =
        Check.notNull "options" options
        Check.notNull "covariance" covariance
        for taper in Option.toList options.Taper do
            Check.size "covariance" covariance.Size "the localization's domain" taper.Inputs

    /// The ensemble's mean with the blended covariance: a background for any variational method.
    let background (options: HybridOptions) (covariance: Covariance) (ensemble: Ensemble) : Gaussian =
        check options covariance
        Check.notNull "ensemble" ensemble
        Check.size "ensemble" ensemble.Size "the covariance's" covariance.Size
        let a1, a2 = options.Weights
        let anomalies = Mat.centreRows ensemble.Members |> Mat.scale (sqrt (a2 / float (ensemble.Count - 1)))
        let dense = options.Form = HybridForm.WeightedSum || options.Form = HybridForm.Automatic && ensemble.Size <= 256
        let blend = if dense then weightedSum else augmented
        Gaussian(blend a1 covariance options.Taper anomalies, Mat.rowMeans ensemble.Members)

    /// Centres the ensemble's analysis on the end of the window that starts from `before`. What the ensemble's
    /// analysis rejected is left out of the window too.
    let private recentre
        (options: HybridOptions)
        (covariance: Covariance)
        (model: Model)
        (start: float)
        (before: Ensemble)
        (observation: Observation)
        (update: Update<Ensemble>)
        : Update<Ensemble> =
        let rejected, values = Seq.toArray update.Diagnostics.Rejected, Array.copy observation.Parts.Values
        for rejection in rejected do
            values[rejection.Index] <- Double.NaN
        let centred =
            Update.ofPresent (observation.At(observation.Time, values)) before.Size update.Posterior (fun present ->
                let problem = VariationalProblem(model, start, background options covariance before, [ present ])
                let result = FourDVar.solve options.Variational problem
                let members = Mat.centreRows update.Posterior.Members |> Mat.addToColumns result.End
                Update(update.Posterior.With members, result.Diagnostics))
        Update(centred.Posterior, centred.Diagnostics.Rejecting rejected)

    /// Hybrid 3D-Var around an ensemble analysis, with `covariance` as B. It is an ensemble analysis itself.
    let threeDVar
        (options: HybridOptions)
        (covariance: Covariance)
        (analysis: Analysis<Ensemble>)
        : Analysis<Ensemble> =
        check options covariance
        let still = Model.Constant covariance.Size
        fun key observation prior ->
            analysis key observation prior
            |> recentre options covariance still observation.Time prior observation

    /// Hybrid 4D-Var around an ensemble filter of the same model, with a window of one interval. The blend is made at
    /// the window's start, from the previous analysis, with `covariance` as B.
    let fourDVar
        (options: HybridOptions)
        (covariance: Covariance)
        (model: Model)
        (filter: Filter<Ensemble>)
        : Filter<Ensemble> =
        check options covariance
        Cycling.check covariance model
        Check.notNull "filter" filter
        let cycle (key: Key) (interval: Interval) (observation: Observation) (belief: Ensemble) =
            let struct (prior, update) = filter.Cycle(key, interval, observation, belief)
            struct (prior, recentre options covariance model interval.Start belief observation update)
        Filter(filter.Forecast, cycle)
