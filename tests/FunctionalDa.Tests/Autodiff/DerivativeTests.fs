module FunctionalDa.Tests.DerivativeTests

open System
open Expecto
open FunctionalDa

let private plain inputs outputs (f: float[] -> float[]) =
    Operator.FromFunction(inputs, outputs, Func<float[], float[]> f)
let private scalar (f: float -> float) = plain 1 1 (Array.map f)
let private key = Key.ofSeed 1UL

/// A name, a function, a point, the slope there, and the relative error allowed.
let private slopes: (string * (float -> float) * float * float * float) list =
    [ "an ordinary point", sin, 1.0, cos 1.0, 1e-11
      "a point near zero by chance", exp, 1e-17, 1.0, 1e-11
      "a tiny scale", (fun x -> exp (x * 1e9)), 1e-9, 1e9 * Math.E, 1e-9
      "a tiny scale at zero", (fun x -> tanh (x * 1e9)), 0.0, 1e9, 1e-9
      "a huge scale", log, 1e12, 1e-12, 1e-9
      "a huge scale at zero", (fun x -> exp (x * 1e-12)), 0.0, 1e-12, 1e-4
      "a logarithm near its pole", log, 1e-30, 1e30, 1e-9
      "a domain that throws", (fun x -> if x < 0.0 then failwith "negative" else sqrt x), 1e-8, 5e3, 1e-9
      "an input on an offset", (fun x -> sin (x - 1e8)), 1e8 + 1.0, cos 1.0, 1e-9
      "an output on an offset", (fun x -> 1e8 + sin x), 1.0, cos 1.0, 1e-5
      "a narrow peak on a slope", (fun x -> x + exp -(pown (x * 1e7) 2)), 1e-7, 1.0 - 2e7 / Math.E, 1e-9
      "a kink nearby", abs, 1e-6, 1.0, 1e-9
      "a flat side of a kink", max 0.0, -1e-6, 0.0, 0.0
      "a narrow step far from zero", (fun x -> x - tanh ((x - 6e6) / 10.0)), 6e6, 0.9, 1e-8
      "a narrower step at a Unix time", (fun x -> x - 0.1 * tanh (x - 1.7e9)), 1.7e9, 0.9, 1e-4
      "a ramp far from zero", (fun x -> x - Math.Clamp((x - 6e6) / 10.0, -1.0, 1.0)), 6e6, 0.9, 1e-8
      "a dead band far from zero", (fun x -> x - 6e6 - Math.Clamp(x - 6e6, -1.0, 1.0)), 6e6, 0.0, 0.0
      "a ripple far from zero", (fun x -> x + 0.01 * sin (x - 6e6)), 6e6, 1.01, 1e-6
      "a daily cycle in Julian days", (fun x -> sin (Math.Tau * x)), 2460000.1, Math.Tau * cos (0.1 * Math.Tau), 1e-5
      "a phase that wraps", (fun x -> x - floor x), 2460000.3, 1.0, 1e-8
      "a tiny step on a slope", (fun x -> x - 1e-10 * tanh (x * 1e9)), 0.0, 0.9, 1e-8
      "a tendency in single precision", (fun x -> x + float (float32 (0.1 * sin x))), 0.7, 1.0 + 0.1 * cos 0.7, 1e-3
      "a jump", (fun x -> 2.0 * x + floor x), 1.0, 2.0, 1e-8
      "single precision", (fun x -> float (float32 (exp x))), 0.7, exp 0.7, 1e-3 ]

let private curved (x: float[]) = [| 1e6 * x[0] * x[1]; 1e-6 * sin x[1]; 1.0 + pown x[2] 3 |]

let private jacobian (slip: float) (x: float[]) =
    matrix
        [ [ 1e6 * x[1]; 1e6 * x[0]; 0.0 ]
          [ 0.0; 1e-6 * cos x[1] * (1.0 + slip); 0.0 ]
          [ 0.0; 0.0; 3.0 * x[2] * x[2] ] ]

