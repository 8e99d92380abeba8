module FunctionalDa.Tests.SeriesFitTests

open System
open Expecto
open MathNet.Numerics.Distributions
open FunctionalDa

let private fit (data: SeriesData) (model: SeriesModel) = SeriesModel.fit SolverOptions.Default data model
let private valuesOf (fit: SeriesFit) = [ for name in fit.Model.Parameters -> fit.Model[name] ]
let private normals (seed: uint64) (count: int) =
    (Gaussian.sample (Key seed) (Gaussian(Array.zeroCreate<float> count, Covariance.Scalar(count, 1.0)))).ToArray()
let private monthly = SeriesModel.Noise + SeriesModel.Trend + SeriesModel.Seasonal 12
let private airline () = (Reference.table "airline/passengers.csv")["Passengers"] |> Array.map log

/// The general search on the ordinary filter, from the same place as the fit.
let private polished (data: SeriesData) (found: SeriesFit) (parameter: string -> float -> FitParameter) =
    let names = found.Model.Parameters
    let model values =
        Seq.fold2 (fun (model: SeriesModel) name value -> model.With(name, value)) found.Model names values
    MaximumLikelihood.fit SolverOptions.Default (Seq.map2 parameter names (valuesOf found)) (fun values ->
        (fit data (model values)).Assessment.LogLikelihood)

[<Tests>]
let fitting =
    testList
        "Series fitting"
        [ test "the airline series has the known variances, likelihood and forecasts" {
              let found = fit (SeriesData(airline ())) monthly
              closeAll 1e-4 "variances" [ for v in valuesOf found -> 1e4 * v ] [ 1.2951; 6.9945; 0.0; 0.64129 ]
              close 1e-6 "log-likelihood" found.Assessment.LogLikelihood 229.3666
              let ahead = found.Forecast 12
              closeWithin
                  1e-5
                  "forecasts"
                  [ for k in [ 0; 11 ] do
                        yield! [ ahead[k].Mean[0]; ahead[k].Deviation[0] ] ]
                  [ 6.12526; 0.03919; 6.18318; 0.09743 ]
          }

          test "a value with no deviation of its own is forecast with the latest" {
              let data = SeriesData([ 5.0; nan; nan; nan ]).WithDeviations [ 2.0; nan; 3.0; nan ]
              let found = fit data (SeriesModel.Level.With("level-variance", 1.0))
              let variances =
                  [ for p in Array.append (found.Predict()[1..]) (found.Forecast 1) -> p.Deviation[0] ** 2.0 ]
              closeAll
                  1e-12
                  "first error, steps, own error"
                  variances
                  [ 4.0 + 1.0 + 4.0; 4.0 + 2.0 + 9.0; 4.0 + 3.0 + 9.0; 4.0 + 4.0 + 9.0 ]
          }

          test "holding a coefficient at its estimate leaves the others at theirs" {
              let e = normals 5UL 152
              let moving = Array.init 150 (fun t -> e[t + 2] + 1.5 * e[t + 1] + 0.7 * e[t])
              let recurring =
                  e |> Array.scan (fun (u, v) shock -> 1.3 * u - 0.7 * v + shock, u) (0.0, 0.0) |> Array.map fst
              for y, model in [ moving, SeriesModel.Arma(0, 2); recurring, SeriesModel.Arma(3, 0) ] do
                  let free = fit (SeriesData y) model
                  for name in Seq.tail model.Parameters do
                      let held = fit (SeriesData y) (model.With(name, free.Model[name]))
                      Expect.equal held.Status Convergence.Converged name
                      closeWithin 1e-4 name (valuesOf held) (valuesOf free)
              Expect.throwsT<ArgumentException>
                  (fun () -> fit (SeriesData moving) (SeriesModel.Arma(2, 0).With("ar-lag1", 2.5)) |> ignore)
                  "no stationary point"
          }

          test "an ARMA with a mean has the estimates and errors of a search in its own coefficients" {
              let e = normals 5UL 201
              let y = Array.scan (fun u t -> 0.7 * u + e[t] + 0.4 * e[t - 1]) 0.0 [| 1..200 |] |> Array.map ((+) 10.0)
              let data = SeriesData y
              let found = fit data (SeriesModel.Arma(2, 1))
              let other =
                  polished data found (fun name value ->
                      if name = "arma-variance" then FitParameter.Variance value else FitParameter.Free value)
              close 1e-7 "log-likelihood" found.Assessment.LogLikelihood other.LogLikelihood
              let centred = fit data (SeriesModel.Level.With("level-variance", 0.0) + SeriesModel.Arma(1, 1))
              Expect.equal centred.Status Convergence.Converged "status"
              let phi, theta = centred.Model["ar-lag1"], centred.Model["ma-lag1"]
              // The large-sample errors of Box and Jenkins.
              let error (c: float) = sqrt ((1.0 - c * c) / 201.0) * (1.0 + phi * theta) / (phi + theta)
              closeAll
                  0.2
                  "errors"
                  [ centred.StandardErrors[2] / error phi; centred.StandardErrors[3] / error theta ]
                  [ 1.0; 1.0 ]
              Expect.isLessThan (max (abs (phi - 0.7) / error phi) (abs (theta - 0.4) / error theta)) 4.0 "estimates"
          }

          test "a cycle's period is found across a wide range" {
              let y = normals 6UL 200 |> Array.mapi (fun t e -> 3.0 * sin (Math.Tau * float t / 11.0) + e)
              let found = fit (SeriesData y) (SeriesModel.Level + SeriesModel.Cycle(3.0, 80.0) + SeriesModel.Noise)
              close 0.01 "period" found.Model["cycle-period"] 11.0
          }

          test "far origins and other units change nothing" {
              let e = normals 7UL 120
              let x, y =
                  Array.init 60 (fun t -> Math.Round(64.0 * e[t]) / 64.0),
                  Array.scan (+) 0.0 e[61..] |> Array.mapi (fun t walk -> walk + 3.0 * e[t] + e[119 - t])
              let variances (origin: float) (unit: float) =
                  let data =
                      SeriesData(y |> Array.map (fun v -> unit * (v + 1e-3 * origin)))
                          .WithRegressor("x", Array.map ((+) origin) x)
                  [ for v in valuesOf (fit data (SeriesModel.Level + SeriesModel.Regression "x" + SeriesModel.Noise)) ->
                        v / (unit * unit) ]
              closeAll 1e-4 "variances" (variances 1.7e9 1e-9) (variances 0.0 1.0)
          }

          test "slow harmonics without noise have the variance of least squares" {
              let row (t: int) =
                  [ yield! [ 1.0; float t ]
                    for j in 1..10 do
                        for f in [ cos; sin ] -> f (Math.Tau * float (j * t) / 365.25) ]
              let x, y = matrix (List.init 730 row), vector (normals 8UL 730)
              let model =
                  SeriesModel.Trend.With("level-variance", 0.0).With("slope-variance", 0.0)
                  + SeriesModel.Harmonics(365.25, 10).With("seasonal-variance", 0.0)
              let residual = y - x * x.QR().Solve y
              close
                  1e-5
                  "variance"
                  (fit (SeriesData y) (model + SeriesModel.Noise)).Model["observation-variance"]
                  (residual * residual / 708.0)
          }

          test "a month that is never seen leaves the rest to be fitted" {
              let data =
                  SeriesData(
                      normals 9UL 60
                      |> Array.mapi (fun t e -> if t % 4 = 2 then nan else float (t % 4) + 0.05 * float t + e)
                  )
              let found = fit data (SeriesModel.Level + SeriesModel.Seasonal 4 + SeriesModel.Noise)
              close
                  1e-7
                  "log-likelihood"
                  found.Assessment.LogLikelihood
                  (polished data found (fun _ -> FitParameter.Variance)).LogLikelihood
              Expect.equal
                  [ for p in found.Forecast 4 -> Double.IsFinite p.Variance[0] ]
                  [ true; true; false; true ]
                  "known forecasts"
          }

          test "values on a line have no maximum" {
              let found =
                  fit (SeriesData [ for t in 1..20 -> 100.0 + 0.1 * float t ]) (SeriesModel.Trend + SeriesModel.Noise)
              Expect.equal found.Status Convergence.Diverged "status"
          } ]

