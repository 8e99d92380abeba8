namespace FunctionalDa.IO

open System
open System.Globalization
open System.Text.RegularExpressions

/// One way to write dates: the .NET pattern that reads it, and the one that writes it.
type internal DatePattern = { Read: string; Write: string }

/// The families of dates that a column of times may hold. A column keeps to one family.
module internal DatePatterns =
    let private clocks =
        [ "H:mm:ss.FFFFFFF", "HH:mm:ss.FFFFFFF"
          "H:mm", "HH:mm"
          "h:mm:ss.FFFFFFF tt", "h:mm:ss tt"
          "h:mm tt", "h:mm tt" ]

    let private only (patterns: string list) = [| for pattern in patterns -> { Read = pattern; Write = pattern } |]

    let private withClocks (joints: string list) (dates: (string * string) list) =
        [| for read, write in dates do
               { Read = read; Write = write }
               for joint in joints do
                   for readClock, writeClock in clocks do
                       for zone in [ "K"; " K"; "zz" ] do
                           { Read = read + joint + readClock + zone
                             Write = write + joint + writeClock + "K" } |]

    let private numeric (parts: string list) =
        [ for mark in [ "-"; "'/'"; "." ] ->
              String.Join(mark, parts), String.Join(mark, [ for part in parts -> part.PadRight(2, part[0]) ]) ]

    let private ordered (parts: string list) = withClocks [ " "; "'T'"; ", " ] (numeric parts)

    let private families =
        [ "ymd",
          lazy
              Array.concat
                  [ ordered [ "yyyy"; "M"; "d" ]
                    only [ "yyyyMMdd'T'HHmmssK"; "yyyy-MM-dd'T'HHK" ]
                    // Without a clock these digits are a number first.
                    Array.tail (withClocks [ " " ] [ "yyyyMMdd", "yyyyMMdd" ]) ]
          "month", lazy only [ "yyyy-MM"; "yyyy-M"; "yyyy'/'M"; "M'/'yyyy"; "MMM yyyy"; "MMMM yyyy"; "MMM-yyyy" ]
          "dmy", lazy ordered [ "d"; "M"; "yyyy" ]
          "mdy", lazy ordered [ "M"; "d"; "yyyy" ]
          "named-month",
          lazy
              ([ "d MMM yyyy"; "d MMMM yyyy"; "d-MMM-yyyy"; "MMM d, yyyy"; "MMMM d, yyyy"; "MMM d yyyy" ]
               |> List.map (fun pattern -> pattern, pattern)
               |> withClocks [ " " ])
          "clock", lazy [| for read, write in clocks -> { Read = read; Write = write } |] ]

    let names: string list = List.map fst families

    /// The patterns of a family, or else the format itself. One that has no hours may be followed by a clock.
    let ofFormat (format: string) : DatePattern[] =
        match List.tryFind (fst >> (=) format) families with
        | Some(_, patterns) -> patterns.Value
        | None when format.Contains 'd' && not (format.Contains('h', StringComparison.OrdinalIgnoreCase)) ->
            withClocks [ " "; "'T'" ] [ format, format ]
        | None -> only [ format ]

    /// The pattern of a whole number that begins with a plausible year, such as 19580329, by its count of digits.
    let compact (number: float) : string option =
        [ "yyyyMM"; "yyyyMMdd"; "yyyyMMddHH"; "yyyyMMddHHmm"; "yyyyMMddHHmmss" ]
        |> List.tryFind (fun pattern ->
            let year = number / 10.0 ** float (pattern.Length - 4)
            // Ten digits may also count the seconds since 1970, which begin with 1850 from the year 2028.
            Double.IsInteger number && year >= (if pattern.Length = 8 then 1500.0 else 1850.0) && year < 2300.0)

