namespace FunctionalDa.Mpi

open System.Runtime.CompilerServices
open FunctionalDa

/// Dividing the members' forward runs among the ranks, for methods whose ensemble is small and whose simulator is
/// slow, such as ES-MDA and Nakano's. Every rank runs the method, holds the ensemble, and gets the local result.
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
