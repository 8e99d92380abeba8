/// The cases of baseline.py, through the public API, on one thread.
module FunctionalDa.Benchmarks.Cases

open System
open MathNet.Numerics.LinearAlgebra
open FunctionalDa
open FunctionalDa.CSharp

/// The same work from F# and through the C# wrapper, and the number of points, cycles or steps in it.
type Case = { Units: int; Core: unit -> obj; Wrapper: unit -> obj }

let key = Key 1UL
let standard (size: int) = Gaussian(Array.zeroCreate<float> size, Covariance.Scalar(size, 1.0))

/// Standard normal values of every `stride`-th variable, with errors of variance 1.
let everyNth (stride: int) (size: int) : Observation =
    let operator = Operator.Selection(size, [| 0..stride .. size - 1 |])
    Observation(0.0, (key.Split "y").Normals operator.Outputs, operator, Covariance.Scalar(operator.Outputs, 1.0))

/// An ensemble may put off its last product until its members are read, so read one.
let made (ensemble: Ensemble) : obj = box (ensemble, ensemble.Variable(0).[0])

let private analysisCase units (analysis: Analysis<Ensemble>) (filter: EnsembleFilter) observation prior =
    { Units = units
      Core = fun () -> made (analysis key observation prior).Posterior
      Wrapper = fun () -> made (filter.Analyze(prior, observation).Posterior) }

