namespace FunctionalDa

open System

/// A point with the cost and the gradient there, and the change in the cost that rounding alone can explain.
[<NoEquality; NoComparison>]
type internal Evaluated = { Point: float[]; Cost: float; Gradient: float[]; Noise: float }

/// Limited-memory BFGS, after Liu and Nocedal (1989). It works best on variables whose natural scale is about 1.
module internal Lbfgs =
    [<Literal>]
    let private Memory = 12

    /// What the rounding of its own terms leaves uncertain in a cost.
    let costNoise (cost: float) : float = 1e-12 * (1.0 + abs cost)

    /// A step along `direction` that meets the strong Wolfe conditions, or else the lowest that was tried. Where costs
    /// differ only by rounding, the slopes decide, after Hager and Zhang (2005).
    let private search (evaluate: float[] -> Evaluated) (from: Evaluated) (direction: float[]) : Evaluated option =
        let initial = Vec.dot from.Gradient direction
        let rec narrow tries (low: float, lowSlope: float) (high: float, highSlope: float) length best =
            let trial = evaluate (Vec.mix 1.0 from.Point length direction)
            let slope = if Double.IsFinite trial.Cost then Vec.dot trial.Gradient direction else nan
            let lower = Double.IsFinite slope && trial.Cost <= from.Cost + 1e-4 * length * initial + from.Noise
            let best = if lower && trial.Cost < (defaultArg best from).Cost then Some trial else best
            if lower && abs slope <= -0.9 * initial then
                Some trial
            elif tries = 60 then
                best
            else
                let (low, lowSlope), (high, highSlope) =
                    if lower && slope < 0.0 then
                        (length, slope), (high, highSlope)
                    else
                        (low, lowSlope), (length, slope)
                let secant = if highSlope > 0.0 then lowSlope / (lowSlope - highSlope) else 0.3
                let next = if high = infinity then 4.0 * low else low + Math.Clamp(secant, 0.1, 0.7) * (high - low)
                narrow (tries + 1) (low, lowSlope) (high, highSlope) next best
        if initial < 0.0 then narrow 1 (0.0, initial) (infinity, nan) 1.0 None else None

    /// −H g by the two-loop recursion, from the steps s and the changes y of the gradient, newest first.
    let private descent (pairs: (float[] * float[] * float) list) (gradient: float[]) : float[] =
        match pairs with
        | [] -> Vec.scale (-1.0 / Vec.norm gradient) gradient
        | (_, newest, curvature) :: _ ->
            let q = Vec.scale -1.0 gradient
            let shares =
                [ for s, y, sy in pairs do
                      let share = Vec.dot s q / sy
                      Vec.addScaled -share y q
                      share ]
            let direction = Vec.scale (curvature / Vec.dot newest newest) q
            for (s, y, sy), share in List.rev (List.zip pairs shares) do
                Vec.addScaled (share - Vec.dot y direction / sy) s direction
            direction

    /// The gradient norm at which a minimization has converged: `tolerance` for each variable, and no more than that
    /// share of the first gradient. A share alone would let one stiff direction hide all the others.
    let goal (tolerance: float) (first: float[]) : float = tolerance * min (Vec.norm first) (sqrt (float first.Length))

    /// Minimizes from `start`, which must have a finite cost. Elsewhere a cost that is not finite makes it step back.
    /// `visit` sees each iterate after the start.
    let minimize
        (options: SolverOptions)
        (visit: Evaluated -> unit)
        (evaluate: float[] -> Evaluated)
        (start: Evaluated)
        : Evaluated * Convergence =
        let tolerance, limit = options.ToleranceOr 1e-8, options.LimitOr 2000
        let enough = goal tolerance start.Gradient
        // When rounding ends all progress, half the digits of the tolerance will do, or of the cost.
        let atRest (here: Evaluated) =
            let close = Vec.norm here.Gradient <= sqrt (max (tolerance * float here.Point.Length) here.Noise)
            here, (if close then Convergence.Converged else Convergence.Stalled)
        let rec iterate count pairs (here: Evaluated) (leastNorm: float) (idle: int) =
            // Far from the origin, the rounding of the variables blurs the gradient about as much as the cost.
            let blur = min (here.Noise - costNoise here.Cost) (sqrt (tolerance * float here.Point.Length))
            if Vec.norm here.Gradient <= max enough blur then
                here, Convergence.Converged
            elif idle > 4 * Memory then
                atRest here
            elif count >= limit then
                here, Convergence.IterationLimit
            else
                match search evaluate here (descent pairs here.Gradient) with
                | None when List.isEmpty pairs -> atRest here
                | None -> iterate count [] here leastNorm (idle + Memory)
                | Some next ->
                    visit next
                    options.Report(count + 1, next.Cost)
                    let s, y = Vec.sub next.Point here.Point, Vec.sub next.Gradient here.Gradient
                    let sy, norm = Vec.dot s y, Vec.norm next.Gradient
                    let kept = if sy > 0.0 then List.truncate Memory ((s, y, sy) :: pairs) else pairs
                    let moved = norm < leastNorm || next.Cost < here.Cost - here.Noise
                    iterate (count + 1) kept next (min norm leastNorm) (if moved then 0 else idle + 1)
        if not (Double.IsFinite start.Cost) || Vec.firstNonFinite start.Gradient >= 0 then
            Fail.because "The cost or its gradient is not finite at the first guess."
        options.Cancellation.ThrowIfCancellationRequested()
        iterate 0 [] start infinity 0
