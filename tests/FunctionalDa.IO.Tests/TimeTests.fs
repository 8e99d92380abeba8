module FunctionalDa.IO.Tests.TimeTests

open System
open Expecto
open FunctionalDa.IO

let private tableOf (times: string list) = "t;a\n" + String.Concat [ for time in times -> time + ";1\n" ]
let private day = 86400.0

let private steps =
    [ [ "1871"; "1873" ], 2.0
      [ "0,5"; "0,75" ], 0.25
      [ "1700000000"; "1700000060" ], 60.0
      [ "2024-02-28"; "2024-03-01" ], 2.0 * day
      [ "19580329"; "19580405" ], 7.0 * day
      [ "19580329.0"; "19580405.0" ], 7.0 * day
      [ "202401312330"; "202402010000" ], 1800.0
      [ "202312"; "202401" ], 31.0 * day
      [ "2024-01-31T23:00"; "2024-01-31T24:00" ], 3600.0
      [ "1960q1"; "1960-Q2" ], 91.0 * day
      [ "1970-02"; "1970-03" ], 28.0 * day
      [ "2010-08-05T14:23:59Z"; "2010-08-05T20:00:00+05:30" ], 361.0
      [ "2010-08-05 14:00:00 +0100"; "2010-08-05 14:00:00 UTC" ], 3600.0
      [ "2010-08-05 14:00:00+01"; "2010-08-05 14:00:00-01" ], 7200.0
      [ "2024-03-10"; "2024-03-10 03:30" ], 12600.0
      [ "2024-03-10T01:00:00.001"; "2024-03-10T01:00:00.011000000" ], 0.01
      [ "12/01/2024"; "13/01/2024" ], day
      [ "1/12/2024 11:00 PM"; "1/13/2024 1:00 AM" ], 7200.0
      [ "31.01.2024 10:00"; "01.02.2024 10:00" ], day
      [ "31 Jan 2024"; "1 Feb 2024" ], day
      [ "09:59:30"; "10:00:00" ], 30.0 ]

let private mistakes =
    [ [ "01/02/2024"; "02/02/2024" ], [ "line 2"; "'t'"; "--time-format dmy" ]
      [ "2"; "3"; "1" ], [ "line 4"; "'t'"; "--sort" ]
      [ "2024-01-01"; "2024-02-30" ], [ "line 3"; "2024-02-30" ]
      [ "20240227"; "20240228"; "20240230" ], [ "line 4"; "--time-format" ]
      [ "2024-01-01T00:00Z"; "2024-01-02T00:00" ], [ "line 3"; "zone" ]
      [ "1"; ""; "3" ], [ "line 3"; "empty" ] ]

let private continuations =
    [ [ "1969"; "1970" ], [ "1971"; "1972" ]
      [ "0.1"; "0.2" ], [ "0.3"; "0.4" ]
      [ "1970-10"; "1970-11" ], [ "1970-12"; "1971-01" ]
      [ "2023-11-30"; "2023-12-31" ], [ "2024-01-31"; "2024-02-29" ]
      [ "20011222"; "20011229" ], [ "20020105"; "20020112" ]
      [ "2010-08-05T14:00:00Z"; "2010-08-05T14:00:30Z" ], [ "2010-08-05T14:01:00Z"; "2010-08-05T14:01:30Z" ] ]

let private withSeries (options: TableOptions) (times: string list) (read: TimeSeries -> 'T) =
    use table = Table.Open(fileOf (tableOf times), options)
    read (table.Series("t", "a"))

[<Tests>]
let tests =
    testList
        "times"
        [ for times, step in steps do
              test $"the step after {times.Head}" {
                  Expect.equal (withSeries TableOptions.Default times _.MedianInterval) step "step"
              }
          for times, parts in mistakes do
              test $"refuses %A{times}" { refused parts (fun () -> rowsOf TableOptions.Default (tableOf times)) }
          for times, expected in continuations do
              test $"continues %A{times}" {
                  let next (series: TimeSeries) =
                      [ for row in series.Following(Seq.last series, series.MedianInterval, 2) -> row.TimeText ]
                  Expect.equal (withSeries TableOptions.Default times next) expected "times"
              }

          test "the format option settles day and month either way" {
              let step format =
                  withSeries
                      (TableOptions.Default.WithTimeFormat format)
                      [ "01/02/2024"; "02/02/2024" ]
                      _.MedianInterval
              Expect.equal (step "dmy", step "mdy") (day, 31.0 * day) "steps"
          }
          test "ISO dates are read as the runtime reads them" {
              let random, invariant = Random 5, Globalization.CultureInfo.InvariantCulture
              let patterns =
                  [| "yyyy-MM-dd"; "yyyy-MM-dd HH:mm"; "yyyy-MM-ddTHH:mm:ssK"; "yyyy-MM-ddTHH:mm:ss.FFFFFFFK" |]
              for _ in 1..5000 do
                  let date = DateTime(random.NextInt64 DateTime.MaxValue.Ticks, enum (random.Next 2))
                  let pattern = patterns[random.Next patterns.Length]
                  let written = date.ToString(pattern, invariant).ToCharArray()
                  written[random.Next written.Length] <- char (int '0' + random.Next 10)
                  let text, styles = String written, Globalization.DateTimeStyles.AdjustToUniversal
                  match DateTime.TryParseExact(text, pattern, invariant, styles), IsoDate.tryRead text with
                  | (true, expected), ValueSome found -> Expect.equal (found, found.Kind) (expected, expected.Kind) text
                  | (false, _), ValueSome _ -> failtest $"{text} is no date"
                  | (isDate, _), ValueNone -> Expect.isFalse (isDate && text.Length > 19 && text[19] = '.') text
          }
          test "the median passes over equal times and averages the middle two" {
              let times = [ "0"; "0"; "0"; "1"; "3"; "7"; "107" ]
              Expect.equal (withSeries TableOptions.Default times _.MedianInterval) 3.0 "median"
          }
          test "sorting keeps the order of equal times" {
              let rows = rowsOf (TableOptions.Default.WithSort()) "t,a\n2,1\n1,2\n2,3\n1,4\n"
              Expect.equal [ for row in rows -> row.Values[0] ] [ 2.0; 4.0; 1.0; 3.0 ] "values"
          }
          test "a date and a time of day in two columns are one time" {
              for header, mark in [ "date,time,a", ','; "date time a", ' '; "time a", ' ' ] do
                  let rows =
                      rowsOf
                          TableOptions.Default
                          (header + "\n2024-01-01,23:00,1\n2024-01-02,01:00,2\n".Replace(',', mark))
                  Expect.equal (rows[1].Time - rows[0].Time, rows[1].Values) (7200.0, [| 2.0 |]) header
          } ]
