namespace FunctionalDa.IO

open System
open System.Globalization
open System.IO

/// Formats a number, unless it is the same as the last.
[<Sealed>]
type internal RecentNumber() =
    let digits = Array.zeroCreate<char> 32
    let mutable bits = BitConverter.DoubleToInt64Bits nan
    let mutable length = 0

    member _.Format(value: float) : ReadOnlySpan<char> =
        if BitConverter.DoubleToInt64Bits value <> bits then
            bits <- BitConverter.DoubleToInt64Bits value
            length <- 0
            if not (Double.IsNaN value) then
                value.TryFormat(Span digits, &length, ReadOnlySpan(), CultureInfo.InvariantCulture) |> ignore
        ReadOnlySpan(digits, 0, length)

/// Writes CSV with commas and decimal points, cell by cell. Numbers read back exactly, and text that a spreadsheet
/// would run as a formula gets an apostrophe in front. The caller flushes and disposes the writer.
[<Sealed>]
type CsvWriter(writer: TextWriter) =
    // Each column's last number and its text. A settled filter repeats its deviations, and formatting is slow.
    let recent = ResizeArray<RecentNumber>()
    let mutable column = 0

    let separate () =
        if column > 0 then
            writer.Write ','
        column <- column + 1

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
        while recent.Count < column do
            recent.Add(RecentNumber())
        writer.Write(recent[column - 1].Format value)

    /// Ends the row with a line feed.
    member _.EndRow() : unit =
        writer.Write '\n'
        column <- 0
