module FunctionalDa.Tests.LevelTests

open Expecto
open FunctionalDa

/// Two columns 100 km apart with three levels each, a surface field on both, and a parameter.
let private domain =
    let columns = Domain.Sphere [| [| 0.0; 179.5 |]; [| 0.0; 179.5 + 100.0 / 6371.0 * 180.0 / System.Math.PI |] |]
    columns.Repeat(4).WithLevels([| 0.0; 0.0; 30.0; 30.0; 90.0; 90.0; nan; nan |]).AppendGlobal 1

let private taper = Localization.gaspariCohn 200.0 domain |> Localization.withVerticalCutoff 40.0

/// Every variable is −1, 0, 1, so only the weights tell them apart.
let private prior = Ensemble [ for x in [ -1.0; 0.0; 1.0 ] -> Array.create 9 x ]

let private reading = Observation(0.0, [| 1.0 |], Operator.Selection(9, [| 0 |]), Covariance.Scalar(1, 1.0))
let private at (position: float[]) = Observation.withPositions [| position |] reading

/// Gaspari and Cohn's function at a half and at three quarters of the cutoff.
let private half, most = 5.0 / 24.0, 19.0 / 1152.0

[<Tests>]
let tests =
    testList
        "Levels"
        [ let atTheTop = [ 1.0; half; most; half * most; 0.0; 0.0; 1.0; half; 1.0 ]
          let anyLevel = [ 1.0; half; 1.0; half; 1.0; half; 1.0; half; 1.0 ]
          let cases =
              [ "a picked value lies on its variable's level", taper, reading, atTheTop
                "a level follows the coordinates", taper, at [| 0.0; 179.5; 0.0 |], atTheTop
                "a value with no level reaches every level", taper, at [| 0.0; 179.5 |], anyLevel
                "a level of NaN is no level", taper, at [| 0.0; 179.5; nan |], anyLevel
                "a value with no position reaches everything", taper, at [||], List.replicate 9 1.0
                "only a vertical cutoff measures levels",
                Localization.gaspariCohn 200.0 taper.Domain,
                at [| 0.0; 179.5; 500.0 |],
                anyLevel ]
          for name, near, y, weights in cases do
              test name {
                  let mean (analysis: Analysis<Ensemble>) = (analysis (Key 1UL) y prior).Posterior.Mean
                  closeAll 1e-9 "LETKF" (mean (Letkf.analysis near)) [ for w in weights -> w / (1.0 + w) ]
                  // The parameter is left out, since the gain filters may give it an analysis of its own.
                  for method, analysis in [ "EAKF", Eakf.localized near; "DEnKF", Denkf.localized near ] do
                      closeAll 1e-9 method (Seq.take 8 (mean analysis)) [ for w in List.take 8 weights -> w / 2.0 ]
              }

          test "levels that are missing, and positions that are partial, are refused" {
              let flat = Localization.step 1.0 (Domain.Line 9)
              refuses [ "WithLevels" ] (fun () -> Localization.withVerticalCutoff 1.0 flat)
              refuses [ "levels" ] (fun () -> domain.WithLevels [| 1.0 |])
              refuses [ "positions" ] (fun () -> Letkf.analysis taper (Key 1UL) (at [| 0.0 |]) prior)
              refuses [ "positions" ] (fun () -> Letkf.analysis flat (Key 1UL) (at [| 0.0; 5.0 |]) prior)
              refuses [ "positions" ] (fun () -> at [| nan; nan |])
          } ]
