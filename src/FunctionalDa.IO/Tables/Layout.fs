namespace FunctionalDa.IO

open System
open System.Text.RegularExpressions

/// How a table is laid out in its file.
type internal Layout =
    {
        Separator: char
        Names: string[]
        /// 0 when the columns have no names.
        HeaderLine: int64
        /// The header's line, or that of the units under it. Rows start after it.
        LastHeadLine: int64
        /// Lines at the top that hold text and are neither comments nor the header.
        Skipped: int64 list
    }

/// Finds the separator and the header from the top of a file.
module internal Layout =
    let separators: char list = [ '\t'; ';'; ','; '|'; ' ' ]

    /// The top of the file: enough rows to get past any preamble.
    let sample (source: TextSource) (lineCount: int) : string[] =
        let mutable rows = 0
        let mutable size = 0
        let top = ResizeArray()
        use lines = source.Lines.GetEnumerator()
        while rows < lineCount && (size < 1_000_000 || rows < 3) && top.Count < 1_000_000 && lines.MoveNext() do
            top.Add lines.Current
            if not (String.IsNullOrWhiteSpace lines.Current || Records.isComment lines.Current) then
                rows <- rows + 1
                size <- size + lines.Current.Length
        top.ToArray()

    /// The rows of a sample, which may stop inside a quoted cell.
    let rowsOf (path: string) (lines: string[]) (separator: char) (firstLine: int64) : Record[] =
        let read (lines: string seq) =
            Records.read path lines separator firstLine |> Seq.filter (Records.isBlank >> not) |> Seq.toArray
        try
            read lines
        with :? InputException ->
            read (Seq.append lines [ "\"" ])

    let private dateLike =
        Regex(
            @"^([0-9]{1,4}([-/.:][0-9]|[- ]?[Qq][1-4]$|[- ][A-Za-z]{3,9}[- ,]+[0-9]|[0-9]{4}T[0-9])|"
            + @"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}[- ][0-9])[-+0-9/.:, TZAPMUCG]*$"
        )

    let private isValue (text: string) : bool = Numbers.isNumber text || dateLike.IsMatch text

    let private unitLike =
        Regex(
            @"^([\[(].*|.*[°%µ²³^].*|\S{1,4}/\S{1,5}|-|1|units?|ts|rn|avg|smp|tot|utc|yyyy.*|dd.mm.*|hh:mm.*|"
            + @"[kcm]?m|m?s|sec|min|h|[km]?g|[hk]?pa|m?bar|deg.*|pp[mbt]v?|psu|m?v|k?w|k?hz|k|c|"
            // Parts of a date, and the widths and types under the header of an RDB file.
            + @"yr|mo|dy|hr|mn|n?mi|ft|cfs|kts?|[0-9]+[sdn])$",
            RegexOptions.IgnoreCase ||| RegexOptions.CultureInvariant
        )

    let private cell (row: Record) (column: int) : string = if column < row.Cells.Length then row.Cells[column] else ""

    /// The layout under one separator, and how well it explains the sample.
    let private under (path: string) (settings: TableSettings) (lines: string[]) (separator: char) =
        let missing = MissingMarkers settings.Missing
        let given = settings.HeaderLine |> Option.map int64
        let rows = rowsOf path lines separator (defaultArg given 0L)
        let body =
            match rows |> Array.filter (fun row -> Array.exists isValue row.Cells) with
            | [||] -> rows[rows.Length - 1 ..]
            | valued -> valued[valued.Length / 2 ..]
        let width = body |> Array.countBy _.Cells.Length |> Array.maxBy (fun (cells, count) -> count, cells) |> fst
        if width > Limits.columns then
            Refuse.file path $"the table has {width} columns, and the limit is {Limits.columns}."
        let valueColumns =
            [| 0 .. width - 1 |]
            |> Array.filter (fun column ->
                let present =
                    [| for row in body do
                           if not (missing.Contains(cell row column)) then
                               cell row column |]
                present.Length > 0 && 2 * (Array.filter isValue present).Length >= present.Length)
        let needed = body |> Array.filter (fun row -> row.Cells.Length = width) |> Array.map Records.filledWidth
        let fits (row: Record) = row.Cells.Length >= Array.max needed && Records.filledWidth row <= width
        let isData (row: Record) =
            let isEntry (column: int) = isValue (cell row column) || missing.Contains(cell row column)
            fits row
            && valueColumns.Length > 0
            && isValue (cell row valueColumns[0])
            && Records.filledWidth row >= min 2 valueColumns.Length - (if row.Line > rows[0].Line then 1 else 0)
            && 2 * (Array.filter isEntry valueColumns).Length >= valueColumns.Length
        let above = rows |> Array.takeWhile (isData >> not)
        let isName (row: Record) (column: int) = cell row column <> "" && not (isValue (cell row column))
        let namesAll (row: Record) =
            fits row && valueColumns |> Array.forall (fun c -> isName row c || (c = 0 && cell row 0 = ""))
        let isGaps (row: Record) = valueColumns |> Array.forall (cell row >> missing.Contains)
        let isUnits (row: Record) =
            let filled = row.Cells |> Array.filter (String.IsNullOrEmpty >> not)
            let units = filled |> Array.filter unitLike.IsMatch
            fits row
            // One letter, as in "t,h", is more likely a name.
            && 2 * units.Length
               >= filled.Length + (if units |> Array.forall (fun name -> name.Length = 1) then 1 else 0)
            && not (valueColumns |> Array.exists (cell row >> isValue))
            && not (isGaps row && valueColumns.Length > 0 && units.Length < filled.Length)
        /// The last line before a row that is not empty, if it is a comment that could be the header.
        let commentAbove (row: Record) =
            lines[.. int row.Line - 2]
            |> Array.tryFindIndexBack (String.IsNullOrWhiteSpace >> not)
            |> Option.filter (fun index -> Records.isComment lines[index])
            |> Option.bind (fun index -> rowsOf path lines[..index] separator (int64 index + 1L) |> Array.tryHead)
            |> Option.filter namesAll
        let commented () = if above.Length = 0 then commentAbove rows[0] else None
        // A comment may be any prose, so it takes the place only of a row that is units from its first cell on.
        let rec overUnits (row: Record) =
            let units = row.Cells |> Array.filter unitLike.IsMatch
            match commentAbove row with
            | Some names when
                isUnits row && unitLike.IsMatch(cell row 0) && 3 * units.Length > 2 * Records.filledWidth row
                ->
                overUnits names
            | _ -> row
        let header =
            if given.IsSome then
                Some rows[0]
            else
                // "spring,NA" under a header is a row with a gap, but "day,Na" alone is a header.
                let candidates = Array.filter namesAll above
                let named =
                    if Array.forall isGaps candidates then candidates else Array.filter (isGaps >> not) candidates
                let followsNames (row: Record) = named |> Array.exists (fun other -> other.Line + 1L = row.Line)
                (if valueColumns.Length = 0 then Array.tryHead named else None)
                |> Option.orElse (named |> Array.tryFindBack (fun row -> not (isUnits row && followsNames row)))
                |> Option.orElse (Array.tryHead named)
                |> Option.orElse (Array.tryFind (fun row -> fits row && Records.filledWidth row > 1) above)
                |> Option.orElseWith commented
                |> Option.orElse (Array.tryLast above)
                |> Option.map overUnits
        let headerLine = header |> Option.map _.Line |> Option.defaultValue 0L
        let units = above |> Array.filter (fun row -> row.Line > headerLine) |> Array.takeWhile isUnits
        let layout =
            { Separator = separator
              Names =
                match header with
                | Some row -> row.Cells
                | None -> Array.init width (fun column -> $"column{column + 1}")
              HeaderLine = headerLine
              LastHeadLine = Array.fold (fun _ (row: Record) -> row.Line) headerLine units
              Skipped =
                [ for row in above do
                      if row.Line < headerLine then
                          row.Line ]
                @ [ for row in units -> row.Line ] }
        let headerFits = header |> Option.forall (fun row -> fits row && row.Cells.Length > 1)
        let isWhole (column: int) =
            not (body |> Array.exists (fun row -> Numbers.isMisSplit separator (cell row column)))
        layout, (width > 1, headerFits, (Array.filter isWhole valueColumns).Length)

    let detect (source: TextSource) (settings: TableSettings) : Layout =
        let lines = sample source (400 + defaultArg settings.HeaderLine 0)
        let declared = lines |> Array.tryHead |> Option.filter (fun line -> Regex.IsMatch(line, "^sep=[,;\t|]$"))
        if declared.IsSome then
            lines[0] <- ""
        let firstLine = int64 (defaultArg settings.HeaderLine 0)
        let candidates =
            match settings.Separator, declared with
            | Some separator, _ -> [ separator ]
            | None, Some line -> [ line[4] ]
            | None, None -> separators
            |> List.filter (fun separator -> (rowsOf source.Path lines separator firstLine).Length > 0)
        if candidates.IsEmpty then
            Refuse.file source.Path (if firstLine > 0L then "--header-line is past the end." else "the file is empty.")
        let layout = candidates |> List.map (under source.Path settings lines) |> List.maxBy snd |> fst
        if declared.IsSome then { layout with LastHeadLine = max 1L layout.LastHeadLine } else layout
