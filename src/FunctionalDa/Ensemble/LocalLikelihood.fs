namespace FunctionalDa

/// The log density of the innovations of a localized filter. A few members' own covariance allows them only a few
/// directions, so the density is that of the tapered one, N(0, ρ ∘ S Sᵀ + R).
///
/// For many values, or weights that are no correlation matrix, it is the product of each value's density given the
/// earlier ones within the cutoff, whose errors are divided by their weights as in the LETKF. That is exact when the
/// cutoff takes in everything or nothing.
module internal LocalLikelihood =
    let private tryExact (neighbours: Neighbours) (places: Mat) (noise: Covariance) (raw: Whitened) : float option =
        let tapered = TaperedGain.tapered neighbours places raw.Anomalies (Array.zeroCreate noise.Size)
        let sum = Mat.add (SparseSymmetric.toDense tapered) noise.Matrix
        Cholesky.trySemidefinite sum
        |> Option.filter (fun root -> root.Upper.Rows = noise.Size)
        |> Option.map (fun root ->
            CovarianceOps.logDensity (Covariance(noise.Size, CovarianceForm.Dense(sum, root))) raw.Innovation)

    let private inTurn (neighbours: Neighbours) (places: Mat) (seen: Whitened) : float =
        let logs = Array.zeroCreate places.Rows
        let given (k: int) (hits: Hits) : unit =
            let earlier = Array.init hits.Count id |> Array.filter (fun hit -> hits.Indices[hit] < k)
            let own = Mat.row k seen.Anomalies
            let mutable expected, spread = 0.0, Vec.dot own own
            if earlier.Length > 0 then
                let values, roots = Vec.pick earlier hits.Indices, Vec.pick earlier hits.Values |> Array.map sqrt
                let s = Mat.pickRows values seen.Anomalies |> Mat.scaleRows roots
                let d = Array.map2 (*) roots (Vec.pick values seen.Innovation)
                let weights = Gain.whitened s (Mat.ofColumns s.Rows [| d; Mat.timesVector s own |])
                let moved = Mat.transposeTimesVector weights.Right (Mat.transposeTimesVector weights.Left own)
                expected <- moved[0]
                spread <- max 0.0 (spread - moved[1])
            logs[k] <-
                -0.5
                * (CovarianceOps.LogTwoPi
                   + log (1.0 + spread)
                   + pown (seen.Innovation[k] - expected) 2 / (1.0 + spread))
        neighbours.ForEach(places, 1e3 * float seen.Anomalies.Data.Length, given)
        Array.sum logs

    /// NaN for a singular R that the exact density cannot serve.
    let density (localization: Localization) (observation: Observation) (raw: Whitened) : float =
        let places, noise = localization.Domain.Locate observation, observation.Noise
        let neighbours = Neighbours(localization, places)
        let isFit = observation.Size <= TaperedGain.DenseLimit && Array.isEmpty (fst (TaperedGain.byPlace places))
        match if isFit && localization.IsSmooth then tryExact neighbours places noise raw else None with
        | Some exact -> exact
        | None when CovarianceOps.isDefinite noise ->
            inTurn neighbours places (WeightSpace.divideBy noise raw) - 0.5 * CovarianceOps.logDeterminant noise
        | None -> nan

    /// The diagnostics of an analysis that may have a taper.
    let diagnostics (taper: Localization option) (present: Observation) (prior: Ensemble) : Diagnostics =
        WeightSpace.diagnostics (taper |> Option.fold (fun _ -> density) WeightSpace.untapered) present prior
