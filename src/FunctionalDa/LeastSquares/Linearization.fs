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
    let near (x: float[]) = Angle.continuousAt present.Parts.Periods x h

    do
        CovarianceOps.requireDefinite "problem" "the noise" noise
        problem.Background
        |> Option.iter (fun b -> CovarianceOps.requireDefinite "problem" "the background's covariance" b.Covariance)

    let prior =
        match problem.Background with
        | Some background -> Information.FromGaussian background
        | None -> Information.Diffuse h.Inputs

    let values = Array.append (CovarianceOps.whitenVector noise present.Parts.Values) prior.Target

    member _.At(x: float[]) : Candidate =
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
            let qr = PivotedQr(jacobian, prior.Rank)
            let terms = Vec.add (Array.map abs values) (Mat.timesVector (Mat.magnitudes jacobian) (Array.map abs at.X))
            Some
                { At = at
                  Jacobian = jacobian
                  Factors = qr
                  Removable = qr.Project at.Residual
                  Rounding = Vec.Epsilon * Vec.norm terms }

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
