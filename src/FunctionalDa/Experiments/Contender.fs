namespace FunctionalDa

open System

/// A run in progress: it takes each observation in turn, and gives the posterior.
type internal Stepper = Observation -> struct (IBelief * Diagnostics)

/// A named method in a twin experiment: a filter, and how it starts from the experiment's Gaussian prior.
[<Sealed>]
type Contender internal (name: string, isDivided: bool, launch: Key -> float -> Gaussian -> Stepper) =
    do Check.notNull "name" name

    /// Any filter. `start` makes its first belief. That may hold parameters after the state, which are not scored.
    static member Create<'Belief when 'Belief :> IBelief>
        (name: string, filter: Filter<'Belief>, start: Func<Key, Gaussian, 'Belief>)
        : Contender =
        Check.notNull "filter" filter
        Check.notNull "start" start
        let launch (key: Key) (time: float) (prior: Gaussian) : Stepper =
            let state = ref (FilterState(key, time, start.Invoke(key.Split "prior", prior)))
            fun observation ->
                let cycle = Filter.step filter state.Value observation
                state.Value <- cycle.State
                struct (cycle.Posterior :> IBelief, cycle.Diagnostics)
        Contender(name, typeof<IDivided>.IsAssignableFrom typeof<'Belief>, launch)

    /// What the results call it.
    member _.Name: string = name

    /// Whether every process takes part in each of its runs, which must then go one at a time.
    member internal _.IsDivided: bool = isDivided

    member internal _.Launch(key: Key, time: float, prior: Gaussian) : Stepper = launch key time prior

/// The usual contenders.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Contender =
    /// A filter that starts from the prior itself.
    let ofGaussian (name: string) (filter: Filter<Gaussian>) : Contender =
        Contender.Create(name, filter, (fun _ prior -> prior))

    /// A filter that starts from `count` members drawn from the prior.
    let ofEnsemble (name: string) (count: int) (filter: Filter<Ensemble>) : Contender =
        Check.atLeast "count" 2 count
        Contender.Create(name, filter, (fun key prior -> Ensemble.Sample(key, count, prior)))

    /// A filter that starts from `count` particles drawn from the prior.
    let ofParticles (name: string) (count: int) (filter: Filter<Particles>) : Contender =
        Check.atLeast "count" 2 count
        Contender.Create(name, filter, (fun key prior -> Particles.Sample(key, count, prior)))

    /// The model alone, from the prior's mean and without noise. It uses no observation, and has no spread.
    let free (name: string) (model: Model) : Contender =
        Check.notNull "model" model
        let certain = Covariance.Scalar(model.Size, 0.0)
        let forecast _ interval (belief: Gaussian) = Gaussian(certain, model.Advance(interval, belief.Centre))
        let filter = Filter.create forecast (fun _ _ belief -> Update belief)
        Contender.Create(name, filter, (fun _ prior -> Gaussian(prior.Centre, certain)))

    /// Hands the method each observation in another form: with an operator for its longer state, say, or with errors
    /// other than the true ones.
    let withObservations (change: Observation -> Observation) (contender: Contender) : Contender =
        Check.notNull "contender" contender
        Contender(
            contender.Name,
            contender.IsDivided,
            (fun key time prior -> change >> contender.Launch(key, time, prior))
        )

    /// Starts the method from its own prior: one with parameters after the state, say, or a mistaken one.
    let withPrior (prior: Gaussian) (contender: Contender) : Contender =
        Check.notNull "prior" prior
        Check.notNull "contender" contender
        Contender(contender.Name, contender.IsDivided, (fun key time _ -> contender.Launch(key, time, prior)))
