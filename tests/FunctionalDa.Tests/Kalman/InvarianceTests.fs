/// Units, origins and the way a function is written change nothing else.
module FunctionalDa.Tests.KalmanInvarianceTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa
open FunctionalDa.Tests.Family

/// Each variable is `Origins` plus `Units` times one of order 1.
type private Frame =
    { Units: float[]
      Origins: float[] }

    member f.Into(x: float[]) = x |> Array.mapi (fun i v -> f.Origins[i] + f.Units[i] * v)
    member f.Back(x: seq<float>) = x |> Seq.mapi (fun i v -> (v - f.Origins[i]) / f.Units[i]) |> Seq.toArray
    member f.Noise(variance: float) = Covariance.Diagonal(f.Units |> Array.map (fun u -> variance * u * u))

    /// The share of a unit that doubles lose.
    member f.Blur = 2.2e-16 * (Array.map2 (/) f.Origins f.Units |> Array.max)

let private natural = { Units = [| 1.0; 1.0 |]; Origins = [| 0.0; 0.0 |] }

let private frame (key: Key) (name: string) =
    let units = Array.init 2 (fun i -> 10.0 ** float (draw key $"{name} unit {i}" -9 12))
    let isMoved = draw key "moved" 0 1 = 1
    { Units = units
      Origins =
        units
        |> Array.mapi (fun i u -> if isMoved then u * 10.0 ** float (draw key $"{name} origin {i}" 0 10) else 0.0) }

/// A mildly nonlinear map between frames, over Real or plain.
let private bent (isPlain: bool) (input: Frame) (output: Frame) =
    let f =
        { new IFunction with
            member _.Eval(x, y) =
                let a, b = (x[0] - input.Origins[0]) / input.Units[0], (x[1] - input.Origins[1]) / input.Units[1]
                y[0] <- output.Origins[0] + output.Units[0] * (0.9 * a + 0.3 * sin b)
                y[1] <- output.Origins[1] + output.Units[1] * (0.8 * b - 0.4 * tanh a) }
    let exact = Operator.FromFunction(2, 2, f)
    if isPlain then
        Operator.FromFunction(2, 2, Func<float[], float[]>(fun x -> exact.Apply x))
    else
        exact

let private same tolerance what (state: Frame) (actual: Gaussian) (expected: Gaussian) =
    closeWithin tolerance $"{what}: mean" (state.Back actual.Mean) expected.Mean
    closeWithin tolerance $"{what}: deviation" (Seq.map2 (/) actual.Deviation state.Units) expected.Deviation

let private fix isPlain (values: float[]) =
    let polar =
        { new IFunction with
            member _.Eval(x, y) =
                y[0] <- Real.Sqrt(x[0] * x[0] + x[1] * x[1])
                y[1] <- Real.Atan2(x[1], x[0]) }
    let exact = Operator.FromFunction(2, 2, polar)
    let operator =
        if isPlain then
            Operator.FromFunction(2, 2, Func<float[], float[]>(fun x -> exact.Apply x))
        else
            exact
    Observation(0.0, values, operator, Covariance.Diagonal [| 1.0; 1e-4 |])

let private lost = Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 1e4))
let private byDerivatives = nonlinear |> List.filter (fun method -> method.Name <> "UKF")

