namespace FunctionalDa

open System

/// Least squares by iteration. Each solver returns its end, and the sum of squares after each iteration.
module internal Iterative =
    let private tolerance (options: SolverOptions) : float = max (options.ToleranceOr 1e-12) (4.0 * Vec.Epsilon)
    let private limit (options: SolverOptions) : int = options.LimitOr 10_000

    /// A small residual of the normal equations can hide a large error. The factorization, which gives the rank and
    /// the covariance anyway, measures it: an iteration that ended far from the solution has not converged.
    let verified (options: SolverOptions) (equations: Equations) (factored: Factored) (found: Iterate) : Iterate =
        let exact = (Direct.solve equations factored).Solution
        let scales = PivotedQr.ColumnScales equations.Matrix
        let length (x: float[]) = Vec.maxAbs (Array.map2 (*) scales x)
        let allowed = sqrt (tolerance options) * max (length exact) (Vec.maxAbs equations.Values)
        if found.Status = Convergence.Converged && length (Vec.sub found.Solution exact) > allowed then
            { found with Status = Convergence.Stalled }
        else
            found

    /// The square system N w = c to relax, and x from w: A x = b itself if A's diagonal dominates, Eltahan's (7) if
    /// the rows are independent and fewer than the unknowns, and else the normal equations (6).
    let private square (weight: float) (rank: int) (equations: Equations) : Mat * float[] * (float[] -> float[]) =
        let a, b = equations.Matrix, equations.Values
        let dominates (i: int) = 2.0 * abs a[i, i] >= Array.sumBy abs (Mat.row i a)
        let suitsWeight () = weight <= 1.0 || a.Data = (Mat.transpose a).Data
        if rank = a.Rows && rank = a.Columns && Seq.forall dominates (seq { 0 .. rank - 1 }) && suitsWeight () then
            a, b, id
        elif rank = a.Rows && rank < a.Columns then
            Mat.timesTranspose a a, b, Mat.transposeTimesVector a
        else
            Mat.gram a, Mat.transposeTimesVector a b, id

    /// Sweeps wᵢ ← wᵢ + weight (c − N w)ᵢ / Nᵢᵢ: from the last sweep's values for Jacobi, and else from the newest.
    let relax (isJacobi: bool) (weight: float) (options: SolverOptions) (rank: int) (equations: Equations) =
        let matrix, values, unknowns = square weight rank equations
        let sweep (before: float[]) =
            let w = Array.copy before
            for i in 0 .. w.Length - 1 do
                if matrix[i, i] <> 0.0 then
                    let known = Vec.dotSpans (matrix.Row i) (ReadOnlySpan(if isJacobi then before else w))
                    w[i] <- w[i] + weight * (values[i] - known) / matrix[i, i]
            w
        let scales = Mat.diagonal matrix |> Array.map (abs >> sqrt)
        let length (w: float[]) = Vec.maxAbs (Array.map2 (*) scales w)
        let costs = ResizeArray [ Vec.dot equations.Values equations.Values ]
        let rec iterate (w: float[]) (best: float[]) (lowest: float) =
            let next = sweep w
            let x = unknowns next
            let cost = Equations.cost equations x
            options.Report(costs.Count, cost)
            costs.Add cost
            let best, lowest = if cost <= lowest then x, cost else best, lowest
            let ending (point: float[]) status = { Solution = point; Iterations = costs.Count - 1; Status = status }
            // Jacobi's sweeps lower the cost whenever they converge, so a cost above the first one shows divergence.
            if not (cost <= 1e12 * costs[0]) then
                ending best Convergence.Diverged
            elif length (Vec.sub next w) <= tolerance options * length next then
                ending x Convergence.Converged
            elif costs.Count <= limit options then
                iterate next best lowest
            elif isJacobi && cost > costs[0] && cost > costs[costs.Count - 2] then
                ending best Convergence.Diverged
            else
                ending best Convergence.IterationLimit
        iterate (Array.zeroCreate matrix.Rows) (Array.zeroCreate equations.Matrix.Columns) costs[0], costs.ToArray()

    /// Conjugate gradients on the normal equations N x = c, where the sum of squares is `initial` at x = 0.
    let private descend (options: SolverOptions) (initial: float) (normal: float[] -> float[]) (values: float[]) =
        let costs = ResizeArray [ initial ]
        let report (count: int) (value: float) =
            costs.Add(max 0.0 (initial + 2.0 * value))
            options.Report(count, costs[count])
        ConjugateGradients.solve (tolerance options) (limit options) report normal values, costs.ToArray()

    /// Conjugate gradients, with the columns scaled to one length.
    let conjugate (options: SolverOptions) (equations: Equations) : Iterate * float[] =
        let a, b, scales = equations.Matrix, equations.Values, PivotedQr.ColumnScales equations.Matrix
        let unscaled (x: float[]) = Array.map2 (/) x scales
        let back = Mat.transposeTimesVector a >> unscaled
        let found, costs = descend options (Vec.dot b b) (unscaled >> Mat.timesVector a >> back) (back b)
        { found with Solution = unscaled found.Solution }, costs

    /// Conjugate gradients by products with the operator alone. A background enters as x = xb + L v, for B = L Lᵀ.
    let matrixFree (problem: ProblemParts) : Iterate * float[] =
        let present = problem.Observation.WithoutMissing()
        let h, noise = present.Parts.Mapping, present.Noise
        CovarianceOps.requireDefinite "problem" "the noise" noise
        let origin, stretch, shrink, prior =
            match problem.Background with
            | Some b ->
                b.Centre, CovarianceOps.rootTimes b.Covariance, CovarianceOps.rootTransposedTimes b.Covariance, 1.0
            | None -> Array.zeroCreate h.Inputs, id, id, 0.0
        let misfit (x: float[]) = Vec.sub present.Parts.Values (h.Apply x)
        let squares (r: float[]) = Vec.dot r (CovarianceOps.solve noise r)
        let back (r: float[]) = shrink (h.Adjoint(origin, CovarianceOps.solve noise r))
        let normal (v: float[]) = Vec.mix 1.0 (back (h.Tangent(origin, Mat.ofColumn (stretch v)).Data)) prior v
        let found, costs = descend problem.Options (squares (misfit origin)) normal (back (misfit origin))
        let x = Vec.add origin (stretch found.Solution)
        costs[costs.Length - 1] <- squares (misfit x) + prior * Vec.dot found.Solution found.Solution
        { found with Solution = x }, costs
