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

    /// The members with their mean moved to `target`. Within bounds the target is cut to them, and the members shift in
    /// unbounded coordinates until their mean is there.
    let private centred (traits: Traits) (target: float[]) (ensemble: Ensemble) : Mat =
        let shifted =
            match traits.Kept |> Option.map _.Over(ensemble) with
            | None -> Mat.centreRows ensemble.Members |> Mat.addToColumns target
            | Some bounds ->
                let wanted =
                    (target, ensemble.Variances)
                    ||> Array.mapi2 (fun i mean variance ->
                        if bounds.Limits i then CutNormal.mean bounds.Lower[i] bounds.Upper[i] mean variance else mean)
                let goal = bounds.Free.Apply(bounds.Inside(Mat.ofColumn wanted).Data)
                let rec shift (steps: int) (z: Mat) : Mat =
                    let gap = Vec.sub goal (bounds.Free.Apply(bounds.MeanOf z))
                    let isOpen i = bounds.Limits i && abs gap[i] > Roundoff.Gathered
                    let next = Mat.addToColumns gap z
                    if steps > 1 && Seq.exists isOpen (seq { 0 .. gap.Length - 1 }) then
                        shift (steps - 1) next
                    else
                        next
                bounds.Confine.ApplyColumns(shift 50 (bounds.Free.ApplyColumns ensemble.Members))
        traits.Clipped |> Option.fold (fun members bounds -> bounds.Over(ensemble).Clip members) shifted

    /// Centres the ensemble's analysis on the end of the window that starts from `before`, whose anomalies count as
    /// that analysis inflated them. What it rejected is left out of the window too.
    let private recentre
        (options: HybridOptions, traits: Traits)
        (covariance: Covariance)
        (model: Model, start: float)
        (before: Ensemble)
        (observation: Observation)
        (update: Update<Ensemble>)
        : Update<Ensemble> =
        let a1, a2 = options.Weights
        let blend =
            HybridOptions(
                (a1, a2 * pown update.Diagnostics.Stretch 2),
                options.Taper,
                options.Form,
                options.Variational
            )
        let moved =
            Update.ofPresent (update.Diagnostics.Used observation) before.Size update.Posterior (fun present ->
                let problem = VariationalProblem(model, start, background blend covariance before, [ present ])
                let result = FourDVar.solve options.Variational problem
                let members =
                    centred traits (Angle.wrapAll model.Periods result.End) (before.With update.Posterior.Members)
                Update(Ensemble members, result.Diagnostics))
        Update(moved.Posterior, moved.Diagnostics.After update.Diagnostics)

    /// Hybrid 3D-Var around an ensemble analysis, with `covariance` as B, in the state's units. It is an ensemble
    /// analysis itself.
    let threeDVar
        (options: HybridOptions)
        (covariance: Covariance)
        (analysis: Analysis<Ensemble>)
        : Analysis<Ensemble> =
        check options covariance
        analysis
        |> Stages.add Purpose.Centre (fun traits inner key observation prior ->
            // In a window, the draws of the model's noise are standard normal.
            let b =
                match Rows.noiseSize prior with
                | 0 -> covariance
                | _ when options.Taper.IsSome ->
                    Check.refuse "model" "A localized hybrid cannot estimate the model's noise, which has no position."
                | draws -> Composition.independent covariance (Covariance.Scalar(draws, 1.0))
            inner key observation prior
            |> recentre
                (options, { traits with Clipped = None })
                b
                (Model.Constant b.Size, observation.Time)
                prior
                observation)

    /// Hybrid 4D-Var around an ensemble filter of the same model, with a window of one interval. The blend is made at
    /// the window's start, from the previous analysis, with `covariance` as B, in the state's units.
    let fourDVar
        (options: HybridOptions)
        (covariance: Covariance)
        (model: Model)
        (filter: Filter<Ensemble>)
        : Filter<Ensemble> =
        check options covariance
        Cycling.check covariance model
        Check.notNull "filter" filter
        let cycle (key: Key) (interval: Interval) (given: Observation) (belief: Ensemble) =
            let struct (prior, update) = filter.Cycle(key, interval, given, belief)
            let observation, _ = Stages.turned model.Periods given prior
            let before = Ensemble(Angle.gathered model.Periods belief.Members)
            struct (prior,
                    recentre (options, filter.Traits) covariance (model, interval.Start) before observation update)
        Filter(filter.Forecast, cycle, { filter.Traits with IsHybrid = true; IsWindowed = true })
