namespace FunctionalDa

open System
open System.Runtime.ExceptionServices
open System.Threading.Tasks

/// The calling thread's limit on threads; 0 means every core. It never changes a result.
type internal ThreadLimit =
    [<ThreadStatic; DefaultValue>]
    static val mutable private current: int

    static member Current
        with get (): int = ThreadLimit.current
        and set (value: int) = ThreadLimit.current <- value

/// How many threads the library uses. By default, large work takes every core. Results are the same bits at any count.
module Threads =
    /// Runs `work` with at most `count` threads. A lazy run escapes this scope: give it `Filter.withThreads` instead.
    let limit (count: int) (work: unit -> 'T) : 'T =
        Check.atLeast "count" 1 count
        let outer = ThreadLimit.Current
        ThreadLimit.Current <- count
        try
            work ()
        finally
            ThreadLimit.Current <- outer

    let internal available () : int =
        match ThreadLimit.Current with
        | 0 -> Environment.ProcessorCount
        | count -> count

    /// Waking another thread pays only above about this many floating-point operations.
    [<Literal>]
    let private WorthSharing = 1e6

    /// Runs `body` for 0 .. count − 1, on several threads if `operations` in all justify it. Loops inside it run on
    /// one thread. Of several failures it raises that of the lowest index, as a plain loop would.
    let internal forEach (count: int) (operations: float) (body: int -> unit) : unit =
        let cancellation = Ambient.cancellation.Value
        if count < 2 || operations < WorthSharing || available () = 1 then
            for i in 0 .. count - 1 do
                cancellation.ThrowIfCancellationRequested()
                body i
        else
            let failures = ResizeArray<struct (int * exn)>()
            let guarded (i: int) (loop: ParallelLoopState) =
                try
                    cancellation.ThrowIfCancellationRequested()
                    limit 1 (fun () -> body i)
                with error ->
                    lock failures (fun () -> failures.Add(struct (i, error)))
                    loop.Break()
            Parallel.For(0, count, ParallelOptions(MaxDegreeOfParallelism = available ()), guarded) |> ignore
            if failures.Count > 0 then
                let struct (_, first) = failures |> Seq.minBy (fun (struct (i, _)) -> i)
                ExceptionDispatchInfo.Throw first

    /// Runs `body first count` over consecutive blocks of 0 .. total − 1. The blocks do not depend on the threads.
    let internal forBlocks (total: int) (block: int) (operations: float) (body: int -> int -> unit) : unit =
        forEach ((total + block - 1) / block) operations (fun i -> body (i * block) (min block (total - i * block)))

    /// `Array.init` for expensive, independent items.
    let internal init (count: int) (item: int -> 'T) : 'T[] =
        let items = Array.zeroCreate count
        forEach count infinity (fun i -> items[i] <- item i)
        items
