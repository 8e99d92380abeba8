module FunctionalDa.Tests.HybridTests

open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private forms = [ HybridForm.WeightedSum; HybridForm.AugmentedControl ]
let private weighted a1 a2 form =
    HybridOptions.Default |> HybridOptions.withWeights a1 a2 |> HybridOptions.withForm form

let private taperMatrix (localization: Localization) (size: int) =
    Matrix<float>.Build.Dense(size, size, fun i j -> localization.Weight(float (i - j)))

[<Tests>]
let tests =
    testList
        "Hybrids"
        [ property 10 "both forms give the analysis of the localized sum" (fun key ->
              let p = linearProblem key 8 5 1
              let ensemble = p.Members key 4
              let localization = Localization.gaspariCohn 4.0 (Domain.Line 8)
              let mean, sample = sampleMoments ensemble
              let b = 0.3 * p.Prior.Covariance.ToMatrix() + 0.6 * sample.PointwiseMultiply(taperMatrix localization 8)
              let etkf = Ensemble.filter (perfectModel p) Etkf.analysis
              for form in forms do
                  let options = weighted 0.3 0.6 form |> HybridOptions.withLocalization localization
                  let blend = Hybrid.background options p.Prior.Covariance ensemble
                  closeGaussian 1e-10 $"{form}" blend (mean, b)
                  closeAll 1e-10 "variances" blend.Variance (b.Diagonal())
                  for minimizer in allMinimizers do
                      let options = HybridOptions.withVariational (by minimizer) options
                      let update =
                          Hybrid.threeDVar options p.Prior.Covariance Etkf.analysis key p.Observations[0] ensemble
                      let (expected, _), logDensity = textbookAnalysis p.H p.R p.Values[0] (mean, b)
                      closeOn p.Prior.Deviation 1e-7 "3D-Var" update.Posterior.Mean expected
                      close 1e-7 "log-likelihood" update.Diagnostics.LogLikelihood logDensity
                      let filter = Hybrid.fourDVar options p.Prior.Covariance (perfectModel p) etkf
                      let (atEnd, _), _ = textbookAnalysis p.H p.R p.Values[0] (p.M * mean, p.M * b * p.M.Transpose())
                      closeOn
                          p.Prior.Deviation
                          1e-7
                          "4D-Var"
                          (Filter.run filter key 0.0 ensemble p.Observations |> Seq.head).Posterior.Mean
                          atEnd)

          property 10 "weights of 0 and 1 give the pure methods" (fun key ->
              let p, ensemble = linearProblem key 6 3 4, randomEnsemble key 6 4
              let model, b = perfectModel p, p.Prior.Covariance
              let last filter prior = (Filter.run filter key 0.0 prior p.Observations |> Seq.last).Posterior
              let etkf, start = Ensemble.filter model Etkf.analysis, Gaussian(ensemble.Mean, b)
              for form in forms do
                  let three options = last (Hybrid.threeDVar options b Etkf.analysis |> Ensemble.filter model) ensemble
                  let four options = last (Hybrid.fourDVar options b model etkf) ensemble
                  closeAll
                      1e-8
                      "3D-Var"
                      (three (weighted 1.0 0.0 form)).Mean
                      (last (ThreeDVar.filter VariationalOptions.Default b model) start).Mean
                  closeAll
                      1e-8
                      "4D-Var"
                      (four (weighted 1.0 0.0 form)).Mean
                      (last (FourDVar.filter VariationalOptions.Default b model) start).Mean
                  for hybrid in [ three; four ] do
                      closeMatrix
                          1e-8
                          "ETKF"
                          ((hybrid (weighted 0.0 1.0 form)).ToMatrix())
                          ((last etkf ensemble).ToMatrix()))

          test "a large taper's root comes from a polynomial" {
              for size in [ 500; 1600 ] do
                  let localization = Localization.gaspariCohn 12.0 (Domain.Line size)
                  let root = TaperRoot.create localization
                  for j in [ 0; 250 ] do
                      let expected = Array.init size (fun i -> localization.Weight(float (i - j)))
                      closeAlike 1e-3 "column" (root.Apply(root.Apply(RootVariances.unit size j))) expected
          }

          test "a taper that is no correlation is refused" {
              for size in [ 40; 500 ] do
                  refuses [ "indefinite" ] (fun () ->
                      HybridOptions.withLocalization (Localization.step 5.0 (Domain.Ring size)) HybridOptions.Default)
          }

          test "what the ensemble's gate rejects, the hybrid leaves out" {
              let key, b = Key.ofSeed 1UL, Covariance.Scalar(2, 1.0)
              let analyse values =
                  Hybrid.threeDVar
                      HybridOptions.Default
                      b
                      (QualityControl.gate 5.0 Etkf.analysis)
                      key
                      (Observation(0.0, (values: float[]), Operator.Identity 2, b))
                      (randomEnsemble key 2 5)
              let gated = analyse [| 0.5; 100.0 |]
              sameBits "members" gated.Posterior (analyse [| 0.5; nan |]).Posterior
              Expect.equal [ for r in gated.Diagnostics.Rejected -> r.Index ] [ 1 ] "reported"
          } ]
