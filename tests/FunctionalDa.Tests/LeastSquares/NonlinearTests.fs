module FunctionalDa.Tests.NonlinearLeastSquaresTests

open System
open Expecto
open FunctionalDa

let private methods = Enum.GetValues<NonlinearMethod>()
let private plain inputs outputs (f: float[] -> float[]) =
    Operator.FromFunction(inputs, outputs, Func<float[], float[]> f)
let private zeroOf inputs outputs f = LeastSquaresProblem(plain inputs outputs f, Array.zeroCreate outputs)
let private rosenbrock = zeroOf 2 2 (fun x -> [| 10.0 * (x[1] - x[0] * x[0]); 1.0 - x[0] |])

/// Problems of Moré, Garbow and Hillstrom (1981), each with its start and least sum of squares.
let private classics =
    [ "Rosenbrock", rosenbrock, [| -1.2; 1.0 |], 0.0
      "Powell's singular",
      zeroOf 4 4 (fun x ->
          [| x[0] + 10.0 * x[1]
             sqrt 5.0 * (x[2] - x[3])
             pown (x[1] - 2.0 * x[2]) 2
             sqrt 10.0 * pown (x[0] - x[3]) 2 |]),
      [| 3.0; -1.0; 0.0; 1.0 |],
      0.0
      "Powell's badly scaled",
      zeroOf 2 2 (fun x -> [| 1e4 * x[0] * x[1] - 1.0; exp -x[0] + exp -x[1] - 1.0001 |]),
      [| 0.0; 1.0 |],
      0.0
      "Brown's badly scaled",
      zeroOf 2 3 (fun x -> [| x[0] - 1e6; x[1] - 2e-6; x[0] * x[1] - 2.0 |]),
      [| 1.0; 1.0 |],
      0.0
      "Freudenstein and Roth",
      zeroOf 2 2 (fun x ->
          [| x[0] - 13.0 + ((5.0 - x[1]) * x[1] - 2.0) * x[1]
             x[0] - 29.0 + ((x[1] + 1.0) * x[1] - 14.0) * x[1] |]),
      [| 0.5; -2.0 |],
      48.9842
      "Jennrich and Sampson",
      zeroOf 2 10 (fun x -> [| for i in 1.0 .. 10.0 -> 2.0 + 2.0 * i - exp (i * x[0]) - exp (i * x[1]) |]),
      [| 0.3; 0.4 |],
      124.362
      "Brown and Dennis",
      zeroOf 4 20 (fun x ->
          Array.init 20 (fun i -> float (i + 1) / 5.0)
          |> Array.map (fun t -> pown (x[0] + t * x[1] - exp t) 2 + pown (x[2] + x[3] * sin t - cos t) 2)),
      [| 25.0; 5.0; -5.0; -1.0 |],
      85822.2 ]

