namespace FunctionalDa

/// The settings of Nakano's ensemble-variational method.
[<Sealed>]
type EnvarOptions internal (members: int, perturbation: float, regularization: float, search: Search) =
    /// 100 members, perturbations of 0.01 background deviations, σ = 0.01, a tolerance of 10⁻⁶ and 50 iterations.
    static member Default: EnvarOptions = EnvarOptions(100, 0.01, 0.01, Search.usual)

    member internal _.Members: int = members
    member internal _.Perturbation: float = perturbation
    member internal _.Regularization: float = regularization
    member internal _.Search: Search = search
    member internal _.With(other: Search) : EnvarOptions = EnvarOptions(members, perturbation, regularization, other)

/// Setting the options of Nakano's method, from `EnvarOptions.Default`.
module EnvarOptions =
    /// The number of model runs in each iteration. With more members than unknowns, each step is a full Newton step.
    let withMembers (count: int) (options: EnvarOptions) : EnvarOptions =
        Check.atLeast "count" 2 count
        EnvarOptions(count, options.Perturbation, options.Regularization, options.Search)

    /// The size of the perturbations, in background deviations. They serve as finite differences, so keep them small,
    /// but well above the noise in the model's output.
    let withPerturbation (size: float) (options: EnvarOptions) : EnvarOptions =
        Check.positive "size" size
        EnvarOptions(options.Members, size, options.Regularization, options.Search)

    /// σ of the term ½ σ² |w|² on the members' weights, which shortens each step without moving the minimum. It should
    /// be about the size of the perturbations.
    let withRegularization (sigma: float) (options: EnvarOptions) : EnvarOptions =
        Check.nonNegative "sigma" sigma
        EnvarOptions(options.Members, options.Perturbation, sigma, options.Search)

    /// Sets the limit on iterations, progress reports and cancellation, and the tolerance: the share of the cost that
    /// may be left to gain. A cost above 1,000 for each unknown counts as that much.
    let withSolver (solver: SolverOptions) (options: EnvarOptions) : EnvarOptions =
        options.With(Search.withSolver solver options.Search)

    /// Keeps the unknowns within bounds, which they may reach.
    let withBounds (bounds: Bounds) (options: EnvarOptions) : EnvarOptions =
        options.With(Search.withBounds bounds options.Search)

    /// Starts from each of these values of the unknowns, in place of the background's mean, and keeps the lowest minimum.
    let withFirstGuesses (guesses: seq<float[]>) (options: EnvarOptions) : EnvarOptions =
        options.With(Search.withGuesses guesses options.Search)

    /// Also starts from `count` draws of the background, and keeps the lowest minimum.
    let withRandomStarts (count: int) (key: Key) (options: EnvarOptions) : EnvarOptions =
        options.With(Search.withDraws count key options.Search)
