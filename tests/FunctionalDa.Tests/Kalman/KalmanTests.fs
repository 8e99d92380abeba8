module FunctionalDa.Tests.KalmanTests

open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private noKey = Key 0UL
let private run model prior observations = Filter.run (Kalman.filter model) noKey 0.0 prior observations
let private scalar variance = Covariance.Scalar(1, variance)
let private velocity = Model.Discrete(1.0, Operator.Linear(matrix [ [ 1.0; 1.0 ]; [ 0.0; 1.0 ] ]))

[<Tests>]
let tests =
    testList
        "Kalman filter"
        [ testList
              "kernels"
              [ property 60 "a run equals the textbook formulas" (fun key ->
                    let full = linearProblem key (draw key "n" 1 (draw key "most" 1 70)) (draw key "m" 1 12) 4
                    let diagonal (a: Matrix<float>) = Matrix<float>.Build.DenseOfDiagonalVector(a.Diagonal())
                    let p =
                        if draw key "full" 0 2 = 0 then
                            full
                        else
                            { full with R = diagonal full.R; Q = diagonal full.Q }
                    for cycle, (expected, logLikelihood) in Seq.zip (run p.Model p.Prior p.Observations) p.Textbook do
                        closeGaussian 1e-10 "posterior" cycle.Posterior expected
                        let flat = Array.zeroCreate (p.Prior.Size * p.Prior.Size)
                        cycle.Posterior.Covariance.CopyTo(System.Span flat)
                        let scales = cycle.Posterior.Deviation.OuterProduct cycle.Posterior.Deviation
                        closeOn (scales.ToRowMajorArray()) 1e-10 "copied" flat ((snd expected).ToRowMajorArray())
                        close 1e-10 "log-likelihood" cycle.Diagnostics.LogLikelihood logLikelihood
                        let shrinkage = cycle.Prior.Covariance.ToMatrix() - cycle.Posterior.Covariance.ToMatrix()
                        let sd = cycle.Prior.Deviation
                        let least =
                            (shrinkage.MapIndexed(fun i j v -> v / sd[i] / sd[j]).Evd Symmetricity.Symmetric)
                                .EigenValues
                            |> Seq.map _.Real
                            |> Seq.min
                        Expect.isGreaterThan least -1e-12 "the covariance never grows") ]

          test "the Nile's log-likelihood is KFAS's" {
              let model = Model.Discrete(1.0, Transition(Operator.Identity 1, scalar 1469.1))
              let observe k y = Observation(float k, [| y |], Operator.Identity 1, scalar 15099.0)
              let cycles =
                  run
                      model
                      (Gaussian([| 0.0 |], scalar 1e7))
                      ((Reference.table "nile/nile.csv")["volume"] |> Seq.mapi observe)
              close 1e-7 "log-likelihood" (cycles |> Seq.sumBy _.Diagnostics.LogLikelihood) -641.5856
          }

          property 30 "control, a noise input and changing matrices enter as written" (fun key ->
              let p, b, f = linearProblem key 3 2 1, randomMatrix key "B" 3 1, randomMatrix key "F" 3 2
              let q = randomCovariance key "q" 2
              let model =
                  Model.Varying(
                      3,
                      1.0,
                      fun step -> Transition(Operator.Linear(step.Finish * p.M), Covariance.Dense(q).Transform f)
                  )
                  |> Model.withControl b (fun step -> [| step.Start + 5.0 |])
              let advance (x: Vector<float>, c: Matrix<float>) t =
                  t * p.M * x + (t + 4.0) * b.Column 0, t * t * p.M * c * p.M.Transpose() + f * q * f.Transpose()
              let expected = List.fold advance (moments p.Prior) [ 1.0; 2.0 ]
              closeGaussian 1e-12 "forecast" (Kalman.forecast model noKey (Interval(0.0, 2.0)) p.Prior) expected)

          property 40 "pitfall 19: a missing value drops only itself, with correlated errors" (fun key ->
              let p, gone = linearProblem key 3 4 1, draw key "gone" 0 3
              let observed = p.Observations.Head.At(0.0, p.Values.Head.ToArray() |> Array.updateAt gone nan)
              let y = vector (Seq.removeAt gone p.Values.Head)
              let expected, density =
                  textbookAnalysis (p.H.RemoveRow gone) (p.R.RemoveRow(gone).RemoveColumn gone) y (moments p.Prior)
              let update = Kalman.analysis noKey observed p.Prior
              closeGaussian 1e-11 "posterior" update.Posterior expected
              close 1e-11 "log-likelihood" update.Diagnostics.LogLikelihood density
              Expect.equal
                  (update.Diagnostics.Innovation |> Seq.findIndex System.Double.IsNaN)
                  gone
                  "the gap is marked")

          property 30 "pitfall 20: independent values may come in any order, together or at equal times" (fun key ->
              let p, variances = linearProblem key 4 3 1, [| 0.5; 1.0; 2.0 |]
              let part (rows: int[]) =
                  let h = Matrix<float>.Build.DenseOfRowVectors(rows |> Array.map (fun i -> p.H.Row i))
                  Observation(
                      2.0,
                      rows |> Array.map (fun i -> p.Values.Head[i]),
                      Operator.Linear h,
                      Covariance.Diagonal(Vec.pick rows variances)
                  )
              let final parts = (run p.Model p.Prior (List.map part parts) |> Seq.last).Posterior
              closeGaussian 1e-11 "posterior" (final [ [| 2 |]; [| 1; 0 |] ]) (moments (final [ [| 0; 1; 2 |] ])))

          test "pitfall 1: a huge prior and tiny errors give the least-squares line through 10⁵ steps" {
              let sensor = Observation(0.0, [| 0.0 |], Operator.Selection(2, [| 0 |]), scalar 1e-12)
              let cycles =
                  run
                      velocity
                      (Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 1e14)))
                      (Seq.init 100_000 (fun k -> sensor.At(float k, [| 0.5 * float k |])))
              for cycle in cycles |> Seq.filter (fun c -> c.Index = 1L || c.Index = 9L || c.Index = 99_999L) do
                  let k, variance = cycle.Time + 1.0, cycle.Posterior.Variance
                  close 1e-8 "position" (variance[0] / (1e-12 * (4.0 * k - 2.0) / (k * (k + 1.0)))) 1.0
                  close 1e-8 "velocity" (variance[1] / (1e-12 * 12.0 / (k * (k * k - 1.0)))) 1.0
          }

          property 30 "pitfalls 2 and 4: an exact observation may be repeated, at once or later" (fun key ->
              let p = linearProblem key 3 1 1
              let y = p.Values.Head[0]
              let twice =
                  Observation(0.0, [| y; 3.0 * y |], Operator.Linear(p.H.Stack(3.0 * p.H)), Covariance.Scalar(2, 0.0))
              let expected, density = textbookAnalysis p.H (matrix [ [ 0.0 ] ]) p.Values.Head (moments p.Prior)
              let cycles = run p.Model p.Prior [ twice; twice; twice.At(0.0, [| y + 1.0; nan |]) ] |> Seq.toList
              for cycle in cycles do
                  closeGaussian 1e-10 "posterior" cycle.Posterior expected
              close 1e-10 "log-likelihood" (cycles[..1] |> List.sumBy _.Diagnostics.LogLikelihood) density
              Expect.stringContains
                  cycles[2].Diagnostics.Rejected[0].Reason
                  "contradicts"
                  "a contradiction is reported")

          property 30 "pitfall 5: units that differ by 10¹² cost no digits" (fun key ->
              let p, units = linearProblem key 3 2 5, Matrix<float>.Build.DenseOfDiagonalArray [| 1e6; 1.0; 1e-6 |]
              let back = units.Inverse()
              let prior = Gaussian(units * p.Prior.Mean, p.Prior.Covariance.Transform units)
              let scaled =
                  { p with
                      M = units * p.M * back
                      Q = units * p.Q * units
                      H = p.H * back
                      Prior = prior }
              let last = (run scaled.Model prior scaled.Observations |> Seq.last).Posterior
              closeGaussian
                  1e-10
                  "posterior"
                  (Gaussian(back * last.Mean, last.Covariance.Transform back))
                  (fst (List.last p.Textbook))) ]