[<Tests>]
let predictions =
    let key = Key 3UL
    let belief = Gaussian([| 1.0; -2.0 |], Covariance.Dense(matrix [ [ 2.0; 0.6 ]; [ 0.6; 1.0 ] ]))
    let sensors =
        Observation(
            0.0,
            [| nan |],
            Operator.Linear(matrix [ [ 1.0; 3.0 ] ], vector [ 10.0 ]),
            Covariance.Scalar(1, 1.4)
        )
    let moments (p: Prediction) = [ p.Mean[0]; p.Variance[0] ]
    testList
        "Predictions"
        [ test "a Gaussian and its information form give the closed form" {
              for each in [ belief :> IBelief; Information.FromGaussian belief ] do
                  let p = Prediction.ofBelief key sensors each
                  closeAll
                      1e-9
                      "moments and quantile"
                      (p.Quantile(0.975)[0] :: moments p)
                      [ 5.0 + 4.0 * 1.959963985; 5.0; 16.0 ]
          }

          test "members give what the ensemble filter expects" {
              let ensemble = Ensemble.Sample(key, 7, belief)
              let seen = (Etkf.analysis key (sensors.At(0.0, [| 0.0 |])) ensemble).Diagnostics
              for each in [ ensemble :> IBelief; WindowEnsemble ensemble ] do
                  closeAll
                      1e-12
                      "moments"
                      (moments (Prediction.ofBelief key sensors each))
                      [ -seen.Innovation[0]; seen.InnovationVariance[0] ]
          }

          test "particles give the quantiles of their mixture" {
              let particles = Particles.FromLogWeights(matrix [ [ 0.0; 100.0 ]; [ 0.0; 0.0 ] ], [| log 0.8; log 0.2 |])
              let p = Prediction.ofBelief key sensors particles
              closeAll 1e-9 "medians of each" [ p.Quantile(0.4)[0]; p.Quantile(0.9)[0] ] [ 10.0; 110.0 ]
              closeAll 1e-12 "moments" (moments p) [ 30.0; 1601.4 ]
          }

          test "counts have Poisson quantiles" {
              let p =
                  Prediction.ofBelief
                      key
                      (Observation.Counts(0.0, [| nan |], Operator.Identity 1))
                      (Ensemble [ [| 4.0 |]; [| 4.0 |] ])
              closeAll
                  1e-12
                  "quantiles"
                  [ for level in [ 0.01; 0.025; 0.5; 0.975 ] -> p.Quantile(level)[0] ]
                  [ 0.0; 1.0; 4.0; 8.0 ]
              closeAll 1e-12 "moments" (moments p) [ 4.0; 4.0 ]
          }

          test "a nonlinear operator and noise inside it give log-normal quantiles" {
              let operator = Operator.FromFunction(2, 1, Func<float[], float[]>(fun x -> [| exp (x[0] + x[1]) |]))
              let inside = Observation.NonAdditive(0.0, [| nan |], operator, Covariance.Scalar(1, 0.64))
              let p = Prediction.ofBelief key inside (Gaussian([| 0.0 |], Covariance.Scalar(1, 0.36)))
              let z = Normal.InvCDF(0.0, 1.0, 0.9)
              closeWithin
                  (4.0 * sqrt (0.09 / 1e4) / Normal.PDF(0.0, 1.0, z))
                  "quantile"
                  [ log (p.Quantile(0.9)[0]) ]
                  [ z ]
          } ]

