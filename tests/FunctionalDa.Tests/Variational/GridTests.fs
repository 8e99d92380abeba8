module FunctionalDa.Tests.GridTests

open Expecto
open FunctionalDa

let private shapes =
    [ CorrelationShape.Gaussian, (fun r -> exp (-0.5 * r * r))
      CorrelationShape.Exponential, (fun r -> exp -r)
      CorrelationShape.Soar, (fun r -> (1.0 + r) * exp -r) ]

let private column (b: Covariance) (j: int) =
    RootVariances.unit b.Size j |> CovarianceOps.rootTransposedTimes b |> CovarianceOps.rootTimes b

let private ring size = GridCovariance.Create(CorrelationShape.Gaussian, [| size |], [| true |], [| 2.0 |], 3.0)

let private analyse (b: Covariance) (indices: int[]) =
    let values = (Key.ofSeed 1UL).Normals indices.Length
    let y = Observation(0.0, values, Operator.Selection(b.Size, indices), Covariance.Scalar(indices.Length, 0.5))
    let prior = Gaussian(Array.zeroCreate<float> b.Size, b)
    y, prior, ThreeDVar.solve VariationalOptions.Default y prior |> converged "3D-Var"

[<Tests>]
let tests =
    testList
        "Covariances on grids"
        [ test "each shape has its correlations, at the edges too" {
              let grids =
                  [ [| 30 |], [| false |], [| 4.0 |]
                    [| 200 |], [| true |], [| 3.0 |]
                    [| 300 |], [| true |], [| 0.7 |]
                    [| 301 |], [| true |], [| 6.0 |]
                    [| 900 |], [| false |], [| 12.0 |]
                    [| 300; 5 |], [| false; false |], [| 2.0; 9.0 |]
                    [| 3; 270; 4 |], [| false; true; false |], [| 1.0; 2.5; 2.0 |] ]
              for shape, periodic, lengths in grids do
                  let points = Domain.Grid(shape, periodic).Coordinates
                  let variances = Array.init points.Rows (fun i -> 1.0 + float (i % 3))
                  for kind, falloff in shapes do
                      let b = GridCovariance.Create(kind, shape, periodic, lengths, variances)
                      for j in [ 0; points.Rows / 2; points.Rows - 1 ] do
                          let along i axis =
                              let gap = abs (points[i, axis] - points[j, axis])
                              falloff (
                                  (if periodic[axis] then min gap (float shape[axis] - gap) else gap) / lengths[axis]
                              )
                          let expected i =
                              sqrt (variances[i] * variances[j]) * Array.reduce (*) (Array.init shape.Length (along i))
                          closeAlike 1e-6 $"{kind} on %A{shape}" (column b j) (Array.init points.Rows expected)
          }

          test "a long correlation on a ring keeps its variance" {
              for size in [ 40; 300 ] do
                  for kind, _ in shapes do
                      close
                          1e-6
                          $"{kind}"
                          (column (GridCovariance.Create(kind, [| size |], [| true |], [| 90.0 |], 2.0)) 7).[7]
                          2.0
          }

          test "with an operator for B, the posterior is the Kalman filter's" {
              let y, prior, result = analyse (ring 270) [| 0..9..269 |]
              let kalman = Kalman.analysis (Key.ofSeed 1UL) y prior
              closeAlike 1e-7 "mean" result.Estimate kalman.Posterior.Mean
              closeAll 1e-7 "variances" result.Variance kalman.Posterior.Variance
              closeMatrix
                  1e-7
                  "covariance"
                  (result.Posterior.Covariance.ToMatrix())
                  (kalman.Posterior.Covariance.ToMatrix())
              close 1e-7 "log-likelihood" result.Diagnostics.LogLikelihood kalman.Diagnostics.LogLikelihood
          }

          test "with many observations, the variances are estimated to their standard error" {
              let size = 2400
              let _, _, result = analyse (ring size) [| 0 .. size - 1 |]
              Expect.isFalse result.HasExactVariance "it says so"
              let power k =
                  Seq.sum (
                      seq {
                          for lag in -20.0 .. 20.0 ->
                              3.0 * exp (-lag * lag / 8.0) * cos (System.Math.Tau * lag * float k / float size)
                      }
                  )
              let exact = Array.init size power |> Array.averageBy (fun p -> p * 0.5 / (p + 0.5))
              let errors = result.Variance / exact - 1.0
              Expect.isLessThan
                  (errors.L2Norm() / sqrt (float size))
                  (0.2 * (1.0 + 4.0 / sqrt (float size / 2.0)))
                  "each"
              // The estimate is a ratio, with a bias of 2/100 at most. About one point in four is independent.
              Expect.isLessThan
                  (abs (errors.Sum() / float size))
                  (0.02 + 4.0 * 0.2 / sqrt (float size / 4.0))
                  "on average"
          }

          test "independent variables that are observed directly have exact variances at any size" {
              let _, _, result = analyse (Covariance.Scalar(5000, 2.0)) (Array.append [| 0..2999 |] [| 7 |])
              Expect.isTrue result.HasExactVariance "it says so"
              closeAll 1e-12 "variances" [ for i in [ 0; 7; 4000 ] -> result.Variance[i] ] [ 0.4; 1.0 / 4.5; 2.0 ]
          }

          test "a million variables, whose covariance would need 8 TB, give the closed form" {
              let b =
                  GridCovariance.Create(
                      CorrelationShape.Gaussian,
                      [| 1000; 1000 |],
                      [| false; true |],
                      [| 3.0; 3.0 |],
                      3.0
                  )
              let y, _, result = analyse b [| 0; 500_500 |]
              let share = exp (-0.5 * 4.0 / 9.0) * 3.0 / 3.5
              close 1e-6 "mean" result.Estimate[500_502] (share * y.Values[1])
              close 1e-6 "variance" result.Posterior.Variance[998] (3.0 - share * share * 3.5)
          } ]
