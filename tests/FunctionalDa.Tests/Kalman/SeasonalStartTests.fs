/// Diffuse starts that the first values determine badly, against least squares.
module FunctionalDa.Tests.SeasonalStartTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa
open FunctionalDa.Tests.Family

let private rowOf (values: seq<float>) = matrix [ List.ofSeq values ]

let private observed variance (rows: Matrix<float> list) (values: seq<float>) =
    Seq.zip rows values
    |> Seq.mapi (fun k (h, y) -> Observation(float k, [| y |], Operator.Linear h, scalar variance))
    |> Seq.toArray

let private stepping (m: Matrix<float>) (noises: float[]) =
    Model.Discrete(1.0, Transition(Operator.Linear m, Covariance.Diagonal noises))

let private diffusely (model: Model) observations =
    runFrom 0.0 (Kalman.filter model) (Gaussian.Diffuse model.Size) observations

let private informedly (model: Model) observations =
    runFrom 0.0 (InformationFilter.filter model) (Information.Diffuse model.Size) observations

/// A level, a slope and harmonics of a period: the step, and the sensor.
let private harmonic (count: int) (period: float) =
    let turn k =
        let s, c = sin (Math.Tau * float k / period), cos (Math.Tau * float k / period)
        matrix [ [ c; s ]; [ -s; c ] ]
    List.fold (fun (m: Matrix<float>) k -> m.DiagonalStack(turn k)) (matrix [ [ 1.0; 1.0 ]; [ 0.0; 1.0 ] ]) [ 1..count ],
    rowOf (Seq.init (2 * count + 2) (fun j -> float (1 - j % 2)))

/// A level, and an effect for each season but the last.
let private dummies (period: int) =
    Matrix<float>
        .Build.Dense(
            period,
            period,
            fun i j ->
                if i = 1 && j > 0 then -1.0
                elif i = j + 1 && j > 0 || i + j = 0 then 1.0
                else 0.0
        ),
    rowOf (Seq.init period (fun j -> if j < 2 then 1.0 else 0.0))

/// The moments of the first state by least squares, and the diffuse log-likelihood, for a model without noise.
let private regression variance (m: Matrix<float>) (rows: Matrix<float> list) (values: seq<float>) =
    let powers = List.scan (fun (power: Matrix<float>) _ -> m * power) (eye m.RowCount) rows.Tail
    let x =
        Matrix<float>
            .Build.DenseOfRowVectors(List.map2 (fun (h: Matrix<float>) (p: Matrix<float>) -> (h * p).Row 0) rows powers)
    let qr, y = x.QR(), vector values
    let first, inverse = qr.Solve y, qr.R.Inverse()
    let deviance =
        float (y.Count - first.Count) * log (Math.Tau * variance)
        + pown ((y - x * first).L2Norm()) 2 / variance
    (first, variance * inverse.TransposeAndMultiply inverse),
    List.last powers,
    -0.5 * deviance - Seq.sumBy (abs >> log) (qr.R.Diagonal())

let private agreesWithRegression tolerance variance (m: Matrix<float>) (rows: Matrix<float> list) (values: seq<float>) =
    let (first, covariance), power, logLikelihood = regression variance m rows values
    let last = power * first, power * covariance * power.Transpose()
    let model, observations = stepping m (Array.zeroCreate m.RowCount), observed variance rows values
    let cycles = diffusely model observations
    closeGaussian tolerance "filtered" (Array.last cycles).Posterior last
    close tolerance "log-likelihood" (totalLikelihood cycles) logLikelihood
    closeGaussian (100.0 * tolerance) "smoothed" (Kalman.smooth model cycles).[0] (first, covariance)
    closeGaussian tolerance "information" ((Array.last (informedly model observations)).Posterior.ToGaussian()) last

let private daily count =
    (Key 3UL).Normals count
    |> Array.mapi (fun k e -> 20.0 + 0.01 * float k + 5.0 * sin (float k / 58.0) + 0.5 * e)

