/// The local iEnKS, and localization by correlation.
module FunctionalDa.Tests.LocalIterationTests

open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private same (tolerance: float) (what: string) (actual: Ensemble) (expected: Ensemble) =
    closeWithin tolerance what (actual.ToMatrix().Enumerate()) (expected.ToMatrix().Enumerate())

let private iterated =
    let local = Ienks.localized SolverOptions.Default
    [ property 4 "it is the LETKF for a linear operator, and the iEnKS when the cutoff takes in everything" (fun key ->
          let prior, line = randomEnsemble key 5 9, Domain.Line 5
          let y =
              Observation(
                  0.0,
                  randomVector key "y" 5,
                  Operator.Identity 5,
                  Covariance.Dense(randomCovariance key "r" 5)
              )
          let taper = Localization.gaspariCohn 2.5 line
          same 1e-9 "linear" (posteriorOf (local taper) y prior) (posteriorOf (Letkf.analysis taper) y prior)
          let bent =
              Observation(
                  0.0,
                  y.Values,
                  Operator.FromFunction(5, 5, Array.map (fun x -> x + 0.1 * x * x * x)),
                  y.Noise
              )
              |> Observation.withPositions [| for i in 0..4 -> [| float i |] |]
          same
              1e-8
              "global"
              (posteriorOf (local (Localization.step 9.0 line)) bent prior)
              (posteriorOf (Ienks.analysis SolverOptions.Default) bent prior))

      property 3 "carried domains follow a flow, on a ring and on a sphere" (fun key ->
          // Each step of half a unit of time moves the field two points along.
          let shift = Model.Discrete(0.5, Operator.Selection(8, [| for i in 0..7 -> (i + 6) % 8 |]))
          let prior = randomEnsemble key 8 6
          let y = (reading 8 [ 0; 5 ] [ 1.0; -2.0 ] [ 0.5; 2.0 ]).At(1.0, [| 1.0; -2.0 |])
          let parallel60 = Domain.Sphere([| for i in 0..7 -> [| 60.0; 45.0 * float i |] |], 1.0)
          for domain, cutoff, velocity in [ Domain.Ring 8, 2.0, [| 4.0 |]; parallel60, 0.7, [| 0.0; 180.0 |] ] do
              let taper = Localization.gaspariCohn cutoff domain
              let step filter start = (Filter.step filter (FilterState(key, 0.0, start)) y).Posterior
              same
                  1e-9
                  "members"
                  (step (Ienks.carried velocity domain 1 shift (local taper)) (WindowEnsemble prior)).Current
                  (step (Ensemble.filter shift (Letkf.analysis taper)) prior)) ]

let private screened =
    [ property 4 "every correlation gives the plain method, and none the prior" (fun key ->
          let prior = randomEnsemble key 70 8
          let y =
              Observation(
                  0.0,
                  randomVector key "y" 3,
                  Operator.Selection(70, [| 0; 5; 69 |]),
                  Covariance.Dense(randomCovariance key "r" 3)
              )
          let filtered threshold = posteriorOf (enkfWith (EnkfOptions.withCorrelationThreshold threshold)) y prior
          let calibrated change = (EsMda.calibrate (change EsMdaOptions.Default) key y prior).Posterior
          same 1e-12 "EnKF" (filtered 0.0) (posteriorOf (enkfWith id) y prior)
          same 1e-11 "ES-MDA" (calibrated (EsMdaOptions.withCorrelationThreshold 0.0)) (calibrated id)
          sameBits "EnKF" (filtered 1.0) prior
          sameBits "ES-MDA" (calibrated (EsMdaOptions.withCorrelationThreshold 1.0)) prior)

      property 4 "a variable gets the Kalman update by the values that it is correlated with" (fun key ->
          let prior, y = randomEnsemble key 12 10, reading 12 [ 0; 1; 2 ] [ 1.0; -1.0; 2.0 ] [ 0.5; 1.0; 2.0 ]
          let _, p = sampleMoments prior
          let actual = (posteriorOf (enkfWith (EnkfOptions.withCorrelationThreshold 0.3)) y prior).Mean
          for i in 0..11 do
              let kept =
                  y.At(
                      0.0,
                      [| for k in 0..2 -> if abs p[i, k] >= 0.3 * sqrt (p[i, i] * p[k, k]) then y.Values[k] else nan |]
                  )
              closeWithin 1e-10 $"variable {i}" [ actual[i] ] [ (posteriorOf Etkf.analysis kept prior).Mean[i] ])

      property 4 "with many parameters and few members it is nearer the exact posterior than plain ES-MDA" (fun key ->
          // Each of 60 values is the sum of two of 300 independent parameters.
          let h = Matrix.Build.Dense(60, 300, fun k i -> if i / 2 = k then 1.0 else 0.0)
          let y = Observation(0.0, 1.5 * randomVector key "y" 60, Operator.Linear h, Covariance.Scalar(60, 0.25))
          let mean, variance =
              h.Transpose() * y.Values / 2.25, vector [ for i in 0..299 -> if i < 120 then 1.0 - 1.0 / 2.25 else 1.0 ]
          let errors change =
              let fit = (EsMda.calibrate (change EsMdaOptions.Default) key y (randomEnsemble key 300 40)).Posterior
              (fit.Mean - mean).L2Norm(), (fit.Deviation - variance.PointwiseSqrt()).L2Norm()
          let plain, local = errors id, errors EsMdaOptions.withCorrelationLocalization
          Expect.isLessThan (fst local) (0.5 * fst plain) "mean"
          Expect.isLessThan (snd local) (0.5 * snd plain) "deviation")

      test "distance and correlation do not combine" {
          let taper = Localization.gaspariCohn 1.0 (Domain.Line 2)
          refuses [ "not by both" ] (fun () ->
              EnkfOptions.Default |> EnkfOptions.withLocalization taper |> EnkfOptions.withCorrelationLocalization)
      } ]

[<Tests>]
let tests = testList "local iterations and correlations" (iterated @ screened)