[<Tests>]
let tests =
    testList
        "Nonlinear least squares"
        [ for name, problem, start, least in classics do
              test $"{name} converges by every method" {
                  for method in methods do
                      let fit = NonlinearLeastSquares.solveBy method start problem
                      Expect.equal
                          fit.Status
                          Convergence.Converged
                          $"{method} after {fit.Iterations} at {fit.SumOfSquares}"
                      close (if least = 0.0 then 1e-20 else 1e-5) $"{method}" fit.SumOfSquares least
              }

          property 15 "a weighted linear problem with a background gives the Kalman analysis" (fun key ->
              let p = linearProblem key (draw key "n" 1 4) (draw key "m" 1 5) 1
              let problem = LeastSquaresProblem p.Observations.Head |> LeastSquares.withBackground p.Prior
              for method in methods do
                  let fit = NonlinearLeastSquares.solveBy method (Array.zeroCreate problem.Size) problem
                  closeGaussian
                      1e-8
                      $"{method}"
                      (fit.ToGaussian())
                      (fst (textbookAnalysis p.H p.R p.Values.Head (moments p.Prior))))

          test "Newton's step is that of the cost's own derivatives, so the curvature enters with a minus sign" {
              let r, z, x = matrix [ [ 1.0; 0.3 ]; [ 0.3; 2.0 ] ], vector [ 0.5; 4.0 ], 1.2
              let problem =
                  LeastSquaresProblem(plain 1 2 (fun x -> [| x[0] * x[0]; exp x[0] |]), z.ToArray())
                  |> LeastSquares.withNoise (Covariance.Dense r)
              let cost t = let g = z - vector [ t * t; exp t ] in g * r.Solve g
              let step =
                  -0.5e-4 * (cost (x + 1e-4) - cost (x - 1e-4)) / (cost (x + 1e-4) - 2.0 * cost x + cost (x - 1e-4))
              let once = problem |> LeastSquares.withSolver (SolverOptions.withMaxIterations 1 SolverOptions.Default)
              close
                  1e-6
                  "one step"
                  (NonlinearLeastSquares.solveBy NonlinearMethod.Newton [| x |] once).Estimate[0]
                  (x + step)
          }

          test "steps stay in the function's domain, angles wrap, and an offset costs no digits" {
              for method in methods do
                  let solve start problem = (NonlinearLeastSquares.solveBy method [| start |] problem).Estimate[0]
                  close
                      1e-9
                      "logarithm"
                      (solve 10.0 (LeastSquaresProblem(plain 1 1 (Array.map log), [| -20.0 |])) * exp 20.0)
                      1.0
                  let bearings =
                      Observation(0.0, [| 359.0; 3.0 |], Operator.Selection(1, [| 0; 0 |]), Covariance.Scalar(2, 1.0))
                  close
                      1e-9
                      "bearing"
                      (solve 20.0 (LeastSquaresProblem(Observation.withAngles 360.0 [| 0; 1 |] bearings)))
                      1.0
                  let pulse = plain 1 5 (fun x -> Array.init 5 (fun i -> exp -(pown (1e8 + float i - x[0]) 2)))
                  close
                      1e-7
                      "pulse"
                      (solve (1e8 + 1.5) (LeastSquaresProblem(pulse, pulse.Apply [| 1e8 + 2.25 |])) - 1e8)
                      2.25
          }

          test "it says when it has not converged, and returns its best point" {
              let options = SolverOptions.withMaxIterations 2 SolverOptions.Default
              let cut = rosenbrock |> LeastSquares.withSolver options |> NonlinearLeastSquares.solve [| -1.2; 1.0 |]
              Expect.equal
                  (cut.Status, cut.Iterations, cut.SumOfSquares)
                  (Convergence.IterationLimit, 2, Seq.min cut.Costs)
                  "limit"
              let flat = LeastSquaresProblem(plain 1 1 (fun x -> [| exp (-x[0] * x[0]) |]), [| 0.5 |])
              Expect.equal (NonlinearLeastSquares.solve [| 100.0 |] flat).Status Convergence.Stalled "a plateau"
              let backward = plain 1 1 id |> Operator.withJacobian (fun _ -> matrix [ [ -1.0 ] ])
              let misled = NonlinearLeastSquares.solve [| 1.0 |] (LeastSquaresProblem(backward, [| 2.0 |]))
              Expect.equal (misled.Status, misled.Estimate[0]) (Convergence.Stalled, 1.0) "a wrong Jacobian"
              fails [ "start" ] (fun () -> NonlinearLeastSquares.solve [| -1.0 |] (zeroOf 1 1 (Array.map log)))
              |> ignore
              refuses [ "start"; "1"; "2" ] (fun () -> NonlinearLeastSquares.solve [| 1.0 |] rosenbrock)
          }

          test "a redundant unknown shows in the rank" {
              let product =
                  LeastSquaresProblem(
                      plain 2 3 (fun x -> Array.init 3 (fun i -> x[0] * x[1] * float i)),
                      [| 0.0; 2.0; 4.5 |]
                  )
              let fit = NonlinearLeastSquares.solve [| 1.0; 3.0 |] product
              Expect.equal (fit.Status, fit.Rank) (Convergence.Converged, 1) "status and rank"
              close 1e-9 "product" (fit.Estimate[0] * fit.Estimate[1]) 2.2
          } ]