[<Tests>]
let tests =
    testList
        "Derivatives"
        [ for name, f, x, slope, tolerance in slopes do
              test $"differences find the slope at {name}" {
                  let found = (scalar f).Jacobian([| x |])[0, 0]
                  Expect.isLessThanOrEqual (abs (found - slope)) (tolerance * abs slope) $"{found} for {slope}"
              }

          property 200 "differences find a smooth feature of any width, at any origin that resolves it" (fun key ->
              let u = key.Uniforms 4
              let width = 10.0 ** (21.0 * u[0] - 9.0)
              let origin = if u[1] < 0.2 then 0.0 else width * 10.0 ** (10.0 * u[2])
              let x = origin + width * (2.0 * u[3] - 1.0)
              let z = (x - origin) / width
              let digits = 1e-7 + 1e-13 * origin / width
              for f, slope in
                  [ sin, cos z; tanh, 1.0 - pown (tanh z) 2; (fun z -> exp (-z * z)), -2.0 * z * exp (-z * z) ] do
                  for trend in [ 0.0; 1.0 ] do
                      let whole = scalar (fun x -> trend * x + width * f ((x - origin) / width))
                      closeWithin digits $"{width} at {origin}" [ whole.Jacobian([| x |])[0, 0] ] [ trend + slope ])

          property 200 "differences see through single precision, with a deviation or without" (fun key ->
              let x = 0.1 + 3.0 * key.Uniforms(1)[0]
              let f = (scalar (fun x -> float (float32 (exp x)))).Mapping
              for mapping in [ f; f.Within [| 1e-9 |]; f.Within [| 1e-5 |]; f.Within [| 1.0 |] ] do
                  close 3e-3 $"at {x}" (mapping.Jacobian([| x |])[0, 0]) (exp x))

          test "a plain ODE on a tiny scale has the Jacobian that it has over Real" {
              let k = 1e-6
              let model = Model.Ode(1, 0.01, Func<_, _, _>(fun _ (x: float[]) -> [| -k * x[0] / (k + x[0]) |]))
              closeWithin 1e-6 "slope" [ model.ToOperator(Interval(0.0, 3.0)).Jacobian([| k |])[0, 0] ] [ 0.214331 ]
          }

          test "kinks that cancel leave the smooth function's derivatives, in every mode" {
              let f =
                  { new IFunction with
                      member _.Eval(x, y) =
                          let a, zero = x[0] - x[1], x[0] * 0.0
                          let rest = log (1.0 + exp (-(abs a)))
                          y[0] <- Real.Max(a, 0.0) + rest
                          y[1] <- rest - Real.Min(zero, -a)
                          y[2] <- Real.IfGreater(a, zero, a, zero) + log (1.0 + exp (Real.Min(a, -a)))
                          y[3] <- Real.Max(x[0], x[1]) + rest - x[1] }
              let softplus, x = Operator.FromFunction(2, 4, f), [| 3.0; 3.0 |]
              for i in 0..3 do
                  closeAll 1e-15 "forward" (softplus.Jacobian(x).Row i) [ 0.5; -0.5 ]
                  closeAll 1e-15 "reverse" (softplus.Adjoint(x, (eye 4).Row(i).ToArray())) [ 0.5; -0.5 ]
                  closeMatrix 1e-15 "second" (softplus.Hessians(x)[i]) (0.25 * matrix [ [ 1.0; -1.0 ]; [ -1.0; 1.0 ] ])
          }

          test "a root guarded by Max has a finite slope at the guard, and a jump takes its branch" {
              let f =
                  { new IFunction with
                      member _.Eval(x, y) =
                          y[0] <-
                              x[0]
                              + Real.Sqrt(Real.Max(x[0], 0.0))
                              + Real.IfGreater(x[0], -x[0], x[0] + 1.0, 2.0 * x[0]) }
              let guarded = Operator.FromFunction(1, 1, f)
              closeAll
                  0.0
                  "slopes"
                  [ guarded.Jacobian([| 0.0 |])[0, 0]; guarded.Adjoint([| 0.0 |], [| 1.0 |])[0] ]
                  [ 3.0; 3.0 ]
              close 0.0 "second" (guarded.Hessians([| 0.0 |]).[0].[0, 0]) 0.0
          }

          test "differences find second derivatives at any scale" {
              for unit in [ 1e-9; 1.0; 1e9 ] do
                  let f = plain 2 1 (fun x -> [| exp (x[0] / unit) * sin x[1] |])
                  let h = f.Hessians([| unit; 0.5 |])[0]
                  closeAll
                      1e-7
                      $"{unit}"
                      [ h[0, 0] * unit * unit; h[0, 1] * unit; h[1, 1] ]
                      [ for t in [ sin 0.5; cos 0.5; -sin 0.5 ] -> Math.E * t ]
          }

          property 30 "the check passes true derivatives, and finds a slip in the smallest output" (fun key ->
              let x = key.Normals 3 |> Array.mapi (fun i v -> v * [| 1e8; 1.0; 1e-9 |][i])
              let check slip =
                  plain 3 3 curved |> Operator.withJacobian (jacobian slip) |> DerivativeCheck.ofOperator key x
              Expect.isTrue (check 0.0).Passed (string (check 0.0))
              Expect.equal ((check 1e-3).TangentPassed, (check 1e-3).AdjointPassed) (false, true) "a slip"
              Expect.stringContains (string (check 1e-3)) "output 1" "the place")

          test "the check finds an adjoint that is not transposed, and one that is NaN" {
              let a = matrix [ [ 1.0; 2.0 ]; [ 2.001; 1.0 ] ]
              let times _ (v: float[]) = (a * vector v).ToArray()
              for adjoint in [ times; (fun _ _ -> [| nan; 0.0 |]) ] do
                  let report =
                      Operator.Linear a
                      |> Operator.withDerivatives times adjoint
                      |> DerivativeCheck.ofOperator key [| 1.0; 0.0 |]
                  Expect.equal (report.TangentPassed, report.AdjointPassed) (true, false) (string report)
          }

          property
              10
              "a chaotic model's adjoint is the transpose to rounding, and its remainders fall as t²"
              (fun key ->
                  let report =
                      Lorenz96.model 40
                      |> DerivativeCheck.ofModel key (Interval(0.0, 0.5)) (key.Normals 40 |> Array.map ((*) 3.0))
                  Expect.isTrue report.Passed (string report)
                  Expect.isLessThan report.AdjointError 1e-13 "adjoint"
                  close 1e-2 "order" (report.TaylorRemainders[3] / report.TaylorRemainders[4]) 100.0)

          test "a simulator takes derivatives that depend on the interval" {
              let decay (over: Interval) (x: float[]) = x |> Array.map (fun v -> v / (1.0 + v * over.Duration))
              let slope power (over: Interval) = Array.map2 (fun x v -> v / pown (1.0 + x * over.Duration) power)
              let check power =
                  Model.FromFunction(2, decay)
                  |> Model.withDerivatives (slope power) (slope power)
                  |> DerivativeCheck.ofModel key (Interval(1.0, 3.5)) [| 1.0; 2.0 |]
              Expect.isTrue (check 2).Passed "right"
              Expect.isFalse (check 1).Passed "wrong"
          } ]
