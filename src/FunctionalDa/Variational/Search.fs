namespace FunctionalDa

/// Where a minimization of a window's cost ended, and how it got there.
[<NoEquality; NoComparison>]
type internal WindowMinimum =
    {
        /// The window whose control `Best` is in.
        Window: VariationalWindow
        Best: WindowRun
        /// The whole cost and the observations' part of it: at the first guess, then after each iteration.
        History: (float * float)[]
        Outcome: Convergence
        GradientNorm: Lazy<float>
    }

/// What the options of every variational method say: where to look for a minimum, and for how long.
[<NoEquality; NoComparison>]
type internal Search =
    {
        Solver: SolverOptions
        Bounds: Bounds option
        /// None stands for the background's mean.
        Guesses: float[][] option
        /// A key for each start that is drawn from the background.
        Draws: Key[]
    }

module internal Search =
    let usual: Search =
        { Solver = SolverOptions.Default
          Bounds = None
          Guesses = None
          Draws = Array.empty }

    let withSolver (solver: SolverOptions) (search: Search) : Search =
        Check.notNull "solver" solver
        { search with Solver = solver }

    let withBounds (bounds: Bounds) (search: Search) : Search =
        Check.notNull "bounds" bounds
        { search with Bounds = Some bounds }

    let withGuesses (guesses: seq<float[]>) (search: Search) : Search =
        Check.notNull "guesses" guesses
        let own = guesses |> Seq.map (Border.ofArray "guesses") |> Seq.toArray
        Check.atLeast "guesses" 1 own.Length
        { search with Guesses = Some own }

    let withDraws (count: int) (key: Key) (search: Search) : Search =
        Check.atLeast "count" 0 count
        { search with Draws = Array.init count (int64 >> key.Split) }

    /// What keeps steps within the unknowns' bounds, if they have any.
    let keeper (unknowns: Unknowns) : BoundedStep option =
        unknowns.Limits |> Option.map (fun (lower, upper) -> BoundedStep(lower, upper, unknowns.Deviations))

    /// The least control that gives a guess, or comes nearest to it where B is singular.
    let private controlOf (window: VariationalWindow) (guess: float[]) : float[] =
        let unknowns = window.Unknowns
        Check.size "guesses" guess.Length "in each the number of unknowns" unknowns.Size
        let units = Products.diagonal (unknowns.Deviations |> Array.map (fun d -> if d > 0.0 then 1.0 / d else 0.0))
        let root, departure =
            window.ToEstimate |> Products.andThen units, units.Apply(Vec.sub (unknowns.Confine guess) unknowns.Centre)
        let normal = root.Apply >> Products.transposed root
        (ConjugateGradients.solve Roundoff.Computed 2000 (fun _ _ -> ()) normal (Products.transposed root departure))
            .Solution

    /// A draw from the background, if possible one that keeps the bounds.
    let private draw (window: VariationalWindow) (key: Key) : float[] =
        let free, count = window.Unknowns.Free, window.Unknowns.Root.Inputs
        if free = count then
            Check.refuse
                "options"
                "Starts are drawn from the background, but this problem has none. Give first guesses instead."
        let attempt (k: int64) =
            Array.concat
                [ Array.zeroCreate free
                  key.Split(k).Normals(count - free)
                  Array.zeroCreate (window.Size - count) ]
        let keeps (point: float[]) = window.Unknowns.Confine point = point
        Seq.map attempt (seq { 0L .. 19L })
        |> Seq.tryFind (window.Locate >> keeps)
        |> Option.defaultWith (fun () -> attempt 0L)

    /// The nearest control whose unknowns keep the bounds.
    let private confined (window: VariationalWindow) (control: float[]) : float[] =
        match keeper window.Unknowns with
        | None -> control
        | Some bounded ->
            let nearest = StepModel.ofProducts ignore (Array.zeroCreate window.Size) Array.copy window.ToEstimate
            let step, isFound = bounded.Solve(nearest, window.Locate control)
            let isStuck deviation inside x = deviation = 0.0 && inside <> x
            let point = window.Locate control
            if
                not isFound
                || Array.contains
                    true
                    (Array.map3 isStuck window.Unknowns.Deviations (window.Unknowns.Confine point) point)
            then
                Check.refuse "bounds" "The background allows no values within the bounds: its covariance is singular."
            Vec.add control step

    /// Where angles that are each wrapped about the run from `control` pull against each other, as 179° and −179° do
    /// about 0, the linearized answer with them on turns that agree.
    let private unwound (window: VariationalWindow) (control: float[]) : float[] option =
        let each, cells = window.Observations, float window.Observed * float window.Size
        let isAffordable = cells * float window.Observed <= 1e9 && (window.IsModerate || window.Unknowns.Free = 0)
        let settled (run: WindowRun) =
            let values =
                Array.map2
                    (fun (y: Observation) (z: float[]) -> Composition.leading y.Size z.Length)
                    each
                    run.Predictions
            let g = window.Sensitivity(run, values)
            let spread =
                if window.IsModerate then
                    g.ApplyColumns(Mat.identity window.Size)
                else
                    Mat(
                        g.Outputs,
                        g.Inputs,
                        Array.concat (Array.init g.Outputs (RootVariances.unit g.Outputs >> Products.transposed g))
                    )
            let periods = each |> Array.collect (fun y -> defaultArg y.Parts.Periods (Array.create y.Size infinity))
            let innovation =
                Array.init each.Length (fun k -> Observation.residual (values[k].Apply run.Predictions[k]) each[k])
            let errors = run.Penalties |> Array.collect _.ErrorVariances |> Array.map (max Roundoff.Underflow)
            Starts.turns periods window.Unknowns.Free spread errors (Array.concat innovation)
            |> Option.bind (fun added ->
                let firsts = each |> Array.scan (fun first y -> first + y.Size) 0
                let residual (k: int) (term: Penalty) =
                    Vec.sub
                        term.Residual
                        (term.Weights.Apply(Products.transposed values[k] added[firsts[k] .. firsts[k + 1] - 1]))
                window
                    .Hessian(window.Sensitivity(run, true), window.IsModerate)
                    .TryStep(Array.concat (Array.mapi residual run.Penalties), control))
            |> Option.map (fst >> Vec.add control)
        if
            window.Observed > 1
            && each |> Array.exists _.Parts.Periods.IsSome
            && isAffordable
            && not (Array.exists Penalty.isOwn each)
        then
            window.TryRun control |> Option.bind settled
        else
            None

    /// The lowest of the minima that `minimize` finds from each start.
    let lowest
        (search: Search)
        (minimize: VariationalWindow -> float[] -> WindowMinimum)
        (plain: VariationalWindow)
        : WindowMinimum =
        let window = if search.Bounds.IsSome then plain.With(plain.Unknowns.Within search.Bounds) else plain
        let given =
            search.Guesses
            |> Option.map (Array.map (controlOf window))
            |> Option.defaultWith (fun () -> [| Array.zeroCreate window.Size |])
        let from (control: float[]) =
            search.Solver.Cancellation.ThrowIfCancellationRequested()
            minimize window (confined window control)
        Seq.append
            (given |> Seq.collect (fun control -> control :: Option.toList (unwound window control)))
            (Seq.map (draw window) search.Draws)
        |> Starts.lowest from (fun found -> found.Best.TotalCost, found.Outcome)
