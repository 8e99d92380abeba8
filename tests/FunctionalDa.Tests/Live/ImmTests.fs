module FunctionalDa.Tests.ImmTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private imm switching (models: Model list) =
    Imm.filter switching [ for model in models -> model, Kalman.filter model ]
let private chances = matrix [ [ 0.97; 0.03 ]; [ 0.1; 0.9 ] ]

/// The textbook's equations, on dense matrices.
let private textbook (models: (Matrix<float> * Matrix<float>) list) (h: Matrix<float>) (r: Matrix<float>) =
    fun (mu: float list, modes: (Vector<float> * Matrix<float>) list) (y: Vector<float>) ->
        let results =
            [ for j, (f, q) in List.indexed models do
                  let joint = mu |> List.mapi (fun i p -> p * chances[i, j])
                  let c = List.sum joint
                  let x0 =
                      List.map2 (fun (w: float) (x: Vector<float>, _) -> x * (w / c)) joint modes |> List.reduce (+)
                  let spread (w: float) (x: Vector<float>, p: Matrix<float>) =
                      (p + (x - x0).OuterProduct(x - x0)) * (w / c)
                  let x, p = f * x0, f * (List.map2 spread joint modes |> List.reduce (+)) * f.Transpose() + q
                  let s, d = h * p * h.Transpose() + r, y - h * x
                  let gain = p * h.Transpose() * s.Inverse()
                  c * exp (-0.5 * d.DotProduct(s.Solve d)) / sqrt ((s * Math.Tau).Determinant()),
                  (x + gain * d, p - gain * h * p) ]
        [ for weight, _ in results -> weight / List.sumBy fst results ], List.map snd results

