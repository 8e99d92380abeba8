module FunctionalDa.Tests.LinearWindowTests

open System
open System.Threading
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private random key = linearProblem key (draw key "n" 1 6) (draw key "m" 1 5) (draw key "k" 1 5)
let private defaults = VariationalOptions.Default

/// Rauch, Tung and Striebel's means at the times 0, 1, …, by the textbook.
let private smoothedMeans (p: LinearProblem) =
    let filtered = moments p.Prior :: List.map fst p.Textbook
    let back (x: Vector<float>, c: Matrix<float>) (later: Vector<float>) =
        x + c * p.M.Transpose() * (p.M * c * p.M.Transpose() + p.Q).Solve(later - p.M * x)
    List.scanBack back (List.take p.Values.Length filtered) (fst (List.last filtered))

[<Tests>]
let tests =
    testList
        "Variational methods on linear problems"
        [ property 20 "3D-Var equals the Kalman analysis, by every minimizer" (fun key ->
              let p = random key
              let expected, logDensity = textbookAnalysis p.H p.R p.Values[0] (moments p.Prior)
              let kalman = Kalman.analysis key p.Observations[0] p.Prior
              for minimizer in allMinimizers do
                  let result = ThreeDVar.solve (by minimizer) p.Observations[0] p.Prior |> converged $"{minimizer}"
                  closeGaussian 1e-7 $"{minimizer}" result.Posterior expected
                  Expect.isLessThan result.GradientNorm 1e-6 "gradient"
                  let update = ThreeDVar.analysis (by minimizer) key p.Observations[0] p.Prior
                  closeGaussian 1e-7 $"{minimizer} analysis" update.Posterior expected
                  close 1e-9 "log-likelihood" update.Diagnostics.LogLikelihood logDensity
                  closeAll 1e-9 "innovation" update.Diagnostics.Innovation kalman.Diagnostics.Innovation
                  closeAll 1e-9 "variances" update.Diagnostics.InnovationVariance kalman.Diagnostics.InnovationVariance)

          property 10 "cycled 3D-Var follows its formula, with one gain" (fun key ->
              let p = random key
              let h, r, b = Operator.Linear p.H, Covariance.Dense p.R, p.Prior.Covariance
              let observations = p.Values |> List.mapi (fun k y -> Observation(float (k + 1) * p.Step, y, h, r))
              let cycles = Filter.run (ThreeDVar.filter defaults b p.Model) key 0.0 p.Prior observations |> Seq.toList
              let mutable mean = p.Prior.Mean
              for cycle, y in List.zip cycles p.Values do
                  let expected, logDensity = textbookAnalysis p.H p.R y (p.M * mean, b.ToMatrix())
                  closeGaussian 1e-9 "posterior" cycle.Posterior expected
                  close 1e-9 "log-likelihood" cycle.Diagnostics.LogLikelihood logDensity
                  Expect.isTrue
                      (obj.ReferenceEquals(cycle.Posterior.Covariance, cycles[0].Posterior.Covariance))
                      "kept"
                  mean <- fst expected)

          property 20 "elimination, the adjoint and the information filter agree" (fun key ->
              let p = random key
              let fuse (precision: Matrix<float>, eta: Vector<float>, flow: Matrix<float>) (y: Vector<float>) =
                  let seen = p.H * p.M * flow
                  precision + seen.Transpose() * p.R.Solve seen, eta + seen.Transpose() * p.R.Solve y, p.M * flow
              let before = p.Prior.Covariance.ToMatrix().Inverse()
              let precision, eta, _ = List.fold fuse (before, before * p.Prior.Mean, eye p.Prior.Size) p.Values
              let problem = VariationalProblem(p.Model, 0.0, p.Prior, p.Observations)
              for minimizer in allMinimizers do
                  let result = FourDVar.solve (by minimizer) problem |> converged $"{minimizer}"
                  closeGaussian 1e-7 $"{minimizer}" result.Posterior (precision.Solve eta, precision.Inverse())
                  closeGaussian 1e-7 "the end" result.Final (fst (List.last { p with Q = 0.0 * p.Q }.Textbook))
                  close 1e-9 "cost" result.Cost (problem.Cost(result.Estimate.ToArray()))
              closeAll
                  1e-3
                  "Nakano"
                  (Envar.solve EnvarOptions.Default key problem |> converged "Nakano").Estimate
                  (precision.Solve eta))

          property 20 "the weak constraint gives the smoother's means" (fun key ->
              let p = random key
              for minimizer in allMinimizers do
                  let options = by minimizer |> VariationalOptions.withWeakConstraint
                  let result = FourDVar.solve options (VariationalProblem(p.Model, 0.0, p.Prior, p.Observations))
                  let states = (converged $"{minimizer}" result).Start :: List.ofSeq result.Trajectory
                  let scales = states |> Seq.collect (fun _ -> p.Prior.Deviation)
                  closeOn scales 1e-7 $"{minimizer}" (Seq.concat states) (Seq.concat (smoothedMeans p))
                  closeGaussian 1e-7 "the end" result.Final (fst (List.last p.Textbook)))

          property 10 "each cycle of 4D-Var is a Kalman cycle from B" (fun key ->
              let p = random key
              let b = p.Prior.Covariance
              let weak = VariationalOptions.withWeakConstraint defaults
              let filters =
                  [ FourDVar.filter defaults b p.Model, 0.0 * p.Q, 1e-9
                    FourDVar.filter weak b p.Model, p.Q, 1e-9
                    Envar.filter EnvarOptions.Default b p.Model, 0.0 * p.Q, 1e-3 ]
              for filter, q, tolerance in filters do
                  let mutable mean = p.Prior.Mean
                  for cycle in Filter.run filter key 0.0 p.Prior p.Observations do
                      let prior = p.M * mean, p.M * b.ToMatrix() * p.M.Transpose() + q
                      let expected, logDensity = textbookAnalysis p.H p.R cycle.Observation.Values prior
                      closeGaussian 1e-9 "prior" cycle.Prior prior
                      closeGaussian tolerance "posterior" cycle.Posterior expected
                      close tolerance "log-likelihood" cycle.Diagnostics.LogLikelihood logDensity
                      mean <- cycle.Posterior.Mean)

          property 5 "a cycle of 4D-Var with nothing observed is the forecast" (fun key ->
              let p = linearProblem key 3 2 1
              let filter, state = FourDVar.filter defaults p.Prior.Covariance p.Model, FilterState(key, 0.0, p.Prior)
              let expected = p.M * p.Prior.Mean, p.M * p.Prior.Covariance.ToMatrix() * p.M.Transpose()
              closeGaussian
                  1e-12
                  "cycle"
                  (Filter.step filter state (p.Observations[0].At(p.Step, [| nan; nan |]))).Posterior
                  expected
              closeGaussian 1e-12 "forecast" (Filter.forecast filter state p.Step).Belief expected)

          test "a weak constraint too long for dense factors still ends at the Kalman filter's belief" {
              let p = linearProblem (Key.ofSeed 3UL) 3 2 100
              let problem = VariationalProblem(p.Model, 0.0, p.Prior, p.Observations)
              let result = FourDVar.solve (VariationalOptions.withWeakConstraint defaults) problem |> converged "weak"
              let mean, covariance = fst (List.last p.Textbook)
              closeAll 1e-7 "mean" result.Final.Mean mean
              closeAll 1e-7 "variances" result.Final.Variance (covariance.Diagonal())
          }

          property 5 "consecutive windows start where the last ended" (fun key ->
              let p = linearProblem key 3 2 5
              let mutable before = p.Prior
              let results = FourDVar.windows defaults p.Model 2 0.0 p.Prior p.Observations |> Seq.toList
              for result, values in List.zip results (List.chunkBySize 2 p.Values) do
                  let expected, _ = List.last { p with Q = 0.0 * p.Q; Prior = before; Values = values }.Textbook
                  closeGaussian 1e-9 "the end" result.Final expected
                  before <- Gaussian(fst expected, p.Prior.Covariance))

          property 10 "without a background it is least squares" (fun key ->
              let p = linearProblem key 3 4 2
              let first, second = p.H * p.M, p.H * p.M * p.M
              let precision = first.Transpose() * p.R.Solve first + second.Transpose() * p.R.Solve second
              let eta = first.Transpose() * p.R.Solve p.Values[0] + second.Transpose() * p.R.Solve p.Values[1]
              let problem = VariationalProblem.WithoutBackground(p.Model, 0.0, Array.zeroCreate 3, p.Observations)
              for minimizer in allMinimizers do
                  let result = FourDVar.solve (by minimizer) problem |> converged $"{minimizer}"
                  closeGaussian 1e-5 $"{minimizer}" result.Posterior (precision.Solve eta, precision.Inverse()))

          test "what nothing determines has an infinite variance" {
              let y = Observation(1.0, [| 3.0 |], Operator.Selection(2, [| 0 |]), Covariance.Scalar(1, 4.0))
              let result =
                  FourDVar.solve
                      defaults
                      (VariationalProblem.WithoutBackground(Model.Constant 2, 0.0, [| 0.0; 7.0 |], [ y ]))
              closeAll 1e-12 "estimate" result.Estimate [ 3.0; 7.0 ]
              close 1e-12 "variance" result.Variance[0] 4.0
              Expect.equal result.Variance[1] infinity "open"
              raised<InvalidOperationException> [ "determine" ] (fun () -> result.Posterior) |> ignore
          }

          test "one very precise value does not hide the others" {
              let y = Observation(0.0, [| 1.0; 2.0 |], Operator.Identity 2, Covariance.Diagonal [| 1e-12; 1.0 |])
              for minimizer in allMinimizers do
                  let result = ThreeDVar.solve (by minimizer) y (Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 1.0)))
                  closeAll 1e-6 $"{minimizer}" result.Estimate [ 1.0; 1.0 ]
          }

          property 10 "missing values, a singular B and R = 0 are handled as the Kalman filter does" (fun key ->
              let p = linearProblem key 4 3 1
              let h = Operator.Linear p.H
              let lowRank = Gaussian(p.Prior.Mean, Covariance.FromRoot(randomMatrix key "root" 4 2))
              let certain = Gaussian(p.Prior.Mean, Covariance.FromRoot(Matrix<float>.Build.Dense(4, 1)))
              let cases =
                  [ Observation(0.0, [| 1.0; nan; 2.0 |], h, Covariance.Dense p.R), p.Prior
                    Observation(0.0, [| nan; nan; nan |], h, Covariance.Dense p.R), p.Prior
                    Observation(0.0, [| 1.0; 0.0; 2.0 |], h, Covariance.Scalar(3, 0.0)), p.Prior
                    p.Observations[0], lowRank
                    p.Observations[0], certain ]
              for y, prior in cases do
                  for minimizer in allMinimizers do
                      let actual = (ThreeDVar.analysis (by minimizer) key y prior).Posterior
                      closeGaussian 1e-7 $"{minimizer}" actual (moments (Kalman.analysis key y prior).Posterior))

          test "a solve reports progress, stops at its limit and can be cancelled" {
              let p = linearProblem (Key.ofSeed 1UL) 12 12 3
              let problem = VariationalProblem(p.Model, 0.0, p.Prior, p.Observations)
              for minimizer in [ Minimizer.Lbfgs; Minimizer.GaussNewton ] do
                  let solveWith change =
                      FourDVar.solve
                          (by minimizer |> VariationalOptions.withSolver (change SolverOptions.Default))
                          problem
                  let seen = ResizeArray()
                  let result =
                      solveWith (
                          SolverOptions.withMaxIterations 3 >> SolverOptions.withProgress (fun at -> seen.Add at.Cost)
                      )
                  Expect.equal (result.Status, result.Iterations) (Convergence.IterationLimit, 3) "limit"
                  closeAll 1e-10 "reports" seen (Seq.tail result.Costs)
                  Expect.isDescending (Seq.toList result.Costs) "costs"
                  use source = new CancellationTokenSource()
                  let stopping =
                      SolverOptions.withCancellation source.Token
                      >> SolverOptions.withProgress (fun _ -> source.Cancel())
                  raised<OperationCanceledException> [] (fun () -> solveWith stopping) |> ignore
          }

          test "an incomplete set-up is refused" {
              let p = linearProblem (Key.ofSeed 1UL) 3 2 2
              let problem = VariationalProblem(perfectModel p, 0.0, p.Prior, p.Observations)
              refuses [ "backward"; "observation 1" ] (fun () ->
                  VariationalProblem(p.Model, 0.0, p.Prior, List.rev p.Observations))
              refuses [ "background"; "3"; "4" ] (fun () -> VariationalProblem(Model.Constant 4, 0.0, p.Prior, []))
              for make in [ ThreeDVar.filter; FourDVar.filter ] do
                  let cycles =
                      Filter.run
                          (make defaults p.Prior.Covariance p.Model)
                          (Key.ofSeed 1UL)
                          0.0
                          (Gaussian.Diffuse 3)
                          p.Observations
                  refuses [ "diffuse" ] (fun () -> Seq.head cycles)
              refuses [ "noise" ] (fun () -> FourDVar.solve (VariationalOptions.withWeakConstraint defaults) problem)
              refuses [ "linear" ] (fun () ->
                  FourDVar.solve
                      (by Minimizer.Elimination)
                      (VariationalProblem.Logarithmic(p.Model, 0.0, p.Prior, p.Observations)))
          } ]
