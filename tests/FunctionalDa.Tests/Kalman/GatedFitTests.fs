module FunctionalDa.Tests.GatedFitTests

open Expecto
open FunctionalDa
open FunctionalDa.Tests.Family

let private fit (gate: float option) (start: float) (values: float[]) =
    let logLikelihood (v: float[]) =
        let filter =
            gate
            |> Option.fold (fun f z -> QualityControl.gateFilter z f) (Kalman.filter (LocalLevel.model v[1]))
        series 1 v[0] steps values |> runFrom 0.0 filter (Gaussian.Diffuse 1) |> totalLikelihood
    MaximumLikelihood.fit
        SolverOptions.Default
        [ FitParameter.Variance start; FitParameter.Variance start ]
        logLikelihood

[<Tests>]
let tests =
    testList
        "Fitting through a gate"
        [ property 6 "clean data give the fit with no gate, in any unit and from any start" (fun key ->
              let unit = 10.0 ** float (draw key "unit" -9 9)
              let walk = (key.Split "walk").Normals 199 |> Array.scan (fun x e -> x + 3.0 * e) 0.0
              let values = Array.map2 (fun x e -> unit * (x + 10.0 * e)) walk (key.Normals 200)
              let gated = fit (Some 4.0) 1.0 values
              Expect.equal gated.Status Convergence.Converged "status"
              close 0.1 "R" gated.Estimate[0] (fit None 1.0 values).Estimate[0])

          test "a wild flow leaves the Nile's fit near that with its cell empty" {
              let flows = (Reference.table "nile/nile.csv")["volume"]
              for place in [ 10; 50; 80 ] do
                  let expected = fit None 1e4 (Array.updateAt place nan flows)
                  for start in [ 1.0; 1e4; 1e8 ] do
                      let gated = fit (Some 4.0) start (Array.updateAt place 99999.0 flows)
                      Expect.equal gated.Status Convergence.Converged "status"
                      closeOn expected.StandardErrors 0.2 $"at {place}, from {start}" gated.Estimate expected.Estimate
          }

          test "a fit that stalls at the jumps of a narrow gate claims no standard error" {
              let fits =
                  [ for key in [ Key 1UL; Key 2UL; Key 3UL ] do
                        let walk = (key.Split "walk").Normals 99 |> Array.scan (fun x e -> x + 0.5 * e) 0.0
                        fit (Some 2.0) 1.0 (Vec.add walk (key.Normals 100)) ]
              let stalled, others = fits |> List.partition (fun each -> each.Status = Convergence.Stalled)
              Expect.isNonEmpty stalled "stalled fits"
              for each in stalled do
                  Expect.all each.StandardErrors System.Double.IsNaN "stalled"
              // Of 100 values, a variance is known to √(2/100) of itself at best.
              for each in others do
                  Expect.isGreaterThan each.StandardErrors[0] (0.1 * each.Estimate[0]) "not stalled"
          }

          test "a rejection tells its kind and distance, and costs the density of a heavy tail" {
              let reading = Observation(0.0, [| nan; 1.0; 20.0 |], Operator.Identity 3, Covariance.Scalar(3, 3.0))
              let seen =
                  (QualityControl.gate
                      4.0
                      Kalman.analysis
                      noKey
                      reading
                      (Gaussian(Array.zeroCreate 3, Covariance.Scalar(3, 1.0))))
                      .Diagnostics
              Expect.equal
                  [ for r in seen.Rejected -> r.Index, r.Kind, r.Deviations ]
                  [ 2, RejectionKind.Outlier, 10.0 ]
                  "rejected"
              let normal y = MathNet.Numerics.Distributions.Normal.PDFLn(0.0, 2.0, y)
              close 1e-14 "log-likelihood" seen.LogLikelihood (normal 1.0 + normal 8.0 + 2.0 * log (8.0 / 20.0))
          } ]
