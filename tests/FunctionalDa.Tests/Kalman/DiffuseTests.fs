module FunctionalDa.Tests.DiffuseTests

open Expecto
open FunctionalDa
open FunctionalDa.Tests.Family

let private sumOf (belief: Gaussian) = belief.Covariance.ToMatrix().RowSums().Sum()

let private matchesKfas (name: string) (model: Model) (values: float list) (logLikelihood: float) =
    let expected = Reference.table $"state-space/results_exact_initial_{name}_R.csv"
    let cycles = runDiffuse model 1.993 steps (values @ List.replicate (10 - values.Length) 1.0)
    close 1e-11 "log-likelihood" (totalLikelihood cycles) logLikelihood
    for k, smoothed in Array.indexed (Kalman.smooth model cycles) do
        let row column = [ for j in 1 .. model.Size -> expected[$"{column}_{j}"][k] ]
        closeAll 1e-12 "predicted" cycles[k].Prior.Mean (row "a")
        closeAll 1e-12 "innovation" cycles[k].Diagnostics.Innovation [ expected["v_1"][k] ]
        closeAll 1e-12 "filtered" cycles[k].Posterior.Mean (row "att")
        closeAll 1e-12 "smoothed" smoothed.Mean (row "alphahat")
        close 1e-12 "smoothed covariance" (sumOf smoothed) (expected["sumV"][k])

