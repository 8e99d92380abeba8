namespace FunctionalDa.Testing

open System
open System.Collections.Generic
open FunctionalDa

/// A linear model with Gaussian noise, a prior at time 0, observations of it, and the exact answer.
[<Sealed>]
type LinearSystem private (problem: Problem, original: Original option, plan: Problem option) =
    let answers = lazy (Problem.solve problem)
    let posteriors = lazy Array.AsReadOnly [| for answer in answers.Value -> List.last answer.Beliefs.Value |]

    static member internal Of(problem: Problem) : LinearSystem = LinearSystem(Problem.written problem, None, None)

    static member internal OfPlan(plan: Problem) : LinearSystem =
        LinearSystem(Problem.written (Blueprint.realize plan), None, Some plan)

    static member internal Restating(problem: Problem, original: Original) : LinearSystem =
        LinearSystem(Problem.written problem, Some original, None)

    /// The system that was printed as `text`, to the bit. A law's whole message will do.
    static member Parse(text: string) : LinearSystem =
        ArgumentNullException.ThrowIfNull(text, "text")
        let problem, original = Notation.parse text
        LinearSystem(problem, original, None)

    member internal _.Problem: Problem = problem
    member internal _.Original: Original option = original
    member internal _.Plan: Problem option = plan
    member internal _.Answers: Answer list = answers.Value

    /// A linear map with added noise. From `Generators.LinearSystems` it is x′ = M x + w, in steps of 1.
    member val Model: Model = Problem.model problem

    /// The belief at time 0.
    member _.Prior: Gaussian = problem.Prior

    /// One for each step, each with its own operator and noise. Their positions lie on `Domain.Line` of the state.
    member val Observations: IReadOnlyList<Observation> = Array.AsReadOnly(Array.ofList (Problem.observations problem))

    /// The exact posterior after each observation.
    member _.Posteriors: IReadOnlyList<Gaussian> = posteriors.Value

    /// Every matrix and value, by rows, as `Parse` reads them.
    override _.ToString() : string = Notation.print problem original
