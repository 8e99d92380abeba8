module FunctionalDa.Charts.Tests.PlotTests

open System
open System.Text.Json
open Expecto
open Plotly.NET
open FunctionalDa.Charts

let private figure chart = JsonDocument.Parse(GenericChart.toJson chart).RootElement
let private at (path: string) (json: JsonElement) =
    path.Split '.' |> Array.fold (fun (j: JsonElement) key -> j.GetProperty key) json
let traces chart = (figure chart |> at "data").EnumerateArray() |> Seq.toArray
let private text path json = (at path json).GetString()

let numbers path json =
    [| for item in (at path json).EnumerateArray() ->
           if item.ValueKind = JsonValueKind.Number then item.GetDouble() else nan |]

let private refuses (argument: string) (cause: string) (make: unit -> GenericChart) =
    Expect.throwsC (make >> ignore) (fun error ->
        Expect.equal (error :?> ArgumentException).ParamName argument "the argument"
        Expect.stringContains error.Message cause "the cause")

let private t = [| 0.0; 1.0; 2.0 |]
let private ones = [| 1.0; 1.0; 1.0 |]

let private drawing =
    testList
        "drawing"
        [ test "a band is the mean plus and minus two deviations" {
              let drawn = Plot.Estimate(t, [ 10.0; 20.0; 30.0 ], [ 1.0; 2.0; 0.0 ]) |> traces
              Expect.equal (numbers "x" drawn[0]) [| 0; 1; 2; 2; 1; 0 |] "outline x"
              Expect.equal (numbers "y" drawn[0]) [| 12; 24; 30; 30; 16; 8 |] "outline y"
              Expect.equal (numbers "y" drawn[1]) [| 10; 20; 30 |] "mean"
              Expect.equal (text "name" drawn[1]) "Estimate ± 2σ" "the legend gives the width"
          }
          test "a fix that lacks either coordinate is left out" {
              let drawn = Plot.Axes("x", "y").WithObservations([ 1.0; nan; 3.0 ], [ 4.0; 5.0; nan ]) |> traces
              Expect.equal (numbers "x" drawn[0], numbers "y" drawn[0]) ([| 1.0 |], [| 4.0 |]) "the whole fix"
          }
          test "only the named series is dashed" {
              let chart = Plot.Axes("x", "y").WithLine("a<", t, ones).WithLine("b", t, ones)
              let dashes = traces >> Array.map (text "line.dash")
              Expect.equal (dashes (chart.WithDashed "a<")) [| "dash"; "solid" |] "the new chart"
              Expect.equal (dashes chart) [| "solid"; "solid" |] "the old one"
              refuses "name" "no coloured series named 'c'" (fun () -> chart.WithDashed "c")
          }
          test "a band stops where the deviation is infinite" {
              let outline = (Plot.Estimate(t, ones, [ 1.0; infinity; 2.0 ]) |> traces)[0] |> numbers "y"
              Expect.equal (Array.filter Double.IsFinite outline) [| 3; -1; 5; -3 |] "two stretches"
              Expect.isTrue (Double.IsNaN outline[2]) "with a gap between them"
          }
          test "a value between two gaps gets a marker" {
              let line = (Plot.Axes("x", "y").WithLine("a", t, [ nan; 1.0; nan ]) |> traces)[0]
              Expect.equal (text "mode" line) "lines+markers" "mode"
          }
          test "a map has time across and position up" {
              let map =
                  (Plot.SpaceTime("u", t, [ 5.0; 6.0 ], [ [ 1.0; 2.0 ]; [ 3.0; 4.0 ]; [ 5.0; 6.0 ] ]) |> traces)[0]
              Expect.equal ((at "z" map).GetRawText()) "[[1.0,3.0,5.0],[2.0,4.0,6.0]]" "rows are positions"
          }
          test "a rank histogram shows shares beside the flat one" {
              let drawn = Plot.RankHistogram [ 4; 1; 1; 2 ] |> traces
              Expect.equal (numbers "y" drawn[0]) [| 0.5; 0.125; 0.125; 0.25 |] "shares"
              Expect.equal (numbers "y" drawn[1]) [| 0.25; 0.25 |] "flat"
          }
          test "a method's error and spread share a colour that no other method has" {
              let chart =
                  (Plot.Error("0", t, ones, ones), [ 1..11 ])
                  ||> List.fold (fun c i -> c.WithError($"{i}", t, ones, ones))
              let colors = traces chart |> Array.map (text "line.color") |> Array.chunkBySize 2
              Expect.all colors (fun pair -> pair[0] = pair[1]) "shared"
              Expect.equal (Array.distinct colors).Length 12 "distinct"
          }
          test "a colour order makes two charts agree" {
              let both = Plot.Axes("x", "y").WithLine("a", t, ones).WithLine("b", t, ones) |> traces
              let one = Plot.Axes("x", "y").WithLine("b", t, ones).WithColorOrder [ "a"; "b" ] |> traces
              Expect.equal (text "line.color" one[0]) (text "line.color" both[1]) "b's colour"
          }
          test "dates apply to series added before and after them" {
              let chart =
                  Plot.Axes("x", "y").WithLine("a", t, ones).WithDates(DateTime(2024, 2, 28), TimeSpan.FromHours 18.0)

              for trace in traces (chart.WithTruth(t, ones)) do
                  let dates = [ for date in (at "x" trace).EnumerateArray() -> date.GetString() ]
                  Expect.equal dates [ "2024-02-28 00:00:00"; "2024-02-28 18:00:00"; "2024-02-29 12:00:00" ] "dates"
          }
          test "a chart is changed by nothing that is made from it, or that it was made from" {
              let mean = Array.copy ones
              let chart = Plot.Estimate(t, mean, ones)
              let before = GenericChart.toJson chart
              mean[0] <- 7.0
              let other = chart.WithHeading("h").WithLabels("a", "b").WithLogScale().WithColorOrder([ "z" ])
              other.WithDates(DateTime(2000, 1, 1), TimeSpan.FromDays 1.0)
              |> Chart.withTraceInfo "renamed"
              |> ignore
              Expect.equal (GenericChart.toJson chart) before "the first chart"
          }
          test "Plotly.NET's own functions work on a chart" {
              let chart =
                  Chart.combine [ Plot.Estimate(t, ones, ones); Chart.Point(t, ones) ]
                  |> Chart.withYAxisStyle (MinMax = (0.0, 9.0))

              Expect.equal (traces chart).Length 3 "traces"
              Expect.equal (figure chart |> numbers "layout.yaxis.range") [| 0; 9 |] "range"
              Expect.equal (figure chart |> text "layout.xaxis.title.text") "Time" "label"
          } ]

