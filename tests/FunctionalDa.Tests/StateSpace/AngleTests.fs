/// Angles, in every family of filter.
module FunctionalDa.Tests.AngleTests

open System
open Expecto
open FunctionalDa

let private wrap (x: float) = Math.IEEERemainder(x, 360.0)
let private onCompass (x: float) = x - 360.0 * floor (x / 360.0)

/// A filter as the mean and the deviations that it ends with, from a prior at time 0.
type private Run = Model -> Gaussian -> Observation list -> float[] * float[]

let private by (filter: Model -> Gaussian -> Filter<'B>) (start: Gaussian -> 'B) : Run when 'B :> IBelief =
    fun model prior observations ->
        let last = (Filter.run (filter model prior) (Key 2UL) 0.0 (start prior) observations |> Seq.last).Posterior
        last.Mean.ToArray(), last.Variance.PointwiseSqrt().ToArray()

let private gaussian (filter: Model -> Filter<Gaussian>) = by (fun model _ -> filter model) id
let private members (prior: Gaussian) = Ensemble.Sample(Key 1UL, 200, prior)
let private ensemble (analysis: Analysis<Ensemble>) = by (fun model _ -> Ensemble.filter model analysis) members
let private particles (filter: Model -> Filter<Particles>) =
    by (fun model _ -> filter model) (fun prior -> Particles.Sample(Key 1UL, 20000, prior))
let private parted = ParticleOptions.withRegularization 0.3 ParticleOptions.Default
let private taper = Localization.gaspariCohn 50.0 (Domain.Line 2)

let private linearOnly: (string * Run) list =
    [ "Kalman", gaussian Kalman.filter
      "information", by (fun model _ -> InformationFilter.filter model) Information.FromGaussian
      "optimal proposal", particles (OptimalProposal.filter parted) ]

let private general: (string * Run) list =
    [ "EKF", gaussian Ekf.filter
      "iterated EKF",
      gaussian (fun model ->
          Filter.create (Ekf.forecast model) (Kalman.wrapAngles model (Ekf.iterated SolverOptions.Default)))
      "second order", gaussian (SecondOrder.filter SecondOrderTerms.MeansAndCovariances)
      "UKF", gaussian (Ukf.filter SigmaPoints.Default)
      "3D-Var", by (fun model prior -> ThreeDVar.filter VariationalOptions.Default prior.Covariance model) id
      "4D-Var", by (fun model prior -> FourDVar.filter VariationalOptions.Default prior.Covariance model) id
      "ETKF", ensemble (Etkf.analysis |> Inflation.multiplicative 1.01 |> QualityControl.gate 9.0)
      "LETKF", ensemble (Letkf.analysis taper)
      "EnKF", ensemble (Enkf.analysis EnkfOptions.Default)
      "local EnKF", ensemble (Enkf.analysis (EnkfOptions.withLocalization taper EnkfOptions.Default))
      "EnSRF", ensemble Ensrf.analysis
      "EAKF", ensemble Eakf.analysis
      "local EAKF", ensemble (Eakf.localized taper)
      "EnKF-N", ensemble EnkfN.analysis
      "hybrid 3D-Var",
      ensemble (Hybrid.threeDVar HybridOptions.Default (Covariance.Diagonal [| 30.0; 1.0 |]) Etkf.analysis)
      "hybrid 4D-Var",
      by
          (fun model _ ->
              Hybrid.fourDVar
                  HybridOptions.Default
                  (Covariance.Diagonal [| 30.0; 1.0 |])
                  model
                  (Ensemble.filter model Etkf.analysis))
          members
      "adaptive",
      by
          (fun model _ -> AdaptiveInflation.filter AdaptiveOptions.Default (Ensemble.filter model Etkf.analysis))
          (members >> InflatedEnsemble)
      "lag",
      by (fun model _ -> EnsembleSmoother.fixedLag 2 (Ensemble.filter model Etkf.analysis)) (members >> LaggedEnsemble)
      "iEnKS",
      by (fun model _ -> Ienks.filter 2 model (Ienks.analysis SolverOptions.Default)) (members >> WindowEnsemble)
      "bootstrap", particles (fun model -> Particles.filter parted model Bootstrap.analysis)
      "progressive", particles (fun model -> Particles.filter parted model (ProgressiveCorrection.adaptive 0.5 parted)) ]

let private noise = Covariance.Diagonal [| 0.5; 0.1 |]

/// A heading in degrees and its rate, as a matrix and as a plain function that wraps.
let private turning =
    Model.Discrete(0.5, Transition(Operator.Linear(matrix [ [ 1.0; 0.5 ]; [ 0.0; 1.0 ] ]), noise))
    |> Model.withAngles 360.0 [| 0 |]

let private wrapping =
    Model.Discrete(
        0.5,
        Transition(Operator.FromFunction(2, 2, fun (x: float[]) -> [| onCompass (x[0] + 0.5 * x[1]); x[1] |]), noise)
    )
    |> Model.withAngles 360.0 [| 0 |]

let private picked (count: int) = Operator.Selection(2, Array.zeroCreate count)
let private through (f: float -> float) (count: int) =
    Operator.FromFunction(2, count, fun (x: float[]) -> Array.create count (f x[0]))

let private compass (operator: int -> Operator) (time: float) (values: float list) =
    Observation(time, Array.ofList values, operator values.Length, Covariance.Scalar(values.Length, 25.0))
    |> Observation.withPositions [| for _ in values -> [| 0.0 |] |]

