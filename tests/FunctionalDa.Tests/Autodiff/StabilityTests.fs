module FunctionalDa.Tests.StabilityTests

open System
open Expecto
open FunctionalDa

/// Equations over Real, and the same as a plain function.
let private bothKinds (size: int) (step: float) (field: IField) : Model list =
    let plain (time: float) (x: float[]) = Modes.evaluate (RungeKutta.at time field) size x
    [ Model.Ode(size, step, field); Model.Ode(size, step, Func<_, _, _> plain) ]

/// The field of z = origin + unit × x.
let private inUnits (units: float[]) (origins: float[]) (field: IField) : IField =
    { new IField with
        member _.Eval(t, z, rate) =
            let x = z.ToArray() |> Array.mapi (fun i zi -> (zi - origins[i]) / units[i])
            field.Eval(t, ReadOnlySpan x, rate)
            for i in 0 .. rate.Length - 1 do
                rate[i] <- rate[i] * units[i] }

let private randomUnits (key: Key) (size: int) = key.Uniforms size |> Array.map (fun u -> 10.0 ** (21.0 * u - 9.0))

let private thermometer (lag: float) =
    { new IField with
        member _.Eval(_, x, rate) =
            rate[0] <- (x[1] - x[0]) / lag
            rate[1] <- (20.0 - x[1]) / 600.0 }

/// x′ = λ x, for a complex λ.
let private spiral (real: float) (imaginary: float) =
    { new IField with
        member _.Eval(_, x, rate) =
            rate[0] <- real * x[0] - imaginary * x[1]
            rate[1] <- imaginary * x[0] + real * x[1] }

let private stencil (left: float) (right: float) =
    { new IField with
        member _.Eval(_, x, rate) =
            for i in 0 .. x.Length - 1 do
                rate[i] <- left * (x[(i + x.Length - 1) % x.Length] - x[i]) + right * (x[(i + 1) % x.Length] - x[i]) }

/// Lorenz-96, followed by two variables of their own.
let private beside (last: IField) =
    let ring = Lorenz96.field 8.0
    { new IField with
        member _.Eval(t, x, rate) =
            ring.Eval(t, x.Slice(0, x.Length - 2), rate.Slice(0, x.Length - 2))
            last.Eval(t, x.Slice(x.Length - 2), rate.Slice(x.Length - 2)) }

