namespace FunctionalDa.IO

open System
open System.Globalization

/// A time that is spread over columns: a date and a clock, or year, month, day, hour, minute and second as far as given.
/// The cells are joined into the text that one column would hold, and are then read as that would be.
[<Sealed>]
type internal TimeParts(names: string[], top: string[][]) =
    static let whole (text: string) : int option =
        let number = Numbers.parse '.' (text.Replace(',', '.'))
        if Double.IsInteger number && number >= 0.0 && number < 1e4 then Some(int number) else None

    static let twoDigits (text: string) : string = whole text |> Option.fold (fun _ n -> $"%02d{n}") text

    /// 3, March, Mar or M03.
    static let month (text: string) : string =
        let named (name: string) =
            text.Length >= 3 && name.StartsWith(text.TrimEnd '.', StringComparison.OrdinalIgnoreCase)
        match CultureInfo.InvariantCulture.DateTimeFormat.MonthNames |> Array.tryFindIndex named with
        | Some index -> twoDigits (string (index + 1))
        | None -> twoDigits (if text.StartsWith 'M' then text[1..] else text)

    /// A clock as it is written, or an hour, a minute and a second.
    static let clock (cells: string[]) : string =
        match cells with
        | [||] -> ""
        | [| hour |] when (whole hour).IsSome -> $" {twoDigits hour}:00"
        | [| hour; minute; second |] when second.IndexOfAny [| '.'; ',' |] = 1 ->
            $" {twoDigits hour}:{twoDigits minute}:0{second}"
        | _ when cells[0].Contains ':' -> " " + String.Join(" ", cells)
        | _ -> " " + String.Join(":", Array.map twoDigits cells)

    let firstYear = top |> Array.tryHead |> Option.bind (fun row -> whole row[0])
    let second = if names.Length > 1 then names[1].ToLowerInvariant() else ""

    let hasDayOfYear =
        [ "doy"; "yday"; "jday"; "day"; "dayofyear"; "day_of_year"; "day of year" ] |> List.contains second

    /// How many periods a year has, where the second column's name or cells say so.
    let statedPeriods =
        let marked (letter: string) =
            top |> Array.exists (fun row -> row[1].StartsWith(letter, StringComparison.OrdinalIgnoreCase))
        if names.Length <> 2 || second.StartsWith 'm' && not (marked "Q") then Some 12
        elif second.StartsWith 'q' || marked "Q" then Some 4
        elif second.StartsWith "half" || second.StartsWith "semest" || marked "H" then Some 2
        else None

    /// Otherwise, a guess from the highest number, if new years come before any twelfth period.
    let guessedPeriods =
        if
            statedPeriods.IsNone
            && not (hasDayOfYear || second.StartsWith 'w')
            && top |> Array.exists (fun row -> row[0] <> top[0][0])
        then
            match top |> Array.map (fun row -> defaultArg (whole row[1]) 12) |> Array.max with
            | highest when highest >= 12 -> None
            | highest -> [ 2; 4; 12 ] |> List.tryFind (fun count -> highest <= count)
        else
            None

    let periods = statedPeriods |> Option.orElse guessedPeriods |> Option.defaultValue 12

    /// A year of two digits is the one nearest to the first, which lies from 1930 to 2029.
    let year (text: string) : int option =
        match whole text, firstYear with
        | Some short, Some first when short < 100 && first < 100 ->
            Some(first + (if first < 30 then 2000 else 1900) + (short - first + 150) % 100 - 50)
        | other, _ -> other

    /// The first year, if it has only two digits.
    member _.GuessedYear: int option =
        firstYear |> Option.filter (fun first -> first < 100) |> Option.bind (string >> year)

    /// What the second column is taken for, if that is only a guess.
    member _.GuessedPeriods: string option =
        guessedPeriods
        |> Option.filter (fun _ -> firstYear.IsSome)
        |> Option.map (function
            | 2 -> "half-years"
            | 4 -> "quarters"
            | _ -> "months")

    /// Whether the first column is a year, so that the text is in ISO order.
    member _.StartsWithYear: bool = firstYear.IsSome

    /// Cells that make no date give a text that is none either.
    member _.Join(cells: string[]) : string =
        match (if firstYear.IsSome then year cells[0] else None) with
        | None -> cells[0] + clock cells[1..]
        | Some y when second.StartsWith 'w' -> $"%04d{y}, week {cells[1]}"
        | Some y when periods = 2 ->
            match whole (cells[1].TrimStart('H', 'h', 'S', 's')) with
            | Some half when half = 1 || half = 2 -> $"%04d{y}-%02d{6 * half - 5}"
            | _ -> $"%04d{y}, half {cells[1]}"
        | Some y when periods = 4 -> $"%04d{y}Q" + cells[1].TrimStart('Q', 'q', '0')
        | Some y when hasDayOfYear ->
            match whole cells[1] with
            | Some day when y > 0 && day >= 1 && day <= DateTime(y, 12, 31).DayOfYear ->
                DateTime(y, 1, 1).AddDays(float (day - 1)).ToString("yyyy-MM-dd", CultureInfo.InvariantCulture)
                + clock cells[2..]
            | _ -> $"%04d{y}, day {cells[1]}"
        | Some y when cells.Length = 2 -> $"%04d{y}-{month cells[1]}"
        | Some y -> $"%04d{y}-{month cells[1]}-{twoDigits cells[2]}{clock cells[3..]}"

