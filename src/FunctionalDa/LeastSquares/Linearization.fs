namespace FunctionalDa

open System

/// A point, with its weighted residual r and the sum of squares |r|², which is infinite outside the function's domain.
[<NoEquality; NoComparison>]
type internal Candidate = { X: float[]; Residual: float[]; Cost: float }

/// A point with the weighted Jacobian J = Q U there, so that the residual a step d away is near r − J d.
[<NoEquality; NoComparison>]
type internal Linearization =
    {
        At: Candidate
        Jacobian: Mat
        Whole: PivotedQr
        /// The same with zeros for the columns of the unknowns that a bound holds, so that no step moves those.
        Factors: PivotedQr
        /// Qᵀ r: the part of the residual that a step could remove. It vanishes at a minimum.
        Removable: float[]
        /// The length of the rounding error in r.
        Rounding: float
    }

/// The weighted residual of a nonlinear problem, with that of the background below it.
[<Sealed>]
type internal Residuals(problem: ProblemParts) =
    let present = problem.Observation.WithoutMissing()
    let h, noise = present.Parts.Mapping, present.Noise
    let deviations = problem.Background |> Option.map (fun b -> Array.map sqrt b.Covariance.Variances)

    let near (x: float[]) =
        let continuous = Angle.continuousAt present.Parts.Periods x h
        if deviations.IsSome then continuous.Within deviations.Value else continuous

    do Equations.requireDefinite problem

    let prior =
        match problem.Background with
        | Some background -> Information.FromGaussian background
        | None -> Information.Diffuse h.Inputs

    let values = Array.append (CovarianceOps.whitenVector noise present.Parts.Values) prior.Target

    /// The factors without the unknowns that are on a bound and that the linearization would keep there.
    let released (at: Candidate) (jacobian: Mat) (whole: PivotedQr) (lower: float[], upper: float[]) : PivotedQr =
        let walls (far: float) = Array.map2 (fun (x: float) bound -> if x = bound then 0.0 else far) at.X
        let below, above, still = walls -infinity lower, walls infinity upper, Array.zeroCreate at.X.Length
        let step =
            ActiveSet.solve
                (100 + 10 * at.X.Length)
                (fun _ _ -> ())
                (whole.Upper, whole.Project at.Residual)
                (below, above)
                still
        let isHeld = step.Solution |> Array.mapi (fun j d -> d = below[j] || d = above[j])
        let held = isHeld |> Array.filter id |> Array.length
        if held = 0 then
            whole
        else
            PivotedQr(
                Mat.init jacobian.Rows jacobian.Columns (fun i j -> if isHeld[j] then 0.0 else jacobian[i, j]),
                prior.Rank - held
            )

    /// The nearest point within the bounds.
    member _.At(point: float[]) : Candidate =
        let x = problem.Limits |> Option.fold (fun x limits -> ActiveSet.clamp limits x) point
        let misfit = CovarianceOps.whitenVector noise (Observation.residual (h.Apply x) present)
        let r = Array.append misfit (Vec.sub prior.Target (Mat.timesVector prior.Root x))
        let cost = Vec.dot r r
        { X = x; Residual = r; Cost = (if Double.IsNaN cost then infinity else cost) }

    /// None where the function has no finite derivative.
    member _.TryLinearize(at: Candidate) : Linearization option =
        let jacobian = Mat.stack (CovarianceOps.whiten noise ((near at.X).Jacobian at.X)) prior.Root
        if Vec.firstNonFinite jacobian.Data >= 0 then
            None
        else
            let whole = PivotedQr(jacobian, prior.Rank)
            let qr = problem.Limits |> Option.fold (released at jacobian) whole
            let terms = Vec.add (Array.map abs values) (Roundoff.terms jacobian at.X)
            Some
                { At = at
                  Jacobian = jacobian
                  Whole = whole
                  Factors = qr
                  Removable = qr.Project at.Residual
                  Rounding = Vec.Epsilon * Vec.norm terms }

    /// Where angles that are each wrapped about h(x) pull against each other, the linearized answer with them on turns
    /// that agree.
    member _.Unwound(here: Linearization) : float[] option =
        match present.Parts.Periods with
        | Some periods when pown (float present.Size) 2 * float h.Inputs <= 1e9 ->
            let x = here.At.X
            let free, spread =
                match problem.Background with
                | Some background -> 0, (near x).Tangent(x, Mat.transpose background.Covariance.Upper)
                | None -> x.Length, (near x).Jacobian x
            Starts.turns periods free spread noise.Variances (Observation.innovation x present)
            |> Option.map (fun added ->
                let shift = Array.append (CovarianceOps.whitenVector noise added) (Array.zeroCreate prior.Rank)
                Vec.add x (Mat.timesVector (here.Whole.Inverse()) (here.Whole.Project(Vec.add here.At.Residual shift))))
        | _ -> None

    /// A lower point close by, where a value has no slope only for want of a derivative, as a range at its origin.
    member this.TryEscape(here: Linearization) : Linearization option =
        let at, slopes = here.At, Mat.rowSquares here.Jacobian
        let scales = deviations |> Option.defaultWith (fun () -> at.X |> Array.map (abs >> max 1.0))
        let nudged (index: int) (length: float) =
            let direction = Array.map2 (*) scales (Key(uint64 index).Normals scales.Length)
            try
                Some(this.At(Vec.mix 1.0 at.X length direction))
            with :? AssimilationException ->
                None
        if Array.exists2 (fun slope r -> slope = 0.0 && r <> 0.0) slopes at.Residual then
            [ for index in 0..7 do
                  for length in [ 1e-4; -1e-4 ] do
                      yield! Option.toList (nudged index length) ]
            |> List.filter (fun trial ->
                trial.Cost < at.Cost * (1.0 - Roundoff.Given) - 16.0 * here.Rounding * sqrt at.Cost)
            |> List.sortBy _.Cost
            |> List.tryPick this.TryLinearize
        else
            None

    /// Σᵢ (R⁻¹ g)ᵢ ∇²hᵢ, for g = z − h(x).
    member _.Curvature(x: float[]) : Mat =
        let n, axes = x.Length, Mat.identity x.Length
        let weights = CovarianceOps.solve noise (Observation.residual (h.Apply x) present)
        let lower =
            Array.init n (fun j ->
                let along =
                    (near x)
                        .Curvature(x, Mat.pickColumns (Array.create (j + 1) j) axes, Mat.columnRange 0 (j + 1) axes)
                Mat.transposeTimesVector along weights)
        Mat.init n n (fun i j -> lower[max i j][min i j])
