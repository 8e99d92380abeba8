module FunctionalDa.Tests.GainFilterTests

open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let private case key =
    let n, m = draw key "n" 1 12, draw key "m" 1 14
    let p = linearProblem key n m 1
    p, p.Observations.Head, p.Members key (draw key "count" 2 30)

let private squareRoots: (string * Analysis<Ensemble>) list = [ "EnSRF", Ensrf.analysis; "EAKF", Eakf.analysis ]

let private deterministic (size: int) : (string * Analysis<Ensemble>) list =
    let taper = Localization.gaspariCohn 4.0 (Domain.Line size)
    squareRoots
    @ [ "ETKF", Etkf.analysis
        "LETKF", Letkf.analysis taper
        "local EAKF", Eakf.localized taper
        "DEnKF", Denkf.analysis
        "local DEnKF", Denkf.localized taper
        "EnKF-N", EnkfN.analysis
        "unperturbed", enkfWith (EnkfOptions.withPerturbations Perturbations.None) ]

let private every (size: int) =
    deterministic size
    @ [ "EnKF", enkfWith id
        "sampled R", enkfWith EnkfOptions.withSampledNoise
        "local EnKF", enkfWith (EnkfOptions.withLocalization (Localization.gaspariCohn 4.0 (Domain.Line size))) ]

let private picks (size: int) (indices: int[]) (values: float[]) (variance: float) =
    Observation(0.0, values, Operator.Selection(size, indices), Covariance.Scalar(indices.Length, variance))

let private perturbationsOf (noise: Covariance) count =
    Border.toMatrix (CovarianceOps.sample ((Key 7UL).Split "perturbations") 0 count noise)

