namespace FunctionalDa

open System

/// The factors of I − w J. The diagonal gives the pivots, so the variables' units do not matter and zeros stay zero.
[<Sealed>]
type internal StageMatrix(weight: float, jacobian: Mat) =
    let n = jacobian.Rows
    let a = Mat.init n n (fun i j -> (if i = j then 1.0 else 0.0) - weight * jacobian[i, j])

    do
        for k in 0 .. n - 1 do
            for i in k + 1 .. n - 1 do
                if a[i, k] <> 0.0 then
                    a[i, k] <- a[i, k] / a[k, k]
                    Vec.addScaledSpan -a[i, k] (a.Row(k).Slice(k + 1)) (a.WritableRow(i).Slice(k + 1))

    /// A small pivot or a negative determinant says that the step is too long for a mode that grows.
    member _.IsSound: bool =
        let pivots = Mat.diagonal a
        pivots |> Array.forall (fun p -> abs p > 0.01 && Double.IsFinite p)
        && (pivots |> Array.sumBy (fun p -> if p < 0.0 then 1 else 0)) % 2 = 0

    /// Overwrites each column b with (I − w J)⁻¹ b.
    member _.Solve(b: Mat) : unit =
        let eliminate (i: int) (k: int) =
            if a[i, k] <> 0.0 then
                for j in 0 .. b.Columns - 1 do
                    b[i, j] <- b[i, j] - a[i, k] * b[k, j]
        for i in 0 .. n - 1 do
            for k in 0 .. i - 1 do
                eliminate i k
        for i in n - 1 .. -1 .. 0 do
            for k in i + 1 .. n - 1 do
                eliminate i k
            for j in 0 .. b.Columns - 1 do
                b[i, j] <- b[i, j] / a[i, i]

/// A state in the first column, and any tangents in the others, with their rates and the equations' Jacobian there.
[<NoEquality; NoComparison>]
type internal StiffPoint = { Values: Mat; Rates: Mat; Jacobian: Mat }

/// The implicit half of Kennedy and Carpenter's (2003) ARK4(3)6L[2]SA: six stages, of order 4, L-stable, with an embedded
/// estimate of order 3. Its first stage is explicit and its last is the result.
///
///     Zᵢ = Σⱼ aᵢⱼ h f(t + cⱼ h, x + Zⱼ) over j ≤ i,   aᵢᵢ = ¼
module internal ImplicitScheme =
    [<Literal>]
    let private Diagonal = 0.25

    let private times = [| 0.0; 0.5; 0.332; 0.62; 0.85; 1.0 |]

    let private earlier: float[][] =
        [| [||]
           [| 0.25 |]
           [| 8611.0 / 62500.0; -1743.0 / 31250.0 |]
           [| 5012029.0 / 34652500.0; -654441.0 / 2922500.0; 174375.0 / 388108.0 |]
           [| 15267082809.0 / 155376265600.0
              -71443401.0 / 120774400.0
              730878875.0 / 902184768.0
              2285395.0 / 8070912.0 |]
           [| 82889.0 / 524892.0; 0.0; 15625.0 / 83664.0; 69875.0 / 102672.0; -2260.0 / 8211.0 |] |]

    let private errorWeights: float[] =
        [| 4586570599.0 / 29645900160.0
           0.0
           178811875.0 / 945068544.0
           814220225.0 / 1159782912.0
           -3700637.0 / 11593932.0
           61727.0 / 225920.0 |]
        |> Array.map2 (-) (Array.append earlier[5] [| Diagonal |])

    let private combined (h: float) (weights: float[]) (rates: Mat[]) : Mat =
        let sum = Mat.zeros rates[0].Rows rates[0].Columns
        weights |> Array.iteri (fun j weight -> Vec.addScaled (h * weight) rates[j].Data sum.Data)
        sum

    /// An infinite slope, as of a root at 0, only slows Newton's method if it is left out.
    let private slopes (field: Mapping) (x: float[]) : Mat =
        Mat(x.Length, x.Length, field.Jacobian(x).Data |> Array.map (fun v -> if Double.IsFinite v then v else 0.0))

    let start (field: Mapping) (values: Mat) : StiffPoint =
        let x = Mat.column 0 values
        let rate = field.Apply x |> Mapping.requireFinite "The model's equations"
        let jacobian = if values.Columns = 1 then slopes field x else field.Jacobian x
        let rates = Mat.times jacobian values
        Mat.setColumn 0 rate rates
        { Values = values; Rates = rates; Jacobian = jacobian }

    /// The point with a Jacobian of its own. One with tangents has it already.
    let settled (field: Mapping) (point: StiffPoint) : StiffPoint =
        if point.Values.Columns = 1 then { point with Jacobian = slopes field point.Values.Data } else point

    /// Solves z = known + w f(x + z) in place, by Newton's method with a fixed matrix, and says whether it converged.
    let private newton
        (field: Mapping, matrix: StageMatrix, weight: float)
        (allowed: int -> float -> float)
        (x: float[])
        (known: float[])
        (z: float[])
        : bool =
        let rec iterate (count: int) : bool =
            let change = field.Apply(Vec.add x z) |> Mapping.requireFinite "The model's equations"
            for i in 0 .. x.Length - 1 do
                change[i] <- known[i] + weight * change[i] - z[i]
            matrix.Solve(Mat.ofColumn change)
            let mutable worst = 0.0
            for i in 0 .. x.Length - 1 do
                z[i] <- z[i] + change[i]
                worst <- max worst (abs change[i] / allowed i (x[i] + z[i]))
            worst <= 0.01 || (count < 12 && Double.IsFinite worst && iterate (count + 1))
        iterate 1

    /// One step and the estimate of its error, unless it is too long to be solved. `allowed i v` is the error that
    /// variable i may have at the value v.
    let step
        (field: float -> Mapping)
        (allowed: int -> float -> float)
        (time: float, h: float)
        (from: StiffPoint)
        : (StiffPoint * Mat) option =
        let weight, x = Diagonal * h, Mat.column 0 from.Values
        let matrix, rates = StageMatrix(weight, from.Jacobian), Array.create times.Length from.Rates
        let rec stage (i: int) (guess: float[]) : (StiffPoint * Mat) option =
            let f, known = field (time + times[i] * h), combined h earlier[i] rates
            let finish (jacobian: Mat) (change: Mat) =
                rates[i] <- Mat.mix (1.0 / weight) change (-1.0 / weight) known
                if i + 1 < times.Length then
                    stage (i + 1) (Vec.scale (times[i + 1] / times[i]) guess)
                else
                    let point = { Values = Mat.add from.Values change; Rates = rates[i]; Jacobian = jacobian }
                    Some(point, combined h errorWeights rates)
            if not (newton (f, matrix, weight) allowed x (Mat.column 0 known) guess) then
                None
            elif known.Columns = 1 then
                finish from.Jacobian (Mat.ofColumn guess)
            else
                // The tangents' equations are linear, so one solution with the stage's own Jacobian is exact.
                let jacobian = f.Jacobian(Vec.add x guess)
                let own, change =
                    StageMatrix(weight, jacobian), Mat.mix 1.0 known weight (Mat.times jacobian from.Values)
                own.Solve change
                Mat.setColumn 0 guess change
                if own.IsSound then finish jacobian change else None
        if matrix.IsSound then stage 1 (Array.zeroCreate x.Length) else None
