namespace FunctionalDa.Testing

open System
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// Finds out what a subject offers, by running it on one small problem with and without each input. Each function
/// gives the reason why a law cannot be checked, if there is one.
module internal Offers =
    let private sample: Problem =
        LinearSystem
            .Parse(
                """prior: mean [0.3, -0.2], covariance [[1, 0], [0, 2]]
                   model: M [[0.6, 0.3], [-0.2, 0.5]], Q [[0.5, 0], [0, 0.8]]
                   time 1: y [0.4], H [[1, 0.5]], R [[1.5]]
                   time 2: y [-0.7], H [[-0.3, 1]], R [[0.7]]"""
            )
            .Problem

    let private run (subject: SubjectParts) (problem: Problem) : Update<Gaussian>[] =
        subject.Run (Problem.model problem) (Key 0UL) subject.Members problem.Prior (Problem.observations problem)

    let rec private isRefusal (error: exn) : bool =
        error :? ArgumentException
        || error :? NotSupportedException
        || (not (isNull error) && isRefusal error.InnerException)

    let controls, offsets, intervals = "controls", "offsets", "intervals other than 1"
    let everyInput: string list = [ controls; offsets; intervals ]

    let private inputs: (string * Problem) list =
        [ controls, sample |> Problem.mapDynamics (fun d -> { d with Control = CreateVector.Dense(2, 1.0) })
          offsets, sample |> Problem.mapReadings (fun r -> { r with Offset = CreateVector.Dense(1, 1.0) })
          intervals, sample |> Problem.withGaps [ 1.25; 1.25 ] ]

    /// A filter that silently drops one input has a fault. One that lacks several was written for plain problems.
    let private inferred (needed: string list) (subject: SubjectParts) : string option =
        let outcome (problem: Problem) =
            try
                let last = (Array.last (run subject problem)).Posterior
                Ok(CreateVector.DenseOfEnumerable(Seq.append last.Mean last.Variance))
            with error when Search.isFault error ->
                Error error
        match outcome sample with
        | Error _ -> None
        | Ok usual ->
            let outcomes = [ for name, problem in inputs -> name, outcome problem ]
            let those (test: Result<Vector<float>, exn> -> bool) = outcomes |> List.filter (snd >> test) |> List.map fst
            let refused =
                those (function
                    | Error error -> isRefusal error
                    | Ok _ -> false)
            let ignored = those (Result.exists (fun figures -> (figures - usual).InfinityNorm() < 1e-9))
            let lacking = List.map ((+) "ignores ") ignored @ List.map ((+) "refuses ") refused
            // An analysis alone has no input but the offset.
            let isPlain = lacking.Length >= 2 || (subject.IsAnalysis && List.contains offsets ignored)
            if isPlain || List.exists (fun name -> List.contains name needed) refused then
                Some $"""It {String.Join(" and ", lacking)}. WithGeneralProblems checks it all the same."""
            else
                None

    let inputsOf (needed: string list) (subject: SubjectParts) : string option =
        match subject.IsGeneral with
        | Some true -> None
        | Some false -> Some "It is for plain problems."
        | None -> inferred needed subject

    /// A constant 0 is a placeholder, as NaN is. A subject that throws is left for the law to report.
    let likelihood (subject: SubjectParts) : string option =
        try
            let figures = run subject sample |> Array.map _.Diagnostics.LogLikelihood
            if figures |> Array.forall (fun v -> Double.IsNaN v || v = 0.0) then
                Some "Its diagnostics carry no log-likelihood."
            else
                None
        with error when Search.isFault error ->
            None

    let missingValues (subject: SubjectParts) : string option =
        if subject.NeedsAllValues then Some "It takes no missing values." else None

    let smoother (subject: SubjectParts) : string option =
        if subject.Smoother.IsNone then Some "It has no smoother. WithSmoother gives it one." else None
