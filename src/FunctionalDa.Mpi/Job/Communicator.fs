namespace FunctionalDa.Mpi

open System
open System.Diagnostics
open System.IO
open System.Runtime.InteropServices
open System.Threading

/// For each rank, a run of an array's elements.
[<NoEquality; NoComparison>]
type internal Pieces<'T> = { Data: 'T[]; Firsts: int[]; Counts: int[] }

module internal Pieces =
    let by (partition: Partition) (data: 'T[]) : Pieces<'T> =
        { Data = data; Firsts = partition.Firsts; Counts = partition.Counts }

module internal Native =
    /// Calls MPI with the addresses of some arrays, which stay where they are until `call` returns.
    let pinned (arrays: Array list) (call: nativeint[] -> 'T) : 'T =
        let handles = [| for array in arrays -> GCHandle.Alloc(array, GCHandleType.Pinned) |]
        try
            call (handles |> Array.map (fun handle -> handle.AddrOfPinnedObject()))
        finally
            for handle in handles do
                handle.Free()

    let check (status: int) : unit =
        if status <> 0 then
            raise (MpiException $"An MPI call failed with the error code {status}.")

    /// What a call writes to the address that it is given: an int, or a handle.
    let output (call: nativeint -> int) : nativeint =
        let cell = [| 0n |]
        pinned [ cell ] (fun at -> check (call at[0]))
        cell[0]

/// How a rank waits for the others.
module internal Waiting =
    [<DllImport("libc")>]
    extern int private usleep(uint32 microseconds)

    /// The same for all ranks that share a machine and a set of its cores.
    let cores () : int =
        let status = if File.Exists "/proc/self/status" then File.ReadAllLines "/proc/self/status" else [||]
        let allowed = status |> Array.filter _.StartsWith("Cpus_allowed:", StringComparison.Ordinal)
        int (FunctionalDa.Key(0UL).Split(Environment.MachineName + String.Concat allowed).High)

    /// Ranks that outnumber their cores nap. Yielding would not do: MPICH gives each rank a session of its own, and
    /// Linux yields only within one. Any other rank stays awake, since waking takes longer than most waits.
    let giveWay (isCrowded: bool) (waited: TimeSpan) : unit =
        if isCrowded && waited.TotalMicroseconds > 20.0 then
            usleep 20u |> ignore
        elif waited.TotalMicroseconds > 100.0 then
            Thread.Yield() |> ignore

/// MPI's collective operations on arrays of bytes, ints or doubles. Counts are of elements, not bytes, so any array
/// fits in a message.
[<Sealed>]
type internal Communicator(library: Library, handle: nativeint, isCrowded: bool) =
    let ask (call: Call2) : nativeint = Native.output (fun result -> call.Invoke(handle, result))
    let rank, size = int (ask library.CommRank), int (ask library.CommSize)

    let datatype (data: Array) : nativeint =
        match data with
        | :? (float[]) -> library.Double
        | :? (int[]) -> library.Int
        | :? (byte[]) -> library.Byte
        | _ -> invalidOp $"{data.GetType().Name} has no MPI datatype."

    /// MPI's own waiting spins, which starves ranks that share a core, and it cannot be given a deadline.
    let complete (idle: TimeSpan -> unit) (start: nativeint -> int) : unit =
        let request, finished, began = [| 0n |], [| 0 |], Stopwatch.GetTimestamp()
        Native.pinned [ request; finished ] (fun at ->
            Native.check (start at[0])
            while finished[0] = 0 do
                Native.check (library.Test.Invoke(at[0], at[1], library.StatusIgnore))
                if finished[0] = 0 then
                    idle (Stopwatch.GetElapsedTime began))

    let giveWay = Waiting.giveWay isCrowded

    /// Starts MPI, and makes sure that it has joined the ranks that the launcher started.
    static member Start(launcher: Launcher, library: Library) : Communicator =
        let serialized = 2n
        if Native.output (fun provided -> library.InitThread.Invoke(0n, 0n, serialized, provided)) < serialized then
            raise (MpiException $"{library.File} was built without threads. Use one that has MPI_THREAD_SERIALIZED.")
        let world = Communicator(library, library.CommWorld, false)
        if world.Size < launcher.Ranks then
            $"{launcher.Ranks} ranks were started by {launcher.Name}, but {library.File} sees {world.Size}, so they "
            + $"would run as separate jobs. Use {library.Family.Name}'s mpiexec, or srun with --mpi=pmi2 for MPICH and "
            + "--mpi=pmix for Open MPI, or set FDA_MPI_LIBRARY to the launcher's library."
            |> MpiException
            |> raise
        let own = Waiting.cores ()
        let sharing = world.Gather(Partition.Even(world.Size, world.Size), [| own |]) |> Array.filter ((=) own)
        Communicator(
            library,
            library.CommWorld,
            sharing.Length > Environment.ProcessorCount && not (OperatingSystem.IsWindows())
        )

    member _.Rank: int = rank
    member _.Size: int = size

    /// The same ranks, with messages that never meet this communicator's.
    member _.Duplicate() : Communicator = Communicator(library, ask library.CommDup, isCrowded)

    /// What to do between two looks at a request, after so long a wait.
    member _.GiveWay(waited: TimeSpan) : unit = giveWay waited

    member _.Finish() : unit = Native.check (library.Finish.Invoke())
    member _.Abort(code: int) : unit = Native.check (library.Abort.Invoke(library.CommWorld, nativeint code))

    /// Every rank's part, one after another. `idle` is called while waiting, with the time so far.
    member _.Gather<'T>(partition: Partition, part: 'T[], idle: TimeSpan -> unit) : 'T[] =
        if part.Length <> partition.Counts[rank] then
            invalidOp $"Rank {rank} gave {part.Length} elements in place of {partition.Counts[rank]}."
        let whole, kind = GC.AllocateUninitializedArray<'T> partition.Total, datatype part
        Native.pinned [ part; whole; partition.Counts; partition.Firsts ] (fun at ->
            complete idle (fun request ->
                library.Iallgatherv.Invoke(
                    at[0],
                    nativeint part.Length,
                    kind,
                    at[1],
                    at[2],
                    at[3],
                    kind,
                    handle,
                    request
                )))
        whole

    member this.Gather<'T>(partition: Partition, part: 'T[]) : 'T[] = this.Gather(partition, part, giveWay)

    /// The partition in which this rank has `count` items.
    member this.Tally(count: int) : Partition = Partition(this.Gather(Partition.Even(size, size), [| count |]))

    /// Every rank's part, of any length, one after another.
    member this.Concatenate(part: 'T[]) : 'T[] = this.Gather(this.Tally part.Length, part)

    /// Sends each rank its piece of `sent`, and receives a piece from each.
    member _.AllToAll(sent: Pieces<'T>, received: Pieces<'T>) : unit =
        let kind = datatype sent.Data
        Native.pinned
            [ sent.Data; sent.Counts; sent.Firsts; received.Data; received.Counts; received.Firsts ]
            (fun at ->
                complete giveWay (fun request ->
                    library.Ialltoallv.Invoke(at[0], at[1], at[2], kind, at[3], at[4], at[5], kind, handle, request)))
