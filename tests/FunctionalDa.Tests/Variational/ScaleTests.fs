module FunctionalDa.Tests.VariationalScaleTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private diagonal (values: float[]) = Matrix<float>.Build.DenseOfDiagonalArray values

/// From 10⁻⁹ to 10¹².
let private units (key: Key) (size: int) = key.Uniforms size |> Array.map (fun u -> 10.0 ** (21.0 * u - 9.0))

/// x = origin + unit × a variable of order 1.
type private Frame = { Origins: float[]; Units: float[] }

let private natural = { Origins = Array.zeroCreate 3; Units = Array.create 3 1.0 }

/// x′ᵢ = 0.8 xᵢ + 0.4 sin xᵢ₊₁ as an operator of the frame's variables, and xᵢ + 0.1 xᵢ₊₁² as its sensors.
let private swirl (isPlain: bool) (isStep: bool) (frame: Frame) =
    let o, u = frame.Origins, frame.Units
    let f =
        { new IFunction with
            member _.Eval(x, y) =
                for i in 0..2 do
                    let j = (i + 1) % 3
                    let own, next = (x[i] - o[i]) / u[i], (x[j] - o[j]) / u[j]
                    y[i] <- o[i] + u[i] * (if isStep then 0.8 * own + 0.4 * sin next else own + 0.1 * next * next) }
    let exact = Operator.FromFunction(3, 3, f)
    if isPlain then Operator.FromFunction(3, 3, fun (x: float[]) -> exact.Apply x) else exact

/// Each method's status, mean, deviation and evidence on one problem in a frame, taken back to the natural frame.
let private answers (key: Key) (isPlain: bool) (frame: Frame) =
    let o, u = frame.Origins, frame.Units
    let placed (values: float[]) = Array.init 3 (fun i -> o[i] + u[i] * values[i])
    let spread (variance: float) = Covariance.Diagonal(u |> Array.map (fun unit -> variance * unit * unit))
    let model, sensors =
        Model.Discrete(0.5, Transition(swirl isPlain true frame, spread 0.05)), swirl isPlain false frame
    let values (k: int) = placed (Vec.scale 0.4 (key.Split(int64 k).Normals 3))
    let readings = [ for k in 1..3 -> Observation(0.5 * float k, values k, sensors, spread 0.2) ]
    let heavy (y: float[]) (z: float[]) =
        Array.sum (Array.init 3 (fun i -> -3.0 * log (1.0 + pown ((y[i] - z[i]) / u[i]) 2) - log u[i]))
    let own = [ for k in 1..3 -> Observation.FromLogDensity(0.5 * float k, values k, sensors, heavy) ]
    let prior =
        Gaussian(placed [| 0.1; -0.2; 0.3 |], Covariance.Dense(0.3 * randomCovariance key "B" 3).Transform(diagonal u))
    let problem = VariationalProblem(model, 0.0, prior, readings)
    let free = VariationalProblem.WithoutBackground(model, 0.0, placed (Array.zeroCreate 3), readings)
    let logUnits = Array.sumBy log u
    [ for m in iterativeMinimizers do
          $"3D-Var by {m}", 1.0, ThreeDVar.solve (by m) readings[0] prior
          $"4D-Var by {m}", 3.0, FourDVar.solve (by m) problem
          $"weak 4D-Var by {m}", 3.0, FourDVar.solve (VariationalOptions.withWeakConstraint (by m)) problem
          $"no background by {m}", 2.0, FourDVar.solve (by m) free
          $"a log density by {m}", 3.0, FourDVar.solve (by m) (VariationalProblem(model, 0.0, prior, own))
      "Nakano", 3.0, Envar.solve EnvarOptions.Default key problem ]
    |> List.map (fun (name, powers, result) ->
        let result = converged name result
        name,
        [ for i in 0..2 do
              (result.Estimate[i] - o[i]) / u[i]
              result.Deviation[i] / u[i]
          result.LogEvidence + powers * logUnits ])

