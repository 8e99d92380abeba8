module FunctionalDa.Benchmarks.Program

open System
open System.Collections.Generic
open System.IO
open System.Text.Json

let private chosen (names: string list) =
    match names |> List.except [ for name, _, _ in Cases.all -> name ] with
    | [] -> Cases.all |> List.filter (fun (name, _, _) -> names.IsEmpty || List.contains name names)
    | unknown -> failwith $"There is no case {unknown.Head}."

let private ours (build: unit -> Cases.Case) = (Cases.microseconds [ _.Core ] build).Head

let private cases (names: string list) =
    let figures = dict [ for name, _, build in chosen names -> name, Math.Round(ours build, 3) ]
    printfn "%s" (JsonSerializer.Serialize figures)

let private compare (names: string list) =
    let python =
        Environment.GetEnvironmentVariable "PYTHON"
        |> Option.ofObj
        |> Option.defaultValue "/usr/bin/python3"
    printfn "%-16s %12s %12s %8s %8s" "case" "baseline µs" "ours µs" "ratio" "target"
    for name, target, build in chosen names do
        let json = Timing.output python [ Path.Combine(AppContext.BaseDirectory, "baseline.py"); name ]
        let baseline, own = JsonSerializer.Deserialize<Dictionary<string, float>>(json)[name], ours build
        printfn "%-16s %12.3f %12.3f %8.2f %8.1f" name baseline own (baseline / own) target

let private wrapper (names: string list) =
    printfn "%-16s %12s %12s %8s" "case" "F# µs" "C# µs" "cost"
    for name, _, build in chosen names do
        let times = Cases.microseconds [ _.Core; _.Wrapper ] build
        printfn "%-16s %12.3f %12.3f %7.1f%%" name times[0] times[1] (100.0 * (times[1] / times[0] - 1.0))

let private usage =
    """Give one of:
  --cases [CASE...]     our microseconds for the baseline's cases, as JSON
  --compare [CASE...]   the same beside the baseline, with ratios (set PYTHON for another interpreter)
  --wrapper [CASE...]   the cost of the C# wrapper
  --fits AIRLINE FDA    seasonal fits beside statsmodels, given the airline table and fda.dll
  --threads             one thread against two
  --growth [PROBLEM...] time and memory from 10⁵ to 10⁶ variables
  --long-run            memory over 10⁶ cycles
  --adjoint             4D-Var's cost and gradient against its cost alone"""

[<EntryPoint>]
let main arguments =
    match List.ofArray arguments with
    | "--cases" :: names -> cases names
    | "--compare" :: names -> compare names
    | "--wrapper" :: names -> wrapper names
    | [ "--fits"; airline; fda ] -> Fits.run airline fda
    | [ "--threads" ] -> Scale.threads ()
    | "--growth" :: names -> Scale.growth names
    | [ "--one"; name; size ] -> Scale.one name (int size)
    | [ "--long-run" ] -> Scale.longRun ()
    | [ "--adjoint" ] -> Scale.adjoint ()
    | _ ->
        eprintfn "%s" usage
        exit 2
    0
