namespace FunctionalDa

/// Covariance localization, after Houtekamer and Mitchell (2001): the taper ρ multiplies each element of both sample
/// covariances in the gain.
///
///     K = (ρ ∘ X′ Sᵀ / √(N − 1)) (ρ ∘ S Sᵀ + R)⁻¹
///
/// Whatever lies nowhere has weight 1 with things that have none with each other, and no correlation matrix is like
/// that: each value would count as if it were the only one. So values that lie nowhere are taken first, on their own,
/// and variables that lie nowhere get the gain without a taper, as they do in the LETKF.
module internal TaperedGain =
    /// Up to this many values, a dense factorization is quicker than iterating.
    [<Literal>]
    let DenseLimit = 400

    /// Refuses an ensemble that does not lie on the localization's domain.
    let requireOn (localization: Localization) (prior: Ensemble) : unit =
        Check.size "belief" (Rows.wholeSize prior) "the localization's domain" localization.Domain.Size
        if Rows.noiseSize prior > 0 then
            Check.refuse "model" "A localized analysis cannot estimate the model's noise, which has no position."

    /// The rows of some coordinates that lie nowhere, and the others.
    let byPlace (points: Mat) : int[] * int[] =
        Array.init points.Rows id |> Array.partition (fun i -> System.Double.IsNaN points[i, 0])

    /// The posterior with the variables that lie nowhere replaced by `analyse values members`, for each group of them
    /// at one level and the values that reach it.
    let withGlobals
        (localization: Localization)
        (neighbours: Neighbours)
        (analyse: int[] -> Mat -> Mat)
        (prior: Ensemble)
        (posterior: Mat)
        : Mat =
        let points, size = localization.Domain.Coordinates, Rows.stateSize prior
        for _, variables in fst (byPlace points) |> Array.groupBy (fun i -> string points[i, points.Columns - 1]) do
            let hits = Hits()
            neighbours.Find(points.Row variables[0], hits)
            if hits.Count > 0 then
                let rows =
                    [| for state in 0 .. Rows.stateCount prior - 1 do
                           for i in variables -> state * size + i |]
                let analysed = analyse (Array.sort hits.Indices[.. hits.Count - 1]) (Mat.pickRows rows prior.Members)
                rows |> Array.iteri (fun k i -> analysed.Row(k).CopyTo(posterior.WritableRow i))
        posterior

    /// ρ ∘ Z Zᵀ + diag(variances)
    let tapered (neighbours: Neighbours) (places: Mat) (z: Mat) (variances: float[]) : SparseSymmetric =
        let a = { Pattern = Array.zeroCreate z.Rows; Elements = Array.zeroCreate z.Rows }
        let fill (i: int) (hits: Hits) : unit =
            let element k j = hits.Values[k] * Vec.dotSpans (z.Row i) (z.Row j) + (if i = j then variances[i] else 0.0)
            a.Pattern[i] <- hits.Indices[.. hits.Count - 1]
            a.Elements[i] <- Array.mapi element a.Pattern[i]
        neighbours.ForEach(places, 100.0 * float z.Data.Length, fill)
        a

    /// A⁻¹ D for A = Uᵀ U, in which a value that repeats others exactly has no part.
    let private onPivots (root: PivotedRoot) (sides: Mat) : Mat =
        let solved = Cholesky.solve (Mat.pickColumns root.Pivots root.Upper) (Mat.pickRows root.Pivots sides)
        let all = Mat.zeros sides.Rows sides.Columns
        root.Pivots |> Array.iteri (fun k i -> solved.Row(k).CopyTo(all.WritableRow i))
        all

    /// C with A C = A (A + R)⁻¹ D. Where R is lost in the rounding of A + R, it still says how much each of several
    /// repeated values counts, so the sum is not formed.
    let private trySolveDense (a: Mat) (noise: Covariance) (sides: Mat) : Mat option =
        let isLost = Array.exists2 (Roundoff.isNoise Roundoff.Given) (Mat.diagonal a) noise.Variances
        match if isLost && CovarianceOps.isDefinite noise then Cholesky.trySemidefinite a else None with
        | Some root when root.Upper.Rows < a.Rows ->
            let factor = Mat.transpose root.Upper
            let weights = Gain.whitened (CovarianceOps.whiten noise factor) (CovarianceOps.whiten noise sides)
            Some(onPivots root (Mat.times factor (Mat.times weights.Left weights.Right)))
        | _ -> Cholesky.trySemidefinite (Mat.add a noise.Matrix) |> Option.map (fun root -> onPivots root sides)

    /// X + (ρ ∘ X′ Sᵀ) C
    let private regress (neighbours: Neighbours) (positions: Mat) (s: Mat) (solved: Mat) (members: Mat) : Mat =
        let result, anomalies = Mat.copy members, Mat.centreRows members
        let correct (i: int) (hits: Hits) : unit =
            for k in 0 .. hits.Count - 1 do
                let cross = Vec.dotSpans (anomalies.Row i) (s.Row hits.Indices[k])
                Vec.addScaledSpan (hits.Values[k] * cross) (solved.Row hits.Indices[k]) (result.WritableRow i)
        neighbours.ForEach(positions, 200.0 * float members.Data.Length, correct)
        result

    /// The correction by some values, as a function of where the rows to correct lie and of their members.
    let private solve (localization: Localization) (places: Mat) (c: Correction) : (Mat -> Mat -> Mat) * Convergence =
        let neighbours = Neighbours(localization, places)
        let z, noise =
            match c.Sample with
            | Some sample -> Mat.beside c.Anomalies sample, Covariance.Scalar(places.Rows, 0.0)
            | None -> c.Anomalies, c.Noise
        let sparse = tapered neighbours places z
        let solution =
            match noise.Independent with
            | ValueSome variances when z.Rows > DenseLimit -> SparseSymmetric.trySolve (sparse variances) c.Sides
            | _ ->
                trySolveDense (SparseSymmetric.toDense (sparse (Array.zeroCreate z.Rows))) noise c.Sides
                |> Option.map (fun solved -> solved, Convergence.Converged)
        match solution with
        | Some(solved, status) ->
            (fun positions members -> regress neighbours positions c.Anomalies solved members), status
        | None ->
            Fail.because
                "The tapered covariance of the innovations is not positive definite. A step taper can do that, and so can a cutoff beyond half of a periodic domain. Use the Gaspari–Cohn taper, a shorter cutoff, or the LETKF."

    /// X + K D
    let apply
        (localization: Localization)
        (observation: Observation)
        (c: Correction)
        (prior: Ensemble)
        : Mat * Convergence =
        requireOn localization prior
        let places = localization.Domain.Locate observation
        let onStates (correct: Mat -> Mat -> Mat) = Rows.mapStates prior (correct localization.Domain.Coordinates)
        let posterior, status =
            match byPlace places with
            | nowhere, placed when nowhere.Length > 0 && placed.Length > 0 && c.Noise.Independent.IsSome ->
                let first, firstStatus = solve localization (Mat.pickRows nowhere places) (c.Pick nowhere)
                let rest, at = c.Pick placed, Mat.pickRows placed places
                // The later values' predictions move as variables do.
                let change = Mat.sub (first at rest.Anomalies) rest.Anomalies
                let anomalies = Mat.centreRows change
                let moved =
                    { rest with
                        Anomalies = Mat.add rest.Anomalies anomalies
                        Sides = Mat.mix 1.0 (Mat.sub rest.Sides change) (1.0 - c.Share) anomalies }
                let second, secondStatus = solve localization at moved
                prior.Members |> onStates first |> onStates second, max firstStatus secondStatus
            | _ ->
                let only, status = solve localization places c
                onStates only prior.Members, status
        // A sample of the errors would leave such variables no spread, so they get R itself.
        let untapered (values: int[]) = Gain.correct { c.Pick values with Sample = None } >> fst
        withGlobals localization (Neighbours(localization, places)) untapered prior posterior, status
