/// The LETKF beside the baseline's formula, over the sizes and sharpness of a local problem.
module FunctionalDa.Benchmarks.Sweep

open System.Text.Json
open FunctionalDa
open FunctionalDa.Benchmarks.Cases

/// Columns close together, which all have every value in range. The observed variables lie out of range of all.
let private analysis (members: int, depth: int, values: int, deviation: float, columns: int) : unit -> obj =
    let size = columns * depth + values
    let place (i: int) = [| (if i < columns * depth then 0.1 * float (i % columns) / float columns else 10.0) |]
    let letkf = Letkf.analysis (Localization.gaspariCohn 1.0 (Domain.Points(Array.init size place)))
    let operator = Operator.Selection(size, [| columns * depth .. size - 1 |])
    let observation =
        Observation(0.0, (key.Split "y").Normals values, operator, Covariance.Scalar(values, deviation * deviation))
        |> Observation.withPositions (key.Uniforms values |> Array.map Array.singleton)
    let prior = Ensemble.Sample(key, members, standard size)
    fun () -> letkf key observation prior

let run () : unit =
    let cases =
        [ for members, columns in [ 10, 256; 40, 64; 100, 16; 200, 8 ] do
              for depth in [ 1; 20; 200 ] do
                  for values in [ 5; 50; 300; 2000 ] do
                      for deviation in [ 0.01; 0.3; 10.0 ] -> members, depth, values, deviation, columns ]
    let theirs =
        Timing.python "sweep.py" [ for n, depth, m, sd, columns in cases -> $"{n},{depth},{m},{sd},{columns}" ]
        |> JsonSerializer.Deserialize<float list>
    Threads.limit 1 (fun () ->
        let routes = [ for depth in [ 1; 60 ] -> analysis (40, depth, 30 + depth, 0.01, 16) ]
        Timing.settle (fun () -> routes |> List.map (fun work -> work ()) |> box)
        let rows =
            [ for _, _, _, _, columns as case, baseline in List.zip cases theirs do
                  System.GC.Collect() // The last case's ensemble is not this one's to carry.
                  let own = Timing.typical 0.06 (analysis case) * 1e6 / float columns
                  baseline / own, baseline, own, case ]
            |> List.sort
        printfn "%8s %6s %7s %10s %12s %10s %7s" "members" "depth" "values" "deviation" "baseline µs" "ours µs" "ratio"
        for ratio, baseline, own, (members, depth, values, deviation, _) in List.take 10 rows do
            printfn "%8d %6d %7d %10g %12.1f %10.1f %7.2f" members depth values deviation baseline own ratio
        let ratios = [| for ratio, _, _, _ in rows -> ratio |]
        printfn "These are the least of %d ratios, whose median is %.1f." ratios.Length (Timing.median ratios))