let private unstable (work: unit -> 'T) = fails [ "is unstable"; "Model.Ode a step of"; "Model.StiffOde" ] work
let private isRefused (what: string) (work: unit -> 'T) = Expect.throwsT<AssimilationException> (work >> ignore) what
let private advance (finish: float) (x: float[]) (model: Model) = model.Advance(Interval(0.0, finish), x)

let private refusals =
    [ test "a stiff equation is refused, with a step that gives the right answer" {
          for model in bothKinds 2 1.0 (thermometer 0.01) do
              let error = unstable (fun () -> advance 10.0 [| 60.0; 55.0 |] model)
              Expect.stringContains error.Message "step of 1 is unstable at time 0: element 0" "the step"
              Expect.stringContains error.Message "a step of 0.02 or less" "the way out"
          for model in bothKinds 2 0.02 (thermometer 0.01) do
              let exact = 20.0 + 35.0 * exp (-10.0 / 600.0) / (1.0 - 0.01 / 600.0)
              close 1e-9 "x" (advance 10.0 [| 60.0; 55.0 |] model).[0] exact
      }

      test "every method meets the refusal" {
          let key, interval, start = Key 1UL, Interval(0.0, 1.0), [| 60.0; 55.0 |]
          let prior = Gaussian(start, Covariance.Scalar(2, 1.0))
          for quiet in bothKinds 2 1.0 (thermometer 0.3) do
              for model in [ quiet; Model.withNoise (Covariance.Scalar(2, 0.01)) quiet ] do
                  unstable (fun () -> model.Simulate(key, interval, start)) |> ignore
                  unstable (fun () -> model.ToOperator(interval).Jacobian start) |> ignore
                  unstable (fun () -> model.ToOperator(interval).Adjoint(start, [| 1.0; 0.0 |])) |> ignore
                  for count in [ 3; 70 ] do
                      let members = Ensemble.Sample(key, count, prior)
                      let error = unstable (fun () -> Ensemble.forecast model key interval members)
                      Expect.isTrue error.Member.HasValue "the member is named"
      }

      test "a state at rest passes, and its derivatives are refused" {
          let interval, rest = Interval(0.0, 5.0), [| 20.0; 20.0 |]
          for model in bothKinds 2 1.0 (thermometer 0.01) do
              Expect.equal (model.Advance(interval, rest)) rest "at rest"
              unstable (fun () -> model.ToOperator(interval).Jacobian rest) |> ignore
              unstable (fun () -> model.ToOperator(interval).Adjoint(rest, [| 1.0; 0.0 |])) |> ignore
      }

      property 150 "the verdict is that of the scheme's stability region, in any units and origin" (fun key ->
          let u = key.Uniforms 3
          let z = Numerics.Complex.FromPolarCoordinates(2.0 * 40.0 ** (u[0] ** 3.0), Math.PI * (0.5 + u[1] / 2.0))
          let growth = (1.0 + z + z * z / 2.0 + z * z * z / 6.0 + z * z * z * z / 24.0).Magnitude
          let units = randomUnits (key.Split "units") 2
          let origins = units |> Array.map (fun unit -> unit * 1e6 * u[2] ** 8.0)
          let start = (key.Split "x").Normals 2 |> Array.mapi (fun i x -> origins[i] + units[i] * x)
          for model in spiral (z.Real / 0.3) (z.Imaginary / 0.3) |> inUnits units origins |> bothKinds 2 0.3 do
              if growth > 1.1 then
                  isRefused $"z = {z}, units {units[0]} and {units[1]}" (fun () -> advance 1.5 start model)
              elif growth <= 1.0 then
                  advance 6.0 start model |> Array.iter (fun x -> Expect.isTrue (Double.IsFinite x) "it runs"))

      property 10 "one fast variable is found among many, however small its unit" (fun key ->
          let start = key.Normals 202
          let units = Array.init 202 (fun i -> if i < 200 then 1e9 else 1e-9)
          for fast, steps in
              [ thermometer 0.016, 1.0; thermometer 1e-5, 1.0; spiral -0.2 62.0, 3.0; spiral -40.0 50.0, 16.0 ] do
              for model in beside fast |> inUnits units (Array.zeroCreate 202) |> bothKinds 202 0.05 do
                  isRefused $"in {steps} steps" (fun () -> advance (0.05 * steps) (Array.map2 (*) units start) model))

      test "diffusion and advection are refused beyond their limits, and pass within them" {
          let pulse = Array.init 300 (fun i -> if i = 150 then 1.0 else 0.0)
          let bump = Array.init 300 (fun i -> exp (-(float (i - 150) ** 2.0) / 8.0))
          for left, right, limit in [ 1.0, 1.0, 2.785 / 4.0; 1.0, 0.0, 2.785 / 2.0; 0.5, -0.5, sqrt 8.0 ] do
              for start in [ pulse; bump; Key(1UL).Normals 300 ] do
                  let run (step: float) = Model.Ode(300, step, stencil left right) |> advance (30.0 * step) start
                  Expect.isLessThan (Vec.norm (run (0.99 * limit))) (Vec.norm start) "it decays"
                  isRefused $"{left} and {right}, from {start[148]}" (fun () -> run (1.15 * limit))
      }

      test "equations that stiffen within the first step are refused" {
          let robertson =
              { new IField with
                  member _.Eval(_, y, rate) =
                      rate[0] <- 1e4 * y[1] * y[2] - 0.04 * y[0]
                      rate[2] <- 3e7 * y[1] * y[1]
                      rate[1] <- -rate[0] - rate[2] }
          for model in bothKinds 3 0.1 robertson do
              unstable (fun () -> advance 0.1 [| 1.0; 0.0; 0.0 |] model) |> ignore
      } ]

let private passes =
    [ property 5 "chaos passes, in any units" (fun key ->
          for size, step, field in [ 3, 0.05, Lorenz63.field 10.0 28.0 (8.0 / 3.0); 40, 0.05, Lorenz96.field 8.0 ] do
              let units, start = randomUnits key size, key.Normals size
              let model = Model.Ode(size, step, inUnits units (Array.zeroCreate size) field)
              let late = Array.map2 (/) (advance 50.0 (Array.map2 (*) units start) model) units
              Expect.isLessThan (Vec.maxAbs late) 60.0 "it stays on the attractor")

      test "the check seldom evaluates chaotic equations again" {
          for size, step, field in [ 3, 0.01, Lorenz63.field 10.0 28.0 (8.0 / 3.0); 40, 0.05, Lorenz96.field 8.0 ] do
              let calls = ref 0
              let counted =
                  { new IField with
                      member _.Eval(t, x, rate) =
                          calls.Value <- calls.Value + 1
                          field.Eval(t, x, rate) }
              Model.Ode(size, step, counted) |> advance (4000.0 * step) (Key(1UL).Normals size) |> ignore
              Expect.isLessThan (float calls.Value) (1.02 * 4.0 * 4000.0) "evaluations"
      }

      test "jumps, friction, roots, growth and rounding noise pass" {
          let cases =
              { new IField with
                  member _.Eval(t, x, rate) =
                      let zero = 0.0 * x[0]
                      rate[0] <- (if t % 0.7 < 0.33 then 0.0 else 1e6) - 0.1 * x[0]
                      rate[1] <- Real.IfGreater(x[1], zero, zero - 1.0, zero + 1.0)
                      rate[2] <- -sqrt(Real.Max(x[2], 0.0))
                      rate[3] <- 30.0 * x[3]
                      rate[4] <- (x[4] + 0.1) - 0.1 - 2.0 * x[4]
                      rate[5] <- 20.0 * (1.7e9 - x[5])
                      rate[6] <- Real.IfGreater(x[6], zero + 20.0, zero - 3.0, zero + 5.0) }
          for model in bothKinds 7 0.1 cases do
              for start in [ 0.0; 1e-17; 1e-3; 1.0 ] do
                  let late = advance 10.0 [| 0.0; start; start; start; start; 1.7e9 + start; start |] model
                  Expect.isLessThan (Vec.maxAbs [| late[1]; late[2]; late[4]; late[5] - 1.7e9 |]) 0.11 "they settle"
      } ]

let private sharing =
    [ test "a slow simulator of two variables runs on two threads" {
          use meeting = new Threading.CountdownEvent(2)
          let simulator _ (x: float[]) =
              meeting.Signal() |> ignore
              if meeting.Wait(TimeSpan.FromSeconds 60.0) then x else failwith "The other member never started."
          let prior = Ensemble [ [| 0.0; 1.0 |]; [| 2.0; 3.0 |] ]
          let forecast = Ensemble.forecast (Model.FromFunction(2, simulator))
          sameBits "members" (Threads.limit 2 (fun () -> forecast (Key 1UL) (Interval(0.0, 1.0)) prior)) prior
      }

      test "noise drawn in lanes is each member's own stream" {
          let key, variances = Key 5UL, Array.init 3000 (fun i -> float (i % 7))
          let members = Mat.init 3000 19 (fun i j -> float (i + j))
          key.AddNormals(variances, 4, members)
          for j in 0..18 do
              let own = key.Split(int64 (4 + j)).Normals 3000
              let expected = own |> Array.mapi (fun i x -> float (i + j) + x * sqrt variances[i])
              Expect.equal (Mat.column j members) expected "bits"
      } ]

[<Tests>]
let tests = testList "Explicit steps" (refusals @ passes @ sharing)
