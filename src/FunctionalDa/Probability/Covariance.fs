namespace FunctionalDa

open System
open MathNet.Numerics.LinearAlgebra

/// How a covariance P is stored.
[<NoEquality; NoComparison; RequireQualifiedAccess>]
type internal CovarianceForm =
    | Diagonal of variances: float[]
    | Dense of matrix: Mat * root: PivotedRoot
    /// P = Uᵀ U, for U of any number of rows.
    | Rows of upper: Mat
    /// P = L Lᵀ, for a linear mapping L whose adjoint is Lᵀ.
    | Implicit of lower: Mapping * knownVariances: Lazy<float[]>

/// A symmetric, positive semidefinite matrix that keeps its structure: scalar, diagonal, dense, low-rank, or a
/// square-root operator. It is checked when built and never changes.
[<Sealed>]
type Covariance private (size: int, given: CovarianceForm, packed: float[]) =
    // Computed on first use. A race computes the same value twice.
    let mutable form = given
    let mutable upper: Mat = null
    let mutable pivoted: PivotedRoot option = None

    static let validated (name: string) (a: Mat) : Covariance =
        Check.atLeast name 1 a.Rows
        if a.Rows <> a.Columns then
            Check.refuse name $"A covariance must be square, but is {a.Rows} × {a.Columns}."
        for i in 0 .. a.Rows - 1 do
            if a[i, i] < 0.0 then
                Check.refuse name $"The variance at ({i}, {i}) is negative: {a[i, i]}."
            for j in 0 .. i - 1 do
                if not (Roundoff.isNoise Roundoff.Given (sqrt a[i, i] * sqrt a[j, j]) (a[i, j] - a[j, i])) then
                    Check.refuse
                        name
                        $"A covariance must be symmetric: ({i}, {j}) is {a[i, j]}, ({j}, {i}) is {a[j, i]}."
        let symmetric = Mat.mix 0.5 a 0.5 (Mat.transpose a)
        if symmetric.Data |> Seq.indexed |> Seq.forall (fun (k, v) -> v = 0.0 || k % (a.Rows + 1) = 0) then
            Covariance(a.Rows, CovarianceForm.Diagonal(Mat.diagonal a))
        else
            match Cholesky.trySemidefinite symmetric with
            | Some root -> Covariance(a.Rows, CovarianceForm.Dense(symmetric, root))
            | None -> Check.refuse name "A covariance must be positive semidefinite, but this one is indefinite."

    internal new(size: int, form: CovarianceForm) = Covariance(size, form, null)

    /// `variance` times the identity.
    static member Scalar(size: int, variance: float) : Covariance =
        Check.atLeast "size" 1 size
        Check.nonNegative "variance" variance
        Covariance(size, CovarianceForm.Diagonal(Array.create size variance))

    /// Independent variables with the given variances.
    static member Diagonal(variances: float[]) : Covariance =
        let own = Border.ofArray "variances" variances
        Check.atLeast "variances" 1 own.Length
        own
        |> Array.iteri (fun i v ->
            if v < 0.0 then
                Check.refuse "variances" $"Variance {i} is negative: {v}.")
        Covariance(own.Length, CovarianceForm.Diagonal own)

    /// A full matrix. Asymmetry at the level of rounding is accepted.
    static member Dense(matrix: Matrix<float>) : Covariance = validated "matrix" (Border.ofMatrix "matrix" matrix)

    /// A full matrix. Asymmetry at the level of rounding is accepted.
    static member Dense(matrix: float[,]) : Covariance = validated "matrix" (Border.ofArray2D "matrix" matrix)

    /// L Lᵀ, for an L of any number of columns.
    static member FromRoot(root: Matrix<float>) : Covariance =
        Covariance.OfRows(Mat.transpose (Border.ofMatrix "root" root))

    /// L Lᵀ for a size × rank operator L, given by its products v → L v and x → Lᵀ x. No matrix is formed, unless a
    /// method needs one. Reading the variances costs `rank` products.
    static member FromRoot
        (size: int, rank: int, root: Func<float[], float[]>, transposed: Func<float[], float[]>)
        : Covariance =
        Check.atLeast "size" 1 size
        Check.atLeast "rank" 1 rank
        Check.notNull "root" root
        Check.notNull "transposed" transposed
        let forward = PlainMapping(rank, size, "The covariance's root", root.Invoke)
        let lower = SuppliedMapping(forward, (fun _ -> root.Invoke), (fun _ -> transposed.Invoke))
        let variances () =
            let sums = Array.zeroCreate size
            for k in 0 .. rank - 1 do
                forward.Apply(Array.init rank (fun i -> if i = k then 1.0 else 0.0))
                |> Array.iteri (fun i v -> sums[i] <- fma v v sums[i])
            sums
        Covariance(size, CovarianceForm.Implicit(lower, lazy (variances ())))

    /// Uᵀ U, without a copy.
    static member internal OfRows(upper: Mat) : Covariance = Covariance(upper.Columns, CovarianceForm.Rows upper)

    /// Uᵀ U from a packed triangular U, which is unpacked only if something asks for its form.
    static member internal OfPacked(size: int, elements: float[]) : Covariance =
        Covariance(size, Unchecked.defaultof<_>, elements)

    /// A matrix that we computed, checked as a user's would be.
    static member internal OfMat(name: string, matrix: Mat) : Covariance = validated name matrix

    /// The number of variables.
    member _.Size: int = size

    member internal _.Form: CovarianceForm =
        if isNull (box form) then
            form <- CovarianceForm.Rows(Packed.toMat size packed)
        form

    /// The variances, if the variables are independent. Not a copy.
    member internal this.Independent: float[] voption =
        match this.Form with
        | CovarianceForm.Diagonal variances -> ValueSome variances
        | _ -> ValueNone

    /// The diagonal. Not to be changed.
    member internal this.Variances: float[] =
        match this.Form with
        | CovarianceForm.Diagonal variances -> variances
        | CovarianceForm.Dense(matrix, _) -> Mat.diagonal matrix
        | CovarianceForm.Rows rows -> Mat.columnSquares rows
        | CovarianceForm.Implicit(_, variances) -> variances.Value

    /// The number of columns of the square root L of P = L Lᵀ.
    member internal this.RootSize: int =
        match this.Form with
        | CovarianceForm.Diagonal _ -> size
        | CovarianceForm.Dense(_, root) -> root.Upper.Rows
        | CovarianceForm.Rows rows -> rows.Rows
        | CovarianceForm.Implicit(lower, _) -> lower.Inputs

    /// U = Lᵀ as a dense matrix. Not to be changed.
    member internal this.Upper: Mat =
        if isNull upper then
            upper <-
                match this.Form with
                | CovarianceForm.Diagonal variances -> Mat.ofDiagonal (Array.map sqrt variances)
                | CovarianceForm.Dense(_, root) -> root.Upper
                | CovarianceForm.Rows rows -> rows
                | CovarianceForm.Implicit(lower, _) -> Mat.transpose (lower.ApplyColumns(Mat.identity lower.Inputs))
        upper

    /// Whether a kernel made it.
    member internal _.IsPacked: bool = not (isNull packed)

    /// `Upper` packed, or null if it is not square and triangular.
    member internal this.Packed: float[] = if isNull packed then Packed.tryOfMat this.Upper else packed

    /// P as a dense matrix. Not to be changed.
    member internal this.Matrix: Mat =
        match this.Form with
        | CovarianceForm.Diagonal variances -> Mat.ofDiagonal variances
        | CovarianceForm.Dense(matrix, _) -> matrix
        | _ -> Mat.gram this.Upper

    /// A triangular factor that shows the rank. It is dense, so test `Independent` first.
    member internal this.Pivoted: PivotedRoot =
        if pivoted.IsNone then
            pivoted <-
                match this.Form with
                | CovarianceForm.Dense(_, root) -> Some root
                | _ -> Cholesky.trySemidefinite this.Matrix
        pivoted |> Option.defaultWith (fun () -> Fail.because "A covariance is no longer finite.")

    /// The variance of each variable.
    member this.Variance: Vector<float> = Border.toVector this.Variances

    /// The whole matrix, dense.
    member this.ToMatrix() : Matrix<float> = Border.toMatrix this.Matrix

    /// Writes the whole matrix by rows into `destination`, of length Size². For a Kalman filter's estimates it
    /// allocates nothing, which makes flat arrays the cheapest way to keep a long run.
    member this.CopyTo(destination: Span<float>) : unit =
        Check.size "destination" destination.Length "the covariance's size squared" (Mat.Length(size, size))
        if isNull packed then
            ReadOnlySpan(this.Matrix.Data).CopyTo destination
        else
            Packed.square packed size destination

    /// A dense L with L Lᵀ equal to this covariance.
    member this.ToRoot() : Matrix<float> = Border.toMatrix (Mat.transpose this.Upper)

    /// This covariance times `factor`.
    member this.Scale(factor: float) : Covariance =
        Check.nonNegative "factor" factor
        let scaled =
            match this.Form with
            | CovarianceForm.Diagonal variances -> CovarianceForm.Diagonal(Vec.scale factor variances)
            | CovarianceForm.Dense _ when factor = 0.0 -> CovarianceForm.Diagonal(Array.zeroCreate size)
            | CovarianceForm.Dense(matrix, root) ->
                CovarianceForm.Dense(Mat.scale factor matrix, { root with Upper = Mat.scale (sqrt factor) root.Upper })
            | CovarianceForm.Rows rows -> CovarianceForm.Rows(Mat.scale (sqrt factor) rows)
            | CovarianceForm.Implicit(lower, variances) ->
                let stretch = SparseMapping(size, Array.init size Array.singleton, Array.create size [| sqrt factor |])
                CovarianceForm.Implicit(ComposedMapping(lower, stretch), lazy (Vec.scale factor variances.Value))
        Covariance(size, scaled)

    /// F P Fᵀ: the covariance of F x. It gives the process noise of a model whose noise enters through F.
    member this.Transform(matrix: Matrix<float>) : Covariance =
        let f = Border.ofMatrix "matrix" matrix
        Check.size "matrix" f.Columns "in columns the covariance's size" size
        Covariance.OfRows(Mat.timesTranspose this.Upper f)

