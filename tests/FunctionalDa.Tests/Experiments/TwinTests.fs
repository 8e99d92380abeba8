module FunctionalDa.Tests.TwinTests

open System
open Expecto
open MathNet.Numerics.Distributions
open FunctionalDa

let private unit = Covariance.Scalar(1, 1.0)
let private standard = Gaussian([| 0.0 |], unit)

/// White noise observed with unit errors: every cycle is independent, with a posterior variance of ½.
let private white = Model.Discrete(1.0, Transition(Operator.Linear(matrix [ [ 0.0 ] ]), unit))
let private experiment model cycles = TwinExperiment(model, standard, Operator.Identity 1, unit, 1.0, cycles)
let private kalman = Contender.ofGaussian "kalman" (Kalman.filter white)
let private etkf count = Contender.ofEnsemble "etkf" count (Ensemble.filter white Etkf.analysis)

let private within (what: string) (actual: float) (expected: float) (deviation: float) (count: int) =
    Expect.isLessThan
        (abs (actual - expected))
        (4.0 * deviation / sqrt (float count))
        $"{what} is {actual}, not {expected}"

[<Tests>]
let tests =
    testList
        "Twin experiments"
        [ property 20 "the CRPS of weighted particles is its double sum" (fun key ->
              let x, w = key.Normals 9, key.Split(1L).Uniforms 9
              let particles = Particles(matrix [ List.ofArray x ], w)
              let mean f = Array.sum (Array.map2 (fun xi wi -> wi * f xi) x w) / Array.sum w
              let expected = mean (fun a -> abs (a - 0.3)) - 0.5 * mean (fun a -> mean (fun b -> abs (a - b)))
              close 1e-13 "crps" (Scores.crps [| 0.3 |] particles) expected)

          test "the CRPS of a Gaussian is its integral" {
              let square x = (Normal.CDF(1.0, 2.0, x) - (if x > 0.0 then 1.0 else 0.0)) ** 2.0
              let integral = Seq.init 60_000 (fun k -> 0.001 * square (-29.9995 + 0.001 * float k)) |> Seq.sum
              close 1e-7 "crps" (Scores.crps [| 0.0 |] (Gaussian([| 1.0 |], Covariance.Scalar(1, 4.0)))) integral
          }

          test "ranks count the members below the truth" {
              let members = Ensemble(matrix [ [ 3.0; 1.0; 2.0 ]; [ 3.0; 1.0; 2.0 ]; [ 3.0; 1.0; 2.0 ] ])
              let ranks = Scores.ranks (Key 1UL) [| 0.0; 2.5; 9.0 |] members
              Expect.equal (ranks |> Array.map (fun rank -> int (4.0 * rank))) [| 0; 2; 3 |] "ranks"
          }

          test "an exact filter gets the scores of theory" {
              let result =
                  experiment white 500 |> TwinExperiment.withRuns 8 |> TwinExperiment.compare (Key 1UL) [ kalman ]
              let scores, sd, count = result["kalman"], sqrt 0.5, 4000
              close 1e-12 "spread" scores.Spread sd
              within "rmse" scores.Rmse (sd * sqrt (2.0 / Math.PI)) (sd * sqrt (1.0 - 2.0 / Math.PI)) count
              within "crps" scores.Crps (sd / sqrt Math.PI) (sd * sqrt (1.0 - 2.0 / Math.PI)) count
              within "innovation" scores.InnovationMean 0.0 1.0 count
              within "innovation square" scores.InnovationMeanSquare 1.0 (sqrt 2.0) count
              Expect.hasLength scores.RankHistogram 20 "bins"
              for share in scores.RankHistogram do
                  within "rank share" share 0.05 (sqrt (0.05 * 0.95)) count
              Expect.isEmpty scores.Warnings "warnings"
          }

          test "an ensemble drawn like the truth has a flat rank histogram" {
              let blind = Contender.ofEnsemble "blind" 4 (Ensemble.filter white (fun _ _ prior -> Update prior))
              let shares = (experiment white 4000 |> TwinExperiment.compare (Key 1UL) [ blind ]).["blind"].RankHistogram
              Expect.hasLength shares 5 "bins"
              for share in shares do
                  within "rank share" share 0.2 0.4 4000
          }

          test "scores depend on neither the threads nor the other contenders" {
              let study = experiment white 20 |> TwinExperiment.withRuns 5
              let together = TwinExperiment.compare (Key 1UL) [ kalman; etkf 5 ] study
              let alone = Threads.limit 1 (fun () -> TwinExperiment.compare (Key 1UL) [ etkf 5 ] study)
              Expect.equal alone["etkf"].RmseByRun together["etkf"].RmseByRun "runs"
              Expect.hasLength (Array.distinct alone["etkf"].RmseByRun) 5 "the runs differ"
          }

          test "the sample is the simulation, and the burn-in is left out" {
              let study =
                  TwinExperiment(Model.Constant 1, standard, Operator.Identity 1, unit, 0.1, 6)
                  |> TwinExperiment.withBurnIn 0.3
              let filter = Kalman.filter (Model.Constant 1)
              let result = TwinExperiment.compare (Key 4UL) [ Contender.ofGaussian "kalman" filter ] study
              let cycles = TwinExperiment.simulate (Key 4UL) study |> Seq.toArray
              let means =
                  [| for c in Filter.run filter (Key 0UL) 0.0 standard (cycles |> Array.map _.Observation) ->
                         c.Posterior.Mean[0] |]
              closeAll 0.0 "truth" (result.SampleTruth.Column 0) [ for c in cycles -> c.Truth[0] ]
              closeAll
                  0.0
                  "observations"
                  (Array.concat result.SampleObservations)
                  [ for c in cycles -> c.Observation.Values[0] ]
              closeAll 0.0 "means" (result["kalman"].SampleMeans.Column 0) means
              close
                  1e-15
                  "rmse"
                  result["kalman"].Rmse
                  (means[3..] |> Array.averageBy (fun m -> abs (m - cycles[0].Truth[0])))
          }

          test "a truth on another model is projected, and read by its own operator" {
              let exact = Covariance.Scalar(1, 0.0)
              let study =
                  TwinExperiment(Model.Constant 1, standard, Operator.Identity 1, exact, 1.0, 1)
                  |> TwinExperiment.withTruth
                      (Model.Constant 2)
                      (Gaussian([| 3.0; 7.0 |], Covariance.Scalar(2, 0.0)))
                      (Operator.Selection(2, [| 1 |]))
              let first s =
                  TwinExperiment.simulate (Key 1UL) s |> Seq.head |> fun c -> c.Truth[0], c.Observation.Values[0]
              Expect.equal (first study) (7.0, 7.0) "projected"
              Expect.equal
                  (first (TwinExperiment.withTruthOperator (Operator.Selection(2, [| 0 |])) study))
                  (7.0, 3.0)
                  "own operator"
          }

          test "the error of an angle is the short way round" {
              let heading = Model.Constant 1 |> Model.withAngles 360.0 [| 0 |]
              let at degrees = Gaussian([| degrees |], Covariance.Scalar(1, 0.0))
              let result =
                  TwinExperiment(heading, at 359.0, Operator.Identity 1, unit, 1.0, 1)
                  |> TwinExperiment.compare (Key 1UL) [ Contender.free "free" heading |> Contender.withPrior (at 2.0) ]
              closeAll 1e-12 "rmse and crps" [ result["free"].Rmse; result["free"].Crps ] [ 3.0; 3.0 ]
          }

          test "counts are Poisson, and a missing value stays missing" {
              let rates = Gaussian([| 4.0; 1.0 |], Covariance.Scalar(2, 0.0))
              let sensors = [ for k in 1..3000 -> Observation.Counts(float k, [| 0.0; nan |], Operator.Identity 2) ]
              let values =
                  [| for c in TwinExperiment.simulate (Key 1UL) (TwinExperiment(Model.Constant 2, rates, 0.0, sensors)) ->
                         c.Observation.Values |]
              within "mean" (values |> Array.averageBy (fun y -> y[0])) 4.0 2.0 3000
              within "variance" (values |> Array.averageBy (fun y -> (y[0] - 4.0) ** 2.0)) 4.0 6.0 3000
              Expect.all values (fun y -> Double.IsNaN y[1]) "missing"
          }

          test "divergence and failure are reported, and spare the other methods" {
              let sure = Contender.ofGaussian "sure" (Kalman.filter (Model.Constant 1))
              let broken =
                  Contender.free
                      "broken"
                      (Model.FromFunction(1, fun span x -> if span.Finish > 3.0 then [| nan |] else x))
              let result =
                  experiment white 400
                  |> TwinExperiment.withRuns 2
                  |> TwinExperiment.compare (Key 1UL) [ sure; broken; kalman ]
              Expect.equal [ for m in result.Methods -> m.DivergedRuns, m.FailedRuns ] [ 2, 0; 0, 2; 0, 0 ] "counts"
              Expect.stringContains result["sure"].Warnings[0] "diverged in 2 of 2" "divergence"
              Expect.stringContains result["broken"].Warnings[0] "cycle 3, time 4" "failure"
              Expect.isTrue (Double.IsNaN result["broken"].Rmse && Double.IsFinite result["kalman"].Rmse) "scores"
          }

          test "a set-up that cannot be scored is refused" {
              refuses [ "nothing to score" ] (fun () -> experiment white 5 |> TwinExperiment.withBurnIn 5.0)
              refuses [ "name of its own" ] (fun () ->
                  experiment white 5 |> TwinExperiment.compare (Key 1UL) [ kalman; kalman ])
              refuses [ "backward" ] (fun () ->
                  TwinExperiment(white, standard, 2.0, [ Observation(1.0, [| 0.0 |], Operator.Identity 1, unit) ]))
              refuses [ "prior"; "2" ] (fun () -> experiment (Model.Constant 2) 5)
          } ]
