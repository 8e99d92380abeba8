module FunctionalDa.Tests.LinearLeastSquaresTests

open System
open System.Threading
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private direct = [ LinearMethod.Qr; LinearMethod.Cholesky; LinearMethod.Svd ]
let private convergent = direct @ [ LinearMethod.GaussSeidel; LinearMethod.Sor; LinearMethod.ConjugateGradients ]

/// A matrix of the given rank with singular values from 1 to 3, and its pseudo-inverse.
let private ofRank key m n rank =
    let left, right = (randomMatrix key "U" m rank).QR().Q, (randomMatrix key "V" n rank).QR().Q
    let sigma =
        Matrix<float>
            .Build.DenseOfDiagonalArray((key.Split "sigma").Uniforms rank |> Array.map (fun u -> 1.0 + 2.0 * u))
    left * sigma * right.Transpose(), right * sigma.Inverse() * left.Transpose()

let private row (h: Matrix<float>) (z: Vector<float>) (variances: float[]) (i: int) =
    Observation(
        0.0,
        [| z[i] |],
        Operator.Linear(h.SubMatrix(i, 1, 0, h.ColumnCount)),
        Covariance.Scalar(1, variances[i])
    )

let private batch =
    [ property 60 "any shape and rank gives the pseudo-inverse's answer" (fun key ->
          let m, n = draw key "m" 1 8, draw key "n" 1 8
          let rank = draw key "rank" 1 (min m n)
          let (h, inverse), z = ofRank key m n rank, randomVector key "z" m
          for method in convergent do
              let fit = LeastSquares.solveBy method (LeastSquaresProblem(h, z))
              Expect.equal (fit.Status, fit.Rank) (Convergence.Converged, rank) $"{method}: status and rank"
              closeAll 1e-9 $"{method}: estimate" fit.Estimate (inverse * z)
              closeOn
                  (Array.create m (z.AbsoluteMaximum()))
                  1e-9
                  $"{method}: residual"
                  fit.Residual
                  (z - h * inverse * z)
              closeMatrix 1e-9 $"{method}: covariance" (fit.Covariance.ToMatrix()) (inverse * inverse.Transpose()))

      property 40 "a full R, a background, an offset and a missing value give the Kalman analysis" (fun key ->
          let m, n = draw key "m" 2 7, draw key "n" 1 6
          let h, r, z, offset =
              randomMatrix key "H" m n, randomCovariance key "R" m, randomVector key "z" m, randomVector key "c" m
          let prior = Gaussian(randomVector key "xb" n, Covariance.Dense(randomCovariance key "B" n))
          let expected, _ =
              textbookAnalysis
                  (h.RemoveRow 0)
                  (r.RemoveRow(0).RemoveColumn 0)
                  ((z - offset).SubVector(1, m - 1))
                  (moments prior)
          z[0] <- nan
          let problem =
              LeastSquaresProblem(Operator.Linear(h, offset), z.ToArray())
              |> LeastSquares.withNoise (Covariance.Dense r)
              |> LeastSquares.withBackground prior
          for method in convergent do
              let fit = LeastSquares.solveBy method problem
              closeGaussian 1e-8 $"{method}" (fit.ToGaussian()) expected
              Expect.isTrue (Double.IsNaN fit.Residual[0]) "the missing residual"
              Expect.equal fit.DegreesOfFreedom (m - 1) "degrees of freedom")

      property 40 "singular R and B hold exactly" (fun key ->
          let m, n = draw key "m" 2 4, draw key "n" 5 7
          let h, z = randomMatrix key "H" m n, randomVector key "z" m
          let r =
              if draw key "zero" 0 1 = 0 then
                  Covariance.Scalar(m, 0.0)
              else
                  Covariance.FromRoot(randomMatrix key "R" m (m - 1))
          let prior = Gaussian(randomVector key "xb" n, Covariance.FromRoot(randomMatrix key "B" n (n - 1)))
          let problem = LeastSquaresProblem(h, z) |> LeastSquares.withNoise r
          let expected, _ = textbookAnalysis h (r.ToMatrix()) z (moments prior)
          for method in direct do
              let fit = problem |> LeastSquares.withBackground prior |> LeastSquares.solveBy method
              closeGaussianFrom prior.Deviation 1e-8 $"{method}" (fit.ToGaussian()) expected
              closeAll 1e-8 "least norm" (LeastSquares.solveBy method problem).Estimate (h.PseudoInverse() * z))

      test "exact values may repeat or fix everything, but not contradict" {
          let exact (z: float[]) =
              LeastSquaresProblem(array2D [ [ 2.0 ]; [ 2.0 ]; [ 1.0 ] ], z)
              |> LeastSquares.withNoise (Covariance.Diagonal [| 0.0; 0.0; 1.0 |])
          for method in Enum.GetValues<LinearMethod>() do
              let fit = LeastSquares.solveBy method (exact [| 4.0; 4.0; 5.0 |])
              closeAll 1e-14 $"{method}" [ fit.Estimate[0]; fit.StandardErrors[0]; fit.SumOfSquares ] [ 2.0; 0.0; 9.0 ]
          refuses [ "contradict" ] (fun () -> LeastSquares.solve (exact [| 4.0; 4.1; 5.0 |]))
      }

      test "an unknown that nothing fixes has an infinite standard error" {
          let h = array2D [ [ 1.0; 1.0; 0.0 ]; [ 1.0; 1.0; 1.0 ]; [ 1.0; 1.0; 2.0 ]; [ 1.0; 1.0; 3.0 ] ]
          let fit = LeastSquares.solve (LeastSquaresProblem(h, [| 1.0; 2.0; 4.0; 4.0 |]))
          Expect.equal (fit.StandardErrors |> Seq.map Double.IsFinite |> List.ofSeq) [ false; false; true ] "finite"
          close 1e-14 "slope" fit.StandardErrors[2] (sqrt (0.7 / 2.0 / 5.0))
          raised<InvalidOperationException> [ "only 2" ] (fun () -> fit.ToGaussian()) |> ignore
          for method in Enum.GetValues<LinearMethod>() do
              let nothing = LeastSquares.solveBy method (LeastSquaresProblem(Array2D.zeroCreate 2 2, [| 1.0; 2.0 |]))
              Expect.equal (nothing.Rank, nothing.SumOfSquares) (0, 5.0) "a matrix of zeros"
      }

      property 20 "units that differ by 10¹² and weights by 10⁴⁰ lose no digits" (fun key ->
          let h, x = randomMatrix key "H" 8 3, randomVector key "x" 3
          let units = vector [ 1e-12; 1.0; 1e12 ]
          let scaled = LeastSquaresProblem(h.MapIndexed(fun _ j v -> v / units[j]), h * x)
          for method in convergent do
              closeAll 1e-8 $"{method}" ((LeastSquares.solveBy method scaled).Estimate.PointwiseDivide units) x
          let stiff =
              scaled
              |> LeastSquares.withNoise (Covariance.Diagonal(Array.init 8 (fun i -> if i = 4 then 1e-40 else 1.0)))
          for method in [ LinearMethod.Qr; LinearMethod.Svd ] do
              let fit = LeastSquares.solveBy method stiff
              Expect.equal fit.Status Convergence.Converged "stiff"
              closeAll 1e-12 $"stiff {method}" (fit.Estimate.PointwiseDivide units) x)

      test "a line on an offset of 10⁸ is exact" {
          let h = Array2D.init 10 2 (fun i j -> if j = 0 then 1.0 else 1e8 + float i)
          let fit = LeastSquares.solve (LeastSquaresProblem(h, Array.init 10 (fun i -> 3.0 + 2.0 * h[i, 1])))
          closeAll 1e-13 "line" fit.Estimate [ 3.0; 2.0 ]
      }

      test "bad problems are refused" {
          let line = LeastSquaresProblem(eye 2, vector [ 1.0; 2.0 ])
          refuses [ "values"; "3"; "2" ] (fun () -> LeastSquaresProblem(eye 2, vector [ 1.0; 2.0; 3.0 ]))
          refuses [ "missing" ] (fun () -> LeastSquaresProblem(eye 1, vector [ nan ]))
          refuses [ "noise"; "3"; "2" ] (fun () -> LeastSquares.withNoise (Covariance.Scalar(3, 1.0)) line)
          refuses [ "between 0 and 2" ] (fun () -> LeastSquares.withRelaxation 2.0 line)
          refuses [ "Poisson" ] (fun () -> LeastSquaresProblem(Observation.Counts(0.0, [| 1.0 |], Operator.Identity 1)))
          let curved = Operator.FromFunction(1, 1, Func<float[], float[]>(Array.map exp))
          refuses [ "nonlinear" ] (fun () -> LeastSquares.solve (LeastSquaresProblem(curved, [| 1.0 |])))
      } ]