[<Tests>]
let tests =
    testList
        "Diffuse start"
        [ test "the local level is KFAS's" {
              matchesKfas "local_level" (LocalLevel.model 8.253) [ 10.2394 ] -23.0163218509
          }

          test "the local trend is KFAS's" {
              matchesKfas
                  "local_linear_trend"
                  (LocalTrend.model 8.253 2.334)
                  [ 10.2394; 4.2039; 6.123123 ]
                  -21.1364983872
          }

          test "the Nile's log-likelihood is KFAS's" {
              let cycles =
                  runDiffuse (LocalLevel.model 1469.1) 15099.0 steps ((Reference.table "nile/nile.csv")["volume"])
              close 1e-7 "log-likelihood" (totalLikelihood cycles) -632.5456
          }

          property 80 "pitfall 3: wholly or partly diffuse, the smoother equals generalized least squares" (fun key ->
              let chain = randomChain key id
              let unknown = Array.init (draw key "unknown" 1 chain.Mean.Count) id
              let method =
                  { methods[draw key "method" 0 (methods.Length - 1)] with
                      Affine = kalman.Affine }
              agreesWithJoint 1e-8 method { chain with Unknown = unknown })

          test "a variance is infinite until the data determine it" {
              let cycles = runDiffuse (LocalTrend.model 1.0 1.0) 2.0 [ 0.0; 1.0; 1.0; 2.0 ] [ nan; 3.0; 5.0; 6.0 ]
              let finite =
                  cycles
                  |> Array.map (fun c -> c.Posterior.Variance |> Seq.filter System.Double.IsFinite |> Seq.length)
              Expect.equal finite [| 0; 1; 1; 2 |] "finite variances"
              closeAll
                  1e-14
                  "two values at one time"
                  [ cycles[2].Posterior.Mean[0]; cycles[2].Posterior.Variance[0] ]
                  [ 4.0; 1.0 ]
              Expect.equal cycles[3].Diagnostics.InnovationVariance[0] infinity "nothing was expected"
          }

          test "any time unit, after any wait, gives the least-squares line" {
              let times, values = [| 0.0; 1.0; 1.5; 4.0; 9.0 |], [| 2.0; 2.5; 4.0; 3.0; 8.0 |]
              let struct (intercept, slope) = MathNet.Numerics.Fit.Line(times, values)
              let model = ConstantVelocity.model 1 0.0
              for unit in [ 1e-15; 1e-6; 1.0; 1e9; 1e15 ] do
                  for wait in [ 0.0; 1.0; 1e9 ] do
                      let cycles =
                          runDiffuse
                              model
                              1.0
                              (Array.append [| -wait |] times |> Array.map ((*) unit))
                              (Array.append [| nan |] values)
                      let smoothed = Kalman.smooth model cycles
                      for belief, time in [ smoothed[0], -wait; smoothed[1], 0.0 ] do
                          closeAll
                              1e-11
                              $"{unit}, {wait}"
                              [ belief.Mean[0]; belief.Mean[1] * unit ]
                              [ intercept + slope * time; slope ]
                          close 1e-11 "slope's variance" (belief.Variance[1] * unit * unit) (1.0 / 52.2)
          }

          test "missing first rows change nothing, however the model contracts" {
              let t = matrix [ [ 1.0; -0.09 ]; [ 1.0; 0.0 ] ]
              let model = Model.Discrete(1.0, Transition(Operator.Linear t, Covariance.Diagonal [| 1.0; 0.0 |]))
              let last gaps =
                  (runDiffuse model 1.0 steps (List.replicate gaps nan @ [ 1.0; 3.0; 2.0 ]) |> Array.last).Posterior
              closeGaussian 1e-11 "posterior" (last 100) (moments (last 0))
          }

          property 20 "what is never seen stays diffuse, and spoils nothing else" (fun key ->
              let weights, values = randomMatrix key "weights" 1 2, (key.Split "y").Normals 30
              let model = Model.Constant 3 |> Model.withNoise (Covariance.Scalar(3, 1.0))
              let h = Operator.Linear(weights.Append(zeros 1 1).Stack(matrix [ [ 0.0; 0.0; 1.0 ] ]))
              let observations =
                  values |> Array.mapi (fun k y -> Observation(float k, [| -y; y |], h, Covariance.Scalar(2, 1.0)))
              let smoothed = Kalman.smooth model (runFrom 0.0 (Kalman.filter model) (Gaussian.Diffuse 3) observations)
              let level = LocalLevel.model 1.0
              for all, alone in Array.zip smoothed (Kalman.smooth level (runDiffuse level 1.0 steps values)) do
                  Expect.equal [ all.Variance[0]; all.Variance[1] ] [ infinity; infinity ] "only their sum is seen"
                  closeAll 1e-11 "the third" [ all.Mean[2]; all.Variance[2] ] [ alone.Mean[0]; alone.Variance[0] ])

          property 20 "pitfall 4: exact duplicates count once" (fun key ->
              let h = randomMatrix key "H" 1 2
              let twice =
                  Observation(1.0, [| 2.0; 6.0 |], Operator.Linear(h.Stack(3.0 * h)), Covariance.Scalar(2, 0.0))
              let prior = Gaussian.Diffuse(Gaussian([| 0.0; 5.0 |], Covariance.Scalar(2, 1.0)), [| 0 |])
              let posterior = (Kalman.analysis noKey twice prior).Posterior
              closeAll
                  1e-10
                  "moments"
                  [ (h * posterior.Mean)[0]; posterior.Mean[1]; posterior.Variance[1] ]
                  [ 2.0; 5.0; 1.0 ])

          test "what needs a finite covariance refuses a diffuse belief" {
              let diffuse, proper = Gaussian.Diffuse 3, Gaussian(Array.zeroCreate 3, Covariance.Scalar(3, 1.0))
              refuses [ "diffuse" ] (fun () -> Ensemble.Sample(noKey, 5, diffuse))
              refuses [ "diffuse" ] (fun () -> Gaussian.sample noKey diffuse)
              refuses [ "diffuse" ] (fun () -> Gaussian.logDensity proper.Mean diffuse)
              refuses [ "diffuse" ] (fun () -> Gaussian.affine (eye 3) proper.Mean diffuse)
              refuses [ "diffuse" ] (fun () -> Gaussian.product diffuse diffuse)
              refuses [ "diffuse" ] (fun () -> Information.FromGaussian diffuse)
              for method in nonlinear do
                  refuses [ "diffuse" ] (fun () ->
                      Filter.forecast (method.Filter(Lorenz63.model ())) (FilterState(noKey, 0.0, diffuse)) 1.0)
          } ]
