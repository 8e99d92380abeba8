module FunctionalDa.Tests.VariationalSearchTests

open System
open Expecto
open MathNet.Numerics.Distributions
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// The conditions of Karush, Kuhn and Tucker: the gradient vanishes, or presses an unknown against its bound.
let private isLeast
    (bound: float)
    (what: string)
    (problem: VariationalProblem)
    (lower: float[], upper: float[])
    (result: VariationalResult)
    =
    let x = (converged what result).Estimate.ToArray()
    let struct (_, gradient) = problem.CostAndGradient x
    let unexplained i =
        Expect.isTrue (x[i] >= lower[i] && x[i] <= upper[i]) $"{what}: within the bounds"
        if x[i] = lower[i] then min gradient[i] 0.0
        elif x[i] = upper[i] then max gradient[i] 0.0
        else gradient[i]
    closeWithin bound what (Array.init x.Length unexplained) (Array.zeroCreate x.Length)

/// x² is read as 4, so the cost has a minimum near each of ±2. The prior leans to the left, and a second value to the right.
let private twoValleys =
    let h = Operator.FromFunction(1, 2, fun (x: float[]) -> [| x[0] * x[0]; x[0] |])
    let y = Observation(0.0, [| 4.0; 2.0 |], h, Covariance.Diagonal [| 0.01; 1.0 |])
    VariationalProblem(Model.Constant 1, 0.0, Gaussian([| -1.0 |], Covariance.Scalar(1, 4.0)), [ y ])

