namespace FunctionalDa

/// Keeping variables positive or bounded.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Bounds =
    /// Runs the analysis, with its inflation and rotation, earlier or later in the pipeline, in unbounded coordinates.
    /// The members must lie strictly within the bounds, and stay there. Where the change of coordinates bends the
    /// operator too much for one linear step, the analysis is repeated about its own result.
    let keep (bounds: Bounds) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.notNull "bounds" bounds
        analysis |> Stages.change (fun traits -> { traits with Kept = Some(bounds.Within traits.Kept) })

    /// Moves each value that ends beyond a bound onto it, after everything else in the pipeline. It biases the mean,
    /// but suits variables that do reach their bounds, such as rain.
    let clip (bounds: Bounds) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.notNull "bounds" bounds
        analysis
        |> Stages.change (fun traits -> { traits with Clipped = Some(bounds.Within traits.Clipped) })

    /// The model in unbounded coordinates, for any filter. Noise that is added afterwards cannot break the bounds.
    let model (bounds: Bounds) (model: Model) : Model =
        Check.notNull "bounds" bounds
        Check.notNull "model" model
        Check.size "bounds" bounds.Size "the model's" model.Size
        let between (first: Mapping) (step: Mapping) : Mapping =
            ComposedMapping(ComposedMapping(first, step), bounds.Free)
        model
        |> Model.mapSteps (fun _ step ->
            let noise =
                match Composition.joint step with
                | Some(joint, q) -> Noise.Inside(between (Composition.besideNoise q bounds.Confine) joint, q)
                | None -> Noise.Absent
            Transition(between bounds.Confine step.Mapping, noise))

    /// An observation of the state, as one of its unbounded coordinates.
    let observation (bounds: Bounds) (observation: Observation) : Observation =
        Check.notNull "bounds" bounds
        Composition.observe bounds.Confine observation

    /// Follows any Gaussian analysis by cutting its result to the bounds, in the variables' own units. The mean ends
    /// strictly within them. A posterior that is far from every bound is left as it is.
    let keepGaussian (bounds: Bounds) (analysis: Analysis<Gaussian>) : Analysis<Gaussian> =
        Check.notNull "bounds" bounds
        fun key observation prior ->
            analysis key observation prior |> Update.map (GaussianBounds.cut bounds (Some prior))

    /// The Gaussian with the mean and covariance of the part that lies within the bounds.
    let cut (bounds: Bounds) (belief: Gaussian) : Gaussian =
        Check.notNull "bounds" bounds
        Check.notNull "belief" belief
        GaussianBounds.cut bounds None belief

    /// A prior in natural units, as one of the unbounded coordinates under which each variable has the same mean and
    /// variance. The correlations are kept as they are.
    let prior (bounds: Bounds) (prior: Gaussian) : Gaussian =
        Check.notNull "bounds" bounds
        Check.notNull "prior" prior
        BoundedMoments.unbounded bounds prior

    /// A belief about unbounded coordinates, by each variable's mean and variance in natural units. It undoes `prior`.
    let natural (bounds: Bounds) (belief: Gaussian) : Gaussian =
        Check.notNull "bounds" bounds
        Check.notNull "belief" belief
        BoundedMoments.natural bounds belief
