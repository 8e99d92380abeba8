namespace FunctionalDa

open System
open MathNet.Numerics.LinearAlgebra

/// A normal distribution in information form: the precision Λ = Σ⁻¹ and the vector η = Λ μ. The precision may be
/// singular, which says that nothing is known of some combinations of the variables.
///
/// It is held as equations U x = z with independent errors of variance 1, so that Λ = Uᵀ U and η = Uᵀ z.
[<Sealed>]
type Information internal (root: Mat, target: float[]) =
    let factors = lazy (PivotedQr(root, root.Rows))

    /// The mean of least norm, and a root of Λ⁺ with a column for each equation.
    let moments =
        lazy
            (let inverse = factors.Value.Inverse()
             Mat.timesVector inverse (factors.Value.Project target), inverse)

    static let equations (precision: Matrix<float>) (eta: float[]) : Mat * float[] =
        let lambda = Covariance.OfMat("precision", Border.ofMatrix "precision" precision)
        Check.size "vector" eta.Length "the precision's" lambda.Size
        let root = lambda.Pivoted
        let rest = (Cholesky.decorrelate root (Mat.ofColumn eta)).Data
        let target = root.Pivots |> Array.mapi (fun k j -> rest[j] / root.Upper[k, j])
        let bounds = lambda.Variances |> Array.map (fun diagonal -> 1e-7 * sqrt diagonal * Vec.norm target)
        for j in Array.except root.Pivots [| 0 .. eta.Length - 1 |] do
            if abs rest[j] > bounds[j] then
                Check.refuse "vector" $"No mean gives this vector: element {j} lies outside the precision's range."
        root.Upper, target

    /// From the precision Λ, symmetric and positive semidefinite, and the vector η = Λ μ.
    new(vector: Vector<float>, precision: Matrix<float>) =
        let root, target = equations precision (Border.ofVector "vector" vector)
        Information(root, target)

    /// No knowledge at all of `size` variables: Λ = 0.
    static member Diffuse(size: int) : Information =
        Check.atLeast "size" 1 size
        Information(Mat.zeros 0 size, Array.empty)

    /// The information form of a Gaussian, whose covariance must not be singular.
    static member FromGaussian(gaussian: Gaussian) : Information =
        Check.notNull "gaussian" gaussian
        let p = gaussian.Covariance
        CovarianceOps.requireDefinite "gaussian" "the covariance" p
        Information(CovarianceOps.whiten p (Mat.identity p.Size), CovarianceOps.whitenVector p gaussian.Centre)

    /// From any equations A x = b with independent errors of variance 1, whose rank is known to reach `leastRank`.
    static member internal OfEquations(a: Mat, b: float[], leastRank: int) : Information =
        if Vec.firstNonFinite a.Data >= 0 || Vec.firstNonFinite b >= 0 then
            Fail.because "The information is no longer finite."
        let qr = PivotedQr(a, leastRank)
        Information(qr.Upper, qr.Project b)

    /// U, whose rows are independent. Not to be changed.
    member internal _.Root: Mat = root

    /// z. Not to be changed.
    member internal _.Target: float[] = target

    member internal _.Factors: PivotedQr = factors.Value

    /// The mean of least norm. Not to be changed.
    member internal _.Centre: float[] = fst moments.Value

    /// The number of variables.
    member _.Size: int = root.Columns

    /// The number of independent combinations of the variables of which something is known.
    member _.Rank: int = root.Rows

    /// Λ
    member _.Precision: Matrix<float> = Border.toMatrix (Mat.gram root)

    /// η = Λ μ
    member _.Vector: Vector<float> = Border.toVector (Mat.transposeTimesVector root target)

    /// The mean. If the precision is singular many fit, and this is the one of least norm.
    member this.Mean: Vector<float> = Border.toVector this.Centre

    /// The variance of each variable: infinite for one that is not yet determined.
    member _.Variance: Vector<float> =
        (factors.Value.Determined, Mat.rowSquares (snd moments.Value))
        ||> Array.map2 (fun known variance -> if known then variance else infinity)
        |> Border.toVector

    member internal this.RequireProper(purpose: string) : unit =
        if this.Rank < this.Size then
            raise (
                InvalidOperationException
                    $"The precision is singular, with rank {this.Rank} of {this.Size}, so there is no {purpose}."
            )

    /// The mean and covariance. A singular precision has none, and raises an InvalidOperationException.
    member this.ToGaussian() : Gaussian =
        this.RequireProper "covariance"
        Gaussian(Covariance.OfRows(Mat.transpose (snd moments.Value)), this.Centre)

    /// The standard deviation of each variable.
    member this.Deviation: Vector<float> = this.Variance.PointwiseSqrt()

    /// The first few variables, with their standard deviations.
    override this.ToString() : string = $"Information {Describe.estimates this.Mean this.Deviation}"

    interface IBelief with
        member this.Size = this.Size
        member this.Mean = this.Mean
        member this.Variance = this.Variance

