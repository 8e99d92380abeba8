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
