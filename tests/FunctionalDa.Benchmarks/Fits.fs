/// Fitting a level, a slope and a dummy season, beside statsmodels on the same numbers.
module FunctionalDa.Benchmarks.Fits

open System
open System.IO
open FunctionalDa

let private script = Path.Combine(AppContext.BaseDirectory, "fits.py")

let private python = Timing.interpreter

let private withTable (values: float[]) (work: string -> unit) =
    let path = Path.GetTempFileName()
    try
        File.WriteAllLines(path, Array.append [| "t,y" |] (values |> Array.mapi (fun t y -> $"{t},{y}")))
        work path
    finally
        File.Delete path

/// Ten years of weeks: a random walk, a yearly wave, and noise.
let private weeks () =
    let e =
        (Gaussian.sample (Key 1UL) (Gaussian(Array.zeroCreate<float> 1040, Covariance.Scalar(1040, 1.0)))).ToArray()
    Array.scan (fun level step -> level + 0.3 * step) 0.0 e[521..]
    |> Array.mapi (fun t level -> level + 5.0 * sin (Math.Tau * float t / 52.0) + e[t])

let private library (name: string) (period: int) (values: float[]) =
    withTable values (fun path ->
        let theirs = (Timing.output python [ script; path; string period ]).Split ' ' |> Array.map float
        let fit () =
            let model = SeriesModel.Trend + SeriesModel.Seasonal period + SeriesModel.Noise
            (SeriesModel.fit SolverOptions.Default (SeriesData values) model).Assessment.LogLikelihood
        let ours = Threads.limit 1 (fun () -> (Timing.medians [ fit >> box ]).Head)
        printfn "%-10s %12.4f %8.4f %6.2f %14.4f %10.4f" name theirs[0] ours (ours / theirs[0]) theirs[1] (fit ()))

/// The processor seconds of a whole process, as the shell counts them.
let private processorTime (command: string list) : float =
    let counted = """TIMEFORMAT='%U %S'; { time "$@" >/dev/null 2>&1; } 2>&1"""
    (Timing.output "bash" ([ "-c"; counted; "timed" ] @ command)).Split ' ' |> Array.sumBy float

let private command (fda: string) (values: float[]) =
    withTable values (fun path ->
        let ours =
            [ "dotnet"; fda; "filter"; path ]
            @ List.ofArray ("--model local-trend --seasonal 12 --forecast 12 --predictions".Split ' ')
        let pairs = Array.init 7 (fun _ -> processorTime [ python; script; path; "12"; "once" ], processorTime ours)
        let theirs, own = Timing.median (Array.map fst pairs), Timing.median (Array.map snd pairs)
        printfn "%-10s %12.4f %8.4f %6.2f" "command" theirs own (own / theirs))

/// `passengers` is the airline table, and `fda` the command's assembly.
let run (passengers: string) (fda: string) =
    let airline =
        File.ReadAllLines(passengers)[1..]
        |> Array.map (fun line -> log (float (Array.last (line.Split ','))))
    printfn "%-10s %12s %8s %6s %14s %10s" "case" "statsmodels s" "ours s" "share" "their log L" "our log L"
    library "airline" 12 airline
    library "52 weeks" 52 (weeks ())
    command fda airline
