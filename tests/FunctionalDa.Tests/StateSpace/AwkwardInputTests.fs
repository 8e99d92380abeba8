/// Formulas in which equal errors, unit weights, Δt = 1 or a rate of 1 would hide a slip.
module FunctionalDa.Tests.AwkwardInputTests

open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private diagonal (values: float[]) = Matrix<float>.Build.DenseOfDiagonalArray values
let private unequal (key: Key) (size: int) =
    (key.Split "R").Uniforms size |> Array.map (fun u -> 10.0 ** (2.0 * u - 1.0))

let private ringTaper (size: int) (cutoff: float) =
    let taper = Localization.gaspariCohn cutoff (Domain.Ring size)
    taper, fun (i: int) (j: int) -> taper.Weight(float (min (abs (i - j)) (size - abs (i - j))))

let private comparisons =
    [ test "a small value beside a large one is compared on its own scale" {
          let isCaught (check: unit -> unit) = Expect.throwsT<AssertException> check "the difference"
          isCaught (fun () -> close 1e-6 "small" 2e-9 1e-9)
          isCaught (fun () -> closeAll 1e-6 "mixed" [ 1e12; 2e-9 ] [ 1e12; 1e-9 ])
          isCaught (fun () -> closeAll 1e-6 "zero" [ 1e-9; 1e-12 ] [ 1e-9; 0.0 ])
          isCaught (fun () -> closeAll 1e-6 "NaN" [ nan ] [ 1.0 ])
          isCaught (fun () -> closeAll 1e-6 "infinite" [ 1.0 ] [ infinity ])
          isCaught (fun () -> closeMatrix 1e-6 "rows" (diagonal [| 1e6; 2e-9 |]) (diagonal [| 1e6; 1e-9 |]))
          let belief = Gaussian([| 1e6; 0.0 |], Covariance.Diagonal [| 1e6; 2e-18 |])
          isCaught (fun () -> closeGaussian 1e-6 "variance" belief (belief.Mean, diagonal [| 1e6; 1e-18 |]))
      } ]

let private formulas =
    [ test "a tapered gain takes each value's own error, whether factored or iterated" {
          for n in [ 24; 410 ] do
              let key, (taper, weight) = Key 1UL, ringTaper n 6.0
              let prior, variances, values = randomEnsemble key n 9, unequal key n, randomVector key "y" n
              let y = Observation(0.0, values, Operator.Identity n, Covariance.Diagonal variances)
              let mean, sample = sampleMoments prior
              let c = sample.MapIndexed(fun i j v -> v * weight i j)
              let expected = mean + c * (c + diagonal variances).Cholesky().Solve(values - mean)
              for analysis in
                  [ Enkf.analysis (EnkfOptions.withLocalization taper EnkfOptions.Default); Denkf.localized taper ] do
                  closeAlike 1e-9 $"{n} values" (analysis key y prior).Posterior.Mean expected
      }

      property 10 "adaptive inflation weighs each value by its taper and its own error" (fun key ->
          let n, start, deviation = 10, 1.2, 0.3
          let taper, weight = ringTaper n 4.0
          let prior, r, values = randomEnsemble key n 7, unequal key n, 2.0 * randomVector key "y" n
          let options =
              AdaptiveOptions.Default
              |> AdaptiveOptions.withLocalization taper
              |> AdaptiveOptions.withDeviation deviation
              |> AdaptiveOptions.withLimits 0.01 100.0
          let filter = AdaptiveInflation.filter options (Ensemble.filter (Model.Constant n) (Letkf.analysis taper))
          let y = Observation(0.0, values, Operator.Identity n, Covariance.Diagonal r)
          let cycle = Filter.step filter (FilterState(key, 0.0, InflatedEnsemble(prior, start))) y
          let (mean, sample), delta = sampleMoments prior, start * start
          // Miyoshi (2011): a measurement of the factor on the variance, and a scalar Kalman update.
          let learnt i =
              let total (term: int -> float) = Seq.sum (Seq.init n (fun k -> weight i k * term k))
              let p = total (fun _ -> 1.0)
              let a = total (fun k -> pown (values[k] - mean[k]) 2 / r[k])
              let b = total (fun k -> delta * sample[k, k] / r[k])
              let measured, variance = delta * (a - p) / b, 2.0 / p * pown (delta * (b + p) / b) 2
              sqrt (delta + deviation * deviation / (deviation * deviation + variance) * (measured - delta))
          closeAll 1e-11 "factors" cycle.Posterior.Factors (Array.init n learnt))

      test "a parameter's drift adds its variance in proportion to the time, whatever the model's noise" {
          let drift, q = matrix [ [ 3e-4; 0.01 ]; [ 0.01; 7.0 ] ], Covariance.Diagonal [| 2.0; 0.0; 0.0 |]
          let prior = Gaussian([| 0.0; 0.0; 0.0 |], Covariance.Scalar(3, 0.0))
          let stepped = Model.Discrete(0.25, Operator.Identity 3)
          let inside = Model.Discrete(0.25, Transition.NonAdditive(Operator.Linear((eye 3).Append(eye 3)), q))
          for walk in [ drift; diagonal (drift.Diagonal().ToArray()) ] do
              for model in [ Model.Constant 3; stepped; Model.withNoise q stepped; inside ] do
                  let drifting = Parameters.withDrift (Covariance.Dense walk) model
                  let after = (Ekf.forecast drifting (Key 0UL) (Interval(1.0, 3.5)) prior).Covariance.ToMatrix()
                  closeMatrix 1e-12 "drift" (after.SubMatrix(1, 2, 1, 2)) (2.5 * walk)
      }

      test "a count's innovation has the variance of its rate, plus the rate" {
          let counts = Observation.Counts(0.0, [| 1.0; 37.0 |], Operator.Identity 2)
          let particles = Particles(Ensemble(matrix [ [ 0.1; 0.3 ]; [ 30.0; 50.0 ] ]))
          let gaussian = Gaussian([| 0.2; 40.0 |], Covariance.Diagonal [| 0.01; 100.0 |])
          let weighed = (Bootstrap.analysis (Key 0UL) counts particles).Diagnostics
          closeAll 1e-12 "particles" weighed.InnovationVariance [ 0.21; 140.0 ]
          let solved = (ThreeDVar.analysis VariationalOptions.Default (Key 0UL) counts gaussian).Diagnostics
          closeAll 1e-12 "3D-Var" solved.InnovationVariance [ 0.21; 140.0 ]
      } ]

[<Tests>]
let tests = testList "Awkward inputs" (comparisons @ formulas)
