namespace FunctionalDa

/// The diagonal of F Fᵀ for a linear F that is known by its products.
module internal RootVariances =
    /// Up to this many products, or solves, are spent on an exact answer.
    [<Literal>]
    let Affordable = 1000

    /// The number of draws behind an estimate.
    [<Literal>]
    let Draws = 100

    let unit (size: int) (index: int) : float[] = Array.init size (fun i -> if i = index then 1.0 else 0.0)

    let draw (size: int) (index: int) : float[] = Key(0UL).Split(int64 index).Normals size

    /// sums ← sums + x²
    let accumulate (x: float[]) (sums: float[]) : unit =
        for i in 0 .. x.Length - 1 do
            sums[i] <- fma x[i] x[i] sums[i]

    let sumOfSquares (size: int) (count: int) (column: int -> float[]) : float[] =
        let sums = Array.zeroCreate size
        for k in 0 .. count - 1 do
            accumulate (column k) sums
        sums

    /// Exact by F's columns or rows if there are few of either, and else estimated from draws.
    let compute (root: Mapping) : float[] =
        if root.Inputs <= min root.Outputs Affordable then
            sumOfSquares root.Outputs root.Inputs (unit root.Inputs >> root.Apply)
        elif root.Outputs <= Affordable then
            let origin = Array.zeroCreate root.Inputs
            Array.init root.Outputs (fun i -> pown (Vec.norm (root.Adjoint(origin, unit root.Outputs i))) 2)
        else
            sumOfSquares root.Outputs Draws (draw root.Inputs >> root.Apply) |> Vec.scale (1.0 / float Draws)

