module FunctionalDa.Tests.GaussianBoundsTests

open Expecto
open MathNet.Numerics.Distributions
open FunctionalDa

let private key = Key.ofSeed 3UL
let private normal (mean: float) (deviation: float) = Gaussian([| mean |], Covariance.Scalar(1, deviation * deviation))

let private reading (y: float) (deviation: float) =
    Observation(0.0, [| y |], Operator.Identity 1, Covariance.Scalar(1, deviation * deviation))

let private positive = Bounds.keepGaussian (Bounds.Positive 1) Kalman.analysis
let private moments (belief: Gaussian) = [ belief.Mean[0]; belief.Deviation[0] ]

/// The mean and deviation of a normal above zero, in closed form.
let private aboveZero (belief: Gaussian) =
    let mean, deviation = belief.Mean[0], belief.Deviation[0]
    let d = mean / deviation
    let hazard = Normal.PDF(0.0, 1.0, d) / Normal.CDF(0.0, 1.0, d)
    [ mean + deviation * hazard; deviation * sqrt (1.0 - hazard * (hazard + d)) ]

[<Tests>]
let tests =
    testList
        "Bounds for a Gaussian"
        [ test "give the cut normal" {
              for prior, y in
                  [ normal 0.5 1.0, reading -2.0 0.5
                    normal 1e-6 1e-2, reading 1e-5 2e-5
                    normal 30.0 3.0, reading -1.0 1.0 ] do
                  closeAll
                      1e-8
                      "moments"
                      (moments (positive key y prior).Posterior)
                      (aboveZero (Kalman.analysis key y prior).Posterior)
          }
          test "stay near the cut normal from a prior that lies close to its bound" {
              for y in [ -3.0; -1.0; 0.0; 0.5; 2.0 ] do
                  let exact = aboveZero (Kalman.analysis key (reading y 0.5) (normal 1.0 1.0)).Posterior
                  closeWithin
                      (0.2 * exact[1])
                      $"reading {y}"
                      (moments (positive key (reading y 0.5) (normal 1.0 1.0)).Posterior)
                      exact
          }
          test "leave a posterior that is far from them" {
              let y, prior = reading 20.0 0.1, normal 1e-3 1.0
              Expect.equal
                  (moments (positive key y prior).Posterior)
                  (moments (Kalman.analysis key y prior).Posterior)
                  "bits"
          }
          test "do not move a variable that nothing observes" {
              let last =
                  List.fold
                      (fun belief _ -> (positive key (reading 0.0 1e9) belief).Posterior)
                      (normal 0.05 0.03)
                      [ 1..500 ]
              closeAll 1e-9 "moments" (moments last) [ 0.05; 0.03 ]
          }
          test "keep a sum that is known" {
              let total =
                  Observation(0.0, [| 0.2 |], Operator.Linear(array2D [ [ 1.0; 1.0 ] ]), Covariance.Scalar(1, 1e-12))
              let prior = Gaussian([| 0.1; 0.9 |], Covariance.Scalar(2, 1.0))
              let found = (Bounds.keepGaussian (Bounds.Positive 2) Kalman.analysis key total prior).Posterior
              close 1e-9 "sum" (found.Mean.Sum()) 0.2
              Expect.isGreaterThan (found.Mean.Minimum()) 0.0 "least"
          }
          test "a prior in natural units keeps its moments in unbounded coordinates" {
              let bounds = Bounds([| 0.0; 10.0; -infinity; -infinity |], [| infinity; 14.0; 5.0; infinity |])
              let prior = Gaussian([| 0.05; 13.2; 3.0; -7.0 |], Covariance.Diagonal [| 4e-4; 0.5; 0.25; 9.0 |])
              let free, count = Bounds.prior bounds prior, 40_000
              let members = bounds.ToBounded(Ensemble.Sample(key, count, free))
              closeOn prior.Deviation (4.0 / sqrt (float count)) "means" members.Mean prior.Mean
              // No kurtosis here exceeds 6.
              closeAll (4.0 * sqrt (5.0 / float count)) "variances" members.Variance prior.Variance
              let back = Bounds.natural bounds free
              closeAll 1e-8 "there and back" (Seq.append back.Mean back.Variance) (Seq.append prior.Mean prior.Variance)
              refuses [ "does not fit" ] (fun () -> Bounds.prior (Bounds([| 0.0 |], [| 1.0 |])) (normal 0.5 0.6))
              refuses [ "strictly between" ] (fun () -> Bounds.prior (Bounds.Positive 1) (normal 0.0 1.0))
          } ]
