/// The reports of the real `fda` program, as a browser shows them.
module FunctionalDa.Charts.Tests.CommandTests

open System
open System.Diagnostics
open System.IO
open Expecto

let private fda (folder: string) (line: string) =
    let program = Path.Combine(AppContext.BaseDirectory, "fda.dll")
    let start = ProcessStartInfo("dotnet", Array.append [| program |] (line.Split ' '), WorkingDirectory = folder)
    start.RedirectStandardOutput <- true
    start.RedirectStandardError <- true
    use running = Process.Start start
    let errors = running.StandardError.ReadToEndAsync()
    let output = running.StandardOutput.ReadToEnd()
    running.WaitForExit()
    running.ExitCode, output, errors.Result

/// Runs the command beside the files, and checks that its report draws that many plots and shows each phrase.
let private reports
    (files: (string * string) list)
    (line: string)
    (name: string)
    (plots: int)
    (phrases: string -> string list)
    =
    Browser.inFolder (fun folder ->
        for file, text in files do
            File.WriteAllText(Path.Combine(folder, file), text)
        let code, output, errors = fda folder $"{line} --report {name}.html"
        Expect.equal code 0 errors
        let page = Browser.visit (Path.Combine(folder, $"{name}.html"))
        Browser.expectDrawn plots page
        for phrase in phrases output do
            Expect.stringContains page.Text phrase "the page's text")

/// Each method's name and RMSE, as the printed table has them.
let private scores (output: string) =
    [ for line in output.TrimEnd().Split('\n')[2..] ->
          line.Split(' ', StringSplitOptions.RemoveEmptyEntries)[..1] |> String.concat "\t" ]

[<Tests>]
let tests =
    testList
        "fda --report"
        [ test "the dispersion study has Reddy's six figures, and the printed scores" {
              reports [] "twin dispersion --runs 4" "dispersion" 8 (fun output ->
                  [ "1. RMS error in all states"
                    "2. RMS error of the particle filters"
                    "3. Estimates of the mass fraction"
                    "4. 1σ band of enkf"
                    "5. 1σ band of ensrf"
                    "6. 1σ band of pf"
                    "f at η = 67"
                    yield! scores output ])
          }
          test "the counts study has Nakano's three figures, of the run that was scored" {
              reports
                  []
                  "twin advection-counts --runs 1 --method envar --cycles 3 --seed 5 --json"
                  "counts"
                  4
                  (fun output ->
                      use json = Text.Json.JsonDocument.Parse output
                      let climb = json.RootElement.GetProperty("results").[0].GetProperty "logLikelihoods"
                      [ "1. Log-likelihood by iteration"
                        "2. The estimate after 6 iterations"
                        $"3. The estimate after {climb.GetArrayLength() - 1} "
                        $"%.3f{Seq.last(climb.EnumerateArray()).GetDouble()} with N = 100"
                        "N = 50" ])
          }
          test "a chaotic scenario has a section for each filter" {
              reports [] "twin lorenz96 --method free,etkf,letkf --cycles 600" "lorenz96" 6 scores
          }
          test "a table's report keeps its names as text, through dates, gaps and a forecast" {
              let name = "</script><b>a&b</b>"
              let row day =
                  let value = if day / 10 = 4 then "" else string (day + day * day % 17)
                  $"""{DateTime(2024, 1, 1).AddDays(float day).ToString("o").Substring(0, 10)},{value}"""
              let table = String.concat "\n" ($"day,{name}" :: List.map row [ 0..89 ])
              let line = "filter flow.csv --model local-trend --forecast 20 --gate 100"
              reports [ "flow.csv", table ] line "filter" 5 (fun _ ->
                  [ name; "Forecast ± 2σ"; "Feb 25"; "Missing values\t10"; "Rejected by the gate\t0" ])
          }
          test "a column that reads no single state gets a chart of its own" {
              let model =
                  """{ "transition": [[1, 0], [0, 0.5]], "observation": [[0, 1], [1, 1]], "processNoise": [[1, 0], [0, 1]],
                     "observationNoise": [[1, 0], [0, 1]], "initialMean": [0, 0], "initialCovariance": [[1, 0], [0, 1]] }"""
              let files = [ "model.json", model; "data.csv", "t,second,sum\n1,0.5,2\n2,0.1,3\n3,-0.4,2.5" ]
              reports files "filter data.csv --model model.json --json" "json" 6 (fun _ ->
                  [ "x1"; "x2"; "sum, observed and forecast" ])
          }
          test "a report that cannot be written is refused before the work" {
              Browser.inFolder (fun folder ->
                  let code, output, errors = fda folder "twin dispersion --report missing/report.html"
                  Expect.equal (code, output) (2, "") "the exit code and the output"
                  Expect.stringContains errors "folder does not exist" "the cause")
          } ]
