namespace FunctionalDa.IO

open System
open System.Collections
open System.Collections.Generic
open System.Globalization

/// One row of a time series.
[<Sealed>]
type TimedRow internal (line: int64, text: string, time: float, date: Nullable<DateTime>, values: float[]) =
    /// The line of the file, from 1. It is 0 for a row that lies beyond the file.
    member _.Line: int64 = line

    /// The time as the file gives it; a number's decimal comma becomes a point.
    member _.TimeText: string = text

    /// The number given, the seconds since 1970 for a date, or the count of the row from 1 for a label.
    member _.Time: float = time

    /// The exact date, in UTC if the file gives zones. It is null for numbers and labels.
    member _.Date: Nullable<DateTime> = date

    /// The chosen columns' values, with NaN for a missing one. The array is the caller's to keep.
    member _.Values: float[] = values

    static member internal OfDate(line: int64, text: string, date: DateTime, values: float[]) : TimedRow =
        TimedRow(line, text, float (date.Ticks - DateTime.UnixEpoch.Ticks) / 1e7, Nullable date, values)

/// Rows in order of time. Each enumeration reads the file again, in constant memory, while its table is open.
[<Sealed>]
type TimeSeries internal (timeName: string, names: string[], column: TimeColumn, warnings: string[], rows: TimedRow seq)
    =
    let interval (before: TimedRow) (after: TimedRow) =
        if after.Date.HasValue then
            float (after.Date.Value - before.Date.Value).Ticks / 1e7
        else
            after.Time - before.Time

    // Counting the distinct intervals keeps a regular series of any length in little memory.
    let median =
        lazy
            (let counts = Dictionary<float, int64>()
             for before, after in Seq.pairwise rows do
                 let step = interval before after
                 if step > 0.0 then
                     counts[step] <- counts.GetValueOrDefault step + 1L
             let steps = Seq.toArray counts.Keys |> Array.sort
             let reached = steps |> Array.scan (fun total step -> total + counts[step]) 0L |> Array.tail
             let at (rank: int64) = steps[Array.findIndex (fun total -> total > rank) reached]
             match Array.tryLast reached with
             | Some total -> (at ((total - 1L) / 2L) + at (total / 2L)) / 2.0
             | None -> nan)

    let isMonthEnd (date: DateTime) = date.Day = DateTime.DaysInMonth(date.Year, date.Month)

    /// Months differ in length, so a monthly, quarterly or yearly series goes on by the calendar. So does any
    /// series whose interval is a whole number of the calendar's mean months.
    let dateAfter (last: DateTime) (seconds: float) : int -> DateTime =
        let months = int (Math.Round(seconds / (30.4375 * 86400.0)))
        let every (test: DateTime -> bool) = months > 0 && rows |> Seq.forall (fun row -> test row.Date.Value)
        if every isMonthEnd then
            fun k -> last.AddDays(1.0).AddMonths(k * months).AddDays -1.0
        elif
            seconds = 30.436875 * 86400.0 * float months
            || every (fun date -> date.Day = last.Day) && abs (seconds / 86400.0 - 30.4375 * float months) < 3.0
        then
            fun k -> last.AddMonths(k * months)
        else
            fun k -> last.AddSeconds(Math.Round(float k * seconds, 7))

    let datesAfter (last: TimedRow) (seconds: float) (gaps: unit -> float[]) : int -> TimedRow =
        let reader = DateReader(column.Format, '.')
        let pattern = reader.PatternOf last.TimeText
        let after = dateAfter last.Date.Value seconds
        fun k ->
            let date = after k
            let write (pattern: string) = date.ToString(pattern, CultureInfo.InvariantCulture)
            let text = write pattern.Write
            let exact = reader.TryRead text = ValueSome date
            TimedRow.OfDate(0L, (if exact then text else write "yyyy-MM-dd'T'HH:mm:ss.FFFFFFFK"), date, gaps ())

    /// The name of the column of times, or the names of its parts with commas between.
    member _.TimeName: string = timeName

    /// What was skipped or looks suspect, in the table's layout, the times and these columns alone.
    member _.Warnings: IReadOnlyList<string> = Array.AsReadOnly warnings

    /// The names of the columns of values.
    member _.Columns: IReadOnlyList<string> = Array.AsReadOnly names

    /// Whether the times are numbers, dates or labels.
    member _.TimeKind: TimeKind = column.Kind

    /// The format that was given or found. TableOptions.WithTimeFormat reads another file in the same way with it.
    member _.TimeFormat: string = column.Format

    /// The median step between different times, in seconds for dates. It is NaN where there is no such step.
    member _.MedianInterval: float = median.Value

    /// Rows with no values that continue the series after `last`, an interval apart (in seconds for dates).
    member _.Following(last: TimedRow, interval: float, count: int) : IEnumerable<TimedRow> =
        if not (interval > 0.0 && Double.IsFinite interval) then
            invalidArg (nameof interval) "The interval must be a positive number."
        let gaps () = Array.create names.Length nan
        let row =
            match column.Kind with
            | TimeKind.Date when interval * float count >= (DateTime.MaxValue - last.Date.Value).TotalSeconds * 0.98 ->
                raise (InputException $"{count} steps after {last.TimeText} pass the year 9999. Ask for fewer.")
            | TimeKind.Date -> datesAfter last interval gaps
            | kind ->
                fun k ->
                    let time = last.Time + float k * interval
                    // Rounding to a billionth of the step hides the error of steps like 0.1, which no float holds.
                    let tidy = Math.Round(time, Math.Clamp(9 - int (floor (log10 interval)), 0, 15))
                    let time = if abs (tidy - time) <= 1e-8 * interval then tidy else time
                    let text = if kind = TimeKind.Label then $"{last.TimeText}+{k}" else Numbers.format time
                    TimedRow(0L, text, time, Nullable(), gaps ())
        Seq.init count (fun k -> row (k + 1))

    interface IEnumerable<TimedRow> with
        member _.GetEnumerator() : IEnumerator<TimedRow> = rows.GetEnumerator()
        member _.GetEnumerator() : IEnumerator = rows.GetEnumerator()
