namespace FunctionalDa.IO

open System
open FunctionalDa
open FunctionalDa.IO

/// An observation that was left out.
[<Sealed>]
type RejectedObservation internal (line: int64, reason: string) =
    /// Its line in the table.
    member _.Line: int64 = line

    /// Why, as a phrase such as "on the mask".
    member _.Reason: string = reason

/// Where an observation lies. What is not known is NaN.
type internal Site =
    {
        Latitude: float
        Longitude: float
        /// Its coordinates along axes of the fields.
        Along: (Axis * float)[]
        /// The vertical coordinate that it is given in, and its value there.
        Level: (Level * float) option
        /// The places in the state that predict it, and their weights.
        Stencil: (int * float)[]
    }

/// A row of a table of observations, with its site or the reason why it has none.
type internal Row =
    { Line: int64
      Variable: string
      Value: float
      Deviation: float
      Site: Result<Site, string> }

/// Places the rows of a table of observations on the members' grids. `byDimension` says that they give no degrees.
[<Sealed>]
type internal Sites(table: Table, members: Members, byDimension: bool) =
    let fields = members.Blocks |> Array.map _.Field
    let axes = fields |> Array.collect _.Axes |> Array.distinctBy _.Name
    let depth = lazy (if members.IsNetCdf then SiteColumns.depth table fields else fun _ -> nan)

    let degrees =
        let footprints = fields |> Array.choose _.Footprint
        lazy (if byDimension || footprints.Length = 0 then None else SiteColumns.tryPlace table footprints)

    let times =
        members.Clocks
        |> Option.map (fun (counting, clock) ->
            let axis = axes |> Array.tryFind (fun axis -> axis.Name = clock.Dimension)
            SiteTimes(table, counting, clock, axis, members.Settings.Window))

    let timeOf (record: Record) = times |> Option.fold (fun _ times -> times.Locate record) (Ok [])

    let along (axis: Axis) (coordinate: float) : Result<(int * float) list, string> =
        match axis.Locate coordinate with
        | [] when Double.IsNaN coordinate -> Error $"no {axis.Name}"
        | [] -> Error $"off the grid, whose {axis.Name} is {axis.Extent}"
        | found -> Ok found

    /// Extends each point of a stencil along an axis, by the neighbours that depend on the point.
    let extend
        (stride: int)
        (around: int -> Result<(int * float) list, string>)
        (stencil: Result<(int * float) list, string>)
        =
        let step (point: int, weight: float) (rest: Result<(int * float) list, string>) =
            around point
            |> Result.bind (fun found ->
                rest
                |> Result.map (fun rest ->
                    [ for index, share in found -> point + index * stride, weight * share ] @ rest))
        stencil |> Result.bind (fun points -> List.foldBack step points (Ok []))

    let onSurface (field: Field) (footprint: Footprint) : float * float -> Result<(int * float) list, string> =
        let embed = Field.embed field footprint.Over
        fun (latitude, longitude) ->
            match footprint.Surface.Joining with
            | _ when Double.IsNaN latitude -> Error "no lat"
            | _ when Double.IsNaN longitude -> Error "no lon"
            | joining ->
                match footprint.Surface.Locate(latitude, longitude), joining with
                | [||], Joining.Lines(rings, meridians) ->
                    along rings latitude
                    |> Result.bind (fun _ -> along meridians longitude)
                    |> Result.bind (fun _ -> Error "off the grid")
                | [||], _ -> Error "off the grid"
                | found, _ -> Ok [ for index, weight in found -> embed index, weight ]

    /// The levels around a vertical coordinate, in the column above a point.
    let inColumn (field: Field) (level: Level) (upright: int) : float -> int -> Result<(int * float) list, string> =
        let under, stride = Field.project field level.Over, (Field.strides field)[upright]
        fun coordinate point ->
            if level.Over.Length > 1 then
                let column = Array.init field.Axes[upright].Length (fun k -> level.Values[under (point + k * stride)])
                along (Axis(level.Scale.Name, column, level.Scale.Traits)) coordinate
                |> Result.mapError (fun _ ->
                    if Double.IsNaN coordinate then $"no {level.Scale.Name}" else "above or below the levels")
            else
                along level.Scale coordinate

    /// The level by which rows are placed, unless they give the dimension itself.
    let givenLevel (field: Field) : (Level * int * (Record -> float)) option =
        field.Level
        |> Option.bind (fun level ->
            match level.Upright, SiteColumns.tryLevel table fields level with
            | Some i, Some read when field.Axes[i].Length > 1 ->
                let own = SiteColumns.tryAxis table field.Axes[i]
                let isLevel (name: string) = own = SiteColumns.tryFind table [ name ]
                if own.IsNone || isLevel "depth" || isLevel level.Scale.Name then Some(level, i, read) else None
            | _ -> None)

    /// How far a row lies below or above a field of one layer, given the field's level there.
    let offLevel (field: Field) : Record -> (Level * float) option -> float =
        let isCoordinate =
            field.Axes
            |> Array.exists (fun axis -> axis.Name.Equals("depth", StringComparison.OrdinalIgnoreCase))
        if Field.isLayered field || isCoordinate || (Field.longAxes field).Length = 0 then
            fun _ _ -> nan
        else
            fun record own ->
                abs (
                    depth.Value record - Option.fold (fun _ (level: Level, at) -> max 0.0 (level.Downward * at)) 0.0 own
                )

    /// The weighted mean of a field's levels over a stencil.
    let levelAt (field: Field) : (int * float) list -> (Level * float) option =
        match field.Level with
        | Some level ->
            let under = Field.project field level.Over
            fun stencil ->
                Some(level, stencil |> List.sumBy (fun (point, weight) -> weight * level.Values[under point]))
        | None -> fun _ -> None

    /// The coordinate of the vertical cutoff, if there is one.
    let reference =
        Field.tryReference fields
        |> Option.bind _.Level
        |> Option.filter (fun _ -> members.Settings.HasLevels)

    let anyLevel =
        lazy
            (match reference with
             | Some level -> SiteColumns.anyLevel table fields level
             | None -> fun _ -> None)

    let interpolator (block: Block) : Record -> (int * float) list -> Result<Site, string> =
        let field, strides = block.Field, Field.strides block.Field
        let surface =
            match field.Footprint, degrees.Value with
            | Some found, Some read when found.Over |> Array.forall (fun i -> field.Axes[i].Length > 1) ->
                Some(found.Over, read, onSurface field found)
            | _ -> None
        let level = givenLevel field |> Option.map (fun (level, i, read) -> i, read, inColumn field level i)
        let time =
            times
            |> Option.bind _.Dimension
            |> Option.bind (fun name -> field.Axes |> Array.tryFindIndex (fun a -> a.Name = name))
        let others =
            [| 0 .. field.Axes.Length - 1 |]
            |> Array.except
                [ for over, _, _ in Option.toList surface do
                      yield! over ]
            |> Array.except ([ for i, _, _ in Option.toList level -> i ] @ Option.toList time)
        let readers = others |> Array.map (fun i -> SiteColumns.coordinate table field field.Axes[i])
        let offLevel, levelAt = offLevel field, levelAt field
        let isOwnLevelUsed =
            (reference, field.Level)
            ||> Option.map2 (fun reference own -> not (Level.isNominal own) || (Level.tryConvert reference own).IsSome)
            |> Option.defaultValue false
        let under = field.Footprint |> Option.map (fun found -> found, Field.project field found.Over)
        fun record moments ->
            let coordinates = readers |> Array.map (fun read -> read record)
            let place = surface |> Option.map (fun (_, read, _) -> read record)
            let mutable stencil = surface |> Option.fold (fun _ (_, _, locate) -> locate place.Value) (Ok [ 0, 1.0 ])
            for i, coordinate in Array.zip others coordinates do
                let around = along field.Axes[i] coordinate
                stencil <- extend strides[i] (fun _ -> around) stencil
            for i in Option.toList time do
                stencil <-
                    extend
                        strides[i]
                        (fun _ -> if moments.IsEmpty then Error $"no {field.Axes[i].Name}" else Ok moments)
                        stencil
            for i, read, around in Option.toList level do
                stencil <- extend strides[i] (around (read record)) stencil
            match stencil with
            | Error reason -> Error reason
            | Ok points when offLevel record (levelAt points) > Level.surfaceLayer ->
                Error "at a depth that its variable does not have"
            | Ok points when points |> List.exists (fun (point, _) -> block.Places[point] < 0) -> Error "on the mask"
            | Ok points ->
                let coordinateOf (i: int) =
                    match Array.tryFindIndex ((=) i) others with
                    | Some k -> coordinates[k]
                    | None ->
                        points
                        |> List.sumBy (fun (p, w) -> w * field.Axes[i].Values[p / strides[i] % field.Axes[i].Length])
                let latitude, longitude =
                    match place, under with
                    | Some given, _ -> given
                    | None, Some(found, _) when found.IsNominal ->
                        coordinateOf found.Over[0], coordinateOf found.Over[1]
                    | None, Some(found, index) ->
                        found.Surface.Centre [ for point, weight in points -> index point, weight ]
                    | None, None -> nan, nan
                Ok
                    { Latitude = latitude
                      Longitude = longitude
                      Along = field.Axes |> Array.mapi (fun i axis -> axis, coordinateOf i)
                      Level = if isOwnLevelUsed then levelAt points else anyLevel.Value record
                      Stencil = [| for point, weight in points -> block.Places[point], weight |] }

    /// The site of a row whose predictions are given. It has both of lat and lon, or neither.
    let predictor () : Record -> Result<Site, string> =
        let readers =
            [| for axis in axes do
                   for column in Option.toList (SiteColumns.tryAxis table axis) do
                       if axis.Length > 1 && axis.Traits.Direction <> Direction.T then
                           axis, table.NumberIn column |]
        fun record ->
            let given = [| for axis, read in readers -> axis, read record |] |> Array.filter (snd >> Double.IsFinite)
            let nominal (kind: AxisKind) =
                given |> Array.tryFind (fun (axis, _) -> axis.Kind = kind) |> Option.fold (fun _ -> snd) nan
            match degrees.Value |> Option.fold (fun _ read -> read record) (nominal Latitude, nominal Longitude) with
            | latitude, _ when abs latitude > 90.0 -> Error "its lat is beyond 90 degrees"
            | latitude, longitude when degrees.Value.IsSome && Double.IsNaN latitude <> Double.IsNaN longitude ->
                Error(if Double.IsNaN latitude then "no lat" else "no lon")
            | latitude, longitude ->
                Ok
                    { Latitude = latitude
                      Longitude = longitude
                      Along = given
                      Level = anyLevel.Value record
                      Stencil = [||] }

    /// The variable that a row observes, as its place among the blocks and then the constant variables.
    let variableOf (names: string[]) : Record -> int =
        let several = $"the members have several variables: {Spelling.list names[.. members.Blocks.Length - 1]}"
        match SiteColumns.tryFind table [ "variable" ] with
        | Some column when members.IsNetCdf ->
            fun record ->
                match record.Cells[column] with
                | "" when members.Blocks.Length = 1 -> 0
                | "" -> Refuse.cell table.Path record.Line "variable" $"the cell is empty, and {several}."
                | name -> Spelling.find $"{table.Path}, line {record.Line}" "variable" name names
        | _ when members.Blocks.Length = 1 -> fun _ -> 0
        | _ -> Refuse.file table.Path $"{several}. Add a column 'variable', or choose one with --variables."

    /// `describe` gives a row's variable, and a way to find its site from the members' times around it.
    let rows (describe: int -> Record -> string * ((int * float) list -> Result<Site, string>)) : Row[] =
        let value, deviation = table.NumberIn(table.IndexOf "value"), table.NumberIn(table.IndexOf "sd")
        [| for index, record in Seq.indexed table.Records do
               let (variable, locate), value, sd = describe index record, value record, deviation record
               if not (Double.IsNaN value || (sd > 0.0 && Double.IsNormal(sd * sd))) then
                   Refuse.cell table.Path record.Line "sd" "the error's standard deviation must be a number above 0."
               { Line = record.Line
                 Variable = variable
                 Value = value
                 Deviation = sd
                 Site = if Double.IsNaN value then Error "no value" else timeOf record |> Result.bind locate } |]

    /// The variables that a table names.
    static member Variables(table: Table) : string[] =
        match SiteColumns.tryFind table [ "variable" ] with
        | Some column -> table.Records |> Seq.map (fun record -> record.Cells[column]) |> Seq.distinct |> Seq.toArray
        | None -> [||]

    member _.Warnings: string list = times |> Option.fold (fun _ times -> times.Warnings) []

    /// The rows, each interpolated from its variable.
    member _.Interpolated() : Row[] =
        let names = Array.append (fields |> Array.map _.Name) members.Constant
        let variableOf, interpolators =
            variableOf names, members.Blocks |> Array.map (fun block -> lazy interpolator block)
        rows (fun _ record ->
            let index = variableOf record
            let constant _ = Error "its variable is the same in every member"
            names[index],
            if index < fields.Length then fun moments -> interpolators[index].Value record moments else constant)

    /// The rows, with the predictions of those that have a site. These follow the members' states, in order.
    member _.Predicted(predictions: Mat) : Row[] * Mat =
        let locate, label, kept = predictor (), SiteColumns.tryFind table [ "variable" ], ResizeArray()
        let found =
            rows (fun index record ->
                let keep (site: Site) =
                    match Mat.row index predictions |> Array.tryFindIndex Double.IsNaN with
                    | Some m -> Error $"no prediction from {members.Sources[m].Label}"
                    | None ->
                        kept.Add index
                        Ok { site with Stencil = [| members.Size + kept.Count - 1, 1.0 |] }
                label |> Option.fold (fun _ column -> record.Cells[column]) "",
                fun _ -> locate record |> Result.bind keep)
        found, Mat.pickRows (kept.ToArray()) predictions
