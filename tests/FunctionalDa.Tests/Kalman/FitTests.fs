module FunctionalDa.Tests.FitTests

open Expecto
open FunctionalDa
open FunctionalDa.Tests.Family

let private fit parameters logLikelihood = MaximumLikelihood.fit SolverOptions.Default parameters logLikelihood
let private variances starts = List.map FitParameter.Variance starts
let private nile () = (Reference.table "nile/nile.csv")["volume"]
let private level (values: float[]) (v: float[]) =
    totalLikelihood (runDiffuse (LocalLevel.model v[1]) v[0] steps values)
let private converged (result: LikelihoodFit) = Expect.equal result.Status Convergence.Converged "status"

let private normal (values: float[]) (v: float[]) =
    values |> Array.sumBy (fun y -> -0.5 * (log v[1] + (y - v[0]) ** 2.0 / v[1]))

[<Tests>]
let tests =
    testList
        "Maximum likelihood"
        [ test "the Nile's variances are KFAS's, from poor starts and in any units" {
              let volume = nile ()
              for scale, offset, start in
                  [ 1.0, 0.0, [ 1.0; 1.0 ]
                    1.0, 0.0, [ 1e-12; 1e12 ]
                    1.0, 0.0, [ 1e12; 0.0 ]
                    1e-20, 0.0, [ 1.0; 1.0 ]
                    1e20, 0.0, [ 1.0; 1.0 ]
                    1e-2, 1e8, [ 1.0; 1.0 ] ] do
                  let result = fit (variances start) (level (volume |> Array.map (fun y -> offset + scale * y)))
                  converged result
                  let found = result.Estimate / (scale * scale)
                  closeAll 2e-4 $"{scale}, %A{start}" [ found[0] / 15098.5; found[1] / 1469.2 ] [ 1.0; 1.0 ]
          }

          property 10 "a normal sample has the textbook estimates and standard errors" (fun key ->
              let scale = 10.0 ** float (draw key "scale" -6 6)
              let values = key.Normals 50 |> Array.map (fun e -> scale * (20.0 + e))
              let mean = Array.average values
              let variance = values |> Array.averageBy (fun y -> (y - mean) ** 2.0)
              let errors = vector [ sqrt (variance / 50.0); variance * sqrt (2.0 / 50.0) ]
              let result = fit [ FitParameter.Free 0.0; FitParameter.Variance 1.0 ] (normal values)
              converged result
              closeAll
                  1e-3
                  "estimates, in standard errors"
                  ((result.Estimate - vector [ mean; variance ]).PointwiseDivide errors)
                  [ 0.0; 0.0 ]
              closeAll 1e-3 "standard errors" (result.StandardErrors.PointwiseDivide errors) [ 1.0; 1.0 ])

          test "a variance whose best value is zero is zero" {
              let zigzag = Array.init 40 (fun k -> float (k % 2))
              let result = fit (variances [ 1.0; 1.0 ]) (level zigzag)
              converged result
              Expect.equal result.Estimate[1] 0.0 "the level's variance"
              Expect.isTrue (System.Double.IsNaN result.StandardErrors[1]) "it has no standard error"
              close 1e-4 "the sample variance" result.Estimate[0] (10.0 / 39.0)
              let ramp = fit (variances [ 1.0; 1.0 ]) (level (Array.init 40 (fun k -> 3.0 * float k)))
              closeAll 1e-4 "no error in the values" ramp.Estimate [ 0.0; 9.0 ]
          }

          test "of two maxima in the variances' shares, the higher is found" {
              let twoPeaks (v: float[]) =
                  let total, share = v[0] + v[1], log (v[0] / v[1])
                  exp -(share * share) + 1.5 * exp -((share - 5.0) * (share - 5.0)) - 10.0 * (log total + 1.0 / total)
              close 1e-7 "log-likelihood" (fit (variances [ 1.0; 1.0 ]) twoPeaks).LogLikelihood -8.5
          }

          test "bounds hold, and are reached" {
              let bowl (v: float[]) = 0.0 - (v[0] - 2.0) ** 2.0 - 50.0 * (v[1] - 0.3) ** 2.0 - (v[2] + 5.0) ** 2.0
              let result =
                  fit
                      [ FitParameter.Bounded(0.0, -1.0, 1.0)
                        FitParameter.Bounded(1.0, -1.0, 1.0)
                        FitParameter.Bounded(0.0, -infinity, 3.0) ]
                      bowl
              converged result
              Expect.equal result.Estimate[0] 1.0 "on its bound"
              closeAll 1e-4 "values" result.Estimate [ 1.0; 0.3; -5.0 ]
              closeAll 1e-3 "standard errors" (result.StandardErrors.SubVector(1, 2)) [ 0.1; sqrt 0.5 ]
              refuses [ "start" ] (fun () -> FitParameter.Variance -1.0)
          }

          test "a parameter that has no effect has an infinite standard error" {
              let result = fit [ FitParameter.Free 0.0; FitParameter.Variance 1.0 ] (fun v -> 0.0 - (v[0] - 1.0) ** 2.0)
              closeAll 1e-6 "values" result.Estimate [ 1.0; 1.0 ]
              Expect.equal result.StandardErrors[1] infinity "standard error"
          }

          test "pitfall 6: a limit, and a likelihood without a maximum, are reported" {
              let valley (v: float[]) = -100.0 * (v[1] - v[0] * v[0]) ** 2.0 - (1.0 - v[0]) ** 2.0
              let start = [ FitParameter.Free -1.2; FitParameter.Free 1.0 ]
              let short = MaximumLikelihood.fit (SolverOptions.withMaxIterations 2 SolverOptions.Default) start valley
              Expect.equal (short.Status, short.Iterations) (Convergence.IterationLimit, 2) "at the limit"
              Expect.isGreaterThan short.LogLikelihood (valley [| -1.2; 1.0 |]) "its best point"
              closeAll 1e-3 "with no limit" (fit start valley).Estimate [ 1.0; 1.0 ]
              Expect.equal
                  (fit (variances [ 1.0; 1.0 ]) (level (Array.create 10 7.0))).Status
                  Convergence.Diverged
                  "constant data"
              refuses [ "levelVariance" ] (fun () ->
                  fit [ FitParameter.Free 1.0; FitParameter.Free -1.0 ] (level [| 1.0 |]))
          }

          property 4 "no point of a grid beats the fit of a local trend" (fun key ->
              let size name = 10.0 ** float (draw key name -3 1)
              let truth = LocalTrend.model (size "level") (0.01 * size "slope")
              let path =
                  Array.scan
                      (fun x k -> truth.Simulate(key.Split(int64 k), Interval(0.0, 1.0), x))
                      [| 0.0; 0.0 |]
                      [| 1..39 |]
              let values = Array.map2 (fun (x: float[]) e -> x[0] + e) path ((key.Split "errors").Normals 40)
              let logLikelihood (v: float[]) =
                  totalLikelihood (runDiffuse (LocalTrend.model v[1] v[2]) v[0] steps values)
              let result, grid =
                  fit (variances [ 1.0; 1.0; 1.0 ]) logLikelihood, [ 0.0; 1e-4; 1e-3; 0.01; 0.1; 0.3; 1.0; 3.0; 10.0 ]
              converged result
              let best =
                  List.max
                      [ for r in grid[4..] do
                            for q in grid do
                                for s in grid -> logLikelihood [| r; q; s |] ]
              Expect.isGreaterThanOrEqual result.LogLikelihood best "log-likelihood") ]
