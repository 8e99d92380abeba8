module FunctionalDa.Tests.GradientTests

open System
open Expecto
open FunctionalDa

/// The remainder of the first-order expansion must fall with the square of the step.
let private taylor (what: string) (key: Key) (cost: float[] -> float) (gradient: float[]) (x: float[]) =
    let direction = (key.Split "direction").Normals x.Length
    let remainder h = abs (cost (Vec.mix 1.0 x h direction) - cost x - h * Vec.dot gradient direction)
    close 0.05 $"{what}: order" (Math.Log2(remainder 2e-4 / remainder 1e-4)) 2.0

let private size = 6

let private models (key: Key) =
    let linear = Operator.Linear(0.4 * randomMatrix key "M" size size)
    let lorenz = Lorenz96.model size
    let step = lorenz.ToOperator(Interval(0.0, 0.05))
    let plain = Operator.FromFunction(size, size, fun (x: float[]) -> step.Apply x)
    [ "linear", Model.Discrete(0.05, linear)
      "Lorenz-96", lorenz
      "black box", Model.Discrete(0.05, plain)
      "own adjoint",
      Model.Discrete(
          0.05,
          plain |> Operator.withDerivatives (fun x v -> step.Tangent(x, v)) (fun x w -> step.Adjoint(x, w))
      ) ]

let private sensors (key: Key) : (string * (float -> Observation)) list =
    let h, r = Operator.Linear(0.3 * randomMatrix key "H" 3 size), Covariance.Dense(randomCovariance key "R" 3)
    let rates, values = h |> Operator.andThen (exponential 3), [| 2.0; 0.0; 5.0 |]
    let cauchy (y: float[]) (z: float[]) = Array.map2 (fun a b -> -log(1.0 + (a - b) ** 2.0)) y z |> Array.sum
    [ "linear", (fun t -> Observation(t, values, h, r))
      "nonlinear", (fun t -> Observation(t, [| 2.0; nan; 5.0 |], rates, r))
      "angles", (fun t -> Observation(t, [| 359.0; 0.0; 5.0 |], h, r) |> Observation.withAngles 360.0 [| 0 |])
      "counts", (fun t -> Observation.Counts(t, values, rates))
      "Cauchy", (fun t -> Observation.FromLogDensity(t, values, h, cauchy)) ]

let private background (key: Key) =
    Gaussian(randomVector key "mean" size, Covariance.Dense(randomCovariance key "B" size))
let private times = [ 0.0; 0.15; 0.15; 0.25 ]

[<Tests>]
let tests =
    testList
        "Variational gradients"
        [ property 2 "the cost's gradient passes a Taylor test for every model and error" (fun key ->
              for modelName, model in models key do
                  for sensorName, sensor in sensors key do
                      for problem in
                          [ VariationalProblem(model, 0.0, background key, List.map sensor times)
                            VariationalProblem.Logarithmic(model, 0.0, background key, List.map sensor times) ] do
                          let x = Vec.scale 0.3 (key.Normals size)
                          let struct (cost, gradient) = problem.CostAndGradient x
                          Expect.equal cost (problem.Cost x) "one cost"
                          taylor $"{modelName}, {sensorName}" key problem.Cost gradient x)

          property 2 "so does the weak constraint's, whose tangent is its adjoint's transpose" (fun key ->
              let q = Covariance.FromRoot(0.1 * randomMatrix key "Q" size 2)
              let joint =
                  Operator.Linear(0.05 * randomMatrix key "joint" size (2 * size))
                  |> Operator.andThen (exponential size)
              let noisy = models key |> List.map (fun (name, model) -> name, Model.withNoise q model)
              for name, model in ("inside", Model.Discrete(0.05, Transition.NonAdditive(joint, q))) :: noisy do
                  for _, sensor in sensors key do
                      let window, _ = VariationalProblem(model, 0.0, background key, List.map sensor times).Lay true
                      let run = window.Run(Vec.scale 0.3 (key.Normals window.Size))
                      taylor name key (fun v -> window.Run(v).TotalCost) (window.Gradient run) run.Control
                      let g, w = window.Sensitivity(run, true), (key.Split "w").Normals window.Observed
                      close
                          1e-6
                          name
                          (Vec.dot w (g.Apply run.Control))
                          (Vec.dot run.Control (g.Adjoint(run.Control, w))))

          property 3 "the minimizers find one minimum of a nonlinear problem" (fun key ->
              let b = background key
              for name, sensor in List.take 4 (sensors key) do
                  let prior = Gaussian(b.Mean, b.Covariance.Scale 0.2)
                  let problem = VariationalProblem(Lorenz96.model size, 0.0, prior, List.map sensor times)
                  let results =
                      [ for m in iterativeMinimizers -> FourDVar.solve (by m) problem |> converged $"{name}, {m}" ]
                  for result in results do
                      closeAll 1e-5 name result.Estimate results[0].Estimate
                      let struct (_, gradient) = problem.CostAndGradient(result.Estimate.ToArray())
                      closeAll 1e-4 "gradient" gradient (Array.zeroCreate size))

          test "a long interval, which is cut into pieces, is the model's own" {
              let model, start = Sir.model 0.03 1.7 0.45, [| 760.0; 3.0; 0.0 |]
              let y = Observation(10.0, [| 80.0 |], Operator.Selection(3, [| 1 |]), Covariance.Scalar(1, 1.0))
              let problem = VariationalProblem.WithoutBackground(model, 0.0, start, [ y ])
              let flow = model.ToOperator(Interval(0.0, 10.0))
              let excess = flow.Apply(start)[1] - 80.0
              let struct (cost, gradient) = problem.CostAndGradient start
              close 1e-11 "cost" cost (0.5 * excess * excess)
              closeAll 1e-11 "gradient" gradient (excess * flow.Jacobian(start).Row 1)
          }

          test "a Gaussian log density of one's own gives the Kalman analysis" {
              let p = linearProblem (Key.ofSeed 2UL) 3 3 1
              let density (y: float[]) (z: float[]) =
                  -0.5 * (vector y - vector z).DotProduct(p.R.Solve(vector y - vector z))
              let y = Observation.FromLogDensity(0.0, p.Values[0].ToArray(), Operator.Linear p.H, density)
              let result = ThreeDVar.solve VariationalOptions.Default y p.Prior |> converged "own errors"
              closeGaussian
                  1e-6
                  "posterior"
                  result.Posterior
                  (fst (textbookAnalysis p.H p.R p.Values[0] (moments p.Prior)))
          }

          test "a minimizer steps back from where the operator is not defined" {
              let logarithm = Operator.FromFunction(1, 1, fun (x: float[]) -> [| log x[0] |])
              let y = Observation(0.0, [| -4.0 |], logarithm, Covariance.Scalar(1, 1e-8))
              for minimizer in iterativeMinimizers do
                  let result = ThreeDVar.solve (by minimizer) y (Gaussian([| 0.5 |], Covariance.Scalar(1, 4.0)))
                  close 1e-7 $"{minimizer}" (converged $"{minimizer}" result).Estimate[0] (exp -4.0)
          } ]
