namespace FunctionalDa.IO

open System
open System.IO

/// A text grid's numbers, with what it takes to write the file again in its own style.
type internal GridText =
    {
        Rows: Record[]
        /// The cells at the start of each row that only number it.
        Labels: int
        Width: int
        Values: float[]
        Separator: char
        Mark: char
        Warnings: string list
    }

module internal GridText =
    let private isEntry (missing: MissingMarkers) (text: string) : bool = Numbers.isNumber text || missing.Contains text

    /// The separator under which most cells are numbers, and among those the one that finds most cells.
    let private separatorOf (source: TextSource) (missing: MissingMarkers) : char =
        let lines = Layout.sample source 20
        Layout.separators
        |> List.maxBy (fun separator ->
            let rows = Layout.rowsOf source.Path lines separator 0L
            let cells = rows[rows.Length / 2 ..] |> Array.collect _.Cells
            let entries =
                cells |> Array.filter (fun text -> isEntry missing text && not (Numbers.isMisSplit separator text))
            float entries.Length / float (max 1 cells.Length), cells.Length, separator = ' ')

    /// Whether cells count up from 0 or 1.
    let private isCounting (cells: string[]) : bool =
        cells.Length > 0
        && [ 0; 1 ]
           |> List.exists (fun first ->
               cells |> Array.indexed |> Array.forall (fun (i, cell) -> cell = string (first + i)))

    /// Whether a header and row numbers frame the grid, as pandas and R write it.
    let private isFramed (header: Record) (rows: Record[]) : bool =
        let isNames (cells: string[]) =
            cells.Length = rows[0].Cells.Length - 1
            && (isCounting (cells |> Array.map _.TrimStart('V'))
                || (header.Cells[0] = "" && not (Array.exists Numbers.isNumber cells)))
        isCounting (rows |> Array.map _.Cells[0])
        && (if header.Cells[0] = "" then
                isNames header.Cells[1..]
            else
                header.Cells[0] = "V1" && isNames header.Cells)

    /// The rows under any titles, and how many cells of each only label it.
    let private rowsIn (path: string) (missing: MissingMarkers) (records: Record[]) : Record[] * int =
        let lastRow =
            records
            |> Array.tryFindIndexBack (Records.isBlank >> not)
            |> Option.defaultWith (fun () -> Refuse.file path "the file is empty.")
        let cellCount = records[lastRow].Cells.Length
        // A row of words is a title, and so is "Member 3" above a wider grid. One word in a row of numbers is not.
        let isTitle (record: Record) =
            let hasWord = record.Cells |> Array.exists (isEntry missing >> not)
            let isWords = cellCount > 1 && not (Array.exists Numbers.isNumber record.Cells)
            hasWord && (isWords || (record.Cells.Length <> cellCount && not (isEntry missing record.Cells[0])))
        let top = records[..lastRow] |> Array.takeWhile (fun record -> Records.isBlank record || isTitle record)
        let title = Array.tryFindBack isTitle top
        let rows =
            records[(if title.IsSome then top.Length else 0) .. lastRow]
            |> Array.filter (fun row -> row.Cells.Length > 1 || not (Records.isBlank row))
        if rows.Length = 0 then
            Refuse.file path "there are no numbers in the file. A member is a text grid of numbers, or NetCDF."
        elif title |> Option.exists (fun header -> isFramed header rows) then
            rows, 1
        elif rows.Length > 2 && isCounting rows[0].Cells[1..] && isFramed rows[0] rows[1..] then
            rows[1..], 1
        else
            rows, 0

    let read (source: TextSource) (settings: TableSettings) : GridText =
        let path = source.Path
        let missing = MissingMarkers settings.Missing
        Limits.checkValues path "reading the grid" (float source.Length / 8.0) 8
        let separator = settings.Separator |> Option.defaultWith (fun () -> separatorOf source missing)
        let rows, labels = Records.read path source.Lines separator 0L |> Seq.toArray |> rowsIn path missing
        let endsInSeparator = rows |> Array.forall (fun row -> Array.last row.Cells = "")
        let width = rows[0].Cells.Length - labels - (if endsInSeparator then 1 else 0)
        let survey = NumberSurvey()
        for row in rows do
            settings.Cancellation.ThrowIfCancellationRequested()
            if Records.isBlank row then
                Refuse.line path row.Line "the row has only separators. Delete it, or write NaN at its masked points."
            if row.Cells.Length <> rows[0].Cells.Length then
                let expected = $"line {rows[0].Line} has {rows[0].Cells.Length}"
                Refuse.line path row.Line $"the row has {row.Cells.Length} cells, but {expected}. Write NaN for a gap."
            for text in row.Cells[labels..] do
                if not (missing.Contains text) then
                    survey.Add(row.Line, text)
        let mark =
            match settings.Decimal, survey.Decide(separator, (fun _ -> false)) with
            | Some mark, _
            | None, Ok mark -> mark
            | None, Error(cell, cause) -> Refuse.line path cell.Line cause
        let columns = Array.init width (fun column -> string (column + 1))
        { Rows = rows
          Labels = labels
          Width = width
          Separator = separator
          Mark = mark
          Values =
            [| for row in rows do
                   for i in 0 .. width - 1 do
                       Cell.number path missing mark row.Line columns[i] row.Cells[labels + i] |]
          Warnings =
            [ for cell in Option.toList survey.FirstSentinel do
                  $"{path}, line {cell.Line}: {Cell.mayBeGap cell.Text}"
              if labels > 0 then
                  $"{path}: the header and the row numbers are not part of the grid."
              elif rows.Length > 1 && isCounting rows[0].Cells && (survey.Proves '.' || survey.Proves ',') then
                  $"{path}, line {rows[0].Line}: the row is read as values. If it numbers the columns, delete it." ] }

    /// Writes the source's lines, with each row's numbers replaced but for those that are NaN.
    let write (source: TextSource) (grid: GridText) (values: float[]) (target: string) : unit =
        use writer = new StreamWriter(target, false, source.Encoding, NewLine = source.LineEnd)
        let quoted (text: string) = if text.Contains grid.Separator then $"\"{text}\"" else text
        let mutable row = 0
        let mutable number = 0L
        for line in source.Lines do
            number <- number + 1L
            if row < grid.Rows.Length && grid.Rows[row].Line = number then
                let first = row * grid.Width - grid.Labels
                let cell (i: int) (old: string) =
                    if i < grid.Labels || i >= grid.Labels + grid.Width || Double.IsNaN values[first + i] then
                        quoted old
                    else
                        quoted ((Numbers.format values[first + i]).Replace('.', grid.Mark))
                writer.WriteLine(String.Join(grid.Separator, Array.mapi cell grid.Rows[row].Cells))
                row <- row + 1
            else
                writer.WriteLine line

    let asMember (path: string) (settings: TableSettings) : IMemberFile =
        let source = TextSource.Open path
        let grid = Disposal.onFailure source (fun () -> read source settings)
        { new IMemberFile with
            member _.Variables = [| "grid" |]
            member _.Warnings = grid.Warnings
            member _.Clock = None
            member _.Read _ = grid.Values
            member _.Storable(_, low, high) = low, high
            member _.ValidRange _ = -infinity, infinity
            member _.Dispose() = (source :> IDisposable).Dispose()

            member _.Field name =
                { Name = name
                  Units = ""
                  Axes = [| Axis.Counting("row", grid.Rows.Length); Axis.Counting("column", grid.Width) |]
                  Footprint = None
                  Level = None }

            member _.WriteCopy(target, values) =
                write source grid (snd values.Head) target
                0 }

/// A rectangle of numbers in a text file, one row a line. NaN marks a masked point.
[<AbstractClass; Sealed>]
type TextGrid =
    /// Reads a grid, detecting its encoding, separator and decimal mark.
    static member Read(path: string) : float[,] = TextGrid.Read(path, TableOptions.Default)

    /// Reads a grid with the options' separator, decimal mark and markers for missing values.
    static member Read(path: string, options: TableOptions) : float[,] =
        use source = TextSource.Open path
        let grid = GridText.read source options.Settings
        Array2D.init grid.Rows.Length grid.Width (fun row column -> grid.Values[row * grid.Width + column])

    /// Writes a grid with spaces between numbers that read back exactly, or leaves the previous file.
    static member Write(path: string, values: float[,]) : unit =
        let line (row: int) = String.Join(' ', Array.map Numbers.format values[row, *]) + "\n"
        OutputFile.WriteAllText(path, String.Concat(Array.init (values.GetLength 0) line))
