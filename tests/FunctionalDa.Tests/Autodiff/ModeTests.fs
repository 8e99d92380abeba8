module FunctionalDa.Tests.ModeTests

open System
open Expecto
open FunctionalDa

let private everything =
    { new IFunction with
        member _.Eval(x, y) =
            let a, b = x[0], x[1]
            y[0] <- sin a * cos b + tan (a / 4.0) - 2.0 / (3.0 + b * b)
            y[1] <- exp (a - b) + log (a + 2.0) + Real.Sqrt(b + 2.0) + log10 (a + 3.0)
            y[2] <- asin (a / 2.0) + acos (b / 2.0) + atan (a * b) + Real.Atan2(a, b + 2.0)
            y[3] <- sinh a - cosh b * tanh a + (a + 2.0) ** b + b ** 3.0 + a ** 2.0
            y[4] <- abs a * b + Real.Max(a, b) * Real.Min(a, 0.1) + Real.IfGreater(a, b, a * a, -b) + floor a }

let private plain (x: float[]) =
    let a, b = x[0], x[1]
    [| sin a * cos b + tan (a / 4.0) - 2.0 / (3.0 + b * b)
       exp (a - b) + log (a + 2.0) + sqrt (b + 2.0) + log10 (a + 3.0)
       asin (a / 2.0) + acos (b / 2.0) + atan (a * b) + atan2 a (b + 2.0)
       sinh a - cosh b * tanh a + (a + 2.0) ** b + b ** 3.0 + a ** 2.0
       abs a * b + max a b * min a 0.1 + (if a > b then a * a else -b) + floor a |]

let private advanced (model: Model) (prior: Ensemble) =
    let interval = Interval(0.0, 1.0)
    let oneByOne = Ensemble([ for j in 0 .. prior.Count - 1 -> model.Advance(interval, prior.Member(j).ToArray()) ])
    sameBits "lanes" (Ensemble.forecast model (Key 0UL) interval prior) oneByOne
    oneByOne

