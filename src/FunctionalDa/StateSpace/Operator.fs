namespace FunctionalDa

open System
open MathNet.Numerics.LinearAlgebra

/// A map from one vector to another, such as from a state to what a sensor reads. It keeps its structure, and has
/// derivatives: exact for matrices and for an IFunction, and by finite differences for a plain function.
[<Sealed>]
type Operator internal (mapping: Mapping) =
    static let dense (matrix: Mat) (offset: float[] option) : Operator =
        Check.atLeast "matrix" 1 (min matrix.Rows matrix.Columns)
        offset |> Option.iter (fun b -> Check.size "offset" b.Length "the matrix's rows" matrix.Rows)
        Operator(DenseMapping(matrix, offset))

    static let checkSizes (inputs: int) (outputs: int) (f: obj) : unit =
        Check.atLeast "inputs" 1 inputs
        Check.atLeast "outputs" 1 outputs
        Check.notNull "f" f

    /// x → x
    static member Identity(size: int) : Operator =
        Check.atLeast "size" 1 size
        Operator(Mapping.identity size)

    /// Picks the variables at `indices`, counted from 0, out of `inputs`.
    static member Selection(inputs: int, indices: int[]) : Operator =
        Check.notNull "indices" indices
        checkSizes inputs indices.Length indices
        indices |> Array.iter (Check.index "indices" inputs)
        Operator(PickMapping(inputs, Array.copy indices))

    /// Output i is the sum over k of weights[i][k] times the variable at indices[i][k], as in an interpolation.
    static member Sparse(inputs: int, indices: int[][], weights: float[][]) : Operator =
        Check.notNull "indices" indices
        Check.notNull "weights" weights
        checkSizes inputs indices.Length indices
        Check.size "weights" weights.Length "that of indices" indices.Length
        for row, factors in Seq.zip indices weights do
            Check.notNull "indices" row
            Check.allFinite "weights" factors
            Check.size "weights" factors.Length "in each row that of indices" row.Length
            row |> Array.iter (Check.index "indices" inputs)
        Operator(SparseMapping(inputs, Array.map Array.copy indices, Array.map Array.copy weights))

    /// x → A x
    static member Linear(matrix: Matrix<float>) : Operator = dense (Border.ofMatrix "matrix" matrix) None

    /// x → A x
    static member Linear(matrix: float[,]) : Operator = dense (Border.ofArray2D "matrix" matrix) None

    /// x → A x + b
    static member Linear(matrix: Matrix<float>, offset: Vector<float>) : Operator =
        dense (Border.ofMatrix "matrix" matrix) (Some(Border.ofVector "offset" offset))

    /// x → A x + b
    static member Linear(matrix: float[,], offset: float[]) : Operator =
        dense (Border.ofArray2D "matrix" matrix) (Some(Border.ofArray "offset" offset))

    /// A function written once over Real, which gains SIMD across members and exact derivatives.
    static member FromFunction(inputs: int, outputs: int, f: IFunction) : Operator =
        checkSizes inputs outputs f
        Operator(GenericMapping(inputs, outputs, f, 10.0 * float (inputs + outputs)))

    /// A plain function. It may be called from several threads at once.
    static member FromFunction(inputs: int, outputs: int, f: Func<float[], float[]>) : Operator =
        checkSizes inputs outputs f
        Operator(PlainMapping(inputs, outputs, "The operator", f.Invoke))

    member internal _.Mapping: Mapping = mapping

    member private _.Point(x: float[]) : float[] =
        Check.allFinite "x" x
        Check.size "x" x.Length "the operator's inputs" mapping.Inputs
        x

    /// The length of the vectors it takes.
    member _.Inputs: int = mapping.Inputs

    /// The length of the vectors it gives.
    member _.Outputs: int = mapping.Outputs

    /// Whether it is known to be A x + b.
    member _.IsLinear: bool = mapping.IsLinear

    /// The value at x.
    member this.Apply(x: float[]) : float[] = mapping.Apply(this.Point x)

    /// The value at x.
    member this.Apply(x: Vector<float>) : Vector<float> = Double.DenseVector(this.Apply(Border.elements "x" x))

    /// The matrix J of first derivatives at x.
    member this.Jacobian(x: float[]) : Matrix<float> = Border.toMatrix (mapping.Jacobian(this.Point x))

    /// J v, without forming J.
    member this.Tangent(x: float[], direction: float[]) : float[] =
        Check.allFinite "direction" direction
        Check.size "direction" direction.Length "the operator's inputs" mapping.Inputs
        mapping.Tangent(this.Point x, Mat.ofColumn direction).Data

    /// Jᵀ w. For an IFunction it takes one sweep in reverse, without forming J.
    member this.Adjoint(x: float[], weights: float[]) : float[] =
        Check.allFinite "weights" weights
        Check.size "weights" weights.Length "the operator's outputs" mapping.Outputs
        mapping.Adjoint(this.Point x, weights)

    /// The matrix of second derivatives at x, for each output.
    member this.Hessians(x: float[]) : Matrix<float>[] =
        Mapping.hessiansAlong (Mat.identity mapping.Inputs) (this.Point x) mapping
        |> Array.map Border.toMatrix

/// Composing operators, and giving them derivatives.
module Operator =
    /// Uses your own first derivatives: `tangent x v` is J v, and `adjoint x w` is Jᵀ w.
    let withDerivatives
        (tangent: float[] -> float[] -> float[])
        (adjoint: float[] -> float[] -> float[])
        (operator: Operator)
        : Operator =
        Operator(SuppliedMapping(operator.Mapping, tangent, adjoint))

    /// Uses your own Jacobian matrix.
    let withJacobian (jacobian: float[] -> Matrix<float>) (operator: Operator) : Operator =
        let at (x: float[]) : Mat =
            let j = jacobian x
            if j.RowCount <> operator.Outputs || j.ColumnCount <> operator.Inputs then
                Fail.because
                    $"The Jacobian is {j.RowCount} × {j.ColumnCount}, not {operator.Outputs} × {operator.Inputs}."
            Mat(j.RowCount, j.ColumnCount, j.ToRowMajorArray())
        withDerivatives (at >> Mat.timesVector) (at >> Mat.transposeTimesVector) operator

    /// x → next(operator(x))
    let andThen (next: Operator) (operator: Operator) : Operator =
        Check.size "next" next.Inputs "in inputs the first operator's outputs" operator.Outputs
        Operator(ComposedMapping(operator.Mapping, next.Mapping))
