namespace FunctionalDa

open System

/// A function between vectors, with its derivatives: what an operator and a model's step have in common. Inputs are
/// never changed and results are fresh. Unless overridden, derivatives are finite differences.
[<AbstractClass>]
type internal Mapping(inputs: int, outputs: int) =
    member _.Inputs: int = inputs
    member _.Outputs: int = outputs

    /// Whether it is A x + b.
    abstract IsLinear: bool
    default _.IsLinear = false

    /// Whether its first derivatives are finite differences.
    abstract IsDifferenced: bool
    default _.IsDifferenced = false

    /// Whether it calls a user's plain function for one member at a time.
    abstract IsPlain: bool
    default this.IsPlain = this.IsDifferenced

    /// If it only picks elements, which.
    abstract Picked: int[] option
    default _.Picked = None

    /// If each output lies where one input does, which. It places an observation for localization.
    abstract Sites: int[] option
    default this.Sites = this.Picked

    /// Aᵀ, where it is linear and that matrix is at hand or small; else null.
    abstract Transposed: Mat
    default _.Transposed = null

    abstract Apply: x: float[] -> float[]

    /// Applies it to each column: an ensemble's members. A failure names its member.
    abstract ApplyColumns: members: Mat -> Mat
    default this.ApplyColumns(members) =
        let result = Mat.Uninitialized(outputs, members.Columns)
        // A user's function may be slow however few its inputs. A quick one is done before another thread wakes.
        Threads.forEach members.Columns infinity (fun j -> this.ApplyColumn(members, j, result))
        result

    member this.ApplyColumn(members: Mat, j: int, result: Mat) : unit =
        try
            Mat.setColumn j (this.Apply(Mat.column j members)) result
        with error when Fail.isFault error ->
            raise (Fail.inMember j error)

    /// J V, for the Jacobian J at x.
    abstract Tangent: x: float[] * directions: Mat -> Mat
    default this.Tangent(x, directions) = Differences.tangent null this.Apply x directions

    /// U Jᵀ: the tangent of each row of U.
    abstract TangentRows: x: float[] * rows: Mat -> Mat
    default this.TangentRows(x, rows) = Mat.transpose (this.Tangent(x, Mat.transpose rows))

    abstract Jacobian: x: float[] -> Mat
    default this.Jacobian(x) = this.Tangent(x, Mat.identity inputs)

    /// Jᵀ w
    abstract Adjoint: x: float[] * weights: float[] -> float[]
    default this.Adjoint(x, weights) = Mat.transposeTimesVector (this.Jacobian x) weights

    /// Column j is the second derivative at x along column j of `first` and column j of `second`.
    abstract Curvature: x: float[] * first: Mat * second: Mat -> Mat
    default this.Curvature(x, first, second) =
        if this.IsLinear then
            Mat.zeros outputs first.Columns
        else
            Differences.curvature null this.Apply x first second

    /// The same mapping, for inputs that vary by about `deviations`. Finite differences then take that scale, and stay
    /// near their point. A deviation of 0 or infinity says nothing.
    abstract Within: deviations: float[] -> Mapping
    default this.Within(deviations) =
        if this.IsDifferenced then
            { new Mapping(inputs, outputs) with
                member _.IsDifferenced = true
                member _.Sites = this.Sites
                member _.Apply(x) = this.Apply x
                member _.ApplyColumns(members) = this.ApplyColumns members
                member _.Tangent(x, directions) = Differences.tangent deviations this.Apply x directions
                member _.Curvature(x, first, second) = Differences.curvature deviations this.Apply x first second }
        else
            this

    /// Only the given outputs, where that is cheaper than computing all.
    abstract TryRows: indices: int[] -> Mapping option
    default _.TryRows(_) = None

/// A x + b
[<Sealed>]
type internal DenseMapping(matrix: Mat, offset: float[] option) =
    inherit Mapping(matrix.Columns, matrix.Rows)
    let mutable transposed: Mat = null

    override _.IsLinear = true

    override _.Apply(x) =
        let y = Mat.timesVector matrix x
        if offset.IsSome then
            Vec.addScaled 1.0 offset.Value y
        y

    override _.ApplyColumns(members) =
        match offset with
        | Some b -> Mat.addToColumns b (Mat.times matrix members)
        | None -> Mat.times matrix members

    override _.Tangent(_, directions) = Mat.times matrix directions

    override _.Transposed =
        if isNull transposed then
            transposed <- Mat.transpose matrix
        transposed

    override this.TangentRows(_, rows) = Mat.times rows this.Transposed

    override _.Jacobian(_) = Mat.copy matrix
    override _.Adjoint(_, weights) = Mat.transposeTimesVector matrix weights

    override _.TryRows(indices) = Some(DenseMapping(Mat.pickRows indices matrix, Option.map (Vec.pick indices) offset))

