/// The programs that the tests start under mpiexec.
module FunctionalDa.Mpi.Tests.Programs

open System
open System.Runtime.InteropServices
open System.Threading
open Expecto
open FunctionalDa
open FunctionalDa.Mpi

let checks = Agreement.checks @ Studies.checks @ Mistakes.checks @ Recovery.checks

[<DllImport("libc")>]
extern int private madvise(nativeint start, nativeint length, int advice)

/// Touching gigabytes takes many seconds in small pages.
let private inHugePages (length: int) =
    let data, hugePages = GC.AllocateUninitializedArray<float>(length, true), 14
    if OperatingSystem.IsLinux() then
        let start = Marshal.UnsafeAddrOfPinnedArrayElement(data, 0) &&& ~~~4095n
        madvise (start, 8n * nativeint length, hugePages) |> ignore
    data

/// Sends more than 2³¹ bytes from rank 0 to rank 1 in one message.
let private sendLarge (world: World) =
    let length = (1 <<< 28) + 1001
    let marks = [| 0..10_000_019 .. length - 1 |] |> Array.append [| length - 1 |]
    let data, nothing = inHugePages length, Pieces.by (Partition [| 0; 0 |]) [| 0.0 |]
    if world.Rank = 0 then
        marks |> Array.iter (fun i -> data[i] <- float i + 0.5)
        world.Data.AllToAll(Pieces.by (Partition [| 0; length |]) data, nothing)
    else
        world.Data.AllToAll(nothing, Pieces.by (Partition [| length; 0 |]) data)
        Expect.all marks (fun i -> data[i] = float i + 0.5) "what arrived"

/// Both faults reach .NET as signals. The methods must not be inlined, or the compiler would see them coming.
[<Runtime.CompilerServices.MethodImpl(Runtime.CompilerServices.MethodImplOptions.NoInlining)>]
let private stumble (text: string) (divisor: int) = float (text.Length / divisor)

let private survivesFaults (world: World) =
    for text, divisor in [ null, 1; "text", 0 ] do
        let model =
            Model.FromFunction(5, fun _ x -> if world.Rank = 1 then x |> Array.map ((+) (stumble text divisor)) else x)
        let members =
            DistributedEnsemble.Sample(
                world,
                Key 1UL,
                4,
                Gaussian(Array.zeroCreate<float> 5, Covariance.Scalar(5, 1.0))
            )
        try
            Filter.forecast
                (Distributed.filter world model (Distributed.etkf world))
                (FilterState(Key 2UL, 0.0, members))
                1.0
            |> ignore
        with :? AssimilationException as error ->
            world.Out.WriteLine error.Message

/// The processor time that rank 0 spends on many short waits for the others, as a share of their length.
let private busyShare (world: World) =
    let wait (count: int) =
        for _ in 1..count do
            if world.Rank > 0 then
                Thread.Sleep 1
            world.Together("waiting", [], ignore)
    wait 10
    let before, clock = Environment.CpuUsage.TotalTime, Diagnostics.Stopwatch.StartNew()
    wait 300
    world.Out.WriteLine((Environment.CpuUsage.TotalTime - before) / clock.Elapsed)

let run (arguments: string list) (world: World) =
    match arguments with
    | [ "checks" ] ->
        for name, check in checks do
            check world
            world.Out.WriteLine $"passed: {name}"
    | [ "resume"; path; mishap ] -> Recovery.run path mishap world
    | [ "faults" ] -> survivesFaults world
    | [ "waits" ] -> busyShare world
    | [ "library" ] ->
        IO.File.ReadLines "/proc/self/maps"
        |> Seq.filter _.Contains("/libmpi")
        |> Seq.iter world.Out.WriteLine
    | [ "large" ] -> sendLarge world
    | [ "stray"; others ] ->
        if world.Rank = 1 then
            failwith "The input of rank 1 is missing."
        if others = "busy" then Thread.Sleep(TimeSpan.FromMinutes 10.0) else shared world 5 3 |> ignore
    | [ "early" ] ->
        if world.Rank = 0 then
            shared world 5 3 |> ignore
    | _ -> world.Out.WriteLine $"{world.Size} ranks"
