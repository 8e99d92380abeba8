module FunctionalDa.Tests.ErrorFamilyTests

open Expecto
open MathNet.Numerics.Distributions
open FunctionalDa

let private means, parameter = Operator.Selection(2, [| 0; 0 |]), Operator.Selection(2, [| 1 |])
let private counted (y: float) (x: float[]) = NegativeBinomial.PMF(x[1], x[1] / (x[1] + x[0]), int y)

[<Tests>]
let tests =
    testList
        "Errors with parameters"
        [ test "particles are weighed by their own parameters, which may be appended to the state" {
              let states = [ [| 2.0; 0.5 |]; [| 6.0; 3.0 |]; [| 4.0; 40.0 |] ]
              let values, normal = [| nan; 5.0 |], fun (x: float[]) -> Normal.PDF(x[0], x[1], 5.0)
              let own (y: float[]) (z: float[]) (p: float[]) = Normal.PDFLn(z[1], p[0], y[1])
              for y, density in
                  [ Observation.NegativeBinomial(0.0, values, means, parameter), counted 5.0
                    Observation.NegativeBinomial(0.0, values, means, 2.0), (fun x -> counted 5.0 [| x[0]; 2.0 |])
                    Observation.Normal(0.0, values, means, parameter), normal
                    Observation.FromLogDensity(0.0, values, means, parameter, own), normal ] do
                  let wider = Particles(Ensemble(states |> List.map (fun x -> Array.append x [| 9.0 |])))
                  let update = Bootstrap.analysis (Key 1UL) (Parameters.observation 1 y) wider
                  let expected = List.map density states
                  closeAll
                      1e-12
                      "weights"
                      (update.Posterior.Weights.ToArray())
                      (expected |> List.map (fun p -> p / List.sum expected))
                  close 1e-12 "log-likelihood" update.Diagnostics.LogLikelihood (log (List.average expected))
          }

          test "a twin experiment draws them" {
              let count, truth = 4000, [| 4.0; 1.5 |]
              let share (sensor: float -> Observation) (holds: float -> bool) (expected: float) =
                  let twin =
                      TwinExperiment(
                          Model.Constant 2,
                          Gaussian(truth, Covariance.Scalar(2, 0.0)),
                          0.0,
                          [ for k in 1..count -> sensor (float k) ]
                      )
                  let actual =
                      TwinExperiment.simulate (Key 1UL) twin
                      |> Seq.averageBy (fun c -> if holds c.Observation.Values[0] then 1.0 else 0.0)
                  closeWithin (4.0 * sqrt (expected * (1.0 - expected) / float count)) "share" [ actual ] [ expected ]
              for y in [ 0.0; 4.0 ] do
                  share
                      (fun t -> Observation.NegativeBinomial(t, [| 0.0; nan |], means, parameter))
                      ((=) y)
                      (counted y truth)
              share
                  (fun t -> Observation.Normal(t, [| 0.0; nan |], means, parameter))
                  (fun y -> y < 2.0)
                  (Normal.CDF(4.0, 1.5, 2.0))
          }

          test "what does not fit is refused" {
              refuses [ "dispersion"; "positive" ] (fun () ->
                  Observation.NegativeBinomial(0.0, [| 1.0; 2.0 |], means, 0.0))
              refuses [ "value 1" ] (fun () -> Observation.NegativeBinomial(0.0, [| 1.0; 2.5 |], means, parameter))
              refuses [ "deviation"; "3 outputs" ] (fun () ->
                  Observation.Normal(0.0, [| 1.0; 2.0 |], means, Operator.Selection(2, [| 1; 1; 1 |])))
              refuses [ "deviation"; "inputs" ] (fun () ->
                  Observation.Normal(0.0, [| 1.0; 2.0 |], means, Operator.Identity 1))
              refuses [ "negative binomial"; "variational" ] (fun () ->
                  Kalman.analysis
                      (Key 1UL)
                      (Observation.NegativeBinomial(0.0, [| 1.0; 2.0 |], means, 1.0))
                      (Gaussian([| 1.0; 1.0 |], Covariance.Scalar(2, 1.0))))
          } ]
