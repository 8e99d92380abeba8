namespace FunctionalDa

/// How a variational cost is minimized. Each works on the control v of x = x_b + B^½ v.
type Minimizer =
    /// Gauss–Newton with dense steps for up to 256 unknowns. Beyond that, conjugate gradients for a linear Gaussian
    /// problem and L-BFGS for any other.
    | Automatic = 0
    /// Limited-memory BFGS on the adjoint's gradient. It takes any error model.
    | Lbfgs = 1
    /// Incremental Gauss–Newton: conjugate gradients on the tangent-linear and adjoint models, inside a line search.
    | GaussNewton = 2
    /// One dense least-squares solve for the start. The problem must be linear and Gaussian, and should be small.
    | Elimination = 3

/// How 3D-Var and 4D-Var are solved.
[<Sealed>]
type VariationalOptions internal (minimizer: Minimizer, search: Search, weak: bool) =
    /// The automatic choice of minimizer, a tolerance of 10⁻⁸, and the model as a strong constraint.
    static member Default: VariationalOptions = VariationalOptions(Minimizer.Automatic, Search.usual, false)

    member internal _.Minimizer: Minimizer = minimizer
    member internal _.Search: Search = search
    member internal _.IsWeak: bool = weak
    member internal _.With(other: Search) : VariationalOptions = VariationalOptions(minimizer, other, weak)

/// Setting the options of 3D-Var and 4D-Var, from `VariationalOptions.Default`.
module VariationalOptions =
    /// Chooses the minimizer.
    let withMinimizer (minimizer: Minimizer) (options: VariationalOptions) : VariationalOptions =
        if not (System.Enum.IsDefined minimizer) then
            Check.refuse "minimizer" $"{minimizer} is not a minimizer."
        VariationalOptions(minimizer, options.Search, options.IsWeak)

    /// Sets the tolerance, the limit on iterations, progress reports and cancellation.
    let withSolver (solver: SolverOptions) (options: VariationalOptions) : VariationalOptions =
        options.With(Search.withSolver solver options.Search)

    /// Makes 4D-Var estimate the model's noise in every step as well. Without this, the model is taken to be perfect.
    let withWeakConstraint (options: VariationalOptions) : VariationalOptions =
        VariationalOptions(options.Minimizer, options.Search, true)

    /// Keeps the unknowns within bounds, which they may reach.
    let withBounds (bounds: Bounds) (options: VariationalOptions) : VariationalOptions =
        options.With(Search.withBounds bounds options.Search)

    /// Starts from each of these values of the unknowns, in place of the background's mean, and keeps the lowest minimum.
    let withFirstGuesses (guesses: seq<float[]>) (options: VariationalOptions) : VariationalOptions =
        options.With(Search.withGuesses guesses options.Search)

    /// Also starts from `count` draws of the background, and keeps the lowest minimum.
    let withRandomStarts (count: int) (key: Key) (options: VariationalOptions) : VariationalOptions =
        options.With(Search.withDraws count key options.Search)
