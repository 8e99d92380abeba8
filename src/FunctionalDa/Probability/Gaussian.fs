namespace FunctionalDa

open System
open MathNet.Numerics.LinearAlgebra

/// What every kind of belief about a state can tell.
type IBelief =
    /// The number of state variables.
    abstract Size: int
    /// The estimate.
    abstract Mean: Vector<float>
    /// The variance of each variable.
    abstract Variance: Vector<float>

/// A normal distribution, by its mean and covariance. It may be diffuse: infinitely wide in some directions.
[<Sealed>]
type Gaussian internal (covariance: Covariance, mean: float[], directions: Mat, inflation: float) =
    internal new(covariance: Covariance, mean: float[]) = Gaussian(covariance, mean, null, 1.0)

    /// The limit of N(mean, covariance + κ Dᵀ D) as κ grows, for the rows D of `directions`, which may be null.
    internal new(covariance: Covariance, mean: float[], directions: Mat) =
        Gaussian(covariance, mean, (if isNull directions || directions.Rows = 0 then null else directions), 1.0)

    /// N(mean, covariance)
    new(mean: ReadOnlySpan<float>, covariance: Covariance) =
        let own = mean.ToArray()
        Check.allFinite "mean" own
        Check.notNull "covariance" covariance
        Check.size "mean" own.Length "the covariance's" covariance.Size
        Gaussian(covariance, own)

    /// N(mean, covariance)
    new(mean: float[], covariance: Covariance) = Gaussian(ReadOnlySpan mean, covariance)

    /// N(mean, covariance)
    new(mean: Vector<float>, covariance: Covariance) = Gaussian(Border.elements "mean" mean, covariance)

    /// No knowledge at all of `size` variables: the limit of N(0, κ I), which the Kalman filter takes exactly.
    static member Diffuse(size: int) : Gaussian =
        Gaussian(Covariance.Scalar(size, 0.0), Array.zeroCreate size, Mat.identity size)

    /// No knowledge of the variables at `indices`. The others are as in `known`, which describes the whole state.
    static member Diffuse(known: Gaussian, indices: int[]) : Gaussian =
        Check.notNull "known" known
        Check.notNull "indices" indices
        indices |> Array.iter (Check.index "indices" known.Size)
        Gaussian(known.Covariance, known.Centre, Mat.pickRows (Array.distinct indices) (Mat.identity known.Size))

    /// Whether some combination of the variables is still wholly unknown.
    member _.IsDiffuse: bool = not (isNull directions)

    /// Independent rows along which nothing is known, or null. Not to be changed.
    member internal _.Directions: Mat = directions

    /// The covariance without its infinite part.
    member internal _.Finite: Covariance = covariance

    /// The factor by which the forecast that made this belief inflated each step. The smoother retraces it.
    member internal _.Inflation: float = inflation

    /// The mean itself. Not to be changed.
    member internal _.Centre: float[] = mean

    /// The number of variables.
    member _.Size: int = mean.Length

    /// A copy of the mean. It says nothing of a variable whose variance is infinite.
    member _.Mean: Vector<float> = Border.toVector mean

    /// The mean, without a copy.
    member _.MeanSpan: ReadOnlySpan<float> = ReadOnlySpan mean

    /// The covariance. A diffuse Gaussian has none, and raises an ArgumentException.
    member _.Covariance: Covariance =
        if not (isNull directions) then
            Check.refuse
                "belief"
                "This needs a finite covariance, but the Gaussian is diffuse. Give a finite prior, or run the Kalman filter until the data determine the state."
        covariance

    /// The variance of each variable: infinite for one that is still diffuse.
    member _.Variance: Vector<float> =
        let variance = covariance.Variance
        if not (isNull directions) then
            for j in 0 .. mean.Length - 1 do
                if Vec.maxAbs (Mat.column j directions) > 0.0 then
                    variance[j] <- infinity
        variance

    /// The standard deviation of each variable.
    member this.Deviation: Vector<float> = this.Variance.PointwiseSqrt()

    /// The first few variables, with their standard deviations.
    override this.ToString() : string =
        match covariance.Form with
        // An operator's variances may take long to compute.
        | CovarianceForm.Implicit _ -> $"Gaussian about {Describe.values mean}"
        | _ -> $"Gaussian {Describe.estimates this.Mean this.Deviation}"

    interface IBelief with
        member this.Size = this.Size
        member this.Mean = this.Mean
        member this.Variance = this.Variance
