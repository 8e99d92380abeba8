module FunctionalDa.Tests.SelfTuningTests

open System
open System.Threading
open Expecto
open FunctionalDa

let private size = 16
let private ring, domain = Lorenz96.model size, Domain.Ring size
let private onRing = TuningOptions.withDomain domain TuningOptions.Default
let private climate =
    Gaussian(ring.Advance(Interval(0.0, 20.0), (Key 1UL).Normals size), Covariance.Scalar(size, 1.0))

let private simulate
    (seed: uint64)
    (model: Model)
    (prior: Gaussian)
    (seen: int[])
    (variances: float[])
    interval
    cycles
    =
    TwinExperiment(model, prior, Operator.Selection(model.Size, seen), Covariance.Diagonal variances, interval, cycles)
    |> TwinExperiment.simulate (Key seed)
    |> Seq.toArray

let private ringRecord (seed: uint64) (observed: int) (cycles: int) =
    simulate seed ring climate [| 0 .. observed - 1 |] (Array.create observed 1.0) 0.05 cycles

let private observations (record: SimulatedCycle[]) = record |> Array.map _.Observation
let private stated (noise: Covariance) = Array.map (Observation.withNoise noise)

/// The error of the first `count` variables in the second half of a run.
let private errorOf (count: int) (record: SimulatedCycle[]) (cycles: seq<Cycle<#IBelief>>) =
    Seq.zip record cycles
    |> Seq.skip (record.Length / 2)
    |> Seq.averageBy (fun (truth, cycle) ->
        ((cycle.Posterior.Mean - vector truth.Truth).SubVector(0, count)).L2Norm() / sqrt (float count))

let private walk (unit: float) (step: float) =
    Model.Discrete(step, Operator.Identity 2)
    |> Model.withNoise (Covariance.Diagonal [| 0.1 * unit * unit; 0.2 |]),
    Gaussian([| 0.0; 0.0 |], Covariance.Diagonal [| unit * unit; 1.0 |])

let private tuneWalk (options: TuningOptions) (cycles: int) =
    let model, prior = walk 1.0 1.0
    SelfTuning.tune
        options
        model
        10
        (Key 1UL)
        0.0
        prior
        (observations (simulate 2UL model prior [| 0; 1 |] [| 1.0; 1.0 |] 1.0 cycles))

let private tuning =
    [ test "from a misstated R it does as well as settings that were chosen against the truth" {
          let tell = observations >> stated (Covariance.Scalar(size, 9.0))
          let tuned = SelfTuning.tune onRing ring 8 (Key 1UL) 0.0 climate (tell (ringRecord 2UL size 400))
          Expect.equal tuned.Status TuningStatus.Tuned (string tuned)
          Expect.isLessThanOrEqual tuned.Trials.Count 25 "runs"
          // 5,760 values know a variance to 2%, and a change of under 5% is not made.
          close 0.13 "R" tuned.Chosen.NoiseScales["all"] (1.0 / 9.0)
          let fresh = ringRecord 3UL size 1000
          let fixedAt inflation cutoff =
              let analysis =
                  Letkf.analysis (Localization.gaspariCohn cutoff domain) |> Inflation.multiplicative inflation
              Filter.run
                  (Ensemble.filter ring (Ensemble.rotated analysis))
                  (Key 1UL)
                  0.0
                  tuned.Start.Belief.Ensemble
                  (observations fresh)
              |> errorOf size fresh
          let oracle =
              List.min
                  [ for inflation in [ 1.02; 1.05; 1.1 ] do
                        for cutoff in [ 8.0; 16.0 ] -> fixedAt inflation cutoff ]
          Expect.isLessThan
              (errorOf size fresh (Filter.resume tuned.Filter tuned.Start (tell fresh)))
              (1.2 * oracle)
              "RMSE"
      }

      test "each group gets its own scale, in any units, through gaps, and the filter nears the Kalman filter" {
          let model, prior = walk 1e-6 3600.0
          let record = simulate 2UL model prior [| 0; 1 |] [| 1e-12; 1.0 |] 3600.0 1500
          let gappy =
              [| for k, y in Array.indexed (observations record) do
                     if k % 7 <> 3 then
                         y.At(y.Time, [| y.Values[0]; (if k % 5 = 0 then nan else y.Values[1]) |]) |]
          let told = stated (Covariance.Diagonal [| 1e-13; 5.0 |]) gappy
          let tuned =
              SelfTuning.tune
                  (TuningOptions.withGroups [| "fine"; "coarse" |] TuningOptions.Default)
                  model
                  30
                  (Key 1UL)
                  0.0
                  prior
                  told
          Expect.equal tuned.Status TuningStatus.Tuned (string tuned)
          // A thousand values know a variance to 4.5%, and the median of five stretches to 5.5%.
          closeAll 0.22 "scales" [ tuned.Chosen.NoiseScales["fine"]; tuned.Chosen.NoiseScales["coarse"] ] [ 10.0; 0.2 ]
          let exact = (Filter.run (Kalman.filter model) (Key 1UL) 0.0 prior gappy |> Seq.last).Posterior
          closeOn exact.Deviation 1.0 "mean" tuned.End.Belief.Mean exact.Mean
          sameBits
              "the end"
              (Filter.resume tuned.Filter tuned.Start told |> Seq.last).Posterior.Ensemble
              tuned.End.Belief.Ensemble
      }

      test "a ring with one half unobserved neither overflows nor loses the other" {
          let tuned =
              SelfTuning.tune onRing ring 10 (Key 1UL) 0.0 climate (observations (ringRecord 2UL (size / 2) 300))
          let fresh = ringRecord 3UL (size / 2) 1500
          let cycles = Filter.resume tuned.Filter tuned.Start (observations fresh) |> Seq.toArray
          Expect.isLessThan (errorOf (size / 2) fresh cycles) 1.0 "better than the sensors"
          Expect.isLessThan
              (cycles |> Array.map _.Posterior.Deviation.Maximum() |> Array.max)
              (3.0 * 3.6)
              "the climate's spread"
      }

      test "inflation does not grow a variable that nothing observes or moves" {
          let still, prior = Model.Constant 2, Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 1.0))
          let record = observations (simulate 2UL (fst (walk 1.0 1.0)) prior [| 0 |] [| 1.0 |] 1.0 300)
          let tuned = SelfTuning.tune TuningOptions.Default still 10 (Key 1UL) 0.0 prior record
          Expect.isGreaterThan tuned.Chosen.Inflation 1.02 "it makes up for the missing noise"
          Expect.isLessThan tuned.End.Belief.Deviation[1] 30.0 $"not {tuned.Chosen.Inflation ** 300.0}"
      }

      test "a model that runs away alone is tuned, but one that cannot run is an error" {
          let prior = Gaussian([| 0.0 |], Covariance.Scalar(1, 1.0))
          let record =
              [ for k, z in Array.indexed ((Key 1UL).Normals 300) ->
                    Observation(float (k + 1), [| 0.1 * z |], Operator.Identity 1, Covariance.Scalar(1, 0.01)) ]
          let within (limit: float) =
              Model.FromFunction(1, fun _ x -> [| if abs x[0] < limit then 1.2 * x[0] else failwith "out of range" |])
          let tune limit = SelfTuning.tune TuningOptions.Default (within limit) 10 (Key 1UL) 0.0 prior record
          Expect.isLessThan (abs (tune 100.0).End.Belief.Mean[0]) 0.4 "held"
          fails [ "out of range" ] (fun () -> tune 0.0) |> ignore
      }

      test "the bits do not depend on the threads" {
          let on threads = Threads.limit threads (fun () -> tuneWalk TuningOptions.Default 150)
          let one, three = on 1, on 3
          Expect.equal
              [ for t in three.Trials -> string t, t.ForecastError.ToString "R" ]
              [ for t in one.Trials -> string t, t.ForecastError.ToString "R" ]
              "trials"
          sameBits "members" three.End.Belief.Ensemble one.End.Belief.Ensemble
      }

      test "it reports each run, keeps to any limit, and can be cancelled" {
          for limit in 4..9 do
              let reported = ResizeArray()
              let solver =
                  SolverOptions.Default
                  |> SolverOptions.withMaxIterations limit
                  |> SolverOptions.withProgress (_.Iteration >> reported.Add)
              let tuned = tuneWalk (TuningOptions.withSolver solver TuningOptions.Default) 120
              Expect.equal (List.ofSeq reported) [ 1 .. tuned.Trials.Count ] "reports"
              Expect.isLessThanOrEqual tuned.Trials.Count limit "runs"
          use source = new CancellationTokenSource()
          let solver =
              SolverOptions.Default
              |> SolverOptions.withCancellation source.Token
              |> SolverOptions.withProgress (fun _ -> source.Cancel())
          raised<OperationCanceledException> [] (fun () ->
              tuneWalk (TuningOptions.withSolver solver TuningOptions.Default) 120)
          |> ignore
      }

      test "a short record, and a problem that nothing tracks, are told as such" {
          Expect.equal (tuneWalk TuningOptions.Default 10).Status TuningStatus.TooShort "few observations"
          refuses [ "too short" ] (fun () -> tuneWalk TuningOptions.Default 9)
          let tune members record =
              SelfTuning.tune TuningOptions.Default ring members (Key 1UL) 0.0 climate (observations record)
          let brief = simulate 2UL ring climate [| 0 .. size - 1 |] (Array.create size 1.0) 0.05 120
          Expect.equal (tune 16 brief).Status TuningStatus.TooShort "few doublings"
          let lost = tune 2 (ringRecord 2UL size 400)
          Expect.equal lost.Status TuningStatus.NotTracked (string lost)
          Expect.isGreaterThan lost.Chosen.ForecastError lost.BaselineError "no skill"
      }

      test "mistakes are refused by name" {
          refuses [ "names" ] (fun () -> tuneWalk (TuningOptions.withGroups [| "one" |] TuningOptions.Default) 20)
          refuses [ "domain" ] (fun () -> tuneWalk (TuningOptions.withDomain (Domain.Line 3) TuningOptions.Default) 20)
      } ]

