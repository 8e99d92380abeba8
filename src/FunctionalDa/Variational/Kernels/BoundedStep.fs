namespace FunctionalDa

open System

/// q(d) = gᵀ d + ½ dᵀ A d, with the change C d that a step d makes in some bounded variables.
[<NoEquality; NoComparison>]
type internal StepModel =
    {
        Slope: float[]
        Times: float[] -> float[]
        Change: Mapping
        /// ρ → b → (A + Cᵀ diag(ρ) C)⁻¹ b, at least roughly.
        Stiffened: float[] -> float[] -> float[]
    }

module internal StepModel =
    /// ½ |c + U d|², for a dense U and C.
    let dense (upper: Mat) (explained: float[]) (change: Mat) : StepModel =
        let latest = ref (null, null)
        let stiffened (stiffness: float[]) =
            if fst latest.Value <> stiffness then
                let held = Array.init stiffness.Length id |> Array.filter (fun i -> stiffness[i] > 0.0)
                let springs = Mat.scaleRows (Vec.pick held stiffness |> Array.map sqrt) (Mat.pickRows held change)
                latest.Value <- (stiffness, PivotedQr(Mat.stack upper springs, upper.Rows).Inverse())
            let inverse = snd latest.Value
            Mat.transposeTimesVector inverse >> Mat.timesVector inverse
        { Slope = Mat.transposeTimesVector upper explained
          Times = Mat.timesVector upper >> Mat.transposeTimesVector upper
          Change = DenseMapping(change, None)
          Stiffened = stiffened }

    /// For an A and a C that are known by their products.
    let ofProducts (watch: unit -> unit) (slope: float[]) (times: float[] -> float[]) (change: Mapping) : StepModel =
        let stiffened (stiffness: float[]) (b: float[]) =
            let both (d: float[]) = Vec.add (times d) (change.Adjoint(d, Array.map2 (*) stiffness (change.Apply d)))
            (ConjugateGradients.solve 1e-4 2000 (fun _ _ -> watch ()) both b).Solution
        { Slope = slope; Times = times; Change = change; Stiffened = stiffened }

/// The least of a quadratic q(d) with lower ≤ x + C d ≤ upper, by the method of multipliers (Hestenes 1969; Rockafellar
/// 1973). A spring of stiffness ρ holds each variable that is beyond its bound, with the force
///
///     λ′ = ρ × (how far x + C d + λ/ρ lies beyond the bound)
///
/// Newton's method finds the balance, λ becomes λ′, and springs that gave way too far are stiffened. The forces are
/// kept from one step to the next. `scales` are rough deviations of the variables.
[<Sealed>]
type internal BoundedStep(lower: float[], upper: float[], scales: float[]) =
    let stiffness = scales |> Array.map (fun scale -> if scale > 0.0 then 10.0 / scale / scale else 0.0)
    let mutable forces: float[] = Array.zeroCreate lower.Length

    /// x, with each variable that a force holds at its bound exactly on it.
    member _.Settle(x: float[]) : float[] =
        x
        |> Array.mapi (fun i value ->
            let bound = if forces[i] < 0.0 then lower[i] else upper[i]
            if forces[i] <> 0.0 && abs (value - bound) * sqrt stiffness[i] < 1e-6 then bound else value)

    /// The step from x, and whether it was found.
    member _.Solve(q: StepModel, x: float[]) : float[] * bool =
        let below, above = Vec.sub lower x, Vec.sub upper x
        let forcesAt (change: float[]) =
            change
            |> Array.mapi (fun i c ->
                let stretched = if stiffness[i] > 0.0 then c + forces[i] / stiffness[i] else c
                stiffness[i] * (stretched - Math.Clamp(stretched, below[i], above[i])))
        let rec iterate (count: int) (d: float[]) (worst: float) =
            let change, bent = q.Change.Apply d, q.Times d
            let pushing, smooth = forcesAt change, Vec.add q.Slope bent
            let gradient = Vec.add smooth (q.Change.Adjoint(d, pushing))
            let held = Array.map2 (fun force rho -> if force = 0.0 then 0.0 else rho) pushing stiffness
            let newton = Vec.scale -1.0 (q.Stiffened held gradient)
            let moved, decrement = q.Change.Apply newton, -Vec.dot gradient newton
            let along (length: float) = forcesAt (Vec.mix 1.0 change length moved)
            let reached = along 1.0
            let isSlight = decrement <= Vec.Epsilon * (Vec.Epsilon + abs (Vec.dot d q.Slope))
            if count = 1000 || not (Double.IsFinite decrement) then
                d, false
            elif isSlight || Array.forall2 (fun (a: float) (b: float) -> sign a = sign b) pushing reached then
                // How far each variable is from where its force should hold it, less what rounding explains.
                let gaps =
                    Array.init x.Length (fun i ->
                        let gap = abs (reached[i] - forces[i]) / stiffness[i]
                        let noise = Roundoff.Gathered / sqrt stiffness[i] + Roundoff.Computed * abs change[i]
                        if gap > noise then gap / scales[i] else 0.0)
                forces <- reached
                for i in 0 .. x.Length - 1 do
                    if gaps[i] > 0.1 * worst then
                        stiffness[i] <- 10.0 * stiffness[i]
                let next, widest = Vec.add d newton, Vec.maxAbs gaps
                if widest = 0.0 && decrement <= 1e-4 * Vec.dot d bent + Vec.Epsilon then
                    next, true
                else
                    iterate (count + 1) next (if widest > 0.0 then widest else worst)
            else
                let level, rise = Vec.dot newton smooth, Vec.dot newton (q.Times newton)
                let falls (length: float) = level + length * rise + Vec.dot moved (along length) < 0.0
                let halve (low: float, high: float) _ =
                    let middle = 0.5 * (low + high)
                    if falls middle then middle, high else low, middle
                iterate (count + 1) (Vec.mix 1.0 d (snd (Seq.fold halve (0.0, 1.0) (seq { 1..60 }))) newton) worst
        iterate 0 (Array.zeroCreate q.Slope.Length) infinity
