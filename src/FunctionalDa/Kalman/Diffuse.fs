namespace FunctionalDa

open System

/// The exact diffuse start: the limit of a covariance Uᵀ U + κ Aᵀ A as κ → ∞. With x = m + Aᵀ δ + N(0, Uᵀ U), the filter
/// runs as if δ were known, and gathers the equations that the values make of δ. For each value y = h x + N(0, r):
///
///     s = h Uᵀ U hᵀ + r,   K = Uᵀ U hᵀ / s,   e = A hᵀ,   eᵀ δ = y − h m ± √s
///     m ← m + K (y − h m),   A ← A − e Kᵀ,   U as in the Kalman filter
///
/// The log-likelihood is the integral over δ, which is that of Durbin and Koopman. Once δ is well determined it is
/// folded into the mean and covariance, and the ordinary filter goes on.
module internal Diffuse =
    /// Whether a step or an observation with this mapping is for this module.
    let applies (mapping: Mapping) (belief: Gaussian) : bool =
        belief.IsDiffuse || (belief.Start.IsSome && mapping.IsLinear)

    /// Jᵀ
    let private transposed (mapping: Mapping) (belief: Gaussian) : Mat =
        if not mapping.IsLinear then
            Check.refuse
                "belief"
                "A diffuse belief has no point about which to approximate a nonlinear function. Give a finite prior."
        if isNull mapping.Transposed then
            Mat.transpose (mapping.Jacobian belief.Centre)
        else
            mapping.Transposed

    let private finite (rows: Mat) : Mat =
        if Vec.firstNonFinite rows.Data >= 0 then
            Fail.because "The diffuse part of the state has overflowed: the model is unstable."
        rows

    /// D, the directions of which nothing is known. It has no rows for a belief that is not diffuse.
    let directions (belief: Gaussian) : Mat = if belief.IsDiffuse then belief.Directions else Mat.zeros 0 belief.Size

    /// D Jᵀ
    let images (mapping: Mapping) (belief: Gaussian) : Mat =
        if belief.IsDiffuse then
            finite (Roundoff.times Roundoff.Gathered belief.Directions (transposed mapping belief))
        else
            Mat.zeros 0 mapping.Outputs

    /// The Gaussian that the parts make. It keeps them, if `isKept`.
    let private fold (isKept: bool) (start: DiffuseStart) : Gaussian =
        let a, evidence = start.Loadings, start.Evidence
        let unknown, terms = Mat.times evidence.NullRows a, Mat.times (Mat.magnitudes evidence.NullRows) start.Sizes
        let directions =
            Mat.init unknown.Rows a.Columns (fun i j -> Roundoff.clean Roundoff.Gathered terms[i, j] unknown[i, j])
            |> finite
            |> Elimination.independent Roundoff.Gathered
        Gaussian(
            Lineage(directions, 1.0, (if isKept then Some start else None), null),
            Covariance.OfRows(Mat.stack start.Finite.Upper (Mat.times evidence.Root a)),
            Vec.add start.Centre (Mat.transposeTimesVector a (evidence.Shortest()))
            |> Mapping.requireFinite "The filter"
        )

    /// The parts of a belief that `applies`.
    let private unfold (belief: Gaussian) : DiffuseStart =
        belief.Start
        |> Option.defaultWith (fun () ->
            let a = Elimination.reduced Roundoff.Gathered belief.Directions
            { Centre = belief.Centre
              Finite = belief.Finite
              Loadings = a
              Sizes = Mat.magnitudes a
              Evidence = Echelon a.Rows
              Reach = Array.zeroCreate a.Rows
              Steps = 0 })

    /// The belief after a linear step.
    let step (transition: Transition) (belief: Gaussian) : Gaussian =
        let mapping = transition.Mapping
        let m = transposed mapping belief
        let advance (x: float[]) (covariance: Covariance) =
            Mapping.requireFinite "The model" (mapping.Apply x),
            SquareRoot.propagateThrough mapping x covariance (Noise.linearized x transition.Noise)
        match belief.Start with
        | None ->
            let mean, covariance = advance belief.Centre belief.Finite
            Gaussian(covariance, mean, Elimination.independent Roundoff.Gathered (images mapping belief))
        | Some start ->
            let mean, covariance = advance start.Centre start.Finite
            let a, terms =
                finite (Mat.times start.Loadings m), Mat.times (Mat.magnitudes start.Loadings) (Mat.magnitudes m)
            let sizes = Mat(a.Rows, a.Columns, Array.map2 max start.Sizes.Data terms.Data)
            for k in 0 .. a.Data.Length - 1 do
                a.Data[k] <- Roundoff.clean 1.0 (Roundoff.Computed * terms.Data[k] + 1e-100 * sizes.Data[k]) a.Data[k]
            // Rows that nothing has seen are kept apart, so that one which the model shrinks keeps its digits.
            let unseen = [| 0 .. a.Rows - 1 |] |> Array.filter (fun i -> start.Reach[i] = 0.0)
            let apart = Elimination.independent Roundoff.Gathered (Mat.pickRows unseen a)
            for k, i in Array.indexed unseen do
                for j in 0 .. a.Columns - 1 do
                    a[i, j] <- if k < apart.Rows then apart[k, j] else 0.0
                    sizes[i, j] <- abs a[i, j]
            fold
                true
                { start with
                    Centre = mean
                    Finite = covariance
                    Loadings = a
                    Sizes = sizes
                    Steps = min 100_000 (start.Steps + 1) }

    /// Uses a value without error, in `column`, to take one element out of δ. `rows` and `centre` change in place. It
    /// gives the evidence on the other elements, and what it adds to −2 log-likelihood.
    let private pin
        (share: float)
        (column: int)
        (rows: Tracked[])
        (centre: float[])
        (reach: float[])
        (evidence: Echelon)
        =
        let width, d, equations = centre.Length, rows.Length, Array.append evidence.Rows evidence.Faint
        let wide =
            rows
            |> Array.mapi (fun i row ->
                { Elements = Array.append row.Elements [| for e in equations -> e.Elements[i] |]
                  Terms = Array.append row.Terms [| for e in equations -> e.Terms[i] |] })
        let seeing = [| 0 .. d - 1 |] |> Array.filter (fun i -> rows[i].Elements[column] <> 0.0)
        let top = seeing |> Array.maxBy (fun i -> abs rows[i].Elements[column])
        let pivot, most = wide[top], Vec.maxAbs (Vec.pick seeing reach)
        for i in Array.except [ top ] seeing do
            pivot.Absorb(column, wide[i])
            reach[i] <- max most Roundoff.Underflow
        let moved = Array.append centre [| for e in equations -> -e.Elements[d] |]
        Elimination.subtract 0.0 column pivot.Elements moved
        Array.blit moved 0 centre 0 width
        let counted = evidence.Faint |> Array.sumBy (fun row -> row.Elements[d] * row.Elements[d])
        let deviance = 2.0 * log (abs pivot.Elements[column]) - counted
        Array.Clear pivot.Elements
        Array.Clear pivot.Terms
        reach[top] <- 0.0
        wide
        |> Array.iteri (fun i row ->
            rows[i] <- { Elements = row.Elements[.. width - 1]; Terms = row.Terms[.. width - 1] })
        ((Echelon d, deviance), [ width .. moved.Length - 1 ])
        ||> List.fold (fun (known, sum) k ->
            let equation =
                { Elements = Array.append [| for row in wide -> row.Elements[k] |] [| -moved[k] |]
                  Terms = Array.append [| for row in wide -> row.Terms[k] |] [| 0.0 |] }
            let next, squares = known.Gather(share, equation)
            next, sum + squares)

    /// Whether folding δ in would cost few digits, now or at the next values: they have stopped telling much of it,
    /// what has been seen of it is determined, and its errors do not cancel much in them.
    let private isSettled (count: int) (before: DiffuseStart) (after: DiffuseStart) : bool =
        let evidence = after.Evidence
        evidence.Rank = before.Evidence.Rank
        && evidence.LogVolume - before.Evidence.LogVolume <= float count * log 2.0
        && Vec.dot after.Reach (Array.map sqrt (Mat.columnSquares evidence.Root)) <= 1e3
        && ((after.Reach |> Array.filter ((<) 0.0)).Length = evidence.Rank || not (fold false after).IsDiffuse)

    /// The analysis of a linear observation, with no value missing, whose errors have the covariance `noise`.
    let condition (present: Observation) (noise: Covariance) (prior: Gaussian) : Update<Gaussian> =
        let n, m, h = prior.Size, present.Size, transposed present.Parts.Mapping prior
        let start = unfold prior
        let share, upper, d = Roundoff.after start.Steps, start.Finite.Upper, start.Reach.Length
        let seen = Roundoff.times Roundoff.Computed upper h
        // Correlated errors join the root, which leaves each value exact.
        let root, variances =
            match noise.Independent with
            | ValueSome variances -> Mat.beside upper seen, variances
            | ValueNone -> Elimination.joint upper (Mat.stack seen noise.Upper), Array.zeroCreate m
        let withImages (a: Mat) (through: Mat) = Mat.beside a (Mat.times a through)
        let loadings, sizes = withImages start.Loadings h, withImages start.Sizes (Mat.magnitudes h)
        let rows = Array.init d (fun i -> { Elements = Mat.row i loadings; Terms = Mat.row i sizes })
        let pulls = Mat.times (Mat.magnitudes start.Loadings) (Mat.magnitudes h)
        let centre = Array.append start.Centre (Vec.scale -1.0 (Observation.innovation start.Centre present))
        let terms = Vec.add (Array.map abs present.Parts.Values) (Roundoff.terms (Mat.transpose h) start.Centre)
        let reach, latest, fixes = Array.copy start.Reach, Array.zeroCreate<float> d, Array.create m false
        let evidence, deviance, rejected = ref start.Evidence, ref 0.0, ResizeArray()
        SquareRoot.serially root (SerialUpdate.isUpperTriangular root) variances (fun j variance cross ->
            let column = n + j
            for i in 0 .. d - 1 do
                if
                    (reach[i] = 0.0 || variance = 0.0)
                    && Roundoff.isNoise share rows[i].Terms[column] rows[i].Elements[column]
                then
                    rows[i].Elements[ column ] <- 0.0
                    rows[i].Terms[ column ] <- 0.0
            let effects = rows |> Array.map (fun row -> row.Elements[column])
            if present.Parts.Periods.IsSome then
                let expected = Vec.dot effects evidence.Value.Basic
                centre[column] <- Angle.wrapAt present.Parts.Periods j (centre[column] + expected) - expected
            // A first reading of one unknown becomes its origin, to the bit.
            match Array.indexed effects |> Array.filter (fun (_, effect) -> effect <> 0.0) with
            | [| i, 1.0 |] when reach[i] = 0.0 -> Vec.addScaled -centre[column] rows[i].Elements centre
            | _ -> ()
            if variance > 0.0 then
                let weight = 1.0 / sqrt variance
                let next, squares =
                    evidence.Value.Gather(
                        Roundoff.likelyAfter start.Steps,
                        { Elements = Vec.scale weight (Array.append effects [| -centre[column] |])
                          Terms = Vec.scale weight (Array.append [| for row in rows -> row.Terms[column] |] [| 0.0 |]) }
                    )
                fixes[j] <- next.Rank > evidence.Value.Rank
                evidence.Value <- next
                deviance.Value <- deviance.Value + CovarianceOps.LogTwoPi + log variance + squares
                let gain = cross |> Array.map (fun covariance -> covariance / variance)
                Vec.addScaled -centre[column] gain centre
                for i in 0 .. d - 1 do
                    if effects[i] <> 0.0 then
                        latest[i] <- max latest[i] (weight * pulls[i, j] + Roundoff.Underflow)
                        reach[i] <- latest[i]
                        Vec.addScaled -effects[i] gain rows[i].Elements
                        gain
                        |> Array.iteri (fun k g -> rows[i].Terms[ k ] <- max rows[i].Terms[k] (abs (effects[i] * g)))
            elif Vec.maxAbs effects > 0.0 then
                let before = Array.copy centre
                let next, added = pin share column rows centre reach evidence.Value
                fixes[j] <- next.Rank = evidence.Value.Rank
                evidence.Value <- next
                deviance.Value <- deviance.Value + added
                for k in j + 1 .. m - 1 do
                    terms[k] <- terms[k] + abs (centre[n + k] - before[n + k])
            elif Roundoff.contradicts terms[j] 0.0 centre[column] then
                deviance.Value <- infinity
                rejected.Add(SquareRoot.contradiction j))
        let after =
            { Centre = centre[.. n - 1]
              Finite = Covariance.OfRows(Mat.columnRange 0 n root)
              Loadings = Mat.init d n (fun i j -> rows[i].Elements[j])
              Sizes = Mat.init d n (fun i j -> rows[i].Terms[j])
              Evidence = evidence.Value
              Reach = reach
              Steps = min 100_000 (start.Steps + 1) }
        let logLikelihood =
            0.5 * (float (after.Evidence.Rank - start.Evidence.Rank) * CovarianceOps.LogTwoPi - deviance.Value)
            - (after.Evidence.LogVolume - start.Evidence.LogVolume)
        let misfit () =
            let unknown = images present.Parts.Mapping prior
            { Innovation = Observation.innovation prior.Centre present
              Variances =
                Vec.add (Mat.columnSquares (Mat.times prior.Finite.Upper h)) noise.Variances
                |> Array.mapi (fun j v ->
                    if (fixes[j] && prior.IsDiffuse) || Vec.maxAbs (Mat.column j unknown) > 0.0 then infinity else v)
              LogLikelihood = logLikelihood }
        Update(
            fold (Array.contains true fixes || not (isSettled m start after)) after,
            Diagnostics(logLikelihood, misfit).Rejecting(rejected.ToArray())
        )