let private watchdog =
    let still = Ensemble.filter (Model.Constant 6) (Letkf.analysis (Localization.gaspariCohn 1.0 (Domain.Line 6)))
    let watched = Watchdog.localized (Localization.gaspariCohn 1.0 (Domain.Line 6))
    let members = Ensemble(0.1 * (randomEnsemble (Key 1UL) 6 8).ToMatrix())
    let readings (values: float[]) =
        [ for k in 1..12 -> Observation(float k, values, Operator.Identity 6, Covariance.Scalar(6, 1.0)) ]
    let last filter start values = (Filter.run filter (Key 1UL) 0.0 start (readings values) |> Seq.last).Posterior
    [ test "a watchdog leaves a healthy filter as it is" {
          let values = [| 0.9; -0.9; 0.5; 0.0; nan; 0.7 |]
          sameBits
              "members"
              (last (watched still) (InflatedEnsemble members) values).Ensemble
              (last still members values)
      }

      test "it inflates only where the innovations are too large, and by at most 1.25" {
          let values = [| 0.0; 0.0; 50.0; 0.0; 0.0; nan |]
          closeAll
              1e-15
              "factors"
              (last (watched still) (InflatedEnsemble members) values).Factors
              [ 1.0; 1.0; 1.25; 1.0; 1.0; 1.0 ]
      }

      test "it brings back a filter that has lost the truth, even behind a gate" {
          let record, taper = ringRecord 2UL size 500, Localization.gaspariCohn 8.0 domain
          let astray =
              Ensemble.Sample(Key 1UL, 10, Gaussian(Array.rev (climate.Mean.ToArray()), Covariance.Scalar(size, 1e-4)))
          let filter = Letkf.analysis taper |> QualityControl.gate 3.0 |> Ensemble.rotated |> Ensemble.filter ring
          let run filter start = Filter.run filter (Key 1UL) 0.0 start (observations record)
          Expect.isGreaterThan (errorOf size record (run filter astray)) 2.0 "lost without it"
          for guarded in [ Watchdog.localized taper filter; Watchdog.filter filter ] do
              Expect.isLessThan
                  (errorOf
                      size
                      record
                      (Filter.run guarded (Key 1UL) 0.0 (InflatedEnsemble astray) (observations record)))
                  0.5
                  "found"
      } ]

[<Tests>]
let tests = testList "self-tuning" (tuning @ watchdog)
