namespace FunctionalDa

/// A = Q U, with Q's columns orthonormal, in the form that solving needs.
[<NoEquality; NoComparison>]
type internal Factored =
    {
        /// b → Qᵀ b
        Project: float[] -> float[]
        /// b → c → Q c + (I − Q Qᵀ) b
        Exchange: float[] -> float[] -> float[]
        /// Its root is U⁺.
        Uncertainty: Uncertainty
    }

/// Least squares by a factorization: x = U⁺ Qᵀ b, which covers Eltahan's (6), (7) and (8).
module internal Direct =
    let private ofQr (qr: PivotedQr) : Factored =
        { Project = qr.Project
          Exchange = fun b c -> qr.Exchange(b, c)
          Uncertainty = Equations.uncertainty qr }

    let byQr (equations: Equations) : Factored = ofQr (Equations.factor equations)

    /// From A = Q U for any U of independent rows, with the `project` and `exchange` of that Q.
    let private ofUpper
        (project: float[] -> float[])
        (exchange: float[] -> float[] -> float[])
        (upper: Mat)
        : Factored =
        let qr = PivotedQr(upper, upper.Rows)
        { Project = project >> qr.Project
          Exchange = fun b c -> exchange b (qr.Expand c)
          Uncertainty = Equations.uncertainty qr }

    /// U = Σ Vᵀ, of the columns scaled to one length. Singular values at the level of rounding are dropped.
    let bySvd (equations: Equations) : Factored =
        let qr, n = Equations.factor equations, equations.Matrix.Columns
        let upper, scales = qr.Upper, PivotedQr.ColumnScales equations.Matrix
        let scaled = Mat.init qr.Rank n (fun i j -> upper[i, j] / scales[j])
        let rows = Orthogonal.singularRows n (Mat.beside scaled (Mat.identity qr.Rank))
        let values = Mat.rowSquares (Mat.columnRange 0 n rows) |> Array.map sqrt
        let rank = max (min equations.LeastRank qr.Rank) (values |> Array.filter ((<) qr.Tolerance) |> Array.length)
        let kept = Mat.pickRows ([| 0 .. qr.Rank - 1 |] |> Array.sortBy (fun i -> -values[i]) |> Array.take rank) rows
        let left = Mat.columnRange n qr.Rank kept
        Mat.init rank n (fun i j -> kept[i, j] * scales[j])
        |> ofUpper (qr.Project >> Mat.timesVector left) (fun b c -> qr.Exchange(b, Mat.transposeTimesVector left c))

    /// Uᵀ U = Aᵀ A, which squares the condition number. Small pivots cannot tell dependent columns from nearly
    /// dependent ones, so then an orthogonal factorization chooses the columns.
    let byCholesky (equations: Equations) : Factored =
        let a, scales = equations.Matrix, PivotedQr.ColumnScales equations.Matrix
        let scaled = Mat.init a.Rows a.Columns (fun i j -> a[i, j] / scales[j])
        let normal = Mat.gram scaled
        let columns =
            if Cholesky.tryInPlace Roundoff.LeastPivot (Mat.copy normal) then
                [| 0 .. a.Columns - 1 |]
            else
                (Equations.factor equations).Pivots
        let rows = Mat.pickRows columns normal
        let triangle = Mat.pickColumns columns rows
        if columns.Length > 0 && not (Cholesky.tryInPlace Roundoff.Computed triangle) then
            Fail.because "The normal equations are singular to working precision. Solve by QR or SVD."
        let upper, chosen = Cholesky.solveLower triangle rows, Mat.pickColumns columns scaled
        let project (b: float[]) =
            (Cholesky.solveLower triangle (Mat.ofColumn (Mat.transposeTimesVector chosen b))).Data
        let exchange (b: float[]) (c: float[]) =
            Vec.add
                b
                (Mat.timesVector chosen (Cholesky.solveUpper triangle (Mat.ofColumn (Vec.sub c (project b)))).Data)
        Mat.init upper.Rows a.Columns (fun i j -> upper[i, j] * scales[j]) |> ofUpper project exchange

    /// Solves r + A x = b and Aᵀ r = 0 together, and refines both with residuals in twice the precision (Björck,
    /// 1967). That removes the error which grows with the condition number, even where the residual is large.
    let solve (equations: Equations) (factored: Factored) : Iterate =
        let a, inverse = equations.Matrix, factored.Uncertainty.Root
        let scales = PivotedQr.ColumnScales a
        let length (x: float[]) = Vec.maxAbs (Array.map2 (*) scales x)
        let rec refine (count: int) (x: float[]) (r: float[]) (previous: float) =
            let gap = Compensated.residual equations.Values r a x
            let pull = Mat.transposeTimesVector inverse (Compensated.transposeTimes a r)
            let step = Mat.timesVector inverse (Vec.add (factored.Project gap) pull)
            let size = length step
            if count > 1 && (count = 40 || size = 0.0 || not (size < 0.9 * previous)) then
                x, size
            else
                refine (count + 1) (Vec.add x step) (Vec.add r (factored.Exchange gap (Vec.scale -1.0 pull))) size
        let x, doubt = refine 0 (Array.zeroCreate a.Columns) (Array.zeroCreate a.Rows) infinity
        let settled = doubt <= 1e-7 * max (length x) (Vec.maxAbs equations.Values)
        { Solution = Mapping.requireFinite "The factorization" x
          Iterations = 0
          Status = if settled then Convergence.Converged else Convergence.Stalled }
