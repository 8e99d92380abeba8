namespace FunctionalDa

/// Where an iteration ended, and why.
[<NoEquality; NoComparison>]
type internal Iterate = { Solution: float[]; Iterations: int; Status: Convergence }

/// Conjugate gradients, after Hestenes and Stiefel (1952), for a symmetric A that is known only by its products.
module internal ConjugateGradients =
    /// Minimizes q(x) = ½ xᵀ A x − bᵀ x from x = 0, until |b − A x| ≤ tolerance |b|. `report` gets the count of
    /// iterations and q after each. Every iteration lowers q, so the last point is the best. A direction without
    /// positive curvature ends it as Stalled, and a product that is not finite as Diverged.
    let solve
        (tolerance: float)
        (limit: int)
        (report: int -> float -> unit)
        (times: float[] -> float[])
        (b: float[])
        : Iterate =
        // Working on b / size keeps the squares from overflowing.
        let size = Vec.maxAbs b
        let x = Array.zeroCreate b.Length
        let residual = if size > 0.0 then Array.map (fun value -> value / size) b else Array.copy b
        let goal = max tolerance Vec.Epsilon * Vec.norm residual
        let rec iterate (count: int) (direction: float[]) (square: float) (value: float) =
            if not (System.Double.IsFinite square) then
                count, Convergence.Diverged
            elif sqrt square <= goal then
                count, Convergence.Converged
            elif count >= limit then
                count, Convergence.IterationLimit
            else
                let image = times direction
                let curvature = Vec.dot direction image
                if not (System.Double.IsFinite curvature) then
                    count, Convergence.Diverged
                elif curvature <= 0.0 then
                    count, Convergence.Stalled
                else
                    let length = square / curvature
                    Vec.addScaled length direction x
                    Vec.addScaled -length image residual
                    let next, lower = Vec.dot residual residual, value - 0.5 * length * square
                    report (count + 1) (lower * size * size)
                    iterate (count + 1) (Vec.mix 1.0 residual (next / square) direction) next lower
        let count, status = iterate 0 (Array.copy residual) (Vec.dot residual residual) 0.0
        { Solution = (if count = 0 then x else Vec.scale size x)
          Iterations = count
          Status = status }