let private long =
    let n = 200_000
    let x = Array.init n float
    let y = x |> Array.map (fun t -> if t > 50_000.0 && t < 60_000.0 then nan else sin (0.37 * t))
    y[123_457] <- 9.0
    y[7] <- -8.0

    testList
        "long series"
        [ test "stay light, and keep their ends, spikes and gaps" {
              let chart = Plot.Estimate(x, y, Array.create n 0.5).WithObservations(x, y)
              Expect.isLessThan (GenericChart.toJson chart).Length 300_000 "characters"

              for trace in traces chart |> Array.removeAt 1 do
                  let kept = Array.zip (numbers "x" trace) (numbers "y" trace)
                  Expect.all kept (fun (t, value) -> value.Equals y[int t]) "only real points"
                  Expect.containsAll (Array.map fst kept) [ 0; 7; 123_457; float (n - 1) ] "ends and spikes"

              Expect.exists (numbers "y" (traces chart).[2]) Double.IsNaN "the gap"
          }
          test "have a band that covers every interval" {
              let band =
                  (Plot.Estimate(x, y, Array.create n 0.5) |> traces)[0]
                  |> numbers "y"
                  |> Array.filter Double.IsFinite
              Expect.equal (Array.min band, Array.max band) (-9.0, 10.0) "extremes"
          }
          test "give a map of bounded size" {
              let states = Array.init 2000 (fun k -> Array.init 400 (fun i -> sin (float (k * i))))
              let map = Plot.SpaceTime("u", x[..1999], x[..399], states)
              Expect.isLessThan (GenericChart.toJson map).Length 900_000 "characters"
              Expect.equal (numbers "x" (traces map).[0] |> Array.last) 1999.0 "the last time"
          } ]

