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
[<Sealed; StoredAsBytes>]
type Gaussian internal (lineage: Lineage, covariance: Covariance, mean: float[]) =
    internal new(covariance: Covariance, mean: float[]) = Gaussian((null: Lineage), covariance, mean)

    /// The limit of N(mean, covariance + κ Dᵀ D) as κ grows, for the rows D of `directions`, which may be null.
    internal new(covariance: Covariance, mean: float[], directions: Mat) = Gaussian(covariance, mean, directions, 1.0)

    /// The same, made by a forecast that inflated each step.
    internal new(covariance: Covariance, mean: float[], directions: Mat, inflation: float) =
        Gaussian(Lineage(directions, inflation, None, null), covariance, mean)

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
    member this.IsDiffuse: bool = not (isNull this.Directions)

    /// Independent rows along which nothing is known, or null. Not to be changed.
    member internal _.Directions: Mat = if isNull lineage then null else lineage.Directions

    /// The covariance without its infinite part.
    member internal _.Finite: Covariance = covariance

    /// The factor by which the forecast that made this belief inflated each step. The smoother retraces it.
    member internal _.Inflation: float = if isNull lineage then 1.0 else lineage.Inflation

    /// The parts from which a linear filter goes on, if the moments would lose digits.
    member internal _.Start: DiffuseStart option = if isNull lineage then None else lineage.Start

    /// The largest terms that have gone into each element of the mean, or null. Not to be changed.
    member internal _.Magnitudes: float[] = if isNull lineage then null else lineage.Magnitudes

    /// The same belief, whose mean has also been made of terms of these sizes, which may be null.
    member internal this.Recalling(sizes: float[]) : Gaussian =
        if isNull sizes then
            this
        else
            let largest = if isNull this.Magnitudes then sizes else Array.map2 max sizes this.Magnitudes
            Gaussian(Lineage(this.Directions, this.Inflation, this.Start, largest), covariance, mean)

    /// The same belief about another mean.
    member internal this.MovedTo(centre: float[]) : Gaussian =
        let moved (start: DiffuseStart) = { start with Centre = Vec.add start.Centre (Vec.sub centre mean) }
        Gaussian(
            Lineage(this.Directions, this.Inflation, Option.map moved this.Start, this.Magnitudes),
            covariance,
            centre
        )

    /// The same belief with its covariance times `factor`, as a forecast inflates it.
    member internal this.Inflated(factor: float) : Gaussian =
        let widened (start: DiffuseStart) =
            { start with
                Finite = start.Finite.Scale factor
                Evidence = start.Evidence.Scale(1.0 / sqrt factor) }
        Gaussian(
            Lineage(this.Directions, factor * this.Inflation, Option.map widened this.Start, this.Magnitudes),
            covariance.Scale factor,
            mean
        )

    /// The mean itself. Not to be changed.
    member internal _.Centre: float[] = mean

    /// The number of variables.
    member _.Size: int = mean.Length

    /// A copy of the mean. It says nothing of a variable whose variance is infinite.
    member _.Mean: Vector<float> = Border.toVector mean

    /// The mean, without a copy.
    member _.MeanSpan: ReadOnlySpan<float> = ReadOnlySpan mean

    /// The covariance. A diffuse Gaussian has none, and raises an ArgumentException.
    member this.Covariance: Covariance =
        if this.IsDiffuse then
            Check.refuse
                "belief"
                "This needs a finite covariance, but the Gaussian is diffuse. Give a finite prior, or run the Kalman filter until the data determine the state."
        covariance

    /// The variance of each variable: infinite for one that is still diffuse.
    member this.Variance: Vector<float> =
        let variance = covariance.Variance
        if this.IsDiffuse then
            for j in 0 .. mean.Length - 1 do
                if Vec.maxAbs (Mat.column j this.Directions) > 0.0 then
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
