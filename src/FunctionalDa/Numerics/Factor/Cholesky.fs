namespace FunctionalDa

#nowarn "9"

open System
open Microsoft.FSharp.NativeInterop

/// A = Uᵀ U for a positive semidefinite A. U has as many rows as A has rank; row k is zero at Pivots[0 .. k − 1].
[<NoEquality; NoComparison>]
type internal PivotedRoot = { Upper: Mat; Pivots: int[] }

module internal Cholesky =
    /// Overwrites A, of which it reads the upper triangle, with the upper triangular U of A = Uᵀ U. It gives up,
    /// returning false, when a pivot is not above `least` times its diagonal element.
    let tryFactor (least: float) (p: nativeptr<float>) (n: int) : bool =
        let floors = NativePtr.stackalloc<float> 8
        let mutable sound = true
        let mutable first = 0
        while sound && first < n do
            let count = min 8 (n - first)
            let corner = p +> (first * n + first)
            for j in 0 .. count - 1 do
                NativePtr.set floors j (least * NativePtr.get corner (j * n + j))
            if first > 0 then
                let update =
                    { Gemm.plain count first (n - first) (p +> first) (p +> first) corner with
                        ARow = 1
                        AStep = n
                        BRow = n
                        CRow = n
                        Keep = -1.0
                        Scale = -1.0 }
                Gemm.run &update
            let mutable j = first
            while sound && j < first + count do
                let row = p +> j * n
                let pivot = NativePtr.get row j
                sound <- pivot > NativePtr.get floors (j - first) && pivot > 1e-307 && pivot < infinity
                let inverse = 1.0 / pivot
                for i in j + 1 .. first + count - 1 do
                    let target, factor = p +> i * n, -NativePtr.get row i * inverse
                    if n - i < 8 then
                        for k in i .. n - 1 do
                            NativePtr.set target k (fma factor (NativePtr.get row k) (NativePtr.get target k))
                    else
                        Runs.Mix(factor, row +> i, 1.0, target +> i, target +> i, n - i)
                let scale = sqrt inverse
                if n - j < 8 then
                    for k in j .. n - 1 do
                        NativePtr.set row k (scale * NativePtr.get row k)
                else
                    Runs.Affine(row +> j, 0.0, scale, 0.0, row +> j, n - j)
                if j < 8 then
                    for k in 0 .. j - 1 do
                        NativePtr.set row k 0.0
                else
                    Runs.Clear(row, j)
                j <- j + 1
            first <- first + count
        sound

    let tryInPlace (least: float) (a: Mat) : bool =
        use p = fixed a.Data
        tryFactor least p a.Rows

    /// The upper triangular U of A = Uᵀ U, if A is positive definite to working precision.
    let tryUpper (a: Mat) : Mat option =
        let u = Mat.copy a
        if tryInPlace (float a.Rows * Vec.Epsilon) u then Some u else None

    /// U⁻ᵀ B
    let solveLower (u: Mat) (b: Mat) : Mat =
        let x = Mat.copy b
        for k in 0 .. u.Rows - 1 do
            Vec.affineSpan (x.Row k) 0.0 (1.0 / u[k, k]) 0.0 (x.WritableRow k)
            if x.Columns = 1 then
                Vec.addScaledSpan -x.Data[k] (u.Row(k).Slice(k + 1)) (x.Data.AsSpan(k + 1))
            else
                for i in k + 1 .. u.Rows - 1 do
                    Vec.addScaledSpan -u[k, i] (x.Row k) (x.WritableRow i)
        x

    /// U⁻¹ B
    let solveUpper (u: Mat) (b: Mat) : Mat =
        let x = Mat.copy b
        for k in u.Rows - 1 .. -1 .. 0 do
            if x.Columns = 1 then
                x.Data[k] <- x.Data[k] - Vec.dotSpans (u.Row(k).Slice(k + 1)) (ReadOnlySpan(x.Data).Slice(k + 1))
            else
                for i in k + 1 .. u.Rows - 1 do
                    Vec.addScaledSpan -u[k, i] (x.Row i) (x.WritableRow k)
            Vec.affineSpan (x.Row k) 0.0 (1.0 / u[k, k]) 0.0 (x.WritableRow k)
        x

    /// (Uᵀ U)⁻¹ B
    let solve (u: Mat) (b: Mat) : Mat = solveUpper u (solveLower u b)

    /// Factors a symmetric matrix with a diagonal that is not negative, or gives None if it is indefinite beyond
    /// rounding. Pivots and tolerances are relative to each variable's own variance, so units do not matter.
    let trySemidefinite (a: Mat) : PivotedRoot option =
        let n = a.Rows
        let direct = Mat.copy a
        if tryInPlace Roundoff.LeastPivot direct then
            Some { Upper = direct; Pivots = Array.init n id }
        else
            let variances = Mat.diagonal a
            let rest = Mat.copy a
            let share i = if variances[i] > 0.0 then rest[i, i] / variances[i] else 0.0
            let remaining, pivots, rows = ResizeArray(seq { 0 .. n - 1 }), ResizeArray<int>(), ResizeArray<float[]>()
            while remaining.Count > 0 && share (Seq.maxBy share remaining) > float n * Roundoff.Stored do
                let pivot = Seq.maxBy share remaining
                let row = Vec.scale (1.0 / sqrt rest[pivot, pivot]) (Mat.row pivot rest)
                for earlier in pivots do
                    row[earlier] <- 0.0
                remaining.Remove pivot |> ignore
                for i in remaining do
                    Vec.addScaledSpan -row[i] (ReadOnlySpan row) (rest.WritableRow i)
                pivots.Add pivot
                rows.Add row
            let negligible i j = Roundoff.isNoise Roundoff.Given (sqrt variances[i] * sqrt variances[j]) rest[i, j]
            if remaining |> Seq.forall (fun i -> Seq.forall (negligible i) remaining) then
                Some { Upper = Mat(rows.Count, n, Array.concat rows); Pivots = pivots.ToArray() }
            else
                None

    /// For rows B with covariance A: takes from each row what the earlier pivots explain, which leaves the rows
    /// independent. Row Pivots[k] then has the deviation Upper[k, Pivots[k]], and any other row has none.
    let decorrelate (root: PivotedRoot) (b: Mat) : Mat =
        let x = Mat.copy b
        for k in 0 .. root.Pivots.Length - 1 do
            let pivot = root.Pivots[k]
            let inverse = 1.0 / root.Upper[k, pivot]
            if x.Columns = 1 then
                let value = x.Data[pivot]
                Vec.addScaledSpan (-value * inverse) (root.Upper.Row k) (Span x.Data)
                x.Data[pivot] <- value
            else
                for i in 0 .. x.Rows - 1 do
                    if i <> pivot && root.Upper[k, i] <> 0.0 then
                        Vec.addScaledSpan (-root.Upper[k, i] * inverse) (x.Row pivot) (x.WritableRow i)
        x