/// The algebra of normal distributions in information form.
module Information =
    /// Adds equations A x = b with independent errors of variance 1: Λ + Aᵀ A, and η + Aᵀ b.
    let internal observe (a: Mat) (b: float[]) (belief: Information) : Information =
        Information.OfEquations(Mat.stack belief.Root a, Array.append belief.Target b, belief.Rank)

    /// The normalized product of two densities, which fuses independent evidence: both Λ and η add.
    let product (other: Information) (belief: Information) : Information =
        Check.notNull "other" other
        Check.notNull "belief" belief
        Check.size "other" other.Size "the belief's" belief.Size
        if other.Rank > belief.Rank then
            observe belief.Root belief.Target other
        else
            observe other.Root other.Target belief

    /// The distribution of A x + b + w, for w ~ N(0, noise), or None if some combination of it has no variance.
    /// With N the directions of which nothing is known, only the combinations K y with K A N = 0 are known afterwards.
    let internal tryPropagate
        (a: Mat)
        (b: float[])
        (noise: Covariance voption)
        (belief: Information)
        : Information option =
        let factors = belief.Factors
        let inverse = factors.BasicInverse()
        let mean = Vec.add (Mat.timesVector a (Mat.timesVector inverse (factors.Project belief.Target))) b
        let known = PivotedQr(Mat.transpose (Roundoff.times Roundoff.Gathered a (factors.NullSpace()))).NullSpace()
        let images = Mat.transpose (Mat.times a inverse)
        let root = if noise.IsSome then Mat.stack images noise.Value.Upper else images
        let spread = PivotedQr(Roundoff.times Roundoff.Gathered root known)
        if spread.Rank < known.Columns then
            None
        else
            let equations = Mat.transpose (Mat.times known (spread.BasicInverse()))
            Some(Information(equations, Mat.timesVector equations mean))

    /// The distribution of A x + b. It is refused if that would be known exactly in some direction, as when A has
    /// more rows than columns: the precision would be infinite.
    let affine (matrix: Matrix<float>) (offset: Vector<float>) (belief: Information) : Information =
        Check.notNull "belief" belief
        let a, b = Border.ofAffine matrix offset belief.Size
        tryPropagate a b ValueNone belief
        |> Option.defaultWith (fun () ->
            Check.refuse "matrix" "The rows of the matrix are dependent, so the precision would be infinite.")

    /// The log of the density at x. A singular precision has none, and raises an InvalidOperationException.
    let logDensity (x: Vector<float>) (belief: Information) : float =
        Check.notNull "belief" belief
        let point = Border.ofVector "x" x
        Check.size "x" point.Length "the belief's" belief.Size
        belief.RequireProper "density"
        let misfit = Vec.sub (Mat.timesVector belief.Root point) belief.Target
        let triangle = Mat.pickColumns belief.Factors.Pivots belief.Factors.Upper
        Array.sumBy (abs >> log) (Mat.diagonal triangle)
        - 0.5 * (float belief.Size * CovarianceOps.LogTwoPi + Vec.dot misfit misfit)

    /// One draw. A singular precision has none, and raises an InvalidOperationException.
    let sample (key: Key) (belief: Information) : Vector<float> =
        Check.notNull "belief" belief
        belief.RequireProper "way to draw from it"
        let p = belief.ToGaussian().Covariance
        Border.toVector (Vec.add belief.Centre (CovarianceOps.sample key 0 1 p).Data)
