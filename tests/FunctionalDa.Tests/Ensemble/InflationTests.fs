module FunctionalDa.Tests.InflationTests

open Expecto
open FunctionalDa

let private first (size: int) (time: float) (value: float) (variance: float) =
    Observation(time, [| value |], Operator.Selection(size, [| 0 |]), Covariance.Scalar(1, variance))

let private prior = randomEnsemble (Key 1UL) 6 9
let private y = first 6 0.0 0.8 0.2
let private deviations (ensemble: Ensemble) = ensemble.Variance.PointwiseSqrt()

let private last filter start (observations: seq<Observation>) =
    (Filter.run filter (Key 5UL) 0.0 start observations |> Seq.last).Posterior

let private inflation =
    [ test "each inflation follows its formula, and keeps the mean" {
          let plain = posteriorOf Etkf.analysis y prior
          let result wrap =
              let inflated = posteriorOf (wrap Etkf.analysis) y prior
              closeAll 1e-14 "mean" inflated.Mean plain.Mean
              inflated
          let anomalies (ensemble: Ensemble) = anomaliesOf (ensemble.ToMatrix())
          let factors = [| 1.0; 2.0; 3.0; 0.5; 1.0; 1.1 |]
          closeAll
              1e-14
              "spread"
              (deviations (result (Inflation.relaxToPriorSpread 0.7)))
              (0.3 * deviations plain + 0.7 * deviations prior)
          closeMatrix
              1e-14
              "perturbations"
              (anomalies (result (Inflation.relaxToPriorPerturbations 0.7)))
              (0.3 * anomalies plain + 0.7 * anomalies prior)
          closeAll
              1e-14
              "by variable"
              (deviations (result (Inflation.byVariable factors)))
              ((deviations plain).PointwiseMultiply(vector factors))
          closeAll
              1e-14
              "capped"
              (deviations (result (Inflation.multiplicative 1.2 >> Inflation.capped)))
              ((1.2 * deviations plain).PointwiseMinimum(deviations prior))
      }

      test "additive inflation adds its covariance" {
          let q, many = randomCovariance (Key 2UL) "Q" 3, randomEnsemble (Key 3UL) 3 20000
          let mean, covariance = sampleMoments many
          let widened =
              posteriorOf
                  (Inflation.additive (Covariance.Dense q) (fun _ _ belief -> Update belief))
                  (first 3 0.0 0.0 1.0)
                  many
          withinSamplingError 4.0 "sum" widened (mean, covariance + q)
      }

      test "pitfall 12: neutral settings change nothing" {
          let plain = posteriorOf Eakf.analysis y prior
          for wrap in
              [ Inflation.multiplicativePrior 1.0
                Inflation.byVariable (Array.create 6 1.0)
                Inflation.additive (Covariance.Scalar(6, 0.0))
                Inflation.relaxToPriorSpread 0.0
                Inflation.relaxToPriorPerturbations 0.0
                Inflation.capped
                Bounds.keep (Bounds.Positive(6, [||])) ] do
              sameBits "members" (posteriorOf (wrap Eakf.analysis) y prior) plain
          let filter = Ensemble.filter (Model.Constant 6) (enkfWith id)
          let still = AdaptiveInflation.filter (AdaptiveOptions.withDeviation 0.0 AdaptiveOptions.Default) filter
          let readings = [ for t in 1..3 -> first 6 (float t) 9.0 0.1 ]
          sameBits "adaptive" (last still (InflatedEnsemble prior) readings).Ensemble (last filter prior readings)
      }

      test "pitfall 23: the spread of what nothing observes need not grow" {
          let taper = Localization.gaspariCohn 2.0 (Domain.Line 6)
          let filter wrap = Ensemble.filter (Model.Constant 6) (wrap (Letkf.analysis taper))
          let readings = [ for t in 1..60 -> first 6 (float t) (3.0 * sin (float t)) 0.1 ]
          let growth (ensemble: Ensemble) = ensemble.Variance[5] / prior.Variance[5]
          close 1e-12 "plain" (growth (last (filter (Inflation.multiplicative 1.05)) prior readings)) (1.05 ** 120.0)
          for wrap in
              [ Inflation.multiplicative 1.05 >> Inflation.capped
                Inflation.multiplicativePrior 1.05 >> Inflation.capped
                Inflation.relaxToPriorSpread 0.9 ] do
              close 1e-12 "kept" (growth (last (filter wrap) prior readings)) 1.0
          let adaptive =
              AdaptiveInflation.filter (AdaptiveOptions.withLocalization taper AdaptiveOptions.Default) (filter id)
          let learnt = last adaptive (InflatedEnsemble(prior, 1.05)) readings
          close 1e-12 "adaptive" (growth learnt.Ensemble) 1.0
          Expect.isGreaterThan learnt.Factors[0] 1.05 "the observed variable's factor"
      }

      test "adaptive inflation learns how far the forecast's spread falls short, and nothing from an outlier" {
          // Each forecast has unit spread about zero, and the truth has a deviation of 1.5.
          let n, cycles = 20, 1500
          let members = anomaliesOf (randomMatrix (Key 1UL) "members" n 8)
          let narrow = Ensemble(sqrt 7.0 * members.NormalizeRows 2.0)
          let inner = Filter.create (fun _ _ _ -> narrow) (QualityControl.gate 20.0 Etkf.analysis)
          let filter = AdaptiveInflation.filter AdaptiveOptions.Default inner
          let reading t values = Observation(float t, (values: float[]), Operator.Identity n, Covariance.Scalar(n, 1.0))
          let readings = [ for t in 1 .. 2 * cycles -> reading t (Vec.scale (sqrt 3.25) (Key(uint64 t).Normals n)) ]
          let run = Filter.run filter (Key 0UL) 0.0 (InflatedEnsemble narrow) readings |> Seq.toArray
          let mean = run[cycles..] |> Array.averageBy (fun cycle -> cycle.Posterior.Factors[0] ** 2.0)
          Expect.isLessThan (abs (mean - 2.25)) (4.0 * 3.25 * sqrt (2.0 / float (n * cycles))) "factor on the variance"
          let after = Filter.step filter (Array.last run).State (reading 9999 (Array.create n 1e3))
          closeAll 0.0 "outliers" after.Posterior.Factors after.Prior.Factors
      } ]

