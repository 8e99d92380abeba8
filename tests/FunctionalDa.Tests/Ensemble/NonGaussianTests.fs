/// The rank histogram filter and the NETF.
module FunctionalDa.Tests.NonGaussianTests

open Expecto
open MathNet.Numerics.Distributions
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// Members at the quantiles of a distribution, which have no sampling error.
let private quantiles (count: int) (inverse: float -> float) =
    [ for j in 1..count -> inverse (float j / float (count + 1)) ]

let private normal (p: float) = Normal.InvCDF(0.0, 1.0, p)
let private one (value: float) (variance: float) = reading 1 [ 0 ] [ value ] [ variance ]
let private valuesOf (ensemble: Ensemble) = ensemble.ToMatrix().Row(0).ToArray()

let private rankHistogram =
    [ test "a Gaussian prior gets the Kalman posterior, from a sharp value or a far one too" {
          let prior = scalars (quantiles 400 normal)
          for value, r in [ 0.7, 0.5; 0.3, 1e-8; 9.0, 0.25 ] do
              let posterior, gain = posteriorOf Rhf.analysis (one value r) prior, 1.0 / (1.0 + r)
              // The members' variance is 2.5% short of 1, and so is that of the tails.
              closeWithin
                  (0.03 * sqrt (gain * r) + 0.03 * value * gain * (1.0 - gain))
                  $"mean at {value}"
                  posterior.Mean
                  [ gain * value ]
              close 0.03 $"deviation at {value}" posterior.Deviation[0] (sqrt (gain * r))
      }

      test "two modes stay apart, with the shares that Bayes' rule gives" {
          let prior =
              scalars
                  [ for centre in [ -2.0; 2.0 ] do
                        for z in quantiles 200 normal -> centre + 0.1 * z ]
          let posterior = valuesOf (posteriorOf Rhf.analysis (one 0.5 4.0) prior)
          let odds = exp (2.0 * 2.0 * 0.5 / 4.01)
          closeWithin
              0.01
              "share"
              [ posterior |> Array.averageBy (fun x -> if x > 0.0 then 1.0 else 0.0) ]
              [ odds / (1.0 + odds) ]
          Expect.isLessThanOrEqual (posterior |> Array.filter (fun x -> abs x < 1.5)).Length 2 "between the modes"
      }

      test "dry members stay exactly dry, in the share that Bayes' rule gives" {
          let prior = scalars (List.replicate 300 0.0 @ quantiles 300 (fun p -> -log(1.0 - p)))
          for value in [ -0.3; 0.2; 1.0 ] do
              let likelihood x = exp (-0.5 * (x - value) * (x - value) / 0.25)
              let wet = [ 0.0005..0.001..10.0 ] |> List.sumBy (fun x -> 0.001 * exp -x * likelihood x)
              for analysis in [ Rhf.analysis; Rhf.localized (Localization.gaspariCohn 1.0 (Domain.Line 1)) ] do
                  let posterior =
                      valuesOf (posteriorOf (Bounds.clip (Bounds.Positive 1) analysis) (one value 0.25) prior)
                  let dry = posterior |> Array.averageBy (fun x -> if x = 0.0 then 1.0 else 0.0)
                  closeWithin (3.0 / 600.0) $"dry at {value}" [ dry ] [ likelihood 0.0 / (likelihood 0.0 + wet) ]
      }

      test "a value without error is met, on either side of the mean" {
          for analysis in [ Rhf.analysis; Rhf.localized (Localization.gaspariCohn 1.0 (Domain.Line 1)) ] do
              for bounded in [ analysis; Bounds.clip (Bounds([| 0.0 |], [| 6.0 |])) analysis ] do
                  for value in [ 0.0; 1.5; 2.0; 2.9; 3.0; 4.5; 6.0 ] do
                      let posterior = posteriorOf bounded (one value 0.0) (scalars [ 1.0 .. 5.0 ])
                      closeWithin 1e-12 $"at {value}" (valuesOf posterior) (List.replicate 5 value)
      }

      test "a member beyond a bound ends where one on the bound does" {
          let gauge, counted = one 5.0 0.01, Observation.Counts(0.0, [| 5.0 |], Operator.Identity 1)
          for analysis in [ Rhf.analysis; Rhf.localized (Localization.gaspariCohn 1.0 (Domain.Line 1)) ] do
              let clipped = Bounds.clip (Bounds.Positive 1) analysis
              let after chosen observation first =
                  valuesOf (posteriorOf chosen observation (scalars [ first; 0.0; 0.5; 1.0; 2.0 ])) |> Array.sort
              closeWithin 0.2 "within two deviations of the value" (after clipped gauge -0.5) (List.replicate 5 5.0)
              for chosen, observation in [ clipped, gauge; clipped, one 0.1 0.25; clipped, counted; analysis, counted ] do
                  closeWithin 1e-12 "members" (after chosen observation -0.5) (after chosen observation 0.0)
      }

      test "gauges that do not reach each other's cells each keep the dry share of Bayes' rule" {
          let rain = Array.ofList (List.replicate 200 0.0 @ quantiles 200 (fun p -> -log(1.0 - p)))
          let prior = Ensemble [ for j in 0..399 -> [| rain[j]; rain[j * 173 % 400] |] ]
          let analysis = Rhf.localized (Localization.gaspariCohn 1.0 (Domain.Line 2)) |> Bounds.clip (Bounds.Positive 2)
          let posterior = (posteriorOf analysis (reading 2 [ 0; 1 ] [ 0.0; 0.0 ] [ 0.04; 0.04 ]) prior).ToMatrix()
          let wet = [ 0.0005..0.001..5.0 ] |> List.sumBy (fun x -> 0.001 * exp (-x - x * x / 0.08))
          for i in 0..1 do
              let dry = posterior.Row(i).ToArray() |> Array.sumBy (fun x -> if x = 0.0 then 1.0 else 0.0)
              closeWithin 3.0 $"cell {i}" [ dry ] [ 400.0 / (1.0 + wet) ]
      }

      test "a value beyond a bound piles no member onto it" {
          let prior = scalars (quantiles 30 id)
          let posterior =
              valuesOf (posteriorOf (Bounds.clip (Bounds([| 0.0 |], [| 1.0 |])) Rhf.analysis) (one 3.0 0.01) prior)
          // The posterior falls from the bound nearly as exp(−200 d).
          closeAll 0.08 "distances" (posterior |> Array.map ((-) 1.0)) (quantiles 30 (fun p -> -log p / 200.0))
      }

      test "counts give a gamma prior its conjugate posterior" {
          let prior = scalars (quantiles 500 (fun p -> Gamma.InvCDF(3.0, 1.0, p)))
          for count in [ 0.0; 5.0 ] do
              for analysis in
                  [ Rhf.analysis; Netf.analysis; Lnetf.analysis (Localization.gaspariCohn 1.0 (Domain.Line 1)) ] do
                  let posterior = posteriorOf analysis (Observation.Counts(0.0, [| count |], Operator.Identity 1)) prior
                  closeAll
                      0.03
                      $"{count}"
                      [ posterior.Mean[0]; posterior.Deviation[0] ]
                      [ (3.0 + count) / 2.0; sqrt (3.0 + count) / 2.0 ]
      }

      property 5 "moves are regressed and tapered, and a value that says nothing moves nothing" (fun key ->
          let prior, taper = randomEnsemble key 4 15, Localization.gaspariCohn 3.0 (Domain.Line 4)
          let _, p = sampleMoments prior
          let moves =
              (posteriorOf (Rhf.localized taper) (reading 4 [ 0 ] [ 1.0 ] [ 0.3 ]) prior).ToMatrix()
              - prior.ToMatrix()
          for i in 1..3 do
              closeWithin 1e-12 $"variable {i}" (moves.Row i) (taper.Weight(float i) * p[i, 0] / p[0, 0] * moves.Row 0)
          let vague = reading 4 [ 0; 2 ] [ 1.0; 2.0 ] [ 1e20; 1e20 ]
          closeWithin
              1e-9
              "vague"
              ((posteriorOf Rhf.analysis vague prior).ToMatrix().Enumerate())
              (prior.ToMatrix().Enumerate()))

      property 5 "two values at once are one after the other" (fun key ->
          let prior = randomEnsemble key 3 12
          let inTurn =
              prior
              |> posteriorOf Rhf.analysis (reading 3 [ 2 ] [ 0.4 ] [ 0.5 ])
              |> posteriorOf Rhf.analysis (reading 3 [ 0 ] [ -1.0 ] [ 2.0 ])
          let atOnce = posteriorOf Rhf.analysis (reading 3 [ 2; 0 ] [ 0.4; -1.0 ] [ 0.5; 2.0 ]) prior
          closeWithin 1e-9 "members" (atOnce.ToMatrix().Enumerate()) (inTurn.ToMatrix().Enumerate())) ]

