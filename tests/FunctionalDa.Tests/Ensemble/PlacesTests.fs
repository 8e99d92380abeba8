/// What a taper means for things that lie nowhere, and for the likelihood.
module FunctionalDa.Tests.PlacesTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// Sites that all equal a parameter, which lies nowhere.
let private alike (sites: int) (members: float list) =
    Ensemble [ for value in members -> Array.create (sites + 1) value ],
    Localization.gaspariCohn 1.0 ((Domain.Line sites).AppendGlobal 1)

let private ones (sites: int) (indices: int list) =
    reading (sites + 1) indices [ for _ in indices -> 1.0 ] [ for _ in indices -> 1.0 ]

let private logDensity (covariance: Matrix<float>) (d: Vector<float>) =
    let root = covariance.Cholesky()
    -0.5 * (float d.Count * log Math.Tau + root.DeterminantLn + d.DotProduct(root.Solve d))

[<Tests>]
let tests =
    testList
        "places"
        [ test "a global parameter counts each value once" {
              for sites in [ 10; 450 ] do
                  let prior, taper = alike sites [ -1.0; 0.0; 1.0 ]
                  for name, analysis in localAnalyses taper do
                      let mean = (posteriorOf analysis (ones sites [ 0 .. sites - 1 ]) prior).Mean
                      closeAll 1e-9 name [ mean[0]; mean[sites] ] [ 0.5; float sites / float (sites + 1) ]
          }

          test "ES-MDA gives a global parameter what it gives without a taper" {
              for sites in [ 10; 200 ] do
                  let prior, taper = alike sites (List.ofArray ((Key 1UL).Normals 100))
                  let y = ones sites [ 0 .. sites - 1 ]
                  let fit options = (EsMda.calibrate options (Key 2UL) y prior).Posterior
                  let local = fit (EsMdaOptions.withLocalization taper EsMdaOptions.Default)
                  close 1e-9 "the same" local.Mean[sites] (fit EsMdaOptions.Default).Mean[sites]
                  closeWithin
                      (4.0 / sqrt (100.0 * float sites))
                      "exact"
                      [ local.Mean[sites] ]
                      [ float sites / float (sites + 1) ]
          }

          test "a value that lies nowhere is counted once" {
              let prior, taper = alike 10 [ -1.0; 0.0; 1.0 ]
              // Each site has its own value and the global one. The stochastic EnKF's second gain is sampled.
              for name, analysis in localAnalyses taper do
                  let mean = (posteriorOf analysis (ones 10 [ 0..10 ]) prior).Mean
                  close 1e-9 name mean[10] (11.0 / 12.0)
                  match name with
                  | "local EnKF" -> Expect.isTrue (mean[3] > 0.5 && mean[3] < 1.0) name
                  | "local DEnKF" -> close 1e-9 name mean[3] (0.5 + 0.5 * 0.5625 / 1.5625)
                  | _ -> close 1e-9 name mean[3] (2.0 / 3.0)
          }

          test "repeated values far sharper than the prior are weighed by their errors" {
              let prior = Ensemble(1e9 * (randomEnsemble (Key 1UL) 2 6).ToMatrix())
              let y = reading 2 [ 0; 0; 1 ] [ 1.0; 5.0; 7.0 ] [ 1.0; 3.0; 2.0 ]
              for name, analysis in localAnalyses (Localization.gaspariCohn 1.0 (Domain.Line 2)) do
                  closeWithin 1e-4 name (posteriorOf analysis y prior).Mean [ 2.0; 7.0 ]
          }

          property 3 "a localized filter's likelihood is that of the tapered covariance" (fun key ->
              for size, cutoff in [ 200, 1.0; 60, 5.0; 450, 1.0; 410, 1e9 ] do
                  let prior, taper = randomEnsemble key size 20, Localization.gaspariCohn cutoff (Domain.Line size)
                  let errors = (key.Split "errors").Uniforms size |> Array.map (fun u -> 0.01 + u)
                  let y =
                      Observation(0.0, randomVector key "y" size, Operator.Identity size, Covariance.Diagonal errors)
                  let mean, p = sampleMoments prior
                  let tapered =
                      p.MapIndexed(fun i j value ->
                          value * taper.Weight(float (i - j)) + (if i = j then errors[i] else 0.0))
                  let wanted = logDensity tapered (y.Values - mean)
                  for name, analysis in localAnalyses taper |> List.truncate (if cutoff > 1e3 then 1 else 4) do
                      close 1e-8 $"{name}, {size}" (analysis key y prior).Diagnostics.LogLikelihood wanted) ]
