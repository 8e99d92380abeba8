module FunctionalDa.IO.Tests.TableTests

open System
open System.IO
open System.Text
open Expecto
open FsCheck
open FunctionalDa.IO

let private clean = "year,débit\n1871,1120.5\n1872,\n1873,-963\n"

let private readsAsClean (path: string) =
    let names, rows = seriesIn TableOptions.Default path
    Expect.equal names [ "débit" ] "names"
    Expect.equal [ for row in rows -> row.Time ] [ 1871.0; 1872.0; 1873.0 ] "times"
    Expect.equal (bits [ for row in rows -> row.Values[0] ]) (bits [ 1120.5; nan; -963.0 ]) "values"

let private spellings =
    [ "CRLF", clean.Replace("\n", "\r\n")
      "CR", clean.Replace("\n", "\r")
      "no last line end", clean.TrimEnd()
      "tabs", clean.Replace(',', '\t')
      "semicolons and decimal commas", clean.Replace(',', ';').Replace('.', ',')
      "aligned with spaces", "  year   débit\n  1871  1120.5 \n  1872      NA\n  1873\t-963\n"
      "spaces and decimal commas", "year débit\n1871 1120,5\n1872 NaN\n1873 -963\n"
      "quotes", "\"year\",\"débit\"\n\"1871\",\"1120,5\"\n\"1872\",\"\"\n \"1873\" , \"-963\"\n"
      "grouped thousands", "year;débit\n1871;1.120,5\n1872;n/a\n1873;−963\n"
      "a title", "Nile flow, 1871 to 1873, at Aswan\n\n" + clean
      "a padded title", "Nile flow,\n,\n" + clean
      "export details", "Station,1234\nSource,Cobb\nExported,2024-01-01\n" + clean
      "comments", "# a \"lone quote\n" + clean.Replace("1872", "# relocated; 5,6\n1872")
      "a commented header", "# Nile\n# year débit\n1871 1120.5\n1872 nan\n1873 -963\n"
      "a row of units", clean.Replace("débit\n", "débit\nyyyy,m3/s\n")
      "Excel's separator line", "sep=;\n" + clean.Replace(',', ';')
      "empty rows", clean.Replace("\n", "\n\n,\n  \n")
      "a trailing separator", clean.Replace("\n", ",\n")
      "inch marks", "year,débit,note\n1871,1120.5,5\" of rain\n1872,,dry\n1873,-963,2\" of rain\n"
      "a note of two lines", "year,débit,note\n1871,1120.5,\"a;b\n# c\"\n1872,,a;b\n1873,-963,a;b\n" ]

let private encodings: (string * Encoding) list =
    [ "UTF-8 with a mark", UTF8Encoding true
      "UTF-16", Encoding.Unicode
      "big-endian UTF-16", Encoding.BigEndianUnicode
      "UTF-16 without a mark", UnicodeEncoding(false, false)
      "Windows-1252", CodePagesEncodingProvider.Instance.GetEncoding 1252 ]

let private mistakes =
    [ "a stray word", "t,a,b\n1,2,3\n2,oops,4\n3,4,5\n", [ "line 3"; "'a'"; "'oops'"; "--missing" ]
      "a stray word in the first row", "t,a\n1,oops\n2,3\n3,4\n", [ "line 2"; "'oops'" ]
      "a stray word for the first time", "t,a\noops,1\n2,3\n3,4\n", [ "line 2"; "'oops'" ]
      "infinity", "t,a\n1,2\n2,inf\n", [ "line 3"; "finite" ]
      "a spreadsheet error for a time", "t,a\n1,2\n#REF!,3\n3,4\n", [ "line 3"; "#REF!" ]
      "thousands commas", "t,a\n1,\"1,120\"\n2,963\n", [ "line 2"; "'a'"; "--decimal" ]
      "thousands points", "t;a\n1;963\n2;1.120\n", [ "line 3"; "--decimal" ]
      "one comma among points", "t;a\n1;1.5\n2;1,625\n", [ "line 3"; "--decimal" ]
      "two decimal marks", "t;a\n1;1.5\n2;1,6\n", [ "line 3"; "line 2" ]
      "an unquoted decimal comma", "t,a\n1,2\n2,3,5\n3,4\n4,4\n", [ "line 3"; "3 cells" ]
      "unquoted decimal commas throughout", "t,a\n1,2,5\n2,3,5\n", [ "line 2"; "3 cells" ]
      "a short row", "t,a,b\n1,2,3\n2,3\n3,4,5\n4,5,6\n", [ "line 3"; "2 cells" ]
      "an open quote", "t,a\n1,2\n2,\"3\n3,4\n", [ "line 3"; "quote" ]
      "a name used twice", "t,a,a\n1,2,3\n", [ "more than one" ]
      "an empty file", "", [ "empty" ]
      "a workbook", "PK\003\004", [ "CSV" ]
      "an endless line", String('1', 8_000_001), [ "limit" ] ]