/// The cost's Gauss–Newton Hessian A = I + Gᵀ G about a run. At the minimum, A⁻¹ is the control's posterior
/// covariance: exactly for a quadratic cost, and else as Laplace's approximation. A large A is never formed.
[<Sealed>]
type internal Laplace(window: VariationalWindow, run: WindowRun) =
    let g = window.Sensitivity(run, true)
    let size, observed = window.Size, window.Observed
    let origin = Array.zeroCreate<float> size
    let free = if window.HasBackground then 0 else window.Background.Size
    let fewValues = observed <= RootVariances.Affordable
    let times (v: float[]) = Vec.add (window.Pull v) (g.Adjoint(origin, g.Apply v))

    /// Of G above the rows of I that have a term in the cost.
    let factors =
        lazy
            (let identity = Mat.identity size
             let rows = Mat.stack (g.ApplyColumns identity) (Mat.rowRange free (size - free) identity)
             Mapping.requireFinite "The derivative of the model or the operator" rows.Data |> ignore
             PivotedQr(rows, size - free))

    /// U with Uᵀ U = I + G Gᵀ.
    let amongValues =
        lazy
            (let column k = g.Apply(g.Adjoint(origin, RootVariances.unit observed k))
             Cholesky.tryUpper (Mat.addToDiagonal 1.0 (Mat.ofColumns observed (Array.init observed column))))

    /// A's diagonal, if both B and A have nothing else, as when independent variables are observed directly.
    let diagonal =
        lazy
            (if window.Background.Covariance.Independent.IsNone || size <> window.Background.Size then
                 None
             else
                 let sums, probe = times (Array.create size 1.0), RootVariances.draw size 0
                 let agrees sum (z: float) (image: float) = abs (image - sum * z) <= 1e-12 * abs image
                 if Array.forall id (Array.map3 agrees sums probe (times probe)) then Some sums else None)

    let solve (tolerance: float) (side: float[]) : float[] =
        let relative = Lbfgs.goal tolerance side / max (Vec.norm side) 1e-300
        let found = ConjugateGradients.solve relative 20_000 (fun _ _ -> ()) times side
        if found.Status <> Convergence.Converged then
            Fail.because $"The solve for the posterior covariance ended with the status {found.Status}."
        found.Solution

    /// A⁻¹ (z₁ + Gᵀ z₂), whose covariance is A⁻¹ for standard normal z.
    let perturbed (tolerance: float) (z: float[]) : float[] =
        solve tolerance (Vec.add z[.. size - 1] (g.Adjoint(origin, z[size..])))

    /// T Tᵀ − T Gᵀ (I + G Gᵀ)⁻¹ G Tᵀ, on the diagonal. Where the subtraction cancels half the digits, the variance is
    /// taken as |t − Gᵀ u|² + |u|² instead, for that row t of T and u = (I + G Gᵀ)⁻¹ G t.
    let lessExplained (target: Mapping) (prior: float[]) (upper: Mat) : float[] =
        let inverse = Cholesky.solveUpper upper (Mat.identity observed)
        let bySquares (i: int) =
            let t = target.Adjoint(origin, RootVariances.unit prior.Length i)
            let u = g.Apply t |> Mat.transposeTimesVector inverse |> Mat.timesVector inverse
            let rest = Vec.sub t (g.Adjoint(origin, u))
            Vec.dot rest rest + Vec.dot u u
        RootVariances.sumOfSquares prior.Length observed (fun k ->
            target.Apply(g.Adjoint(origin, Mat.column k inverse)))
        |> Vec.sub prior
        |> Array.mapi (fun i left -> if left >= 1e-8 * prior[i] then left else bySquares i)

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

    /// Whether the covariance comes from dense factors. Only they can show what a missing background leaves open.
    member _.IsDense: bool = window.IsSmall || not window.HasBackground

    /// Whether the variances of ξ are computed, not estimated from draws.
    member this.IsExact: bool =
        this.IsDense
        || fewValues
        || window.Background.Size <= RootVariances.Affordable
        || diagonal.Value.IsSome

    member _.Factors: PivotedQr = factors.Value

    /// A v
    member _.Times(v: float[]) : float[] = times v

    /// The Gauss–Newton step by dense least squares, and twice the fall in cost that it promises.
    member _.Step() : float[] * float =
        let residuals = Array.append (run.Penalties |> Array.collect _.Residual) run.Control[free..]
        let explained = factors.Value.Project residuals
        Vec.scale -1.0 (Mat.timesVector (factors.Value.Inverse()) explained), Vec.dot explained explained

    /// log det A, or NaN where it would cost too much.
    member this.LogDeterminant: float =
        let ofTriangle (upper: Mat) = 2.0 * Array.sumBy (abs >> log) (Mat.diagonal upper)
        if this.IsDense then ofTriangle (Mat.pickColumns factors.Value.Pivots factors.Value.Upper)
        elif diagonal.Value.IsSome then Array.sumBy log diagonal.Value.Value
        elif fewValues then amongValues.Value |> Option.map ofTriangle |> Option.defaultValue nan
        else nan

    /// T A⁻¹ Tᵀ, for a linear T of the control. `prior` is B, where T is B^½ itself.
    member this.Covariance(target: Mapping, prior: Covariance option) : Covariance =
        if this.IsDense then
            Covariance.OfRows(Mat.transpose (target.ApplyColumns(factors.Value.Inverse())))
        else
            let columns (z: Mat) =
                Array.init z.Columns (fun j -> target.Apply(perturbed 1e-10 (Mat.column j z)))
                |> Mat.ofColumns target.Outputs
            let transposed (x: float[]) =
                let solved = solve 1e-10 (target.Adjoint(origin, x))
                Array.append solved (g.Apply solved)
            let root = ProductMapping(size + observed, target.Outputs, columns, transposed)
            let variances () =
                match prior with
                | Some before when observed = 0 -> before.Variances
                | Some before when diagonal.Value.IsSome -> Array.map2 (/) before.Variances diagonal.Value.Value
                | Some before when fewValues && amongValues.Value.IsSome ->
                    lessExplained target before.Variances amongValues.Value.Value
                | Some before when target.Outputs > RootVariances.Affordable -> sampledShare target before.Variances
                | _ -> RootVariances.compute root
            Covariance(target.Outputs, CovarianceForm.Implicit(root, lazy (variances ())))
