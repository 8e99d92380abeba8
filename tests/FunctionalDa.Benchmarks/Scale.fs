/// How time and memory grow with the size of the problem, the threads and the length of the run.
module FunctionalDa.Benchmarks.Scale

open System
open System.Diagnostics
open FunctionalDa
open FunctionalDa.Benchmarks.Cases

let private members = 40
let private taper (size: int) = Localization.gaspariCohn 160.0 (Domain.Ring size)

let private analysing (analysis: Analysis<'Belief>) (observation: Observation) (prior: 'Belief) : unit -> obj =
    fun () ->
        match box (analysis key observation prior).Posterior with
        | :? Ensemble as ensemble -> made ensemble
        | other -> other

let private ofEnsemble (analysis: int -> Analysis<Ensemble>) (size: int) =
    Ensemble.Sample(key, members, standard size) |> analysing (analysis size) (everyNth 10 size)

let private threeDVar (size: int) =
    let b = GridCovariance.Create(CorrelationShape.Gaussian, [| size |], [| true |], [| 10.0 |], 1.0)
    Gaussian(Array.zeroCreate<float> size, b)
    |> analysing (ThreeDVar.analysis VariationalOptions.Default) (everyNth 10 size)

let private particles (count: int) : unit -> obj =
    let prior = Particles.Sample(key, count, lorenzPrior)
    let observations = Seq.toArray (readings (Lorenz63.model ()) lorenzStart 0.25 2.0 2)
    fun () -> Filter.run particleFilter key 0.0 prior observations |> Seq.last |> box

let private problems =
    Map
        [ "letkf", ofEnsemble (taper >> Letkf.analysis)
          "etkf", ofEnsemble (fun _ -> Etkf.analysis)
          "eakf", ofEnsemble (taper >> Eakf.localized)
          "3dvar", threeDVar
          "particles", particles ]

let private peakMegabytes () : float = float (Process.GetCurrentProcess().PeakWorkingSet64) / 1e6

/// One problem, once, after small ones to settle the JIT. Prints its seconds and the process's peak memory.
let one (name: string) (size: int) : unit =
    Timing.medians [ problems[name] 4000 ] |> ignore
    let work = problems[name] size
    GC.Collect()
    printfn "%f %f" (Timing.once work) (peakMegabytes ())

/// Each problem in a process of its own, so that its peak memory is its own.
let growth (names: string list) : unit =
    printfn "%-10s %10s %10s %7s %10s %10s %7s" "problem" "10⁵ s" "10⁶ s" "growth" "10⁵ MB" "10⁶ MB" "growth"
    for name in (if names.IsEmpty then List.ofSeq problems.Keys else names) do
        let measure (size: int) =
            let runs = Array.init 3 (fun _ -> (Timing.self [ "--one"; name; string size ]).Split ' ' |> Array.map float)
            Array.transpose runs |> Array.map Timing.median
        let small, large = measure 100_000, measure 1_000_000
        printf "%-10s %10.3f %10.3f %7.1f " name small[0] large[0] (large[0] / small[0])
        printfn "%10.0f %10.0f %7.1f" small[1] large[1] (large[1] / small[1])

/// `letkf-column` on 256 × 256 columns, once, as a program's first analysis.
let ocean () : unit =
    let side, depth = 256, 80
    let taper, observation = columns side depth 2 12.0 1.0
    let prior = Ensemble.Sample(key, members, standard (side * side * depth))
    let seconds, megabytes = Timing.once (analysing (Letkf.analysis taper) observation prior), peakMegabytes ()
    let own = 8.0 * float prior.Size * float members / 1e6
    printfn "%.1f s, and %.0f MB at most: %.2f times the ensemble's %.0f MB" seconds megabytes (megabytes / own) own

let threads () : unit =
    let size = 20_000
    let prior = Ensemble.Sample(key, 64, standard size)
    let letkf, y = Letkf.analysis (Localization.gaspariCohn 16.0 (Domain.Ring size)), everyNth 1 size
    let forecast = Ensemble.forecast (Lorenz96.model size)
    printfn "%-10s %10s %10s %8s %10s" "work" "1 thread" "2 threads" "gain" "same bits"
    for name, work in
        [ "letkf", (fun () -> (letkf key y prior).Posterior)
          "forecast", (fun () -> forecast key (Interval(0.0, 2.0)) prior) ] do
        let times = Timing.medians [ for count in 1..2 -> fun () -> box (Threads.limit count work) ]
        let same = (Threads.limit 1 work).ToMatrix().Equals((Threads.limit 2 work).ToMatrix())
        printfn "%-10s %8.0f ms %7.0f ms %8.2f %10b" name (1e3 * times[0]) (1e3 * times[1]) (times[0] / times[1]) same

let longRun () : unit =
    let filter, start, prior = lorenzEtkf ()
    printfn "%10s %12s %12s" "cycles" "live MB" "peak MB"
    for cycle in Filter.run filter key 0.0 prior (readings (Lorenz96.model 40) start 0.05 1.0 1_000_000) do
        if List.contains (cycle.Index + 1L) [ 10_000L; 100_000L; 1_000_000L ] then
            printfn "%10d %12.2f %12.0f" (cycle.Index + 1L) (float (GC.GetTotalMemory true) / 1e6) (peakMegabytes ())

/// 4D-Var on Lorenz-96 over 20 steps, with every variable observed at every fourth.
let adjoint () : unit =
    printfn "%10s %10s %14s %7s %9s" "variables" "cost ms" "gradient ms" "ratio" "peak MB"
    for size in [ 1000; 100_000 ] do
        let model, start = lorenzRing size, key.Normals size
        let problem = VariationalProblem(model, 0.0, standard size, readings model start 0.2 1.0 5)
        let both = [ (fun () -> box (problem.Cost start)); (fun () -> box (problem.CostAndGradient start)) ]
        let times = Threads.limit 1 (fun () -> Timing.medians both)
        printfn
            "%10d %10.2f %14.2f %7.1f %9.0f"
            size
            (1e3 * times[0])
            (1e3 * times[1])
            (times[1] / times[0])
            (peakMegabytes ())
