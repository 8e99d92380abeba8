module FunctionalDa.Tests.CountTests

open System
open System.IO
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private advection (counts: float -> float[]) =
    let distance i j = 2.0 * float (min (abs (i - j)) (100 - abs (i - j)))
    let b =
        Matrix<float>.Build.Dense(100, 100, fun i j -> exp (-(distance i j ** 2.0) / 200.0))
        + 1e-4 * eye 100
    let sensors = Operator.Selection(100, [| 0..2..98 |])
    VariationalProblem.Logarithmic(
        AdvectionDiffusion.model 100 2.0 0.2 2.0 2.0,
        0.0,
        Gaussian(Array.create 100 (log 5.0), Covariance.Dense b),
        [ for time in 4.0..4.0..20.0 -> Observation.Counts(time, counts time, sensors) ]
    )

let private referenceAdvection () =
    let table = Reference.table "advection-counts/counts.csv"
    advection (fun time -> Array.zip table["time"] table["count"] |> Array.filter (fst >> (=) time) |> Array.map snd)

let private leastCost = 561.646118

let private nakano members iterations =
    EnvarOptions.Default
    |> EnvarOptions.withMembers members
    |> EnvarOptions.withSolver (SolverOptions.Default |> SolverOptions.withMaxIterations iterations)

