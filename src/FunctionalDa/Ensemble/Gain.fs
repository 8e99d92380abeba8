namespace FunctionalDa

/// The matrix Left × Right, kept as its factors.
[<NoEquality; NoComparison>]
type internal Factors = { Left: Mat; Right: Mat }

/// The update X ← X + K D, for the gain K = X′ Sᵀ (S Sᵀ + R)⁻¹.
[<NoEquality; NoComparison>]
type internal Correction =
    {
        /// S
        Anomalies: Mat
        /// D, in the units of S.
        Sides: Mat
        /// The share of the predictions' anomalies that D holds: 1, or ½ in the DEnKF.
        Share: float
        Noise: Covariance
        /// A root that stands in for R, such as a sample of the errors.
        Sample: Mat option
        /// The size of each prediction, which sets its rounding error.
        Sizes: float[]
    }

    member this.Pick(rows: int[]) : Correction =
        { this with
            Anomalies = Mat.pickRows rows this.Anomalies
            Sides = Mat.pickRows rows this.Sides
            Noise = CovarianceOps.pick rows this.Noise
            Sample = this.Sample |> Option.map (Mat.pickRows rows)
            Sizes = Vec.pick rows this.Sizes }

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
    /// The size of each prediction, which sets its rounding error.
    let sizes (raw: Whitened) (observation: Observation) : float[] =
        let expected = Vec.sub observation.Parts.Values raw.Innovation
        Array.map2 (fun mean square -> abs mean + sqrt square) expected (Mat.rowSquares raw.Anomalies)

    /// Whether the members' predictions of a value of this size differ by rounding alone.
    let isFixed (size: float) (spread: float) : bool = Roundoff.isNoise (4.0 * Roundoff.Computed) size spread

    /// The report of a value without error that stays at `residual` from its prediction, if that is beyond rounding.
    /// `variation` is how far the members' predictions lay from it.
    let unmet (index: int) (size: float) (variation: float) (residual: float) : Rejection option =
        if Roundoff.contradicts size variation residual then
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
            |> Array.mapi (fun i square -> if isFixed sizes[i] (sqrt square) then 0.0 else 1.0 / sqrt square)
        let noise = min 0.25 (Roundoff.Computed * Vec.norm (Array.map2 (*) scales sizes))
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
          Unmet = exact |> Array.choose (fun i -> unmet i sizes[i] (Vec.norm (Mat.row i rows)) misses[i]) }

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
    let whitened (s: Mat) (sides: Mat) : Factors =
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

    /// The members after a correction, and the values that it could not meet.
    let correct (c: Correction) (members: Mat) : Mat * Rejection[] =
        match c.Sample with
        | None ->
            let found, missed = weights c.Noise c.Sizes c.Anomalies c.Sides
            apply found members, missed
        | Some sample ->
            // Sᵀ (Z Zᵀ)⁺ is the first N rows of Z⁺, for Z = [S, sample].
            let sizes = Vec.add c.Sizes (Array.map sqrt (Mat.rowSquares sample))
            let all = pseudoinverse sizes (Mat.beside c.Anomalies sample) c.Sides
            apply { all with Left = Mat.rowRange 0 members.Columns all.Left } members, Array.empty

    /// The members of an analysis, unless they have overflowed.
    let finite (posterior: Mat) : Ensemble =
        if Vec.firstNonFinite posterior.Data >= 0 then
            Fail.because "The analysis is not finite: the ensemble's spread has overflowed."
        Ensemble posterior

    /// The update of an analysis that may have left some values unmet, or have iterated.
    let updateBy
        (density: Observation -> Whitened -> float)
        (observation: Observation)
        (prior: Ensemble)
        (posterior: Mat, unmet: Rejection[], status: Convergence)
        : Update<Ensemble> =
        Update(finite posterior, (WeightSpace.diagnostics density observation prior).Rejecting(unmet).WithStatus status)

    /// The same, without a taper.
    let update
        (observation: Observation)
        (prior: Ensemble)
        (outcome: Mat * Rejection[] * Convergence)
        : Update<Ensemble> =
        updateBy WeightSpace.untapered observation prior outcome