let private iterative =
    [ test "Jacobi converges on a dominant diagonal, and says when it diverges" {
          let h =
              Matrix<float>
                  .Build.Dense(
                      20,
                      20,
                      fun i j ->
                          if i = j then 2.5
                          elif abs (i - j) = 1 then -1.0
                          else 0.0
                  )
          let z = randomVector (Key.ofSeed 1UL) "z" 20
          let fit = LeastSquares.solveBy LinearMethod.Jacobi (LeastSquaresProblem(h, z))
          Expect.equal fit.Status Convergence.Converged "dominant"
          closeAll 1e-10 "solution" fit.Estimate (h.Solve z)
          let lost = LeastSquares.solveBy LinearMethod.Jacobi (LeastSquaresProblem(h + 3.0, z))
          Expect.equal lost.Status Convergence.Diverged "not dominant"
          close 1e-14 "the best point" lost.SumOfSquares (Seq.min lost.Costs)
      }

      test "over-relaxation is faster on a Laplacian, and limits, progress and cancellation work" {
          let h =
              Matrix<float>
                  .Build.Dense(
                      20,
                      20,
                      fun i j ->
                          if i = j then 2.0
                          elif abs (i - j) = 1 then -1.0
                          else 0.0
                  )
          let problem = LeastSquaresProblem(h, vector (Array.create 20 1.0))
          let sor = problem |> LeastSquares.withRelaxation 1.74 |> LeastSquares.solveBy LinearMethod.Sor
          Expect.isLessThan
              (5 * sor.Iterations)
              (LeastSquares.solveBy LinearMethod.GaussSeidel problem).Iterations
              "sweeps"
          for method in [ LinearMethod.Jacobi; LinearMethod.Sor; LinearMethod.ConjugateGradients ] do
              let seen = ResizeArray()
              let options =
                  SolverOptions.Default
                  |> SolverOptions.withMaxIterations 3
                  |> SolverOptions.withProgress (_.Iteration >> seen.Add)
              let fit = problem |> LeastSquares.withSolver options |> LeastSquares.solveBy method
              Expect.equal
                  (fit.Status, fit.Iterations, List.ofSeq seen)
                  (Convergence.IterationLimit, 3, [ 1; 2; 3 ])
                  $"{method}"
          let cancelled = SolverOptions.Default |> SolverOptions.withCancellation (CancellationToken true)
          raised<OperationCanceledException> [] (fun () ->
              problem |> LeastSquares.withSolver cancelled |> LeastSquares.solve |> box)
          |> ignore
      }

      test "conjugate gradients solve for 200,000 unknowns without a matrix" {
          let n = 200_000
          let fit =
              LeastSquaresProblem(Operator.Selection(n, [| 0..2 .. n - 1 |]), Array.create (n / 2) 5.0)
              |> LeastSquares.withBackground (Gaussian(Array.create n 1.0, Covariance.Scalar(n, 3.0)))
              |> LeastSquares.solveBy LinearMethod.ConjugateGradients
          closeAll 1e-11 "estimate" fit.Estimate (Array.init n (fun i -> if i % 2 = 0 then 4.0 else 1.0))
          close 1e-11 "sum of squares" fit.SumOfSquares (4.0 * float (n / 2))
      } ]

