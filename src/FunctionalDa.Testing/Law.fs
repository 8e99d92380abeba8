namespace FunctionalDa.Testing

open System
open FsCheck
open FsCheck.FSharp
open FunctionalDa

/// How a law holds for a kind of method.
type Holds =
    /// To rounding: within 10⁻⁶ of a standard deviation.
    | Exactly = 0
    /// On average over many runs, within bounds that come from the standard error.
    | Statistically = 1
    /// A sound method of this kind may break it.
    | NotAtAll = 2

/// How far one figure of one run is from what a law says, in standard deviations of the state.
[<NoEquality; NoComparison>]
type internal Departure = { Figure: Lazy<string>; Size: float }

/// A law, as the departures that must vanish.
[<NoEquality; NoComparison>]
type internal Statement =
    {
        Name: string
        /// For the kinds Exact, SquareRoot, Stochastic, Approximate and Heuristic.
        Holds: Holds list
        /// Why it cannot be checked on a subject, if it cannot.
        Excuse: SubjectParts -> string option
        /// For a subject and the worst conditioning that it may get: the conditioning and the blueprints.
        Problems: SubjectParts -> Conditioning -> Conditioning * (Key -> Problem)
        /// What is tested, and printed, for a system that was generated or given.
        Variants: SubjectParts -> LinearSystem -> LinearSystem list
        /// For a subject, a count of members and a system: the departures of the run with each key.
        Departures: SubjectParts -> int -> LinearSystem -> Key -> Departure[]
        /// The runs that a statistical verdict takes.
        Runs: int
        /// Whether only positive departures break it.
        IsOneSided: bool
    }

module internal Judge =
    let private excess (statement: Statement) (size: float) : float = if statement.IsOneSided then size else abs size

    let exactly (statement: Statement) (departures: Departure[]) : string option =
        departures
        |> Array.tryFind (fun departure -> not (excess statement departure.Size <= 1e-6))
        |> Option.map (fun departure ->
            FormattableString.Invariant $"{departure.Figure.Value} is off by {departure.Size:G3}.")

    /// Student's t at a level of 10⁻⁷ for each figure, beyond the bias of order 1 / members that sampling leaves.
    /// Scatter far above the Monte Carlo rate is not allowed to hide a fault.
    let statistically (statement: Statement) (members: int) (runs: Departure[][]) : string option =
        let count = float runs.Length
        let critical = MathNet.Numerics.Distributions.StudentT.InvCDF(0.0, 1.0, count - 1.0, 1.0 - 0.5e-7)
        Array.transpose runs
        |> Array.tryPick (fun figure ->
            let mean = figure |> Array.averageBy _.Size
            let scatter = sqrt ((figure |> Array.sumBy (fun run -> pown (run.Size - mean) 2)) / (count - 1.0))
            let bound = critical * min scatter 1.5 / sqrt count + 6.0 / float members
            if excess statement mean <= bound then
                None
            else
                let name = figure[0].Figure.Value
                Some(
                    FormattableString.Invariant
                        $"{name} is off by {mean:G3} over {count} runs, where chance explains {bound:G3}."
                ))

/// Something that a sound method does on every linear problem with Gaussian noise. `Laws` has them all.
[<Sealed>]
type Law internal (statement: Statement) =
    /// Its name in `Laws`.
    member _.Name: string = statement.Name

    /// How it holds for a kind of method.
    member _.HoldsFor(kind: MethodKind) : Holds =
        if not (Enum.IsDefined kind) then
            raise (ArgumentException($"There is no kind {kind}.", "kind"))
        statement.Holds[int kind]

    /// Tries it on random problems, and shrinks the first that fails. A law that does not hold for the subject's kind
    /// is refused, so that it cannot pass unseen.
    member this.Check(subject: Subject) : Verdict =
        ArgumentNullException.ThrowIfNull(subject, "subject")
        let parts = subject.Parts
        let key = Key(parts.Seed).Split statement.Name
        let search (usual: int) (worst: Conditioning) (test: LinearSystem -> string option) =
            let among (count: int) (systems: Arbitrary<LinearSystem>) =
                Search.runVariants statement.Name parts.Seed count systems (statement.Variants parts) test
            match statement.Excuse parts, parts.Given with
            | Some reason, _ -> Verdict(statement.Name, 0, None, Some reason)
            | None, Some system -> among 1 (Arb.fromGen (Gen.constant system))
            | None, None ->
                let conditioning, draw = statement.Problems parts worst
                let suited = if parts.NeedsIndependentErrors then draw >> Blueprint.uncorrelated else draw
                among (defaultArg parts.Cases usual) (Keyed.systems conditioning suited)
        match this.HoldsFor parts.Kind with
        | Holds.Exactly ->
            // Few members make a slip of N for N − 1 large.
            let members = if parts.Kind = MethodKind.Stochastic then parts.Members else 8
            search 50 parts.Worst (fun system ->
                Judge.exactly statement (statement.Departures parts members system key))
        | Holds.Statistically ->
            search 6 Conditioning.Good (fun system ->
                let run = statement.Departures parts parts.Members system
                Array.init statement.Runs (fun k -> run (key.Split(int64 k)))
                |> Judge.statistically statement parts.Members)
        | _ ->
            raise (
                ArgumentException($"{statement.Name} does not hold for a method of the kind {parts.Kind}.", "subject")
            )

    /// Checks it, and raises a LawViolationException if it fails.
    member this.Assert(subject: Subject) : unit = this.Check(subject).Assert()

    /// Its name.
    override _.ToString() : string = statement.Name
