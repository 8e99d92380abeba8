namespace FunctionalDa

open System
open MathNet.Numerics.LinearAlgebra

/// Crossings between callers' values and ours. Math.NET's are mutable, so every crossing copies.
module internal Border =
    let toVector (x: float[]) : Vector<float> = Double.DenseVector(Array.copy x)

    let toMatrix (a: Mat) : Matrix<float> = Double.DenseMatrix(a.Rows, a.Columns, (Mat.transpose a).Data)

    let ofArray (name: string) (x: float[]) : float[] =
        Check.allFinite name x
        Array.copy x

    /// The elements of a vector, not yet checked.
    let elements (name: string) (x: Vector<float>) : float[] =
        Check.notNull name x
        x.ToArray()

    let ofVector (name: string) (x: Vector<float>) : float[] = ofArray name (elements name x)

    let private finite (name: string) (a: Mat) : Mat =
        match Vec.firstNonFinite a.Data with
        | -1 -> a
        | k -> Check.refuse name $"{name} must be finite, but has {a.Data[k]} at ({k / a.Columns}, {k % a.Columns})."

    let ofMatrix (name: string) (a: Matrix<float>) : Mat =
        Check.notNull name a
        finite name (Mat(a.RowCount, a.ColumnCount, a.ToRowMajorArray()))

    let ofArray2D (name: string) (a: float[,]) : Mat =
        Check.notNull name a
        finite name (Mat.init (a.GetLength 0) (a.GetLength 1) (fun i j -> a[i, j]))

    /// A and b of a map x → A x + b that takes `size` variables.
    let ofAffine (matrix: Matrix<float>) (offset: Vector<float>) (size: int) : Mat * float[] =
        let a, b = ofMatrix "matrix" matrix, ofVector "offset" offset
        Check.atLeast "matrix" 1 a.Rows
        Check.size "matrix" a.Columns "in columns the belief's size" size
        Check.size "offset" b.Length "the matrix's rows" a.Rows
        a, b

    /// A matrix from its rows, of which there must be some, all of one length.
    let ofRows (name: string) (rows: float[][]) : Mat =
        Check.notNull name rows
        Check.atLeast name 1 rows.Length
        for row in rows do
            Check.notNull name row
            Check.atLeast name 1 row.Length
            Check.size name row.Length "in every row that of the first" rows[0].Length
        finite name (Mat(rows.Length, rows[0].Length, Array.concat rows))

    /// A copy of what a user's function returned, which must have the promised length.
    let returned (what: string) (length: int) (values: float[]) : float[] =
        if isNull values then
            Fail.because $"{what} returned null."
        if values.Length <> length then
            Fail.because $"{what} returned {values.Length} values, but {length} were expected."
        values.AsSpan().ToArray()
