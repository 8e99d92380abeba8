module FunctionalDa.Tests.StiffTests

open System
open Expecto
open FunctionalDa

/// Equations over Real, and the same as a plain function.
let private bothKinds (size: int) (step: float) (field: IField) : Model list =
    let plain (time: float) (x: float[]) = Modes.evaluate (RungeKutta.at time field) size x
    [ Model.StiffOde(size, step, field); Model.StiffOde(size, step, Func<_, _, _> plain) ]

let private plain size step (f: float -> float[] -> float[]) = Model.StiffOde(size, step, Func<_, _, _> f)

let private robertson (units: float[]) : IField =
    { new IField with
        member _.Eval(_, z, rate) =
            let a, b, c = z[0] / units[0], z[1] / units[1], z[2] / units[2]
            rate[0] <- units[0] * (-0.04 * a + 1e4 * b * c)
            rate[1] <- units[1] * (0.04 * a - 1e4 * b * c - 3e7 * b * b)
            rate[2] <- units[2] * (3e7 * b * b) }

/// A wall that cools to `room` in 600 s, and a sensor that follows it in 0.01 s.
let private thermal (room: float) : IField =
    { new IField with
        member _.Eval(_, x, rate) =
            rate[0] <- (room - x[0]) / 600.0
            rate[1] <- (x[0] - x[1]) / 0.01 }

let private thermalFlow (time: float) =
    let slow, fast = exp (-time / 600.0), exp (-time / 0.01)
    matrix [ [ slow; 0.0 ]; [ (slow - fast) / (1.0 - 0.01 / 600.0); fast ] ]

let private readings (room: float) =
    [ for k in 1..6 ->
          let value = room + 8.0 * exp (-float k / 4.0) + 0.1 * sin (float k)
          Observation(150.0 * float k, [| value |], Operator.Selection(2, [| 1 |]), Covariance.Scalar(1, 0.01)) ]

let private final (filter: Filter<Gaussian>) (prior: Gaussian) (observations: Observation list) =
    (Filter.run filter (Key 0UL) 0.0 prior observations |> Seq.last).Posterior

