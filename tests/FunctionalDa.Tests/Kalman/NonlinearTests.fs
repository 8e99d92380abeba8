module FunctionalDa.Tests.NonlinearKalmanTests

open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa
open FunctionalDa.Tests.Family

let private oneStep = Interval(0.0, 1.0)
let private full = SecondOrderTerms.MeansAndCovariances
let private plain inputs outputs (f: float[] -> float[]) = Operator.FromFunction(inputs, outputs, System.Func<_, _> f)

/// fᵢ(x) = ½ xᵀ Aᵢ x
let private quadratic (forms: Matrix<float>[]) =
    let f =
        { new IFunction with
            member _.Eval(x, y) =
                for i in 0 .. forms.Length - 1 do
                    y[i] <- x[0] * 0.0
                    for j in 0 .. x.Length - 1 do
                        for k in 0 .. x.Length - 1 do
                            y[i] <- y[i] + x[j] * x[k] * (0.5 * forms[i][j, k]) }
    Operator.FromFunction(forms[0].RowCount, forms.Length, f)

/// The mean and covariance of f(x), and its covariance with x, from weighted points.
let private sampled (f: Operator) (x: Vector<float>) (points: (Vector<float> * float * float) list) =
    let mean = points |> List.map (fun (p, w, _) -> w * f.Apply p) |> List.reduce (+)
    let moment (left: Vector<float> -> Vector<float>) =
        points |> List.map (fun (p, _, w) -> w * (left p).OuterProduct(f.Apply p - mean)) |> List.reduce (+)
    mean, moment (fun p -> f.Apply p - mean), moment (fun p -> p - x)

/// The three-point Gauss–Hermite rule in each variable: exact to the fifth degree.
let private hermite (belief: Gaussian) =
    let branch points (axis: Vector<float>) =
        [ for p, w, _ in points do
              for z, share in [ -sqrt 3.0, 1.0 / 6.0; 0.0, 2.0 / 3.0; sqrt 3.0, 1.0 / 6.0 ] ->
                  p + z * axis, w * share, w * share ]
    Seq.fold branch [ belief.Mean, 1.0, 1.0 ] (belief.Covariance.ToRoot().EnumerateColumns())

/// A forecast and an analysis through f against moments found otherwise.
let private agrees
    (filter: Model -> Filter<Gaussian>)
    (f: Operator)
    (prior: Gaussian)
    (mean: Vector<float>, spread: Matrix<float>, cross: Matrix<float>)
    =
    let whole, n = filter (Model.Discrete(1.0, f)), prior.Size
    closeGaussian 1e-11 "forecast" (Filter.forecast whole (FilterState(noKey, 0.0, prior)) 1.0).Belief (mean, spread)
    let y, gain = vector (Array.create n 1.0), cross * (spread + eye n).Inverse()
    let cycles = runFrom 0.0 whole prior [ Observation(0.0, y, f, Covariance.Scalar(n, 1.0)) ]
    closeGaussian
        1e-10
        "analysis"
        cycles[0].Posterior
        (prior.Mean + gain * (y - mean), prior.Covariance.ToMatrix() - gain * cross.Transpose())

let private quadraticCase key =
    let n = draw key "n" 1 4
    quadratic (Array.init n (fun i -> randomMatrix key $"A{i}" n n)), (plainProblem key n 1 1).Prior

