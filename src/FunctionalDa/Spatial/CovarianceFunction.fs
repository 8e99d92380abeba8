namespace FunctionalDa

open System
open MathNet.Numerics

/// The covariance of a field's values at two places, as a function of their distance alone.
[<Sealed>]
type CovarianceFunction private (variance: float, length: float, correlation: float -> float) =
    do Check.nonNegative "variance" variance

    /// Matérn's 2^(1 − ν) r^ν K_ν(r) / Γ(ν) times the variance, where r is the distance in lengths. The smoothness ν is at
    /// most 30; ½ gives exp(−r), and 3/2 gives (1 + r) exp(−r).
    static member Matern(variance: float, length: float, smoothness: float) : CovarianceFunction =
        Check.positive "length" length
        Check.positive "smoothness" smoothness
        Check.between "smoothness" 0.0 30.0 smoothness
        let constant = (1.0 - smoothness) * log 2.0 - SpecialFunctions.GammaLn smoothness
        let correlation (r: float) : float =
            match smoothness with
            | _ when r > 1000.0 -> 0.0
            | 0.5 -> exp -r
            | 1.5 -> (1.0 + r) * exp -r
            | 2.5 -> (1.0 + r + r * r / 3.0) * exp -r
            // K would overflow, where the correlation is 1 to the last digit.
            | _ when smoothness * log r < -500.0 -> 1.0
            | _ -> min 1.0 (exp (constant + smoothness * log r - r) * SpecialFunctions.BesselKScaled(smoothness, r))
        CovarianceFunction(variance, length, correlation)

    /// exp(−r²/2) times the variance, where r is the distance in lengths: a very smooth field.
    static member Gaussian(variance: float, length: float) : CovarianceFunction =
        Check.positive "length" length
        CovarianceFunction(variance, length, fun r -> exp (-0.5 * r * r))

    /// 1 − 3r/2 + r³/2 times the variance, where r is the distance in ranges, and 0 beyond the range. It is a covariance
    /// in at most three dimensions.
    static member Spherical(variance: float, range: float) : CovarianceFunction =
        Check.positive "range" range
        CovarianceFunction(variance, range, fun r -> if r < 1.0 then (1.0 - r) * (1.0 - r) * (1.0 + r / 2.0) else 0.0)

    /// The covariance at a distance.
    member _.At(distance: float) : float =
        Check.nonNegative "distance" distance
        if distance = 0.0 then variance else variance * correlation (distance / length)

    /// The dense covariance of one field on a domain's points. On a sphere, and along an axis that wraps, the distance is
    /// the chord, which keeps the matrix positive semidefinite. Levels do not count.
    member this.Over(domain: Domain) : Covariance =
        Check.notNull "domain" domain
        let points, periods, n = domain.Coordinates, domain.Periods, domain.Size
        if Array.exists Double.IsNaN (Mat.column 0 points) then
            Check.refuse "domain" "Some of the domain's variables lie nowhere. Give those a prior of their own."
        let matrix = Mat.zeros n n
        Threads.forEach n (50.0 * float n * float n) (fun i ->
            for j in 0..i do
                let mutable squares = 0.0
                for axis in 0 .. periods.Length - 1 do
                    let gap, period = points[i, axis] - points[j, axis], periods[axis]
                    let chord = if period < infinity then period / Math.PI * Double.SinPi(gap / period) else gap
                    squares <- squares + chord * chord
                matrix[i, j] <- this.At(sqrt squares)
                matrix[j, i] <- matrix[i, j])
        try
            Covariance.OfMat("domain", matrix)
        with :? ArgumentException ->
            Check.refuse
                "domain"
                ("The function gives no positive semidefinite matrix on this domain. The spherical one holds in at most "
                 + "three dimensions, and an axis that wraps counts as two.")
