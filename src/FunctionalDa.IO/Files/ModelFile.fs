namespace FunctionalDa.IO

open System
open System.Collections.Generic
open FunctionalDa

/// A linear model from a JSON file, which takes one step per unit of time:
/// x′ = T x + stateOffset + w, y = H x + observationOffset + v.
[<Sealed>]
type ModelFile private (path: string, numbers: ModelNumbers) =
    let covariance (key: string) (matrix: float[,]) : Covariance =
        try
            Covariance.Dense matrix
        with :? ArgumentException as error ->
            let cause = error.Message.Split(" (Parameter")[0]
            Refuse.file path $"'{key}' is not a covariance. {cause} (Places count from 0.)"

    let operator (matrix: float[,]) (offset: float[]) : Operator =
        if Array.forall ((=) 0.0) offset then Operator.Linear matrix else Operator.Linear(matrix, offset)

    let processNoise = covariance "processNoise" numbers.ProcessNoise
    let observationNoise = covariance "observationNoise" numbers.ObservationNoise
    let transition = operator numbers.Transition numbers.StateOffset
    let observation = operator numbers.Observation numbers.ObservationOffset
    let prior =
        match numbers.Initial with
        | Some(mean, matrix) -> Gaussian(mean, covariance "initialCovariance" matrix)
        | None -> Gaussian.Diffuse numbers.States.Length

    /// Reads and checks a model. docs/file-formats.md lists the keys.
    static member Read(path: string) : ModelFile = ModelFile(path, ModelJson.read path)

    /// The names of the states.
    member _.States: IReadOnlyList<string> = Array.AsReadOnly numbers.States

    /// x → T x + stateOffset
    member _.TransitionOperator: Operator = transition

    /// x → H x + observationOffset
    member _.ObservationOperator: Operator = observation

    /// The covariance of w.
    member _.ProcessNoise: Covariance = processNoise

    /// The covariance of v.
    member _.ObservationNoise: Covariance = observationNoise

    /// The transition with its noise, in steps of 1.
    member _.Model: Model = Model.Discrete(1.0, Transition(transition, processNoise))

    /// The state at the first row, before that row is used. It may be diffuse.
    member _.Prior: Gaussian = prior
