/// Tables as agencies publish them.
module FunctionalDa.IO.Tests.TimePartsTests

open System
open Expecto
open FunctionalDa.IO

let private read (options: TableOptions) (time: string) (column: string) (text: string) =
    use table = Table.Open(fileOf (text.Replace('|', '\n')), options)
    let series = table.Series(time, column)
    [ for row in series -> if row.Date.HasValue then row.Date.Value.ToString "yyyy-MM-dd HH:mm:ss.f" else row.TimeText ],
    String.Join("\n", series.Warnings)

let private usual = TableOptions.Default

let private spread =
    [ usual, "year,month", "year,month,y|1949,12,1|1950,1,2", "1950-01-01 00:00:00.0"
      usual, "Year, Month", "y;month;year|1,5;Dec;1949|2,5;January;1950", "1950-01-01 00:00:00.0"
      usual, "year,period", "year,period,y|1949,M01,1|1949,M02,2", "1949-02-01 00:00:00.0"
      usual, "year,quarter", "year,quarter,y|1949,1,1|1949,2,2", "1949-04-01 00:00:00.0"
      usual, "year,period", "year,period,y|1949,4,1|1950,2,2", "1950-04-01 00:00:00.0"
      usual, "year,half", "year,half,y|1949,2,1|1950,1,2|1950,2,2", "1950-07-01 00:00:00.0"
      usual, "year,period", "year,period,y|1949,H1,1|1949,H2,2", "1949-07-01 00:00:00.0"
      usual.WithTimeFormat "yyyy.MM", "t", "t,y|2015.09,1|2015.10,2", "2015-10-01 00:00:00.0"
      usual, "year,doy,hour", "year,doy,hour,y|2024,59,0,1|2024,60,24,2", "2024-03-01 00:00:00.0"
      usual, "yy,mo", "yy,mo,y|99,12,1|00,1,2", "2000-01-01 00:00:00.0"
      usual, "a,b,c,d,e,f", "a,b,c,d,e,f,y|2020.0,1,2,3,4,5,1|2020.0,1,2,3,4,5.5,2", "2020-01-02 03:04:05.5"
      usual, "date,clock", "clock,y,date|5:10,1,13/05/2016|17:20,2,13/05/2016", "2016-05-13 17:20:00.0"
      usual, "date,hour", "date,hour,y|20160513,5,1|20160513,17,2", "2016-05-13 17:00:00.0"
      usual.WithTimeFormat "yy/MM/dd", "date", "date,clock,y|16/05/12,05:10,1|16/05/12,05:20,2", "2016-05-12 05:20:00.0"
      usual.WithTimeFormat "yy/MM/dd HH:mm",
      "date",
      "date,clock,y|16/05/12,05:00,1|16/05/12,05:20,2",
      "2016-05-12 05:20:00.0"
      usual, "date", "date,clock,y|20160512,05:10,1|20160512,05:20,2", "2016-05-12 05:20:00.0"
      usual, "date", "date,clock,y|12 May 2016,05:10,1|12 May 2016,05:20,2", "2016-05-12 05:20:00.0"
      usual,
      "datetime",
      "# A gauge|agency_cd\tsite_no\tdatetime\ty|5s\t15s\t20d\t14n|USGS\t0164\t2020-01-01\t5|USGS\t0164\t2020-01-02\t6",
      "2020-01-02 00:00:00.0"
      usual,
      "YY,MM,DD,hh,mm",
      "#YY  MM DD hh mm y|#yr  mo dy hr mn m|2020 01 02 03 40 1.5|2020 01 02 04 40 1.6",
      "2020-01-02 04:40:00.0"
      usual, "YY,MM,DD", "# YY,MM,DD,y|yr,mo,dy,m|2020,1,2,1.5|2020,1,3,1.6", "2020-01-03 00:00:00.0" ]

let private column (values: string) =
    "t,y,unused|" + String.Join("|", values.Split ' ' |> Array.mapi (fun t y -> $"{t},{y},-9999"))

[<Tests>]
let tests =
    testList
        "Published tables"
        [ for options, time, text, last in spread do
              test $"{text} by {time} ends at {last}" {
                  Expect.equal (List.last (fst (read options time "y" text))) last "the last time"
              }

          test "columns in the wrong order are refused with the right one" {
              refused [ "line 2"; "year, month, day" ] (fun () ->
                  read usual "month,year" "y" "year,month,y|1949,12,1|1950,1,2")
              refused [ "week 1" ] (fun () -> read usual "year,week" "y" "year,week,y|1949,1,1|1949,2,2")
          }

          test "periods that are guessed, and codes that are read as numbers, are told" {
              let warned options (times: string) =
                  snd (read options "t" "y" ("t,y|" + times.Replace(" ", ",1|") + ",2"))
              for times, remedy in
                  [ "2015.11 2015.12 2016.01", "yyyy.MM"
                    "2005.3 2005.4 2006.1", "2005Q1"
                    "20053 20054 20061", "2005Q1"
                    "201551 201552 201601", "weeks" ] do
                  Expect.stringContains (warned usual times) remedy times
                  Expect.equal (warned (usual.WithTimeFormat "number") times) "" "said to be numbers"
              for times in
                  [ "2005.8 2005.9 2006.0 2006.1"; "2005.25 2005.5 2005.75 2006.25"; "1999 2000 2001"; "1.3 1.4 2.1" ] do
                  Expect.equal (warned usual times) "" times
              Expect.stringContains (snd (read usual "year,p" "y" "year,p,y|1949,2,1|1950,1,2")) "half-years" "a guess"
              refused [ "half 3" ] (fun () -> read usual "year,half" "y" "year,half,y|1949,2,1|1949,3,2")
          }

          test "rows that share a time hint at the columns that tell them apart" {
              Expect.stringContains
                  (snd (read usual "year" "y" "year,month,y|1949,11,1|1949,12,2|1950,1,3"))
                  "--time year,month."
                  "months"
              Expect.stringContains
                  (snd (read usual "day" "y" "day,hour,y|2020-01-01,0,7|2020-01-01,1,3"))
                  "--time day,hour."
                  "hours"
              Expect.equal (snd (read usual "year" "y" "year,y|1949,3.5|1949,2.5|1950,1.5")) "" "repeated readings"
          }

          test "a repeated value far from the rest is a hint, for the chosen columns alone" {
              for marker, others in
                  [ "-200", "2.6 2.0 2.2 1.6"
                    "-200", "700 1900 1300"
                    "99.0", "1.5 0.6 8.1"
                    "9999", "1013 998 1021"
                    "0", "1013 998 1021" ] do
                  let _, warnings = read usual "t" "y" (column $"{marker} {others} {marker}")
                  Expect.stringContains warnings $"--missing={marker}." "the hint"
                  Expect.isFalse (warnings.Contains "unused") "the other column"
              for values in [ "0 0 0.2 14 3 0"; "0 1 1 0 1 0"; "-2 -2 3 1 0 5"; "100 100 80 55 93" ] do
                  Expect.equal (snd (read usual "t" "y" (column values))) "" values
          } ]
