namespace FunctionalDa

/// How a prediction z bends as the control moves: its Hessian is k ∇z ∇zᵀ, with k = 0 if it is linear and 1/z if it
/// is an exponential.
[<Struct; NoEquality; NoComparison; RequireQualifiedAccess>]
type internal Link =
    /// It does not move.
    | Fixed
    /// By the same k in every direction.
    | Single of k: float
    /// By a k that depends on the direction, and may be as large as this.
    | Mixed of most: float

/// An observation's term of the cost at one prediction z, which is followed by any parameters of the errors.
[<AbstractClass>]
type internal Penalty() =
    abstract Cost: float

    /// The gradient of the cost with respect to z.
    abstract Slope: float[]

    /// The square W, where Wᵀ W is the positive curvature that a minimizer uses.
    abstract Weights: Mapping

    /// e with Wᵀ e equal to the slope, which makes a Gauss–Newton step a problem of least squares.
    abstract Residual: float[]

    /// The true curvature, with the part that comes through each link. It may be negative.
    abstract Curvature: links: Link[] -> CurvatureBlock[]

    /// The variance of each value about z.
    abstract ErrorVariances: float[]

module internal Penalty =
    /// ½ (y − z)ᵀ R⁻¹ (y − z)
    let private gaussian (observation: Observation) (noise: Covariance) : float[] -> Penalty =
        let transposed (weighted: float[]) =
            match noise.Independent with
            | ValueSome _ -> CovarianceOps.whitenVector noise weighted
            | ValueNone -> CovarianceOps.solve noise (Mat.transposeTimesVector noise.Pivoted.Upper weighted)
        let weights = ProductMapping(noise.Size, noise.Size, CovarianceOps.whiten noise, transposed)
        fun predicted ->
            let excess = Vec.scale -1.0 (Observation.residual predicted observation)
            let whitened = CovarianceOps.whitenVector noise excess
            { new Penalty() with
                member _.Cost = 0.5 * Vec.dot whitened whitened
                member _.Slope = CovarianceOps.solve noise excess
                member _.Weights = weights
                member _.Residual = whitened
                member _.Curvature(_) = invalidOp "Gaussian errors keep their Gauss–Newton curvature."
                member _.ErrorVariances = noise.Variances }

    /// The k of a prediction of any sign. A link that is not single is left out, as Gauss–Newton leaves it.
    let private bend (link: Link) : float =
        match link with
        | Link.Single k -> k
        | _ -> 0.0

    /// The k of a positive prediction. A link that is not single counts as an exponential, unless it is far straighter.
    let private positiveBend (z: float) (link: Link) : float =
        let exponential = if System.Double.IsNormal z && z > 0.0 then 1.0 / z else 0.0
        match link with
        | Link.Single k -> k
        | Link.Mixed most -> min exponential (4.0 * most)
        | Link.Fixed -> exponential

    /// A term whose curvature for a minimizer is diagonal.
    let private diagonal (cost: float) (slopes: float[]) (curvatures: float[]) variances exact : Penalty =
        let weights = Array.map sqrt curvatures
        { new Penalty() with
            member _.Cost = cost
            member _.Slope = slopes
            member _.Weights = Products.diagonal weights
            member _.Residual = Array.map2 (/) slopes weights
            member _.Curvature(links) = exact links
            member _.ErrorVariances = variances () }

    let private single (i: int) (second: float) : CurvatureBlock =
        { Among = [| i |]; Widths = [| 1.0 |]; Second = Mat.ofColumn [| second |] }

    /// The curvature in value i and its parameter j, each in the width that the minimizer's curvature gives it.
    let private pair (links: Link[]) (curvatures: float[]) (i: int, j: int) (own: float, cross: float, other: float) =
        let a, b = 1.0 / sqrt curvatures[i], 1.0 / sqrt curvatures[j]
        if links[j].IsFixed then
            single i own
        else
            { Among = [| i; j |]
              Widths = [| a; b |]
              Second = Mat(2, 2, [| own * a * a; cross * a * b; cross * a * b; other * b * b |]) }

    /// The curvature y/z² of −y log z, with what the link makes of its slope and of the slope of the `rest` of the cost.
    let private ofRate (y: float) (rate: float) (rest: float) (link: Link) : float =
        let k = positiveBend rate link
        rest * k + (if y = 0.0 then 0.0 else y / rate * (1.0 / rate - k))

    let private unzip (terms: struct (float * float * float)[]) : float * float[] * float[] =
        terms |> Array.sumBy (fun (struct (cost, _, _)) -> cost),
        terms |> Array.map (fun (struct (_, slope, _)) -> slope),
        terms |> Array.map (fun (struct (_, _, curvature)) -> curvature)

    /// Σ log y! + z − y log z
    let private poisson (kind: CountCurvature) (y: float[]) (least: float) (rates: float[]) : Penalty =
        let cost, slopes, curvatures = unzip (Array.map2 (CountCost.poisson kind) y rates)
        let exact (i: int) (link: Link) = single i (ofRate y[i] (CountCost.admitted y[i] rates[i]) 1.0 link)
        diagonal (least + cost) slopes curvatures (fun () -> Array.map (max 0.0) rates) (Array.mapi exact)

    /// The means μ are followed by the dispersions φ. Fisher's information of log φ is near ½ (μ / (μ + φ))².
    let private negativeBinomial (kind: CountCurvature) (y: float[]) (z: float[]) : Penalty =
        let n = y.Length
        let means, phi = Array.map2 CountCost.admitted y z[.. n - 1], z[n..] |> Array.map (max CountCost.LeastRate)
        let cost, slopes, curvatures = unzip (Array.map3 (CountCost.negativeBinomial kind) y z[.. n - 1] z[n..])
        let derivatives = Array.map3 CountCost.byDispersion y means phi
        let information (i: int) =
            let typical = max (0.5 * (y[i] + means[i])) Vec.Epsilon
            0.5 * pown (typical / (typical + phi[i]) / phi[i]) 2
        let curvatures = Array.append curvatures (Array.init n information)
        let exact (links: Link[]) =
            Array.init n (fun i ->
                let struct (slope, second), sum = derivatives[i], means[i] + phi[i]
                let rising = (y[i] + phi[i]) / sum
                (ofRate y[i] means[i] rising links[i] - rising / sum,
                 (means[i] - y[i]) / sum / sum,
                 second + slope * positiveBend phi[i] links[n + i])
                |> pair links curvatures (i, n + i))
        let slopes = Array.append slopes (derivatives |> Array.map (fun (struct (slope, _)) -> slope))
        diagonal
            cost
            slopes
            curvatures
            (fun () -> Array.map2 (ErrorFamily.variance ErrorFamily.NegativeBinomial) means phi)
            exact

    /// Σ ½ e² + log σ + ½ log 2π, for e = (z − y)/σ. The predictions are followed by the deviations σ. A minimizer takes
    /// 1 + e² for the curvature in log σ: it is Fisher's on average, and keeps steps short where σ is far too small.
    let private normal (observation: Observation) (z: float[]) : Penalty =
        let parts, n = observation.Parts, observation.Size
        let predicted, sigma = z[.. n - 1], z[n..]
        let e = Array.map2 (fun residual s -> -residual / s) (Observation.residual predicted observation) sigma
        let both (ofValue: float -> float -> float) (ofDeviation: float -> float -> float) =
            Array.append (Array.map2 ofValue e sigma) (Array.map2 ofDeviation e sigma)
        let slopes = both (/) (fun e s -> (1.0 - e * e) / s)
        let curvatures = both (fun _ s -> 1.0 / s / s) (fun e s -> (1.0 + e * e) / s / s)
        let exact (links: Link[]) =
            Array.init n (fun i ->
                (curvatures[i] + slopes[i] * bend links[i],
                 -2.0 * e[i] * curvatures[i],
                 (3.0 * e[i] * e[i] - 1.0) * curvatures[i] + slopes[n + i] * positiveBend sigma[i] links[n + i])
                |> pair links curvatures (i, n + i))
        let cost = -ErrorFamily.logDensity ErrorFamily.Normal parts.Periods parts.Values predicted sigma
        diagonal cost slopes curvatures (fun () -> Array.map2 (*) sigma sigma) exact

    /// −log p(y | z), with derivatives by finite differences. A minimizer takes the curvature without its sign, and
    /// never as less than rounding leaves of it.
    let private own (count: int) (cost: float[] -> float) (z: float[]) : Penalty =
        let widths, mapping =
            lazy (Curvature.widths cost z), PlainMapping(z.Length, 1, "The log density", cost >> Array.singleton)
        let slope = lazy (mapping.Within(Vec.scale 100.0 widths.Value).Adjoint(z, [| 1.0 |]))
        let blocks = lazy (Curvature.ofCost cost z widths.Value)
        let axes = lazy (Curvature.axes Roundoff.Gathered blocks.Value)
        let weights = lazy (Curvature.root z.Length axes.Value)
        let linked (links: Link[]) (block: CurvatureBlock) =
            let through (i: int) (width: float) = slope.Value[i] * bend links[i] * width * width
            { block with
                Second = Mat.add block.Second (Mat.ofDiagonal (Array.map2 through block.Among block.Widths)) }
        { new Penalty() with
            member _.Cost = cost z
            member _.Slope = slope.Value
            member _.Weights = weights.Value
            member _.Residual =
                axes.Value |> Array.map (fun axis -> Vec.dot axis.Dual (Vec.pick axis.Indices slope.Value))
            member _.Curvature(links) = Array.map (linked links) blocks.Value
            member _.ErrorVariances = Array.create count nan }

    /// The term of an observation with no missing value, as a function of the prediction.
    let ofObservation (kind: CountCurvature) (observation: Observation) : float[] -> Penalty =
        let y, n = observation.Parts.Values, observation.Size
        match observation.Parts.Errors with
        | Errors.Gaussian _ -> gaussian observation (WeightSpace.definiteNoise observation)
        | Errors.Poisson -> poisson kind y (Array.sumBy CountCost.leastPoisson y)
        | Errors.Shaped(ErrorFamily.NegativeBinomial, _) -> negativeBinomial kind y
        | Errors.Shaped(ErrorFamily.Normal, _) -> normal observation
        | Errors.Shaped(ErrorFamily.Own logDensity, _) -> own n (fun z -> -(logDensity y z[.. n - 1] z[n..]))
        | Errors.Custom logDensity -> own n (fun z -> -(logDensity y z))

    /// Whether the log density is the user's own, whose curvature is dear.
    let isOwn (observation: Observation) : bool =
        match observation.Parts.Errors with
        | Errors.Custom _
        | Errors.Shaped(ErrorFamily.Own _, _) -> true
        | _ -> false

    /// Whether a positive count has a rate at which its cost is not the true one.
    let isUnexplained (observation: Observation) (rates: float[]) : bool =
        observation.Parts.Errors.AreCounts
        && Seq.exists2 (fun y z -> y > 0.0 && z < CountCost.LeastRate) observation.Parts.Values rates

    /// The counts of zero whose rates run straight enough to reach zero, and are cut off there.
    let floors (observation: Observation) (rates: float[]) (links: Link[]) : int[] =
        let isStraight i = not links[i].IsFixed && abs (rates[i] * positiveBend rates[i] links[i]) < 0.25
        [| if observation.Parts.Errors.AreCounts then
               for i in 0 .. observation.Size - 1 do
                   if observation.Parts.Values[i] = 0.0 && isStraight i then
                       i |]

    /// The wall at one of the `floors`, from its rate. Against a wall it is the slope of the cost that confines the rate,
    /// and its curvature may be none or downward. So the rate is lent what cancels that, and more if it `mayBeFlat`.
    let floorWall (mayBeFlat: bool) (observation: Observation) (z: float[]) (i: int) : Wall =
        let downward, excess =
            match observation.Parts.Errors with
            | Errors.Shaped(ErrorFamily.NegativeBinomial, _) ->
                let phi = max CountCost.LeastRate z[observation.Size + i]
                let sum = phi + max 0.0 z[i]
                let beyond (x: float) =
                    let u = x / sum
                    phi * (if abs u < 1e-4 then u * u * u / 3.0 else log (1.0 + u) - u + 0.5 * u * u)
                phi / sum / sum, [ beyond ]
            | _ -> 0.0, []
        { Wall.Between(-z[i], infinity) with
            Lent = if z[i] < 1e-3 then downward + (if mayBeFlat then 1.0 else 0.0) else 0.0
            Excess = excess }

    /// The same term, of which a minimizer sees only a share of the curvature at `indices`.
    let softened (share: float) (indices: int[]) (term: Penalty) : Penalty =
        let factors = Array.create term.Weights.Outputs 1.0
        for i in indices do
            factors[i] <- sqrt share
        { new Penalty() with
            member _.Cost = term.Cost
            member _.Slope = term.Slope
            member _.Weights = term.Weights |> Products.andThen (Products.diagonal factors)
            member _.Residual = Array.map2 (/) term.Residual factors
            member _.Curvature(links) = term.Curvature links
            member _.ErrorVariances = term.ErrorVariances }

    /// What the cost leaves out of −log p(y | z).
    let normalization (observation: Observation) : float =
        match observation.Parts.Errors with
        | Errors.Gaussian _ ->
            0.5
            * (float observation.Size * CovarianceOps.LogTwoPi + CovarianceOps.logDeterminant observation.Noise)
        | _ -> 0.0
