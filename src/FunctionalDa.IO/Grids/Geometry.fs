namespace FunctionalDa.IO

open System
open FunctionalDa
open FunctionalDa.IO

/// How distance is measured for localization.
type internal Geometry =
    {
        /// One axis for each direction that counts; none on the sphere.
        Directions: Axis[] option
        /// The vertical coordinate that a vertical cutoff measures.
        Vertical: Level option
    }

    member this.Description: string =
        match this.Directions with
        | None -> "great-circle kilometres"
        | Some [||] -> "units of nothing, since the variables have only levels"
        | Some axes -> "units of " + String.Join(", ", axes |> Array.map _.Name)

module internal Geometry =
    /// Far from any grid, yet with a finite square.
    let private outOfReach = 1e150

    let private isHorizontal (axis: Axis) = axis.Traits.Direction = Direction.X || axis.Traits.Direction = Direction.Y

    /// The place among a field's axes of the one that lies along a direction.
    let tryAlong (direction: Axis) (axes: Axis[]) : int option =
        axes
        |> Array.tryFindIndex (fun axis -> axis.Name = direction.Name)
        |> Option.orElseWith (fun () ->
            axes |> Array.tryFindIndex (fun axis -> axis.Length > 1 && direction.IsAlong axis))

    /// The directions that every field has. Others, such as levels or species, do not count, unless they may be
    /// horizontal: then the distance is not known.
    let private shared (hasLevels: bool) (fields: Field[]) : Result<Axis[], string> =
        let isUpright (field: Field) (i: int) = field.Level |> Option.exists (fun level -> level.Upright = Some i)
        let counted (field: Field) =
            [| for i in Field.longAxes field do
                   if not (hasLevels && isUpright field i) then
                       field.Axes[i] |]
        let all = Array.map counted fields
        let directions = all[0] |> Array.filter (fun axis -> all |> Array.forall (tryAlong axis >> Option.isSome))
        let others (axes: Axis[]) =
            axes
            |> Array.filter (fun axis -> not (directions |> Array.exists (fun direction -> direction.IsAlong axis)))
        let rest = all |> Array.collect others |> Array.distinctBy _.Name
        let unknown = rest |> Array.filter (fun axis -> axis.Traits.Direction = Direction.Unknown)
        let isPairedTwice (axes: Axis[]) =
            (directions |> Array.distinctBy (fun d -> tryAlong d axes)).Length < directions.Length
        if
            Array.exists isHorizontal rest
            || (directions.Length < 2 && unknown.Length > 1)
            || Array.exists isPairedTwice all
        then
            Error
                $"the distance between points along {Spelling.list (rest |> Array.map _.Name)} is not known for every variable"
        elif directions.Length = 0 && (rest.Length > 0 || not hasLevels) then
            Error "the variables share no dimension"
        else
            Ok directions

    let private vertical (fields: Field[]) : Result<Level, string> =
        match Field.tryReference fields with
        | None -> Error "no variable has a vertical coordinate, so --vertical-cutoff has no meaning. Leave it out."
        | Some first ->
            let reference = first.Level.Value
            let fits (level: Level) = Level.isNominal level || (Level.tryConvert reference level).IsSome
            let describe (field: Field) =
                let scale = field.Level.Value.Scale
                $"""'{field.Name}' lies on {if scale.Traits.IsCounted then "numbered " else ""}{scale.Name}"""
            match fields |> Array.partition (_.Level >> Option.forall fits) with
            | _, [||] -> Ok reference
            | fitting, odd ->
                let names = String.Join(",", fitting |> Array.map _.Name)
                Error(
                    $"{describe odd[0]} and {describe first}, and the distance between those is not known, so "
                    + $"--vertical-cutoff has no meaning. Leave it out, or analyse and observe only --variables {names}."
                )

    /// Whether distance is on the sphere. Observations that are given by dimension keep those dimensions' units.
    let isSphere (members: Members) (byDimension: bool) : bool =
        let counts (field: Field) (found: Footprint) =
            not byDimension
            || members.Settings.Latitudes.Length > 0
            || found.Over |> Array.forall (fun i -> field.Axes[i].Kind <> Plain)
        members.Blocks
        |> Array.exists (fun block -> block.Field.Footprint |> Option.exists (counts block.Field))

    /// The geometry, or why there is none and what to do.
    let choose (members: Members) (isSphere: bool) : Result<Geometry, string> =
        let fields =
            [| for block in members.Blocks do
                   if block.Places.Length > 1 then
                       block.Field |]
        let hasLevels = members.Settings.HasLevels
        let horizontal =
            match fields |> Array.tryFind _.Footprint.IsNone with
            | _ when fields.Length = 0 -> Error "no variable has a dimension"
            | Some field when isSphere ->
                Error $"'{field.Name}' has no latitude and longitude, while other variables do"
            | None when isSphere -> Ok None
            | _ -> shared hasLevels fields |> Result.map Some
        match horizontal, (if hasLevels then vertical fields |> Result.map Some else Ok None) with
        | Ok directions, Ok level -> Ok { Directions = directions; Vertical = level }
        | Error cause, _ ->
            Error(
                $"{cause}, so --cutoff has no meaning. Leave it out, choose --variables, or place the observations by lat "
                + "and lon, with --latitude and --longitude if the file does not say where its variables lie."
            )
        | _, Error cause -> Error cause

    let private rank (geometry: Geometry) : int = geometry.Directions |> Option.fold (fun _ axes -> max 1 axes.Length) 2

    /// The places among a field's axes of those that its horizontal position depends on.
    let over (geometry: Geometry) (field: Field) : int[] =
        match geometry.Directions with
        | None -> field.Footprint |> Option.fold (fun _ found -> found.Over) [||]
        | Some directions -> directions |> Array.choose (fun direction -> tryAlong direction field.Axes)

    /// A value of some vertical coordinate in the geometry's own; NaN if it has no meaning there.
    let private measure (geometry: Geometry) (level: Level) : float -> float =
        geometry.Vertical
        |> Option.bind (fun reference -> Level.tryConvert reference level)
        |> Option.defaultValue (fun _ -> nan)

    /// Writes the position of a point of a block into a row: its coordinates, and then its level.
    let placer (geometry: Geometry) (block: Block) : int -> Mat -> int -> unit =
        let field, last = block.Field, rank geometry
        let used = over geometry field
        let index, strides = Field.project field used, Field.strides field
        let level =
            field.Level
            |> Option.map (fun level -> level.Values, Field.project field level.Over, measure geometry level)
        fun point positions row ->
            match geometry.Directions, field.Footprint with
            | _ when block.Places.Length = 1 -> positions.WritableRow(row).Fill nan
            | None, Some found ->
                positions[row, 0] <- found.Surface.Latitudes[index point]
                positions[row, 1] <- found.Surface.Longitudes[index point]
            | directions, _ ->
                positions[row, 0] <- 0.0
                for k in 0 .. used.Length - 1 do
                    let axis = field.Axes[used[k]]
                    positions[row, k] <-
                        axis.Values[point / strides[used[k]] % axis.Length] + directions.Value[k].ShiftOf axis
            // A point whose place the file leaves out must not be taken for one that lies everywhere.
            if block.Places.Length > 1 && Double.IsNaN positions[row, 0] then
                positions[row, 1] <- infinity
            positions[row, last] <-
                match level with
                | Some(values, under, measured) -> measured values[under point]
                | None -> nan

    /// A site's coordinate along a direction, or NaN.
    let coordinateOf (direction: Axis) (site: Site) : float =
        match tryAlong direction (Array.map fst site.Along) with
        | Some k -> snd site.Along[k] + direction.ShiftOf(fst site.Along[k])
        | None -> nan

    /// The position of each site, as `placer` gives them. One that has some coordinates needs them all.
    let positions (geometry: Geometry) (path: string) (sites: (Row * Site)[]) : Mat =
        let measures = Collections.Generic.Dictionary<Level, float -> float>(HashIdentity.Reference)
        let measured (level: Level, value: float) =
            if not (measures.ContainsKey level) then
                measures[level] <- measure geometry level
            measures[level] value
        let position (row: Row, site: Site) =
            let place =
                match geometry.Directions with
                | None -> [| site.Latitude; site.Longitude |]
                | Some [||] -> [| 0.0 |]
                | Some directions -> directions |> Array.map (fun direction -> coordinateOf direction site)
            let isPartial = Array.exists Double.IsNaN place
            let isAcross (axis: Axis, _) = axis.Traits.Direction <> Direction.Z
            let isPlaced = Array.exists Double.IsFinite place || Array.exists isAcross site.Along
            if isPartial && isPlaced && site.Along |> Array.exists (fun (axis, _) -> axis.Length > 1) then
                let names =
                    geometry.Directions |> Option.fold (fun _ axes -> axes |> Array.map _.Name) [| "lat"; "lon" |]
                Refuse.line
                    path
                    row.Line
                    $"to be localized, the observation needs all of {Spelling.list names}, or no coordinate."
            let level = site.Level |> Option.fold (fun _ -> measured) nan
            Array.append (if isPartial then Array.create place.Length nan else place) [| level |]
        Mat(sites.Length, rank geometry + 1, Array.collect position sites)

    /// Room for the positions of so many variables, each out of every observation's reach until it is placed.
    let unplaced (geometry: Geometry) (count: int) : Mat =
        let width = rank geometry + 1
        Mat(
            count,
            width,
            Array.init (Mat.Length(count, width)) (fun k -> if k % width = width - 2 then infinity else nan)
        )

    /// The domain of variables at these positions.
    let domain (geometry: Geometry) (positions: Mat) : Domain =
        let last = rank geometry
        let given = Mat.columnRange 0 last positions
        let points = if geometry.Directions.IsNone then Domain.Cartesian(6371.0, given) else given
        let periods =
            match geometry.Directions with
            | Some axes when axes.Length > 0 ->
                axes |> Array.map (fun axis -> if axis.Kind = Longitude then 360.0 else infinity)
            | _ -> Array.create points.Columns infinity
        for row in 0 .. points.Rows - 1 do
            if Double.IsInfinity positions[row, last - 1] then
                points.WritableRow(row).Fill outOfReach
        let flat = Domain(points, periods, (if geometry.Directions.IsNone then Some 6371.0 else None))
        if geometry.Vertical.IsSome then flat.WithLevels(Mat.column last positions) else flat
