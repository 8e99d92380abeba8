namespace FunctionalDa

/// How to solve a nonlinear least-squares problem.
type NonlinearMethod =
    /// Gauss–Newton steps, damped to stay where the linearization holds. The default, and the most robust.
    | LevenbergMarquardt = 0
    /// First order: the linearization's own minimum, shortened until the cost falls.
    | GaussNewton = 1
    /// Second order: it also uses the operator's Hessians, and converges fast where the residual is large.
    | Newton = 2

/// One path from the start. Its status is IterationLimit for as long as it can go on.
[<NoEquality; NoComparison>]
type internal Descent = { Here: Linearization; Region: Region; HighestRank: int; Outcome: Convergence }

/// Nonlinear least squares, after Eltahan (2017), 2.2 and 2.3. With g = z − h(x) and D the Jacobian of h:
///
///     Gauss–Newton:  Dᵀ R⁻¹ D d = Dᵀ R⁻¹ g
///     Newton:        (Dᵀ R⁻¹ D − Σᵢ (R⁻¹ g)ᵢ ∇²hᵢ) d = Dᵀ R⁻¹ g
///
/// Where Newton's matrix is indefinite it takes the Gauss–Newton step, and where a line search fails, either takes
/// the Levenberg–Marquardt step. It has converged when the part of the residual that a step could remove is within
/// the tolerance (10⁻¹⁰) of the whole, or as small as rounding lets it be. The minimum that it finds is a local one.
///
/// The first steps decide which valley is followed. So if short ones lead nowhere within 300 iterations, it starts
/// again with long ones, and then goes on along the better path.
module NonlinearLeastSquares =
    /// With J = Q U and d = U⁺ s, Newton's equations are (I − U⁺ᵀ S U⁺) s = Qᵀ r. This is s, if they are definite.
    let private tryNewton (residuals: Residuals) (here: Linearization) : float[] option =
        let inverse = here.Factors.Inverse()
        let curvature = Mat.transposeTimes inverse (Mat.times (residuals.Curvature here.At.X) inverse)
        Cholesky.tryUpper (Mat.addToDiagonal 1.0 (Mat.scale -1.0 curvature))
        |> Option.map (fun upper -> (Cholesky.solve upper (Mat.ofColumn here.Removable)).Data)

    let private fullStep (method: NonlinearMethod) (residuals: Residuals) (here: Linearization) : float[] =
        (if method = NonlinearMethod.Newton then tryNewton residuals here else None)
        |> Option.defaultValue here.Removable
        |> Mat.timesVector (here.Factors.Inverse())

    /// The first of d, d/2, … d/16 that gives a fair share of the fall that the slope promises.
    let private lineSearch (residuals: Residuals) accept (here: Linearization) (d: float[]) : Linearization option =
        let slope = 2.0 * Vec.dot here.At.Residual (Mat.timesVector here.Jacobian d)
        [ 1.0; 0.5; 0.25; 0.125; 0.0625 ]
        |> List.tryPick (fun share ->
            let trial = residuals.At(Vec.mix 1.0 here.At.X share d)
            if slope > 0.0 && here.At.Cost - trial.Cost > 0.1 * share * slope then accept trial else None)

    /// Linearizes at a trial, unless it has jumped onto a plateau, where some unknown no longer has any effect. The
    /// cost may well be lower there, but no slope leads back.
    let private offPlateau (residuals: Residuals) (here: Linearization) (trial: Candidate) : Linearization option =
        let keepsEffect (next: Linearization) =
            let fall = 1e-8 * trial.Cost / here.At.Cost
            (Mat.columnSquares here.Jacobian, Mat.columnSquares next.Jacobian)
            ||> Array.forall2 (fun before after -> after >= fall * before)
        residuals.TryLinearize trial |> Option.filter keepsEffect

    /// The change in the cost that rounding could hide.
    let private resolution (here: Linearization) : float =
        4.0 * (here.Rounding * sqrt here.At.Cost + Vec.Epsilon * here.At.Cost)

    /// Near a minimum the cost is too flat to judge a step, but the removable residual still can.
    let private polish (residuals: Residuals) (here: Linearization) (d: float[]) : Linearization option =
        [ 1.0; 0.5 ]
        |> List.tryPick (fun share ->
            Some(residuals.At(Vec.mix 1.0 here.At.X share d))
            |> Option.filter (fun trial -> trial.Cost <= here.At.Cost + resolution here)
            |> Option.bind residuals.TryLinearize
            |> Option.filter (fun next -> Vec.norm next.Removable < 0.95 * Vec.norm here.Removable))

    /// Whether a point from which no step helps is a minimum, as nearly as the function's precision can tell. Where
    /// the Jacobian is singular at the minimum, only the second derivatives show it.
    let private isStationary (residuals: Residuals) (here: Linearization) : bool =
        let gainsNothing (s: float[]) = Vec.dot here.Removable s <= max (16.0 * resolution here) (1e-10 * here.At.Cost)
        gainsNothing here.Removable || Option.exists gainsNothing (tryNewton residuals here)

    let private advance (method: NonlinearMethod) (residuals: Residuals) (region: Region) (here: Linearization) =
        let full = lazy (fullStep method residuals here)
        let inRegion (next: Linearization option) = next |> Option.map (fun point -> point, region)
        let descend (accept: Candidate -> Linearization option) =
            (if method = NonlinearMethod.LevenbergMarquardt then
                 None
             else
                 lineSearch residuals accept here full.Value)
            |> inRegion
            |> Option.orElseWith (fun () -> TrustRegion.step residuals accept region here)
        if Vec.dot here.Removable here.Removable <= resolution here then
            inRegion (polish residuals here full.Value)
        else
            descend (offPlateau residuals here)
            // The region's scales may date from far away.
            |> Option.orElseWith (fun () ->
                TrustRegion.step residuals residuals.TryLinearize (TrustRegion.initial 1.0 here) here)
            |> Option.orElseWith (fun () -> inRegion (polish residuals here full.Value))

    /// Follows a path until it ends or `mayGoOn` says no. `record` gets the cost after each step.
    let rec private follow
        (method: NonlinearMethod)
        (residuals: Residuals)
        (mayGoOn: unit -> bool)
        (record: float -> unit)
        (tolerance: float)
        (startCost: float)
        (path: Descent)
        : Descent =
        let here = path.Here
        // Where unknowns have lost their effect, the slope vanishes without a minimum.
        let isOnPlateau = here.Whole.Rank < path.HighestRank && here.At.Cost > max (resolution here) (1e-28 * startCost)
        let ended (isMinimum: bool) =
            { path with
                Outcome = (if isMinimum && not isOnPlateau then Convergence.Converged else Convergence.Stalled) }
        if Vec.norm here.Removable <= tolerance * sqrt here.At.Cost then
            ended true
        else
            match advance method residuals path.Region here with
            | None -> ended (isStationary residuals here)
            | Some _ when not (mayGoOn ()) -> path
            | Some(next: Linearization, region) ->
                record next.At.Cost
                { path with
                    Here = next
                    Region = region
                    HighestRank = max path.HighestRank next.Whole.Rank }
                |> follow method residuals mayGoOn record tolerance startCost

    let private descend
        (method: NonlinearMethod)
        (problem: LeastSquaresProblem)
        (residuals: Residuals)
        (first: Linearization)
        : LeastSquaresFit =
        let options = problem.Parts.Options
        let costs = ResizeArray [ first.At.Cost ]
        let limit = options.LimitOr 3000
        let record (cost: float) =
            costs.Add(min cost costs[costs.Count - 1])
            options.Report(costs.Count - 1, costs[costs.Count - 1])
        let pursue (budget: int) (path: Descent) =
            let last = costs.Count - 1 + min budget (limit - (costs.Count - 1))
            follow method residuals (fun () -> costs.Count <= last) record (options.ToleranceOr 1e-10) costs[0] path
        let from (reach: float) (point: Linearization) =
            { Here = point
              Region = TrustRegion.initial reach point
              HighestRank = max 1 point.Whole.Rank
              Outcome = Convergence.IterationLimit }
            |> pursue 300
        let setOut (reach: float) =
            let path = from reach first
            if path.Outcome = Convergence.IterationLimit then
                path
            else
                residuals.TryEscape path.Here |> Option.fold (fun _ -> from reach) path
        let cautious = setOut 0.1
        let better =
            if cautious.Outcome = Convergence.Converged then
                cautious
            else
                List.minBy _.Here.At.Cost [ cautious; setOut 10.0 ]
        let path = if better.Outcome = Convergence.IterationLimit then pursue limit better else better
        costs[costs.Count - 1] <- path.Here.At.Cost
        let found =
            { Solution = path.Here.At.X
              Iterations = costs.Count - 1
              Status = path.Outcome }
        LeastSquaresFit(problem.Parts, found, costs.ToArray(), lazy (Equations.uncertainty path.Here.Whole))

    /// Minimizes from `start` by the given method. Where the operator gives NaN, steps are shortened. A
    /// start beyond a bound is moved onto it.
    let solveBy (method: NonlinearMethod) (start: float[]) (problem: LeastSquaresProblem) : LeastSquaresFit =
        Check.notNull "problem" problem
        if not (System.Enum.IsDefined method) then
            Check.refuse "method" $"There is no method {method}."
        let x = Border.ofArray "start" start
        Check.size "start" x.Length "the number of unknowns" problem.Size
        let residuals = Residuals problem.Parts
        let linearized (point: float[]) =
            Some(residuals.At point)
            |> Option.filter (fun trial -> trial.Cost < infinity)
            |> Option.bind residuals.TryLinearize
            |> Option.defaultWith (fun () -> Fail.because "The operator or its derivative is not finite at the start.")
        let first = linearized x
        let from (point: float[] option) =
            descend method problem residuals (point |> Option.fold (fun _ -> linearized) first)
        List.distinct [ None; residuals.Unwound first ]
        |> Starts.lowest from (fun fit -> fit.SumOfSquares, fit.Status)

    /// Minimizes from `start` by Levenberg–Marquardt.
    let solve (start: float[]) (problem: LeastSquaresProblem) : LeastSquaresFit =
        solveBy NonlinearMethod.LevenbergMarquardt start problem

    /// Minimizes from each of `starts` by the given method, and keeps the lowest minimum. Starts at which the operator
    /// fails are passed over, unless it fails at all of them.
    let solveFromBest
        (method: NonlinearMethod)
        (starts: seq<float[]>)
        (problem: LeastSquaresProblem)
        : LeastSquaresFit =
        Check.notNull "starts" starts
        let each = Seq.toArray starts
        Check.atLeast "starts" 1 each.Length
        each
        |> Starts.lowest (fun start -> solveBy method start problem) (fun fit -> fit.SumOfSquares, fit.Status)
