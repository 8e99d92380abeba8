/// Damaged input is read or refused with an InputException. Nothing else may happen.
module FunctionalDa.IO.Tests.MutationTests

open System
open System.IO
open System.Text
open Expecto
open FunctionalDa.IO

let private mutate (random: Random) (original: byte[]) =
    let telling = Encoding.UTF8.GetBytes "\",;\t \r\n#.-:/eE09[]{}\\Tu"
    let bytes = ResizeArray original
    for _ in 0 .. random.Next 4 do
        if bytes.Count > 0 then
            let at = random.Next bytes.Count
            match random.Next 6 with
            | 0 -> bytes[at] <- byte (random.Next 256)
            | 1 -> bytes.RemoveRange(at, random.Next(min 12 (bytes.Count - at)) + 1)
            | 2 -> bytes.RemoveRange(at, bytes.Count - at)
            | 3 -> bytes.InsertRange(random.Next bytes.Count, bytes.GetRange(at, min 10 (bytes.Count - at)))
            | _ -> bytes.Insert(at, telling[random.Next telling.Length])
    bytes.ToArray()

let private survives (original: byte[]) (read: string -> unit) =
    read (fileOfBytes original)
    let random, path = Random 2024, newPath ()
    let trials = Environment.GetEnvironmentVariable "FDA_MUTATIONS" |> Option.ofObj |> Option.map int
    let mutable refusals = 0
    for _ in 1 .. defaultArg trials 250 do
        let bytes = mutate random original
        File.WriteAllBytes(path, bytes)
        try
            read path
        with
        | :? InputException as error ->
            Expect.stringContains error.Message path "the message names the file"
            refusals <- refusals + 1
        | error -> failtestf "%A\nfrom %A" error (Encoding.Latin1.GetString bytes)
    Expect.isGreaterThan refusals 0 "some damage is noticed"

let private texts =
    let table path = seriesIn TableOptions.Default path |> ignore
    [ "a table", "Title\n# note\ntime,\"a\",b\n2024-01-01T00:00Z,1.5,NA\n2024-01-02T00:00Z,2e3,\"4\"\n", table
      "a table with decimal commas", "t;a\n19580329;1.234,5\n19580405;2,5\n19580412;\n", table
      "a table with spaces", "# t a\n13/01/2024  1\n14/01/2024  2\n", table
      "a grid", "# grid\n1.5 2 3\n4 NaN 6e-1\n7 8 9\n", TextGrid.Read >> ignore
      "a grid with row numbers", ",0,1\n0,1.5,2\n1,4,\n", TextGrid.Read >> ignore
      "a table with times of day", "t a\n2024-01-01 23:00 1\n2024-01-01 24:00 2\n", table
      "a model",
      """{"transition":[[1,1],[0,1]],"observation":[[1,0]],"processNoise":[[1,0],[0,1]],"observationNoise":[[2]],
          "initialMean":[0,0],"initialCovariance":[[1,0],[0,1]],"states":["a","\u0062"]}""",
      ModelFile.Read >> ignore ]

[<Tests>]
let tests =
    testList
        "mutations"
        [ for name, text, read in texts do
              test name { survives (Encoding.UTF8.GetBytes text) read }
          test "a table of observations" {
              let members = [ fileOf "1 2\n3 NaN\n"; fileOf "2 4\n5 NaN\n" ]
              survives "row,column,value,sd\n1,1.5,2,0.5\n2,1,3,1\n2,2,0,1\n"B (fun path ->
                  use table = Table.Open path
                  EnsembleFiles.Read(members, table).Observation |> ignore)
          }
          test "a classic NetCDF file" {
              survives (File.ReadAllBytes(netCdfOf "classic" NetCdfTests.sample)) (fun path ->
                  use file = NetCdfFile.Open path
                  for name in file.Variables do
                      file.Read name |> ignore)
          } ]
