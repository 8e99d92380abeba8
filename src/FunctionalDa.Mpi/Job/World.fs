namespace FunctionalDa.Mpi

open System
open System.IO
open System.Runtime.ExceptionServices
open System.Threading
open FunctionalDa

/// A failure that every rank knows of, and the rank that is to report it.
[<NoEquality; NoComparison>]
type internal Verdict = { Reporter: int; Error: exn }

/// How a rank comes to a meeting.
[<RequireQualifiedAccess>]
type internal Manner =
    /// If it has failed, it ends the job unless the others come soon.
    | Prompt
    /// It waits even if it has failed, since its caller may go on without a failed member.
    | Patient
    /// Its program has ended.
    | Leaving

/// The ranks of an MPI job. Each runs the same program, and makes the same calls in the same order.
[<Sealed>]
type World private (data: Communicator, report: Func<exn, int>) =
    /// How long a rank that has failed waits for the others before it ends the job by force.
    static let grace = TimeSpan.FromSeconds 5.0
    static let started = ref 0

    let control = data.Duplicate()
    let sweeper = Sweeper()
    let busy = ref 0
    let mutable ended: Verdict option = None
    let mutable latest: Verdict option = None

    let announce (error: exn) : int =
        let code = report.Invoke error
        if code = 0 then 1 else code

    /// Every rank's card. A rank that has `giveUp` waits no longer than the grace, and aborts with its code.
    let showCards (card: int[]) (giveUp: (unit -> int) option) : int[][] =
        let idle (waited: TimeSpan) =
            match giveUp with
            | Some code when waited > grace ->
                let code = code ()
                // The launcher drops what it has not yet forwarded.
                Thread.Sleep 200
                control.Abort code
            | _ when waited.TotalMilliseconds > 2.0 -> Thread.Sleep 1
            | _ -> control.GiveWay waited
        control.Gather(Partition(Array.create control.Size card.Length), card, idle)
        |> Array.chunkBySize card.Length

    let broadcast (rank: int) (bytes: unit -> byte[]) : byte[] =
        control.Concatenate(if control.Rank = rank then bytes () else Array.empty)

    let disagreement (step: string) (other: int) : exn =
        let stepOf rank = Text.Encoding.UTF8.GetString(broadcast rank (fun () -> Text.Encoding.UTF8.GetBytes step))
        let first, second = stepOf 0, stepOf other
        if first = second then
            $"Ranks 0 and {other} are {first} with different arguments. Give every rank the same seed, sizes and "
            + "observations."
        else
            $"Rank 0 is {first} while rank {other} is {second}. Every rank must make the same calls in the same "
            + "order, so read a mean or a diagnostic on all ranks, even if only one prints it."
        |> AssimilationException
        :> exn

    /// Every transfer follows a meeting, at which the ranks learn whether one has failed, left or gone another way.
    /// So none waits for data that will never come.
    let meet (step: string) (arguments: int64 list) (manner: Manner) (failure: exn option) : Verdict option =
        let digest = arguments |> List.fold (fun (key: Key) argument -> key.Split argument) (Key(0UL).Split step)
        let blame =
            match failure with
            | None -> 0
            | Some error -> if Relay.isCopy error then 1 else 2
        let leaving = manner = Manner.Leaving
        let cards =
            failure
            |> Option.filter (fun _ -> manner <> Manner.Patient)
            |> Option.map (fun error () -> announce error)
            |> showCards [| blame; Convert.ToInt32 leaving; int digest.High; int digest.Low |]
        let culprit = cards |> Array.indexed |> Array.maxBy (fun (rank, card) -> card[0], -rank) |> fst
        let leaver = cards |> Array.tryFindIndex (fun card -> card[1] = 1)
        let verdict =
            if cards[culprit][0] > 0 then
                let cause = broadcast culprit (fun () -> Relay.encode failure.Value)
                let error = if culprit = control.Rank then failure.Value else Relay.decode culprit cause
                Some { Reporter = culprit; Error = error }
            else
                cards
                |> Array.tryFindIndex (fun card -> card <> cards[0])
                |> Option.map (fun other -> { Reporter = defaultArg leaver 0; Error = disagreement step other })
        latest <- verdict
        if leaver.IsSome then
            ended <- verdict
        verdict

    let attempt (work: unit -> 'T) : Result<'T, exn> =
        try
            Ok(work ())
        with error ->
            Error error

    let failureOf (outcome: Result<'T, exn>) : exn option =
        match outcome with
        | Ok _ -> None
        | Error error -> Some error

    member private this.Host(program: Action<World>) : int =
        let failure = failureOf (attempt (fun () -> program.Invoke this))
        if ended.IsNone then
            meet "at the end of the program" [] Manner.Leaving failure |> ignore
        let code =
            match ended with
            | None -> 0
            | Some verdict when verdict.Reporter = control.Rank ->
                let code = announce verdict.Error
                showCards [| code |] (Some(fun () -> code)) |> ignore
                code
            | Some verdict -> (showCards [| 0 |] None).[verdict.Reporter].[0]
        ended <-
            Some
                { Reporter = 0
                  Error = InvalidOperationException "The MPI job is over: World.Run has returned." }
        data.Finish()
        code

    /// Starts MPI, runs `program` and stops MPI, once in a process. If the program fails on any rank it ends on all:
    /// `report` is called on the rank that failed, and the exit code that it gives is returned on every rank and set
    /// as the process's. Success returns 0. If MPI cannot start, it raises an MpiException.
    static member Run(program: Action<World>, report: Func<exn, int>) : int =
        Check.notNull "program" program
        Check.notNull "report" report
        let launcher = Launcher.detect Environment.GetEnvironmentVariable
        // Open MPI reads a rank's output through a pseudo-terminal, to which .NET would send escape codes.
        if launcher.Families = [ Family.OpenMpi ] then
            Environment.SetEnvironmentVariable("TERM", "dumb")
        let library = Library.load launcher (Environment.GetEnvironmentVariable "FDA_MPI_LIBRARY")
        if Interlocked.Exchange(&started.contents, 1) = 1 then
            raise (MpiException "MPI starts only once in a process. Do all the work inside one World.Run.")
        let code = World(Communicator.Start(launcher, library), report).Host program
        if code <> 0 then
            Environment.ExitCode <- code
        code

    /// Starts MPI, runs `program` and stops MPI, once in a process. It returns the exit code: 0, or 1 if the program
    /// failed on any rank, which then writes the cause to standard error.
    static member Run(program: Action<World>) : int =
        let report (error: exn) =
            Console.Error.WriteLine error
            1
        World.Run(program, report)

    /// This process's place in the job, from 0.
    member _.Rank: int = data.Rank

    /// The number of ranks.
    member _.Size: int = data.Size

    /// Standard output on rank 0, and nowhere on the others.
    member _.Out: TextWriter = if data.Rank = 0 then Console.Out else TextWriter.Null

    /// For the transfers that follow `Together`.
    member internal _.Data: Communicator = data

    /// Some items, divided evenly.
    member internal _.Divide(total: int) : Partition = Partition.Even(total, data.Size)

    /// Does this rank's own work, and meets the others. If any failed, or is not at the same `step` with the same
    /// `arguments`, all raise that failure.
    member internal _.Together(step: string, arguments: int64 list, manner: Manner, work: unit -> 'T) : 'T =
        ended |> Option.iter (fun verdict -> ExceptionDispatchInfo.Throw verdict.Error)
        if Interlocked.Exchange(&busy.contents, 1) = 1 then
            invalidOp "Work that is divided among the ranks cannot be nested, or started from two threads at once."
        try
            sweeper.Sweep()
            let outcome = attempt work
            meet step arguments manner (failureOf outcome)
            |> Option.iter (fun verdict -> ExceptionDispatchInfo.Throw verdict.Error)
            Result.defaultWith raise outcome
        finally
            busy.Value <- 0

    member internal this.Together(step: string, arguments: int64 list, work: unit -> 'T) : 'T =
        this.Together(step, arguments, Manner.Prompt, work)

    /// Runs work that has transfers of its own, so that what one rank raises between them is raised on all.
    member internal this.AsOne(step: string, work: unit -> 'T) : 'T =
        let rethrow (error: exn) : 'T =
            ExceptionDispatchInfo.Throw error
            Unchecked.defaultof<'T>
        match attempt work with
        | Error error when latest |> Option.exists (fun verdict -> obj.ReferenceEquals(verdict.Error, error)) ->
            rethrow error
        | outcome -> this.Together(step, [], fun () -> Result.defaultWith rethrow outcome)

    /// Divides the runs 0 .. count − 1 among the ranks, and gives every rank all their results, in order. A run is
    /// local work, such as one of a Monte Carlo study: split its key by its index. A rank's runs share its threads.
    member this.Map(count: int, run: Func<int, float[]>) : float[][] =
        Check.atLeast "count" 0 count
        Check.notNull "run" run
        let runs = this.Divide count
        let one (index: int) =
            match run.Invoke index with
            | null -> Fail.because $"Run {index} returned null."
            | result -> Array.copy result
        let own =
            this.Together(
                "dividing runs",
                [ int64 count ],
                fun () -> Threads.init runs.Counts[data.Rank] (fun k -> one (runs.Firsts[data.Rank] + k))
            )
        let results = Partition(data.Gather(runs, Array.map Array.length own))
        let all = data.Concatenate(Array.concat own)
        Array.init count (fun index -> Array.sub all results.Firsts[index] results.Counts[index])
