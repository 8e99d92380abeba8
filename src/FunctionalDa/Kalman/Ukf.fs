namespace FunctionalDa

/// Where the unscented filter puts its 2 n + 1 points, and how it weighs them. Noise that is not additive counts in n.
[<Sealed>]
type SigmaPoints private (alpha: int -> float, beta: float, kappa: float) =
    /// β = 2, κ = 0, and α = 1 or as much less as keeps the points within √3 standard deviations.
    static member Default: SigmaPoints = SigmaPoints((fun n -> min 1.0 (sqrt (3.0 / float n))), 2.0, 0.0)

    /// The scaled points of Julier (2002), α √(n + κ) standard deviations from the mean. They need β + α² κ / n ≥ 0,
    /// without which a covariance could turn indefinite.
    static member Scaled(alpha: float, beta: float, kappa: float) : SigmaPoints =
        Check.positive "alpha" alpha
        Check.finite "beta" beta
        Check.finite "kappa" kappa
        SigmaPoints((fun _ -> alpha), beta, kappa)

    /// The distance c and the weight γ, for n variables.
    member internal _.For(n: int) : float * float =
        let a = alpha n
        let weight = beta + a * a * kappa / float n
        if float n + kappa <= 0.0 || weight < 0.0 then
            Check.refuse
                "points"
                $"With {n} variables these sigma points could give a negative variance. They need n + κ > 0 and β + α² κ / n ≥ 0."
        a * sqrt (float n + kappa), weight

/// The unscented Kalman filter of Julier and Uhlmann. For each row uⱼ of a root of P it takes fⱼ± = f(x ± c uⱼ) − f(x).
/// The usual weighted sums are regrouped as squares, so that no weight is negative:
///
///     dⱼ = (fⱼ₊ − fⱼ₋) / 2c,   sⱼ = (fⱼ₊ + fⱼ₋) / 2c,   μ = Σ sⱼ / c,   γ = β + α² κ / n
///     mean:  f(x) + μ,   covariance:  Σ dⱼ dⱼᵀ + Σ (sⱼ − s̄)(sⱼ − s̄)ᵀ + γ μ μᵀ + noise,   with x:  Σ uⱼ dⱼᵀ
///
/// The analysis draws its points afresh from the forecast, so they carry the model's noise.
module Ukf =
    let private approximation (points: SigmaPoints) : Approximation =
        Check.notNull "points" points
        Image.ofRule (fun periods f x upper ->
            let n = x.Length
            let c, gamma = points.For n
            let offsets = Mat.scale c (Mat.transpose upper)
            let states = Mat.beside (Mat.beside offsets (Mat.scale -1.0 offsets)) (Mat.zeros n 1) |> Mat.addToColumns x
            let values =
                try
                    f.ApplyColumns states |> Mapping.requireFiniteColumns "The function"
                with :? AssimilationException as error ->
                    raise (
                        AssimilationException(
                            $"At a sigma point: {error.Cause}",
                            error.Cycle,
                            error.Time,
                            System.Nullable(),
                            error.InnerException
                        )
                    )
            let centre = Mat.column (2 * n) values
            let changes = Angle.along periods f (x, centre) states values
            let change i j = changes[i, j]
            // What is only rounding error would pass for an independent variance.
            let combine (sign: float) i j =
                let sum = change i j + sign * change i (n + j)
                Roundoff.clean Roundoff.Stored (abs values[i, j] + abs values[i, n + j]) sum / (2.0 * c)
            let slopes, bends = Mat.init f.Outputs n (combine -1.0), Mat.init f.Outputs n (combine 1.0)
            let shift = Vec.scale (float n / c) (Mat.rowMeans bends)
            let curved = Mat.beside (Mat.centreRows bends) (Mat.ofColumn (Vec.scale (sqrt gamma) shift))
            Vec.add centre shift, Mat.transpose (Mat.beside slopes curved))

    /// The forecast, with fresh points at each of the model's steps.
    let forecast (points: SigmaPoints) (model: Model) : Forecast<Gaussian> =
        Kalman.forecastBy (approximation points) model

    /// The analysis. It draws nothing from the key.
    let analysis (points: SigmaPoints) : Analysis<Gaussian> =
        let approximate = approximation points
        fun _ observation prior -> Image.analysis approximate observation prior

    /// The filter.
    let filter (points: SigmaPoints) (model: Model) : Filter<Gaussian> =
        Filter.create (forecast points model) (Kalman.wrapAngles model (analysis points))

    /// The belief at each cycle's time given all the observations, from the cycles of a run with these points and model.
    let smooth (points: SigmaPoints) (model: Model) (cycles: seq<Cycle<Gaussian>>) : Gaussian[] =
        Smoother.run (approximation points) model cycles
