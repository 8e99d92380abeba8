module FunctionalDa.Tests.DiffusionTests

open Expecto
open FunctionalDa

let private even (count: int) = Array.init count (fun i -> 1.0 + 99.0 * float i / float (count - 1))
let private rest (count: int) = Array.zeroCreate<float> count

/// The largest error of the scheme's fixed point, which steps of any length share. Long ones, then short ones, damp
/// both the slow modes and those that Crank–Nicolson lets ring.
let private steadyError (peclet: float) (grid: float[]) =
    let relax state step = (SphericalDiffusion.model peclet step grid).Advance(Interval(0.0, 200.0 * step), state)
    let settled = List.fold relax (rest grid.Length) [ 1.0; 0.1; 0.01; 0.001; 1.0; 0.1; 0.01; 0.001 ]
    Vec.maxAbs (Vec.sub settled (SphericalDiffusion.steadyState peclet grid))

[<Tests>]
let tests =
    testList
        "Spherical diffusion"
        [ test "the truth, the free run and the Kalman filter match the reference" {
              let table, final =
                  Reference.table "dispersion/observations.csv", Reference.table "dispersion/final-state.csv"
              let grid, whole = even 31, Interval(0.0, 20.0)
              let model = SphericalDiffusion.model 1.0 0.1 grid
              let fine = (SphericalDiffusion.model 1.0 0.1 (even 301)).Advance(whole, rest 301)
              closeAll 1e-9 "truth" [ for i in 0..10..300 -> fine[i] ] final["truth"]
              closeAll 1e-9 "free run" (model.Advance(whole, rest 31)) final["free_run"]
              let q =
                  Covariance.Dense(Array2D.init 31 31 (fun i j -> 0.012 ** 2.0 * exp (-abs(grid[i] - grid[j]) / 50.0)))
              let sensors = SphericalDiffusion.sensors [| 20.0; 40.0; 60.0 |] grid
              let observation k time =
                  let values = [| for name in [ "eta20"; "eta40"; "eta60" ] -> table[name][k] |]
                  Observation(time, values, sensors, Covariance.Scalar(3, 0.01))
              let prior = Gaussian(rest 31, Covariance.Scalar(31, 1e-4))
              let cycles =
                  Array.mapi observation table["time"]
                  |> Filter.run (Kalman.filter (Model.withNoise q model)) (Key 1UL) 0.0 prior
                  |> Seq.toArray
              let last = (Array.last cycles).Posterior
              closeAll 1e-9 "mean" last.Mean final["kalman_mean"]
              closeAll 1e-9 "deviation" (last.Variance.PointwiseSqrt()) final["kalman_sd"]
              close 1e-9 "log-likelihood" (cycles |> Array.sumBy _.Diagnostics.LogLikelihood) 544.409776
          }

          test "it approaches the analytic steady state at first order" {
              for count, error, digit in [ 31, 0.209, 1e-3; 301, 0.037, 1e-3; 3001, 0.0041, 1e-4 ] do
                  closeWithin (digit / 2.0) $"{count} points" [ steadyError 1.0 (even count) ] [ error ]
          }

          test "it converges on an uneven grid, at another Sc·Re" {
              let error count = steadyError 3.0 (Array.init (count + 1) (fun i -> 100.0 ** (float i / float count)))
              close 0.05 "halving the spacing halves the error" (error 200 / error 400) 2.0
          }

          test "the source strength enters the boundary condition, and 1 is the plain model" {
              let grid, span = even 31, Interval(0.0, 1.0)
              let run strength =
                  (SphericalDiffusion.modelWithSource 1.0 0.1 grid)
                      .Advance(span, Array.append (rest 31) [| log strength |])
              closeAll 1e-14 "plain" (run 1.0).[..30] ((SphericalDiffusion.model 1.0 0.1 grid).Advance(span, rest 31))
              let f = run 0.4
              closeAll 1e-14 "boundary" [ (f[1] - f[0]) / 3.3; f[31] ] [ 0.4 * (f[0] - 1.0) / 3.0; log 0.4 ]
          }

          test "a bad grid, or a sensor outside it, is refused" {
              refuses [ "start" ] (fun () -> SphericalDiffusion.model 1.0 0.1 [| 0.0; 1.0; 2.0 |])
              refuses [ "ascend" ] (fun () -> SphericalDiffusion.model 1.0 0.1 [| 1.0; 3.0; 3.0 |])
              refuses [ "positions"; "101" ] (fun () -> SphericalDiffusion.sensors [| 101.0 |] (even 31))
          } ]