let private recursive =
    [ property 40 "equals the batch solution after every step, with or without forgetting" (fun key ->
          let m, n, forgetting = draw key "m" 1 12, draw key "n" 1 5, (if draw key "forget" 0 1 = 0 then 1.0 else 0.8)
          let h, z, variances = randomMatrix key "H" m n, randomVector key "z" m, Array.map ((+) 0.1) (key.Uniforms m)
          let beliefs =
              List.init m (row h z variances)
              |> List.scan (RecursiveLeastSquares.stepForgetting forgetting) (Information.Diffuse n)
          for k in 1..m do
              let aged = Covariance.Diagonal(Array.init k (fun i -> variances[i] / pown forgetting (k - 1 - i)))
              let fit =
                  LeastSquaresProblem(h.SubMatrix(0, k, 0, n), z.SubVector(0, k))
                  |> LeastSquares.withNoise aged
                  |> LeastSquares.solve
              Expect.equal beliefs[k].Rank fit.Rank "rank"
              closeAll 1e-9 "mean" beliefs[k].Mean fit.Estimate
              if k >= n then
                  closeGaussian 1e-9 "moments" (beliefs[k].ToGaussian()) (moments (fit.ToGaussian())))

      test "10⁵ steps from a huge prior with a tiny noise give the closed form" {
          let prior = Information.FromGaussian(Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 1e16)))
          let reading (sign: float) =
              Observation(
                  0.0,
                  [| 3.0 + sign |],
                  Operator.Linear(array2D [ [ 1.0; sign ] ]),
                  Covariance.Scalar(1, 1e-16)
              )
          let pair = [| reading 1.0; reading -1.0 |]
          let last = Seq.init 100_000 (fun k -> pair[k % 2]) |> Seq.fold RecursiveLeastSquares.step prior
          closeAll 1e-10 "mean" last.Mean [ 3.0; 1.0 ]
          closeAll 1e-9 "variance" (last.Variance * 1e21) [ 1.0; 1.0 ]
      }

      test "forgetting does not wind up where the data stop varying" {
          let prior = Information.FromGaussian(Gaussian([| 1.0; -1.0 |], Covariance.Scalar(2, 1.0)))
          let same = Observation(0.0, [| 5.0 |], Operator.Linear(array2D [ [ 0.3; 0.7 ] ]), Covariance.Scalar(1, 1.0))
          let last = Seq.replicate 3000 same |> Seq.fold (RecursiveLeastSquares.stepForgetting 0.9) prior
          closeAll 1e-10 "mean" last.Mean (vector [ 0.3; 0.7 ] * (5.0 / 0.58))
          Expect.equal last.Rank 1 "rank"
          refuses [ "forgetting" ] (fun () -> RecursiveLeastSquares.stepForgetting 0.0 prior same)
      } ]

[<Tests>]
let tests =
    testList "Least squares" [ testList "batch" batch; testList "iterative" iterative; testList "recursive" recursive ]
