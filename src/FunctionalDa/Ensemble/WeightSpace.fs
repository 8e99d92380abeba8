namespace FunctionalDa

open System

/// An observation as an ensemble of N members sees it, in units of its errors.
[<NoEquality; NoComparison>]
type internal Whitened =
    {
        /// S = R^(−1/2) Y′ / √(N − 1), where Y′ holds the anomalies of the members' predictions.
        Anomalies: Mat
        /// d = R^(−1/2) (y − ȳ)
        Innovation: float[]
    }

/// S = Σᵢ uᵢ bᵢᵀ with orthonormal uᵢ and orthogonal bᵢ.
[<NoEquality; NoComparison>]
type internal Spectrum =
    {
        /// The bᵢ = σᵢ vᵢ, as rows.
        Directions: Mat
        /// σᵢ²
        Squares: float[]
        /// Uᵀ D, for the right-hand sides D.
        Projections: Mat
    }

/// The Kalman analysis among the weights of the members, where the posterior precision is A = I + Sᵀ S.
module internal WeightSpace =
    /// y − ȳ, with the angles on turns that agree. Few members cannot tell how many values go together, so then only
    /// values at one place are compared.
    let private innovationOf (predicted: Mat) (means: float[]) (observation: Observation) : float[] =
        let parts, innovation = observation.Parts, Observation.residual means observation
        match parts.Periods, parts.Errors with
        | Some periods, Errors.Gaussian(Noise.Added noise) when observation.Size > 1 ->
            let placeOf (i: int) : float list =
                match parts.Positions, parts.Mapping.Sites with
                | _ when 2 * observation.Size <= predicted.Columns -> []
                | Some positions, _ -> List.ofArray (Mat.row i positions)
                | None, Some sites -> [ float sites[i] ]
                | None, None -> []
            let errors = noise.Variances
            for _, group in Array.init observation.Size id |> Array.groupBy placeOf do
                let spread =
                    Mat.pickRows group predicted
                    |> Mat.centreRows
                    |> Mat.scale (1.0 / sqrt (float (predicted.Columns - 1)))
                Angle.settle (Vec.pick group periods) spread (Vec.pick group errors) (Vec.pick group innovation)
                |> Array.iteri (fun k value -> innovation[group[k]] <- value)
        | _ -> ()
        innovation

    /// Y′ / √(N − 1) and y − ȳ, not yet divided by the errors. `predicted` is overwritten; `scale` multiplies row i.
    let inline private centre (predicted: Mat) (observation: Observation) ([<InlineIfLambda>] scale: int -> float) =
        let means = Mat.rowMeans predicted
        let innovation = innovationOf predicted means observation
        let normalization = 1.0 / sqrt (float (predicted.Columns - 1))
        for i in 0 .. predicted.Rows - 1 do
            let factor = scale i
            Vec.affineSpan (predicted.Row i) means[i] (factor * normalization) 0.0 (predicted.WritableRow i)
            innovation[i] <- factor * innovation[i]
        { Anomalies = predicted; Innovation = innovation }

    /// Y′ / √(N − 1) and y − ȳ, in the observation's own units. `predicted` is overwritten.
    let departures (predicted: Mat) (observation: Observation) : Whitened = centre predicted observation (fun _ -> 1.0)

    let divideBy (noise: Covariance) (raw: Whitened) : Whitened =
        { Anomalies = CovarianceOps.whiten noise raw.Anomalies
          Innovation = CovarianceOps.whitenVector noise raw.Innovation }

    /// R, which must be additive, Gaussian and definite.
    let definiteNoise (observation: Observation) : Covariance =
        CovarianceOps.requireDefinite "observation" "the observation's noise" observation.Noise
        observation.Noise

    /// From the members' predictions of an observation with no missing value. `predicted` is overwritten.
    let whiten (predicted: Mat) (observation: Observation) : Whitened =
        let noise = definiteNoise observation
        match noise.Independent with
        | ValueSome variances -> centre predicted observation (fun i -> 1.0 / sqrt variances[i])
        | ValueNone -> divideBy noise (departures predicted observation)

    /// The singular value decomposition of S, with the columns of `sides` projected on it.
    let spectrum (anomalies: Mat) (sides: Mat) : Spectrum =
        let rows = Orthogonal.singularRows anomalies.Columns (Mat.beside anomalies sides)
        let directions = Mat.columnRange 0 anomalies.Columns rows
        { Directions = directions
          Squares = Mat.rowSquares directions
          Projections = Mat.columnRange anomalies.Columns sides.Columns rows }

    /// A⁻¹ Sᵀ d, where d is the one side.
    let meanWeights (p: Spectrum) : float[] =
        Array.map2 (fun square along -> along / (1.0 + square)) p.Squares p.Projections.Data
        |> Mat.transposeTimesVector p.Directions

    /// The innovation's log density under N(0, Y′ Y′ᵀ / (N − 1) + R), from any [S | d] with the right Gram matrix.
    let logLikelihood (noise: Covariance) (seen: Whitened) : float =
        let s = spectrum seen.Anomalies (Mat.ofColumn seen.Innovation)
        let weights = meanWeights s
        let unexplained = Vec.sub seen.Innovation (Mat.timesVector seen.Anomalies weights)
        let logDeterminant = CovarianceOps.logDeterminant noise + Array.sumBy Double.LogP1 s.Squares
        let square = Vec.dot weights weights + Vec.dot unexplained unexplained
        -0.5 * (float noise.Size * CovarianceOps.LogTwoPi + logDeterminant + square)

    /// The innovation and its variances, without its log density. `predicted` is overwritten.
    let moments (predicted: Mat) (observation: Observation) : Misfit =
        let raw = departures predicted observation
        { Innovation = raw.Innovation
          Variances = Vec.add (Mat.rowSquares raw.Anomalies) observation.Noise.Variances
          LogLikelihood = nan }

    /// The innovation's log density under the members' own covariance, or NaN for a singular R.
    let untapered (observation: Observation) (raw: Whitened) : float =
        let noise = observation.Noise
        if CovarianceOps.isDefinite noise then logLikelihood noise (divideBy noise raw) else nan

    /// The innovation, its variances, and its log density. `predicted` is overwritten.
    let misfit (predicted: Mat) (observation: Observation) : Misfit =
        let density = untapered observation (departures (Mat.copy predicted) observation)
        { moments predicted observation with LogLikelihood = density }

    /// The diagnostics of an ensemble analysis, with `density` for its log-likelihood. They apply the operator again,
    /// if they are read.
    let diagnostics
        (density: Observation -> Whitened -> float)
        (observation: Observation)
        (prior: Ensemble)
        : Diagnostics =
        let predicted = lazy (Observation.predict prior.Members observation)
        let own () =
            if observation.Parts.Mapping.IsLinear then
                Observation.predict prior.Members observation
            else
                Mat.copy predicted.Value
        let misfit () =
            match observation.Parts.Mapping.Picked with
            | Some rows when observation.Parts.Periods.IsNone ->
                let means, variances = NormalEquations.moments prior.Members rows
                { Innovation = Observation.residual means observation
                  Variances = Vec.add variances observation.Noise.Variances
                  LogLikelihood = nan }
            | _ -> moments (own ()) observation
        Diagnostics(misfit).WithLogLikelihood(fun () -> density observation (departures (own ()) observation))

    /// The update of an analysis without a taper.
    let update (observation: Observation) (prior: Ensemble) (posterior: Ensemble) : Update<Ensemble> =
        Update(posterior, diagnostics untapered observation prior)

    /// The C of the symmetric root W = I + Bᵀ C, where the rows of B are the directions and d is the one side.
    let alongDirections (p: Spectrum) : Mat =
        if Vec.firstNonFinite p.Squares >= 0 then
            Fail.because "The ensemble's spread has overflowed."
        let normalization = 1.0 / sqrt (float (p.Directions.Columns - 1))
        // A^(−1/2) = I + Σ bᵢ bᵢᵀ ((1 + σᵢ²)^(−1/2) − 1) / σᵢ², written without the division by σᵢ.
        p.Directions
        |> Mat.affineRows (fun _ -> 0.0) (fun i -> -1.0 / (1.0 + p.Squares[i] + sqrt (1.0 + p.Squares[i]))) (fun i ->
            normalization * p.Projections.Data[i] / (1.0 + p.Squares[i]))

    /// The symmetric root, from the decomposition of S.
    let rootOfSpectrum (p: Spectrum) : Transform =
        let right = alongDirections p
        if 2 * right.Rows < right.Columns then
            Transform.LowRank(Mat.transpose p.Directions, right)
        else
            Transform.Full(Mat.transposeTimes p.Directions right |> Mat.addToDiagonal 1.0)

    let private bySpectrum (seen: Whitened) : Transform =
        rootOfSpectrum (spectrum seen.Anomalies (Mat.ofColumn seen.Innovation))

    /// From Sᵀ S and Sᵀ d, by matrix products alone, unless forming them has cost too many digits.
    let private tryByProducts (gram: Mat, pull: float[]) : Transform option =
        if InverseRoot.bound gram <= InverseRoot.Limit then
            let root = InverseRoot.ofShifted gram
            let shift = pull |> Mat.timesVector root |> Mat.timesVector root
            Some(Transform.Full(Mat.addToColumns (Vec.scale (1.0 / sqrt (float (gram.Rows - 1))) shift) root))
        else
            None

    /// With far fewer observations than members, the decomposition of S is the cheaper way.
    let private fewObservations (observations: int) (members: int) : bool = 4 * observations < members

    /// W = A^(−1/2) + w 1ᵀ, where w = A⁻¹ Sᵀ d / √(N − 1) moves the mean.
    let symmetricRoot (seen: Whitened) : Transform =
        let s = seen.Anomalies
        if fewObservations s.Rows s.Columns then
            bySpectrum seen
        else
            tryByProducts (Mat.gram s, Mat.transposeTimesVector s seen.Innovation)
            |> Option.defaultWith (fun () -> bySpectrum seen)

    /// `symmetricRoot` of an observation with no missing value. Where its errors are independent S is never stored,
    /// and where it also picks variables, neither are the predictions.
    let transform (members: Mat) (observation: Observation) : Transform =
        let parts = observation.Parts
        match (definiteNoise observation).Independent with
        | ValueSome variances when parts.Periods.IsNone && not (fewObservations observation.Size members.Columns) ->
            let source, rows =
                match parts.Mapping.Picked with
                | Some indices -> members, indices
                | None -> Observation.predict members observation, null
            tryByProducts (NormalEquations.build source rows parts.Values variances)
            |> Option.defaultWith (fun () ->
                bySpectrum (whiten (if isNull rows then source else Mat.pickRows rows source) observation))
        | _ -> symmetricRoot (whiten (Observation.predict members observation) observation)