let private formulas =
    [ property 60 "the square-root filters give the Kalman moments, and the EnKF and DEnKF its mean" (fun key ->
          let p, y, prior = case key
          let (mean, covariance), _ = textbookAnalysis p.H p.R y.Values (sampleMoments prior)
          for name, analysis in squareRoots do
              closeGaussian 1e-10 name ((posteriorOf analysis y prior).ToGaussian()) (mean, covariance)
          closeAll 1e-10 "EnKF" (posteriorOf (enkfWith id) y prior).Mean mean
          let c = snd (sampleMoments prior)
          let kh = c * p.H.Transpose() * (p.H * c * p.H.Transpose() + p.R).Inverse() * p.H
          let wider = covariance + 0.25 * kh * c * kh.Transpose()
          closeGaussian 1e-10 "DEnKF" ((posteriorOf Denkf.analysis y prior).ToGaussian()) (mean, wider))

      property 40 "the EnSRF is Reddy's formula, with the symmetric root" (fun key ->
          let p, y, prior = case key
          let x = anomaliesOf (prior.ToMatrix())
          let seen = p.H * x
          let g = seen * seen.Transpose() + float (prior.Count - 1) * p.R
          let e = (eye prior.Count - seen.Transpose() * g.Solve seen).Evd Symmetricity.Symmetric
          let root = e.EigenVectors * e.D.PointwiseSqrt() * e.EigenVectors.Transpose()
          closeMatrix 1e-9 "anomalies" (anomaliesOf ((posteriorOf Ensrf.analysis y prior).ToMatrix())) (x * root))

      property 40 "each option of the EnKF follows its formula" (fun key ->
          let p, y, prior = case key
          let members, n = prior.ToMatrix(), float prior.Count
          let x, raw = anomaliesOf members, perturbationsOf y.Noise prior.Count
          let seen, centred = p.H * x, anomaliesOf raw
          let check name change (errors: Matrix<float>) (added: Matrix<float>) =
              let g = seen * seen.Transpose() + errors
              // The pseudoinverse is taken in units of each row's size.
              let scale = Matrix<float>.Build.DenseOfDiagonalVector(g.Diagonal().PointwisePower -0.5)
              let e = (scale * g * scale).Evd Symmetricity.Symmetric
              let inverse = e.D.Map(fun v -> if v > 1e-12 then 1.0 / v else 0.0)
              let gain = x * seen.Transpose() * scale * e.EigenVectors * inverse * e.EigenVectors.Transpose() * scale
              let expected = members + gain * (repeated prior.Count y.Values + added - p.H * members)
              closeMatrix 1e-7 name ((posteriorOf (enkfWith change) y prior).ToMatrix()) expected
          check "centred" id ((n - 1.0) * p.R) centred
          check "independent" (EnkfOptions.withPerturbations Perturbations.Independent) ((n - 1.0) * p.R) raw
          check "none" (EnkfOptions.withPerturbations Perturbations.None) ((n - 1.0) * p.R) (0.0 * raw)
          check "by N" EnkfOptions.withDivisionByCount (n * p.R) centred
          check "sampled" EnkfOptions.withSampledNoise (centred * centred.Transpose()) centred)

      property 40 "the EnKF's two spaces agree" (fun key ->
          let random name rows columns = Border.ofMatrix name (randomMatrix key name rows columns)
          let m, count = draw key "m" 1 30, draw key "count" 2 30
          let product solve =
              let weights: Factors = Option.get (solve (random "s" m count) (random "d" m count))
              (Mat.times weights.Left weights.Right).Data
          closeAlike 1e-11 "weights" (product Gain.inEnsembleSpace) (product Gain.inObservationSpace))

      test "the tapered gain is the Schur product, whether factored or iterated" {
          for n in [ 30; 420 ] do
              let prior, taper = randomEnsemble (Key 1UL) n 9, Localization.gaspariCohn 8.0 (Domain.Ring n)
              let y = picks n [| 0 .. n - 1 |] ((Key 2UL).Normals n) 0.3
              let members = prior.ToMatrix()
              let weight i j = taper.Weight(float (min (abs (i - j)) (n - abs (i - j))))
              let c = (snd (sampleMoments prior)).MapIndexed(fun i j v -> v * weight i j)
              let sides = repeated 9 y.Values + anomaliesOf (perturbationsOf y.Noise 9) - members
              let actual = posteriorOf (enkfWith (EnkfOptions.withLocalization taper)) y prior
              closeMatrix 1e-10 $"{n}" (actual.ToMatrix()) (members + c * (c + 0.3 * eye n).Cholesky().Solve sides)
      }

      property 30 "the EnKF-N's mean is where the primal cost is stationary" (fun key ->
          let p, y, prior = case key
          let x, n = anomaliesOf (prior.ToMatrix()), float prior.Count
          let seen = p.H * x
          let information = seen.Transpose() * p.R.Solve seen
          let correction =
              (1.0 - 1.0 / (n * n)) ** ((eye prior.Count + information / (n - 1.0)).Inverse().Trace() / n / 2.0)
          let pull = seen.Transpose() * p.R.Solve(y.Values - p.H * (posteriorOf EnkfN.analysis y prior).Mean)
          // The gradient of ½ |d − Y w|² + ½ N c log(ε / c + |w|²) vanishes where pull = ζ w, for ζ = N c / (ε / c + |w|²).
          let shift = (posteriorOf EnkfN.analysis y prior).Mean - prior.Mean
          let zeta = (x * pull).DotProduct shift / shift.DotProduct shift
          closeAll 1e-7 "direction" (x * pull / zeta) shift
          close 1e-7 "ζ" zeta (n * correction / ((1.0 + 1.0 / n) / correction + pull.DotProduct pull / (zeta * zeta))))

      test "the EnKF-N leaves alone an ensemble that learns nothing" {
          let prior = randomEnsemble (Key 1UL) 4 6
          closeMatrix
              1e-9
              "members"
              ((posteriorOf EnkfN.analysis (picks 4 [| 0 |] [| 1.0 |] 1e14) prior).ToMatrix())
              (prior.ToMatrix())
      }

      test "PDAF's serial members are reproduced" {
          let taper = Localization.step 5.0 (Domain.Grid([| 18; 36 |], [| false; false |]))
          let analysis = Eakf.localized taper |> Inflation.multiplicativePrior (1.0 / sqrt 0.8)
          let actual = posteriorOf analysis (Reference.pdafObservation ()) (Reference.pdafMembers "prior")
          let error = actual.ToMatrix() - (Reference.pdafMembers "serial").ToMatrix()
          Expect.isLessThan (Vec.maxAbs (error.ToColumnMajorArray())) 1e-12 "largest difference"
      }

      test "pitfall 8: the stochastic filters approach the Kalman filter at the Monte Carlo rate" {
          let p = linearProblem (Key 3UL) 3 2 3
          let joint (a: Matrix<float>) = Operator.Linear(a.Append(eye a.RowCount))
          let inside = Model.Discrete(p.Step, Transition.NonAdditive(joint p.M, Covariance.Dense p.Q))
          let hidden =
              p.Observations
              |> List.map (fun y -> Observation.NonAdditive(y.Time, y.Values.ToArray(), joint p.H, y.Noise))
          for name, model, observations, analysis in
              [ "centred", p.Model, p.Observations, enkfWith id
                "independent",
                p.Model,
                p.Observations,
                enkfWith (EnkfOptions.withPerturbations Perturbations.Independent)
                "sampled", p.Model, p.Observations, enkfWith EnkfOptions.withSampledNoise
                "non-additive", inside, hidden, enkfWith id
                "EAKF", inside, p.Observations, Eakf.analysis ] do
              atMonteCarloRate name (fst (List.last p.Textbook)) (fun key count ->
                  let prior = Ensemble.Sample(key.Split "prior", count, p.Prior)
                  (Filter.run (Ensemble.filter model analysis) key 0.0 prior observations |> Seq.last).Posterior)
      } ]

