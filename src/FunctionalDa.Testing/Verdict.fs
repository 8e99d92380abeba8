namespace FunctionalDa.Testing

open System
open FsCheck
open FsCheck.FSharp

/// A law did not hold. Any test framework reports it as a failure.
[<Sealed>]
type LawViolationException internal (message: string, inner: exn) =
    inherit Exception(message, inner)

/// What went wrong in one case.
[<NoEquality; NoComparison>]
type internal Fault = { Reason: string; Thrown: exn }

/// Whether a law held, and if not the simplest case found in which it fails.
[<Sealed>]
type Verdict internal (law: string, cases: int, failure: (Fault * obj) option, excuse: string option) =
    /// False if the law is about something that the subject does not offer. It then passes, and says why.
    member _.WasChecked: bool = excuse.IsNone

    /// Whether no case broke it.
    member _.Passed: bool = failure.IsNone

    /// The case in which it fails, after shrinking: a LinearSystem, or for a model's law a state. Null if it held.
    member _.Counterexample: obj = failure |> Option.map snd |> Option.toObj

    /// The law, and what went wrong in which case.
    override _.ToString() : string =
        match failure with
        | None when excuse.IsSome -> $"{law} was not checked. {excuse.Value}"
        | None -> $"{law} held in {cases} cases."
        | Some(fault, (:? (float[]) as state)) ->
            let values = state |> Seq.map (fun v -> FormattableString.Invariant $"{v}") |> String.concat ", "
            $"{law} fails. {fault.Reason}\nstate: [{values}]"
        | Some(fault, case) -> $"{law} fails. {fault.Reason}\n{case}"

    /// Raises a LawViolationException if it failed. One that was not checked says so on the console.
    member this.Assert() : unit =
        if excuse.IsSome then
            Console.WriteLine(this.ToString())
        failure
        |> Option.iter (fun (fault, _) -> raise (LawViolationException(this.ToString(), fault.Thrown)))

/// Looks for a case that fails, and shrinks it.
module internal Search =
    let isFault (error: exn) : bool = not (error :? OperationCanceledException || error :? OutOfMemoryException)

    /// `variants` gives what is tested for each generated value. The verdict holds the one that fails.
    let runVariants
        (law: string)
        (seed: uint64)
        (count: int)
        (cases: Arbitrary<'T>)
        (variants: 'T -> 'Case list)
        (test: 'Case -> string option)
        : Verdict =
        let faultIn (case: 'Case) =
            try
                test case |> Option.map (fun reason -> { Reason = reason; Thrown = null })
            with error when isFault error ->
                Some { Reason = $"It threw {error.GetType().Name}: {error.Message}"; Thrown = error }
        let attempt (value: 'T) =
            variants value
            |> List.tryPick (fun case -> faultIn case |> Option.map (fun fault -> fault, value, case))
        // A wrong number must not shrink into a crash, which may be another fault.
        let rec simplify (rounds: int) (fault: Fault, value: 'T, case: 'Case) =
            let isAlike (other: Fault, _, _) = isNull other.Thrown = isNull fault.Thrown
            match cases.Shrinker value |> Seq.tryPick (attempt >> Option.filter isAlike) with
            | Some simpler when rounds < 100 -> simplify (rounds + 1) simpler
            | _ -> fault, box case
        let failure = Gen.sampleWithSeed (Rnd seed) 10 count cases.Generator |> Seq.tryPick attempt
        Verdict(law, count, Option.map (simplify 0) failure, None)

    let run (law: string) (seed: uint64) (count: int) (cases: Arbitrary<'T>) (test: 'T -> string option) : Verdict =
        runVariants law seed count cases List.singleton test