[<Tests>]
let tests =
    testList
        "Nonlinear Kalman filters"
        [ property 20 "the second-order moments of a quadratic map are exact" (fun key ->
              let f, prior = quadraticCase key
              agrees (SecondOrder.filter full) f prior (sampled f prior.Mean (hermite prior)))

          property 20 "the EKF, and the second-order filter as printed, follow their formulas" (fun key ->
              let f, prior = quadraticCase key
              let exact, _, _ = sampled f prior.Mean (hermite prior)
              let d, p = f.Jacobian(prior.Mean.ToArray()), prior.Covariance.ToMatrix()
              agrees Ekf.filter f prior (f.Apply prior.Mean, d * p * d.Transpose(), p * d.Transpose())
              agrees
                  (SecondOrder.filter SecondOrderTerms.Means)
                  f
                  prior
                  (exact, d * p * d.Transpose(), p * d.Transpose()))

          property 20 "the UKF equals the usual weighted sums, with a negative weight too" (fun key ->
              let n = draw key "n" 1 4
              let prior, f =
                  (plainProblem key n 1 1).Prior, plain n n (fun x -> x |> Array.map (fun v -> sin v + v * x[0]))
              for alpha, beta, kappa in [ 1.0, 0.0, 1.0; 0.3, 2.0, 0.0; 1.0, 2.0, 3.0 - float n ] do
                  let c2 = alpha * alpha * (float n + kappa)
                  let centre = 1.0 - float n / c2
                  let points =
                      [ prior.Mean, centre, centre + 1.0 - alpha * alpha + beta
                        for axis in prior.Covariance.ToRoot().EnumerateColumns() do
                            for sign in [ -1.0; 1.0 ] do
                                prior.Mean + sign * sqrt c2 * axis, 0.5 / c2, 0.5 / c2 ]
                  agrees (Ukf.filter (SigmaPoints.Scaled(alpha, beta, kappa))) f prior (sampled f prior.Mean points))

          property 10 "the unscented smoother follows its formula" (fun key ->
              let f, p = plain 2 2 (fun x -> [| sin x[1]; x[0] * x[1] |]), plainProblem key 2 1 2
              let model, points =
                  Model.Discrete(1.0, Transition(f, Covariance.Dense p.Q)), SigmaPoints.Scaled(1.0, 0.0, 0.0)
              let cycles = runFrom 0.0 (Ukf.filter points model) p.Prior p.Observations
              let x, c = moments cycles[0].Posterior
              let axes = cycles[0].Posterior.Covariance.ToRoot().EnumerateColumns()
              let mean, spread, cross =
                  sampled
                      f
                      x
                      [ for axis in axes do
                            for z in [ -sqrt 2.0; sqrt 2.0 ] -> x + z * axis, 0.25, 0.25 ]
              let gain, (last, lastSpread) = cross * (spread + p.Q).Inverse(), moments cycles[1].Posterior
              closeGaussian
                  1e-10
                  "smoothed"
                  (Ukf.smooth points model cycles).[0]
                  (x + gain * (last - mean), c + gain * (lastSpread - spread - p.Q) * gain.Transpose()))

          property 10 "noise inside a linear function is the same as noise added" (fun key ->
              let p = linearProblem key 3 2 4
              let inUnits (c: Matrix<float>) (a: Matrix<float>) =
                  a.MapIndexed(fun i j v -> v * sqrt (c[i, i] / c[j, j]))
              let f, g = inUnits p.Q (randomMatrix key "F" 3 3), inUnits p.R (randomMatrix key "G" 2 2 + 3.0 * eye 2)
              let added = { p with Q = f * p.Q * f.Transpose(); R = g * p.R * g.Transpose() }
              let expected =
                  Kalman.smooth added.Model (runFrom 0.0 (Kalman.filter added.Model) p.Prior added.Observations)
              for method in nonlinear do
                  let model =
                      Model.Discrete(p.Step, Transition.NonAdditive(method.Linear(p.M.Append f), Covariance.Dense p.Q))
                  let observe k (y: Vector<float>) =
                      Observation.NonAdditive(
                          float (k + 1) * p.Step,
                          y.ToArray(),
                          method.Linear(p.H.Append g),
                          Covariance.Dense p.R
                      )
                  let smoothed =
                      method.Smooth model (runFrom 0.0 (method.Filter model) p.Prior (List.mapi observe p.Values))
                  Seq.iter2 (closeGaussian 1e-9 method.Name) smoothed (Seq.map moments expected))

          test "noise that multiplies the state" {
              let model =
                  Model.Discrete(
                      1.0,
                      Transition.NonAdditive(plain 2 1 (fun z -> [| z[0] * (1.0 + z[1]) |]), scalar 0.25)
                  )
              let variance forecast =
                  (forecast model noKey oneStep (Gaussian([| 3.0 |], scalar 2.0)): Gaussian).Variance[0]
              close 1e-8 "first order" (variance Ekf.forecast) (2.0 + 9.0 * 0.25)
              close 1e-6 "exact" (variance (SecondOrder.forecast full)) (2.0 + 9.0 * 0.25 + 2.0 * 0.25)
          }

          test "pitfall 6: iteration reaches the mode where full steps would not, or says that it did not" {
              let observation, prior =
                  Observation(0.0, [| 0.0 |], plain 1 1 (Array.map atan), scalar 1e-4),
                  Gaussian([| 4.0 |], scalar 100.0)
              let slope x = (x - 4.0) / 100.0 + atan x / (1.0 + x * x) / 1e-4
              let mode = MathNet.Numerics.FindRoots.OfFunction(slope, -1.0, 1.0, 1e-12)
              let update = Ekf.iterated SolverOptions.Default noKey observation prior
              Expect.equal update.Diagnostics.Status Convergence.Converged "status"
              closeAll
                  1e-9
                  "mode, and curvature"
                  [ update.Posterior.Mean[0]; update.Posterior.Variance[0] ]
                  [ mode; 1.0 / (0.01 + 1e4) ]
              close 1e-12 "the innovation is the prior's" update.Diagnostics.Innovation[0] -(atan 4.0)
              let short = Ekf.iterated (SolverOptions.withMaxIterations 1 SolverOptions.Default) noKey observation prior
              Expect.equal short.Diagnostics.Status Convergence.IterationLimit "status"
              Expect.isLessThan (abs short.Posterior.Mean[0]) 4.0 "its best point"
          }

          test "what cannot be honoured is refused" {
              let prior, f = Gaussian(Array.zeroCreate 5, Covariance.Scalar(5, 1.0)), plain 5 5 (Array.map sqrt)
              refuses [ "negative variance" ] (fun () ->
                  Ukf.forecast (SigmaPoints.Scaled(1.0, 0.0, -2.0)) (Model.Discrete(1.0, f)) noKey oneStep prior)
              fails [ "sigma point" ] (fun () ->
                  Ukf.forecast SigmaPoints.Default (Model.Discrete(1.0, f)) noKey oneStep prior)
              |> ignore
              refuses [ "Poisson" ] (fun () ->
                  Ekf.analysis noKey (Observation.Counts(0.0, Array.create 5 1.0, f)) prior)
              refuses [ "factor" ] (fun () ->
                  Kalman.inflated 0.9 (Model.Constant 5) (Kalman.forecast (Model.Constant 5)))
          } ]
