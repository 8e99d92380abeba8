/// Members that fail, and results that are poor.
module FunctionalDa.Tests.FailureTests

open System
open System.Threading
open Expecto
open FunctionalDa

let private members = scalars [ for j in 0..99 -> float j ]

/// A simulator that fails for the given states, and the number of its runs.
let private failing (bad: float -> bool) =
    let runs = ref 0
    let run (x: float[]) =
        Interlocked.Increment &runs.contents |> ignore
        if bad x[0] then raise (InvalidOperationException "the well ran dry") else x
    run, runs

let private names (failures: seq<AssimilationException>) =
    Expect.equal [ for failure in failures -> failure.Member.Value ] [ 37 ] "the member"
    Expect.stringContains (Seq.head failures).Message "the well ran dry" "its own message"

[<Tests>]
let tests =
    testList
        "failures"
        [ test "one failing member does not make the others run again" {
              for policy, left in [ FailurePolicy.Drop, 99; FailurePolicy.Replace, 100 ] do
                  let run, runs = failing ((=) 37.0)
                  let model = Model.FromFunction(1, fun _ x -> run x)
                  let ensemble = Ensemble.forecastWith policy model (Key 1UL) (Interval(0.0, 0.3)) members
                  let options = ParticleOptions.withFailurePolicy policy ParticleOptions.Default
                  let particles = Particles.forecast options model (Key 1UL) (Interval(0.0, 0.3)) (Particles members)
                  Expect.equal (runs.Value, ensemble.Count, particles.Count) (200, left, left) "runs and members"
                  names ensemble.Failures
                  names particles.Failures
          }

          test "nor in ES-MDA" {
              let run, runs = failing ((=) 37.0)
              let y = Observation(0.0, [| 50.5 |], Operator.FromFunction(1, 1, run), Covariance.Scalar(1, 4.0))
              let options = EsMdaOptions.Default |> EsMdaOptions.withSteps 2 |> EsMdaOptions.withMinimumMembers 50
              names (EsMda.calibrate options (Key 1UL) y members).Failures
              Expect.equal runs.Value (100 + 99 + 99) "runs"
              let y = Observation(0.0, [| 50.5 |], Operator.FromFunction(1, 1, fst (failing ((<) 10.0))), y.Noise)
              fails [ "the well ran dry"; "only 11" ] (fun () -> EsMda.calibrate options (Key 1UL) y members)
              |> ignore
          }

          test "ES-MDA tells a poor fit" {
              let prior = Ensemble.Sample(Key 1UL, 200, Gaussian([| 0.3 |], Covariance.Scalar(1, 1.0)))
              let steep = Operator.FromFunction(1, 3, fun (p: float[]) -> [| for t in 1.0 .. 3.0 -> exp (t * p[0]) |])
              let y = Observation(0.0, steep.Apply [| -0.7 |], steep, Covariance.Scalar(3, 1e-6))
              let status steps =
                  (EsMda.calibrate (EsMdaOptions.withSteps steps EsMdaOptions.Default) (Key 2UL) y prior).Status
              Expect.equal (status 2) Convergence.Stalled "too few steps"
              let linear = Observation(0.0, [| 1.0 |], Operator.Identity 1, Covariance.Scalar(1, 1e-6))
              Expect.equal
                  (EsMda.calibrate EsMdaOptions.Default (Key 2UL) linear prior).Status
                  Convergence.Converged
                  "linear"
          }

          test "a progressive correction that only copies says so" {
              let prior = Particles.Sample(Key 1UL, 1000, Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 1.0)))
              let y = reading 2 [ 0; 1 ] [ 0.5; 0.5 ] [ 1e-6; 1e-6 ]
              for staged in [ ProgressiveCorrection.adaptive 0.5; ProgressiveCorrection.twoStage ] do
                  let update = staged ParticleOptions.Default (Key 2UL) y prior
                  Expect.equal update.Diagnostics.Status Convergence.Stalled "status"
                  Expect.isLessThan update.Posterior.EffectiveSize 3.0 "effective size"
              let parted =
                  ProgressiveCorrection.adaptive
                      0.5
                      (ParticleOptions.withRegularization 1.0 ParticleOptions.Default)
                      (Key 2UL)
                      y
                      prior
              Expect.equal parted.Diagnostics.Status Convergence.Converged "with regularization"
          } ]
