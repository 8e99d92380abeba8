namespace FunctionalDa.IO

open System
open System.Collections.Generic
open FunctionalDa

/// What a column holds.
type ColumnKind =
    /// At least one cell is a number. Reading the column refuses any word among them.
    | Number = 0
    /// Words or dates, and no number.
    | Text = 1
    /// Only missing values.
    | Empty = 2

/// A table as people save it: see docs/file-formats.md. Opening it reads it once, to check its shape and to see
/// what its columns hold. Rows are then streamed, as often as needed, until it is disposed.
[<Sealed>]
type Table private (source: TextSource, settings: TableSettings) =
    let path = source.Path
    let layout = Layout.detect source settings
    let missing = MissingMarkers settings.Missing
    let headerWidth = Records.filledWidth { Line = 0L; Cells = layout.Names }

    let misshapen (record: Record) =
        let advice =
            if record.Cells.Length < headerWidth then
                "Complete the row, with NA for a missing value"
            elif layout.Separator = ',' then
                "Put quotes around a cell with a comma in it, a decimal comma included"
            else
                "Put quotes around a cell with the separator in it"
        let expected = if layout.HeaderLine > 0L then $"the header on line {layout.HeaderLine}" else "the table"
        Refuse.line
            path
            record.Line
            ($"the row has {record.Cells.Length} cells, but {expected} has {headerWidth}. {advice}; or give "
             + "--separator or --header-line if the table was misjudged.")

    let records =
        seq {
            for record in Records.read path source.Lines layout.Separator layout.HeaderLine do
                settings.Cancellation.ThrowIfCancellationRequested()
                if record.Line > layout.LastHeadLine && not (Records.isBlank record) then
                    let isSplit = layout.Separator = ' ' && record.Cells.Length > headerWidth
                    let record = if isSplit then Records.joinClocks record else record
                    let width = record.Cells.Length
                    if width < headerWidth || (width > headerWidth && Records.filledWidth record > headerWidth) then
                        misshapen record
                    record
        }

    let names = Array.init headerWidth (fun i -> if layout.Names[i] = "" then $"column{i + 1}" else layout.Names[i])
    let surveys = Array.init headerWidth (fun _ -> NumberSurvey())

    let rowCount =
        let mutable count = 0L
        for record in records do
            count <- count + 1L
            for i in 0 .. headerWidth - 1 do
                if not (missing.Contains record.Cells[i]) then
                    surveys[i].Add(record.Line, record.Cells[i])
        count

    let kinds =
        surveys
        |> Array.map (fun survey ->
            if survey.Count > 0L then ColumnKind.Number
            elif survey.FirstWord.IsSome then ColumnKind.Text
            else ColumnKind.Empty)

    let proven =
        [ for mark in ".," do
              if surveys |> Array.exists (fun survey -> survey.FirstWord.IsNone && survey.Proves mark) then
                  mark ]

    let markOf (column: int) : char =
        match settings.Decimal with
        | Some mark -> mark
        | None ->
            match surveys[column].Decide(layout.Separator, (fun mark -> List.contains mark proven)) with
            | Ok mark -> mark
            | Error(cell, cause) -> Refuse.cell path cell.Line names[column] cause

    /// Refuses a column with a word in it before any row is given out.
    let numberIn (column: int) : Record -> float =
        for word in Option.toList surveys[column].FirstWord do
            Refuse.cell path word.Line names[column] (Cell.notANumber word.Text)
        let mark = markOf column
        fun record -> Cell.number path missing mark record.Line names[column] record.Cells[column]

    let numbersIn (columns: int[]) : Record -> float[] =
        let readers = Array.map numberIn columns
        fun record ->
            let values = Array.zeroCreate<float> readers.Length
            for i in 0 .. values.Length - 1 do
                values[i] <- readers[i] record
            values

    let places =
        Linq.Enumerable.ToLookup(seq { 0 .. headerWidth - 1 }, Array.get names, StringComparer.OrdinalIgnoreCase)

    let indexOf (name: string) : int =
        match Seq.toList places[name.Trim()] with
        | [ only ] -> only
        | _ -> Spelling.find path "column" name names

    let timeColumns (time: string) : int[] =
        let parts = time.Split(',', StringSplitOptions.TrimEntries ||| StringSplitOptions.RemoveEmptyEntries)
        if places.Contains(time.Trim()) || parts.Length < 2 then
            [| indexOf time |]
        else
            Array.map indexOf parts

    let layoutWarnings =
        [ if layout.HeaderLine = 0L then
              $"{path} has no header, so its columns are called column1, column2 and so on."
          if not layout.Skipped.IsEmpty then
              let lines = String.Join(", ", List.truncate 10 layout.Skipped)
              $"{path}: the header is on line {layout.HeaderLine}; titles or units were skipped (line {lines})." ]

    let mayBeGap (column: int) (cell: Witness) : string =
        $"{path}, line {cell.Line}, column {Refuse.quote names[column]}: {Cell.mayBeGap cell.Text}"

    /// The text of each row's time, its format if that is known, and any doubts about it.
    let timeText (time: int[]) : (Record -> string) * string option * string list =
        let top, first, given = records |> Seq.truncate 200 |> Seq.toArray, time[0], settings.TimeFormat
        if time.Length > 1 then
            let cells (record: Record) = Vec.pick time record.Cells
            let parts = TimeParts(Vec.pick time names, Array.map cells top)
            let guess (year: int) = $"{path}: the years have two digits, and the first is taken as {year}."
            let byYear = if top.Length > 0 && (parts.Join(cells top[0])).Length <= 7 then "month" else "ymd"
            let taken (periods: string) =
                $"Warning: {path}: the numbers in {Refuse.quote names[time[1]]} are taken as {periods}. "
                + "Call the column month, quarter or half to say which they are, or write dates."
            cells >> parts.Join,
            (if parts.StartsWithYear then Some byYear else given),
            List.map guess (Option.toList parts.GuessedYear)
            @ List.map taken (Option.toList parts.GuessedPeriods)
        elif
            first + 1 < headerWidth
            && kinds[first + 1] = ColumnKind.Text
            && TimeParts.hasClockAfter given top first
        then
            (fun record -> record.Cells[first] + " " + record.Cells[first + 1]), given, []
        else
            let hint (finer: string[]) =
                $"Warning: rows of {path} with the same {Refuse.quote names[first]} are taken as simultaneous. "
                + $"""If the time goes on in the next columns, give --time {String.Join(",", finer)}."""
            (fun record -> record.Cells[first]),
            given,
            List.map hint (Option.toList (TimeParts.finer given names top first))

    let series (time: int[]) (columns: int[]) : TimeSeries =
        let values, timeName = numbersIn columns, String.Join(",", Vec.pick time names)
        let textOf, format, doubts = timeText time
        let mark = if time.Length > 1 then '.' else markOf time[0]
        let cells = records |> Seq.map (fun record -> { Line = record.Line; Text = textOf record })
        let column = TimeColumn.survey path timeName mark (time.Length > 1) format cells
        let rows =
            seq {
                let dates = DateReader(column.Format, mark)
                let mutable count = 0.0
                for record in records do
                    let text = textOf record
                    count <- count + 1.0
                    match column.Kind with
                    | TimeKind.Number ->
                        let number = Numbers.parse mark text
                        let text =
                            if text.Contains(Numbers.other mark) then Numbers.format number else text.Replace(',', '.')
                        TimedRow(record.Line, text, number, Nullable(), values record)
                    | TimeKind.Date -> TimedRow.OfDate(record.Line, text, (dates.TryRead text).Value, values record)
                    | _ -> TimedRow(record.Line, text, count, Nullable(), values record)
            }
        let ordered: TimedRow seq =
            match column.Disorder with
            | None -> rows
            | Some _ when settings.Sort ->
                rows |> Seq.sortBy (fun row -> struct (row.Date.GetValueOrDefault(), row.Time)) |> Seq.toArray :> _
            | Some(cell, previous) ->
                Refuse.cell
                    path
                    cell.Line
                    timeName
                    ($"the rows are out of order: {Refuse.quote cell.Text} is earlier than {Refuse.quote previous.Text} "
                     + $"on line {previous.Line}. Correct it, give --sort to order the rows, or choose --time.")
        let gaps =
            [ for i in columns do
                  yield! List.map (mayBeGap i) surveys[i].Markers ]
        let codes =
            if format.IsNone && column.Kind = TimeKind.Number then
                Option.toList (TimeColumn.periodCodes path timeName mark cells)
            else
                []
        let warnings = List.toArray (layoutWarnings @ doubts @ codes @ gaps)
        TimeSeries(timeName, Vec.pick columns names, column, warnings, ordered)

    /// Opens a table, detecting its encoding, separator, header and decimal mark.
    static member Open(path: string) : Table = Table.Open(path, TableOptions.Default)

    /// Opens a table with options for what it leaves open.
    static member Open(path: string, options: TableOptions) : Table =
        let source = TextSource.Open(path, options.Settings.FinishedLinesOnly)
        Disposal.onFailure source (fun () -> new Table(source, options.Settings))

    /// The path, as it was given.
    member _.Path: string = path

    /// The names of the columns. One without a name is called column1, column2 and so on, by its place.
    member _.Columns: IReadOnlyList<string> = Array.AsReadOnly names

    /// What each column holds.
    member _.ColumnKinds: IReadOnlyList<ColumnKind> = Array.AsReadOnly kinds

    /// The number of rows of data.
    member _.RowCount: int64 = rowCount

    /// The number of the last line if it has no line ending, and otherwise 0. A logger may still be writing it.
    member _.UnfinishedLine: int64 = source.Unfinished

    /// The text of a line, from 1, as the file has it. The file is read up to there.
    member _.LineText(line: int64) : string =
        match source.Lines |> Seq.indexed |> Seq.tryFind (fun (index, _) -> int64 index + 1L = line) with
        | Some(_, text) -> text
        | None -> invalidArg (nameof line) $"The table has no line {line}."

    /// What was skipped or looks suspect, in sentences for the user. A series has closer ones, for its own columns.
    member _.Warnings: IReadOnlyList<string> =
        [| yield! layoutWarnings
           for column, survey in Array.indexed surveys do
               yield! Option.toList survey.FirstSentinel |> List.map (mayBeGap column) |]

    /// The place of a column, whose name may be in any case. A name that is not there is refused with a suggestion.
    member _.IndexOf(column: string) : int = indexOf column

    /// The values of the named columns, row by row, with NaN for a missing one.
    member _.Values([<ParamArray>] columns: string[]) : IEnumerable<float[]> =
        records |> Seq.map (numbersIn (Array.map indexOf columns))

    /// The places of the columns that make up a time, named as for `Series`.
    member _.IndicesOfTime(time: string) : int[] = timeColumns time

    /// The named columns against a column of times, or against several, as in "date,clock" or "year,month,day".
    /// All the times are checked before this returns.
    member _.Series(time: string, [<ParamArray>] columns: string[]) : TimeSeries =
        series (timeColumns time) (Array.map indexOf columns)

    member internal _.Records: Record seq = records
    member internal _.NumberIn(column: int) : Record -> float = numberIn column

    interface IDisposable with
        member _.Dispose() = (source :> IDisposable).Dispose()
