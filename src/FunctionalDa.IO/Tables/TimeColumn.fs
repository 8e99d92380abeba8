namespace FunctionalDa.IO

open System
open System.Globalization

/// What the times of a series are.
type TimeKind =
    /// Plain numbers, years among them.
    | Number = 0
    /// Dates, or times of day.
    | Date = 1
    /// Words that only name the rows.
    | Label = 2

/// A column of times, once all of it has been read.
type internal TimeColumn =
    {
        Kind: TimeKind
        Format: string
        /// The first row that is earlier than the one before it, and that one.
        Disorder: (Witness * Witness) option
    }

/// Decides how a column's times are written, by trying each reading on the whole column.
module internal TimeColumn =
    let numberFormat = "number"
    let labelFormat = "label"

    /// Reads every cell in one format, or gives the first that does not fit.
    let private attempt (refuse: Witness -> string -> unit) (mark: char) (cells: Witness seq) (format: string) =
        let isNumber = format = numberFormat
        let dates = if isNumber then None else Some(DateReader(format, mark))
        let mutable failure = None
        let mutable disorder = None
        let mutable previous = { Line = 0L; Text = "" }
        let mutable previousNumber = -infinity
        let mutable previousDate = DateTime.MinValue
        use cell = cells.GetEnumerator()
        while failure.IsNone && cell.MoveNext() do
            let mutable earlier = false
            if isNumber then
                let number = Numbers.parse mark cell.Current.Text
                if Double.IsNaN number then
                    failure <- Some cell.Current
                earlier <- number < previousNumber
                previousNumber <- number
            else
                match dates.Value.TryRead cell.Current.Text with
                | ValueNone -> failure <- Some cell.Current
                | ValueSome date ->
                    if previous.Line > 0L && date.Kind <> previousDate.Kind then
                        refuse
                            cell.Current
                            ($"only one of {Refuse.quote cell.Current.Text} and {Refuse.quote previous.Text} above it "
                             + "has a time zone. Give every time a zone, or none.")
                    earlier <- date < previousDate
                    previousDate <- date
            if earlier && disorder.IsNone then
                disorder <- Some(cell.Current, previous)
            previous <- cell.Current
        match failure with
        | Some cell -> Error cell
        | None ->
            Ok
                { Kind = (if isNumber then TimeKind.Number else TimeKind.Date)
                  Format = format
                  Disorder = disorder }

    let private reads (mark: char) (format: string) : Witness -> bool =
        let reader = DateReader(format, mark)
        fun cell -> (reader.TryRead cell.Text).IsSome

    /// Numbers are dates when nearly all of the first are: a bad date among them must not turn them all into numbers.
    let private numberOrCompact (mark: char) (top: Witness[]) : string =
        let numbers = [| for cell in top -> Numbers.parse mark cell.Text |]
        // From December to January is a step of 89. Any other step into a new year counts only in a longer series.
        let passesNewYear () =
            numbers
            |> Array.pairwise
            |> Array.exists (fun (a, b) -> b - a = 89.0 || (b - a > 89.0 && top.Length > 12))
        match Array.tryPick DatePatterns.compact numbers with
        | Some format ->
            let valid = (Array.filter (reads mark format) top).Length
            match format.Length with
            | 6 when valid = top.Length && passesNewYear () -> format
            | 10 when valid = top.Length && top.Length > 2 -> format
            | 8
            | 12
            | 14 when 3 * valid >= 2 * top.Length -> format
            | _ -> numberFormat
        | None -> numberFormat

    /// A warning if numbers look like a year and a period, as 2015.01, 2005.4 and 201552 do: they mostly count up by one
    /// period, and start again in a new year.
    let periodCodes (path: string) (name: string) (mark: char) (cells: Witness seq) : string option =
        let top = cells |> Seq.truncate 200 |> Seq.toArray
        let numbers = top |> Array.map (fun cell -> Numbers.parse mark cell.Text) |> Array.distinct |> Array.sort
        let highestPeriod (scale: float, radix: float) =
            let codes = numbers |> Array.map (fun number -> Math.Round(number * scale, 6))
            let isCode (code: float) =
                Double.IsInteger code && code > 1000.0 * radix && code < 3000.0 * radix && code % radix >= 1.0
            let steps = Array.pairwise codes
            let restarts (a: float, b: float) = floor (b / radix) = floor (a / radix) + 1.0 && b % radix < a % radix
            if
                Array.forall isCode codes
                && Array.exists restarts steps
                && 2 * (steps |> Array.filter (fun (a, b) -> b - a = 1.0)).Length >= steps.Length - 1
            then
                Some(codes |> Array.map (fun code -> code % radix) |> Array.max)
                |> Option.filter (fun highest -> highest <= (if radix = 10.0 then 4.0 else 53.0))
                |> Option.map (fun highest -> scale, highest)
            else
                None
        [ 10.0, 10.0; 100.0, 100.0; 1.0, 10.0; 1.0, 100.0 ]
        |> List.tryPick highestPeriod
        |> Option.map (fun (scale, highest) ->
            let remedy =
                if highest <= 4.0 then
                    "For quarters or half-years, write 2005Q1, or two columns for --time year,quarter or year,half"
                elif highest > 12.0 then
                    "For weeks, write the date of each week's first day"
                elif scale = 1.0 then
                    "For months, give --time-format yyyyMM"
                else
                    $"For months of two digits, give --time-format yyyy{mark}MM"
            $"Warning: {path}, column {Refuse.quote name}: times such as {Refuse.quote top[0].Text} look like a year and "
            + $"a period, but are read as plain numbers, so each new year is a long gap. {remedy}. "
            + "If they are numbers, give --time-format number.")

    let private checkPattern (format: string) =
        try
            DateTime.UnixEpoch.ToString(format, CultureInfo.InvariantCulture) |> ignore
            DateReader(format, '.').TryRead "1" |> ignore
        with :? FormatException ->
            raise (InputException $"--time-format {Refuse.quote format} is not number, dmy, mdy or a date pattern.")

    /// `isJoined` says that the cells were joined from several columns.
    let survey
        (path: string)
        (name: string)
        (mark: char)
        (isJoined: bool)
        (given: string option)
        (cells: Witness seq)
        : TimeColumn =
        let refuse (cell: Witness) (cause: string) : 'T = Refuse.cell path cell.Line name cause
        let top = cells |> Seq.truncate 200 |> Seq.toArray
        let few = Array.truncate 5 top
        let formats =
            match given with
            | Some format when format = labelFormat -> []
            | Some format ->
                if format <> numberFormat then
                    checkPattern format
                [ format ]
            | None when top.Length = 0 -> [ numberFormat ]
            | None when top |> Array.exists (_.Text >> Numbers.isNumber) && not (Array.exists (reads mark "ymd") few) ->
                [ numberOrCompact mark top ]
            | None -> DatePatterns.names |> List.filter (fun format -> Array.exists (reads mark format) few)
        let readings = formats |> List.map (attempt refuse mark cells)
        match readings |> List.choose Result.toOption with
        | [] when formats.IsEmpty -> { Kind = TimeKind.Label; Format = labelFormat; Disorder = None }
        | [] ->
            let cell =
                readings
                |> List.choose (function
                    | Error cell -> Some cell
                    | Ok _ -> None)
                |> List.maxBy _.Line
            if cell.Text = "" then
                refuse cell "the time is empty. Fill it in, or delete the row."
            elif isJoined then
                refuse
                    cell
                    ($"the columns give {Refuse.quote cell.Text}, which is no time. Correct it, or give --time a date "
                     + "and a clock, or year, month, day, hour, minute and second in that order, as far as there are any.")
            else
                refuse
                    cell
                    ($"{Refuse.quote cell.Text} is not a valid time like the others. Correct it, name another column "
                     + "with --time, or give --time-format: number, dmy, mdy or a pattern such as dd/MM/yy.")
        | [ column ] -> column
        | _ ->
            refuse
                top[0]
                ($"{Refuse.quote top[0].Text} is ambiguous: either the day or the month may come first. "
                 + "Give --time-format dmy or --time-format mdy.")
