module FunctionalDa.Charts.Tests.RunTests

open System
open Expecto
open FunctionalDa
open FunctionalDa.Charts
open FunctionalDa.Charts.Tests.PlotTests

// A constant with the prior N((7, 0), I), whose second variable reads 6 with unit variance at times 1, 2 and 3.
// After k readings that variable is N(6k / (k + 1), 1 / (k + 1)).
let private readings =
    [ for k in 1.0 .. 3.0 -> Observation(k, [| 6.0 |], Operator.Selection(2, [| 1 |]), Covariance.Scalar(1, 1.0)) ]

let private run (observations: seq<Observation>) =
    observations
    |> Filter.run (Kalman.filter (Model.Constant 2)) (Key 1UL) 0.0 (Gaussian([| 7.0; 0.0 |], Covariance.Scalar(2, 1.0)))

let private expectNear (actual: float[]) (expected: float list) =
    Expect.equal actual.Length expected.Length "length"
    Seq.iter2 (fun a e -> Expect.floatClose Accuracy.veryHigh a e "value") actual expected

[<Tests>]
let tests =
    testList
        "charts of runs"
        [ test "an estimate shows the posteriors, and runs the filter once" {
              let read = ResizeArray()
              let cycles =
                  readings
                  |> Seq.map (fun y ->
                      read.Add y
                      y)
                  |> run
              let drawn = Plot.Estimate(cycles, 1).WithObservations(readings, 0) |> traces
              Expect.equal read.Count 3 "observations read"
              expectNear (numbers "y" drawn[0]) [ 6; 6; 6 ]
              expectNear
                  (numbers "y" drawn[1]).[..2]
                  [ for k in 1.0 .. 3.0 -> 6.0 * k / (k + 1.0) + 2.0 / sqrt (k + 1.0) ]
              expectNear (numbers "x" drawn[2]) [ 1; 2; 3 ]
              expectNear (numbers "y" drawn[2]) [ 3; 4; 4.5 ]
          }
          test "beliefs can be given with their times" {
              let priors = run readings |> Seq.map _.Prior
              let drawn = Plot.Axes("t", "x").WithEstimate("Prior", [ 1.0; 2.0; 3.0 ], priors, 1) |> traces
              expectNear (numbers "y" drawn[1]) [ 0; 3; 4 ]
          }
          test "a profile shows every variable" {
              let drawn = Plot.Profile((Seq.last (run readings)).Posterior) |> traces
              expectNear (numbers "y" drawn[0]) [ 9; 5.5; 3.5; 5 ]
          }
          test "a map shows every mean" {
              let map = (Plot.SpaceTime("x", run readings) |> traces)[0]
              Expect.equal (map.GetProperty("z").GetRawText()) "[[7.0,7.0,7.0],[3.0,4.0,4.5]]" "rows are variables"
          }
          test "an experiment's charts show its scores and its truth" {
              let model = Model.Constant 1
              let one = Covariance.Scalar(1, 1.0)
              let experiment = TwinExperiment(model, Gaussian([| 0.0 |], one), Operator.Identity 1, one, 1.0, 3)
              let contenders = [ Contender.ofGaussian "kalman" (Kalman.filter model); Contender.free "free" model ]
              let result = TwinExperiment.compare (Key 1UL) contenders experiment
              let truth = [ for cycle in TwinExperiment.simulate (Key 1UL) experiment -> cycle.Truth[0] ]
              let errors = Plot.Error result |> traces
              expectNear (numbers "y" errors[1]) [ for k in 1.0 .. 3.0 -> 1.0 / sqrt (k + 1.0) ]
              expectNear (numbers "y" errors[2]) (List.map abs truth)
              expectNear (Plot.Estimate(result, "kalman", 0) |> traces |> Array.last |> numbers "y") truth
          }
          test "a tracked variable is averaged over the runs" {
              let model, one = Model.Constant 2, Covariance.Scalar(2, 1.0)
              let result =
                  TwinExperiment(model, Gaussian([| 0.0; 5.0 |], one), Operator.Identity 2, one, 1.0, 3)
                  |> TwinExperiment.withRuns 400
                  |> TwinExperiment.withTracked 1
                  |> TwinExperiment.compare (Key 1UL) [ Contender.ofGaussian "kalman" (Kalman.filter model) ]
              let scores = result["kalman"]
              expectNear scores.TrackedDeviation [ for k in 1.0 .. 3.0 -> 1.0 / sqrt (k + 1.0) ]
              Expect.isLessThan
                  (abs (scores.TrackedTruth[2] - 5.0))
                  (4.0 / sqrt 400.0)
                  "the truth, to 4 standard errors"
              Expect.isLessThan
                  (abs (scores.TrackedMean[2] - scores.TrackedTruth[2]))
                  (4.0 * 0.5 / sqrt 400.0)
                  "no bias"
          }
          test "a variable that does not exist is refused" {
              Expect.throwsT<ArgumentOutOfRangeException>
                  (fun () -> Plot.Estimate(run readings, 2) |> ignore)
                  "variable"
          } ]
