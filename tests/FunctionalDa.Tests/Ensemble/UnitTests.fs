/// Units and origins change nothing else, for the methods that sample.
module FunctionalDa.Tests.UnitTests

open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private size = 4

/// One cycle in the coordinates origin + unit × x, brought back.
let private inUnits
    (units: float[])
    (origins: float[])
    (key: Key)
    (run: Model -> Observation -> Ensemble -> Matrix<float>)
    =
    let into (i: int) (x: float) = origins[i] + units[i] * x
    let members = (randomEnsemble key size 12).ToMatrix().MapIndexed(fun i _ x -> into i x)
    let model =
        Model.Constant size
        |> Model.withNoise (Covariance.Diagonal(units |> Array.mapi (fun i u -> u * u * float (i + 1) / 10.0)))
    let seen = [ 0; 1; 3 ]
    let y =
        reading
            size
            seen
            [ for i in seen -> into i (0.4 * float i) ]
            [ for i in seen -> pown (units[i] * (0.3 + 0.2 * float i)) 2 ]
    (run model (y.At(0.7, y.Values.ToArray())) (Ensemble members)).MapIndexed(fun i _ x -> (x - origins[i]) / units[i])

let private methods: (string * (Model -> Observation -> Ensemble -> Matrix<float>)) list =
    let step filter start y = (Filter.step filter (FilterState(Key 5UL, 0.0, start)) y).Posterior
    let wrapped = Inflation.relaxToPriorSpread 0.5 >> Inflation.capped >> QualityControl.gate 6.0
    let options = ParticleOptions.withRegularization 1.0 ParticleOptions.Default
    let moments (particles: Particles) =
        Matrix.Build.DenseOfColumnVectors(particles.Mean, particles.Mean + particles.Deviation)
    [ for name, analysis in ("sampled EnKF", enkfWith EnkfOptions.withSampledNoise) :: anyAnalysis size do
          name, (fun model y prior -> (step (Ensemble.filter model (wrapped analysis)) prior y).ToMatrix())
      "adaptive",
      (fun model y prior ->
          (step
              (AdaptiveInflation.filter AdaptiveOptions.Default (Ensemble.filter model Etkf.analysis))
              (InflatedEnsemble(prior, 1.2))
              y)
              .Ensemble.ToMatrix())
      "lag",
      (fun model y prior ->
          (step (EnsembleSmoother.fixedLag 1 (Ensemble.filter model Eakf.analysis)) (LaggedEnsemble prior) y)
              .Earlier[0].Ensemble.ToMatrix())
      "window",
      (fun model y prior ->
          (step (Ienks.filter 1 model (Ienks.analysis SolverOptions.Default)) (WindowEnsemble prior) y)
              .Current.ToMatrix())
      "hybrid",
      (fun model y prior ->
          (step
              (Ensemble.filter
                  model
                  (Hybrid.threeDVar HybridOptions.Default (Covariance.Diagonal(prior.Variance.ToArray())) Etkf.analysis))
              prior
              y)
              .ToMatrix())
      "ES-MDA", (fun _ y prior -> (EsMda.calibrate EsMdaOptions.Default (Key 5UL) y prior).Posterior.ToMatrix())
      "bootstrap",
      (fun model y prior -> moments (step (Particles.filter options model Bootstrap.analysis) (Particles prior) y))
      "optimal", (fun model y prior -> moments (step (OptimalProposal.filter options model) (Particles prior) y)) ]

[<Tests>]
let tests =
    let ones, zeros = Array.create size 1.0, Array.zeroCreate size
    testList
        "units and origins of samples"
        [ property 5 "each variable may have its own unit" (fun key ->
              let units = (key.Split "units").Uniforms size |> Array.map (fun u -> 10.0 ** (21.0 * u - 9.0))
              for name, run in methods do
                  closeWithin
                      1e-9
                      name
                      ((inUnits units zeros key run).Enumerate())
                      ((inUnits ones zeros key run).Enumerate()))

          property 5 "each variable may have its own origin" (fun key ->
              let origins = (key.Split "origins").Uniforms size |> Array.map (fun u -> 1e10 * (2.0 * u - 1.0))
              // Doubles are 2e-6 apart there.
              for name, run in methods do
                  closeWithin
                      2e-4
                      name
                      ((inUnits ones origins key run).Enumerate())
                      ((inUnits ones zeros key run).Enumerate()))

          test "relaxation works on a Unix time" {
              for origin in [ 0.0; 1.7e9 ] do
                  let prior, y = scalars [ origin - 0.01; origin; origin + 0.01 ], reading 1 [ 0 ] [ origin ] [ 1e-8 ]
                  close
                      1e-2
                      "spread"
                      (posteriorOf (Inflation.relaxToPriorSpread 0.9 Etkf.analysis) y prior).Spread
                      0.00901
          }

          test "an exact value that the members cannot meet is rejected at any origin" {
              for origin in [ 0.0; 1.7e9 ] do
                  let prior = Ensemble [ [| origin; 1.0 |]; [| origin; 2.0 |]; [| origin; 4.0 |] ]
                  for analysis in [ Ensrf.analysis; Eakf.analysis; Denkf.analysis; enkfWith id ] do
                      let rejected gap =
                          (analysis (Key 1UL) (reading 2 [ 0 ] [ origin + gap ] [ 0.0 ]) prior)
                              .Diagnostics.Rejected.Count
                      Expect.equal (rejected 10.0, rejected 0.0) (1, 0) $"at {origin}"
          } ]