let private marked (y: Observation) = Observation.withAngles 360.0 [| 0 .. y.Size - 1 |] y
let private heading (mean: float) (deviation: float) =
    Gaussian([| mean; 8.0 |], Covariance.Diagonal [| deviation * deviation; 4.0 |])

let private cases: (string * Run * Model * (int -> Operator)) list =
    [ for name, run in linearOnly @ general do
          name, run, turning, picked
      for name, run in general do
          $"{name}, through functions", run, wrapping, through onCompass ]

let private track (turn: float) (operator: int -> Operator) =
    [ for time, value in [ 0.0, 2.0; 0.5, 3.0; 1.5, 14.0; 2.0, 15.0 ] ->
          compass operator time [ onCompass (value + turn) ] ]

[<Tests>]
let tests =
    testList
        "angles"
        [ property 2 "turning all angles changes nothing else" (fun key ->
              for name, run, model, operator in cases do
                  let mean, deviation = run model (heading 0.0 6.0) (List.map marked (track 0.0 operator))
                  for turn in [ 172.0; 5000.0 * key.Normals(1)[0] ] do
                      let turned, others = run model (heading turn 6.0) (List.map marked (track turn operator))
                      closeWithin
                          1e-4
                          name
                          [ wrap (turned[0] - turn - mean[0]); turned[1]; yield! others ]
                          [ 0.0; mean[1]; yield! deviation ])

          test "an angle need only be marked on the model" {
              let degrees = Operator.Linear(matrix [ [ 1.0; 0.0 ] ])
              for name, run in linearOnly @ general do
                  for operator in
                      [ picked
                        (fun _ -> degrees)
                        if List.exists (fst >> (=) name) general then
                            through id ] do
                      let readings = track 350.0 operator
                      let mean, _ = run turning (heading 350.0 6.0) readings
                      closeWithin 1e-6 name mean (fst (run turning (heading 350.0 6.0) (List.map marked readings)))
          }

          test "so does one that a function wraps, in its own unit" {
              let radians x = Math.IEEERemainder(x * Math.PI / 180.0, Math.Tau)
              for name, run in general do
                  for f, value, variance in
                      [ onCompass, 358.0, 4.0; (fun x -> radians (x + 180.0)), radians 178.0, pown (radians 2.0) 2 ] do
                      let y =
                          Observation(0.0, [| value |], through f 1, Covariance.Scalar(1, variance))
                          |> Observation.withPositions [| [| 0.0 |] |]
                      // 200 members know the prior's mean to 0.35, of which the reading leaves 4/29.
                      closeWithin
                          0.4
                          name
                          [ (fst (run turning (heading 2.0 5.0) [ y ]))[0] ]
                          [ 2.0 - 4.0 * 25.0 / 29.0 ]
          }

          test "a value that only leans on an angle is not one" {
              let lever =
                  Observation(0.0, [| 40.0 |], Operator.Linear(matrix [ [ 0.01; 1.0 ] ]), Covariance.Scalar(1, 4.0))
              close 1e-3 "rate" ((fst (gaussian Kalman.filter turning (heading 0.0 1.0) [ lever ]))[1]) 24.0
          }

          test "a prior several turns wide gives the wrapped posterior" {
              for name, run, model, operator in cases do
                  for time, width, values, centre in
                      [ 0.0, 100.0, [ 175.0 ], 175.0
                        0.5, 1000.0, [ 300.0 ], 300.0
                        0.0, 1000.0, [ 179.0; -179.0 ], 180.0
                        0.5, 1000.0, [ 183.0; 185.0 ], 184.0 ] do
                      let mean, deviation = run model (heading 0.0 width) [ marked (compass operator time values) ]
                      let wanted = 5.0 / sqrt (float values.Length)
                      // 200 members, or as many particles near the reading, know a deviation to 5% and a mean to 7% of it.
                      // A Gaussian as wide as the circle pulls by up to 0.5°, and a hybrid's B halves that width.
                      closeWithin (0.28 * wanted + 1.0) $"{name}: {values}" [ wrap (mean[0] - centre) ] [ 0.0 ]
                      close 0.2 $"{name}: the deviation of {values}" deviation[0] wanted
          }

          test "the UKF follows an angle through more than half a turn" {
              let prior = Gaussian([| 1.0; 0.3; -2.0 |], Covariance.Diagonal [| 1.0; 10.0; 400.0 |])
              for f in [ id; fun (x: float) -> Math.IEEERemainder(x, Math.Tau) ] do
                  let step = Operator.FromFunction(3, 3, fun (x: float[]) -> [| f (x[0] + x[2]); f x[1]; x[2] |])
                  let model = Model.Discrete(1.0, step) |> Model.withAngles Math.Tau [| 0; 1 |]
                  let forecast = Ukf.forecast SigmaPoints.Default model (Key 1UL) (Interval(0.0, 1.0)) prior
                  closeAll 1e-9 "variances" forecast.Variance [ 401.0; 10.0; 400.0 ]
                  let y =
                      Observation(0.0, [| 1.0 |], Operator.FromFunction(1, 1, Array.map f), Covariance.Scalar(1, 0.01))
                  let update =
                      Ukf.analysis
                          SigmaPoints.Default
                          (Key 1UL)
                          (Observation.withAngles Math.Tau [| 0 |] y)
                          (Gaussian([| 0.0 |], Covariance.Scalar(1, 4.0)))
                  close 1e-9 "heading" update.Posterior.Mean[0] (4.0 / 4.01)
          } ]
