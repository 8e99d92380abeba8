module FunctionalDa.Benchmarks.Timing

open System
open System.Diagnostics

/// The seconds that one call takes. Its result stays alive until the clock stops.
let once (work: unit -> obj) : float =
    let start = Stopwatch.GetTimestamp()
    let result = work ()
    let seconds = Stopwatch.GetElapsedTime(start).TotalSeconds
    GC.KeepAlive result
    seconds

/// Calls `work` for about `seconds`, and at least `least` times.
let private repeat (seconds: float) (least: int) (work: unit -> 'T) : 'T[] =
    let clock, results = Stopwatch.StartNew(), ResizeArray()
    while results.Count < least || clock.Elapsed.TotalSeconds < seconds do
        results.Add(work ())
    results.ToArray()

let median (values: float[]) : float = (Array.sort values)[values.Length / 2]

/// Gives the JIT two seconds in which to optimize `work`.
let settle (work: unit -> obj) : unit = repeat 2.0 3 (work >> ignore) |> ignore

/// The median seconds of one call in a steady run. Memory that is new to the process is slow to touch, so the calls
/// in which the collector finds its heap are not timed: as many seconds again, and at least twelve calls.
let typical (seconds: float) (work: unit -> obj) : float =
    repeat seconds 12 (work >> ignore) |> ignore
    median (repeat seconds 5 (fun () -> once work))

/// The median seconds of each piece of work, after two seconds in which the JIT settles. They take turns in a random
/// order, so that a busy moment or a collection falls on all alike.
let medians (works: (unit -> obj) list) : float list =
    let random = Random 1
    let round () =
        let shuffled = List.indexed works |> List.randomShuffleWith random
        shuffled |> List.map (fun (k, work) -> k, once work) |> List.sortBy fst |> List.map snd
    repeat 2.0 1 round |> ignore
    repeat (if works.Length = 1 then 2.0 else 8.0) 7 round
    |> List.transpose
    |> List.map (List.toArray >> median)

/// Runs a program and gives what it printed.
let output (program: string) (arguments: string list) : string =
    use child = Process.Start(ProcessStartInfo(program, arguments, RedirectStandardOutput = true))
    let text = child.StandardOutput.ReadToEnd()
    child.WaitForExit()
    if child.ExitCode <> 0 then
        failwith $"{program} ended with code {child.ExitCode}."
    text

/// The Python that has NumPy and statsmodels.
let interpreter: string =
    Environment.GetEnvironmentVariable "PYTHON"
    |> Option.ofObj
    |> Option.defaultValue "/usr/bin/python3"

/// Runs one of the scripts beside this program, and gives what it printed.
let python (script: string) (arguments: string list) : string =
    output interpreter (IO.Path.Combine(AppContext.BaseDirectory, script) :: arguments)

/// Runs this program again and gives what it printed.
let self (arguments: string list) : string =
    output "dotnet" (Reflection.Assembly.GetEntryAssembly().Location :: arguments)
