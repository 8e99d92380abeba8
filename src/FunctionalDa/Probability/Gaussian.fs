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

/// A normal distribution, by its mean and covariance.
[<Sealed>]
type Gaussian internal (covariance: Covariance, mean: float[]) =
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

    /// The mean itself. Not to be changed.
    member internal _.Centre: float[] = mean

    /// The number of variables.
    member _.Size: int = mean.Length

    /// A copy of the mean.
    member _.Mean: Vector<float> = Border.toVector mean

    /// The mean, without a copy.
    member _.MeanSpan: ReadOnlySpan<float> = ReadOnlySpan mean

    /// The covariance.
    member _.Covariance: Covariance = covariance

    /// The variance of each variable.
    member _.Variance: Vector<float> = covariance.Variance

    interface IBelief with
        member this.Size = this.Size
        member this.Mean = this.Mean
        member this.Variance = this.Variance
