namespace FunctionalDa

/// Covariance localization, after Houtekamer and Mitchell (2001): the taper ρ multiplies each element of both sample
/// covariances in the gain.
///
///     K = (ρ ∘ X′ Sᵀ / √(N − 1)) (ρ ∘ S Sᵀ + R)⁻¹
module internal TaperedGain =
    /// Up to this many values, a dense factorization is quicker than iterating.
    [<Literal>]
    let private DenseLimit = 400

    /// ρ ∘ Z Zᵀ + diag(variances)
    let private tapered (neighbours: Neighbours) (places: Mat) (z: Mat) (variances: float[]) : SparseSymmetric =
        let a = { Pattern = Array.zeroCreate z.Rows; Elements = Array.zeroCreate z.Rows }
        let fill (i: int) (hits: Hits) : unit =
            let element k j = hits.Values[k] * Vec.dotSpans (z.Row i) (z.Row j) + (if i = j then variances[i] else 0.0)
            a.Pattern[i] <- hits.Indices[.. hits.Count - 1]
            a.Elements[i] <- Array.mapi element a.Pattern[i]
        neighbours.ForEach(places, 100.0 * float z.Data.Length, fill)
        a

    /// A⁻¹ D, in which a value that repeats others exactly has no part.
    let private trySolveDense (a: Mat) (sides: Mat) : (Mat * Convergence) option =
        Cholesky.trySemidefinite a
        |> Option.map (fun root ->
            let solved = Cholesky.solve (Mat.pickColumns root.Pivots root.Upper) (Mat.pickRows root.Pivots sides)
            let all = Mat.zeros sides.Rows sides.Columns
            root.Pivots |> Array.iteri (fun k i -> solved.Row(k).CopyTo(all.WritableRow i))
            all, Convergence.Converged)

    /// X + (ρ ∘ X′ Sᵀ) C
    let private regress (neighbours: Neighbours) (positions: Mat) (s: Mat) (solved: Mat) (members: Mat) : Mat =
        let result, anomalies = Mat.copy members, Mat.centreRows members
        let correct (i: int) (hits: Hits) : unit =
            for k in 0 .. hits.Count - 1 do
                let cross = Vec.dotSpans (anomalies.Row i) (s.Row hits.Indices[k])
                Vec.addScaledSpan (hits.Values[k] * cross) (solved.Row hits.Indices[k]) (result.WritableRow i)
        neighbours.ForEach(positions, 200.0 * float members.Data.Length, correct)
        result

    /// X + (ρ ∘ X′ Sᵀ) (ρ ∘ Z Zᵀ + R)⁻¹ D, where Z is S, or S beside a sample of the errors.
    let apply
        (localization: Localization)
        (observation: Observation)
        (s: Mat, z: Mat, noise: Covariance)
        (sides: Mat)
        (prior: Ensemble)
        : Mat * Convergence =
        Stacked.requireOn localization prior
        let places = localization.Domain.Locate observation
        let neighbours = Neighbours(localization, places)
        let sparse = tapered neighbours places z
        let solution =
            match noise.Independent with
            | ValueSome variances when z.Rows > DenseLimit -> SparseSymmetric.trySolve (sparse variances) sides
            | _ ->
                trySolveDense (Mat.add (SparseSymmetric.toDense (sparse (Array.zeroCreate z.Rows))) noise.Matrix) sides
        match solution with
        | Some(solved, status) ->
            Stacked.mapStates prior (regress neighbours localization.Domain.Coordinates s solved) prior.Members, status
        | None ->
            Fail.because
                "The tapered covariance of the innovations is not positive definite. A step taper can do that, and so can a cutoff beyond half of a periodic domain. Use the Gaspari–Cohn taper, a shorter cutoff, or the LETKF."
