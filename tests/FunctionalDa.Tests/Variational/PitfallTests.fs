module FunctionalDa.Tests.VariationalPitfallTests

open System
open Expecto
open FunctionalDa

let private wrap (degrees: float) = Math.IEEERemainder(degrees, 360.0)
let private heading = Gaussian([| 170.0; 10.0 |], Covariance.Scalar(2, 9.0))

/// A heading whose first guess lands on the cut, as plain functions that apply `fold` to it.
let private turning (fold: float -> float) =
    let step = Operator.FromFunction(2, 2, fun (x: float[]) -> [| fold (x[0] + x[1]); x[1] |])
    let compass = Operator.FromFunction(2, 1, fun (x: float[]) -> [| fold x[0] |])
    Model.Discrete(1.0, Transition(step, Covariance.Scalar(2, 1.0))),
    [ for time, y in [ 1.0, 183.0; 2.0, 192.0; 3.0, 199.0 ] ->
          Observation(time, [| fold y |], compass, Covariance.Scalar(1, 4.0)) ]

let private marked (model: Model, readings: Observation list) =
    Model.withAngles 360.0 [| 0 |] model, readings |> List.map (Observation.withAngles 360.0 [| 0 |])

[<Tests>]
let tests =
    testList
        "Variational pitfalls"
        [ test "pitfall 21: a window whose first guess lies on the cut is the one without a cut" {
              for minimizer in iterativeMinimizers do
                  for options in [ by minimizer; VariationalOptions.withWeakConstraint (by minimizer) ] do
                      let solve (model, readings: Observation list) =
                          let result = FourDVar.solve options (VariationalProblem(model, 0.0, heading, readings))
                          (converged $"{minimizer}" result).Posterior
                      closeGaussian 1e-7 $"{minimizer}" (solve (marked (turning wrap))) (moments (solve (turning id)))
          }

          test "pitfall 21: the cycled methods follow a heading across the cut, and wrap their means" {
              for filter in
                  [ ThreeDVar.filter VariationalOptions.Default heading.Covariance
                    FourDVar.filter VariationalOptions.Default heading.Covariance
                    Envar.filter EnvarOptions.Default heading.Covariance ] do
                  let run (model, readings) = Filter.run (filter model) (Key 1UL) 0.0 heading readings
                  for fold in [ wrap; id ] do
                      for actual, plain in Seq.zip (run (marked (turning fold))) (run (turning id)) do
                          let mean, covariance = moments plain.Posterior
                          closeGaussian 1e-7 "heading" actual.Posterior (vector [ wrap mean[0]; mean[1] ], covariance)
          }

          test "pitfall 21: a bearing on the cut mirrors the opposite one, in least squares too" {
              let bearing = Operator.FromFunction(2, 1, fun (x: float[]) -> [| atan2 x[1] x[0] |])
              let seen angle =
                  Observation(0.0, [| angle |], bearing, Covariance.Scalar(1, 1e-4))
                  |> Observation.withAngles Math.Tau [| 0 |]
              let at east = Gaussian([| east; 0.0 |], Covariance.Scalar(2, 1.0))
              let mean, covariance =
                  moments (ThreeDVar.solve VariationalOptions.Default (seen 0.05) (at 10.0)).Posterior
              let opposite = seen (0.05 - Math.PI)
              let result = ThreeDVar.solve VariationalOptions.Default opposite (at -10.0)
              closeGaussian 1e-7 "3D-Var" result.Posterior (-mean, covariance)
              for method in Enum.GetValues<NonlinearMethod>() do
                  let fit =
                      LeastSquaresProblem opposite
                      |> LeastSquares.withBackground (at -10.0)
                      |> NonlinearLeastSquares.solveBy method [| -10.0; 0.0 |]
                  closeGaussian 1e-7 $"{method}" (fit.ToGaussian()) (-mean, covariance)
          }

          test "compasses either side of the cut agree, with a wide background or none" {
              let model = Model.Constant 1 |> Model.withAngles 360.0 [| 0 |]
              let y =
                  Observation(1.0, [| 179.0; -179.0 |], Operator.Selection(1, [| 0; 0 |]), Covariance.Scalar(2, 1.0))
              let wide = Gaussian([| 0.0 |], Covariance.Scalar(1, 1e6))
              let isSouth what (heading: float) = closeWithin 1e-3 what [ wrap (heading - 180.0) ] [ 0.0 ]
              for m in iterativeMinimizers do
                  for problem in
                      [ VariationalProblem(model, 0.0, wide, [ y ])
                        VariationalProblem.WithoutBackground(model, 0.0, [| 0.0 |], [ y ]) ] do
                      isSouth $"{m}" (FourDVar.solve (by m) problem).Estimate[0]
              let compasses = Observation.withAngles 360.0 [| 0; 1 |] y
              isSouth
                  "3D-Var"
                  (ThreeDVar.analysis VariationalOptions.Default (Key 1UL) compasses wide).Posterior.Mean[0]
              for filter in [ FourDVar.filter VariationalOptions.Default; Envar.filter EnvarOptions.Default ] do
                  isSouth
                      "cycled"
                      (Filter.run (filter wide.Covariance model) (Key 1UL) 0.0 wide [ y ] |> Seq.head).Posterior.Mean[0]
              let squares = LeastSquaresProblem compasses
              for problem in [ squares; LeastSquares.withBackground wide squares ] do
                  isSouth "least squares" (NonlinearLeastSquares.solve [| 0.0 |] problem).Estimate[0]
          }

          property
              5
              "a window of several turns at an unknown rate is unwound, with angles marked on the model alone"
              (fun key ->
                  let first, rate = 360.0 * key.Uniforms(2)[0], 200.0 * key.Uniforms(2)[1] - 100.0
                  let readings =
                      [ for k in 0..12 ->
                            Observation(
                                float k,
                                [| wrap (first + rate * float k) |],
                                Operator.Selection(2, [| 0 |]),
                                Covariance.Scalar(1, 4.0)
                            ) ]
                  for step in
                      [ Operator.Linear(array2D [ [ 1.0; 1.0 ]; [ 0.0; 1.0 ] ])
                        Operator.FromFunction(2, 2, fun (x: float[]) -> [| wrap (x[0] + x[1]); x[1] |]) ] do
                      let model = Model.Discrete(1.0, step) |> Model.withAngles 360.0 [| 0 |]
                      let problem =
                          VariationalProblem(
                              model,
                              0.0,
                              Gaussian([| 0.0; 0.0 |], Covariance.Diagonal [| 1e6; 1e4 |]),
                              readings
                          )
                      let free = VariationalProblem.WithoutBackground(model, 0.0, [| 0.0; 0.0 |], readings)
                      for result in
                          [ FourDVar.solve VariationalOptions.Default problem
                            FourDVar.solve (by Minimizer.Lbfgs) free
                            Envar.solve EnvarOptions.Default key problem ] do
                          closeWithin
                              0.01
                              "heading and rate"
                              [ wrap (result.Estimate[0] - first); wrap (result.Estimate[1] - rate) ]
                              [ 0.0; 0.0 ])

          test "pitfall 1: in a large state, a huge B and a tiny R leave the variance of the error" {
              let b = GridCovariance.Create(CorrelationShape.Exponential, [| 300 |], [| false |], [| 10.0 |], 1e12)
              let y =
                  Observation(0.0, [| 1.0; 2.0 |], Operator.Selection(300, [| 10; 12 |]), Covariance.Scalar(2, 1e-6))
              let result = ThreeDVar.solve VariationalOptions.Default y (Gaussian(Array.zeroCreate<float> 300, b))
              closeAll 1e-8 "variances" [ 1e6 * result.Variance[10]; 1e6 * result.Variance[12] ] [ 1.0; 1.0 ]
          }

          test "pitfall 5: without a background, an unknown in large units is found or reported" {
              for size, unit, isFound in [ 4, 1e9, true; 300, 1e3, true; 300, 1e9, false ] do
                  let units = Array.init size (fun i -> if i % 2 = 0 then unit else 1.0)
                  let noise = Covariance.Diagonal(Array.map (fun u -> u * u) units)
                  let y = Observation(0.0, Vec.scale 3.0 units, Operator.Identity size, noise)
                  let result =
                      VariationalProblem.WithoutBackground(Model.Constant size, 0.0, Array.zeroCreate size, [ y ])
                      |> FourDVar.solve VariationalOptions.Default
                  if isFound || result.Status = Convergence.Converged then
                      closeAll 1e-7 $"{size} in {unit}" [ result.Estimate[0] / unit; result.Estimate[1] ] [ 3.0; 3.0 ]
                      converged $"{size} in {unit}" result |> ignore
          }

          test "3D-Var leaves the kink of a softplus that is written with Max and Abs" {
              let softplus =
                  { new IFunction with
                      member _.Eval(x, y) = y[0] <- Real.Max(x[0], 0.0) + Real.Log(1.0 + Real.Exp(-Real.Abs(x[0]))) }
              let y = Observation(0.0, [| 3.0 |], Operator.FromFunction(1, 1, softplus), Covariance.Scalar(1, 0.01))
              let slope x = x + (log (1.0 + exp x) - 3.0) / (1.0 + exp -x) / 0.01
              let mode = MathNet.Numerics.RootFinding.Brent.FindRoot((fun x -> slope x), 0.0, 4.0)
              for m in iterativeMinimizers do
                  let result = ThreeDVar.solve (by m) y (Gaussian([| 0.0 |], Covariance.Scalar(1, 1.0)))
                  close 1e-5 $"{m}" (converged $"{m}" result).Estimate[0] mode
          }

          test "values that contradict each other do not stop Nakano's method short of the mode" {
              let h = Operator.FromFunction(2, 3, fun (x: float[]) -> [| x[0]; x[0]; exp x[1] |])
              let y = Observation(0.0, [| 1e5; -1e5; 20.0 |], h, Covariance.Scalar(3, 1.0))
              let prior = Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 1.0))
              let result =
                  VariationalProblem(Model.Constant 2, 0.0, prior, [ y ])
                  |> Envar.solve EnvarOptions.Default (Key 1UL)
                  |> converged "Nakano"
              let mode = MathNet.Numerics.RootFinding.Brent.FindRoot((fun x -> x + exp x * (exp x - 20.0)), 1.0, 4.0)
              Expect.isLessThan (abs (result.Estimate[1] - mode)) (0.1 * sqrt result.Variance[1]) "from the mode"
          } ]
