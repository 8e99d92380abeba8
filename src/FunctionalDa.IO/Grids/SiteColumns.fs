namespace FunctionalDa.IO

open System

/// Finds the columns of a table of observations that give their places.
module internal SiteColumns =
    let tryFind (table: Table) (names: string list) : int option =
        names
        |> List.tryFind (fun name -> not (Spelling.matches name table.Columns).IsEmpty)
        |> Option.map table.IndexOf

    let private latitude, longitude = [ "lat"; "latitude" ], [ "lon"; "longitude"; "long" ]

    let tryAxis (table: Table) (axis: Axis) : int option =
        let aliases =
            match axis.Kind with
            | Latitude -> latitude
            | Longitude -> longitude
            | Plain -> if axis.Name = "column" then [ "col" ] else []
        tryFind table (axis.Name :: aliases)

    /// The latitude and longitude of a row, if the table has both.
    let tryPlace (table: Table) (footprints: Footprint seq) : (Record -> float * float) option =
        let north, east = [ for footprint in footprints -> footprint.Names ] |> List.unzip
        match tryFind table (latitude @ north), tryFind table (longitude @ east) with
        | Some north, Some east ->
            let north, east = table.NumberIn north, table.NumberIn east
            Some(fun record -> north record, east record)
        | _ -> None

    let hasDegrees (table: Table) : bool = (tryFind table (latitude @ longitude)).IsSome

    /// Whether the table places its rows by a field's own dimensions, and not by latitude and longitude.
    let areByDimension (table: Table) (fields: Field seq) : bool =
        let isColumn (axis: Axis) =
            (tryFind table [ axis.Name ]).IsSome
            && not (List.contains (axis.Name.ToLowerInvariant()) (latitude @ longitude))
        fields
        |> Seq.exists (fun field ->
            field.Footprint
            |> Option.exists (fun found -> found.Over |> Array.forall (fun i -> isColumn field.Axes[i])))

    /// A row's vertical coordinate, if the table has it under its own name, or as a depth.
    let tryLevel (table: Table) (level: Level) : (Record -> float) option =
        match tryFind table [ level.Scale.Name ], tryFind table [ "depth" ] with
        | Some column, _ -> Some(table.NumberIn column)
        | None, Some column when level.Downward <> 0.0 -> Some(table.NumberIn column >> (*) level.Downward)
        | _ -> None

    /// A row's depth, under that name or the name of any field's depths; NaN if it has none.
    let depth (table: Table) (fields: Field seq) : Record -> float =
        let names =
            [ for field in fields do
                  for level in Option.toList field.Level do
                      if level.Downward > 0.0 then
                          level.Scale.Name ]
        match tryFind table ("depth" :: names) with
        | Some column when table.ColumnKinds[column] = ColumnKind.Number -> table.NumberIn column
        | _ -> fun _ -> nan

    /// A row's coordinate along an axis, which needs no column if it has one point.
    let coordinate (table: Table) (field: Field) (axis: Axis) : Record -> float =
        match tryAxis table axis with
        | Some column when axis.Length > 1 -> table.NumberIn column
        | Some column when table.ColumnKinds[column] = ColumnKind.Number ->
            table.NumberIn column >> fun given -> if Double.IsNaN given then axis.Values[0] else given
        | _ when axis.Length = 1 -> fun _ -> axis.Values[0]
        | _ ->
            let hint =
                match field.Footprint with
                | None when hasDegrees table ->
                    $" The file does not say where on the Earth '{field.Name}' lies: give --latitude and --longitude."
                | Some found when
                    found.Over |> Array.exists (fun i -> field.Axes[i].Name = axis.Name) && not found.IsNominal
                    ->
                    " Or give lat and lon in place of every horizontal dimension."
                | _ -> ""
            let needed = $"each observation needs the coordinate '{axis.Name}', but "
            Refuse.file table.Path (needed + Spelling.unknown "column" axis.Name table.Columns + hint)
