namespace FunctionalDa

/// What a second-order filter corrects for curvature.
type SecondOrderTerms =
    /// The means and the covariances: the Gaussian second-order filter, whose moments are exact for a quadratic map.
    | MeansAndCovariances = 0
    /// The means alone, as Eltahan prints it: the truncated second-order filter.
    | Means = 1

/// The second-order filters of Eltahan's section 6.2.2. For f the model or the operator, with Jacobian D:
///
///     mean:        fᵢ(x) + ½ tr(∇²fᵢ P)
///     covariance:  (D P Dᵀ)ᵢⱼ + ½ tr(∇²fᵢ P ∇²fⱼ P) + noise
///
/// With P = Uᵀ U and Bᵢ = U ∇²fᵢ Uᵀ the traces are tr Bᵢ and the sum of Bᵢ ∘ Bⱼ, so the elements of B extend the root.
module SecondOrder =
    let private approximation (terms: SecondOrderTerms) : Approximation =
        if not (System.Enum.IsDefined terms) then
            Check.refuse "terms" $"{terms} is not a choice of second-order terms."
        Image.ofRule (fun periods mapping x upper ->
            let f, basis = Image.near periods x upper mapping, Mat.transpose upper
            let diagonal, slopes = f.Curvature(x, basis, basis), f.TangentRows(x, upper)
            let mean = Vec.mix 1.0 (f.Apply x) (0.5 * float x.Length) (Mat.rowMeans diagonal)
            let withRow (rows: Mat) (j: int) =
                let mixed = f.Curvature(x, Mat.pickColumns (Array.create j j) basis, Mat.columnRange 0 j basis)
                Orthogonal.triangularize (Mat.stack rows (Mat.transpose mixed))
            if terms = SecondOrderTerms.Means then
                mean, slopes
            else
                mean,
                Mat.stack
                    slopes
                    (List.fold withRow (Mat.scale (sqrt 0.5) (Mat.transpose diagonal)) [ 1 .. x.Length - 1 ]))

    /// The forecast, expanded at each of the model's steps.
    let forecast (terms: SecondOrderTerms) (model: Model) : Forecast<Gaussian> =
        Kalman.forecastBy (approximation terms) model

    /// The analysis. It draws nothing from the key.
    let analysis (terms: SecondOrderTerms) : Analysis<Gaussian> =
        let approximate = approximation terms
        fun _ observation prior ->
            PosteriorMode.atSingularity SolverOptions.Default observation prior (fun present _ ->
                Image.observed approximate present prior |> Image.analyse present prior)

    /// The filter.
    let filter (terms: SecondOrderTerms) (model: Model) : Filter<Gaussian> =
        Filter.create (forecast terms model) (Kalman.wrapAngles model (analysis terms))

    /// The belief at each cycle's time given all the observations, from the cycles of a run with these terms and model.
    let smooth (terms: SecondOrderTerms) (model: Model) (cycles: seq<Cycle<Gaussian>>) : Gaussian[] =
        Smoother.run (approximation terms) model cycles
