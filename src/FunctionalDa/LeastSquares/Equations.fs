namespace FunctionalDa

/// A x ≈ b, with independent errors of variance 1.
[<NoEquality; NoComparison>]
type internal Equations =
    {
        Matrix: Mat
        Values: float[]
        /// A rank that the matrix is known to reach, however unequal the weights of its rows.
        LeastRank: int
    }

/// A linear problem as equations in those unknowns that its exact values leave free.
[<NoEquality; NoComparison>]
type internal Reduction =
    {
        Equations: Equations
        /// From the free unknowns to all.
        Estimate: float[] -> float[]
        Uncertainty: Uncertainty -> Uncertainty
    }

/// Turns weights, a background and exact values into plain equations.
module internal Equations =
    let misfit (equations: Equations) (x: float[]) : float[] =
        Compensated.residual equations.Values (Array.zeroCreate equations.Values.Length) equations.Matrix x

    let cost (equations: Equations) (x: float[]) : float =
        let r = misfit equations x
        Vec.dot r r

    let factor (equations: Equations) : PivotedQr = PivotedQr(equations.Matrix, equations.LeastRank)

    let uncertainty (qr: PivotedQr) : Uncertainty = { Root = qr.Inverse(); Rank = qr.Rank; Determined = qr.Determined }

    let requireLinear (name: string) (observation: Observation) : unit =
        if not observation.Parts.Mapping.IsLinear then
            Check.refuse name "This method needs a linear operator. Use nonlinear least squares, which takes a start."
        if observation.Parts.Periods.IsSome then
            Check.refuse name "Angles that wrap are not linear. Use nonlinear least squares, which takes a start."

    /// Refuses values and backgrounds that have no error.
    let requireDefinite (problem: ProblemParts) : unit =
        CovarianceOps.requireDefinite "problem" "the noise" (problem.Observation.WithoutMissing().Noise)
        problem.Background
        |> Option.iter (fun b -> CovarianceOps.requireDefinite "problem" "the background's covariance" b.Covariance)

    /// H, and z less the offset of h(x) = H x + offset, for an observation without missing values.
    let ofLinear (observation: Observation) : Mat * float[] =
        let h = observation.Parts.Mapping
        let origin = Array.zeroCreate h.Inputs
        h.Jacobian origin, Vec.sub observation.Parts.Values (h.Apply origin)

    /// The rows [A, b] for errors of the given covariance: those with errors of variance 1, and those with none.
    let private split (noise: Covariance) (a: Mat) (b: float[]) : Mat * Mat =
        let rows = Mat.beside a (Mat.ofColumn b)
        if CovarianceOps.isDefinite noise then
            CovarianceOps.whiten noise rows, Mat.zeros 0 rows.Columns
        else
            let root = noise.Pivoted
            let independent = Cholesky.decorrelate root rows
            let weights = root.Pivots |> Array.mapi (fun k i -> 1.0 / root.Upper[k, i])
            // A repeated value with a repeated error cancels to nothing, and its rounding must not become a constraint.
            let exact = Array.except root.Pivots [| 0 .. rows.Rows - 1 |]
            let clean (i: int) (j: int) =
                let share = if j < a.Columns then 10.0 * Roundoff.Gathered else 0.1 * Roundoff.Gathered
                Roundoff.clean share (abs rows[i, j]) independent[i, j]
            Mat.scaleRows weights (Mat.pickRows root.Pivots independent),
            Mat.init exact.Length rows.Columns (fun k j -> clean exact[k] j)

    /// Solves the exact rows C x = d as x = x₀ + N v, which leaves equations in v.
    let private eliminate (exact: Mat) (equations: Equations) : Reduction =
        let a, n = equations.Matrix, equations.Matrix.Columns
        let add (known: Echelon) (i: int) =
            let row = Mat.row i exact
            let next, gap, terms = known.Add(Roundoff.after exact.Rows, { Elements = row; Terms = Array.map abs row })
            if Roundoff.contradicts terms 0.0 gap then
                Check.refuse "problem" "The values that have no error contradict each other."
            next
        let constraints = Seq.fold add (Echelon n) (seq { 0 .. exact.Rows - 1 })
        let origin, basis = constraints.Basic, Mat.transpose constraints.NullRows
        let free =
            { Matrix = Roundoff.times Roundoff.Gathered a basis
              Values = misfit equations origin
              LeastRank = equations.LeastRank - constraints.Rank }
        let whole = PivotedQr(Mat.stack (Mat.columnRange 0 n exact) a, (factor free).Rank + constraints.Rank)
        let shortest (x: Mat) = if whole.Rank = n then x else Mat.times (whole.Inverse()) (Mat.times whole.Upper x)
        { Equations = free
          Estimate = fun v -> (shortest (Mat.ofColumn (Vec.add origin (Mat.timesVector basis v)))).Data
          Uncertainty =
            fun free ->
                { Root = shortest (Mat.times basis free.Root)
                  Rank = free.Rank + constraints.Rank
                  Determined = whole.Determined } }

    /// The background is one more observation, of the unknowns themselves.
    let ofProblem (problem: ProblemParts) : Reduction =
        let present = problem.Observation.WithoutMissing()
        let h, z = ofLinear present
        let n = h.Columns
        let weighted, exact =
            match split present.Noise h z, problem.Background with
            | rows, None -> rows
            | (weighted, exact), Some background ->
                let more, certain = split background.Covariance (Mat.identity n) background.Centre
                Mat.stack weighted more, Mat.stack exact certain
        if Vec.firstNonFinite weighted.Data >= 0 then
            Fail.because "The weighted problem is not finite: the numbers overflowed."
        // Weights cannot lower the rank, but very unequal ones can hide it.
        let leastRank =
            if problem.Background.IsSome then n
            elif problem.IsWeighted then PivotedQr(h).Rank
            else 0
        let equations =
            { Matrix = Mat.columnRange 0 n weighted
              Values = Mat.column n weighted
              LeastRank = leastRank }
        if exact.Rows > 0 then
            eliminate exact equations
        else
            { Equations = equations; Estimate = id; Uncertainty = id }
