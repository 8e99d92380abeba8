namespace FunctionalDa.Mpi

open System
open System.Runtime.CompilerServices
open FunctionalDa
open FunctionalDa.CSharp

/// The ensemble filters over the ranks of a job, for C#. Each takes a function that adds inflation, rotation, a gate
/// or a limit on threads, as to a local filter: `filter => filter.WithInflation(1.04).WithRotation()`.
[<Extension; AbstractClass; Sealed>]
type DistributedFilter =
    static member private Of
        (world: World, model: Model, analysis: Analysis<Ensemble>, configure: Func<EnsembleFilter, EnsembleFilter>)
        : StateFilter<DistributedEnsemble> =
        Check.notNull "configure" configure
        let forecast = Distributed.forecast world model
        let plain =
            EnsembleFilter
                .Create(model, fun key observation prior -> analysis key observation prior)
                .WithForecast(fun key interval belief -> forecast key interval belief)
        StateFilter.From(Distributed.assemble world model.Size (configure.Invoke plain).Core)

    /// The ETKF. It agrees with the local one to rounding, and has the same bits on any number of ranks.
    static member Etkf
        (world: World, model: Model, configure: Func<EnsembleFilter, EnsembleFilter>)
        : StateFilter<DistributedEnsemble> =
        DistributedFilter.Of(world, model, Distributed.etkf world, configure)

    /// The ETKF, with no inflation.
    static member Etkf(world: World, model: Model) : StateFilter<DistributedEnsemble> =
        DistributedFilter.Etkf(world, model, id)

    /// The LETKF, with the bits of the local one.
    static member Letkf
        (world: World, model: Model, localization: Localization, configure: Func<EnsembleFilter, EnsembleFilter>)
        : StateFilter<DistributedEnsemble> =
        DistributedFilter.Of(world, model, Distributed.letkf world localization, configure)

    /// The LETKF, with no inflation.
    static member Letkf(world: World, model: Model, localization: Localization) : StateFilter<DistributedEnsemble> =
        DistributedFilter.Letkf(world, model, localization, id)

    /// Inflates the forecast by factors that are learnt from the innovations. The belief carries them.
    [<Extension>]
    static member WithAdaptiveInflation
        (filter: StateFilter<DistributedEnsemble>, options: AdaptiveOptions)
        : StateFilter<DistributedEnsemble> =
        Check.notNull "filter" filter
        StateFilter.From(Distributed.adaptive options filter.Core)