/// What methods do with a covariance P = L Lᵀ. None of it makes a diagonal one dense.
module internal CovarianceOps =
    /// L V
    let colour (p: Covariance) (v: Mat) : Mat =
        match p.Form with
        | CovarianceForm.Diagonal variances -> Mat.scaleRows (Array.map sqrt variances) v
        | CovarianceForm.Implicit(lower, _) -> lower.ApplyColumns v
        | _ -> Mat.transposeTimes p.Upper v

    /// L v
    let rootTimes (p: Covariance) (v: float[]) : float[] =
        match p.Form with
        | CovarianceForm.Diagonal variances -> Array.map2 (fun variance vi -> sqrt variance * vi) variances v
        | CovarianceForm.Implicit(lower, _) -> lower.Apply v
        | _ -> Mat.transposeTimesVector p.Upper v

    /// Lᵀ x
    let rootTransposedTimes (p: Covariance) (x: float[]) : float[] =
        match p.Form with
        | CovarianceForm.Diagonal _ -> rootTimes p x
        | CovarianceForm.Implicit(lower, _) -> lower.Adjoint(Array.zeroCreate lower.Inputs, x)
        | _ -> Mat.timesVector p.Upper x

    /// Draws from N(0, P) for the members first .. first + count − 1, as columns.
    let sample (key: Key) (first: int) (count: int) (p: Covariance) : Mat =
        let normals = key.NormalColumns(p.RootSize, first, count)
        match p.Independent with
        | ValueSome variances -> Mat.affineRowsInPlace (fun i -> sqrt variances[i]) (fun _ -> 0.0) normals
        | ValueNone -> colour p normals

    let isDefinite (p: Covariance) : bool =
        match p.Independent with
        | ValueSome variances -> not (ReadOnlySpan(variances).Contains 0.0)
        | ValueNone -> p.Pivoted.Pivots.Length = p.Size

    /// Refuses a singular covariance on behalf of a method that divides by it.
    let requireDefinite (name: string) (what: string) (p: Covariance) : unit =
        if not (isDefinite p) then
            Check.refuse name $"This method divides by {what}, which is singular: some combination has no variance."

    let private pivotDeviations (root: PivotedRoot) : float[] = root.Pivots |> Array.mapi (fun k j -> root.Upper[k, j])

    /// W X, where Wᵀ W = P⁻¹. P must be definite.
    let whiten (p: Covariance) (x: Mat) : Mat =
        match p.Independent with
        | ValueSome variances -> Mat.affineRows (fun _ -> 0.0) (fun i -> 1.0 / sqrt variances[i]) (fun _ -> 0.0) x
        | ValueNone ->
            let root = p.Pivoted
            Cholesky.decorrelate root x
            |> Mat.pickRows root.Pivots
            |> Mat.scaleRows (pivotDeviations root |> Array.map (fun deviation -> 1.0 / deviation))

    /// W x, where Wᵀ W = P⁻¹. P must be definite.
    let whitenVector (p: Covariance) (x: float[]) : float[] =
        match p.Independent with
        | ValueSome variances -> Array.map2 (fun variance xi -> xi / sqrt variance) variances x
        | ValueNone -> (whiten p (Mat.ofColumn x)).Data

    /// P⁻¹ x. P must be definite.
    let solve (p: Covariance) (x: float[]) : float[] =
        match p.Independent with
        | ValueSome variances -> Array.map2 (fun variance xi -> xi / variance) variances x
        | ValueNone ->
            let root = p.Pivoted
            let y = whitenVector p x
            let result = Array.zeroCreate x.Length
            for k in y.Length - 1 .. -1 .. 0 do
                let known = Vec.dotSpans (root.Upper.Row k) (ReadOnlySpan result)
                result[root.Pivots[k]] <- (y[k] - known) / root.Upper[k, root.Pivots[k]]
            result

    /// log det P. P must be definite.
    let logDeterminant (p: Covariance) : float =
        match p.Independent with
        | ValueSome variances -> Array.sumBy log variances
        | ValueNone -> 2.0 * Array.sumBy log (pivotDeviations p.Pivoted)

    [<Literal>]
    let LogTwoPi = 1.8378770664093453

    /// The log density of N(0, P) at x. P must be definite.
    let logDensity (p: Covariance) (x: float[]) : float =
        let z = whitenVector p x
        -0.5 * (float p.Size * LogTwoPi + logDeterminant p + Vec.dot z z)

    /// The covariance of some of the variables.
    let pick (indices: int[]) (p: Covariance) : Covariance =
        match p.Independent with
        | ValueSome variances -> Covariance(indices.Length, CovarianceForm.Diagonal(Vec.pick indices variances))
        | ValueNone -> Covariance.OfRows(Mat.pickColumns indices p.Upper)