[<Tests>]
let tests =
    testList
        "Diffuse start, badly determined"
        [ for count in [ 4; 10 ] do
              test $"{count} yearly harmonics of daily values are those of least squares" {
                  let m, h = harmonic count 365.25
                  agreesWithRegression 1e-8 0.25 m (List.replicate 730 h) (daily 730)
              }

          test "53 seasons are those of least squares" {
              let m, h = dummies 53
              agreesWithRegression 1e-9 0.25 m (List.replicate 120 h) (daily 120)
          }

          test "with noise, harmonics are filtered and smoothed as from a very wide prior, whatever the errors" {
              let m, h = harmonic 4 365.25
              let model = stepping m (Array.init 10 (fun j -> if j = 0 then 0.01 else 1e-6))
              for variance in [ 0.25; 1e-200; 0.0 ] do
                  let observations = observed variance (List.replicate 500 h) (daily 500)
                  let wide =
                      runFrom
                          0.0
                          (Kalman.filter model)
                          (Gaussian(Array.zeroCreate 10, Covariance.Scalar(10, 1e10)))
                          observations
                  let cycles = diffusely model observations
                  close 1e-7 $"{variance}" (totalLikelihood cycles) (totalLikelihood wide + 5.0 * log (Math.Tau * 1e10))
                  let ours, theirs = Kalman.smooth model cycles, Kalman.smooth model wide
                  for k in [ 0; 5; 30; 499 ] do
                      closeGaussian 1e-5 $"{variance}, smoothed {k}" ours[k] (moments theirs[k])
          }

          test "a line against Unix times has its slope, in every method" {
              for origin in [ 1.7e9; 1e10 ] do
                  let times = List.init 10 (fun k -> origin + 0.01 * float k)
                  let rows, values =
                      [ for t in times -> rowOf [ 1.0; t ] ], [ for t in times -> 1.0 + 2.0 * (t - origin) ]
                  let observations, model = observed 1e-6 rows values, Model.Constant 2
                  let cycles = diffusely model observations
                  let batch =
                      LeastSquaresProblem(List.reduce (fun (a: Matrix<float>) b -> a.Stack b) rows, vector values)
                      |> LeastSquares.withNoise (Covariance.Scalar(10, 1e-6))
                  let beliefs: (string * Gaussian) list =
                      [ "filter", (Array.last cycles).Posterior
                        "smoother", (Kalman.smooth model cycles)[0]
                        "information", (Array.last (informedly model observations)).Posterior.ToGaussian()
                        "recursive",
                        Array.fold RecursiveLeastSquares.step (Information.Diffuse 2) observations |> _.ToGaussian()
                        "batch", (LeastSquares.solve batch).ToGaussian() ]
                  for name, belief in beliefs do
                      // Each time is stored to 1e-4 of a step.
                      closeAll 1e-3 $"{name} at {origin}" [ belief.Mean[1]; belief.Variance[1] ] [ 2.0; 1e-6 / 0.00825 ]
          }

          test "beside a slow harmonic, Unix times give what times from zero give" {
              // The steps are binary fractions, so both origins store the same times.
              for count, step, period, drift in
                  [ 2000, 1.0, 86400.0, 0.0; 300, 1.0, 3600.0, 0.0; 60, 1.0 / 128.0, 365.25, 1e-3 ] do
                  let model = stepping (eye 4) [| drift; 0.0; 0.0; 0.0 |]
                  let values = Array.init count (fun k -> 3.0 + 2.0 * float k / float count + 0.1 * sin (float (k * k)))
                  let from origin =
                      let row (k: float) =
                          rowOf [ 1.0; origin + step * k; sin (Math.Tau * k / period); cos (Math.Tau * k / period) ]
                      diffusely model (observed 0.01 (List.init count (float >> row)) values)
                  let near, far = from 0.0, from 1.7e9
                  let expected = (Array.last near).Posterior
                  for name, actual in [ "filter", (Array.last far).Posterior; "smoother", (Kalman.smooth model far)[0] ] do
                      let what, deviations = $"{name}, period {period}", Seq.tail expected.Deviation
                      closeOn deviations 1e-3 what (Seq.tail actual.Mean) (Seq.tail expected.Mean)
                      closeAll 1e-3 what (Seq.tail actual.Deviation) deviations
                  closeWithin 1e-3 $"log-likelihood, period {period}" [ totalLikelihood far ] [ totalLikelihood near ]
                  if count = 2000 then
                      closeWithin 2e-6 "slope" [ (Array.last far).Posterior.Mean[1] ] [ 0.00473685 ]
          }

          test "a fit with 4 harmonics finds the variances that a prior of 10⁸ gives" {
              let m, h = harmonic 4 365.25
              let walk = (Key 4UL).Normals 729 |> Array.scan (fun x e -> x + 0.1 * e) 0.0
              let values, rows = Vec.add walk (daily 730), List.replicate 730 h
              let fitFrom (prior: Gaussian) =
                  MaximumLikelihood.fit
                      SolverOptions.Default
                      [ FitParameter.Variance 1.0; FitParameter.Variance 0.1 ]
                      (fun v ->
                          let model = stepping m (Array.init 10 (fun j -> if j = 0 then v[1] else 0.0))
                          totalLikelihood (runFrom 0.0 (Kalman.filter model) prior (observed v[0] rows values)))
              let actual, expected =
                  fitFrom (Gaussian.Diffuse 10), fitFrom (Gaussian(Array.zeroCreate 10, Covariance.Scalar(10, 1e8)))
              Expect.equal actual.Status Convergence.Converged "status"
              closeOn expected.StandardErrors 1e-3 "variances" actual.Estimate expected.Estimate
              closeAll 1e-2 "standard errors" actual.StandardErrors expected.StandardErrors
          }

          test "an exact value 10 away from an exact prior is rejected at 1.7e9, as at 0" {
              for method in methods do
                  for origin in [ 0.0; 1.7e9 ] do
                      let reading = Observation(0.0, [| origin + 10.0 |], method.Linear(eye 1), scalar 0.0)
                      let cycle =
                          (runFrom
                              0.0
                              (method.Filter(Model.Constant 1))
                              (Gaussian([| origin |], scalar 0.0))
                              [ reading ])[0]
                      let kinds = [ for each in cycle.Diagnostics.Rejected -> each.Kind ]
                      Expect.equal kinds [ RejectionKind.Contradiction ] $"{method.Name} at {origin}"
                      Expect.equal cycle.Posterior.Mean[0] origin "mean"
          }

          test "a regressor may start from rounding error, or from the tail of a bump" {
              let regressors k =
                  [ 1.0
                    (if k < 3 then 0.0 else sin (Math.PI * float (k - 1) / 2.0))
                    exp (-(pown (float (k - 30) / 3.0) 2)) ]
              agreesWithRegression 1e-9 0.25 (eye 3) (List.init 60 (regressors >> rowOf)) (daily 60)
          }

          property 16 "a regressor that repeats the level spoils nothing else, and leaves both unknown" (fun key ->
              let m, h = if draw key "kind" 0 1 = 0 then harmonic 3 100.0 else dummies 12
              let n, unit = m.RowCount, 10.0 ** float (draw key "unit" -9 12) * 0.7
              let noises = Array.init n (fun j -> if j < 2 then 10.0 ** float (draw key $"q{j}" -6 2) else 0.0)
              let wait = draw key "wait" 0 1 * 3
              let values = Array.append (Array.create wait nan) (daily 200)
              let run m h noises =
                  diffusely (stepping m noises) (observed 0.25 (List.replicate values.Length h) values)
              let alone, both =
                  run m h noises,
                  run (m.DiagonalStack(eye 1)) (h.Append(rowOf [ unit ])) (Array.append noises [| 0.0 |])
              let expected, actual = (Array.last alone).Posterior, (Array.last both).Posterior
              closeAll 1e-7 "variances" actual.Variance [ infinity; yield! expected.Variance |> Seq.skip 1; infinity ]
              closeOn
                  (Seq.skip 1 expected.Deviation)
                  1e-6
                  "means"
                  (actual.Mean.SubVector(1, n - 1))
                  (Seq.skip 1 expected.Mean)
              if wait = 0 then
                  close
                      1e-8
                      "log-likelihood"
                      (totalLikelihood both)
                      (totalLikelihood alone - 0.5 * log (1.0 + unit * unit)))

          test "variables in units 10¹² apart give the same last state" {
              let a = matrix [ [ -1.0; 2.0; 2.0 ]; [ 1.0; 1.0; 0.0 ]; [ 0.0; -1.0; 1.0 ] ]
              let units = Matrix<float>.Build.DenseOfDiagonalArray [| 1.0; 1e12; 1.0 |]
              let back = units.Inverse()
              let rows = [ [ 2.0; 0.0; 0.0 ]; [ 0.0; 2.0; 1.0 ]; [ 1.0; -2.0; 0.0 ]; [ 2.0; 2.0; -1.0 ] ]
              let model = Model.Discrete(1.0, Operator.Linear(units * a * back))
              let observations = observed 1.0 [ for row in rows -> rowOf row * back ] [ 1.0; 2.0; 3.0; 4.0 ]
              closeWithin
                  1e-6
                  "first variable"
                  [ (Array.last (informedly model observations)).Posterior.Mean[0]
                    (Array.last (diffusely model observations)).Posterior.Mean[0] ]
                  [ -0.601951; -0.601951 ]
          }

          property 400 "with small whole numbers, which cancel exactly, units change nothing" (fun key ->
              let n = draw key "n" 2 4
              let whole name rows =
                  Matrix<float>.Build.Dense(rows, n, fun i j -> float (draw key $"{name}{i},{j}" -2 2))
              let a, rows = whole "A" n, List.init (n + 2) (fun k -> whole $"H{k}" 1)
              let scales = Array.init n (fun j -> 10.0 ** float (draw key $"unit{j}" -9 12))
              let noises = Array.init n (fun j -> float (draw key $"q{j}" 0 1))
              let wait = float (draw key "wait" 0 1)
              let inUnits (scales: float[]) =
                  let units = Matrix<float>.Build.DenseOfDiagonalArray scales
                  let back = units.Inverse()
                  stepping (units * a * back) (Array.map2 (fun q s -> q * s * s) noises scales),
                  observed
                      1.0
                      [ for h in rows -> h * back ]
                      (steps |> Seq.map (fun k -> if k < wait then nan else k + 1.0))
              let (plain, readings), (model, observations) = inUnits (Array.create n 1.0), inUnits scales
              let same name (actual: IBelief) (expected: IBelief) =
                  for j in 0 .. n - 1 do
                      let variance = expected.Variance[j]
                      closeOn
                          [ 1.0 + variance ]
                          1e-7
                          $"{name} after {wait} in {Describe.values scales}: variance"
                          [ actual.Variance[j] / scales[j] / scales[j] ]
                          [ variance ]
                      if variance < infinity then
                          closeOn
                              [ 1.0 + sqrt variance ]
                              1e-7
                              $"{name}: mean"
                              [ actual.Mean[j] / scales[j] ]
                              [ expected.Mean[j] ]
              let expected, cycles = diffusely plain readings, diffusely model observations
              Array.iter2 (fun (a: Cycle<_>) (e: Cycle<_>) -> same "filter" a.Posterior e.Posterior) cycles expected
              Array.iter2
                  (same "smoother")
                  (Array.map unbox (Kalman.smooth model cycles))
                  (Array.map unbox (Kalman.smooth plain expected))
              if abs (a.Determinant()) > 0.5 then
                  for actual, e in Array.zip (informedly model observations) expected do
                      same "information" actual.Posterior e.Posterior) ]
