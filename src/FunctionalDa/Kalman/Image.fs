namespace FunctionalDa

/// A Gaussian approximation of y = f(x, noise), jointly with x. Each of the Kalman filter's relatives is one way to
/// make it; their forecasts, analyses and smoothers then agree.
[<NoEquality; NoComparison>]
type internal Image =
    {
        /// The mean of y.
        Expected: float[]
        /// A root of the covariance of x.
        Root: Mat
        /// How y moves with each row of Root, and then further rows that are independent of x.
        Spread: Mat
        /// The noise that is added to that.
        Added: Covariance voption
    }

/// From the periods of the outputs, a function at zero noise, its noise, and a belief about its input.
type internal Approximation = float[] option -> Mapping -> Noise -> Gaussian -> Image

module internal Image =
    /// The mapping, fit to be differenced at x over the belief with the root `upper`.
    let near (periods: float[] option) (x: float[]) (upper: Mat) (mapping: Mapping) : Mapping =
        if mapping.IsLinear then
            mapping
        else
            (Angle.continuousAt periods x mapping).Within(Array.map sqrt (Mat.columnSquares upper))

    /// The linearization about x, along the rows of `upper`.
    let tangent (periods: float[] option) (mapping: Mapping) (noise: Noise) (x: float[]) (upper: Mat) : Image =
        let continuous =
            match noise with
            | Noise.Inside(joint, q) ->
                let root = Mat.beside (Mat.zeros q.RootSize x.Length) q.Upper
                Noise.Inside(near periods (Array.append x (Array.zeroCreate q.Size)) root joint, q)
            | other -> other
        { Expected = mapping.Apply x
          Root = upper
          Spread = (near periods x upper mapping).TangentRows(x, upper)
          Added = Noise.linearized x continuous }

    /// The linearization about the mean.
    let firstOrder (periods: float[] option) (mapping: Mapping) (noise: Noise) (belief: Gaussian) : Image =
        tangent periods mapping noise belief.Centre belief.Finite.Upper

    /// The exact image under a linear model.
    let linear (periods: float[] option) (mapping: Mapping) (noise: Noise) (belief: Gaussian) : Image =
        if not mapping.IsLinear then
            Check.refuse "model" "The Kalman smoother needs a linear model. Use that of the EKF or the UKF."
        firstOrder periods mapping noise belief

    /// An approximation from a rule for functions without noise. `moments f x rows` gives the mean of f, and its
    /// Spread for the root `rows`, which is square. Noise that is not additive joins the state. A linear function
    /// needs no rule.
    let ofRule (moments: float[] option -> Mapping -> float[] -> Mat -> float[] * Mat) : Approximation =
        let square (p: Covariance) =
            let rows = if p.Upper.Rows > p.Size then Orthogonal.triangularize p.Upper else p.Upper
            Mat.stack rows (Mat.zeros (p.Size - rows.Rows) p.Size)
        fun periods mapping noise belief ->
            if mapping.IsLinear then
                firstOrder periods mapping noise belief
            else
                let x, upper = belief.Centre, square belief.Covariance
                let (expected, spread), added =
                    match noise with
                    | Noise.Inside(joint, q) ->
                        let state = Mat.beside upper (Mat.zeros x.Length q.Size)
                        let both = Mat.stack state (Mat.beside (Mat.zeros q.Size x.Length) (square q))
                        moments periods joint (Array.append x (Array.zeroCreate q.Size)) both, ValueNone
                    | _ -> moments periods mapping x upper, Noise.linearized x noise
                { Expected = expected; Root = upper; Spread = spread; Added = added }

    /// The belief after a step, from the belief before it and its image.
    let advance (step: Transition) (belief: Gaussian) (image: Image) : Gaussian =
        let mean = Mapping.requireFinite "The model" image.Expected
        SquareRoot.forecast step.Mapping belief mean (SquareRoot.propagate image.Spread image.Added)

    /// How an observation's noise enters. Errors that are not Gaussian are refused.
    let noiseOf (observation: Observation) : Noise =
        match observation.Parts.Errors with
        | Errors.Gaussian noise -> noise
        | _ -> Noise.Added observation.Noise

    /// Conditions a variable with the given mean and root on an observation, through an image with the same rows that
    /// was made about x from `prior`.
    let condition
        (present: Observation)
        (prior: Gaussian, x: float[])
        (mean: float[], upper: Mat)
        (innovation: float[])
        (image: Image)
        : Update<Gaussian> =
        Mapping.requireFinite "The operator" image.Expected |> ignore
        let padded = Mat.stack upper (Mat.zeros (image.Spread.Rows - upper.Rows) upper.Columns)
        let noise = if image.Added.IsSome then image.Added.Value else Covariance.Scalar(present.Size, 0.0)
        let terms =
            if CovarianceOps.isDefinite noise then
                null
            else
                let h = near present.Parts.Periods x image.Root present.Parts.Mapping
                SquareRoot.prepareExact (h.Jacobian x) present.Parts.Values prior image.Spread
        SquareRoot.condition mean padded image.Spread terms innovation noise

    /// y less its expectation, with the angles on turns that agree.
    let innovation (present: Observation) (image: Image) : float[] =
        let nearest = Observation.residual image.Expected present
        match present.Parts.Periods with
        | Some periods when present.Size > 1 ->
            let errors = if image.Added.IsSome then image.Added.Value.Variances else Array.zeroCreate present.Size
            Angle.settle periods (Mat.transpose image.Spread) errors nearest
        | _ -> nearest

    /// The analysis through an image of the prior.
    let analyse (present: Observation) (prior: Gaussian) (image: Image) : Update<Gaussian> =
        let x = prior.Centre
        condition present (prior, x) (x, image.Root) (innovation present image) image
        |> Update.map _.Recalling(prior.Magnitudes)

    /// How each relative's analysis starts: `analyse` gets the values that are present, unless the prior is diffuse.
    let analysisBy
        (observation: Observation)
        (prior: Gaussian)
        (analyse: Observation -> Update<Gaussian>)
        : Update<Gaussian> =
        Update.ofPresent observation prior.Size prior (fun present ->
            if Diffuse.applies present.Parts.Mapping prior then
                Diffuse.condition present (Noise.linearized prior.Centre (noiseOf present)).Value prior
            else
                analyse present)

    /// The image of the prior under an observation's operator.
    let observed (approximate: Approximation) (present: Observation) (prior: Gaussian) : Image =
        approximate present.Parts.Periods present.Parts.Mapping (noiseOf present) prior

    /// The analysis by an approximation.
    let analysis (approximate: Approximation) (observation: Observation) (prior: Gaussian) : Update<Gaussian> =
        analysisBy observation prior (fun present -> observed approximate present prior |> analyse present prior)