[<Tests>]
let tests =
    testList "stiff equations"
    <| [ test "Robertson's kinetics to 1e5, in any units" {
             // SciPy's LSODA, at a relative tolerance of 1e-12.
             let expected = [| 1.786592114e-2; 7.274751468e-8; 9.821340061e-1 |]
             for units in [ [| 1.0; 1.0; 1.0 |]; [| 1e-9; 1e12; 1e3 |] ] do
                 for model in bothKinds 3 1e5 (robertson units) do
                     let found = model.Advance(Interval(0.0, 1e5), [| units[0]; 0.0; 0.0 |])
                     closeAll 1e-6 "at 1e5" (Array.map2 (/) found units) expected
         }

         test "Robertson's kinetics stay positive to 1e11" {
             // SciPy's LSODA, at a relative tolerance of 1e-12.
             let found =
                 Model
                     .StiffOde(3, 1e11, robertson [| 1.0; 1.0; 1.0 |])
                     .Advance(Interval(0.0, 1e11), [| 1.0; 0.0; 0.0 |])
             closeWithin 1e-9 "at 1e11" found [ 2.08334015e-8; 8.3333608e-14; 0.999999979166505 ]
         }

         test "the tangent is the flow's slope, and the adjoint its transpose" {
             let field, x, span = robertson [| 1.0; 1.0; 1.0 |], [| 1.0; 0.0; 0.0 |], Interval(0.0, 1e5)
             let tight = Model.StiffOde(3, 1e5, field, 1e-11)
             let at (a: float) = vector (tight.Advance(span, [| a; 0.0; 0.0 |]))
             let slope = (at 1.001 - at 0.999) / 0.002
             for model in bothKinds 3 1e5 field do
                 let flow, weights = model.ToOperator span, [| 2.0; -1e4; 0.5 |]
                 let tangent = flow.Tangent(x, x)
                 closeOn (at 1.0) 1e-5 "tangent" tangent slope
                 close 1e-12 "adjoint" (flow.Adjoint(x, weights)[0]) (Vec.dot weights tangent)
         }

         test "a state at rest has the Jacobian of a disturbance" {
             for model in bothKinds 2 1e4 (thermal 293.0) do
                 for time in [ 0.02; 3000.0 ] do
                     let jacobian = model.ToOperator(Interval(0.0, time)).Jacobian [| 293.0; 293.0 |]
                     closeWithin 1e-7 "Jacobian" (jacobian.ToRowMajorArray()) (thermalFlow(time).ToRowMajorArray())
         }

         test "the EKF, the UKF and 4D-Var on a thermal network are the Kalman filter" {
             let prior room = Gaussian([| room; room |], Covariance.Diagonal [| 25.0; 4.0 |])
             let exact =
                 final
                     (Kalman.filter (Model.Discrete(150.0, Operator.Linear(thermalFlow 150.0))))
                     (prior 0.0)
                     (readings 0.0)
             for room in [ 0.0; 1e5 ] do
                 for model in bothKinds 2 150.0 (thermal room) do
                     for filter in [ Ekf.filter model; Ukf.filter SigmaPoints.Default model ] do
                         let found = final filter (prior room) (readings room)
                         closeAll 1e-5 "mean" (found.Mean - room) exact.Mean
                         closeAll 1e-4 "variance" found.Variance exact.Variance
                     let fit =
                         VariationalProblem(model, 0.0, prior room, readings room)
                         |> FourDVar.solve VariationalOptions.Default
                     Expect.equal fit.Status Convergence.Converged "status"
                     closeAll 1e-5 "4D-Var" (Seq.last fit.Trajectory - room) exact.Mean
         }

         test "4D-Var finds the start of Robertson's kinetics" {
             let model = Model.StiffOde(3, 1e5, robertson [| 1.0; 1.0; 1.0 |])
             let seen =
                 [ for time in [ 1.0; 100.0; 1e5 ] ->
                       let truth = model.Advance(Interval(0.0, time), [| 1.0; 0.0; 0.0 |])
                       Observation(time, [| truth[0] |], Operator.Selection(3, [| 0 |]), Covariance.Scalar(1, 1e-6)) ]
             let prior = Gaussian([| 0.7; 0.0; 0.0 |], Covariance.Diagonal [| 1.0; 0.0; 0.0 |])
             let fit = VariationalProblem(model, 0.0, prior, seen) |> FourDVar.solve VariationalOptions.Default
             Expect.equal fit.Status Convergence.Converged "status"
             close 1e-5 "start" fit.Estimate[0] 1.0
         }

         test "a fast variable follows its forcing, and a jump is found wherever it lies" {
             let follower = plain 1 10.0 (fun t x -> [| -1e6 * (x[0] - sin t) + cos t |])
             close 1e-6 "forced" (follower.Advance(Interval(0.0, 10.0), [| 0.0 |])[0]) (sin 10.0)
             for switch in [ 0.03; 0.4; 0.97 ] do
                 let heater = plain 1 1.0 (fun t x -> [| (if t - 1e6 > switch then 1.0 else 0.0) - x[0] |])
                 close 1e-4 "jump" (heater.Advance(Interval(1e6, 1e6 + 1.0), [| 0.0 |])[0]) (1.0 - exp (switch - 1.0))
         }

         test "second derivatives are those of the closed form" {
             // x / (1 + x t)
             let flow = (plain 1 5.0 (fun _ x -> [| -x[0] * x[0] |])).ToOperator(Interval(0.0, 3.0))
             close 1e-4 "curvature" (flow.Hessians([| 2.0 |]).[0].[0, 0]) (-6.0 / 343.0)
         }

         test "inputs drive it" {
             let model =
                 plain 2 100.0 (fun _ x -> [| (x[1] - x[0]) / 0.5; 0.0 |])
                 |> Inputs.drive 1
                 |> Inputs.model (Inputs([| 0.0; 99.0 |], [| [| 3.0 |]; [| 5.0 |] |]))
             close 1e-6 "driven" (model.Advance(Interval(0.0, 100.0), [| 0.0 |])[0]) (5.0 - 2.0 * exp -2.0)
         }

         test "a failure says when and why" {
             let over (model: Model) () = model.Advance(Interval(0.0, 2.0), [| 1.0 |])
             fails [ "cannot get past time"; "without bound" ] (over (plain 1 2.0 (fun _ x -> [| x[0] * x[0] |])))
             |> ignore
             let broken t (x: float[]) = if t > 1.5 then failwith "no table" else [| -x[0] |]
             fails [ "time 1.5"; "no table" ] (over (plain 1 2.0 broken)) |> ignore
             refuses [ "tolerance" ] (fun () -> Model.StiffOde(2, 1.0, thermal 0.0, 0.0))
         } ]
