namespace FunctionalDa

open System

/// A linear map that is known by its products with the columns of a matrix, and by those of its transpose.
[<Sealed>]
type internal ProductMapping(inputs: int, outputs: int, times: Mat -> Mat, transposed: float[] -> float[]) =
    inherit Mapping(inputs, outputs)

    override _.IsLinear = true
    override _.Apply(x) = (times (Mat.ofColumn x)).Data
    override _.ApplyColumns(members) = times members
    override _.Tangent(_, directions) = times directions
    override _.Adjoint(_, weights) = transposed weights

/// Linear maps, put together without forming their matrices.
module internal Products =
    /// Fᵀ x
    let transposed (f: Mapping) (x: float[]) : float[] = f.Adjoint(Array.zeroCreate f.Inputs, x)

    /// F Fᵀ x
    let square (f: Mapping) (x: float[]) : float[] = f.Apply(transposed f x)

    /// From x → F x and its transpose.
    let ofVectors (inputs: int) (outputs: int) (times: float[] -> float[]) (back: float[] -> float[]) : Mapping =
        let columns (z: Mat) =
            if z.Columns = 1 then
                Mat.ofColumn (times z.Data)
            else
                Array.init z.Columns (fun j -> times (Mat.column j z)) |> Mat.ofColumns outputs
        ProductMapping(inputs, outputs, columns, back)

    /// G F
    let andThen (g: Mapping) (f: Mapping) : Mapping =
        ProductMapping(f.Inputs, g.Outputs, f.ApplyColumns >> g.ApplyColumns, transposed g >> transposed f)

    /// The map with no outputs.
    let none (inputs: int) : Mapping = PickMapping(inputs, Array.empty)

    let diagonal (factors: float[]) : Mapping =
        ProductMapping(factors.Length, factors.Length, Mat.scaleRows factors, Array.map2 (*) factors)

    /// F above G.
    let stack (f: Mapping) (g: Mapping) : Mapping =
        let back (x: float[]) = Vec.add (transposed f x[.. f.Outputs - 1]) (transposed g x[f.Outputs ..])
        match f.Outputs, g.Outputs with
        | _, 0 -> f
        | 0, _ -> g
        | m, n -> ProductMapping(f.Inputs, m + n, (fun v -> Mat.stack (f.ApplyColumns v) (g.ApplyColumns v)), back)

    /// F to the left of G.
    let beside (f: Mapping) (g: Mapping) : Mapping =
        let times (v: Mat) =
            Mat.add (f.ApplyColumns(Mat.rowRange 0 f.Inputs v)) (g.ApplyColumns(Mat.rowRange f.Inputs g.Inputs v))
        match f.Inputs, g.Inputs with
        | _, 0 -> f
        | 0, _ -> g
        | m, n -> ProductMapping(m + n, f.Outputs, times, fun x -> Array.append (transposed f x) (transposed g x))

    /// L with L Lᵀ = P, without the columns that add nothing to its rank.
    let rootOf (p: Covariance) : Mapping =
        let indices (keeps: int -> bool) = Array.init p.RootSize id |> Array.filter keeps
        match p.Form with
        | CovarianceForm.Diagonal variances when Array.contains 0.0 variances ->
            let kept = indices (fun i -> variances[i] > 0.0)
            let scaling =
                SparseMapping(
                    p.Size,
                    Array.map Array.singleton kept,
                    kept |> Array.map (fun i -> [| sqrt variances[i] |])
                )
            ofVectors kept.Length p.Size (transposed scaling) scaling.Apply
        | CovarianceForm.Rows rows ->
            let kept = Mat.pickRows (indices (fun i -> rows.Row(i).ContainsAnyExcept 0.0)) rows
            let upper = if kept.Rows > min p.Size 32 && kept.Rows <= p.Size then kept else PivotedQr(kept).Upper
            ProductMapping(upper.Rows, p.Size, Mat.transposeTimes upper, Mat.timesVector upper)
        | CovarianceForm.Implicit(lower, _) -> lower
        | _ -> ProductMapping(p.RootSize, p.Size, CovarianceOps.colour p, CovarianceOps.rootTransposedTimes p)
