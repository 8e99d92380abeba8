module FunctionalDa.Tests.BoundedLeastSquaresTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// The conditions of Karush, Kuhn and Tucker: each column is across the residual, or presses against its bound.
let private isLeast (what: string) (jacobian: Matrix<float>) (lower: float[], upper: float[]) (fit: LeastSquaresFit) =
    Expect.equal fit.Status Convergence.Converged what
    let x, pulls =
        fit.Estimate, jacobian.TransposeThisAndMultiply(fit.Residual).PointwiseDivide(jacobian.ColumnNorms 2.0)
    let unexplained i =
        Expect.isTrue (x[i] >= lower[i] && x[i] <= upper[i]) $"{what}: within the bounds"
        if x[i] = lower[i] then max pulls[i] 0.0
        elif x[i] = upper[i] then min pulls[i] 0.0
        else pulls[i]
    closeWithin 1e-7 what (Array.init x.Count unexplained) (Array.zeroCreate x.Count)
    closeWithin 1e-9 $"{what}: sum of squares" [ fit.SumOfSquares ] [ fit.Residual.DotProduct fit.Residual ]

/// Bounds of every kind, in the given units.
let private limits (units: Vector<float>) =
    let each (kinds: float[]) = Array.init units.Count (fun i -> kinds[i % 4] * units[i])
    each [| 0.0; -0.1; -infinity; 0.2 |], each [| infinity; 0.1; 0.0; 0.3 |]

[<Tests>]
let tests =
    testList
        "Least squares within bounds"
        [ property 40 "a linear problem of any shape and units ends at its least cost" (fun key ->
              let m, n = draw key "m" 1 25, draw key "n" 1 25
              let units = randomUnits key "units" n
              let a, (lower, upper) = randomMatrix key "A" m n * units.Inverse(), limits (units.Diagonal())
              LeastSquaresProblem(a, randomVector key "b" m)
              |> LeastSquares.withBounds (Bounds(lower, upper))
              |> LeastSquares.solve
              |> isLeast "linear" a (lower, upper))

          property 20 "so does a nonlinear one, by every method" (fun key ->
              let units = randomUnits key "units" 5
              let h =
                  Operator.Linear(randomMatrix key "A" 9 5 * units.Inverse())
                  |> Operator.andThen (Operator.FromFunction(9, 9, Array.map exp))
              let lower, upper = limits (units.Diagonal())
              let problem =
                  LeastSquaresProblem(h, Array.map exp (key.Split("z").Normals 9))
                  |> LeastSquares.withBounds (Bounds(lower, upper))
              for method in Enum.GetValues<NonlinearMethod>() do
                  let fit = NonlinearLeastSquares.solveBy method (Array.zeroCreate 5) problem
                  isLeast $"{method}" (h.Jacobian(fit.Estimate.ToArray())) (lower, upper) fit)

          property 10 "with weights and a background it is bounded 3D-Var" (fun key ->
              let p = plainProblem key 4 3 1
              let bounds = Bounds.Positive 4
              let fit =
                  LeastSquaresProblem p.Observations[0]
                  |> LeastSquares.withBackground p.Prior
                  |> LeastSquares.withBounds bounds
              let expected =
                  ThreeDVar.solve
                      (VariationalOptions.withBounds bounds VariationalOptions.Default)
                      p.Observations[0]
                      p.Prior
              for actual in [ LeastSquares.solve fit; NonlinearLeastSquares.solve (Array.zeroCreate 4) fit ] do
                  closeWithin 1e-8 "estimate" actual.Estimate expected.Estimate)

          test "of several starts the lowest is kept, and one that fails is passed over" {
              let times = Array.init 30 (fun k -> 0.3 * float k)
              let wave =
                  Operator.FromFunction(1, 30, fun (x: float[]) -> times |> Array.map (fun t -> sin (sqrt x[0] * t)))
              let problem = LeastSquaresProblem(wave, wave.Apply [| 9.0 |])
              let from starts =
                  NonlinearLeastSquares.solveFromBest
                      NonlinearMethod.LevenbergMarquardt
                      (List.map Array.singleton starts)
                      problem
              Expect.isGreaterThan (from [ 1.0 ]).SumOfSquares 1.0 "a false valley"
              close 1e-8 "frequency" (from [ -1.0; 1.0; 8.0; 30.0 ]).Estimate[0] 9.0
              fails [ "not finite" ] (fun () -> from [ -1.0 ]) |> ignore
          }

          test "bounds of another size, or beside exact values, are refused" {
              let problem = LeastSquaresProblem(eye 2, vector [ 1.0; 2.0 ])
              refuses [ "bounds"; "3"; "2" ] (fun () -> LeastSquares.withBounds (Bounds.Positive 3) problem)
              refuses [ "singular" ] (fun () ->
                  problem
                  |> LeastSquares.withBounds (Bounds.Positive 2)
                  |> LeastSquares.withNoise (Covariance.Scalar(2, 0.0))
                  |> LeastSquares.solve)
          } ]