/// Output i is the input at indices[i].
[<Sealed>]
type internal PickMapping(inputs: int, indices: int[]) =
    inherit Mapping(inputs, indices.Length)
    let mutable transposed: Mat = null

    override this.Transposed =
        if isNull transposed && inputs <= 32 && indices.Length <= 32 then
            transposed <- Mat.transpose (this.Jacobian null)
        transposed

    override _.IsLinear = true
    override _.Picked = Some indices
    override _.Apply(x) = Vec.pick indices x
    override _.ApplyColumns(members) = Mat.pickRows indices members
    override _.Tangent(_, directions) = Mat.pickRows indices directions
    override _.TangentRows(_, rows) = Mat.pickColumns indices rows
    override _.Jacobian(_) = Mat.init indices.Length inputs (fun i j -> if indices[i] = j then 1.0 else 0.0)
    override _.TryRows(rows) = Some(PickMapping(inputs, Vec.pick rows indices))

    override _.Adjoint(_, weights) =
        let x = Array.zeroCreate inputs
        for i in 0 .. indices.Length - 1 do
            x[indices[i]] <- x[indices[i]] + weights[i]
        x

/// Output i is the sum over k of weights[i][k] times the input at indices[i][k].
[<Sealed>]
type internal SparseMapping(inputs: int, indices: int[][], weights: float[][]) =
    inherit Mapping(inputs, indices.Length)

    override _.IsLinear = true
    override this.Apply(x) = this.ApplyColumns(Mat.ofColumn x).Data
    override this.Tangent(_, directions) = this.ApplyColumns directions
    override _.TryRows(rows) = Some(SparseMapping(inputs, Vec.pick rows indices, Vec.pick rows weights))

    override _.ApplyColumns(members) =
        let result = Mat.zeros indices.Length members.Columns
        for i in 0 .. indices.Length - 1 do
            for k in 0 .. indices[i].Length - 1 do
                Vec.addScaledSpan (weights[i][k]) (members.Row(indices[i][k])) (result.WritableRow i)
        result

    override _.Adjoint(_, w) =
        let x = Array.zeroCreate inputs
        for i in 0 .. indices.Length - 1 do
            for k in 0 .. indices[i].Length - 1 do
                x[indices[i][k]] <- fma (weights[i][k]) w[i] x[indices[i][k]]
        x

/// A user's plain function. It gets a copy of its input, so it may work in place.
[<Sealed>]
type internal PlainMapping(inputs: int, outputs: int, what: string, f: float[] -> float[]) =
    inherit Mapping(inputs, outputs)
    override _.IsDifferenced = true
    override _.Apply(x) = Border.returned what outputs (Fail.guard (fun () -> f (x.AsSpan().ToArray())))

/// A mapping whose first derivatives, x → v → J v and x → w → Jᵀ w, are given.
[<Sealed>]
type internal SuppliedMapping
    (inner: Mapping, tangent: float[] -> float[] -> float[], adjoint: float[] -> float[] -> float[]) =
    inherit Mapping(inner.Inputs, inner.Outputs)

    override _.IsLinear = inner.IsLinear
    override _.IsPlain = inner.IsPlain
    override _.Apply(x) = inner.Apply x
    override _.ApplyColumns(members) = inner.ApplyColumns members
    override _.Curvature(x, first, second) = inner.Curvature(x, first, second)
    override _.Within(deviations) = SuppliedMapping(inner.Within deviations, tangent, adjoint)

    override _.Tangent(x, directions) =
        let atX = Fail.guard (fun () -> tangent (Array.copy x))
        Array.init directions.Columns (fun j ->
            Border.returned "The tangent" inner.Outputs (Fail.guard (fun () -> atX (Mat.column j directions))))
        |> Mat.ofColumns inner.Outputs

    override _.Adjoint(x, weights) =
        Border.returned "The adjoint" inner.Inputs (Fail.guard (fun () -> adjoint (Array.copy x) (Array.copy weights)))

