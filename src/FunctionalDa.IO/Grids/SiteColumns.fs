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

    /// The column of depths, and the metres in its unit: that of the coordinate it is named after, if there is one.
    let private tryDepth (table: Table) (fields: Field[]) : (int * float) option =
        let named =
            [ for level in fields |> Array.choose _.Level do
                  if level.Downward > 0.0 then
                      for column in Option.toList (tryFind table [ level.Scale.Name ]) -> column, level.Downward ]
        match tryFind table [ "depth" ] with
        | Some column -> named |> List.tryFind (fst >> (=) column) |> Option.orElse (Some(column, 1.0))
        | None -> List.tryHead named

    /// A row's vertical coordinate, if the table has it under its own name, or as a depth.
    let tryLevel (table: Table) (fields: Field[]) (level: Level) : (Record -> float) option =
        // FVCOM's siglay names both a dimension, numbered from 1, and its coordinate, which is never above 0.
        let numbersLayers (read: Record -> float) =
            fields
            |> Array.exists (_.Axes >> Array.exists (fun a -> a.Name = level.Scale.Name && a.Traits.IsCounted))
            && not (level.Values |> Array.exists (fun value -> value > 0.0))
            && not (table.Records |> Seq.exists (fun record -> read record < 1.0))
        match tryFind table [ level.Scale.Name ], tryFind table [ "depth" ] with
        | Some column, _ -> Some(table.NumberIn column) |> Option.filter (numbersLayers >> not)
        | None, Some _ when level.Downward <> 0.0 ->
            tryDepth table fields
            |> Option.map (fun (column, metres) -> table.NumberIn column >> (*) (metres / level.Downward))
        | _ -> None

    /// A row's depth in metres, under that name or the name of any field's depths; NaN if it has none.
    let depth (table: Table) (fields: Field[]) : Record -> float =
        match tryDepth table fields with
        | Some(column, metres) when table.ColumnKinds[column] = ColumnKind.Number -> table.NumberIn column >> (*) metres
        | _ -> fun _ -> nan

    /// A row's level for a vertical cutoff, in the coordinate of any field that can be set against the reference. One
    /// that is given in any other way is refused, since without it the row would reach every level.
    let anyLevel (table: Table) (fields: Field[]) (reference: Level) : Record -> (Level * float) option =
        let levels = fields |> Array.choose _.Level
        let readers =
            [ for level in Array.append [| reference |] levels |> Array.distinctBy _.Scale.Name do
                  if (Level.tryConvert reference level).IsSome then
                      for read in Option.toList (tryLevel table fields level) -> level, read ]
        let vertical =
            [ yield! table.Columns |> Seq.filter (fun name -> AxisName.direction name = Direction.Z)
              for field in fields do
                  for level in Option.toList field.Level do
                      yield level.Scale.Name
                      for i in Option.toList level.Upright -> field.Axes[i].Name ]
            |> List.choose (fun name -> tryFind table [ name ])
            |> List.distinct
            |> List.map (fun column -> table.Columns[column], table.NumberIn column)
        fun record ->
            let found =
                readers |> Seq.map (fun (level, read) -> level, read record) |> Seq.tryFind (snd >> Double.IsFinite)
            for name, read in vertical do
                if found.IsNone && not (Double.IsNaN(read record)) then
                    Refuse.cell
                        table.Path
                        record.Line
                        name
                        ($"--vertical-cutoff is measured in {reference.Scale.Name}, and the members do not say where this lies in it. "
                         + $"Give the value of {reference.Scale.Name} in a column of that name, or leave the cell empty to reach every level.")
            found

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
