namespace FunctionalDa.Mpi

open System.Runtime.CompilerServices
open FunctionalDa

/// Dividing independent runs among the ranks: those of a Monte Carlo study, or the members' in a method whose simulator
/// is slow, such as ES-MDA or Nakano's. Every rank runs the method, holds its ensemble, and gets the local result.
[<Extension; AbstractClass; Sealed>]
type ForwardRuns =
    /// The same operator, but each rank applies it to only its share of an ensemble's members.
    [<Extension>]
    static member Distribute(world: World, operator: Operator) : Operator =
        Check.notNull "world" world
        Check.notNull "operator" operator
        Operator(DividedMapping(world, operator.Mapping))

    /// The same model, but each rank advances only its share of an ensemble's members.
    [<Extension>]
    static member Distribute(world: World, model: Model) : Model =
        Check.notNull "world" world
        Check.notNull "model" model
        model.Wrapping(fun mapping -> DividedMapping(world, mapping))

    /// The same experiment, but each rank makes only its share of the runs.
    [<Extension>]
    static member Distribute(world: World, experiment: TwinExperiment) : TwinExperiment =
        Check.notNull "world" world
        Check.notNull "experiment" experiment
        TwinExperiment { experiment.Settings with MapRuns = fun count run -> world.Map(count, run) }
