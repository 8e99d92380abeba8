namespace FunctionalDa.Testing

open System
open System.Threading.Tasks
open FunctionalDa

/// The laws of models and operators, which hold exactly whatever the method. Each is tried at 20 states drawn from a
/// Gaussian that you give, whose variables shrink toward its mean.
[<AbstractClass; Sealed>]
type ModelLaws =
    static member private AtStates(law: string, size: int, states: Gaussian, test: float[] -> string option) : Verdict =
        ArgumentNullException.ThrowIfNull(states, "states")
        if states.Size <> size then
            raise (ArgumentException($"The states have {states.Size} variables, but {size} are needed.", "states"))
        let mean = states.Mean.ToArray()
        // Halves, quarters and so on down to single variables, so that a large state shrinks in few runs.
        let shrink (x: float[]) =
            seq {
                for width in List.unfold (fun w -> if w >= max 1 (size / 16) then Some(w, w / 2) else None) size do
                    for first in 0..width .. size - 1 do
                        x |> Array.mapi (fun i v -> if i >= first && i < first + width then mean[i] else v)
            }
            |> Seq.filter ((<>) x)
        Search.run law 0UL 20 (Keyed.arbitrary (fun key -> (Gaussian.sample key states).ToArray()) shrink) test

    static member private OfReport
        (law: string, operator: Operator, states: Gaussian, passed: DerivativeReport -> bool)
        : Verdict =
        ArgumentNullException.ThrowIfNull(operator, "operator")
        let test (x: float[]) =
            let report = DerivativeCheck.ofOperator (Key 0UL) x operator
            if passed report then None else Some(string report)
        ModelLaws.AtStates(law, operator.Inputs, states, test)

    /// ⟨J v, w⟩ = ⟨v, Jᵀ w⟩. For a model, give `model.ToOperator interval`.
    static member AdjointIdentity(operator: Operator, states: Gaussian) : Verdict =
        ModelLaws.OfReport("AdjointIdentity", operator, states, _.AdjointPassed)

    /// The tangent is the function's derivative. For a model, give `model.ToOperator interval`.
    static member Tangent(operator: Operator, states: Gaussian) : Verdict =
        ModelLaws.OfReport("Tangent", operator, states, _.TangentPassed)

    /// The same key and state give the same bits: again, and on several threads at once, as an ensemble needs.
    static member Purity(model: Model, interval: Interval, states: Gaussian) : Verdict =
        ArgumentNullException.ThrowIfNull(model, "model")
        let test (x: float[]) =
            let run (state: float[]) = model.Simulate(Key 0UL, interval, state)
            let starts = [| x; states.Mean.ToArray() |]
            let first = Array.map run starts
            if Array.map run starts <> first then
                Some "A second run from the same state gave another result."
            else
                let together = starts |> Array.map (fun state -> Task.Run(fun () -> run state))
                if together |> Array.map _.GetAwaiter().GetResult() <> first then
                    Some "Two runs at once disturbed each other."
                else
                    None
        ModelLaws.AtStates("Purity", model.Size, states, test)
