namespace FunctionalDa.IO

open System

/// The times in a table of observations, compared with the members'. `counting` is the clock in whose units numbers
/// are given, and `clock` is that of the analysis. `axis` is the dimension of time, if a field has it.
[<Sealed>]
type internal SiteTimes(table: Table, counting: Clock, clock: Clock, axis: Axis option, window: TimeSpan) =
    let isKind (kind: ColumnKind) (column: int) = table.ColumnKinds[column] = kind
    let instants = clock.Values |> Array.map clock.Instant

    /// Numbers under the name of a dimension that has no coordinates count its points, and are no times.
    let isIndex (column: int) =
        isKind ColumnKind.Number column
        && axis
           |> Option.exists (fun axis -> axis.Traits.IsCounted && SiteColumns.tryAxis table axis = Some column)

    let date, time =
        let find (names: string list) = SiteColumns.tryFind table names |> Option.filter (isIndex >> not)
        find [ "date" ], find (List.filter ((<>) "") [ clock.Name; clock.Dimension; "time"; "datetime"; "timestamp" ])

    let column = Option.orElse date time
    let number = column |> Option.filter (isKind ColumnKind.Number) |> Option.map table.NumberIn
    let families =
        [ for name in DatePatterns.names do
              if name <> "clock" && name <> "month" then
                  DateReader(name, '.') ]

    let dates (text: string) : float list =
        let iso = if text.Length > 4 && text[4] = '-' then Calendar.read clock.Calendar text else nan
        if not clock.IsDated then
            []
        elif Double.IsNaN iso then
            [ for reader in families do
                  for date in ValueOption.toList (reader.TryRead text) -> Calendar.ofDate clock.Calendar date ]
            |> List.distinct
        else
            [ iso ]

    let ofNumber (value: float) : float list =
        [ if not (Double.IsNaN value) then
              counting.Instant value
          for format in Option.toList (DatePatterns.compact value) do
              for date in ValueOption.toList (DateReader(format, '.').TryRead(value.ToString "F0")) do
                  if clock.IsDated then
                      Calendar.ofDate clock.Calendar date ]

    /// Every instant that a row's time may mean.
    let readings (record: Record) : float list =
        match column, number with
        | _, Some read when date.IsSome && date <> column -> dates record.Cells[date.Value] @ ofNumber (read record)
        | _, Some read -> ofNumber (read record)
        | Some column, None ->
            match dates record.Cells[column], date with
            | [], Some day when day <> column -> dates ($"{record.Cells[day]} {record.Cells[column]}".Trim())
            | found, _ -> found
        | None, None -> []

    let isRead = column.IsSome && table.Records |> Seq.exists (readings >> List.isEmpty >> not)
    let reach = clock.Reach window.TotalSeconds
    let first, last = Array.min instants, Array.max instants

    let line =
        let traits =
            { Kind = Plain
              Direction = Direction.T
              Units = ""
              IsSinglePrecision = false
              IsCounted = false }
        Axis(clock.Name, instants, traits)

    /// The dimension along which Locate places a row, if the table has times.
    member _.Dimension: string option = if isRead then Some clock.Dimension else None

    member _.Warnings: string list =
        [ for column in Option.toList column do
              if not isRead && not (isKind ColumnKind.Empty column) then
                  $"Warning: the times in {table.Path} cannot be compared with the members' ({clock.Text}), and were not checked." ]

    /// The members' times around a row's, with their weights. A row with no time is at the members' only one.
    member _.Locate(record: Record) : Result<(int * float) list, string> =
        let all = if isRead then readings record else []
        let isBlank () = MissingMarkers([]).Contains record.Cells[column.Value] || number.IsSome
        match all |> List.filter (fun instant -> instant >= first - reach && instant <= last + reach) with
        | [] when not all.IsEmpty -> Error $"outside the time window of the members, which are at {clock.Text}"
        | [] when isRead && not (isBlank ()) -> Error "its time cannot be read"
        | _ when instants.Length = 1 -> Ok [ 0, 1.0 ]
        | [] -> Ok []
        | [ instant ] -> Ok(line.Locate(Math.Clamp(instant, first, last)))
        | _ -> Error "its date may have the day or the month first"
