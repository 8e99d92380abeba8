namespace FunctionalDa

/// Cycling a window method over one interval at a time, with a fixed B at the start of each.
module internal Cycling =
    let check (covariance: Covariance) (model: Model) : unit =
        Check.notNull "covariance" covariance
        Check.notNull "model" model
        Check.size "covariance" covariance.Size "the model's" model.Size

    /// The belief at an interval's start, with B for its covariance unless no time passes.
    let private background (covariance: Covariance) (interval: Interval) (belief: Gaussian) : Gaussian =
        Check.size "belief" belief.Covariance.Size "the model's" covariance.Size
        if interval.Duration = 0.0 then belief else Gaussian(covariance, belief.Centre)

    /// The filter whose analysis is `solve` of the interval that ends at the observation.
    let filter
        (weak: bool)
        (solve: Key -> VariationalProblem -> VariationalResult)
        (covariance: Covariance)
        (model: Model)
        : Filter<Gaussian> =
        check covariance model
        let carry (formed: bool) (interval: Interval) (belief: Gaussian) : Gaussian =
            let legs = (if weak then Leg.weak else Leg.strong) model interval
            let window = VariationalWindow(Unknowns.Of(background covariance interval belief), None, legs)
            let run = window.FirstRun()
            let root = window.ToEnd run
            let spread =
                if formed && window.IsSmall then
                    Covariance.OfRows(Mat.transpose (root.Jacobian run.Control))
                else
                    Covariance(model.Size, CovarianceForm.Implicit(root, lazy (RootVariances.compute root)))
            Gaussian(spread, Array.last run.States) |> Kalman.wrapped model
        let cycle (key: Key) (interval: Interval) (observation: Observation) (belief: Gaussian) =
            // A prior that an analysis follows is seldom read, so its covariance waits until it is.
            let prior = if interval.Duration = 0.0 then belief else carry observation.IsEmpty interval belief
            let analyse (present: Observation) =
                let before = background covariance interval belief
                let result = solve (key.Split 1L) (VariationalProblem(model, interval.Start, before, [ present ]))
                Update(Kalman.wrapped model result.Final, result.Diagnostics)
            struct (prior, Update.ofPresent observation belief.Size prior analyse)
        Filter((fun _ -> carry true), cycle)

/// 4D-Var, as in section 5.1 of Eltahan: the start whose trajectory best fits a window of observations.
///
///     J(x₀) = ½ (x₀ − x_b)ᵀ B⁻¹ (x₀ − x_b) + ½ Σ (yₖ − hₖ(xₖ))ᵀ Rₖ⁻¹ (yₖ − hₖ(xₖ)),   xₖ = fₖ(xₖ₋₁)
///
/// A weak constraint adds an unknown error wₖ to each step, and ½ Σ wₖᵀ Qₖ⁻¹ wₖ to the cost. The model and the
/// operators may be nonlinear, and the values may be counts.
module FourDVar =
    /// Solves one window.
    let solve (options: VariationalOptions) (problem: VariationalProblem) : VariationalResult =
        Check.notNull "options" options
        Check.notNull "problem" problem
        let window, ends = problem.Lay options.IsWeak
        VariationalResult(ends, Minimization.solve options window)

    /// Cycled 4D-Var with a window of one interval, whose background is the previous estimate with the covariance B.
    /// Each posterior's covariance is that window's: it is as right as B is, and remembers nothing of earlier cycles.
    let filter (options: VariationalOptions) (covariance: Covariance) (model: Model) : Filter<Gaussian> =
        Check.notNull "options" options
        Cycling.filter options.IsWeak (fun _ -> solve options) covariance model

    /// Solves consecutive windows of `length` observations, lazily. `background` describes the state at `start`. Each
    /// later window starts from the end of the one before, with the same covariance.
    let windows
        (options: VariationalOptions)
        (model: Model)
        (length: int)
        (start: float)
        (background: Gaussian)
        (observations: seq<Observation>)
        : seq<VariationalResult> =
        Check.notNull "options" options
        Check.atLeast "length" 1 length
        Check.notNull "background" background
        Check.notNull "observations" observations
        Cycling.check background.Covariance model
        seq {
            let mutable time, before = start, background
            for window in Seq.chunkBySize length observations do
                let result = solve options (VariationalProblem(model, time, before, window))
                time <- (Array.last window).Time
                before <- Gaussian(background.Covariance, result.End)
                yield result
        }
