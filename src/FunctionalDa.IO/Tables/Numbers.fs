namespace FunctionalDa.IO

open System
open System.Globalization
open System.Text.RegularExpressions

/// Numbers as people write them: with a decimal point or comma, and perhaps with thousands in groups.
module internal Numbers =
    /// Up to 15 digits and a point, or else NaN. The digits and the power of ten are then exact floats, so their
    /// quotient is correctly rounded (Clinger, 1990). Most cells are of this kind, and it is several times faster.
    let private short (text: string) : float =
        let negative = text.StartsWith '-'
        let mutable digits = 0L
        let mutable count = 0
        let mutable scale = 0L
        let mutable i = if negative then 1 else 0
        while i < text.Length && count <= 15 do
            if Char.IsAsciiDigit text[i] then
                digits <- 10L * digits + int64 text[i] - int64 '0'
                scale <- 10L * scale
                count <- count + 1
            elif text[i] = '.' && scale = 0L then
                scale <- 1L
            else
                count <- 16
            i <- i + 1
        if count = 0 || count > 15 then
            nan
        else
            (if negative then -1.0 else 1.0) * float digits / float (max 1L scale)

    let private plain (text: string) : float =
        let mutable value = short text
        let parsed =
            not (Double.IsNaN value)
            || Double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, &value)
        if parsed && Double.IsFinite value then value else nan

    let private grouped =
        lazy Regex(@"^[-+]?[1-9][0-9]{0,2}([.,' \u00A0\u202F\u2009\u2019])[0-9]{3}(\1[0-9]{3})*(?!\1)([.,][0-9]+)?$")

    let other (mark: char) : char = if mark = '.' then ',' else '.'

    /// The value with the given decimal mark, or NaN. Fortran's 1.0D+00 and the typographic minus are numbers too.
    let parse (mark: char) (text: string) : float =
        let ungrouped (text: string) =
            if mark = '.' then plain text
            elif text.Contains '.' || text.EndsWith ',' then nan
            else plain (text.Replace(',', '.'))
        match ungrouped text with
        | value when not (Double.IsNaN value) -> value
        | _ when text.Length = 0 || text.Length > 64 || not (Char.IsAsciiDigit text[text.Length - 1]) -> nan
        | _ ->
            let text = text.Replace('\u2212', '-').Replace("D+", "E+").Replace("D-", "E-")
            let groups = grouped.Value.Match text
            if groups.Success && groups.Groups[1].Value[0] <> mark then
                ungrouped (text.Replace(groups.Groups[1].Value, ""))
            else
                ungrouped text

    let isNumber (text: string) : bool = not (Double.IsNaN(parse '.' text) && Double.IsNaN(parse ',' text))

    /// Whether a cell may be two halves of numbers. Split at commas, "273,15 274,25" has "15 274", which looks grouped.
    let isMisSplit (separator: char) (text: string) : bool = separator = ',' && text.Contains ' ' && isNumber text

    /// Shortest text that reads back as the same bits.
    let format (value: float) : string = value.ToString CultureInfo.InvariantCulture

/// Tells the cells that stand for a missing value.
[<Sealed>]
type internal MissingMarkers(markers: string list) =
    let words =
        Collections.Generic.HashSet(
            [ ""; "NA"; "N/A"; "NaN"; "-NaN"; "null"; "#N/A"; "<NA>" ] @ markers,
            StringComparer.OrdinalIgnoreCase
        )

    // So that -999 covers -999.0 and -999,00.
    let values = [| for marker in markers -> Numbers.parse '.' (marker.Replace(',', '.')) |]

    member _.Contains(text: string) : bool =
        if text.Length > 0 && Char.IsAsciiDigit text[0] && markers.IsEmpty then
            false
        else
            words.Contains text
            || (values.Length > 0 && Array.contains (Numbers.parse '.' (text.Replace(',', '.'))) values)

/// A cell, kept for a message.
type internal Witness = { Line: int64; Text: string }

