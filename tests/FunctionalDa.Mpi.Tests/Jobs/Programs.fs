/// The programs that the tests start under mpiexec.
module FunctionalDa.Mpi.Tests.Programs

open System
open System.Runtime.InteropServices
open System.Threading
open Expecto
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

let run (arguments: string list) (world: World) =
    match arguments with
    | [ "checks" ] ->
        for name, check in checks do
            check world
            world.Out.WriteLine $"passed: {name}"
    | [ "resume"; path; mishap ] -> Recovery.run path mishap world
    | [ "large" ] -> sendLarge world
    | [ "stray"; others ] ->
        if world.Rank = 1 then
            failwith "The input of rank 1 is missing."
        if others = "busy" then Thread.Sleep(TimeSpan.FromMinutes 10.0) else shared world 5 3 |> ignore
    | [ "early" ] ->
        if world.Rank = 0 then
            shared world 5 3 |> ignore
    | _ -> world.Out.WriteLine $"{world.Size} ranks"