/// outer(inner(x))
[<Sealed>]
type internal ComposedMapping(inner: Mapping, outer: Mapping) =
    inherit Mapping(inner.Inputs, outer.Outputs)

    override _.IsLinear = inner.IsLinear && outer.IsLinear
    override _.IsDifferenced = inner.IsDifferenced || outer.IsDifferenced
    override _.IsPlain = inner.IsPlain || outer.IsPlain
    override _.Picked = Option.map2 Vec.pick outer.Picked inner.Picked
    override _.Sites = Option.map2 Vec.pick outer.Sites inner.Sites
    override _.Apply(x) = outer.Apply(inner.Apply x)
    override _.ApplyColumns(members) = outer.ApplyColumns(inner.ApplyColumns members)
    override _.Tangent(x, directions) = outer.Tangent(inner.Apply x, inner.Tangent(x, directions))
    override _.TangentRows(x, rows) = outer.TangentRows(inner.Apply x, inner.TangentRows(x, rows))
    override _.Adjoint(x, weights) = inner.Adjoint(x, outer.Adjoint(inner.Apply x, weights))

    override this.Within(deviations) =
        if not this.IsDifferenced then
            this
        else
            let between =
                match inner.Picked with
                | Some indices -> Vec.pick indices deviations
                // The steps of a model keep their units.
                | None when inner.Inputs = inner.Outputs && not inner.IsLinear -> deviations
                | None when inner.IsLinear ->
                    inner.Tangent(Array.zeroCreate inner.Inputs, Mat.ofColumn deviations).Data |> Array.map abs
                | None -> Array.zeroCreate inner.Outputs
            ComposedMapping(inner.Within deviations, outer.Within between)

    override _.Curvature(x, first, second) =
        let y = inner.Apply x
        outer.Curvature(y, inner.Tangent(x, first), inner.Tangent(x, second))
        |> Mat.add (outer.Tangent(y, inner.Curvature(x, first, second)))

/// x + offset
[<Sealed>]
type internal ShiftMapping(offset: float[]) =
    inherit Mapping(offset.Length, offset.Length)

    override _.IsLinear = true
    override _.Apply(x) = Vec.add x offset
    override _.ApplyColumns(members) = Mat.addToColumns offset members
    override _.Tangent(_, directions) = Mat.copy directions
    override _.TangentRows(_, rows) = Mat.copy rows
    override _.Adjoint(_, weights) = Array.copy weights

module internal Mapping =
    let identity (size: int) : Mapping = PickMapping(size, Array.init size id)

    /// One after another. Halving keeps the recursion shallow, and makes the adjoint store only a logarithmic number
    /// of states.
    let rec chain (steps: Mapping[]) : Mapping =
        if steps.Length = 1 then
            steps[0]
        else
            ComposedMapping(chain steps[.. steps.Length / 2 - 1], chain steps[steps.Length / 2 ..])

    /// Only the given outputs.
    let rows (indices: int[]) (mapping: Mapping) : Mapping =
        mapping.TryRows indices
        |> Option.defaultWith (fun () -> ComposedMapping(mapping, PickMapping(mapping.Outputs, indices)))

    /// x → mapping [x; 0], for a mapping of a state of the given size followed by its noise.
    let atZeroNoise (size: int) (mapping: Mapping) : Mapping =
        let indices = Array.init mapping.Inputs (fun i -> if i < size then [| i |] else Array.empty)
        ComposedMapping(SparseMapping(size, indices, indices |> Array.map (Array.map (fun _ -> 1.0))), mapping)

    /// For each output, the matrix of its second derivatives at x along pairs of the columns of `basis`.
    let hessiansAlong (basis: Mat) (x: float[]) (mapping: Mapping) : Mat[] =
        let n = basis.Columns
        let hessians = Array.init mapping.Outputs (fun _ -> Mat.zeros n n)
        for j in 0 .. n - 1 do
            let first = Mat.pickColumns (Array.create (j + 1) j) basis
            let curvature = mapping.Curvature(x, first, Mat.columnRange 0 (j + 1) basis)
            for i in 0 .. mapping.Outputs - 1 do
                for k in 0..j do
                    hessians[i][j, k] <- curvature[i, k]
                    hessians[i][k, j] <- curvature[i, k]
        hessians

    /// An element of what `what` gave. Those of a model are the state's variables, which may have names.
    let private element (what: string) (size: int) (index: int) : string =
        if what = "The model" then Ambient.variable size index else string index

    /// Raises the failure of the first member with a value that is not finite.
    let requireFiniteColumns (what: string) (members: Mat) : Mat =
        match Vec.firstNonFinite members.Data with
        | -1 -> members
        | k ->
            let cause = $"{what} gave {members.Data[k]} for element {element what members.Rows (k / members.Columns)}."
            raise (Fail.inMember (k % members.Columns) (AssimilationException cause))

    let requireFinite (what: string) (x: float[]) : float[] =
        match Vec.firstNonFinite x with
        | -1 -> x
        | i -> Fail.because $"{what} gave {x[i]} for element {element what x.Length i}."