/// What the cells of one column have shown about being numbers, and about their decimal mark.
[<Sealed>]
type internal NumberSurvey() =
    // Each holds the first such cell, for the point and then for the comma.
    let proves: Witness option[] = [| None; None |]
    let mayGroup: Witness option[] = [| None; None |]
    let groups = [| false; false |]
    let slot (mark: char) = if mark = '.' then 0 else 1
    let mutable hasBareInteger = false
    let mutable hasPaddedGroup = false
    let least, greatest = Extreme(), Extreme()

    let witness (slots: Witness option[]) (mark: char) (line: int64) (text: string) =
        if slots[slot mark].IsNone then
            slots[slot mark] <- Some { Line = line; Text = text }

    member val Count = 0L with get, set
    member val FirstWord: Witness option = None with get, set

    /// The first value such as -9999, which loggers write for a gap.
    member val FirstSentinel: Witness option = None with get, set

    member _.Proves(mark: char) : bool = proves[slot mark].IsSome

    /// That, and any value that is repeated far from the others.
    member this.Markers: Witness list =
        let far =
            [ least.Marker(this.Count, -greatest.Value, true)
              greatest.Marker(this.Count, -least.Value, false) ]
        Option.toList this.FirstSentinel
        @ [ for line, text in List.choose id far -> { Line = line; Text = text } ]
        |> List.distinct

    /// Once a column has a word in it, times of day show nothing new, and parsing them would take most of the time.
    member this.Add(line: int64, text: string) : unit =
        if this.FirstWord.IsNone || not (text.Contains ':') then
            this.Examine(line, text)

    member private this.Examine(line: int64, text: string) : unit =
        let point, comma = text.Contains '.', text.Contains ','
        let asPoint = Numbers.parse '.' text
        // With a point alone, the other reading matters only until some cell has proved the point.
        let asComma = if comma || (point && not (this.Proves '.')) then Numbers.parse ',' text else nan
        let isPoint, isComma = not (Double.IsNaN asPoint), not (Double.IsNaN asComma)
        if not (isPoint || isComma) then
            if this.FirstWord.IsNone then
                this.FirstWord <- Some { Line = line; Text = text }
        else
            this.Count <- this.Count + 1L
            let value = if isPoint && not (comma && isComma && not (this.Proves '.')) then asPoint else asComma
            least.Add(value, line, text)
            greatest.Add(-value, line, text)
            if (value = -999.0 || value = -9999.0 || value = -99.99 || value = -999.9) && this.FirstSentinel.IsNone then
                this.FirstSentinel <- Some { Line = line; Text = text }
            if not (point || comma) then
                hasBareInteger <- true
            elif isPoint && isComma then
                witness mayGroup (if point then '.' else ',') line text
                hasPaddedGroup <- hasPaddedGroup || text.EndsWith '0'
            else
                let mark = if isPoint then '.' else ','
                witness proves mark line text
                if text.Contains(Numbers.other mark) then
                    groups[slot (Numbers.other mark)] <- true

    /// The decimal mark, or the cell that leaves it open and why. `provenElsewhere` speaks for the rest of the file.
    member _.Decide(separator: char, provenElsewhere: char -> bool) : Result<char, Witness * string> =
        let ambiguous (cell: Witness) =
            let digits = cell.Text.Replace(",", "").Replace(".", "")
            let decimalMark, groupMark = if cell.Text.Contains ',' then "comma", "point" else "point", "comma"
            Error(
                cell,
                $"{Refuse.quote cell.Text} is ambiguous: its {decimalMark} may be a decimal mark or a thousands "
                + $"separator. Give --decimal {decimalMark} for {cell.Text.Replace(',', '.')}, "
                + $"or --decimal {groupMark} for {digits}."
            )
        let settled (mark: char) =
            match mayGroup[slot (Numbers.other mark)] with
            | Some cell when not groups[slot (Numbers.other mark)] -> ambiguous cell
            | _ -> Ok mark
        let only (mark: char) = provenElsewhere mark && not (provenElsewhere (Numbers.other mark))
        match proves[0], proves[1], mayGroup[0], mayGroup[1] with
        | Some point, Some comma, _, _ ->
            let first, second = if point.Line <= comma.Line then point, comma else comma, point
            Error(
                second,
                $"{Refuse.quote second.Text} and {Refuse.quote first.Text} on line {first.Line} have different "
                + "decimal marks. Write both with a point or both with a comma."
            )
        | Some _, None, _, _ -> settled '.'
        | None, Some _, _, _ -> settled ','
        | None, None, None, None -> Ok '.'
        | None, None, Some _, Some cell -> ambiguous cell
        | None, None, Some cell, None ->
            // 1.120 beside 963 is how a spreadsheet groups thousands.
            let looksGrouped = separator <> ',' && hasBareInteger && (separator = ';' || hasPaddedGroup)
            if only '.' || not (only ',' || looksGrouped) then Ok '.' else ambiguous cell
        | None, None, None, Some cell ->
            let customary = separator = ';' && not hasBareInteger && not (provenElsewhere '.')
            if only ',' || customary then Ok ',' else ambiguous cell

module internal Cell =
    let notANumber (text: string) : string =
        let quoted = Refuse.quote text
        $"{quoted} is not a finite number. Correct it, or give --missing {quoted} if it marks a gap."

    let mayBeGap (text: string) : string = $"{text} is read as a number. If it marks a gap, give --missing={text}."

    /// The number in a cell, or NaN where it is missing.
    let number (path: string) (missing: MissingMarkers) (mark: char) (line: int64) (column: string) (text: string) =
        if missing.Contains text then
            nan
        else
            match Numbers.parse mark text with
            | value when not (Double.IsNaN value) -> value
            | _ when Numbers.isNumber text ->
                Refuse.cell path line column $"{Refuse.quote text} does not have the decimal mark that --decimal gives."
            | _ -> Refuse.cell path line column (notANumber text)
