module FunctionalDa.Charts.Tests.ReportTests

open System
open System.IO
open Expecto
open Plotly.NET
open FunctionalDa.Charts

let private t = [| 0.0..0.1..12.0 |]
let private wave (phase: float) = t |> Array.map (fun time -> sin (time + phase))
let private decay (floor: float) = t |> Array.map (fun time -> floor + exp -time)

let private everyChart () =
    [ Plot.Estimate(t, wave 0.1, decay 0.1).WithTruth(t, wave 0.0).WithObservations(t, wave 0.3).WithHeading "Estimate"
      Plot.Error("etkf", t, decay 0.2, decay 0.25).WithError("enkf", t, decay 0.4, decay 0.3).WithHeading "Errors"
      Plot.Profile(t, wave 0.0, decay 0.1 |> Array.mapi (fun i sd -> if i / 10 = 5 then nan else sd))
      Plot.Estimate(t, wave 0.0, decay 0.1).WithDates(DateTime(2020, 1, 1), TimeSpan.FromDays 30.0)
      Plot.SpaceTime("Height", t, t, Array.map wave t)
      Plot.RankHistogram [ 9; 5; 4; 4; 6; 10 ]
      Plot.Cost("4dvar", [ 900.0; 200.0; 60.0; 55.0 ]).WithIterations("envar", [ 900.0; 90.0; 56.0 ]).WithLogScale()
      Chart.Point(t, wave 0.0) ]

let private visitSaved (name: string) (report: Report) (check: Browser.Visit -> unit) =
    Browser.inFolder (fun folder ->
        let path = Path.Combine(folder, name)
        report.Save path
        check (Browser.visit path))

[<Tests>]
let tests =
    testList
        "reports"
        [ test "every chart draws offline, with no script error and no request" {
              let start = Report("Every chart").AddText("Text.").AddTable([ "Method"; "RMSE" ], [ [ "etkf"; "0.18" ] ])
              let report =
                  (start.AddHeading "Charts", everyChart ()) ||> List.fold (fun r c -> r.AddChart(c, "A caption."))
              visitSaved "every-chart.html" report (Browser.expectDrawn 8)
          }
          test "names stay text" {
              let name i = $"</script><b>T{i}</b> <!-- a&lt;b \"$x$\" é" + " %{y}"

              let chart = Plot.Axes(name 0, name 1).WithHeading(name 2).WithLine(name 3, t, wave 0.0)

              let report =
                  Report(name 4)
                      .AddHeading(name 5)
                      .AddText(name 6)
                      .AddTable([ name 7 ], [ [ name 8 ] ])
                      .AddChart(chart, name 9)
                      .AddChart(Plot.SpaceTime(name 10, t, t, Array.map wave t))
                      .AddChart(Chart.Line(t, t, Name = name 11))

              visitSaved "names.html" report (fun page ->
                  Browser.expectDrawn 3 page

                  for i in 0..10 do
                      Expect.stringContains page.Text (name i) "shown as given")
          }
          test "the browser check sees a script error and a request" {
              Browser.inFolder (fun folder ->
                  let path = Path.Combine(folder, "broken.html")
                  File.WriteAllText(path, "<script src='other.js'></script><script>missing()</script>")
                  let page = Browser.visit path
                  Expect.exists page.Errors _.Contains("missing") "the error"
                  Expect.exists page.Requests _.EndsWith("other.js") "the request")
          }
          test "a failed save leaves nothing behind" {
              Browser.inFolder (fun folder ->
                  let taken = Directory.CreateDirectory(Path.Combine(folder, "taken")).FullName
                  Expect.throws (fun () -> Report("a").Save taken) "a folder is in the way"
                  Expect.throwsT<DirectoryNotFoundException>
                      (fun () -> Report("a").Save(Path.Combine(folder, "no", "a.html")))
                      "no folder"
                  Expect.equal (Directory.GetFileSystemEntries folder) [| taken |] "the folder")
          }
          test "a ragged table is refused" {
              Expect.throwsT<ArgumentException>
                  (fun () -> Report("a").AddTable([ "a"; "b" ], [ [ "1" ] ]) |> ignore)
                  "ragged"
          } ]