let private values options text = [ for row in rowsOf options text -> row.Values[0] ]

let private written (write: CsvWriter -> unit) =
    use text = new StringWriter()
    write (CsvWriter text)
    text.ToString()

[<Tests>]
let tests =
    testList
        "tables"
        [ for name, text in spellings do
              test $"reads {name}" { readsAsClean (fileOf text) }
          for name, encoding in encodings do
              test $"reads {name}" {
                  readsAsClean (fileOfBytes (Array.append (encoding.GetPreamble()) (encoding.GetBytes clean)))
              }
          for name, text, parts in mistakes do
              test $"refuses {name}" { refused parts (fun () -> rowsOf TableOptions.Default text) }

          test "the decimal option settles a thousands separator either way" {
              let text = "t,a\n1,\"1,120\"\n2,963\n"
              Expect.equal (values (TableOptions.Default.WithDecimal '.') text) [ 1120.0; 963.0 ] "point"
              Expect.equal (values (TableOptions.Default.WithDecimal ',') text) [ 1.12; 963.0 ] "comma"
          }
          test "a marker covers every spelling of its number" {
              let read = values (TableOptions.Default.WithMissing("-999", "--")) "t;a\n1;-999,0\n2;--\n3;4,5\n"
              Expect.equal (bits read) (bits [ nan; nan; 4.5 ]) "values"
          }
          test "a table without a header loses no row" {
              Expect.equal (values TableOptions.Default "1,5\n2,6\n") [ 5.0; 6.0 ] "values"
          }
          test "decimal commas between spaces are not taken for separators" {
              Expect.equal (values TableOptions.Default "1 273,15\n2 274,25\n") [ 273.15; 274.25 ] "values"
          }
          test "a first row with a label and a gap is neither a header nor units" {
              for gap in [ "NA"; "n/a"; "" ] do
                  let read = values TableOptions.Default $"season,rain\nspring,{gap}\nsummer,3\n"
                  Expect.equal (bits read) (bits [ nan; 3.0 ]) gap
          }
          test "columns may be named by numbers" {
              Expect.equal
                  (fst (seriesIn TableOptions.Default (fileOf "time,10,20\n1,5,6\n2,6,7\n")))
                  [ "10"; "20" ]
                  "names"
          }
          test "names match in any case, and a mistyped one gets a suggestion" {
              use table = Table.Open(fileOf "Year,Volume\n1,2\n")
              Expect.equal (table.IndexOf "VOLUME") 1 "index"
              refused [ "Did you mean 'Volume'" ] (fun () -> table.IndexOf "volmue")
          }
          test "rows appended after opening are left for the next reading" {
              let path = fileOf "t,a\n1,2\n"
              use table = Table.Open path
              File.AppendAllText(path, "2,oo")
              Expect.equal (List.ofSeq (table.Values "a")) [ [| 2.0 |] ] "rows"
          }
          test "line numbers hold across buffers" {
              let rows = String.Concat [ for i in 1..20000 -> $"{i},1\r\n" ]
              refused [ "line 20002" ] (fun () -> rowsOf TableOptions.Default ("t,a\r\n" + rows + "20001,x\r\n"))
          }
          test "text that a spreadsheet would run stays text" {
              let cells = [ "=1+1"; "@x"; "-2+3"; "-2.5"; "a,\"b\"" ]
              let line = written (fun csv -> cells |> List.iter csv.Write)
              Expect.equal line "'=1+1,'@x,'-2+3,-2.5,\"a,\"\"b\"\"\"" "line"
          }
          test "short decimals are read as the runtime reads them" {
              let random = Random 3
              for _ in 1..20000 do
                  let digits = (string (random.NextInt64())).Substring(random.Next 12)
                  let text = (if random.Next 2 = 0 then "-" else "") + digits.Insert(random.Next digits.Length, ".")
                  Expect.equal (Numbers.parse '.' text) (float text) text
          }
          test "a header of single letters under a title is not taken for units" {
              Expect.equal (fst (seriesIn TableOptions.Default (fileOf "Tide, Brest\nt,h\n1,5\n"))) [ "h" ] "names"
          }
          seeded "written numbers read back with the same bits" (fun (NonEmptyArray(numbers: float[])) ->
              let finite = [ for x in numbers -> if Double.IsInfinity x then nan else x ] @ [ 0.5 ]
              let text =
                  written (fun csv ->
                      for i, x in List.indexed finite do
                          csv.Write(float i)
                          csv.Write x
                          csv.EndRow())
              bits (values TableOptions.Default ("t,a\n" + text)) = bits finite) ]
