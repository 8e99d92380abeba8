/// Counts of zero that press a rate against zero, where the cost has no upward curvature.
module FunctionalDa.Tests.ZeroCountTests

open System
open Expecto
open FunctionalDa

let private solve options (prior: Gaussian) (count: int) (zero: float -> Observation) =
    VariationalProblem(Model.Constant prior.Size, 0.0, prior, List.init count (float >> zero))
    |> FourDVar.solve options
    |> converged $"{count} zeros"

/// The deviation and the log of the mass of a density on the positive numbers, by the midpoint rule.
let private integrated (density: float -> float) =
    let points = Array.init 20_000 (fun k -> (float k + 0.5) / 2000.0)
    let moment power = points |> Array.sumBy (fun x -> pown x power * density x / 2000.0)
    [ sqrt (moment 2 / moment 0 - pown (moment 1 / moment 0) 2); log (moment 0) ]

let private found (result: VariationalResult) = [ result.Deviation[0]; result.LogEvidence ]
let private overdispersed (rate: Operator) time =
    Observation.NegativeBinomial(time, Array.zeroCreate<float> rate.Outputs, rate, 2.0)

[<Tests>]
let tests =
    testList
        "Zero counts on a rate"
        [ test "negative binomial zeros give the deviation and evidence of quadrature, in any unit" {
              for count, mean in [ 1, 0.5; 2, 0.5; 3, 0.5; 5, 0.5; 30, 0.5; 1, 2.0 ] do
                  let expected =
                      integrated (fun x ->
                          exp (-0.5 * pown (x - mean) 2) / sqrt Math.Tau * pown (1.0 + x / 2.0) (-2 * count))
                  for unit in [ 1.0; 1e-6; 1e9 ] do
                      let prior = Gaussian([| mean * unit |], Covariance.Scalar(1, unit * unit))
                      let rate = Operator.Linear(matrix [ [ 1.0 / unit ] ])
                      let result = solve VariationalOptions.Default prior count (overdispersed rate)
                      closeAll
                          1e-3
                          $"{count} from {mean} in {unit}"
                          [ result.Deviation[0] / unit; result.LogEvidence ]
                          expected
                      if count = 5 then
                          closeWithin 1e-3 "five" [ result.LogEvidence ] [ -2.490 ]
          }

          test "with a diffuse background, zeros give an exponential or a Lomax posterior, with a bound or none" {
              let rate = Operator.Identity 1
              for options in
                  [ VariationalOptions.Default
                    VariationalOptions.withBounds (Bounds.Positive 1) VariationalOptions.Default ] do
                  let five zero = found (solve options (Gaussian.Diffuse 1) 5 zero)
                  closeAll 1e-4 "Poisson" (five (fun t -> Observation.Counts(t, [| 0.0 |], rate))) [ 0.2; -log 5.0 ]
                  closeAll
                      1e-4
                      "negative binomial"
                      (five (overdispersed rate))
                      [ 0.25 * sqrt (9.0 / 7.0); log (2.0 / 9.0) ]
          }

          test "independent rates multiply their evidence, and a correlated unknown follows its rate" {
              let five prior rate = solve VariationalOptions.Default prior 5 (overdispersed rate)
              let one = five (Gaussian([| 0.5 |], Covariance.Scalar(1, 1.0))) (Operator.Identity 1)
              let three = five (Gaussian(Array.create 3 0.5, Covariance.Scalar(3, 1.0))) (Operator.Identity 3)
              closeAll 1e-4 "three" (found three) [ one.Deviation[0]; 3.0 * one.LogEvidence ]
              let b = Covariance.FromRoot(matrix [ [ 1.0; 0.6 ]; [ 0.6; 1.0 ] ] |> _.Cholesky().Factor)
              let pair = five (Gaussian([| 0.5; 0.0 |], b)) (Operator.Selection(2, [| 0 |]))
              closeAll
                  1e-4
                  "pair"
                  [ pair.Variance[1]; pair.LogEvidence ]
                  [ 0.64 + 0.36 * one.Variance[0]; one.LogEvidence ]
          } ]