/// The NETF by an eigendecomposition, for one variable.
let private transformed (logs: Vector<float>) (row: Vector<float>) =
    let weights = (logs - logs.Maximum()).PointwiseExp() |> fun w -> w / w.Sum()
    let evd = (Matrix.Build.DenseOfDiagonalVector weights - weights.OuterProduct weights).Evd Symmetricity.Symmetric
    let root = evd.EigenVectors * evd.D.PointwiseMaximum(0.0).PointwiseSqrt() * evd.EigenVectors.Transpose()
    sqrt (float row.Count) * (root * (row - row.DotProduct weights)) + row.DotProduct weights

let private weighted =
    [ property 5 "the NETF is the symmetric root of the weights, with R⁻¹ tapered and widened" (fun key ->
          let prior, taper = randomEnsemble key 5 12, Localization.gaspariCohn 3.0 (Domain.Line 5)
          let x, y = prior.ToMatrix(), randomVector key "y" 5
          for r in
              [ Covariance.Diagonal [| 0.5; 1.0; 2.0; 3.0; 0.7 |]
                Covariance.Dense(randomCovariance key "r" 5 + eye 5) ] do
              let logs (i: int) (weight: int -> float) =
                  let near = [| 0..4 |] |> Array.filter (fun k -> weight (k - i) > 0.0)
                  let local = Matrix.Build.Dense(near.Length, near.Length, fun a b -> r.ToMatrix().[near[a], near[b]])
                  vector
                      [ for j in 0..11 do
                            let d = vector [ for k in near -> sqrt (weight (k - i)) * (y[k] - x[k, j]) ]
                            -0.5 * d.DotProduct(local.Solve d) ]
              let after analysis =
                  (posteriorOf analysis (Observation(0.0, y, Operator.Identity 5, r)) prior).ToMatrix()
              for i in 0..4 do
                  let tapered = logs i (float >> taper.Weight)
                  closeWithin
                      1e-6
                      "global"
                      ((after Netf.analysis).Row i)
                      (transformed (logs i (fun _ -> 1.0)) (x.Row i))
                  closeWithin 1e-6 "local" ((after (Lnetf.analysis taper)).Row i) (transformed tapered (x.Row i))
                  closeWithin
                      1e-6
                      "widened"
                      ((after (Lnetf.tempered 1.9 taper)).Row i)
                      (transformed (tapered / 1.9) (x.Row i)))

      test "weights that collapse leave every member at the best one" {
          closeAll
              1e-15
              "members"
              (valuesOf (posteriorOf Netf.analysis (one 2.2 1e-9) (scalars [ 1.0; 2.0; 4.0 ])))
              [ 2.0; 2.0; 2.0 ]
      }

      test "what cannot be taken a value at a time is refused" {
          let prior, taper = randomEnsemble (Key 1UL) 2 5, Localization.gaspariCohn 1.0 (Domain.Line 2)
          let correlated =
              Observation(
                  0.0,
                  [| 0.0; 0.0 |],
                  Operator.Identity 2,
                  Covariance.Dense(matrix [ [ 1.0; 0.5 ]; [ 0.5; 1.0 ] ])
              )
          refuses [ "independent" ] (fun () -> posteriorOf Rhf.analysis correlated prior)
          let own = Observation.FromLogDensity(0.0, [| 0.0; 0.0 |], Operator.Identity 2, fun _ z -> -abs z[0])
          refuses [ "global NETF" ] (fun () -> posteriorOf (Lnetf.analysis taper) own prior)
      }

      test "angles are read across their cut, and a smoother corrects earlier times alike" {
          let heading = Model.Constant 1 |> Model.withAngles 360.0 [| 0 |]
          let offsets = quantiles 20 (fun p -> 10.0 * normal p)
          for name, analysis in nonGaussianAnalyses 1 do
              let start = LaggedEnsemble(scalars [ for offset in offsets -> (offset + 360.0) % 360.0 ])
              let filter = EnsembleSmoother.fixedLag 1 (Ensemble.filter heading analysis)
              let after = (Filter.step filter (FilterState(Key 1UL, -1.0, start)) (one 355.0 25.0)).Posterior
              let plain = valuesOf (posteriorOf analysis (one -5.0 25.0) (scalars offsets))
              for members in [ after.Current; after.Earlier[0].Ensemble ] do
                  closeWithin
                      1e-8
                      name
                      (valuesOf members |> Array.map (fun x -> System.Math.IEEERemainder(x, 360.0)))
                      plain
      } ]

[<Tests>]
let tests = testList "non-Gaussian analyses" (rankHistogram @ weighted)
