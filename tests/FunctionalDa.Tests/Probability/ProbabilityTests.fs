module FunctionalDa.Tests.ProbabilityTests

open Expecto
open MathNet.Numerics.Distributions
open FunctionalDa

[<Tests>]
let tests =
    testList
        "probability"
        [ test "normal draws follow the distribution, tails included" {
              let draws = Key(1UL).Normals 2_000_000
              for x in [ -4.0; -3.7; -2.0; -0.3; 0.0; 1.0; 3.0; 3.8 ] do
                  let p = Normal.CDF(0.0, 1.0, x)
                  let share = draws |> Array.averageBy (fun draw -> if draw < x then 1.0 else 0.0)
                  closeWithin (4.5 * sqrt (p * (1.0 - p) / 2e6)) $"share below {x}" [ share ] [ p ]
          }

          test "neighbouring seeds and splits are uncorrelated" {
              let count = 100_000
              let first (key: int -> Key) = vector (Seq.init count (fun i -> (key i).Normals(1)[0]))
              let seeds, splits = first (uint64 >> Key.ofSeed), first (fun i -> Key(0UL).Split(int64 i))
              let later = first (fun i -> Key(0UL).Split(int64 i + 1L))
              for a, b in [ seeds, splits; splits, later ] do
                  close (4.5 / sqrt (float count)) "correlation" (a.DotProduct b / float count) 0.0
              Expect.notEqual (Key(0UL).Split(1L).Split 2L) (Key(0UL).Split(2L).Split 1L) "order matters"
          }

          property 40 "every form of a covariance whitens, solves and samples alike" (fun key ->
              let n = draw key "n" 1 12
              let p, x = randomCovariance key "p" n, randomVector key "x" n
              let root = p.Cholesky().Factor
              let times (a: MathNet.Numerics.LinearAlgebra.Matrix<float>) (v: float[]) = (a * vector v).ToArray()
              let operator = Covariance.FromRoot(n, n, times root, times (root.Transpose()))
              for form in [ Covariance.Dense p; Covariance.FromRoot root; operator; operator.Scale(4.0).Scale 0.25 ] do
                  closeMatrix 1e-12 "matrix" (form.ToMatrix()) p
                  closeAll 1e-12 "variances" form.Variance (p.Diagonal())
                  closeAll 1e-10 "solve" (CovarianceOps.solve form (x.ToArray())) (p.Solve x)
                  close 1e-11 "determinant" (CovarianceOps.logDeterminant form) (log (p.Determinant()))
                  let product = CovarianceOps.rootTimes form (CovarianceOps.rootTransposedTimes form (x.ToArray()))
                  closeAll 1e-12 "L Lᵀ x" product (p * x))

          test "a sample has the Gaussian's moments" {
              let count, p = 40_000, matrix [ [ 1.0; 0.6 ]; [ 0.6; 0.5 ] ]
              let sample = Ensemble.Sample(Key 2UL, count, Gaussian([| 1.0; -1.0 |], Covariance.Dense p))
              closeGaussian (4.5 * sqrt (2.0 / float count)) "sample" (sample.ToGaussian()) (vector [ 1.0; -1.0 ], p)
          }

          test "pitfall 14: a wrong shape is refused when built, with the argument and both sizes" {
              refuses [ "mean"; "3"; "2" ] (fun () -> Gaussian([| 1.0; 2.0; 3.0 |], Covariance.Scalar(2, 1.0)))
              refuses [ "values"; "1"; "2" ] (fun () ->
                  Observation(0.0, [| 1.0 |], Operator.Identity 2, Covariance.Scalar(2, 1.0)))
              refuses [ "noise"; "3"; "2" ] (fun () -> Lorenz63.model () |> Model.withNoise (Covariance.Scalar(2, 1.0)))
              refuses [ "members[1]"; "1"; "2" ] (fun () -> Ensemble [ [| 1.0; 2.0 |]; [| 1.0 |] ])
              refuses [ "indices"; "5" ] (fun () -> Operator.Selection(5, [| 5 |]))
          }

          test "pitfall 15: asymmetric and indefinite covariances are refused, and rounding is not" {
              refuses [ "symmetric" ] (fun () -> Covariance.Dense(matrix [ [ 1.0; 0.5 ]; [ 0.4; 1.0 ] ]))
              refuses [ "indefinite" ] (fun () -> Covariance.Dense(matrix [ [ 1e12; 1.1 ]; [ 1.1; 1e-12 ] ]))
              refuses [ "indefinite" ] (fun () -> Covariance.Dense(matrix [ [ 0.0; 0.1 ]; [ 0.1; 1.0 ] ]))
              refuses [ "negative" ] (fun () -> Covariance.Diagonal [| 1.0; -1.0 |])
              let rounded = Covariance.Dense(matrix [ [ 1.0; 1.0 ]; [ 1.0 + 2e-16; 1.0 ] ])
              closeMatrix 1e-15 "accepted" (rounded.ToMatrix()) (matrix [ [ 1.0; 1.0 ]; [ 1.0; 1.0 ] ])
          }

          test "values share nothing with their callers" {
              let mean, members = [| 1.0; 2.0 |], matrix [ [ 1.0; 2.0 ] ]
              let gaussian, ensemble = Gaussian(mean, Covariance.Diagonal mean), Ensemble members
              mean[0] <- 9.0
              members[0, 0] <- 9.0
              for given in [ gaussian.Mean; gaussian.Variance; ensemble.Mean ] do
                  given.Clear()
              closeGaussian 0.0 "gaussian" gaussian (vector [ 1.0; 2.0 ], matrix [ [ 1.0; 0.0 ]; [ 0.0; 2.0 ] ])
              closeAll 0.0 "ensemble" ensemble.Mean [ 1.5 ]
          } ]
