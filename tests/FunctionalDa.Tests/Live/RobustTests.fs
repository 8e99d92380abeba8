module FunctionalDa.Tests.RobustTests

open System
open Expecto
open FunctionalDa

let private key = Key 1UL
let private spread, noise = matrix [ [ 4.0; 3.6e3 ]; [ 3.6e3; 4e6 ] ], matrix [ [ 0.3; 100.0 ]; [ 100.0; 2e5 ] ]
let private prior = Gaussian([| 6e6; -20.0 |], Covariance.Dense spread)
let private fix (x: float) (y: float) =
    Observation(0.0, [| 6e6 + x; y - 20.0 |], Operator.Identity 2, Covariance.Dense noise)
let private family =
    [ Kalman.analysis
      Ekf.analysis
      Ekf.iterated SolverOptions.Default
      Ukf.analysis SigmaPoints.Default ]
let private scalar (mean: float) (variance: float) = Gaussian([| mean |], Covariance.Scalar(1, variance))

let private repeats (values: float[]) (variance: float) =
    Observation(
        0.0,
        values,
        Operator.Selection(1, Array.zeroCreate values.Length),
        Covariance.Scalar(values.Length, variance)
    )

[<Tests>]
let tests =
    testList
        "Live: joint gates and robust updates"
        [ test "a fix that is wild only as a whole is rejected as a whole, by its Mahalanobis distance" {
              let d = vector [ 3.0; -3e3 ]
              let distance = sqrt (d.DotProduct((spread + noise).Solve d))
              for analysis in family do
                  Expect.isEmpty
                      (QualityControl.gate 3.0 analysis key (fix 3.0 -3e3) prior).Diagnostics.Rejected
                      "each passes"
                  for inner in [ analysis; QualityControl.huber 1.345 analysis ] do
                      let update = QualityControl.jointGate 3.0 inner key (fix 3.0 -3e3) prior
                      closeAll
                          1e-8
                          "distances"
                          (update.Diagnostics.Rejected |> Seq.map _.Deviations)
                          [ distance; distance ]
                      closeGaussian 1e-14 "unchanged" update.Posterior (prior.Mean, spread)
                  let passed = QualityControl.jointGate 3.0 analysis key (fix 3.0 3e3) prior
                  closeAll 0.0 "used" passed.Posterior.Mean (analysis key (fix 3.0 3e3) prior).Posterior.Mean
          }

          test "for one value it is the gate on each value, in the likelihood too" {
              for y in [ 1.0; 7.0; 300.0 ] do
                  let by gate = (gate 3.0 Kalman.analysis key (fix y nan) prior: Update<Gaussian>).Diagnostics
                  let joint, each = by QualityControl.jointGate, by QualityControl.gate
                  close 1e-9 "log-likelihood" joint.LogLikelihood each.LogLikelihood
                  Expect.equal joint.Rejected.Count each.Rejected.Count "rejections"
          }

          test "a diffuse prior takes any fix, but not two that disagree" {
              let count values =
                  (QualityControl.jointGate 4.0 Kalman.analysis key (repeats values 1.0) (Gaussian.Diffuse 1))
                      .Diagnostics.Rejected.Count
              Expect.equal (count [| 1e9; 1e9 + 5.0 |], count [| 1e9; 1e9 + 6.0 |]) (0, 2) "at 5/√2 and 6/√2"
          }

          test "the information filter is gated too, and an ensemble is refused" {
              let filter =
                  InformationFilter.filter (Model.Constant 1) |> QualityControl.applyTo (QualityControl.jointGate 4.0)
              let cycles =
                  Filter.run filter key 0.0 (Information.Diffuse 1) [ repeats [| 5.0 |] 2.0; repeats [| 25.0 |] 2.0 ]
              close 1e-9 "distance" (Seq.last cycles).Diagnostics.Rejected[0].Deviations 10.0
              refuses [ "Kalman family" ] (fun () -> QualityControl.jointGate 4.0 Etkf.analysis)
          }

          property 20 "Huber's update zeroes the slope of his cost" (fun key ->
              let values, deviation =
                  key.Normals 5 |> Array.mapi (fun i e -> 1.7e3 + e * (if i < 2 then 40.0 else 0.5)), 0.5
              for analysis in family do
                  let update =
                      QualityControl.huber 1.345 analysis key (repeats values (deviation ** 2.0)) (scalar 1.7e3 0.6)
                  let x = update.Posterior.Mean[0]
                  let pull =
                      values |> Array.sumBy (fun y -> Math.Clamp((y - x) / deviation, -1.345, 1.345) / deviation)
                  closeWithin 1e-6 "slope" [ (x - 1.7e3) / 0.6 ] [ pull ]
                  Expect.equal update.Diagnostics.Status Convergence.Converged "status")

          test "Huber's likelihood of a known state is his density" {
              let density y =
                  exp
                      (QualityControl.huber 1.0 Kalman.analysis key (repeats [| y |] 4.0) (scalar 0.0 0.0))
                          .Diagnostics.LogLikelihood
              close 1e-4 "mass" (Seq.sumBy (fun k -> 0.1 * density (0.1 * float k)) [ -400 .. 400 ]) 1.0
          }

          test "a heading across the cut is no outlier" {
              let analysis = Kalman.wrapAngles (Model.Constant 1 |> Model.withAngles 360.0 [| 0 |]) Kalman.analysis
              for control in [ QualityControl.huber 2.0; QualityControl.jointGate 3.0 ] do
                  close
                      1e-12
                      "mean"
                      (control analysis key (repeats [| -179.0 |] 4.0) (scalar 177.0 4.0)).Posterior.Mean[0]
                      179.0
          } ]