[<Tests>]
let tests =
    testList
        "Live: interacting multiple models"
        [ test "modes that forget the state give Stata's likelihood of the federal funds rate" {
              let regime mean = Model.Discrete(1.0, Operator.Linear(array2D [ [ 0.0 ] ], [| mean |]))
              let stay, back = 0.9820939, 0.0503587
              let switching = Switching.PerCycle(array2D [ [ stay; 1.0 - stay ]; [ back; 1.0 - back ] ])
              let first = back / (1.0 - stay + back)
              let prior = ModeMixture(Gaussian([| 0.0 |], Covariance.Scalar(1, 1.0)), [| first; 1.0 - first |])
              let total =
                  (Reference.table "fed-funds/rate.csv")["rate"]
                  |> Array.mapi (fun k y ->
                      Observation(float k, [| y |], Operator.Identity 1, Covariance.Scalar(1, 2.107562 ** 2.0)))
                  |> Filter.run (imm switching [ regime 3.70877; regime 9.556793 ]) (Key 1UL) -1.0 prior
                  |> Seq.sumBy _.Diagnostics.LogLikelihood
              closeWithin 1e-5 "log-likelihood" [ total ] [ -508.63592 ]
          }

          property 4 "it is the textbook's filter, in any unit and at a far origin" (fun key ->
              let unit, origin, dt = 10.0 ** round (16.0 * key.Uniforms(1).[0] - 8.0), 1e7, 0.7
              let motion (q: float) =
                  matrix [ [ 1.0; dt ]; [ 0.0; 1.0 ] ],
                  matrix [ [ dt ** 3.0 / 3.0; dt * dt / 2.0 ]; [ dt * dt / 2.0; dt ] ] * q
              let values = key.Normals 25 |> Array.mapi (fun k e -> e + 0.2 * max 0.0 (float k - 12.0) ** 2.0)
              let start = [ 0.6; 0.4 ], List.replicate 2 (vector [ 0.0; 0.0 ], eye 2)
              let step = textbook [ motion 0.01; motion 4.0 ] (matrix [ [ 1.0; 0.0 ] ]) (matrix [ [ 0.8 ] ])
              let mu, modes = values |> Array.fold (fun belief y -> step belief (vector [ y ])) start
              let sensor =
                  Observation(0.0, [| 0.0 |], Operator.Selection(2, [| 0 |]), Covariance.Scalar(1, 0.8 * unit * unit))
              let filter =
                  imm
                      (Switching.PerCycle chances)
                      [ for q in [ 0.01; 4.0 ] -> ConstantVelocity.model 1 (q * unit * unit) ]
              let prior =
                  ModeMixture(Gaussian([| origin * unit; 0.0 |], Covariance.Scalar(2, unit * unit)), [| 0.6; 0.4 |])
              let observations =
                  values |> Array.mapi (fun k y -> sensor.At(dt * float (k + 1), [| (origin + y) * unit |]))
              let last = (Filter.run filter key 0.0 prior observations |> Seq.last).Posterior
              closeAll 1e-6 "probabilities" last.Probabilities mu
              for actual, (x, p) in Seq.zip last.Modes modes do
                  closeWithin 1e-6 "mean" (actual.Mean / unit - vector [ origin; 0.0 ]) x
                  closeMatrix 1e-6 "covariance" (actual.Covariance.ToMatrix() / (unit * unit)) p)

          test "on a manoeuvring target it beats each of its modes, and tells the turns" {
              let turning (t: float) = t % 60.0 >= 45.0
              let move (x: float[]) (k: int) =
                  let heading = x[2] + (if turning (float k) then 0.15 else 0.0)
                  [| x[0] + 30.0 * cos heading; x[1] + 30.0 * sin heading; heading |]
              let truth = Array.scan move [| 0.0; 0.0; 0.0 |] [| 0..599 |] |> Array.tail
              let sensor =
                  Observation(0.0, [| 0.0; 0.0 |], Operator.Selection(4, [| 0; 2 |]), Covariance.Scalar(2, 100.0))
              let fix k (x: float[]) =
                  sensor.At(float k + 1.0, Vec.mix 1.0 x[..1] 10.0 (Key(3UL).Split(int64 k).Normals 2))
              let prior = Gaussian([| 0.0; 30.0; 0.0; 0.0 |], Covariance.Scalar(4, 25.0))
              let run filter start =
                  Filter.run filter (Key 1UL) 0.0 start (Array.mapi fix truth) |> Seq.map _.Posterior |> Seq.toArray
              let errors (beliefs: seq<#IBelief>) =
                  Seq.map2
                      (fun (b: #IBelief) (x: float[]) -> (b.Mean[0] - x[0]) ** 2.0 + (b.Mean[2] - x[1]) ** 2.0)
                      beliefs
                      truth
              let models = [ ConstantVelocity.model 2 0.01; ConstantVelocity.model 2 20.0 ]
              let switching = Switching.AtRates(array2D [ [ 0.0; 1.0 / 45.0 ]; [ 1.0 / 15.0; 0.0 ] ])
              let mixed = run (imm switching models) (ModeMixture(prior, [| 0.5; 0.5 |]))
              for model in models do
                  let gains =
                      Seq.map2 (-) (errors (run (Kalman.filter model) prior)) (errors mixed) |> Seq.chunkBySize 60
                  let laps = gains |> Seq.map Array.average |> Seq.toArray
                  let error = MathNet.Numerics.Statistics.Statistics.StandardDeviation laps / sqrt 10.0
                  Expect.isGreaterThan (Array.average laps) (3.0 * error) "the squared error is less"
              for lap in 0..9 do
                  let agile first =
                      mixed[60 * lap + first .. 60 * lap + first + 9] |> Array.averageBy _.Probabilities[1]
                  Expect.isTrue (agile 30 < 0.5 && agile 50 > 0.5) $"the modes of lap {lap}"
          }

          test "headings are mixed across the cut" {
              let run (centre: float) =
                  let models = [ for q in [ 1.0; 30.0 ] -> LocalLevel.model q |> Model.withAngles 360.0 [| 0 |] ]
                  let prior = ModeMixture(Gaussian([| centre |], Covariance.Scalar(1, 4.0)), [| 0.5; 0.5 |])
                  [ -2.0; 3.0; -1.0; 0.5; -6.0; 4.0 ]
                  |> List.mapi (fun k y ->
                      Observation(
                          float k + 1.0,
                          [| Angle.wrap 360.0 (centre + y) |],
                          Operator.Identity 1,
                          Covariance.Scalar(1, 4.0)
                      ))
                  |> Filter.run (imm (Switching.PerCycle chances) models) (Key 1UL) 0.0 prior
                  |> Seq.collect (fun c ->
                      [ Angle.wrap 360.0 (c.Posterior.Mean[0] - centre)
                        c.Posterior.Variance[0]
                        c.Posterior.Probabilities[0]
                        c.Diagnostics.Innovation[0]
                        c.Diagnostics.InnovationVariance[0] ])
              closeWithin 1e-9 "as about zero" (run 180.0) (run 0.0)
          }

          test "rates give the chances of a two-state chain over any time" {
              let filter =
                  imm
                      (Switching.AtRates(array2D [ [ -0.2; 0.2 ]; [ 3.0; 0.0 ] ]))
                      [ Model.Constant 1; Model.Constant 1 ]
              let start =
                  FilterState(Key 1UL, 0.0, ModeMixture(Gaussian([| 0.0 |], Covariance.Scalar(1, 1.0)), [| 1.0; 0.0 |]))
              for time in [ 1e-3; 0.4; 1e6 ] do
                  let expected = 0.2 / 3.2 * (1.0 - exp (-3.2 * time))
                  close 1e-12 "the second mode" (Filter.forecast filter start time).Belief.Probabilities[1] expected
          }

          test "what cannot be mixed is refused" {
              refuses [ "row 1"; "sum" ] (fun () -> Switching.PerCycle(array2D [ [ 0.9; 0.1 ]; [ 0.1; 0.8 ] ]))
              refuses [ "PerCycle" ] (fun () -> Switching.AtRates chances)
              refuses [ "diffuse" ] (fun () -> ModeMixture(Gaussian.Diffuse 1, [| 0.5; 0.5 |]))
              refuses [ "same variables" ] (fun () ->
                  imm (Switching.PerCycle chances) [ Model.Constant 1; Model.Constant 2 ])
          } ]
