namespace FunctionalDa

/// How a hybrid covariance is held. Both forms give the same analysis.
type HybridForm =
    /// The weighted sum for up to 256 variables, and the augmented control beyond.
    | Automatic = 0
    /// The dense matrix a₁ B + a₂ C ∘ Pₑ.
    | WeightedSum = 1
    /// A square-root operator, with a field of weights for each member. Its memory grows with the state's size alone.
    | AugmentedControl = 2

/// How a hybrid method blends a fixed covariance with an ensemble's.
[<Sealed>]
type HybridOptions
    internal (weights: float * float, taper: Mapping option, form: HybridForm, variational: VariationalOptions) =
    /// Weights of ½ each, no localization, and the default minimizer.
    static member Default: HybridOptions =
        HybridOptions((0.5, 0.5), None, HybridForm.Automatic, VariationalOptions.Default)

    member internal _.Weights: float * float = weights

    /// C^½
    member internal _.Taper: Mapping option = taper

    member internal _.Form: HybridForm = form
    member internal _.Variational: VariationalOptions = variational

/// Setting the options of a hybrid method, from `HybridOptions.Default`.
module HybridOptions =
    /// a₁ for the fixed covariance and a₂ for the ensemble's. They usually add up to 1, but need not.
    let withWeights (fixedWeight: float) (ensembleWeight: float) (options: HybridOptions) : HybridOptions =
        Check.nonNegative "fixedWeight" fixedWeight
        Check.nonNegative "ensembleWeight" ensembleWeight
        if fixedWeight + ensembleWeight = 0.0 then
            Check.refuse "ensembleWeight" "Both weights are zero, so the observations would have no effect."
        HybridOptions((fixedWeight, ensembleWeight), options.Taper, options.Form, options.Variational)

    /// Multiplies the ensemble's covariances by the localization's weights, which must form a correlation matrix.
    let withLocalization (localization: Localization) (options: HybridOptions) : HybridOptions =
        Check.notNull "localization" localization
        HybridOptions(options.Weights, Some(TaperRoot.create localization), options.Form, options.Variational)

    /// Chooses how the covariance is held.
    let withForm (form: HybridForm) (options: HybridOptions) : HybridOptions =
        if not (System.Enum.IsDefined form) then
            Check.refuse "form" $"{form} is not a hybrid form."
        HybridOptions(options.Weights, options.Taper, form, options.Variational)

    /// Sets the minimizer, its limits, and the weak constraint.
    let withVariational (variational: VariationalOptions) (options: HybridOptions) : HybridOptions =
        Check.notNull "variational" variational
        HybridOptions(options.Weights, options.Taper, options.Form, variational)