let private bounds =
    let box = Bounds([| 0.0; 0.0; -infinity; -infinity |], [| infinity; 1.0; 5.0; infinity |])
    [ test "pitfall 22: bounds hold through analysis, inflation and rotation" {
          let start = box.ToBounded(randomEnsemble (Key 1UL) 4 12)
          let beyond t = Observation(float t, [| -2.0; 1.5; 9.0; 0.0 |], Operator.Identity 4, Covariance.Scalar(4, 0.5))
          let inside compare (ensemble: Ensemble) =
              ensemble.ToMatrix().EnumerateColumns()
              |> Seq.forall (fun x -> compare 0.0 x[0] && compare 0.0 x[1] && compare x[1] 1.0 && compare x[2] 5.0)
          let readings = List.map beyond [ 1..8 ]
          for analysis in [ Etkf.analysis; enkfWith id; Eakf.localized (Localization.gaspariCohn 2.0 (Domain.Line 4)) ] do
              let filter wrap =
                  analysis
                  |> Inflation.multiplicative 1.2
                  |> Ensemble.rotated
                  |> wrap
                  |> Ensemble.filter (Model.Constant 4)
              Expect.isFalse (inside (<=) (last (filter id) start readings)) "unguarded"
              Expect.isTrue (inside (<) (last (filter (Bounds.keep box)) start readings)) "transformed"
              Expect.isTrue (inside (<=) (last (filter (Bounds.clip box)) start readings)) "clipped"
              let smoother = EnsembleSmoother.fixedLag 3 (filter (Bounds.keep box))
              Expect.all (last smoother (LaggedEnsemble start) readings).Earlier (_.Ensemble >> inside (<)) "smoothed"
              let adaptive =
                  AdaptiveInflation.filter
                      (AdaptiveOptions.withBounds box AdaptiveOptions.Default)
                      (filter (Bounds.keep box))
              Expect.isTrue (inside (<) (last adaptive (InflatedEnsemble(start, 1.2)) readings).Ensemble) "adaptive"
      }

      test "a log-normal state that is seen through its logarithm gets the exact update" {
          let logs, positive = randomEnsemble (Key 1UL) 3 10, Bounds.Positive 3
          let seen = Observation(0.0, [| 0.3; -1.0; 2.0 |], positive.Unbounding, Covariance.Scalar(3, 0.5))
          let posterior =
              posteriorOf (Bounds.keep positive Etkf.analysis) seen (Ensemble(logs.ToMatrix().PointwiseExp()))
          let expected, _ = textbookAnalysis (eye 3) (0.5 * eye 3) seen.Values (sampleMoments logs)
          closeGaussian 1e-12 "logarithms" (Ensemble(posterior.ToMatrix().PointwiseLog()).ToGaussian()) expected
      }

      test "the transforms invert each other, have the right slopes, and carry a model along" {
          let x = [| 2.0; 0.25; 1.0; -3.0 |]
          let z = box.Unbounding.Apply x
          closeAll 1e-15 "forward" z [ log 2.0; log (1.0 / 3.0); -log 4.0; -3.0 ]
          closeAll 1e-15 "back" (box.Bounding.Apply z) x
          closeAll 1e-15 "slopes" (box.Bounding.Jacobian(z).Diagonal()) [ 2.0; 0.1875; 4.0; 1.0 ]
          let halving = Model.Discrete(1.0, Operator.Linear(0.5 * eye 4)) |> Bounds.model box
          closeAll 1e-14 "model" (box.Bounding.Apply(halving.Advance(Interval(0.0, 2.0), z))) (Vec.scale 0.25 x)
          Expect.isLessThan (box.Bounding.Apply([| -900.0; 900.0; 900.0; 0.0 |])[1]) 1.0 "never on the bound"
      }

      test "a member on a bound is reported, and bounds without room are refused" {
          let members = Ensemble [ [| 1.0 |]; [| 0.0 |]; [| 2.0 |] ]
          let analysis = Bounds.keep (Bounds.Positive 1) Etkf.analysis
          let error = fails [ "Variable 0"; "clip" ] (fun () -> posteriorOf analysis (first 1 0.0 1.0 1.0) members)
          Expect.equal error.Member.Value 1 "member"
          refuses [ "no room" ] (fun () -> Bounds([| 1.0 |], [| 1.0 |]))
          refuses [ "bounds" ] (fun () -> posteriorOf analysis y prior)
      } ]

[<Tests>]
let tests = testList "inflation and bounds" (inflation @ bounds)
