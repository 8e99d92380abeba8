namespace FunctionalDa

/// The matrix Left × Right, kept as its factors.
[<NoEquality; NoComparison>]
type internal Factors = { Left: Mat; Right: Mat }

/// An observation whose values without error have been met exactly, and what is left to do.
[<NoEquality; NoComparison>]
type internal Pinned =
    {
        /// The weights that meet those values. The columns of its left factor are orthonormal.
        Weights: Factors
        /// S for the other values, in units of their errors, and without the directions that are used up.
        Free: Mat
        /// What the weights leave of the other values' right-hand sides, in the same units.
        Sides: Mat
        Unmet: Rejection[]
    }

/// The ensemble's Kalman gain, as weights B = Sᵀ (S Sᵀ + R)⁻¹ D of the members, for S = Y′ / √(N − 1) and right-hand
/// sides D. A diagonal R stays so, and nothing larger than S is formed.
module internal Gain =
    /// A spread below this share of a value's size is rounding error.
    [<Literal>]
    let Rounding = 1.5e-14

    /// The size of each prediction, which sets its rounding error.
    let sizes (raw: Whitened) (observation: Observation) : float[] =
        let expected = Vec.sub observation.Parts.Values raw.Innovation
        Array.map2 (fun mean square -> abs mean + sqrt square) expected (Mat.rowSquares raw.Anomalies)

    /// The report of a value without error that stays at `residual` from its prediction, if that is beyond rounding.
    let unmet (index: int) (size: float) (residual: float) : Rejection option =
        if abs residual > 1e-8 * size then
            Some(Rejection(index, "it has no error, yet the members cannot be brought to it"))
        else
            None

    /// Rows with the errors R, recombined so that their errors are independent, and the variances of those.
    let decorrelate (noise: Covariance) (rows: Mat) : Mat * float[] =
        let struct (columns, _, variances) =
            SquareRoot.decorrelate (Mat.transpose rows) (Array.zeroCreate noise.Size) noise
        Mat.transpose columns, variances

    /// S⁺ D. Each row is scaled to unit length first, so that the rank does not depend on the units.
    let pseudoinverse (sizes: float[]) (s: Mat) (sides: Mat) : Factors =
        let scales =
            Mat.rowSquares s
            |> Array.mapi (fun i square -> if sqrt square > 4.0 * Rounding * sizes[i] then 1.0 / sqrt square else 0.0)
        let noise = min 0.25 (Rounding * Vec.norm (Array.map2 (*) scales sizes))
        let p = WeightSpace.spectrum (Mat.scaleRows scales s) (Mat.scaleRows scales sides)
        let kept = Array.init p.Squares.Length id |> Array.filter (fun i -> sqrt p.Squares[i] > noise)
        let divided (rows: Mat) =
            Mat.pickRows kept rows |> Mat.scaleRows (kept |> Array.map (fun i -> 1.0 / sqrt p.Squares[i]))
        { Left = Mat.transpose (divided p.Directions); Right = divided p.Projections }

    /// Meets the values, or combinations of them, in which a singular R has no variance.
    let pin (noise: Covariance) (sizes: float[]) (s: Mat) (sides: Mat) : Pinned =
        let rows, variances = decorrelate noise (Mat.beside s sides)
        let exact, noisy = Array.init noise.Size id |> Array.partition (fun i -> variances[i] = 0.0)
        let anomalies, targets = Mat.columnRange 0 s.Columns rows, Mat.columnRange s.Columns sides.Columns rows
        let weights = pseudoinverse (Vec.pick exact sizes) (Mat.pickRows exact anomalies) (Mat.pickRows exact targets)
        let along = Mat.times anomalies weights.Left
        let residuals = Mat.sub targets (Mat.times along weights.Right)
        let misses = Mat.rowMeans residuals
        let whitened (a: Mat) =
            Mat.pickRows noisy a |> Mat.scaleRows (noisy |> Array.map (fun i -> 1.0 / sqrt variances[i]))
        { Weights = weights
          Free = whitened (Mat.sub anomalies (Mat.timesTranspose along weights.Left))
          Sides = whitened residuals
          Unmet = exact |> Array.choose (fun i -> unmet i sizes[i] misses[i]) }

    /// (I + G)⁻¹ B, unless forming G has cost too many digits.
    let private tryShifted (gram: Mat) (b: Mat) : Mat option =
        if InverseRoot.bound gram <= InverseRoot.Limit then
            Cholesky.tryUpper (Mat.addToDiagonal 1.0 gram) |> Option.map (fun upper -> Cholesky.solve upper b)
        else
            None

    /// Sᵀ (I + S Sᵀ)⁻¹ D: a system of the observation's size.
    let inObservationSpace (s: Mat) (sides: Mat) : Factors option =
        let transposed = Mat.transpose s
        tryShifted (Mat.gram transposed) sides
        |> Option.map (fun right -> { Left = transposed; Right = right })

    /// (I + Sᵀ S)⁻¹ Sᵀ D: a system of the ensemble's size.
    let inEnsembleSpace (s: Mat) (sides: Mat) : Factors option =
        tryShifted (Mat.gram s) (Mat.transposeTimes s sides)
        |> Option.map (fun right -> { Left = Mat.identity s.Columns; Right = right })

    /// The weights for R = I: in the smaller space, or by a decomposition of S where the values are very sharp.
    let private whitened (s: Mat) (sides: Mat) : Factors =
        (if s.Rows < s.Columns then inObservationSpace s sides else inEnsembleSpace s sides)
        |> Option.defaultWith (fun () ->
            let p = WeightSpace.spectrum s sides
            { Left = Mat.transpose p.Directions
              Right = Mat.scaleRows (p.Squares |> Array.map (fun square -> 1.0 / (1.0 + square))) p.Projections })

    let sum (a: Factors) (b: Factors) : Factors = { Left = Mat.beside a.Left b.Left; Right = Mat.stack a.Right b.Right }

    /// The weights for any R, and the values that they could not meet.
    let weights (noise: Covariance) (sizes: float[]) (s: Mat) (sides: Mat) : Factors * Rejection[] =
        if CovarianceOps.isDefinite noise then
            whitened (CovarianceOps.whiten noise s) (CovarianceOps.whiten noise sides), Array.empty
        else
            let pinned = pin noise sizes s sides
            sum pinned.Weights (whitened pinned.Free pinned.Sides), pinned.Unmet

    /// X + X′ B
    let apply (weights: Factors) (members: Mat) : Mat =
        if 2 * weights.Right.Rows < members.Columns then
            Transform.apply (Transform.LowRank(weights.Left, weights.Right)) members
        else
            Transform.apply (Transform.Full(Mat.times weights.Left weights.Right |> Mat.addToDiagonal 1.0)) members

    /// The update of an analysis that may have left some values unmet, or have iterated.
    let update
        (observation: Observation)
        (prior: Ensemble)
        (posterior: Mat, unmet: Rejection[], status: Convergence)
        : Update<Ensemble> =
        if Vec.firstNonFinite posterior.Data >= 0 then
            Fail.because "The analysis is not finite: the ensemble's spread has overflowed."
        let plain = WeightSpace.update observation prior posterior
        Update(plain.Posterior, plain.Diagnostics.Rejecting(unmet).WithStatus status)