let private laws =
    [ property 20 "relabelling the members relabels a deterministic analysis" (fun key ->
          let prior = randomEnsemble key 9 (draw key "count" 3 20)
          let order = Array.init prior.Count id |> Array.sortBy (Array.get (key.Uniforms prior.Count))
          let relabel (ensemble: Ensemble) = Ensemble(Mat.pickColumns order ensemble.Members)
          let y = picks 9 [| 0; 3; 4; 8 |] (key.Normals 4) 0.5
          for name, analysis in deterministic 9 do
              let expected = relabel (posteriorOf analysis y prior)
              closeMatrix 1e-10 name ((posteriorOf analysis y (relabel prior)).ToMatrix()) (expected.ToMatrix()))

      property 40 "pitfall 2: a singular R, zero included, gives the Kalman moments" (fun key ->
          let n = draw key "n" 4 8
          let m = draw key "m" 1 n
          let prior, h = randomEnsemble key n (n + draw key "count" 2 20), randomMatrix key "H" m n
          let root =
              (randomMatrix key "R" m m).MapIndexed(fun _ j v -> if j < draw key "rank" 0 (m - 1) then v else 0.0)
          let y = Observation(0.0, randomVector key "y" m, Operator.Linear h, Covariance.FromRoot root)
          let expected, _ = textbookAnalysis h (root * root.Transpose()) y.Values (sampleMoments prior)
          for name, analysis in squareRoots do
              closeGaussianFrom prior.Deviation 1e-8 name ((posteriorOf analysis y prior).ToGaussian()) expected
          for analysis in [ enkfWith id; Denkf.analysis ] do
              closeAll 1e-8 "mean" (posteriorOf analysis y prior).Mean (fst expected))

      test "pitfall 4: duplicates count as one sharper value, and exact ones that disagree are reported" {
          let prior = randomEnsemble (Key 1UL) 5 12
          for variance in [ 1.0; 1e-14; 0.0 ] do
              for analysis in [ Ensrf.analysis; Eakf.analysis; Denkf.analysis ] do
                  let once = posteriorOf analysis (picks 5 [| 2 |] [| 0.4 |] (variance / 3.0)) prior
                  let thrice = posteriorOf analysis (picks 5 [| 2; 2; 2 |] [| 0.4; 0.4; 0.4 |] variance) prior
                  closeMatrix 1e-8 $"{variance}" (thrice.ToMatrix()) (once.ToMatrix())
          for name, analysis in every 5 do
              close 1e-5 name (posteriorOf analysis (picks 5 [| 2; 2 |] [| 0.4; 0.4 |] 1e-12) prior).Mean[2] 0.4
          for _, analysis in squareRoots do
              let pinned = posteriorOf analysis (picks 5 [| 2 |] [| 0.4 |] 0.0) prior
              let again = analysis (Key 0UL) (picks 5 [| 0; 2 |] [| nan; 3.0 |] 0.0) pinned
              closeMatrix 1e-13 "no wild gain" (again.Posterior.ToMatrix()) (pinned.ToMatrix())
              Expect.equal [ for r in again.Diagnostics.Rejected -> r.Index ] [ 1 ] "reported"
      }

      test "pitfall 5: scales of 10¹² apart and an offset of 10⁸ change nothing else" {
          let members = randomMatrix (Key 1UL) "members" 6 10
          let result (scale: int -> float) offset analysis =
              let noise = Covariance.Diagonal(Array.init 6 (fun i -> scale i ** 2.0))
              let y = Observation(0.0, Array.init 6 (fun i -> 0.5 * scale i + offset), Operator.Identity 6, noise)
              let prior = Ensemble(members.MapIndexed(fun i _ x -> x * scale i + offset))
              (posteriorOf analysis y prior).ToMatrix().MapIndexed(fun i _ x -> (x - offset) / scale i)
          for name, analysis in every 6 do
              let plain = result (fun _ -> 1.0) 0.0 analysis
              closeMatrix 1e-11 name (result (fun i -> if i % 2 = 0 then 1e6 else 1e-6) 0.0 analysis) plain
              closeMatrix 2e-7 name (result (fun _ -> 1.0) 1e8 analysis) plain
      }

      test "pitfall 12: a unit taper changes nothing" {
          let prior, unit = randomEnsemble (Key 1UL) 7 6, Localization.step 99.0 (Domain.Line 7)
          let y = picks 7 [| 6; 1; 3 |] [| 1.0; 0.0; -1.0 |] 0.5
          for local, plain in
              [ Eakf.localized unit, Eakf.analysis
                Denkf.localized unit, Denkf.analysis
                enkfWith (EnkfOptions.withLocalization unit), enkfWith id
                enkfWith (EnkfOptions.withLocalization unit >> EnkfOptions.withSampledNoise),
                enkfWith EnkfOptions.withSampledNoise ] do
              closeMatrix
                  1e-12
                  "members"
                  ((posteriorOf local y prior).ToMatrix())
                  ((posteriorOf plain y prior).ToMatrix())
      }

      test "pitfalls 19, 21 and 24: missing values drop out, angles wrap, and the innovation is reported" {
          let prior = randomEnsemble (Key 1UL) 5 8
          let plain = picks 5 [| 1; 3 |] [| 0.5; -0.2 |] 0.5
          let awkward = picks 5 [| 1; 2; 3 |] [| 360.5; nan; -0.2 |] 0.5 |> Observation.withAngles 360.0 [| 0 |]
          for name, analysis in every 5 do
              let update = analysis (Key 7UL) awkward prior
              closeMatrix 1e-12 name (update.Posterior.ToMatrix()) ((posteriorOf analysis plain prior).ToMatrix())
              close 1e-12 "innovation" update.Diagnostics.Innovation[0] (0.5 - prior.Mean[1])
              close 1e-12 "its variance" update.Diagnostics.InnovationVariance[2] (0.5 + prior.Variance[3])
              sameBits "all missing" (posteriorOf analysis (picks 5 [| 1 |] [| nan |] 1.0) prior) prior
      }

      test "pitfalls 16 and 18: a failing operator names its member, and what cannot be honoured is refused" {
          let prior, taper = randomEnsemble (Key 1UL) 2 5, Localization.step 1.0 (Domain.Line 2)
          let bad =
              Operator.FromFunction(2, 1, fun (x: float[]) -> [| if x[0] = prior.Member(3)[0] then nan else x[0] |])
          let broken = Observation(0.0, [| 1.0 |], bad, Covariance.Scalar(1, 1.0))
          for _, analysis in every 2 do
              let error =
                  fails [ "NaN" ] (fun () ->
                      posteriorOf analysis (Observation.withPositions [| [| 0.0 |] |] broken) prior)
              Expect.equal error.Member.Value 3 "member"
              refuses [ "Poisson" ] (fun () ->
                  posteriorOf analysis (Observation.Counts(0.0, [| 1.0; 2.0 |], Operator.Identity 2)) prior)
          let correlated =
              Observation(
                  0.0,
                  [| 1.0; 2.0 |],
                  Operator.Identity 2,
                  Covariance.Dense(matrix [ [ 2.0; 1.0 ]; [ 1.0; 2.0 ] ])
              )
          refuses [ "independent" ] (fun () -> posteriorOf (Eakf.localized taper) correlated prior)
          refuses [ "positions" ] (fun () -> posteriorOf (Eakf.localized taper) broken prior)
      }

      test "pitfall 25: memory is linear in the problem's size, and threads change no bit" {
          let n = 12000
          let prior = randomEnsemble (Key 1UL) n 6
          let y = picks n [| 0..2 .. n - 1 |] ((Key 2UL).Normals(n / 2)) 1.0
          for name, analysis in every n do
              let before = System.GC.GetAllocatedBytesForCurrentThread()
              let alone = Threads.limit 1 (fun () -> posteriorOf analysis y prior)
              // One dense matrix of the observation's size would take 288 MB.
              Expect.isLessThan (System.GC.GetAllocatedBytesForCurrentThread() - before) 60_000_000L name
              Expect.isTrue ((posteriorOf analysis y prior).Members.Data = alone.Members.Data) name
      } ]

[<Tests>]
let tests = testList "gain filters" (formulas @ laws)
