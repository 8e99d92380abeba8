module FunctionalDa.Tests.FilterTests

open System
open Expecto
open FunctionalDa

let private key = Key 7UL
let private sensor n = Observation(0.0, Array.zeroCreate<float> n, Operator.Identity n, Covariance.Scalar(n, 1.0))
let private readings n count =
    List.init count (fun k -> (sensor n).At(0.05 * float (k + 1), key.Split(int64 k).Normals n))

let private noisy n analysis =
    analysis
    |> Inflation.multiplicative 1.02
    |> Ensemble.rotated
    |> Ensemble.filter (Lorenz96.model n |> Model.withNoise (Covariance.Scalar(n, 0.01)))

let private final (cycles: seq<Cycle<'Belief>>) = (Seq.last cycles).Posterior

/// Fails after time 0.1 for members above 5.
let private fragile (failure: unit -> float) =
    Model.FromFunction(1, fun interval x -> if interval.Finish > 0.12 && x[0] > 5.0 then [| failure () |] else x)

let private outlier = Ensemble [ [| 0.0 |]; [| 1.0 |]; [| 9.0 |]; [| -1.0 |] ]
let private keep _ _ (belief: Ensemble) = Update belief

[<Tests>]
let tests =
    testList
        "the driver"
        [ test "one thread and two give the same bits" {
              let n = 4000
              for analysis in [ Etkf.analysis; Letkf.analysis (Localization.gaspariCohn 6.0 (Domain.Ring n)) ] do
                  let on threads =
                      readings n 2
                      |> Filter.run (noisy n analysis |> Filter.withThreads threads) key 0.0 (randomEnsemble key n 37)
                      |> final
                  sameBits "members" (on 2) (on 1)
          }

          property 10 "a resumed run equals an unbroken one" (fun key ->
              let filter, observations, cut = noisy 8 Etkf.analysis, readings 8 9, draw key "cut" 1 8
              let cycles = Filter.run filter key 0.0 (randomEnsemble key 8 6) observations
              sameBits
                  "members"
                  (Filter.resume filter (Seq.item (cut - 1) cycles).State observations[cut..] |> final)
                  (final cycles))

          test "pitfall 13: the prior stands at its time" {
              let walk = Kalman.filter (Model.Discrete(1.0, Transition(Operator.Identity 1, Covariance.Scalar(1, 1.0))))
              let first start =
                  Filter.step walk (FilterState(key, start, Gaussian([| 0.0 |], Covariance.Scalar(1, 1.0)))) (sensor 1)
              closeAll 1e-15 "variances" [ (first 0.0).Prior.Variance[0]; (first -3.0).Prior.Variance[0] ] [ 1.0; 4.0 ]
              close 1e-15 "ahead" (Filter.forecast walk (first 0.0).State 2.0).Belief.Variance[0] 2.5
              refuses [ "whole steps of 1" ] (fun () -> first -0.5)
          }

          test "pitfall 16: a failed model is reported with the cycle, time and member, and the last state survives" {
              for failure, cause in [ (fun () -> nan), "NaN"; (fun () -> invalidArg "x" "too hot"), "too hot" ] do
                  let filter, observations = Ensemble.filter (fragile failure) keep, readings 1 3
                  let good = (Filter.run filter key 0.0 outlier observations |> Seq.item 1).State
                  let error = fails [ cause; "cycle 2"; "member 2" ] (fun () -> Filter.step filter good observations[2])
                  close 1e-15 "time" error.Time.Value 0.15
                  sameBits "state" good.Belief outlier
          }

          test "pitfall 16: a member that throws in SIMD lanes is named" {
              let field =
                  { new IField with
                      member _.Eval(_, x, _) =
                          if x[0].Value > 5.0 then
                              failwith "too hot" }
              fails [ "too hot"; "member 2" ] (fun () ->
                  Ensemble.forecast (Model.Ode(1, 1.0, field)) key (Interval(0.0, 1.0)) outlier)
              |> ignore
          }

          test "pitfall 17: one member is refused, and a policy can drop or replace failed ones" {
              refuses [ "at least 2" ] (fun () -> Ensemble [ [| 1.0 |] ])
              let under policy =
                  (Ensemble.forecastWith policy (fragile (fun () -> nan)) key (Interval(0.0, 1.0)) outlier)
                      .ToMatrix()
                      .Row
                      0
              closeAll 0.0 "dropped" (under FailurePolicy.Drop) [ 0.0; 1.0; -1.0 ]
              closeAll 0.0 "kept" (under FailurePolicy.Replace |> Seq.removeAt 2) [ 0.0; 1.0; -1.0 ]
              close 4.5 "replaced by a draw from N(0, 1)" (under FailurePolicy.Replace).[2] 0.0
          }

          test "pitfall 18: an incomplete set-up is refused" {
              let prior = randomEnsemble key 2 4
              let mixed =
                  Observation(0.0, [| 1.0 |], Operator.Linear(matrix [ [ 1.0; 1.0 ] ]), Covariance.Scalar(1, 1.0))
              let counts = Observation.Counts(0.0, [| 1.0; 2.0 |], Operator.Identity 2)
              refuses [ "positions" ] (fun () -> Letkf.analysis (Localization.step 1.0 (Domain.Line 2)) key mixed prior)
              refuses [ "Poisson" ] (fun () -> Etkf.analysis key counts prior)
              refuses [ "Poisson" ] (fun () -> Kalman.analysis key counts (prior.ToGaussian()))
              refuses [ "backward" ] (fun () ->
                  Filter.run (noisy 4 Etkf.analysis) key 0.0 (randomEnsemble key 4 4) (List.rev (readings 4 2))
                  |> final)
              refuses [ "linear model" ] (fun () ->
                  Kalman.forecast (Lorenz63.model ()) key (Interval(0.0, 1.0)) ((randomEnsemble key 3 4).ToGaussian()))
          }

          test "pitfall 19: all missing is a pure forecast, and one missing drops only itself" {
              let prior = randomEnsemble key 4 5
              let cycle =
                  Filter.step
                      (noisy 4 Etkf.analysis)
                      (FilterState(key, 0.0, prior))
                      ((sensor 4).At(0.05, Array.create 4 nan))
              sameBits "posterior" cycle.Posterior cycle.Prior
              close 0.0 "log-likelihood" cycle.Diagnostics.LogLikelihood 0.0
              let rest =
                  Observation(0.0, [| 1.0; 2.0; 3.0 |], Operator.Selection(4, [| 0; 2; 3 |]), Covariance.Scalar(3, 1.0))
              for analysis in [ Etkf.analysis; Letkf.analysis (Localization.gaspariCohn 2.0 (Domain.Line 4)) ] do
                  sameBits
                      "members"
                      (analysis key ((sensor 4).At(0.0, [| 1.0; nan; 2.0; 3.0 |])) prior).Posterior
                      (analysis key rest prior).Posterior
          }

          test "pitfall 24: a gate reports what it rejected, and uses the rest" {
              let prior = Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 3.0))
              let update = QualityControl.gate 4.0 Kalman.analysis key ((sensor 2).At(0.0, [| 7.9; 8.1 |])) prior
              closeAll 1e-14 "mean" update.Posterior.Mean [ 0.75 * 7.9; 0.0 ]
              close 1e-14 "variance" update.Diagnostics.InnovationVariance[0] 4.0
              Expect.equal [ for r in update.Diagnostics.Rejected -> r.Index ] [ 1 ] "rejected"
          }

          test "pitfall 26: an endless run is lazy, and lets go of old cycles" {
              let endless = Seq.initInfinite (fun k -> (sensor 4).At(0.05 * float k, Array.zeroCreate 4))
              use cycles = (Filter.run (noisy 4 Etkf.analysis) key 0.0 (randomEnsemble key 4 5) endless).GetEnumerator()
              let beliefs =
                  List.init 50 (fun _ -> (if cycles.MoveNext() then WeakReference cycles.Current.Posterior else null))
              GC.Collect()
              Expect.isFalse (beliefs[..45] |> List.exists _.IsAlive) "old beliefs are collected"
          } ]
