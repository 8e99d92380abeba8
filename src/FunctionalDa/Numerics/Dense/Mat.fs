namespace FunctionalDa

#nowarn "9"

open System
open System.Runtime.CompilerServices

/// A dense matrix stored by rows. It is changed only by the code that has just made it.
[<Sealed; AllowNullLiteral>]
type internal Mat(rows: int, columns: int, data: float[]) =
    do
        if int64 rows * int64 columns <> data.LongLength then
            invalidOp $"A {rows} × {columns} matrix was given {data.Length} elements."

    member _.Rows: int = rows
    member _.Columns: int = columns
    member _.Data: float[] = data

    member _.Item
        with get (i: int, j: int): float = data[i * columns + j]
        and set (i: int, j: int) (value: float) = data[i * columns + j] <- value

    member _.Row(i: int) : ReadOnlySpan<float> = ReadOnlySpan(data, i * columns, columns)
    member _.WritableRow(i: int) : Span<float> = Span(data, i * columns, columns)

    [<MethodImpl(MethodImplOptions.NoInlining)>]
    static member private TooLarge(rows: int, columns: int) : int =
        Check.refuse
            "size"
            $"A {rows} × {columns} matrix exceeds the {Array.MaxLength} elements that one process holds."

    static member Length(rows: int, columns: int) : int =
        if int64 rows * int64 columns > int64 Array.MaxLength then
            Mat.TooLarge(rows, columns)
        else
            rows * columns

    /// A matrix whose every element the caller is about to write.
    static member Uninitialized(rows: int, columns: int) : Mat =
        Mat(rows, columns, Vec.uninitialized (Mat.Length(rows, columns)))

