module FunctionalDa.IO.Tests.TextGridTests

open System
open System.IO
open Expecto
open FunctionalDa.IO

let private spellings =
    [ " 1.5   2 3\r\n4\tNaN  -6 \r\n\r\n"
      "1.5,2,3\n4,,-6\n"
      "1.5, 2, 3,\n4, NA, -6,\n"
      "1,5;2;3\n4;;-6\n;;\n"
      "1,5 2 3\n4 nan -6\n"
      "# member 1\nMember 1\n\n0.15D+01 2 3\n4 NaN -6"
      "a,b,c\n1.5,2,3\n4,,-6\n"
      ",0,1,2\n0,1.5,2,3\n1,4,,-6\n"
      ",a,b,c\n0,1.5,2,3\n1,4,,-6\n"
      "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,2,3\n\"2\",4,NA,-6\n"
      "\"V1\" \"V2\" \"V3\"\n\"1\" 1.5 2 3\n\"2\" 4 NA -6\n" ]

let private copies =
    [ "# mine\r\n1,5;NA\r\n3;4\r\n", "# mine\r\n0,25;NA\r\n7;8,5\r\n"
      "1, 2\n3, 4\n", "0.25,2\n7,8.5\n"
      "273,15 274,25\n275,15 276,25\n", "0,25 274,25\n7 8,5\n"
      ",0,1\n0,5,6\n1,7,8\n", ",0,1\n0,0.25,6\n1,7,8.5\n" ]

let private mistakes =
    [ "1 2 3\n4 5\n", [ "line 2"; "2 cells" ]
      "x 2 3\n4 5 6\n", [ "line 1"; "'x'" ]
      "1 2 3\n4 ***** 6\n", [ "line 2"; "column '2'" ]
      "1,2\n,\n3,4\n", [ "line 2"; "NaN" ]
      "\n\n", [ "empty" ] ]

[<Tests>]
let tests =
    testList
        "text grids"
        [ for index, text in List.indexed spellings do
              test $"reads spelling {index}" {
                  let grid = TextGrid.Read(fileOf text)
                  Expect.equal (grid.GetLength 0, bits (Seq.cast grid)) (2, bits [ 1.5; 2.0; 3.0; 4.0; nan; -6.0 ]) text
              }
          for index, (text, parts) in List.indexed mistakes do
              test $"refuses mistake {index}" { refused parts (fun () -> TextGrid.Read(fileOf text)) }

          test "a copy keeps the style, the comments and the masked cells" {
              for original, expected in copies do
                  let target = newPath ()
                  use file = GridText.asMember (fileOf original) TableOptions.Default.Settings
                  file.WriteCopy(target, [ "grid", [| 0.25; nan; 7.0; 8.5 |] ]) |> ignore
                  Expect.equal (File.ReadAllText target) expected original
          }
          test "a likely gap or header that is read as values gets a warning" {
              for text, expected in [ "1 -9999\n3 4\n", "--missing=-9999"; "0,1\n3.5,4\n", "numbers the columns" ] do
                  use file = GridText.asMember (fileOf text) TableOptions.Default.Settings
                  Expect.stringContains (List.exactlyOne file.Warnings) expected text
          }
          seeded "a written grid reads back with the same bits" (fun (values: float[,]) ->
              let grid = values |> Array2D.map (fun x -> if Double.IsInfinity x then nan else x)
              let path = newPath ()
              TextGrid.Write(path, grid)
              grid.Length = 0
              || (let read = TextGrid.Read path
                  read.GetLength 0 = grid.GetLength 0 && bits (Seq.cast read) = bits (Seq.cast grid))) ]
