namespace FunctionalDa.Mpi

open System
open System.Diagnostics

/// Frees dead copies of the ensemble between the stages of a cycle. Left alone, the collector lets a dozen pile up: it
/// takes the machine's free memory for its own, and knows nothing of the other ranks there.
[<Sealed>]
type internal Sweeper() =
    let worthwhile = 64L <<< 20
    let running, sweeping = Stopwatch.StartNew(), Stopwatch()
    let mutable allocated = 0L

    /// A program whose own objects make collecting slow gives it no more than a twentieth of its time.
    member _.Sweep() : unit =
        if
            GC.GetTotalAllocatedBytes() - allocated >= worthwhile
            && 20L * sweeping.ElapsedTicks <= running.ElapsedTicks
        then
            sweeping.Start()
            GC.Collect()
            sweeping.Stop()
            allocated <- GC.GetTotalAllocatedBytes()