/// The commonest spellings, read several times faster than a pattern reads them.
module internal IsoDate =
    let private shape = "0000-00-00T00:00:00.0000000"

    /// yyyy-MM-dd, perhaps with minutes, seconds, a fraction and Z. Any other text is left to the patterns.
    let tryRead (text: string) : DateTime voption =
        let isUtc = text.Length > 16 && text.EndsWith 'Z'
        let length = text.Length - (if isUtc then 1 else 0)
        let mutable fits = length = 10 || length = 16 || length = 19 || (length > 20 && length <= shape.Length)
        let mutable i = 0
        while fits && i < length do
            fits <-
                if shape[i] = '0' then
                    Char.IsAsciiDigit text[i]
                else
                    text[i] = shape[i] || (i = 10 && text[i] = ' ')
            i <- i + 1
        let field (start: int) (digits: int) =
            let mutable value = 0
            for place in start .. start + digits - 1 do
                value <- 10 * value + (if place < length then int text[place] - int '0' else 0)
            value
        if not fits then
            ValueNone
        else
            let year, month, day = field 0 4, field 5 2, field 8 2
            let hour, minute, second = field 11 2, field 14 2, field 17 2
            let isDay = year > 0 && month > 0 && month <= 12 && day > 0 && day <= DateTime.DaysInMonth(year, month)
            if isDay && hour < 24 && minute < 60 && second < 60 then
                let kind = if isUtc then DateTimeKind.Utc else DateTimeKind.Unspecified
                ValueSome(DateTime(year, month, day, hour, minute, second, kind).AddTicks(int64 (field 20 7)))
            else
                ValueNone

/// Reads the dates of one family. A date with a zone comes back in UTC, and one without as it is written.
[<Sealed>]
type internal DateReader(format: string, mark: char) =
    static let styles =
        DateTimeStyles.AdjustToUniversal
        ||| DateTimeStyles.NoCurrentDateDefault
        ||| DateTimeStyles.AllowInnerWhite

    let patterns = DatePatterns.ofFormat format
    let isCompact = format.StartsWith("yyyyMM", StringComparison.Ordinal) && Seq.forall Char.IsLetter format
    let mutable latest = 0

    let attempt (text: string) (index: int) =
        let mutable date = DateTime()
        if DateTime.TryParseExact(text, patterns[index].Read, CultureInfo.InvariantCulture, styles, &date) then
            latest <- index
            ValueSome date
        else
            ValueNone

    let respell (text: string) =
        if isCompact && not (text.Contains ':') then
            (Numbers.parse mark text).ToString("0.###", CultureInfo.InvariantCulture)
        elif format = "month" then
            let firstMonth (quarter: Match) = $"-%02d{3 * int quarter.Groups[1].Value - 2}"
            Regex.Replace(text, "[- ]?[Qq]([1-4])$", firstMonth)
        else
            let zoned = Regex.Replace(text, " ?(UTC|GMT)$", "Z")
            Regex.Replace(zoned, "(?<=:[0-9]{2})[.,]([0-9]{1,7})[0-9]*", ".$1")

    let byPattern (text: string) : DateTime voption =
        match attempt text latest with
        | ValueNone when text.Length <= 64 ->
            let written = respell text
            // ISO 8601 lets a day end at 24:00.
            let respelt = Regex.Replace(written, "(?<=[ T])24(?=:00(:00)?( ?[-+Z]|$))", "00")
            let mutable date = attempt respelt latest
            let mutable index = 0
            while date.IsNone && index < patterns.Length do
                date <- attempt respelt index
                index <- index + 1
            if respelt = written then
                date
            else
                date |> ValueOption.filter (fun start -> start.Year < 9999) |> ValueOption.map _.AddDays(1.0)
        | date -> date

    /// The pattern that reads a date.
    member _.PatternOf(text: string) : DatePattern =
        byPattern text |> ignore
        patterns[latest]

    member _.TryRead(text: string) : DateTime voption =
        match (if format = "ymd" then IsoDate.tryRead text else ValueNone) with
        | ValueNone -> byPattern text
        | date -> date
