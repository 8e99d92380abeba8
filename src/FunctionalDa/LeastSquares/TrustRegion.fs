namespace FunctionalDa

/// How far a linearization is trusted: to |D d| ≤ Radius, where D holds the longest that each column of J has been.
[<NoEquality; NoComparison>]
type internal Region = { Scales: float[]; Radius: float }

/// The Levenberg–Marquardt step in Moré's (1978) form, which does not depend on units:
///
///     (Jᵀ J + λ D²) d = Jᵀ r,   with the least λ ≥ 0 for which |D d| ≤ radius
///
/// A step that falls short of its promise is first bent along the valley, by solving again for the part of the new
/// residual that the linearization did not foresee.
module internal TrustRegion =
    let private columnLengths (here: Linearization) : float[] = Mat.columnSquares here.Jacobian |> Array.map sqrt

    /// A region `reach` times as large as the point itself, or as its residual if the point is near zero.
    let initial (reach: float) (here: Linearization) : Region =
        let scales = columnLengths here
        let size = Vec.norm (Array.map2 (*) scales here.At.X)
        { Scales = scales
          Radius = reach * (if size > 1e-6 * sqrt here.At.Cost then size else sqrt here.At.Cost) }

    /// The λ at which Σ (σ c / (σ² + λ))² = radius², or 0, by Newton's method on the reciprocal of the length.
    let private damping (squares: float[]) (c: float[]) (radius: float) : float =
        let rec improve (count: int) (lambda: float) =
            let parts = Array.map2 (fun square ci -> sqrt square * ci / (square + lambda)) squares c
            let length = Vec.norm parts
            if count = 50 || length <= 1.01 * radius then
                lambda
            else
                let slope = Array.map2 (fun square part -> pown (part / length) 2 / (square + lambda)) squares parts
                improve (count + 1) (lambda + (length / radius - 1.0) / Array.sum slope)
        improve 0 0.0

    /// A better point, with the region for the next step, or None if the region shrinks to nothing. `accept` may
    /// decline a point.
    let step
        (residuals: Residuals)
        (accept: Candidate -> Linearization option)
        (region: Region)
        (here: Linearization)
        : (Linearization * Region) option =
        let at, upper, n = here.At, here.Factors.Upper, here.At.X.Length
        let scales = Array.map2 max region.Scales (columnLengths here)
        let unscale (j: int) (value: float) = if scales[j] > 0.0 then value / scales[j] else 0.0
        // The singular value decomposition of U D⁻¹ serves every λ.
        let rows =
            Mat.beside (Mat.init upper.Rows n (fun i j -> unscale j upper[i, j])) (Mat.identity upper.Rows)
            |> Orthogonal.singularRows n
        let right, left = Mat.columnRange 0 n rows, Mat.columnRange n upper.Rows rows
        let squares = Mat.rowSquares right |> Array.map (max 1e-200)
        let c = Mat.timesVector left here.Removable
        let solve (lambda: float) (target: float[]) =
            Mat.transposeTimesVector right (Array.map2 (fun square ci -> ci / (square + lambda)) squares target)
        let rec attempt (count: int) (radius: float) =
            let lambda = damping squares c radius
            let scaled = solve lambda c
            let d, length = Array.mapi unscale scaled, Vec.norm scaled
            let promised =
                Array.map2
                    (fun square ci ->
                        ci * ci * square * (square + 2.0 * lambda) / (square + lambda) / (square + lambda))
                    squares
                    c
                |> Array.sum
            let straight = residuals.At(Vec.add at.X d)
            let rec bend (rounds: int) (trial: Candidate) =
                if rounds = 0 || at.Cost - trial.Cost > 0.75 * promised then
                    trial
                else
                    let foreseen = Vec.sub at.Residual (Mat.timesVector here.Jacobian (Vec.sub trial.X at.X))
                    let turn =
                        solve lambda (Mat.timesVector left (here.Factors.Project(Vec.sub trial.Residual foreseen)))
                    let isSlight = Vec.norm turn <= 0.5 * length
                    let bent = if isSlight then residuals.At(Vec.add straight.X (Array.mapi unscale turn)) else trial
                    if bent.Cost < trial.Cost then bend (rounds - 1) bent else trial
            let trial = bend 4 straight
            let ratio = (at.Cost - trial.Cost) / promised
            match (if ratio > 1e-4 then accept trial else None) with
            | Some next ->
                let radius =
                    if ratio > 0.75 then max radius (2.0 * length)
                    elif ratio < 0.25 then 0.5 * length
                    else radius
                Some(next, { Scales = scales; Radius = radius })
            | None when count < 200 && straight.X <> at.X && promised > Vec.Epsilon * at.Cost ->
                attempt (count + 1) (0.4 * length)
            | None -> None
        attempt 0 region.Radius