let private runCase
    (keep: seq<Cycle<'B>> -> obj)
    filter
    (wrapped: StateFilter<'B>)
    prior
    (observations: Observation[])
    =
    { Units = observations.Length
      Core = fun () -> keep (Filter.run filter key 0.0 prior observations)
      Wrapper = fun () -> keep (wrapped.Run(prior, 0.0, observations, 1UL)) }

/// Noisy readings of every variable along a run of the model.
let readings (model: Model) (start: float[]) (interval: float) (variance: float) (count: int) : seq<Observation> =
    let sensor = Observation(0.0, start, Operator.Identity model.Size, Covariance.Scalar(model.Size, variance))
    seq { 1..count }
    |> Seq.scan (fun truth _ -> model.Advance(Interval(0.0, interval), truth)) start
    |> Seq.mapi (fun k truth ->
        let errors = key.Split(int64 k).Normals model.Size
        sensor.At(float k * interval, Array.map2 (fun x error -> x + sqrt variance * error) truth errors))
    |> Seq.tail

let private letkfPoint () =
    let taper = Localization.gaspariCohn 16.0 (Domain.Ring 10_000)
    Ensemble.Sample(key, 40, standard 10_000)
    |> analysisCase
        10_000
        (Letkf.analysis taper)
        (EnsembleFilter.Letkf(Model.Constant 10_000, taper))
        (everyNth 1 10_000)

let private etkfLarge () =
    Ensemble.Sample(key, 50, standard 100_000)
    |> analysisCase 1 Etkf.analysis (EnsembleFilter.Etkf(Model.Constant 100_000)) (everyNth 10 100_000)

/// The filter, the true start and the prior of `etkf-cycle`.
let lorenzEtkf () : Filter<Ensemble> * float[] * Ensemble =
    let model = Lorenz96.model 40
    let start = model.Advance(Interval(0.0, 25.0), key.Normals 40 |> Array.map ((+) 8.0))
    let prior = Ensemble.Sample(key, 24, Gaussian(start, Covariance.Scalar(40, 0.01)))
    Etkf.analysis |> Inflation.multiplicative 1.02 |> Ensemble.filter model, start, prior

let private etkfCycle () =
    let (filter, start, prior), model = lorenzEtkf (), Lorenz96.model 40
    Seq.toArray (readings model start 0.05 1.0 1000)
    |> runCase (Seq.last >> box) filter (EnsembleFilter.Etkf(model).WithInflation 1.02) prior

let lorenzStart: float[] = [| 1.509; -1.531; 25.46 |]
let lorenzPrior: Gaussian = Gaussian(lorenzStart, Covariance.Scalar(3, 2.0))
let private jitter = Covariance.Scalar(3, 0.01)

let particleFilter: Filter<Particles> =
    let options = ParticleOptions.Default |> ParticleOptions.withThreshold 1.0 |> ParticleOptions.withJitter jitter
    Particles.filter options (Lorenz63.model ()) Bootstrap.analysis

let private particleCycle () =
    let wrapped = ParticleFilter.Bootstrap(Lorenz63.model ()).WithThreshold(1.0).WithJitter jitter
    Seq.toArray (readings (Lorenz63.model ()) lorenzStart 0.25 2.0 100)
    |> runCase (Seq.last >> box) particleFilter wrapped (Particles.Sample(key, 800, lorenzPrior))

/// Keeps each estimate as the filter gives it.
let private asObjects (cycles: seq<Cycle<Gaussian>>) : obj = cycles |> Seq.map _.Posterior |> Seq.toArray |> box

/// Keeps each mean and covariance as plain numbers, as the baseline does, in pages of 256 estimates.
let private asNumbers (cycles: seq<Cycle<Gaussian>>) : obj =
    let pages = ResizeArray<float[]>()
    for cycle in cycles do
        let n, place = cycle.Posterior.Size, int (cycle.Index % 256L)
        if place = 0 then
            pages.Add(GC.AllocateUninitializedArray(256 * (n + n * n)))
        let slot = pages[pages.Count - 1].AsSpan(place * (n + n * n))
        cycle.Posterior.MeanSpan.CopyTo slot
        cycle.Posterior.Covariance.CopyTo(slot.Slice(n, n * n))
    pages

let private kalman keep (transition: Matrix<float>) (design: Matrix<float>) (steps: int) =
    let n, m = design.ColumnCount, design.RowCount
    let model = Model.Discrete(1.0, Transition(Operator.Linear transition, Covariance.Scalar(n, 0.01)))
    let sensor = Observation(0.0, Array.zeroCreate<float> m, Operator.Linear design, Covariance.Scalar(m, 1.0))
    Array.init steps (fun k -> sensor.At(float k, key.Split(int64 k).Normals m))
    |> runCase keep (Kalman.filter model) (GaussianFilter.Kalman model) (standard n)

let private kalmanSmall () =
    let transition = Matrix<float>.Build.Dense(4, 4, fun i j -> if j = i || j = i + 2 then 1.0 else 0.0)
    kalman asNumbers transition (Matrix<float>.Build.DenseIdentity(2, 4)) 20_000

let private kalmanLarge () =
    let random (name: string) rows = Matrix<float>.Build.Dense(rows, 200, key.Split(name).Normals(rows * 200))
    kalman asObjects (0.95 * (random "transition" 200).QR().Q) (random "design" 50) 100

/// The top of every `stride`-th column, each way, of a periodic square, and the LETKF of its `depth` levels.
let columns (side: int) (depth: int) (stride: int) (cutoff: float) (deviation: float) : Localization * Observation =
    let seen =
        [| for row in 0..stride .. side - 1 do
               yield! [| row * side .. stride .. (row + 1) * side - 1 |] |]
    let operator, noise =
        Operator.Selection(side * side * depth, seen), Covariance.Scalar(seen.Length, deviation ** 2.0)
    Localization.gaspariCohn cutoff (Domain.Grid([| side; side |], [| true; true |]).Repeat depth),
    Observation(0.0, (key.Split "y").Normals seen.Length, operator, noise)

let private letkfGrid (side: int) (depth: int) (stride: int) (count: int) (cutoff: float) (deviation: float) () =
    let (taper, observation), size = columns side depth stride cutoff deviation, side * side * depth
    Ensemble.Sample(key, count, standard size)
    |> analysisCase (side * side) (Letkf.analysis taper) (EnsembleFilter.Letkf(Model.Constant size, taper)) observation

let private etkfGuarded () =
    let prior, observation = Ensemble.Sample(key, 50, standard 100_000), everyNth 10 100_000
    let analysis = Etkf.analysis |> Inflation.multiplicative 1.02 |> Ensemble.rotated |> QualityControl.gate 4.0
    let wrapped = EnsembleFilter.Etkf(Model.Constant 100_000).WithInflation(1.02).WithRotation().WithGate 4.0
    let read (posterior: Ensemble) (diagnostics: Diagnostics) = box (made posterior, diagnostics.Innovation)
    { Units = 1
      Core = fun () -> let update = analysis key observation prior in read update.Posterior update.Diagnostics
      Wrapper = fun () -> let cycle = wrapped.Analyze(prior, observation) in read cycle.Posterior cycle.Diagnostics }

/// Lorenz-96 from the equations in C#.
let lorenzRing (size: int) : Model = Model.Ode(size, 0.05, Models.LorenzRing())

let private forecast (size: int) (deviation: float) () =
    let noise = Covariance.Scalar(size, deviation * deviation)
    let model = if deviation > 0.0 then lorenzRing size |> Model.withNoise noise else lorenzRing size
    let prior = Ensemble.Sample(key, 40, Gaussian(Array.create size 8.0, Covariance.Scalar(size, 1.0)))
    let wrapped = EnsembleFilter.Etkf model
    { Units = size * 40 * 4 / 1000
      Core = fun () -> Ensemble.forecast model key (Interval(0.0, 0.2)) prior
      Wrapper = fun () -> wrapped.Forecast(wrapped.Start(prior, 0.0), 0.2) }

/// A level, a slope and 12 dummy seasons as an ordinary matrix, from a prior as wide as the baseline's.
let private seasonalLikelihood () =
    let element (i: int) (j: int) =
        if i < 2 then (if j = i || j = 1 then 1.0 else 0.0)
        elif i = 2 then (if j >= 2 then -1.0 else 0.0)
        elif j = i - 1 then 1.0
        else 0.0
    let noise = Covariance.Diagonal(Array.append [| 0.1; 0.01; 0.05 |] (Array.zeroCreate 10))
    let model = Model.Discrete(1.0, Transition(Operator.Linear(Array2D.init 13 13 element), noise))
    let design = Operator.Linear(Array2D.init 1 13 (fun _ j -> if j = 0 || j = 2 then 1.0 else 0.0))
    let sensor = Observation(0.0, [| 0.0 |], design, Covariance.Scalar(1, 1.0))
    let prior = Gaussian(Array.zeroCreate<float> 13, Covariance.Scalar(13, 1e6))
    key.Normals 2000
    |> Array.mapi (fun k y -> sensor.At(float k, [| (if k % 50 = 0 then nan else y) |]))
    |> runCase (Seq.sumBy _.Diagnostics.LogLikelihood >> box) (Kalman.filter model) (GaussianFilter.Kalman model) prior

/// Each case's name, the speed to reach as a multiple of the baseline's, and its set-up.
let all: (string * float * (unit -> Case)) list =
    [ "letkf-column", 3.0, letkfGrid 32 80 2 40 12.0 1.0
      "letkf-sharp", 2.5, letkfGrid 32 80 2 40 12.0 0.05
      "letkf-dense", 2.5, letkfGrid 48 1 1 40 18.0 0.3
      "letkf-wide", 2.0, letkfGrid 32 20 2 100 12.0 0.1
      "etkf-guarded", 1.5, etkfGuarded
      "forecast-large", 6.0, forecast 200_000 0.0
      "forecast-noisy", 3.0, forecast 10_000 0.1
      "seasonal-likelihood", 2.0, seasonalLikelihood
      "letkf-point", 11.0, letkfPoint
      "etkf-large", 1.8, etkfLarge
      "etkf-cycle", 7.0, etkfCycle
      "particle-cycle", 8.0, particleCycle
      "kalman-small", 6.0, kalmanSmall
      "kalman-large", 1.6, kalmanLarge ]

/// The median microseconds for each unit of a case, by each of the given ways to run it.
let microseconds (ways: (Case -> unit -> obj) list) (build: unit -> Case) : float list =
    let case = build ()
    Threads.limit 1 (fun () -> Timing.medians [ for way in ways -> way case ])
    |> List.map (fun seconds -> seconds * 1e6 / float case.Units)
