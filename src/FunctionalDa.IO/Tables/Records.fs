namespace FunctionalDa.IO

open System
open System.Collections.Generic
open System.IO
open System.Text
open System.Text.RegularExpressions
open nietras.SeparatedValues

/// The trimmed cells of one row, and the line on which it starts.
[<Struct>]
type internal Record = { Line: int64; Cells: string[] }

/// Splits text into rows. Sep parses the CSV. The lines are tidied on their way to it, since it knows no comments
/// and no runs of spaces, and since an inch mark inside a cell would make it join rows.
module internal Records =
    /// Stands in for a quote that opens no cell, while Sep reads. Unicode reserves it for such use.
    let private strayQuote = '\uFFFF'

    let private spreadsheetErrors = [| "#N/A"; "#DIV/0!"; "#VALUE!"; "#REF!"; "#NUM!"; "#NAME?"; "#NULL!"; "#NV" |]

    let isComment (line: string) : bool =
        let text = line.TrimStart()
        let begins (prefix: string) = text.StartsWith(prefix, StringComparison.Ordinal)
        text.Length > 0
        && match text[0] with
           | '#' -> not (Array.exists begins spreadsheetErrors)
           | '/' -> begins "//"
           | '`' -> begins "```"
           | _ -> false

    /// Returns the tidy line, and whether it ends inside a quoted cell.
    let private tidy (separator: char) (startsQuoted: bool) (line: string) : struct (string * bool) =
        let text = StringBuilder line.Length
        let mutable quoted = startsQuoted
        let mutable mayOpen = not startsQuoted
        for c in line do
            if c = '"' && (quoted || mayOpen) then
                quoted <- not quoted
                mayOpen <- true
                text.Append c |> ignore
            elif quoted then
                text.Append c |> ignore
            elif c = separator && c <> ' ' then
                mayOpen <- true
                text.Append c |> ignore
            elif separator = ' ' && (c = ' ' || c = '\t') then
                if text.Length > 0 && text[text.Length - 1] <> '\t' then
                    text.Append '\t' |> ignore
                mayOpen <- true
            else
                mayOpen <- mayOpen && c = ' '
                text.Append(if c = '"' then strayQuote else c) |> ignore
        if separator = ' ' && not quoted && text.Length > 0 && text[text.Length - 1] = '\t' then
            text.Length <- text.Length - 1
        struct (text.ToString(), quoted)

    /// Gives Sep as many lines as the file has, so that rows can be given the file's line numbers.
    type private TidyReader(path: string, lines: IEnumerator<string>, separator: char, firstLine: int64) =
        inherit TextReader()

        let mutable current = ""
        let mutable sent = 1
        let mutable number = 0L
        let mutable openedAt = 0L

        let unclosed () = Refuse.line path openedAt "a quote opens a cell here and never closes. Close or remove it."

        let advance () =
            let more = lines.MoveNext()
            if more then
                let line = lines.Current
                number <- number + 1L
                sent <- 0
                if openedAt = 0L && (number < firstLine || (number > firstLine && isComment line)) then
                    current <- ""
                else
                    let line = if number = firstLine && isComment line then line.TrimStart('#', '/', ' ') else line
                    if openedAt = 0L && separator <> ' ' && not (line.Contains '"') then
                        current <- line
                    else
                        let struct (text, quoted) = tidy separator (openedAt > 0L) line
                        current <- text
                        openedAt <-
                            if not quoted then 0L
                            elif openedAt = 0L then number
                            else openedAt
            if openedAt > 0L && (not more || number - openedAt > int64 Limits.linesInCell) then
                unclosed ()
            more

        override _.Read(buffer: Span<char>) : int =
            let mutable filled = 0
            while filled < buffer.Length && (sent <= current.Length || advance ()) do
                let count = min (current.Length - sent) (buffer.Length - filled)
                current.AsSpan(sent, count).CopyTo(buffer.Slice filled)
                filled <- filled + count
                sent <- sent + count
                if filled < buffer.Length then
                    buffer[filled] <- '\n'
                    filled <- filled + 1
                    sent <- sent + 1
            filled

        override this.Read(buffer: char[], index: int, count: int) : int = this.Read(Span(buffer, index, count))

    let private advance (path: string) (reader: SepReader) : bool =
        try
            reader.MoveNext()
        with :? NotSupportedException ->
            Refuse.file path $"a row is longer than the limit of {Limits.lineLength} characters. Check its quotes."

    /// The current row, which starts on the given line, and the line after it.
    let private current (reader: SepReader) (line: int64) : struct (Record * int64) =
        let row = reader.Current
        let next = line + 1L + int64 (MemoryExtensions.Count(row.Span, '\n'))
        let cells = Array.zeroCreate<string> row.ColCount
        for i in 0 .. cells.Length - 1 do
            cells[i] <- row[i].Span.Trim().ToString().Replace(strayQuote, '"')
        struct ({ Line = line; Cells = cells }, next)

    let isBlank (record: Record) : bool = Array.forall String.IsNullOrEmpty record.Cells

    /// The number of cells up to the last that is not empty.
    let filledWidth (record: Record) : int =
        1 + defaultArg (Array.tryFindIndexBack (String.IsNullOrEmpty >> not) record.Cells) -1

    let private dateAndClock = lazy Regex("^[0-9]+[-/.][0-9]+[-/.][0-9]+ [0-9]+:[0-9]")

    /// Where spaces separate cells, they also part a date from its time of day. This joins them again.
    let joinClocks (record: Record) : Record =
        let cells = ResizeArray()
        for cell in record.Cells do
            if
                cells.Count > 0
                && cell.Contains ':'
                && dateAndClock.Value.IsMatch $"{cells[cells.Count - 1]} {cell}"
            then
                cells[cells.Count - 1] <- $"{cells[cells.Count - 1]} {cell}"
            else
                cells.Add cell
        { record with Cells = cells.ToArray() }

    /// The rows from `firstLine` on, which counts as a row even if it is a comment; 0 for all. Comments are blank rows.
    let read (path: string) (lines: string seq) (separator: char) (firstLine: int64) : Record seq =
        seq {
            use remaining = lines.GetEnumerator()
            use text = new TidyReader(path, remaining, separator, firstLine)
            let options =
                SepReaderOptions(
                    Nullable(Sep(if separator = ' ' then '\t' else separator)),
                    HasHeader = false,
                    DisableColCountCheck = true,
                    Unescape = true,
                    Trim = SepTrim.Outer
                )
            use reader = SepReaderExtensions.From(&options, text :> TextReader)
            let mutable line = 1L
            while advance path reader do
                let struct (record, next) = current reader line
                line <- next
                record
        }