[<Tests>]
let tests =
    testList
        "Variational bounds and starts"
        [ property 10 "every method finds the least cost within bounds" (fun key ->
              let p = plainProblem key 5 4 3
              let limits = [| 0.0; -0.1; -infinity; 0.2; -infinity |], [| infinity; 0.1; 0.0; 0.25; infinity |]
              let bounds = Bounds(fst limits, snd limits)
              let problem = VariationalProblem(p.Model, 0.0, p.Prior, p.Observations)
              let free = VariationalProblem.WithoutBackground(p.Model, 0.0, Array.zeroCreate 5, p.Observations)
              for m in allMinimizers do
                  for each in [ problem; free ] do
                      FourDVar.solve (VariationalOptions.withBounds bounds (by m)) each
                      |> isLeast 1e-6 $"{m}" each limits
              Envar.solve (EnvarOptions.withBounds bounds EnvarOptions.Default) key problem
              |> isLeast 0.02 "Nakano" problem limits)

          test "a map with a correlated background has cells at exactly zero" {
              for size in [ 60; 270 ] do
                  let b = Matrix<float>.Build.Dense(size, size, fun i j -> exp (-abs(float (i - j)) / 4.0))
                  let sites = [| 0..3 .. size - 1 |]
                  let values = sites |> Array.map (fun i -> 2.0 * sin (float i / 7.0))
                  let y =
                      Observation(0.0, values, Operator.Selection(size, sites), Covariance.Scalar(sites.Length, 0.05))
                  let problem =
                      VariationalProblem(
                          Model.Constant size,
                          0.0,
                          Gaussian(Array.zeroCreate<float> size, Covariance.Dense b),
                          [ y ]
                      )
                  let result =
                      FourDVar.solve
                          (VariationalOptions.withBounds (Bounds.Positive size) VariationalOptions.Default)
                          problem
                  isLeast 1e-5 $"{size} cells" problem (Array.zeroCreate size, Array.create size infinity) result
                  Expect.isGreaterThan
                      (result.Estimate |> Seq.filter ((=) 0.0) |> Seq.length)
                      (size / 5)
                      "cells at zero"
          }

          test "the model never sees an unknown beyond its bound, and the result is the cut normal's" {
              let guarded =
                  { new IFunction with
                      member _.Eval(x, y) =
                          y[0] <- if Real<_>.op_LessThan(x[0], Real.Of 0.0) then failwith "negative" else x[0] }
              let y = Observation(0.0, [| -2.0 |], Operator.FromFunction(1, 1, guarded), Covariance.Scalar(1, 2.0))
              let problem =
                  VariationalProblem(Model.Constant 1, 0.0, Gaussian([| -1.0 |], Covariance.Scalar(1, 2.0)), [ y ])
              let mass = Normal.CDF(0.0, 1.0, -1.5)
              let hazard = Normal.PDF(0.0, 1.0, -1.5) / mass
              let evidence = Normal.PDFLn(-1.0, 2.0, -2.0) + log mass - log (Normal.CDF(0.0, sqrt 2.0, -1.0))
              for result in
                  [ for m in iterativeMinimizers do
                        FourDVar.solve (VariationalOptions.withBounds (Bounds.Positive 1) (by m)) problem
                    Envar.solve
                        (EnvarOptions.withBounds (Bounds.Positive 1) EnvarOptions.Default)
                        (Key.ofSeed 1UL)
                        problem ] do
                  Expect.equal (converged "bounded" result).Estimate[0] 0.0 "on the bound"
                  closeAll
                      1e-6
                      "variance and evidence"
                      [ result.Variance[0]; result.LogEvidence ]
                      [ 1.0 - hazard * (hazard - 1.5); evidence ]
          }

          test "a plain function need not be defined beyond the bounds" {
              let h = Operator.FromFunction(2, 3, fun (x: float[]) -> [| x[0] ** 1.5 + x[0]; x[1]; x[0] + x[1] |])
              let y = Observation(0.0, [| -1.0; 2.0; 2.0 |], h, Covariance.Scalar(3, 1.0))
              let prior, bounds = Gaussian([| 0.2; 0.5 |], Covariance.Scalar(2, 1.0)), Bounds.Positive 2
              for m in iterativeMinimizers do
                  let result = ThreeDVar.solve (VariationalOptions.withBounds bounds (by m)) y prior
                  closeWithin 1e-7 $"{m}" (converged $"{m}" result).Estimate [ 0.0; 1.5 ]
              let fit =
                  LeastSquaresProblem y
                  |> LeastSquares.withBounds bounds
                  |> NonlinearLeastSquares.solve [| 1.0; 1.0 |]
              Expect.equal fit.Status Convergence.Converged "least squares"
              closeWithin 1e-7 "least squares" fit.Estimate [ 0.0; 2.0 ]
              let root = Operator.FromFunction(1, 1, Array.map sqrt)
              Expect.isTrue (Double.IsNaN(root.Jacobian([| 0.0 |]).[0, 0])) "an infinite slope is not made finite"
          }

          test "cycled 3D-Var keeps its bounds" {
              let y = Observation(0.0, [| -3.0; 1.0 |], Operator.Identity 2, Covariance.Scalar(2, 1.0))
              let options = VariationalOptions.withBounds (Bounds.Positive 2) VariationalOptions.Default
              let update =
                  ThreeDVar.analysis options (Key.ofSeed 1UL) y (Gaussian([| 1.0; 2.0 |], Covariance.Scalar(2, 1.0)))
              closeWithin 1e-9 "mean" update.Posterior.Mean [ 0.0; 1.5 ]
          }

          test "a first guess, or several starts, lead to the lower valley without moving the background" {
              let mode =
                  MathNet.Numerics.RootFinding.Brent.FindRoot(
                      (fun x -> 0.25 * (x + 1.0) + 200.0 * x * (x * x - 4.0) + x - 2.0),
                      1.0,
                      3.0
                  )
              let key = Key.ofSeed 1UL
              Expect.isLessThan
                  (FourDVar.solve VariationalOptions.Default twoValleys).Estimate[0]
                  0.0
                  "from the background"
              for m in iterativeMinimizers do
                  for change in
                      [ VariationalOptions.withFirstGuesses [ [| 3.0 |]; [| -3.0 |] ]
                        VariationalOptions.withRandomStarts 20 key ] do
                      close 1e-6 $"{m}" (FourDVar.solve (change (by m)) twoValleys |> converged $"{m}").Estimate[0] mode
              for change in [ EnvarOptions.withFirstGuesses [ [| 3.0 |] ]; EnvarOptions.withRandomStarts 20 key ] do
                  close 1e-4 "Nakano" (Envar.solve (change EnvarOptions.Default) key twoValleys).Estimate[0] mode
              let guessed =
                  FourDVar.solve
                      (VariationalOptions.withFirstGuesses [ [| 3.0 |] ] VariationalOptions.Default)
                      twoValleys
              close 1e-12 "the first cost" guessed.Costs[0] (twoValleys.Cost [| 3.0 |])
          }

          test "bounds and starts that do not fit the problem are refused" {
              let solve change problem () = FourDVar.solve (change VariationalOptions.Default) problem
              refuses [ "bounds"; "2"; "1" ] (solve (VariationalOptions.withBounds (Bounds.Positive 2)) twoValleys)
              refuses
                  [ "guesses"; "2"; "1" ]
                  (solve (VariationalOptions.withFirstGuesses [ [| 1.0; 2.0 |] ]) twoValleys)
              let free = VariationalProblem.WithoutBackground(Model.Constant 1, 0.0, [| 0.0 |], [])
              refuses [ "first guesses" ] (solve (VariationalOptions.withRandomStarts 2 (Key.ofSeed 1UL)) free)
              let certain =
                  VariationalProblem(Model.Constant 1, 0.0, Gaussian([| -1.0 |], Covariance.Scalar(1, 0.0)), [])
              refuses [ "singular" ] (solve (VariationalOptions.withBounds (Bounds.Positive 1)) certain)
          } ]
