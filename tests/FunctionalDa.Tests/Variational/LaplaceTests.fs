module FunctionalDa.Tests.LaplaceTests

open System
open Expecto
open MathNet.Numerics
open MathNet.Numerics.Distributions
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private defaults = VariationalOptions.Default
let private weak = VariationalOptions.withWeakConstraint defaults
let private pick (size: int) (index: int) = Operator.Selection(size, [| index |])
let private expOf (size: int) (index: int) = pick size index |> Operator.andThen (exponential 1)
let private still (prior: Gaussian) (observations: seq<Observation>) =
    VariationalProblem(Model.Constant prior.Size, 0.0, prior, observations)

/// Each minimizer's result, and Nakano's with its looser tolerance.
let private everyWay (problem: VariationalProblem) =
    [ for m in iterativeMinimizers do
          $"{m}", 1e-5, FourDVar.solve (by m) problem |> converged $"{m}"
      "Nakano", 5e-3, Envar.solve EnvarOptions.Default (Key.ofSeed 1UL) problem |> converged "Nakano" ]

/// The log of the mass and the deviation of N(mean, 1) exp(−rate x) over x > 0.
let private cutNormal (mean: float) (rate: float) =
    let centre = mean - rate
    let mass = Normal.CDF(0.0, 1.0, centre)
    let hazard = Normal.PDF(0.0, 1.0, centre) / mass
    log mass + 0.5 * rate * rate - mean * rate, sqrt (1.0 - hazard * (centre + hazard))

/// The gradient and the Hessian of a cost, by central differences.
let private expand (cost: float[] -> float) (x: float[]) =
    let h, n = 1e-4, x.Length
    let at (i, a) (j, b) =
        cost (x |> Array.mapi (fun k v -> v + (if k = i then a * h else 0.0) + (if k = j then b * h else 0.0)))
    let second i j =
        (at (i, 1.0) (j, 1.0) - at (i, 1.0) (j, -1.0) - at (i, -1.0) (j, 1.0) + at (i, -1.0) (j, -1.0))
        / (4.0 * h * h)
    vector [ for i in 0 .. n - 1 -> (at (i, 1.0) (i, 0.0) - at (i, -1.0) (i, 0.0)) / (2.0 * h) ],
    Matrix<float>.Build.Dense(n, n, second)

/// The result is Laplace's approximation of a standard normal prior and this log-likelihood.
let private isLaplace (what: string) (logLikelihood: float[] -> float) (observations: Observation list) =
    let size = observations[0].Operator.Inputs
    let cost (x: float[]) = 0.5 * Vec.dot x x - logLikelihood x
    for name, bound, result in
        everyWay (still (Gaussian(Array.zeroCreate<float> size, Covariance.Scalar(size, 1.0))) observations) do
        let mode = result.Estimate.ToArray()
        let gradient, hessian = expand cost mode
        closeWithin bound $"{what} by {name}: step" (hessian.Solve gradient) (Array.zeroCreate size)
        closeMatrix 1e-3 $"{what} by {name}" (result.Posterior.Covariance.ToMatrix()) (hessian.Inverse())
        closeWithin
            1e-3
            $"{what} by {name}: evidence"
            [ result.LogEvidence ]
            [ -cost mode - 0.5 * log (hessian.Determinant()) ]