[<Tests>]
let tests =
    testList
        "Counts"
        [ test "Poisson 4D-Var reaches the reference's least cost" {
              let mode = (Reference.table "advection-counts/initial-state.csv")["posterior_mode"]
              for minimizer in iterativeMinimizers do
                  let result = FourDVar.solve (by minimizer) (referenceAdvection ()) |> converged $"{minimizer}"
                  Expect.isLessThan (abs (result.Costs[0] - 1470.981852)) 1e-5 "at the background"
                  Expect.isLessThan (abs (result.Cost - leastCost)) 1e-5 "at the mode"
                  closeAll 1e-5 "the start" result.Start mode
          }

          test "Nakano's method comes close to it in a few iterations" {
              let problem = referenceAdvection ()
              for members, iterations, allowed in [ 100, 6, 0.05; 50, 10, 0.3 ] do
                  for seed in 1UL .. 5UL do
                      let result = Envar.solve (nakano members iterations) (Key.ofSeed seed) problem
                      Expect.isLessThan (abs (result.Cost - leastCost)) allowed $"{members} members, seed {seed}"
                      Expect.isDescending (Seq.toList result.Costs) "no step raises the cost"
                      close 1e-12 "the first log-likelihood" result.LogLikelihoods[0] -result.Costs[0]
          }

          test "the posterior mode of the polio counts is ADMB's" {
              let fit =
                  File.ReadAllLines(Reference.path "polio/polio.par")
                  |> Array.filter (fun line -> not (line.StartsWith '#'))
                  |> Array.collect _.Split(' ', StringSplitOptions.RemoveEmptyEntries)
                  |> Array.map float
              let a, sigma, n = fit[6], exp fit[7], 168
              let trend (t: float) =
                  let turn = Math.Tau * t / 12.0
                  Vec.dot fit[..5] [| 1.0; t / 1000.0; cos turn; sin turn; cos (2.0 * turn); sin (2.0 * turn) |]
              let rates =
                  Operator.Linear(eye n, vector [ for t in 1..n -> trend (float t) ])
                  |> Operator.andThen (exponential n)
              let b = Matrix<float>.Build.Dense(n, n, fun i j -> sigma * sigma / (1.0 - a * a) * pown a (abs (i - j)))
              let y = Observation.Counts(0.0, (Reference.table "polio/polio.csv")["cases"], rates)
              for minimizer in iterativeMinimizers do
                  let result =
                      ThreeDVar.solve (by minimizer) y (Gaussian(Array.zeroCreate<float> n, Covariance.Dense b))
                  let error = ((converged $"{minimizer}" result).Estimate - vector fit[8..]).InfinityNorm()
                  Expect.isLessThan error 1e-5 $"{minimizer}"
                  let hessian = b.Inverse() + Matrix<float>.Build.DenseOfDiagonalVector(rates.Apply result.Estimate)
                  closeAll 1e-9 "Laplace's variances" result.Variance (hessian.Inverse().Diagonal())
          }

          test "Nakano's method and 4D-Var fit one SIR model to the influenza outbreak" {
              let inBed = (Reference.table "influenza/influenza_england_1978_school.csv")["in_bed"]
              let toState =
                  Operator.FromFunction(
                      3,
                      5,
                      fun (p: float[]) -> [| 763.0 - exp p[0]; exp p[0]; 0.0; exp p[1]; exp p[2] |]
                  )
              let problem =
                  VariationalProblem.Parameterized(
                      Sir.augmented 0.25,
                      0.0,
                      Gaussian([| 0.0; 0.0; log 0.3 |], Covariance.Scalar(3, 1.0)),
                      toState,
                      inBed
                      |> Array.mapi (fun day y ->
                          Observation.Counts(float day, [| y |], Operator.Selection(5, [| 1 |])))
                  )
              let adjoint = FourDVar.solve VariationalOptions.Default problem |> converged "4D-Var"
              for members in [ 5; 100 ] do
                  let ensemble = Envar.solve (nakano members 50) (Key.ofSeed 1UL) problem |> converged "Nakano"
                  Expect.isLessThan ((ensemble.Estimate - adjoint.Estimate).InfinityNorm()) (log 1.01) "within 1%"
              close 0.25 "days to recover" (1.0 / adjoint.Start[4]) 2.0
          }

          test "counts of zero and of a million give the root of the gradient" {
              for count in [ 0.0; 1e6 ] do
                  let y = Observation.Counts(1.0, [| count; count |], Operator.Identity 2)
                  let problem =
                      VariationalProblem.Logarithmic(
                          Model.Constant 2,
                          0.0,
                          Gaussian([| 1.0; 1.0 |], Covariance.Scalar(2, 1.0)),
                          [ y ]
                      )
                  let mode =
                      MathNet.Numerics.RootFinding.Brent.FindRoot(
                          (fun xi -> xi - 1.0 + exp xi - count),
                          -5.0,
                          20.0,
                          1e-9
                      )
                  for minimizer in iterativeMinimizers do
                      closeWithin
                          1e-7
                          $"{minimizer}"
                          (FourDVar.solve (by minimizer) problem |> converged $"{minimizer}").Estimate
                          [ mode; mode ]
                  closeOn
                      (Array.create 2 (max 1.0 (abs mode)))
                      1e-3
                      "Nakano"
                      (Envar.solve EnvarOptions.Default (Key.ofSeed 1UL) problem |> converged "Nakano").Estimate
                      [ mode; mode ]
          }

          test "both methods fit a field whose counts are all zero, or all a million" {
              for count in [ 0.0; 1e6 ] do
                  let problem = advection (fun _ -> Array.create 50 count)
                  let adjoint = FourDVar.solve VariationalOptions.Default problem |> converged "4D-Var"
                  let ensemble = Envar.solve EnvarOptions.Default (Key.ofSeed 1UL) problem
                  close 1e-4 "cost" ensemble.Cost adjoint.Cost
                  Expect.isLessThan ((adjoint.Trajectory[4] - count).InfinityNorm()) (0.5 + 1e-4 * count) "rates"
          }

          test "a count pulls on a tiny rate, and one that no rate explains is reported" {
              let count (operator: Operator) = [ Observation.Counts(0.0, [| 5.0 |], operator) ]
              let prior = Gaussian([| -40.0 |], Covariance.Scalar(1, 1.0))
              let tiny = VariationalProblem.Logarithmic(Model.Constant 1, 0.0, prior, count (Operator.Identity 1))
              // The rate is negligible, so the cost is ½ (ξ + 40)² − 5 ξ.
              for minimizer in [ Minimizer.Automatic; Minimizer.Lbfgs; Minimizer.GaussNewton ] do
                  let options = VariationalOptions.withMinimizer minimizer VariationalOptions.Default
                  close 1e-8 $"{minimizer}" (FourDVar.solve options tiny).Estimate[0] -35.0
              let never = VariationalProblem(Model.Constant 1, 0.0, prior, count (Operator.Linear(array2D [ [ 0.0 ] ])))
              Expect.equal (FourDVar.solve VariationalOptions.Default never).Status Convergence.Stalled "no rate"
          }

          test "a rate of zero or less gives no NaN, and is left behind" {
              for guess in [ 0.0; -3.0 ] do
                  let y = Observation.Counts(0.0, [| 4.0; 0.0 |], Operator.Identity 2)
                  let prior = Gaussian([| guess; guess |], Covariance.Scalar(2, 1.0))
                  let mode = (guess - 1.0 + sqrt ((guess - 1.0) ** 2.0 + 16.0)) / 2.0
                  for minimizer in iterativeMinimizers do
                      let result = ThreeDVar.solve (by minimizer) y prior |> converged $"{minimizer} from {guess}"
                      closeAll 1e-5 $"{minimizer} from {guess}" result.Estimate [ mode; 0.0 ]
                      Expect.all (Seq.append result.Costs result.Variance) Double.IsFinite "finite"
                  let result =
                      Envar.solve
                          EnvarOptions.Default
                          (Key.ofSeed 1UL)
                          (VariationalProblem(Model.Constant 2, 0.0, prior, [ y ]))
                  closeAll 1e-2 $"Nakano from {guess}" result.Estimate [ mode; 0.0 ]
          }

          test "negative and fractional counts are refused by position" {
              for bad in [ -1.0; 2.5 ] do
                  refuses [ "value 1" ] (fun () -> Observation.Counts(0.0, [| 1.0; bad |], Operator.Identity 2))
          }

          test "Nakano's method gives the same bits on any threads, and names a member that fails" {
              let problem = advection (fun time -> Array.init 50 (fun i -> float (i % 7) + time))
              let run threads =
                  Threads.limit threads (fun () -> (Envar.solve (nakano 30 2) (Key.ofSeed 1UL) problem).Estimate)
              closeAll 0.0 "threads" (run 1) (run 2)
              let fragile = Model.FromFunction(1, fun _ x -> if x[0] > 1.0 then failwith "boom" else x)
              let y = Observation.Counts(1.0, [| 1.0 |], Operator.Identity 1)
              let failing = VariationalProblem(fragile, 0.0, Gaussian([| 1.0 |], Covariance.Scalar(1, 1.0)), [ y ])
              fails [ "member"; "boom" ] (fun () -> Envar.solve EnvarOptions.Default (Key.ofSeed 1UL) failing)
              |> ignore
          }

          test "advection moves and damps a wave as the equation does, and refuses an unstable step" {
              let k = Math.Tau / 200.0
              let wave time =
                  Array.init 100 (fun i -> exp (-2.0 * k * k * time) * sin (k * (2.0 * float i - 2.0 * time)))
              closeAlike
                  2e-3
                  "wave"
                  ((AdvectionDiffusion.model 100 2.0 0.2 2.0 2.0).Advance(Interval(0.0, 20.0), wave 0.0))
                  (wave 20.0)
              refuses [ "unstable"; "Courant"; "0.618" ] (fun () -> AdvectionDiffusion.model 100 2.0 0.7 2.0 2.0)
          }

          test "an epidemic keeps its invariant" {
              let state = (Sir.model 0.05 1.5 0.5).Advance(Interval(0.0, 12.0), [| 990.0; 10.0; 0.0 |])
              close 1e-12 "people" (Array.sum state) 1000.0
              close 1e-6 "S = S₀ exp(−R₀ R / N)" state[0] (990.0 * exp (-3.0 * state[2] / 1000.0))
          } ]
