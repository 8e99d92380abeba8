namespace FunctionalDa.IO

open System

/// An observation that was left out.
[<Sealed>]
type RejectedObservation internal (line: int64, reason: string) =
    /// Its line in the table.
    member _.Line: int64 = line

    /// Why, as a phrase such as "on the mask".
    member _.Reason: string = reason

/// An observation placed on a grid.
type internal Site =
    {
        Line: int64
        Value: float
        Deviation: float
        Field: Field
        /// One for each of the field's axes.
        Coordinates: float[]
        /// The places in the state and the weights of the multilinear interpolation.
        Stencil: (int * float)[]
    }

/// Places the rows of a table of observations on the members' grids.
module internal Sites =
    let private tryColumn (table: Table) (names: string list) : int option =
        names
        |> List.tryFind (fun name -> not (Spelling.matches name table.Columns).IsEmpty)
        |> Option.map table.IndexOf

    /// The variables that the table names.
    let variables (table: Table) : string[] =
        match tryColumn table [ "variable" ] with
        | Some column -> table.Records |> Seq.map (fun record -> record.Cells[column]) |> Seq.distinct |> Seq.toArray
        | None -> [||]

    let private coordinateIn (table: Table) (axis: Axis) : Record -> float =
        let aliases =
            match axis.Kind with
            | Latitude -> [ "lat"; "latitude" ]
            | Longitude -> [ "lon"; "longitude" ]
            | Plain -> if axis.Name = "column" then [ "col" ] else []
        match tryColumn table (axis.Name :: aliases) with
        | Some column when axis.Length > 1 -> table.NumberIn column
        | Some column when table.ColumnKinds[column] = ColumnKind.Number ->
            table.NumberIn column >> fun given -> if Double.IsNaN given then axis.Values[0] else given
        | _ when axis.Length = 1 -> fun _ -> axis.Values[0]
        | _ ->
            let needed = $"each observation needs the coordinate '{axis.Name}', but "
            Refuse.file table.Path (needed + Spelling.unknown "column" axis.Name table.Columns)

    let private stencil (block: Block) (coordinates: float[]) : Result<(int * float)[], string> =
        let axes = block.Field.Axes
        let around = Array.map2 (fun (axis: Axis) x -> if Double.IsNaN x then [] else axis.Locate x) axes coordinates
        match Array.tryFindIndex List.isEmpty around with
        | Some i when Double.IsNaN coordinates[i] -> Error $"no {axes[i].Name}"
        | Some i ->
            let ends = if axes[i].Length = 1 then [ 0 ] else [ 0; axes[i].Length - 1 ]
            let extent = String.Join(" to ", [ for k in ends -> $"%.7g{axes[i].Values[k]}" ])
            Error $"off the grid, whose {axes[i].Name} is {extent}"
        | None ->
            let extend (corners: (int * float) list) (axis: Axis) (neighbours: (int * float) list) =
                [ for point, weight in corners do
                      for index, share in neighbours -> point * axis.Length + index, weight * share ]
            let corners =
                [| for point, weight in Array.fold2 extend [ 0, 1.0 ] axes around -> block.Places[point], weight |]
            if corners |> Array.exists (fun (place, _) -> place < 0) then Error "on the mask" else Ok corners

    /// The block that a row observes; none if its variable is the same in every member.
    let private blockOf (table: Table) (members: Members) : Record -> int option =
        let names = Array.append (members.Blocks |> Array.map _.Field.Name) members.Constant
        let several = $"the members have several variables: {Spelling.list names[.. members.Blocks.Length - 1]}"
        match tryColumn table [ "variable" ] with
        | Some column when members.IsNetCdf ->
            fun record ->
                match record.Cells[column] with
                | "" when members.Blocks.Length = 1 -> Some 0
                | "" -> Refuse.cell table.Path record.Line "variable" $"the cell is empty, and {several}."
                | name ->
                    let index = Spelling.find $"{table.Path}, line {record.Line}" "variable" name names
                    if index < members.Blocks.Length then Some index else None
        | _ when members.Blocks.Length = 1 -> fun _ -> Some 0
        | _ -> Refuse.file table.Path $"{several}. Add a column 'variable', or choose one with --variables."

    let locate (table: Table) (members: Members) : Site[] * RejectedObservation[] =
        let value, deviation = table.NumberIn(table.IndexOf "value"), table.NumberIn(table.IndexOf "sd")
        let blockOf = blockOf table members
        let readers =
            members.Blocks |> Array.map (fun block -> lazy (block.Field.Axes |> Array.map (coordinateIn table)))
        let place (record: Record) =
            match blockOf record, value record, deviation record with
            | _, value, _ when Double.IsNaN value -> Error "no value"
            | _, _, sd when not (sd > 0.0 && Double.IsNormal(sd * sd)) ->
                Refuse.cell table.Path record.Line "sd" "the error's standard deviation must be a number above 0."
            | None, _, _ -> Error "its variable is the same in every member"
            | Some index, value, sd ->
                let block = members.Blocks[index]
                let coordinates = readers[index].Value |> Array.map (fun read -> read record)
                stencil block coordinates
                |> Result.map (fun corners ->
                    { Line = record.Line
                      Value = value
                      Deviation = sd
                      Field = block.Field
                      Coordinates = coordinates
                      Stencil = corners })
        let used, rejected = ResizeArray(), ResizeArray()
        for record in table.Records do
            match place record with
            | Ok site -> used.Add site
            | Error reason -> rejected.Add(RejectedObservation(record.Line, reason))
        used.ToArray(), rejected.ToArray()