/// Finds the columns that go on with a time, from a table's first rows.
module internal TimeParts =
    /// Each text as a date, if one of these formats reads them all.
    let private dates (formats: string list) (texts: string[]) : DateTime[] option =
        formats
        |> List.tryPick (fun format ->
            let reader = DateReader(format, '.')
            if texts |> Array.forall (fun text -> (reader.TryRead text).IsSome) then
                Some(texts |> Array.map (fun text -> (reader.TryRead text).Value))
            else
                None)

    let private formatsOf (given: string option) : string list =
        given |> Option.fold (fun _ format -> [ format ]) DatePatterns.names

    /// Loggers often put the date and the time of day in two columns.
    let hasClockAfter (given: string option) (top: Record[]) (column: int) : bool =
        let few = Array.truncate 5 top |> Array.map _.Cells
        few.Length > 0
        && few |> Array.forall (fun row -> not (row[column].Contains ':') && row[column + 1].Contains ':')
        && (dates [ "clock" ] (few |> Array.map (fun row -> row[column + 1]))).IsSome
        && (dates (formatsOf given) (few |> Array.map (fun row -> row[column] + " " + row[column + 1]))).IsSome

    /// Where rows share a time, the columns from `column` on that would best tell them apart, in order.
    let finer (given: string option) (names: string[]) (top: Record[]) (column: int) : string[] option =
        let plain = top |> Array.distinctBy (fun row -> row.Cells[column]) |> Array.length
        let distinct (last: int) =
            let rows = top |> Array.map (fun row -> row.Cells[column..last])
            let parts = TimeParts(names[column..last], rows)
            match dates (formatsOf (if parts.StartsWithYear then None else given)) (Array.map parts.Join rows) with
            // Small numbers are a count, unless their name says that they are years.
            | _ when parts.GuessedYear.IsSome && not (names[column].StartsWith("y", StringComparison.OrdinalIgnoreCase)) ->
                0
            | Some times when times = Array.sort times || times = Array.sortDescending times ->
                (Array.distinct times).Length
            | _ -> 0
        if plain = top.Length || column + 1 = names.Length then
            None
        else
            let last, count =
                [ for last in column + 1 .. min (column + 5) (names.Length - 1) -> last, distinct last ]
                |> List.maxBy snd
            if count > plain then Some names[column..last] else None