[<Tests>]
let tests =
    testList
        "Kalman family, in any frame"
        [ for method in nonlinear do
              property 25 $"{method.Name} and its smoother, over Real or plain" (fun key ->
                  let run isPlain (state: Frame) (sensor: Frame) =
                      let model = Model.Discrete(1.0, Transition(bent isPlain state state, state.Noise 0.1))
                      let reading k = sensor.Into((key.Split(int64 k)).Normals 2)
                      let cycles =
                          List.init 4 (fun k ->
                              Observation(float k, reading k, bent isPlain state sensor, sensor.Noise 0.5))
                          |> runFrom 0.0 (method.Filter model) (Gaussian(state.Into [| 0.3; 0.0 |], state.Noise 1.0))
                      for cycle in cycles do
                          Expect.equal
                              cycle.Diagnostics.Status
                              Convergence.Converged
                              $"plain {isPlain}, {state}, {sensor}"
                      method.Smooth model cycles, totalLikelihood cycles + 4.0 * Array.sumBy log sensor.Units
                  let state, sensor = frame key "state", frame key "sensor"
                  let expected, logLikelihood = run false natural natural
                  for isPlain in [ false; true ] do
                      // Differences keep 3/4 of the digits that are left, and second differences half.
                      let power =
                          if not isPlain then 0.9
                          elif method.Name.StartsWith "second" then 0.4
                          else 0.6
                      let tolerance = 2e-5 + 3.0 * (state.Blur + sensor.Blur) ** power
                      let actual, total = run isPlain state sensor
                      Array.iter2 (same tolerance $"plain {isPlain}, {state}, {sensor}" state) actual expected
                      closeWithin (10.0 * tolerance) "log-likelihood" [ total ] [ logLikelihood ])

          for method in Enum.GetValues<NonlinearMethod>() do
              property 40 $"least squares by {method}, with a background or without, over Real or plain" (fun key ->
                  let state, sensor = frame key "state", frame key "sensor"
                  for hasBackground in [ true; false ] do
                      let solve isPlain (state: Frame) (sensor: Frame) =
                          let start = state.Into [| 0.3; 0.0 |]
                          let fit =
                              LeastSquaresProblem(
                                  Observation(
                                      0.0,
                                      sensor.Into(key.Normals 2),
                                      bent isPlain state sensor,
                                      sensor.Noise 0.5
                                  )
                              )
                              |> (if hasBackground then
                                      LeastSquares.withBackground (Gaussian(start, state.Noise 1.0))
                                  else
                                      id)
                              |> NonlinearLeastSquares.solveBy method start
                          Expect.equal
                              fit.Status
                              Convergence.Converged
                              $"plain {isPlain}, {hasBackground}, {state}, {sensor}"
                          fit.ToGaussian()
                      for isPlain in [ false; true ] do
                          let tolerance = 1e-6 + 10.0 * (state.Blur + sensor.Blur) ** (if isPlain then 0.6 else 0.9)
                          same
                              tolerance
                              $"plain {isPlain}, {hasBackground}, {state}, {sensor}"
                              state
                              (solve isPlain state sensor)
                              (solve false natural natural))

          for method in methods do
              property
                  20
                  $"{method.Name} tells a contradiction from rounding, whatever else the state holds"
                  (fun key ->
                      let state = frame key "state"
                      let sensor = Observation(0.0, [| 0.0 |], method.Linear(matrix [ [ 1.0; 0.0 ] ]), scalar 0.0)
                      let value z = sensor.At(0.0, [| state.Origins[0] + state.Units[0] * z |])
                      let wide = Gaussian(state.Into [| 1e4; 1.0 |], state.Noise 1e8)
                      for prior in
                          [ wide
                            if method.Name = "Kalman" then
                                Gaussian.Diffuse 2 ] do
                          let cycles =
                              runFrom 0.0 (method.Filter(Model.Constant 2)) prior [ value 1e-3; value 1e-3; value 0.1 ]
                          Expect.equal
                              [ for cycle in cycles -> [ for r in cycle.Diagnostics.Rejected -> r.Kind ] ]
                              [ []; []; [ RejectionKind.Contradiction ] ]
                              $"{state}")

          test "an exact oscillation is not contradicted where it crosses zero" {
              let s, c = sin (Math.PI / 50.0), cos (Math.PI / 50.0)
              let model = Model.Discrete(1.0, Operator.Linear(matrix [ [ c; s ]; [ -s; c ] ]))
              let cycles = runDiffuse model 0.0 steps (List.init 500 (fun k -> sin (Math.PI * float k / 50.0)))
              Expect.isEmpty (cycles |> Seq.collect _.Diagnostics.Rejected) "rejected"
          }

          property 40 "least squares meets exact values in any frame, and refuses those that disagree" (fun key ->
              let state, sensors =
                  frame key "state", Array.init 3 (fun i -> 10.0 ** float (draw key $"sensor{i}" -9 12))
              let h =
                  matrix [ [ 1.0; 1.0 ]; [ 1.0; -1.0 ]; [ 2.0; 1.0 ] ]
                  |> _.MapIndexed(fun i j v -> sensors[i] * v / state.Units[j])
              let solve slip =
                  LeastSquaresProblem(
                      h,
                      h * vector (state.Into [| 0.3; 0.7 |]) + vector [ 0.0; 0.0; slip * sensors[2] ]
                  )
                  |> LeastSquares.withNoise (Covariance.Scalar(3, 0.0))
                  |> LeastSquares.solve
              closeWithin (1e-13 + 20.0 * state.Blur) "estimate" (state.Back (solve 0.0).Estimate) [ 0.3; 0.7 ]
              refuses [ "contradict" ] (fun () -> solve 0.2))

          test "the EKF differences a plain model on the scale of its belief" {
              let forecast model (prior: Gaussian) time = Ekf.forecast model noKey (Interval(0.0, time)) prior
              let relaxing = Model.Ode(1, 0.1, Func<_, _, _>(fun _ (x: float[]) -> [| -tanh((x[0] - 6e6) / 10.0) |]))
              close 1e-6 "deviation" (forecast relaxing (Gaussian([| 6e6 |], scalar 1.0)) 20.0).Deviation[0] (exp -2.0)
              let visited = Collections.Concurrent.ConcurrentBag()
              let held (x: float[]) =
                  visited.Add x[0]
                  [| 1.0 + 1e-3 * x[0] |]
              for f in [ held; held >> Array.map (fun _ -> 2e-5) ] do
                  forecast
                      (Model.Discrete(1.0, Operator.FromFunction(1, 1, Func<_, _> f)))
                      (Gaussian([| 2e-5 |], scalar 1e-16))
                      1.0
                  |> ignore
              closeWithin 2e-8 "visited" [ Seq.min visited; Seq.max visited ] [ 2e-5; 2e-5 ]
          }

          for isPlain in [ false; true ] do
              test $"range and bearing from a prior at their origin find the target (plain: {isPlain})" {
                  for x, y in [ 30.0, 40.0; -30.0, 40.0; -5.0, -120.0 ] do
                      let reading = fix isPlain [| sqrt (x * x + y * y); atan2 y x |]
                      for reading in [ reading; reading |> Observation.withAngles Math.Tau [| 1 |] ] do
                          for method in byDerivatives do
                              let cycles =
                                  runFrom 0.0 (method.Filter(Model.Constant 2)) lost (List.replicate 50 reading)
                              closeWithin 0.01 method.Name (Array.last cycles).Posterior.Mean [ x; y ]
                          for method in Enum.GetValues<NonlinearMethod>() do
                              for posed in [ id; LeastSquares.withBackground lost ] do
                                  let fit =
                                      LeastSquaresProblem reading
                                      |> posed
                                      |> NonlinearLeastSquares.solveBy method [| 0.0; 0.0 |]
                                  closeWithin 0.02 $"{method}" fit.Estimate [ x; y ]
              }

              test
                  $"a range or a bearing alone at its origin is reported, and a smooth minimum is not (plain: {isPlain})" {
                  for values, index in [ [| 50.0; nan |], 0; [| nan; 1.0 |], 1 ] do
                      let update = Ekf.analysis noKey (fix isPlain values) lost
                      Expect.equal
                          [ for r in update.Diagnostics.Rejected -> r.Index, r.Kind ]
                          [ index, RejectionKind.NoDerivative ]
                          "rejected"
                      closeGaussian 1e-14 "unchanged" update.Posterior (moments lost)
                  let square = Operator.FromFunction(2, 1, Func<_, _>(fun (x: float[]) -> [| x[0] * x[0] |]))
                  Expect.isEmpty
                      (Ekf.analysis noKey (Observation(0.0, [| 4.0 |], square, scalar 1.0)) lost).Diagnostics.Rejected
                      "smooth"
              } ]
