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
        let bounds =
            lambda.Variances
            |> Array.map (fun diagonal -> 100.0 * Roundoff.Given * sqrt diagonal * Vec.norm target)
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

    /// The log density of the b of `observe`, which gave `posterior`. Unknown directions count as in a diffuse start.
    let internal logEvidence (a: Mat) (b: float[]) (prior: Information) (posterior: Information) : float =
        let logVolume (belief: Information) =
            (if belief.Rank = belief.Size then
                 belief.Factors
             else
                 PivotedQr(Mat.transpose belief.Root, belief.Rank))
                .LogVolume
        let qr = PivotedQr(Mat.stack prior.Root a, prior.Rank)
        let misfit = qr.Exchange(Array.append prior.Target b, Array.zeroCreate qr.Rank)
        logVolume prior
        - logVolume posterior
        - 0.5
          * (float (b.Length + prior.Rank - posterior.Rank) * CovarianceOps.LogTwoPi + Vec.dot misfit misfit)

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
    /// With x diffuse, U x and y = A x are two sets of noisy values. Eliminating x leaves the combinations of them that
    /// have a finite variance, and those are the new equations. The mean and covariance, which may be huge, never appear.
    let internal tryPropagate
        (a: Mat)
        (b: float[])
        (noise: Covariance voption)
        (belief: Information)
        : Information option =
        let r, width = belief.Rank, belief.Rank + a.Rows
        let errors = if noise.IsSome then noise.Value.Upper else Mat.zeros 0 a.Rows
        let root =
            Mat.stack (Mat.beside (Mat.identity r) (Mat.zeros r a.Rows)) (Mat.beside (Mat.zeros errors.Rows r) errors)
        let unknown = Elimination.ofMat (Mat.transpose (Mat.stack belief.Root a))
        let finite, combinations = Elimination.ofMat root, Elimination.ofMat (Mat.identity width)
        let rec eliminate (columns: int list) =
            match Elimination.bestColumn 0.0 (fun j -> Elimination.length j finite) columns unknown with
            | None -> List.toArray columns
            | Some column ->
                let pivot = Elimination.take Roundoff.Gathered column unknown
                Seq.append finite combinations |> Seq.iter (Elimination.subtract Roundoff.Gathered column pivot)
                eliminate (List.except [ column ] columns)
        let left = eliminate [ 0 .. width - 1 ]
        let spread = PivotedQr(Mat.pickColumns left (Elimination.toMat width finite))
        if spread.Rank < left.Length then
            None
        else
            let known = Mat.pickColumns left (Elimination.toMat width combinations)
            let whole = Mat.transpose (Roundoff.times Roundoff.Computed known (spread.BasicInverse()))
            let equations = Mat.columnRange r a.Rows whole
            let target =
                Vec.sub (Mat.timesVector equations b) (Mat.timesVector (Mat.columnRange 0 r whole) belief.Target)
            Some(Information(equations, target))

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
        belief.Factors.LogVolume
        - 0.5 * (float belief.Size * CovarianceOps.LogTwoPi + Vec.dot misfit misfit)

    /// One draw. A singular precision has none, and raises an InvalidOperationException.
    let sample (key: Key) (belief: Information) : Vector<float> =
        Check.notNull "belief" belief
        belief.RequireProper "way to draw from it"
        let p = belief.ToGaussian().Covariance
        Border.toVector (Vec.add belief.Centre (CovarianceOps.sample key 0 1 p).Data)