let private badInput =
    testList
        "bad input"
        [ test "lengths that differ" {
              refuses "mean" "2 values for 3" (fun () -> Plot.Estimate(t, [ 1.0; 2.0 ], ones))
          }
          test "a missing time" { refuses "times" "index 1" (fun () -> Plot.Estimate([ 0.0; nan; 1.0 ], ones, ones)) }
          test "a negative deviation" { refuses "sd" "index 2" (fun () -> Plot.Estimate(t, ones, [ 1.0; 1.0; -1.0 ])) }
          test "a band of no width" {
              refuses "sigmas" "positive" (fun () -> Plot.Axes("x", "y").WithBand("a", t, ones, ones, 0.0))
          }
          test "a regular field keeps its rows, whether it comes as an array or as points in any order" {
              let rows (chart: GenericChart) = (traces chart).[0] |> at "z" |> _.ToString()
              let whole = Plot.Field("u", t, [ 5.0; 7.0 ], array2D [ [ 1.0; 2.0; 3.0 ]; [ 4.0; 5.0; 6.0 ] ])
              let x, y = [ 2.0; 0.0; 1.0; 0.0; 1.0; 2.0 ], [ 7.0; 5.0; 5.0; 7.0; 7.0; 5.0 ]
              Expect.equal (rows whole) "[[1.0,2.0,3.0],[4.0,5.0,6.0]]" "rows of y"
              Expect.equal (rows (Plot.Field("u", x, y, [ 6.0; 1.0; 2.0; 4.0; 5.0; 3.0 ]))) (rows whole) "points"
              refuses "values" "2 rows of 3" (fun () -> Plot.Field("u", t, t, Array2D.zeroCreate 2 3))
          }
          test "scattered points fill the ring that they lie in, and leave its hole empty" {
              let ring =
                  [ for r in 10.0 .. 15.0 do
                        for k in 0..59 -> Numerics.Complex.FromPolarCoordinates(r, float k * Math.PI / 30.0) ]
              let x, y = ring |> List.map _.Real, ring |> List.map _.Imaginary
              let chart = Plot.Field("x", x, y, x).WithDivergingColors().WithPoints("Wells", [ 1.0; nan ], [ 2.0; 3.0 ])
              let map, wells = (traces chart).[0], (traces chart).[1]
              let across, up = numbers "x" map, numbers "y" map
              for j, row in Seq.indexed ((at "z" map).EnumerateArray()) do
                  for i, cell in Seq.indexed (row.EnumerateArray()) do
                      let radius, isDrawn = Double.Hypot(across[i], up[j]), cell.ValueKind = JsonValueKind.Number
                      if radius >= 10.0 && radius <= 15.0 then
                          // No place in the ring is more than 0.94 from a point.
                          Expect.isTrue (isDrawn && abs (cell.GetDouble() - across[i]) < 1.0) "the nearest point"
                      Expect.isFalse (isDrawn && (radius < 6.0 || radius > 19.0)) "a gap"
              Expect.equal (numbers "y" wells) [| 2.0 |] "points"
          }
          test "a ragged field" {
              refuses "states" "1 values for 3" (fun () -> Plot.SpaceTime("u", [ 0.0 ], t, [ [ 1.0 ] ]))
          }
          test "no ranks" { refuses "counts" "not all zero" (fun () -> Plot.RankHistogram [ 0; 0 ]) }
          test "a date out of range" {
              refuses "unit" "9999" (fun () ->
                  Plot.Estimate([ 1e9 ], [ 1.0 ], [ 1.0 ]).WithDates(DateTime.UnixEpoch, TimeSpan.FromDays 1.0))
          } ]

[<Tests>]
let tests = testList "charts" [ drawing; long; badInput ]
