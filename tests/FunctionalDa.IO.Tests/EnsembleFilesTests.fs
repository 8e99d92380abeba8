module FunctionalDa.IO.Tests.EnsembleFilesTests

open System
open Expecto
open FunctionalDa
open FunctionalDa.IO

let private members =
    lazy
        (let random = Random 19
         Array.init 5 (fun _ ->
             let path = newPath ()
             TextGrid.Write(path, Array2D.init 9 8 (fun j i -> if (j, i) = (2, 3) then nan else random.NextDouble()))
             path))

let private read (predictions: string option) =
    use table =
        Table.Open(fileOf "row,column,value,sd\n1.5,2.25,0.7,0.2\n4,5,0.1,0.3\n8,7.5,0.9,0.1\n5,2,40,0.1\n6,4,0.5,1\n")
    match predictions with
    | None -> EnsembleFiles.Read(members.Value, table)
    | Some rows ->
        use given = Table.Open(fileOf (String.Join(',', members.Value) + "\n" + rows))
        EnsembleFiles.Read(members.Value, table, EnsembleOptions.Default.WithPredictions given)

let private methods: (string * (Localization -> Analysis<Ensemble>)) list =
    [ "ETKF", (fun _ -> Etkf.analysis)
      "EnKF", (fun _ -> Enkf.analysis EnkfOptions.Default)
      "EnSRF", (fun _ -> Ensrf.analysis)
      "EnKF-N", (fun _ -> EnkfN.analysis)
      "LETKF", Letkf.analysis
      "local EnKF", (fun near -> Enkf.analysis (EnkfOptions.withLocalization near EnkfOptions.Default))
      "local DEnKF", Denkf.localized
      "local EAKF", Eakf.localized
      "RHF", (fun _ -> Rhf.analysis)
      "local RHF", Rhf.localized
      "LNETF", Lnetf.analysis ]

[<Tests>]
let tests =
    testList
        "Ensemble files"
        [ for name, method in methods do
              test $"the {name} in pieces gives what it gives on the whole state" {
                  let filter (domain: Domain) =
                      method (Localization.gaspariCohn 5.0 domain)
                      |> Inflation.multiplicativePrior 1.2
                      |> Inflation.relaxToPriorSpread 0.4
                      |> Ensemble.rotated
                      |> Ensemble.filter (Model.Constant domain.Size)
                      |> QualityControl.gateFilter 6.0
                  let predicted =
                      "0.1,0.4,0.2,0.9,0.5\n0.3,0.1,0.8,0.2,0.2\n1,0.5,0.7,0.6,0.9\n0,1,0,1,0\n0.5,0.2,0.1,0.7,0.4\n"
                  for files in [ read None; read (Some predicted) ] do
                      let pieces = files.Run(Some 4, true, (fun _ domain -> filter domain.Value), Key 3UL)
                      let whole =
                          Filter.step (filter files.Domain) (FilterState(Key 3UL, 0.0, files.Prior)) files.Observation
                      let error = (pieces.Posterior.ToMatrix() - whole.Posterior.ToMatrix()).InfinityNorm()
                      Expect.isLessThan error 1e-11 "the members"
                      Expect.isGreaterThan
                          ((whole.Posterior.Mean - files.Prior.Mean).InfinityNorm())
                          0.05
                          "an increment"
                      Expect.equal pieces.Observations[3].Reason "beyond the gate" "the rejection"
              }

          test "the projections agree with Snyder's worked examples on the ellipsoid" {
              let place name (attributes: (string * float list) list) (y: float) (x: float) =
                  let attribute key = (Map attributes).TryFind key |> Option.fold (fun _ -> List.toArray) [||]
                  (GridMapping.tryCreate name attribute "m").Value y x
              let near (latitude, longitude) (expected: float * float) =
                  Expect.isLessThan (Double.Hypot(latitude - fst expected, longitude - snd expected)) 1e-5 "degrees"
              let lambert =
                  [ "standard_parallel", [ 33.0; 45.0 ]
                    "latitude_of_projection_origin", [ 23.0 ]
                    "longitude_of_central_meridian", [ -96.0 ]
                    "semi_major_axis", [ 6378206.4 ]
                    "semi_minor_axis", [ 6356583.8 ] ]
              near (place "lambert_conformal_conic" lambert 1564649.5 1894410.9) (35.0, -75.0)
              let polar =
                  [ "standard_parallel", [ -71.0 ]
                    "latitude_of_projection_origin", [ -90.0 ]
                    "straight_vertical_longitude_from_pole", [ -100.0 ]
                    "semi_major_axis", [ 6378388.0 ]
                    "inverse_flattening", [ 297.0 ] ]
              near (place "polar_stereographic" polar -560526.4 -1540033.6) (-75.0, 150.0)
          } ]
