module FunctionalDa.Benchmarks.Program

open System
open System.Collections.Generic
open System.Text.Json
open FunctionalDa

let private chosen (names: string list) =
    match names |> List.except [ for name, _, _ in Cases.all -> name ] with
    | [] -> Cases.all |> List.filter (fun (name, _, _) -> names.IsEmpty || List.contains name names)
    | unknown -> failwith $"There is no case {unknown.Head}."

let private ours (build: unit -> Cases.Case) = (Cases.microseconds [ _.Core ] build).Head

let private cases (names: string list) =
    let others = List.except [ Tracks.name ] names
    let figures =
        dict
            [ if names.IsEmpty || not others.IsEmpty then
                  for name, _, build in chosen others -> name, Math.Round(ours build, 3)
              if names.IsEmpty || List.contains Tracks.name names then
                  yield Tracks.name, Math.Round(Tracks.ofBank (), 4) ]
    printfn "%s" (JsonSerializer.Serialize figures)

/// One case, in which the baseline and our own code take turns `runs` times.
let private turns (runs: int) (name: string) =
    let _, target, build = List.exactlyOne (chosen [ name ])
    let case = build ()
    let turn _ =
        let baseline = JsonSerializer.Deserialize<Dictionary<string, float>>(Timing.python "baseline.py" [ name ])
        baseline[name], Timing.typical 0.5 case.Core * 1e6 / float case.Units
    let theirs, own =
        Threads.limit 1 (fun () ->
            Timing.settle case.Core
            Array.unzip (Array.init runs turn))
    let ratios = Array.map2 (/) theirs own
    printf "%-20s %12.3f %12.3f " name (Timing.median theirs) (Timing.median own)
    printfn "%8.2f %8.2f %8.1f" (Timing.median ratios) (Array.min ratios) target

/// Each case has a process of its own, as its baseline has, so that none inherits another's heap.
let private compare (runs: int) (names: string list) =
    printfn "%-20s %12s %12s %8s %8s %8s" "case" "baseline µs" "ours µs" "ratio" "least" "target"
    for name, _, _ in chosen names do
        printf "%s" (Timing.self [ "--turns"; string runs; name ])

let private wrapper (names: string list) =
    printfn "%-20s %12s %12s %8s" "case" "F# µs" "C# µs" "cost"
    for name, _, build in chosen names do
        let times = Cases.microseconds [ _.Core; _.Wrapper ] build
        printfn "%-20s %12.3f %12.3f %7.1f%%" name times[0] times[1] (100.0 * (times[1] / times[0] - 1.0))

let private usage =
    """Give one of:
  --cases [CASE...]     our microseconds for the baseline's cases, as JSON
  --compare [CASE...]   the same beside the baseline, as medians of five runs (set PYTHON for another interpreter)
  --glance [CASE...]    the same from one run
  --sweep               the LETKF beside the baseline's formula, over sizes and sharpness
  --ocean               the LETKF of 256 × 256 columns of 80 variables, on every core
  --wrapper [CASE...]   the cost of the C# wrapper
  --fits AIRLINE FDA    seasonal fits beside statsmodels, given the airline table and fda.dll
  --tracks              10,000 tracks: Step and the bank, beside a struct filter
  --threads             one thread against two
  --growth [PROBLEM...] time and memory from 10⁵ to 10⁶ variables
  --long-run            memory over 10⁶ cycles
  --adjoint             4D-Var's cost and gradient against its cost alone"""

[<EntryPoint>]
let main arguments =
    match List.ofArray arguments with
    | "--cases" :: names -> cases names
    | "--compare" :: names -> compare 5 names
    | "--glance" :: names -> compare 1 names
    | [ "--turns"; runs; name ] -> turns (int runs) name
    | [ "--sweep" ] -> Sweep.run ()
    | [ "--ocean" ] -> Scale.ocean ()
    | "--wrapper" :: names -> wrapper names
    | [ "--fits"; airline; fda ] -> Fits.run airline fda
    | [ "--tracks" ] -> Tracks.run ()
    | [ "--threads" ] -> Scale.threads ()
    | "--growth" :: names -> Scale.growth names
    | [ "--one"; name; size ] -> Scale.one name (int size)
    | [ "--long-run" ] -> Scale.longRun ()
    | [ "--adjoint" ] -> Scale.adjoint ()
    | _ ->
        eprintfn "%s" usage
        exit 2
    0
