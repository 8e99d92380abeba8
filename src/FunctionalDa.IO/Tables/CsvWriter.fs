namespace FunctionalDa.IO

open System
open System.Globalization
open System.IO

/// Writes CSV with commas and decimal points, cell by cell. Numbers read back exactly, and text that a spreadsheet
/// would run as a formula gets an apostrophe in front. The caller flushes and disposes the writer.
[<Sealed>]
type CsvWriter(writer: TextWriter) =
    let digits = Array.zeroCreate<char> 32
    let mutable started = false

    let separate () =
        if started then
            writer.Write ','
        started <- true

    let isFormula (text: string) =
        let trimmed = text.TrimStart()
        trimmed.Length > 0
        && ("=+-@＝＋－＠".Contains trimmed[0] || text[0] = '\t' || text[0] = '\r')
        && Double.IsNaN(Numbers.parse '.' text)

    /// Writes a cell of text.
    member _.Write(text: string) : unit =
        separate ()
        let inert = if isFormula text then "'" + text else text
        // Semicolons and tabs are quoted too, since some spreadsheets split at them.
        if inert.AsSpan().IndexOfAny(",\";\t\r\n".AsSpan()) >= 0 || Records.isComment inert then
            writer.Write("\"" + inert.Replace("\"", "\"\"") + "\"")
        else
            writer.Write inert

    /// Writes a number; NaN is an empty cell.
    member _.Write(value: float) : unit =
        separate ()
        let mutable length = 0
        if
            not (Double.IsNaN value)
            && value.TryFormat(Span digits, &length, ReadOnlySpan(), CultureInfo.InvariantCulture)
        then
            writer.Write(digits, 0, length)

    /// Ends the row with a line feed.
    member _.EndRow() : unit =
        writer.Write '\n'
        started <- false