[<Tests>]
let tests =
    testList
        "Laplace's approximation"
        [ test "a normal log density in its mean and log deviation has the deviations of the textbook, in any unit" {
              for unit in [ 1.0; 1e-6; 1e6 ] do
                  let density (y: float) (mean: float) (logSigma: float) = Normal.PDFLn(mean, exp logSigma, y)
                  let forms =
                      [ (fun y ->
                            Observation.FromLogDensity(
                                0.0,
                                [| y; 0.0 |],
                                Operator.Identity 2,
                                fun y z -> density y[0] z[0] z[1]
                            ))
                        (fun y ->
                            Observation.FromLogDensity(
                                0.0,
                                [| y |],
                                pick 2 0,
                                pick 2 1,
                                fun y z p -> density y[0] z[0] p[0]
                            ))
                        (fun y -> Observation.Normal(0.0, [| y |], pick 2 0, expOf 2 1)) ]
                  let prior =
                      Gaussian([| 0.3 * unit; log unit + 0.2 |], Covariance.Diagonal [| 1e8 * unit * unit; 1e8 |])
                  for k, form in List.indexed forms do
                      for m in iterativeMinimizers do
                          let result =
                              FourDVar.solve
                                  (by m)
                                  (still prior [ for y in [ 1.4; -1.4; 0.2; -0.2 ] -> form (y * unit) ])
                          closeAll
                              1e-4
                              $"form {k} by {m} in {unit}"
                              (converged $"form {k} by {m} in {unit}" result).Deviation
                              [ 0.5 * unit; sqrt 0.125 ]
                          Expect.isTrue result.HasExactVariance "exact"
          }

          test "a large state keeps the downward curvature of an outlier" {
              let size = 1200
              let cauchy (y: float[]) (z: float[]) = -log(1.0 + pown (y[0] - z[0]) 2) - log Math.PI
              let solve n =
                  let y = Observation.FromLogDensity(0.0, [| 3.0 |], pick n 0, cauchy)
                  ThreeDVar.solve defaults y (Gaussian(Array.zeroCreate<float> n, Covariance.Scalar(n, 1.0)))
              let r = 3.0 - (solve 1).Estimate[0]
              let curvature = 1.0 + 2.0 * (1.0 - r * r) / pown (1.0 + r * r) 2
              for result in [ solve 1; solve size ] do
                  close 1e-5 "variance" result.Variance[0] (1.0 / curvature)
                  close 1e-6 "evidence" result.LogEvidence (-result.Cost - 0.5 * log curvature)
          }

          test "a mode on a kink of the density does not pass for a precise one" {
              let y =
                  Observation.FromLogDensity(0.0, [| 2.0 |], Operator.Identity 1, fun y z -> -abs(y[0] - z[0]) / 3.0)
              let result = ThreeDVar.solve defaults y (Gaussian([| 0.0 |], Covariance.Scalar(1, 1e6)))
              close 1e-3 "the deviation of Laplace's density" result.Deviation[0] (3.0 * sqrt 2.0)
          }

          test "counts of zero on a rate that is the state itself give the cut normal" {
              for rate in [ Operator.Identity 1; Operator.FromFunction(1, 1, fun (x: float[]) -> x) ] do
                  for mean, zeros in [ 0.5, 1; 1.001, 1; 3.0, 1; -2.0, 1; 0.5, 4 ] do
                      let problem =
                          still
                              (Gaussian([| mean |], Covariance.Scalar(1, 1.0)))
                              (List.replicate zeros (Observation.Counts(0.0, [| 0.0 |], rate)))
                      let logMass, deviation = cutNormal mean (float zeros)
                      for name, bound, result in everyWay problem do
                          closeWithin
                              (10.0 * bound)
                              $"{name}, {zeros} from {mean}"
                              [ result.Deviation[0]; result.LogEvidence ]
                              [ deviation; logMass ]
          }

          test "so do thousands of them, in cycled 3D-Var" {
              for size in [ 1; 1200 ] do
                  let y = Observation.Counts(0.0, Array.zeroCreate size, Operator.Identity size)
                  let update =
                      ThreeDVar.analysis
                          defaults
                          (Key.ofSeed 1UL)
                          y
                          (Gaussian(Array.create size 0.5, Covariance.Scalar(size, 1.0)))
                  let logMass, deviation = cutNormal 0.5 1.0
                  closeAll
                      1e-4
                      $"{size}"
                      [ update.Posterior.Deviation[0]; update.Diagnostics.LogLikelihood / float size ]
                      [ deviation; logMass ]
          }

          test "counts have their true curvature, whatever links the rate to the state" {
              let counts = [ 0.0; 2.0; 7.0; 1.0 ]
              for name, link in
                  [ "line", (fun x -> 6.0 + x); "exponential", exp; "logistic", (fun x -> 8.0 / (1.0 + exp -x)) ] do
                  let rate = Operator.FromFunction(2, 1, fun (x: float[]) -> [| link (0.5 * x[0] + 0.3 * x[1]) |])
                  [ for y in counts -> Observation.Counts(0.0, [| y |], rate) ]
                  |> isLaplace name (fun x -> counts |> List.sumBy (fun y -> Poisson.PMFLn(rate.Apply(x)[0], int y)))
          }

          test "a dispersion and an error's size are estimated with the state" {
              let counts = [ 0.0; 3.0; 25.0; 1.0; 9.0; 0.0; 14.0 ]
              let logMass (mean: float) (phi: float) =
                  counts |> List.sumBy (fun y -> NegativeBinomial.PMFLn(phi, phi / (phi + mean), int y))
              [ for y in counts -> Observation.NegativeBinomial(0.0, [| y |], expOf 2 0, expOf 2 1) ]
              |> isLaplace "unknown dispersion" (fun x -> logMass (exp x[0]) (exp x[1]))
              for phi in [ 0.4; 5e3 ] do
                  [ for y in counts -> Observation.NegativeBinomial(0.0, [| y; nan |], exponential 2, phi) ]
                  |> isLaplace $"dispersion {phi}" (fun x -> logMass (exp x[0]) phi)
              let values = [| 0.3; nan; 2.5; -1.0; 1.1 |]
              [ Observation.Normal(0.0, values, Operator.Selection(2, Array.zeroCreate 5), expOf 2 1) ]
              |> isLaplace "unknown error" (fun x ->
                  Array.removeAt 1 values |> Array.sumBy (fun y -> Normal.PDFLn(x[0], exp x[1], y)))
          }

          property
              10
              "the evidence of a linear problem is the Kalman filter's log-likelihood, diffuse or not"
              (fun key ->
                  let p = linearProblem key 4 (draw key "m" 1 3) (draw key "k" 1 5)
                  for prior in [ p.Prior; Gaussian.Diffuse 4; Gaussian.Diffuse(p.Prior, [| 0; 2 |]) ] do
                      let expected =
                          Filter.run (Kalman.filter p.Model) key 0.0 prior p.Observations
                          |> Seq.sumBy _.Diagnostics.LogLikelihood
                      let result = FourDVar.solve weak (VariationalProblem(p.Model, 0.0, prior, p.Observations))
                      closeWithin 1e-6 "evidence" [ result.LogEvidence ] [ expected ])

          test "a weak constraint has an unknown for each rank of Q, and none for a Q of zero" {
              let y = [ for t in 1..5 -> Observation(float t, [| float t |], pick 3 1, Covariance.Scalar(1, 1.0)) ]
              let problem (q: Covariance) =
                  VariationalProblem(
                      Model.withNoise q (Model.Constant 3),
                      0.0,
                      Gaussian([| 0.0; 0.0; 0.0 |], Covariance.Scalar(3, 1.0)),
                      y
                  )
              for q in
                  [ Covariance.Diagonal [| 0.0; 2.0; 0.0 |]
                    Covariance.FromRoot(matrix [ [ 0.0; 0.0 ]; [ 1.0; 1.0 ]; [ 0.0; 0.0 ] ]) ] do
                  Expect.equal (fst ((problem q).Lay true)).Size 8 "unknowns"
              close 1e-12 "no noise" (FourDVar.solve weak (problem (Covariance.Scalar(3, 0.0)))).Estimate[1] 2.5
          } ]