[<Tests>]
let innovations =
    testList
        "Innovation tests"
        [ test "they are the textbook statistics, however the values arrive" {
              let z = normals 11UL 80 |> Array.map (fun e -> 0.2 + 1.1 * e)
              let tests =
                  Array.chunkBySize 7 z
                  |> Array.fold (fun (sofar: InnovationTests) some -> sofar.Add(ReadOnlySpan some)) (InnovationTests 10)
              let centred = z |> Array.map (fun e -> e - Array.average z)
              let r =
                  [ for k in 1..10 -> Seq.sum (Seq.map2 (*) centred centred[k..]) / Seq.sumBy (fun e -> e * e) centred ]
              let q = 80.0 * 82.0 * (r |> List.mapi (fun k rk -> rk * rk / float (79 - k)) |> List.sum)
              let below = ChiSquared.CDF(80.0, z |> Array.sumBy (fun e -> e * e))
              closeAll 1e-12 "autocorrelations" tests.Autocorrelations r
              closeAll
                  1e-10
                  "statistics"
                  [ tests.LjungBox; tests.LjungBoxPValue; tests.MeanPValue; tests.SizePValue ]
                  [ q
                    1.0 - ChiSquared.CDF(10.0, q)
                    2.0 * Normal.CDF(0.0, 1.0, -abs(Array.sum z) / sqrt 80.0)
                    2.0 * min below (1.0 - below) ]
          }

          test "with gaps the Ljung–Box test keeps its level" {
              let rejects (seed: int) =
                  let z = normals (uint64 seed) 300 |> Array.mapi (fun t e -> if t * t % 7 < 2 then nan else e)
                  InnovationTests(10).Add(ReadOnlySpan z).LjungBoxPValue < 0.1
              closeWithin
                  (4.0 * sqrt (0.09 / 1000.0))
                  "share rejected"
                  [ float (List.filter rejects [ 1..1000 ]).Length / 1000.0 ]
                  [ 0.1 ]
          }

          test "a season that the model lacks shows, and under the right model the p-values are uniform" {
              let data (seed: int) =
                  SeriesData(normals (uint64 seed) 120 |> Array.mapi (fun t e -> 3.0 * float (t % 4) + e))
              let lacking = fit (data 0) (SeriesModel.Level + SeriesModel.Noise)
              Expect.isLessThan (Assessment.ofCycles 2 10 lacking.Cycles).Innovations[0].LjungBoxPValue 1e-9 "lacking"
              let right =
                  SeriesModel.Level.With("level-variance", 0.0)
                  + SeriesModel.Seasonal(4).With("seasonal-variance", 0.0)
                  + SeriesModel.Noise.With("observation-variance", 1.0)
              let runs = [ for seed in 1..200 -> (fit (data seed) right).Assessment.Innovations[0] ]
              Expect.equal runs.Head.Count 116L "the diffuse start uses four values"
              let means =
                  [ runs |> List.averageBy _.MeanPValue
                    runs |> List.averageBy _.SizePValue
                    runs |> List.averageBy _.LjungBoxPValue ]
              closeWithin (4.0 / sqrt (12.0 * 200.0)) "mean p-values" means [ 0.5; 0.5; 0.5 ]
          } ]