let private agree (bound: float) (key: Key) (isPlain: bool) (frame: Frame) =
    for (name, actual), (_, expected) in List.zip (answers key isPlain frame) (answers key false natural) do
        closeWithin (if name = "Nakano" then max bound 2e-3 else bound) name actual expected

[<Tests>]
let tests =
    testList
        "Variational units and origins"
        [ property 2 "each variable's own unit changes nothing else" (fun key ->
              for isPlain in [ false; true ] do
                  agree 1e-5 key isPlain { natural with Units = units (key.Split "units") 3 })

          // At 10¹⁰ a double resolves 2·10⁻⁶. A cost is that rough, so its minimum is known to the root of that.
          property 2 "nor does its own origin, beyond the digits lost" (fun key ->
              let origins = key.Split("origins").Uniforms 3 |> Array.map (fun u -> 10.0 ** (10.0 * u))
              for isPlain in [ false; true ] do
                  agree 5e-3 key isPlain { natural with Origins = Array.updateAt 0 1e10 origins })

          property 2 "a plain function gives what the same function over Real gives" (fun key ->
              agree 1e-6 key true natural)

          test "without a background, a rescaled state ends where the Kalman filter does" {
              let a = matrix [ [ 1.0; 0.0; 2.0 ]; [ -1.0; 2.0; -1.0 ]; [ 1.0; -1.0; -1.0 ] ]
              let h = matrix [ [ -2.0; 2.0; 1.0 ]; [ 0.0; 0.0; 2.0 ]; [ 1.0; -2.0; -2.0 ]; [ 0.0; -2.0; 2.0 ] ]
              for scales in [ [| 1.0; 1e8; 1e8 |]; [| 1.0; 1e-9; 1e12 |] ] do
                  let back = diagonal (Array.map (fun s -> 1.0 / s) scales)
                  let model = Model.Discrete(1.0, Operator.Linear(diagonal scales * a * back))
                  let read t = Operator.Linear(h.SubMatrix(t, 1, 0, 3) * back)
                  let readings =
                      [ for t in 0..3 -> Observation(float t, [| float t + 1.0 |], read t, Covariance.Scalar(1, 1.0)) ]
                  for m in allMinimizers do
                      let result =
                          FourDVar.solve
                              (by m)
                              (VariationalProblem.WithoutBackground(model, 0.0, Array.zeroCreate 3, readings))
                      closeWithin 5e-6 $"{m}" [ (converged $"{m}" result).Final.Mean[0] ] [ -2.19564 ]
          }

          test "without a background, a line against Unix time is found" {
              let design = Matrix<float>.Build.Dense(10, 2, fun k j -> if j = 0 then 1.0 else 1.7e9 + float k)
              let y =
                  Observation(
                      0.0,
                      Array.init 10 (fun k -> 2.0 * float k),
                      Operator.Linear design,
                      Covariance.Scalar(10, 1e-2)
                  )
              for m in allMinimizers do
                  let result =
                      FourDVar.solve
                          (by m)
                          (VariationalProblem.WithoutBackground(Model.Constant 2, 0.0, [| 0.0; 0.0 |], [ y ]))
                  close 1e-5 $"{m}" (converged $"{m}" result).Estimate[1] 2.0
          }

          test "without a background, hundreds of coupled unknowns are found whatever their units" {
              let size, key = 300, Key.ofSeed 1UL
              let u, truth = units key size, key.Split("truth").Uniforms size
              let pairs = Array.init size (fun i -> [| i; (i + 1) % size |])
              let linear =
                  Operator.Sparse(size, pairs, pairs |> Array.map (fun p -> [| 1.0 / u[p[0]]; 0.6 / u[p[1]] |]))
              for h in [ linear; linear |> Operator.andThen (exponential size) ] do
                  let y = Observation(0.0, h.Apply(Array.map2 (*) u truth), h, Covariance.Scalar(size, 0.01))
                  let problem =
                      VariationalProblem.WithoutBackground(Model.Constant size, 0.0, Array.zeroCreate size, [ y ])
                  for m in iterativeMinimizers do
                      let result = FourDVar.solve (by m) problem |> converged $"{m}"
                      closeWithin 1e-6 $"{m}" (result.Estimate.PointwiseDivide(vector u)) truth
          }

          test "in a large state, repeated values far more precise than the background count once each" {
              for size in [ 300; 1500 ] do
                  for variance, error in [ 1e10, 1e-6; 1e12, 1e-8 ] do
                      let b =
                          GridCovariance.Create(
                              CorrelationShape.Exponential,
                              [| size |],
                              [| false |],
                              [| 10.0 |],
                              variance
                          )
                      let prior, sd = Gaussian(Array.zeroCreate<float> size, b), sqrt error
                      let read (values: float[]) (sites: int[]) (variances: float[]) =
                          Observation(0.0, values, Operator.Selection(size, sites), Covariance.Diagonal variances)
                      let y =
                          read
                              [| 1.0 + 0.2 * sd; 2.0; 1.0 - 0.8 * sd; 5e4 |]
                              [| 10; 12; 10; 90 |]
                              [| error; error; 4.0 * error; variance |]
                      // The two readings of one site are their weighted mean, and an independent difference.
                      let merged = read [| 1.0; 2.0; 5e4 |] [| 10; 12; 90 |] [| 0.8 * error; error; variance |]
                      let h = merged.Operator.Jacobian(Array.zeroCreate size)
                      let among =
                          Matrix<float>
                              .Build.Dense(
                                  3,
                                  3,
                                  fun i j ->
                                      variance
                                      * exp (-abs([| 10.0; 12.0; 90.0 |][i] - [| 10.0; 12.0; 90.0 |][j]) / 10.0)
                              )
                      let (mean, _), logDensity =
                          textbookAnalysis
                              (eye h.RowCount)
                              (merged.Noise.ToMatrix())
                              merged.Values
                              (vector [ 0.0; 0.0; 0.0 ], among)
                      for m in [ Minimizer.Automatic; Minimizer.GaussNewton ] do
                          let update = ThreeDVar.analysis (by m) (Key.ofSeed 1UL) y prior
                          let what = $"{size} by {m}, B = {variance}"
                          Expect.equal update.Diagnostics.Status Convergence.Converged what
                          closeAll 1e-6 what [ for i in [ 10; 12; 90 ] -> update.Posterior.Mean[i] ] mean
                          closeAll
                              1e-6
                              what
                              [ update.Posterior.Variance[10]; update.Posterior.Variance[12] ]
                              [ 0.8 * error; error ]
                          close
                              1e-6
                              what
                              update.Diagnostics.LogLikelihood
                              (logDensity - 0.1 - 0.5 * log (Math.Tau * 5.0 * error))
          }

          test "Nakano's method fits counts of zero and of a million with fewer members than unknowns" {
              let size = 300
              let counts = Array.init size (fun i -> if i % 2 = 0 then 0.0 else 1e6)
              let ring = GridCovariance.Create(CorrelationShape.Exponential, [| size |], [| true |], [| 3.0 |], 1.0)
              for b in [ Covariance.Scalar(size, 1.0); ring ] do
                  let y = Observation.Counts(1.0, counts, Operator.Identity size)
                  let problem =
                      VariationalProblem.Logarithmic(
                          Model.Constant size,
                          0.0,
                          Gaussian(Array.create size 1.0, b),
                          [ y ]
                      )
                  let adjoint = FourDVar.solve VariationalOptions.Default problem |> converged "4D-Var"
                  let members = Envar.solve EnvarOptions.Default (Key.ofSeed 1UL) problem
                  close 1e-6 "cost" (converged "Nakano" members).Cost adjoint.Cost
          } ]