[<Tests>]
let tests =
    testList
        "kernels"
        [ testList
              "modes"
              [ property
                    40
                    "every function's derivatives agree in forward mode, reverse mode and differences"
                    (fun key ->
                        let x, w = key.Uniforms 2 |> Array.map (fun u -> 2.0 * u - 1.0), randomVector key "w" 5
                        let exact, differenced =
                            Operator.FromFunction(2, 5, everything), Operator.FromFunction(2, 5, Func<_, _> plain)
                        closeAll 1e-15 "value" (exact.Apply x) (plain x)
                        closeMatrix 1e-8 "Jacobian" (exact.Jacobian x) (differenced.Jacobian x)
                        closeAll
                            1e-14
                            "adjoint"
                            (exact.Adjoint(x, w.ToArray()))
                            (exact.Jacobian(x).TransposeThisAndMultiply w)
                        Array.iter2 (closeMatrix 1e-5 "Hessian") (exact.Hessians x) (differenced.Hessians x))

                property 20 "the adjoint of many Runge–Kutta steps is the transpose of their tangent" (fun key ->
                    let n = draw key "n" 4 30
                    let flow = (Lorenz96.model n).ToOperator(Interval(0.0, 0.05 * float (draw key "steps" 1 9)))
                    let x, u, v = key.Normals n, randomVector key "u" n, randomVector key "v" n
                    let forward = v.DotProduct(vector (flow.Tangent(x, u.ToArray())))
                    close 1e-12 "⟨M u, v⟩" (u.DotProduct(vector (flow.Adjoint(x, v.ToArray())))) forward)

                test "the adjoint of a run too long to store is still the transpose, with time in the field" {
                    let field =
                        { new IField with
                            member _.Eval(t, x, rate) =
                                for i in 0 .. x.Length - 1 do
                                    rate[i] <- cos t * x[(i + 1) % x.Length] - 0.1 * x[i] * x[i] * x[i] }
                    let n, key = 2000, Key 1UL
                    let flow = Model.Ode(n, 0.001, field).ToOperator(Interval(1.0, 3.1))
                    let x, u, v = key.Normals n, key.Split("u").Normals n, key.Split("v").Normals n
                    let dot (a: float[]) (b: float[]) = Array.map2 (*) a b |> Array.sum
                    close 1e-11 "⟨M u, v⟩" (dot u (flow.Adjoint(x, v))) (dot v (flow.Tangent(x, u)))
                }

                property 20 "lanes give each member the bits of a run alone, and of the plain equations" (fun key ->
                    let n = draw key "n" 4 20
                    let prior = randomEnsemble key n (draw key "count" 2 130)
                    let equations _ (x: float[]) =
                        Array.init n (fun i -> (x[(i + 1) % n] - x[(i + n - 2) % n]) * x[(i + n - 1) % n] - x[i] + 8.0)
                    let expected = advanced (Model.Ode(n, 0.05, Func<_, _, _> equations)) prior
                    closeMatrix 1e-9 "plain" ((advanced (Lorenz96.model n) prior).ToMatrix()) (expected.ToMatrix()))

                property 20 "a model that branches is right in every lane" (fun key ->
                    let branching =
                        { new IField with
                            member _.Eval(_, x, next) =
                                next[0] <- if x[0].Value > 0.0 then 2.0 * x[0] else sin x[1]
                                next[1] <- max x[0] x[1] }
                    let prior = randomEnsemble key 2 (draw key "count" 2 130)
                    let posterior = advanced (Model.Discrete(2, 1.0, branching)) prior
                    for j in 0 .. prior.Count - 1 do
                        let x = prior.Member j
                        closeAll
                            0.0
                            "member"
                            (posterior.Member j)
                            [ (if x[0] > 0.0 then 2.0 * x[0] else sin x[1]); max x[0] x[1] ])

                test "Runge–Kutta is of fourth order, with time in the field" {
                    let field =
                        { new IField with
                            member _.Eval(t, x, rate) = rate[0] <- cos t * x[0] }
                    let error step =
                        abs (
                            Model.Ode(1, step, field).Advance(Interval(1.0, 3.0), [| 1.0 |])[0]
                            - exp (sin 3.0 - sin 1.0)
                        )
                    close 0.05 "order" (Math.Log2(error 0.02 / error 0.01)) 4.0
                }

                test "an adjoint of many operations on few inputs is right" {
                    let f =
                        { new IFunction with
                            member _.Eval(x, y) =
                                for k in 1..20_000 do
                                    y[0] <- y[0] + float k * x[0] * x[1] }
                    let gradient = Operator.FromFunction(2, 1, f).Adjoint([| 2.0; 3.0 |], [| 1.0 |])
                    closeAll 1e-14 "gradient" gradient [ 3.0 * 200_010_000.0; 2.0 * 200_010_000.0 ]
                }

                test "an infinite slope stays with its own variable" {
                    let f =
                        { new IFunction with
                            member _.Eval(x, y) = y[0] <- Real.Sqrt x[0] + 3.0 * x[1] }
                    close 0.0 "slope" (Operator.FromFunction(2, 1, f).Jacobian([| 0.0; 1.0 |])[0, 1]) 3.0
                }

                test "differences find the scale of tiny, nearly zero and offset variables" {
                    let slope f x =
                        Operator.FromFunction(1, 1, fun (v: float[]) -> [| f v[0] |]).Jacobian([| x |])[0, 0]
                    close 1e-7 "tiny" (slope log 1e-9) 1e9
                    close 1e-7 "nearly zero" (slope (fun x -> exp x - 1.0) 1e-17) 1.0
                    close 1e-7 "offset" (slope (fun x -> sin (x - 1e8)) (1e8 + 1.0)) (cos 1.0)
                } ] ]
