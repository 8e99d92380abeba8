namespace FunctionalDa

module internal Triangle =
    /// log det Uᵀ U
    let logSquare (upper: Mat) : float = 2.0 * Array.sumBy (abs >> log) (Mat.diagonal upper)

/// A = I + Gᵀ G, without the first `free` ones of I. Unless it `isDense` it is never formed. `mayBeDiagonal` says
/// whether it is worth looking for that.
[<Sealed>]
type internal Hessian(g: Mapping, free: int, isDense: bool, mayBeDiagonal: bool) =
    let size, observed = g.Inputs, g.Outputs
    let fewValues = observed <= RootVariances.Affordable

    let times (v: float[]) =
        let image = Products.transposed g (g.Apply v)
        Vec.addScaledSpan 1.0 (System.ReadOnlySpan(v, free, size - free)) (System.Span(image, free, size - free))
        image

    /// Of G above the rows of I that are present.
    let factors =
        lazy
            (let identity = Mat.identity size
             let rows = Mat.stack (g.ApplyColumns identity) (Mat.rowRange free (size - free) identity)
             Mapping.requireFinite "The derivative of the model or the operator" rows.Data |> ignore
             PivotedQr(rows, size - free))

    let inverse = lazy (factors.Value.Inverse())
    let amongValues = lazy (if fewValues then ValueSpace.TryCreate g else None)
    let diagonal = lazy (if mayBeDiagonal then RootVariances.tryDiagonal Roundoff.Gathered size times else None)

    let solve (tolerance: float) (side: float[]) : float[] =
        let relative = Lbfgs.goal tolerance side / max (Vec.norm side) 1e-300
        let found = ConjugateGradients.solve relative 20_000 (fun _ _ -> ()) times side
        if found.Status <> Convergence.Converged then
            Fail.because $"The solve for the posterior covariance ended with the status {found.Status}."
        found.Solution

    /// A⁻¹ (z₁ + Gᵀ z₂), whose covariance is A⁻¹ for standard normal z.
    let perturbed (tolerance: float) (z: float[]) : float[] =
        match amongValues.Value with
        | Some space -> space.Regress(z[.. size - 1], z[size..])
        | None -> solve tolerance (Vec.add z[.. size - 1] (Products.transposed g z[size..]))

    let perturbedTransposed (x: float[]) : float[] =
        match amongValues.Value with
        | Some space -> space.RegressTransposed x
        | None ->
            let solved = solve 1e-10 x
            Array.append solved (g.Apply solved)

    /// A draw from the prior is a draw from the posterior plus an independent part. Estimating the posterior's share,
    /// instead of its variance, is exact far from the observations and never exceeds the prior.
    let sampledShare (target: Mapping) (prior: float[]) : float[] =
        let kept, removed = Array.zeroCreate prior.Length, Array.zeroCreate prior.Length
        for k in 0 .. RootVariances.Draws - 1 do
            let z = RootVariances.draw (size + observed) k
            let posterior = perturbed 1e-4 z
            RootVariances.accumulate (target.Apply posterior) kept
            RootVariances.accumulate (target.Apply(Vec.sub z[.. size - 1] posterior)) removed
        prior
        |> Array.mapi (fun i before -> if kept[i] = 0.0 then 0.0 else before * kept[i] / (kept[i] + removed[i]))

    member _.Factors: PivotedQr = factors.Value

    /// The dense F with F Fᵀ = A⁻¹, or the pseudo-inverse.
    member _.Inverse: Mat = inverse.Value

    /// A v
    member _.Times(v: float[]) : float[] = times v

    /// F with F Fᵀ = A⁻¹.
    member _.Root: Mapping =
        if isDense then
            DenseMapping(inverse.Value, None)
        else
            Products.ofVectors (size + observed) size (perturbed 1e-10) perturbedTransposed

    /// The d that minimizes |r + G d|² + |v + d|², and dᵀ A d, unless that takes iterations.
    member _.TryStep(residuals: float[], control: float[]) : (float[] * float) option =
        if isDense then
            let explained = factors.Value.Project(Array.append residuals control[free..])
            Some(Vec.scale -1.0 (Mat.timesVector inverse.Value explained), Vec.dot explained explained)
        elif free = 0 && amongValues.Value.IsSome then
            let step = Vec.scale -1.0 (amongValues.Value.Value.Regress(control, residuals))
            Some(step, Vec.dot step step + pown (Vec.norm (g.Apply step)) 2)
        else
            None

    /// log det A, or NaN where it would cost too much.
    member _.LogDeterminant: float =
        if isDense then Triangle.logSquare (Mat.pickColumns factors.Value.Pivots factors.Value.Upper)
        elif diagonal.Value.IsSome then Array.sumBy log diagonal.Value.Value
        else amongValues.Value |> Option.map (_.Upper >> Triangle.logSquare) |> Option.defaultValue nan

    /// Whether `Variances` computes those of a target of this size, and does not estimate them from draws.
    member _.IsExact(outputs: int) : bool =
        isDense || outputs <= RootVariances.Affordable || diagonal.Value.IsSome || amongValues.Value.IsSome

    /// The diagonal of T A⁻¹ Tᵀ for a large A. `prior` is that of T Tᵀ, where T is B^½ itself.
    member this.Variances(target: Mapping, prior: float[] option) : float[] =
        match prior with
        | Some before when observed = 0 -> before
        | Some before when diagonal.Value.IsSome ->
            RootVariances.sumOfSquares before.Length 1 (fun _ ->
                target.Apply(diagonal.Value.Value |> Array.map (fun a -> 1.0 / sqrt a)))
        | Some before when amongValues.Value.IsSome -> amongValues.Value.Value.Variances(target, before)
        | Some before when target.Outputs > RootVariances.Affordable -> sampledShare target before
        | _ -> RootVariances.compute (this.Root |> Products.andThen target)
