module FunctionalDa.Tests.ResampleTests

open System
open Expecto
open FunctionalDa

let private copies scheme key count (weights: float[]) =
    let drawn = Resample.indices scheme key count weights
    Expect.equal drawn.Length count "the number of draws"
    Expect.equal drawn (Array.sort drawn) "ascending"
    Array.init weights.Length (fun i -> drawn |> Array.sumBy (fun j -> if i = j then 1.0 else 0.0))

let private eachScheme (scheme: Resampling) =
    [ test $"{scheme} is unbiased, and never picks a weight of zero" {
          let weights = [| 0.0; 0.31; 0.02; 0.0; 0.45; 0.13; 0.09; 0.0 |]
          let trials = Array.init 4000 (fun k -> copies scheme (Key(uint64 k)) 7 weights)
          for i in 0 .. weights.Length - 1 do
              unbiased $"copies of {i}" (trials |> Array.map (Array.item i)) (7.0 * weights[i])
      }
      test $"{scheme} takes weights of any scale" {
          for scale in [ 5e-324; 1e308 ] do
              let counts = copies scheme (Key 1UL) 50 [| 0.0; scale; 0.0; scale; 0.0 |]
              Expect.equal (counts[1] + counts[3]) 50.0 "only the two with weight"
      } ]

[<Tests>]
let tests =
    testList
        "Resampling"
        [ yield! Enum.GetValues<Resampling>() |> Seq.collect eachScheme

          property 50 "systematic copies are N w rounded, and residual ones at least its floor" (fun key ->
              let weights = key.Uniforms 12 |> Array.map (fun u -> u ** 4.0)
              let expected = weights |> Array.map (fun w -> 30.0 * w / Array.sum weights)
              for count, mean in Array.zip (copies Resampling.Systematic key 30 weights) expected do
                  Expect.isLessThan (abs (count - mean)) 1.0 "systematic"
              for count, mean in Array.zip (copies Resampling.Residual key 30 weights) expected do
                  Expect.isGreaterThanOrEqual count (floor mean) "residual")

          test "multinomial counts have the binomial variance" {
              let squares =
                  Array.init 4000 (fun k -> (copies Resampling.Multinomial (Key(uint64 k)) 10 [| 3.0; 7.0 |])[0] - 3.0)
              unbiased "variance" (squares |> Array.map (fun d -> d * d)) 2.1
          }

          test "equal weights are kept once each by all but the multinomial" {
              for scheme in [ Resampling.Systematic; Resampling.Stratified; Resampling.Residual ] do
                  Expect.equal (Resample.indices scheme (Key 2UL) 49 (Array.create 49 1.0)) [| 0..48 |] $"{scheme}"
          }

          test "points at the very ends fall on weights above zero" {
              Expect.equal (Weights.locate [| 0.0; 0.1; 0.2; 0.0 |] [| 0.0; 1.0 |]) [| 1; 2 |] "ends"
          }

          test "jitter adds its covariance to every particle" {
              let jitter = matrix [ [ 0.04; 0.03 ]; [ 0.03; 0.09 ] ]
              let options = ParticleOptions.Default |> ParticleOptions.withJitter (Covariance.Dense jitter)
              let point = Particles.Sample(Key 1UL, 4000, Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 0.0)))
              let moved = (Particles.resample options (Key 2UL) point).ToMatrix()
              for i, j in [ 0, 0; 0, 1; 1, 1 ] do
                  unbiased "covariance" (moved.Row(i).PointwiseMultiply(moved.Row j).ToArray()) jitter[i, j]
          }

          test "regularization moves only copies, by the kernel's deviation" {
              let options = ParticleOptions.Default |> ParticleOptions.withRegularization 0.9
              let particles = weighted [ 0.0; 4.0; 8.0; 9.0 ] [ 0.5; 0.25; 0.25; 0.0 ]
              let draws =
                  Array.init 3000 (fun k ->
                      (Particles.resample options (Key(uint64 k)) particles).Variable(0).ToArray())
              Expect.all draws (fun x -> x[2] = 4.0 && x[3] = 8.0) "single particles stay"
              unbiased "variance" (draws |> Array.map (fun x -> x[0] * x[0])) (0.81 * 4.0 ** -0.4 * 11.0 / 0.625)
          }

          test "regularization revives particles of which one has all the weight" {
              let options = ParticleOptions.Default |> ParticleOptions.withRegularization 1.0
              let revived = Particles.resample options (Key 1UL) (weighted [ 0.0; 1.0; 2.0 ] [ 0.0; 1.0; 0.0 ])
              Expect.isTrue (revived.Spread > 0.0 && Double.IsFinite revived.Spread) "spread"
          }

          test "the threshold decides when a forecast resamples" {
              let particles = weighted [ 0.0; 1.0; 2.0; 3.0 ] [ 0.5; 0.5; 0.0; 0.0 ]
              let after share =
                  let options = ParticleOptions.Default |> ParticleOptions.withThreshold share
                  (Particles.forecast options (Model.Constant 1) (Key 1UL) (Interval(0.0, 1.0)) particles).EffectiveSize
              closeAll 1e-14 "effective sizes" (List.map after [ 0.0; 0.49; 0.51; 1.0 ]) [ 2.0; 2.0; 4.0; 4.0 ]
          }

          test "weighted moments and quantiles, on a large offset too" {
              let particles = weighted [ 1e8 + 3.0; 1e8 + 1.0; 1e8 + 2.0; 0.0 ] [ 1.0; 2.0; 1.0; 0.0 ]
              close 1e-16 "mean" particles.Mean[0] (1e8 + 1.75)
              close 1e-12 "variance" particles.Variance[0] 0.6875
              close 1e-12 "as a Gaussian" (particles.ToGaussian().Variance[0]) 0.6875
              let quantiles = [ 0.0; 0.5; 0.6; 1.0 ] |> List.map (fun p -> particles.Quantile(0, p) - 1e8)
              Expect.equal quantiles [ 1.0; 1.0; 2.0; 3.0 ] "quantiles"
          }

          test "bad weights and a single particle are refused" {
              refuses [ "at least 2" ] (fun () -> weighted [ 1.0 ] [ 1.0 ])
              refuses [ "zero" ] (fun () -> weighted [ 1.0; 2.0 ] [ 0.0; 0.0 ])
              refuses [ "weights"; "-1" ] (fun () -> weighted [ 1.0; 2.0 ] [ 2.0; -1.0 ])
              refuses [ "weights"; "3"; "2" ] (fun () -> weighted [ 1.0; 2.0 ] [ 1.0; 1.0; 1.0 ])
              refuses [ "log weight" ] (fun () -> Particles.FromLogWeights(matrix [ [ 1.0; 2.0 ] ], [| 0.0; nan |]))
              refuses [ "above zero" ] (fun () -> Resample.indices Resampling.Residual (Key 1UL) 2 [| 0.0 |])
          } ]