module internal Mat =
    /// x A + y B
    let mix (x: float) (a: Mat) (y: float) (b: Mat) : Mat =
        if a.Rows <> b.Rows then
            invalidOp $"Matrices of {a.Rows} and {b.Rows} rows were added."
        Mat(a.Rows, a.Columns, Vec.mix x a.Data y b.Data)

    let add (a: Mat) (b: Mat) : Mat = mix 1.0 a 1.0 b
    let sub (a: Mat) (b: Mat) : Mat = mix 1.0 a -1.0 b
    let scale (factor: float) (a: Mat) : Mat = Mat(a.Rows, a.Columns, Vec.scale factor a.Data)

    /// A B
    let times (a: Mat) (b: Mat) : Mat =
        if a.Columns <> b.Rows then
            invalidOp $"{a.Columns} columns were multiplied with {b.Rows} rows."
        let c = Mat.Uninitialized(a.Rows, b.Columns)
        use pa = fixed a.Data
        use pb = fixed b.Data
        use pc = fixed c.Data
        Gemm.runShared (Gemm.plain a.Rows a.Columns b.Columns pa pb pc)
        c

    /// A x
    let timesVector (a: Mat) (x: float[]) : float[] =
        if a.Columns <> x.Length then
            invalidOp $"{a.Columns} columns were multiplied with {x.Length} elements."
        let y = Vec.uninitialized a.Rows
        use pa = fixed a.Data
        use px = fixed x
        for i in 0 .. a.Rows - 1 do
            y[i] <- Runs.Dot(pa +> i * x.Length, px, x.Length)
        y

    let zeros (rows: int) (columns: int) : Mat = Mat(rows, columns, Array.zeroCreate (Mat.Length(rows, columns)))

    let inline init (rows: int) (columns: int) ([<InlineIfLambda>] element: int -> int -> float) : Mat =
        let a = Mat.Uninitialized(rows, columns)
        for i in 0 .. rows - 1 do
            for j in 0 .. columns - 1 do
                a[i, j] <- element i j
        a

    let ofDiagonal (values: float[]) : Mat =
        let a = zeros values.Length values.Length
        for i in 0 .. values.Length - 1 do
            a[i, i] <- values[i]
        a

    let identity (size: int) : Mat = ofDiagonal (Array.create size 1.0)
    let copy (a: Mat) : Mat = Mat(a.Rows, a.Columns, a.Data.AsSpan().ToArray())

    /// The array itself, seen as one column.
    let ofColumn (x: float[]) : Mat = Mat(x.Length, 1, x)

    let ofColumns (rows: int) (columns: float[][]) : Mat = init rows columns.Length (fun i j -> columns[j][i])
    let row (i: int) (a: Mat) : float[] = a.Row(i).ToArray()
    let diagonal (a: Mat) : float[] = Array.init (min a.Rows a.Columns) (fun i -> a[i, i])

    let column (j: int) (a: Mat) : float[] =
        let x = Vec.uninitialized a.Rows
        for i in 0 .. a.Rows - 1 do
            x[i] <- a[i, j]
        x

    let setColumn (j: int) (x: float[]) (a: Mat) : unit =
        for i in 0 .. a.Rows - 1 do
            a[i, j] <- x[i]

    let transpose (a: Mat) : Mat =
        let t = Mat.Uninitialized(a.Columns, a.Rows)
        for first in 0..16 .. a.Rows - 1 do
            for j in 0 .. a.Columns - 1 do
                for i in first .. min (first + 16) a.Rows - 1 do
                    t[j, i] <- a[i, j]
        t

    /// Aᵀ B
    let transposeTimes (a: Mat) (b: Mat) : Mat =
        if a.Rows <> b.Rows then
            invalidOp $"{a.Rows} rows were multiplied with {b.Rows} rows."
        let c = Mat.Uninitialized(a.Columns, b.Columns)
        use pa = fixed a.Data
        use pb = fixed b.Data
        use pc = fixed c.Data
        Gemm.runShared
            { Gemm.plain a.Columns a.Rows b.Columns pa pb pc with
                ARow = 1
                AStep = a.Columns }
        c

    /// The absolute value of each element.
    let magnitudes (a: Mat) : Mat = Mat(a.Rows, a.Columns, Array.map abs a.Data)

    /// A Bᵀ
    let timesTranspose (a: Mat) (b: Mat) : Mat = times a (transpose b)

    /// Aᵀ A, exactly symmetric.
    let gram (a: Mat) : Mat = transposeTimes a a

    /// Aᵀ x
    let transposeTimesVector (a: Mat) (x: float[]) : float[] = (times (Mat(1, x.Length, x)) a).Data

    let pickRows (indices: int[]) (a: Mat) : Mat =
        let b = Mat.Uninitialized(indices.Length, a.Columns)
        use p = fixed a.Data
        for i in 0 .. indices.Length - 1 do
            if i + 6 < indices.Length then
                Runs.Prefetch(p +> indices[i + 6] * a.Columns, min a.Columns 128)
            a.Row(indices[i]).CopyTo(b.WritableRow i)
        b

    let pickColumns (indices: int[]) (a: Mat) : Mat = init a.Rows indices.Length (fun i j -> a[i, indices[j]])

    let rowRange (first: int) (count: int) (a: Mat) : Mat =
        Mat(count, a.Columns, a.Data.AsSpan(first * a.Columns, count * a.Columns).ToArray())

    let columnRange (first: int) (count: int) (a: Mat) : Mat =
        let b = Mat.Uninitialized(a.Rows, count)
        for i in 0 .. a.Rows - 1 do
            a.Row(i).Slice(first, count).CopyTo(b.WritableRow i)
        b

    /// A above B.
    let stack (a: Mat) (b: Mat) : Mat = Mat(a.Rows + b.Rows, a.Columns, Array.append a.Data b.Data)

    /// A to the left of B.
    let beside (a: Mat) (b: Mat) : Mat =
        let c = Mat.Uninitialized(a.Rows, a.Columns + b.Columns)
        for i in 0 .. a.Rows - 1 do
            a.Row(i).CopyTo(c.WritableRow i)
            b.Row(i).CopyTo(c.WritableRow(i).Slice a.Columns)
        c

    /// Row i becomes (row − origin i) × scale i + shift i.
    let inline affineRows
        ([<InlineIfLambda>] origin: int -> float)
        ([<InlineIfLambda>] scale: int -> float)
        ([<InlineIfLambda>] shift: int -> float)
        (a: Mat)
        : Mat =
        let b = Mat.Uninitialized(a.Rows, a.Columns)
        for i in 0 .. a.Rows - 1 do
            Vec.affineSpan (a.Row i) (origin i) (scale i) (shift i) (b.WritableRow i)
        b

    /// The same without an origin, on a matrix that the caller has just made.
    let inline affineRowsInPlace
        ([<InlineIfLambda>] scale: int -> float)
        ([<InlineIfLambda>] shift: int -> float)
        (a: Mat)
        : Mat =
        for i in 0 .. a.Rows - 1 do
            Vec.affineSpan (a.Row i) 0.0 (scale i) (shift i) (a.WritableRow i)
        a

    let scaleRows (factors: float[]) (a: Mat) : Mat = affineRows (fun _ -> 0.0) (fun i -> factors[i]) (fun _ -> 0.0) a

    /// Adds x to every column.
    let addToColumns (x: float[]) (a: Mat) : Mat = affineRows (fun _ -> 0.0) (fun _ -> 1.0) (fun i -> x[i]) a

    /// Takes x from every column.
    let subtractFromColumns (x: float[]) (a: Mat) : Mat = affineRows (fun i -> x[i]) (fun _ -> 1.0) (fun _ -> 0.0) a

    /// A + value × I
    let addToDiagonal (value: float) (a: Mat) : Mat =
        let b = copy a
        for i in 0 .. a.Rows - 1 do
            b[i, i] <- b[i, i] + value
        b

    let rowMeans (a: Mat) : float[] =
        let means = Vec.uninitialized a.Rows
        for i in 0 .. a.Rows - 1 do
            means[i] <- Vec.meanSpan (a.Row i)
        means

    /// Takes from each row its mean.
    let centreRows (a: Mat) : Mat = subtractFromColumns (rowMeans a) a

    /// The sum of squares of each row.
    let rowSquares (a: Mat) : float[] = Array.init a.Rows (fun i -> Vec.dotSpans (a.Row i) (a.Row i))

    /// The sum of squares of each column.
    let columnSquares (a: Mat) : float[] =
        let sums = Array.zeroCreate a.Columns
        for i in 0 .. a.Rows - 1 do
            for j in 0 .. a.Columns - 1 do
                sums[j] <- fma a[i, j] a[i, j] sums[j]
        sums
