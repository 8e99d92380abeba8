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

    /// The lowest of the minima that `minimize` finds from each start. Starts that fail are passed over, unless all do.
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
        let attempt (control: float[]) =
            search.Solver.Cancellation.ThrowIfCancellationRequested()
            try
                Ok(minimize window (confined window control))
            with :? AssimilationException as error ->
                Error(System.Runtime.ExceptionServices.ExceptionDispatchInfo.Capture error)
        // Of two ends at one minimum, that which converged is the better, whichever rounding favours.
        let height (found: WindowMinimum) =
            found.Best.TotalCost
            + (if found.Outcome = Convergence.Converged then 0.0 else 1e3 * Lbfgs.costNoise found.Best.TotalCost)
        let better (a: Result<WindowMinimum, _>) (b: Result<WindowMinimum, _>) =
            match a, b with
            | Ok first, Ok second -> if height second < height first then b else a
            | Error _, Ok _ -> b
            | _ -> a
        match Seq.append given (Seq.map (draw window) search.Draws) |> Seq.map attempt |> Seq.reduce better with
        | Ok found -> found
        | Error failure ->
            failure.Throw()
            Unchecked.defaultof<_>
