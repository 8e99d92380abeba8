module FunctionalDa.Tests.SmootherTests

open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa
open FunctionalDa.Tests.Family

/// The same step and sensor throughout, with a sighting at every time.
let private steady (key: Key) count (step: Step) (h: Matrix<float>) (deviation: float) =
    let n = step.M.RowCount
    { Mean = randomVector key "mean" n
      PRoot = eye n
      Unknown = Array.empty
      Steps = Array.create (count - 1) step
      Sightings =
        List.init count (fun k ->
            { Time = k
              H = h
              RRoot = deviation * eye h.RowCount
              Y = randomVector key $"y{k}" h.RowCount }) }

let private differences (values: float[]) = values |> Array.pairwise |> Array.map (fun (a, b) -> b - a)

[<Tests>]
let tests =
    testList
        "Kalman smoothers"
        [ for method in methods do
              property
                  15
                  $"pitfalls 8 and 9: {method.Name} equals one joint Gaussian, as every matrix changes"
                  (fun key -> agreesWithJoint 1e-9 method (randomChain key (fun n -> n + 1)))

              property 15 $"pitfall 2: {method.Name} with singular P and Q" (fun key ->
                  agreesWithJoint 1e-9 method (randomChain key (fun _ -> 1)))

          property 30 "a forecast covariance that is always singular" (fun key ->
              let chain = randomChain key id
              let n = chain.Mean.Count
              let onto = randomMatrix key "onto" n (max 1 (n - 1))
              let project = onto * onto.PseudoInverse()
              let flatten step = { step with M = project * step.M; QRoot = project * step.QRoot }
              agreesWithJoint 1e-8 kalman { chain with Steps = Array.map flatten chain.Steps })

          // The gain expands as fast as these models contract, so about half the digits survive.
          property 6 "a moving average seen without error does not blow up" (fun key ->
              let step =
                  { M = matrix [ [ 0.5; 1.0 ]; [ 0.0; 0.0 ] ]
                    Push = vector [ 1.0; 0.0 ]
                    QRoot = matrix [ [ 1.0 ]; [ 0.4 ] ] }
              agreesWithJointBy
                  (closeGaussianFrom [ 1.0; 0.4 ])
                  1e-6
                  kalman
                  (steady key 70 step (matrix [ [ 1.0; 0.0 ] ]) 0.0))

          property 6 "a model that contracts without noise does not blow up" (fun key ->
              let turn = (randomMatrix key "turn" 3 3).QR().Q
              let m = turn * Matrix<float>.Build.DenseOfDiagonalArray [| 1.0; 0.6; 0.2 |] * turn.Transpose()
              let step = { M = m; Push = randomVector key "b" 3; QRoot = zeros 3 1 }
              let chain = steady key 70 step (randomMatrix key "H" 1 3) 1.0
              agreesWithJointBy (closeGaussianFrom (Array.create 3 1.0)) 1e-6 kalman chain)

          property 3 "variances may contract until they underflow" (fun key ->
              for rates in [ [| 0.01 |]; [| 1.0; 0.1; 0.01 |] ] do
                  let n = rates.Length
                  let turn = (randomMatrix key "turn" n n).QR().Q
                  let m = turn * Matrix<float>.Build.DenseOfDiagonalArray rates * turn.Transpose()
                  let chain =
                      steady
                          key
                          200
                          { M = m; Push = randomVector key "b" n; QRoot = zeros n 1 }
                          (randomMatrix key "H" 1 n)
                          1.0
                  let seen =
                      Matrix<float>.Build.DenseOfRowVectors
                          [ for s in chain.Sightings -> (s.H * m.Power s.Time).Row 0 ]
                  let first = (Kalman.smooth (chain.Model kalman) (chain.Run kalman))[0]
                  closeMatrix
                      1e-6
                      "covariance"
                      (first.Covariance.ToMatrix())
                      ((eye n + seen.TransposeThisAndMultiply seen).Inverse()))

          test "pitfall 1: a huge prior and tiny errors give the least-squares line" {
              let model, prior = ConstantVelocity.model 1 0.0, Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 1e14))
              let noise = (Key 1UL).Normals 10
              let cycles =
                  runFrom
                      0.0
                      (Kalman.filter model)
                      prior
                      (series 2 1e-12 steps (noise |> Array.mapi (fun k e -> 0.5 * float k + 1e-6 * e)))
              let first = (Kalman.smooth model cycles)[0]
              let struct (intercept, _) = MathNet.Numerics.Fit.Line(Array.init 10 float, noise)
              close 1e-6 "position" (first.Mean[0] * 1e6) intercept
              closeAll 1e-6 "variances" (first.Variance * 1e12) [ 38.0 / 110.0; 12.0 / 990.0 ]
          }

          property 10 "inflation is smoothed as the noise that it adds" (fun key ->
              let chain = randomChain key id
              let model = chain.Model kalman
              let filter = Filter.create (Kalman.inflated 1.3 model (Kalman.forecast model)) Kalman.analysis
              let cycles = runFrom 0.0 filter chain.Prior (chain.Observations kalman)
              let widened k (step: Step) =
                  let last = cycles |> Array.findBack (fun c -> c.Time <= float k)
                  let plain =
                      Kalman.forecast
                          model
                          noKey
                          (Interval(float k, float k + 1.0))
                          (Filter.forecast filter last.State (float k)).Belief
                  { step with QRoot = step.QRoot.Append(sqrt 0.3 * plain.Covariance.ToRoot()) }
              let expected, _ = { chain with Steps = Array.mapi widened chain.Steps }.Joint()
              Seq.iter2 (closeGaussian 1e-9 "smoothed") (Kalman.smooth model cycles) expected)

          test "another model, or cycles with some left out, are refused" {
              let cycles = runDiffuse (LocalLevel.model 1.0) 1.0 steps [ 1.0; 2.0; 4.0 ]
              refuses [ "not what this model gives" ] (fun () -> Kalman.smooth (LocalLevel.model 2.0) cycles)
              refuses [ "every cycle" ] (fun () -> Kalman.smooth (LocalLevel.model 1.0) [ cycles[0]; cycles[2] ])
              Expect.isEmpty (Kalman.smooth (LocalLevel.model 1.0) []) "no cycles"
          }

          test "three series with gaps are smoothed as by KFAS" {
              let data, expected =
                  Reference.table "state-space/macrodata.csv", Reference.table "state-space/results_smoothing_R.csv"
              let columns = [| "realgdp"; "realcons"; "realinv" |] |> Array.map (fun name -> differences data[name])
              for j, first, last in [ 0, 1, 50; 0, 120, 130; 1, 20, 70; 2, 40, 90; 2, 120, 130 ] do
                  Array.fill columns[j] (first - 1) (last - first + 1) nan
              let one = Covariance.Scalar(3, 1.0)
              let model = Model.Discrete(1.0, Transition(Operator.Identity 3, one))
              let observations =
                  Array.transpose columns |> Array.mapi (fun k y -> Observation(float k, y, Operator.Identity 3, one))
              let filter = Kalman.filter model
              let cycles = runFrom 0.0 filter (Gaussian(Array.zeroCreate 3, one.Scale 1e6)) observations
              close 1e-9 "log-likelihood" (totalLikelihood cycles) -205310.9767
              for k, smoothed in Array.indexed (Kalman.smooth model cycles) do
                  let row name = [ for j in 1..3 -> expected[$"{name}{j}"][k] ]
                  closeAll 1e-9 "smoothed" smoothed.Mean (row "alphahat")
                  closeAll 1e-9 "ahead" (Filter.forecast filter cycles[k].State (float k + 1.0)).Belief.Mean (row "a")
                  close 1e-7 "determinant" (smoothed.Covariance.ToMatrix().Determinant()) (expected["detV"][k])
          }

          test "an autoregression seen without error is filtered and smoothed as by Stata" {
              let expected = Reference.table "state-space/results_wpi1_ar3_stata.csv"
              let t = matrix [ [ 0.5270715; 0.0952613; 0.2580355 ]; [ 1.0; 0.0; 0.0 ]; [ 0.0; 1.0; 0.0 ] ]
              let model =
                  Model.Discrete(1.0, Transition(Operator.Linear t, Covariance.Diagonal [| 0.5307459; 0.0; 0.0 |]))
              let stationary =
                  Kalman.forecast
                      model
                      noKey
                      (Interval(0.0, 500.0))
                      (Gaussian(Array.zeroCreate 3, Covariance.Scalar(3, 0.0)))
              // Stata held the prices in single precision.
              let cycles =
                  runFrom
                      0.0
                      (Kalman.filter model)
                      stationary
                      (series 3 0.0 steps (differences (Array.map (float32 >> float) expected["wpi"])))
              for k, smoothed in Array.indexed (Kalman.smooth model cycles) do
                  let row name = [ for j in 1..3 -> expected[$"{name}{j}"][k + 1] ]
                  closeWithin 1e-6 "predicted value" [ cycles[k].Prior.Mean[0] ] [ expected["dep1"][k + 1] ]
                  closeAlike 1e-6 "predicted" cycles[k].Prior.Mean (row "sp")
                  closeAlike 1e-6 "filtered" cycles[k].Posterior.Mean (row "sf")
                  closeAlike 1e-6 "smoothed" smoothed.Mean (row "sm")
          }

          test "carbon dioxide is smoothed through its gaps" {
              let values, model = co2 (), LocalTrend.model 0.02 0.014
              let all = Kalman.smooth model (runDiffuse model 0.07 steps values)
              Expect.equal (values |> Array.filter System.Double.IsNaN).Length 59 "gaps"
              // Reversed in time it is the same model, but for the slope's sign and its step.
              let mirrored = Kalman.smooth model (runDiffuse model 0.07 steps (Array.rev values)) |> Array.rev
              closeAll 1e-12 "levels" (all |> Seq.map _.Mean[0]) (mirrored |> Seq.map _.Mean[0])
              closeAll 1e-10 "variances" (all |> Seq.map _.Variance[0]) (mirrored |> Seq.map _.Variance[0])
          }

          test "a track at irregular times is smoothed to the natural cubic spline" {
              let times, latitudes = gps ()
              let model = ConstantVelocity.model 1 1e-11
              let smoothed = Kalman.smooth model (runDiffuse model 0.0 times latitudes)
              let spline = MathNet.Numerics.Interpolation.CubicSpline.InterpolateNaturalSorted(times, latitudes)
              closeAll
                  1e-7
                  "velocity"
                  (smoothed |> Seq.map (fun s -> 1e5 * s.Mean[1]))
                  (times |> Seq.map (fun t -> 1e5 * spline.Differentiate t))
          } ]
