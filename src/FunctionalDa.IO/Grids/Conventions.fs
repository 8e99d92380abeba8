namespace FunctionalDa.IO

open System
open System.Collections.Generic
open System.Text.RegularExpressions

/// What the CF conventions, and the habits of common models, say of a file's axes, levels and time.
[<Sealed>]
type internal Conventions(file: NetCdfFile) =
    let axes = Dictionary<int, Axis>()
    let lower (variable: Variable) (attribute: string) = file.Text(variable, attribute).ToLowerInvariant()
    let isSingle (variable: Variable) = variable.Kind = NetCdfType.Float
    let isCoordinate (variable: Variable) =
        variable.Dimensions.Length = 1 && variable.Dimensions[0].Name = variable.Name
    let spanned (variable: Variable) = variable.Dimensions |> Array.filter (fun dimension -> dimension.Length <> 1.0)

    /// The variables that an attribute names. Those of the owner's group come before others of the same name.
    let named (owner: Variable) (attribute: string) : Variable list =
        [ for word in file.Text(owner, attribute).Split([| ' '; ','; ':' |], StringSplitOptions.RemoveEmptyEntries) do
              let found = file.Everything |> List.filter (fun v -> v.Name = word || v.Path = word.TrimStart '/')
              yield! found |> List.sortBy (fun v -> v.Group <> owner.Group) |> List.truncate 1 ]

    let coordinatesOf (owner: Variable) : Variable list =
        named owner "coordinates"
        |> List.filter (fun v -> v.Kind <> NetCdfType.Char && v.Kind < NetCdfType.String)

    let kindOf (variable: Variable) : AxisKind =
        let units, standard = lower variable "units", lower variable "standard_name"
        let isAngle = Units.mayBeDegrees units || Units.areRadians units
        let is (compass: string) (names: string list) =
            Regex.IsMatch(units, $"^degrees?[_ ]?({compass})$")
            || (isAngle
                && List.exists (fun name -> List.contains name names) [ variable.Name.ToLowerInvariant(); standard ])
        if standard.StartsWith("grid_l", StringComparison.Ordinal) then Plain
        elif is "n|north" [ "lat"; "latitude"; "nav_lat" ] then Latitude
        elif is "e|east" [ "lon"; "long"; "longitude"; "nav_lon" ] then Longitude
        else Plain

    let directionOf (variable: Variable) : Direction =
        let standard, units = lower variable "standard_name", lower variable "units"
        let says (letter: string) (names: string list) =
            lower variable "axis" = letter
            || lower variable "cartesian_axis" = letter
            || List.contains standard names
        if says "x" [ "projection_x_coordinate"; "grid_longitude" ] || kindOf variable = Longitude then
            Direction.X
        elif says "y" [ "projection_y_coordinate"; "grid_latitude" ] || kindOf variable = Latitude then
            Direction.Y
        elif says "t" [ "time" ] || (isCoordinate variable && units.Contains " since ") then
            Direction.T
        elif
            says "z" [ "depth"; "height"; "altitude"; "air_pressure" ]
            || lower variable "positive" <> ""
            || (isCoordinate variable && List.contains (Units.normal units) [ "pa"; "hpa"; "dbar" ])
        then
            Direction.Z
        else
            AxisName.direction variable.Name

    let axisFrom (name: string) (variable: Variable) (values: float[]) : Axis =
        let units = file.Text(variable, "units")
        let traits =
            { Kind = if Units.areRadians units then Plain else kindOf variable
              Direction = directionOf variable
              Units = units
              IsSinglePrecision = isSingle variable
              IsCounted = false }
        Axis(name, values, traits)

    /// The one variable along this dimension alone that passes a test.
    let onlyAlong (dimension: Dimension) (test: Variable -> bool) : Variable option =
        file.All |> Array.filter (fun v -> spanned v = [| dimension |] && test v) |> Array.tryExactlyOne

    let readAxis (dimension: Dimension) : Axis =
        Limits.checkValues file.Path $"the dimension {Refuse.quote dimension.Name}" dimension.Length 8
        let isGeographic = Regex.IsMatch(dimension.Name, "^(lat|latitude|lon|long|longitude)$", RegexOptions.IgnoreCase)
        let coordinate =
            file.All
            |> Array.tryFind (fun v -> isCoordinate v && v.Dimensions[0].Id = dimension.Id)
            |> Option.orElseWith (fun () -> onlyAlong dimension (fun v -> isGeographic && kindOf v <> Plain))
        match coordinate |> Option.map (fun variable -> variable, file.Read variable.Path) with
        | Some(variable, values) when Array.forall Double.IsFinite values -> axisFrom dimension.Name variable values
        | Some(variable, values) when not (Array.forall Double.IsNaN values) ->
            Refuse.file file.Path $"the coordinate {Refuse.quote variable.Path} has missing values. Fill them in."
        | _ -> Axis.Counting(dimension.Name, int dimension.Length)

    let axis (dimension: Dimension) : Axis =
        if not (axes.ContainsKey dimension.Id) then
            axes[dimension.Id] <- readAxis dimension
        axes[dimension.Id]

    /// The places of a coordinate's dimensions among a field's, if the field has them all.
    let over (field: Variable) (dimensions: Dimension[]) : int[] option =
        let found = dimensions |> Array.choose (fun d -> field.Dimensions |> Array.tryFindIndex ((=) d))
        if found.Length = dimensions.Length then Some found else None

    let downward (variable: Variable) : float =
        let metres, positive = Units.metres (file.Text(variable, "units")), lower variable "positive"
        let is (pattern: string) =
            Regex.IsMatch(lower variable "standard_name", $"^({pattern})$")
            || Regex.IsMatch(variable.Name, $"^(?i)({pattern})$")
        let isDepth = is "depth.*|nav_lev.*"
        if Double.IsNaN metres then (if isDepth then 1.0 else 0.0)
        elif positive = "up" then -metres
        elif positive = "down" || isDepth then metres
        elif is "height|altitude" then -metres
        else 0.0

    /// The depths and heights that any variable lists as its coordinates.
    let listedDepths =
        lazy
            (file.Everything
             |> List.collect coordinatesOf
             |> List.distinctBy _.Path
             |> List.filter (fun v -> not (isCoordinate v) && directionOf v = Direction.Z && downward v <> 0.0))

    /// A variable's values along one of its dimensions, if they depend on no other.
    let profile (variable: Variable) (dimension: Dimension) : float[] option =
        let values, count = file.Read variable.Path, int dimension.Length
        let faster = variable.Dimensions |> Array.skipWhile ((<>) dimension) |> Array.tail
        let stride = faster |> Array.fold (fun total d -> total * int d.Length) 1
        if
            values.Length > 0
            && values |> Seq.indexed |> Seq.forall (fun (i, x) -> x = values[i / stride % count * stride])
        then
            Some(Array.init count (fun k -> values[k * stride]))
        else
            None

    let isTime (variable: Variable) : bool =
        let rank = (spanned variable).Length
        let units = lower variable "units"
        (rank = 0 || (rank = 1 && (axis (spanned variable).[0]).Traits.Direction = Direction.T))
        && (directionOf variable = Direction.T
            || units.Contains " since "
            || (variable.Name = "t" && Units.seconds units > 0.0))

    member _.File: NetCdfFile = file
    member _.Axis(dimension: Dimension) : Axis = axis dimension
    member _.Kind(variable: Variable) : AxisKind = kindOf variable
    member _.Named(owner: Variable, attribute: string) : Variable list = named owner attribute
    member _.Coordinates(field: Variable) : Variable list = coordinatesOf field
    member _.Spanned(variable: Variable) : Dimension[] = spanned variable
    member _.Over(field: Variable, dimensions: Dimension[]) : int[] option = over field dimensions

    /// The variables that say where and when the others are, and so are never analysed.
    member _.Describing() : Set<string> =
        set
            [ for variable in file.Everything do
                  if isCoordinate variable || isTime variable then
                      variable.Path
                  for attribute in [ "coordinates"; "bounds" ] do
                      yield! named variable attribute |> List.map _.Path ]

    /// A field's vertical coordinate, given the axes that are horizontal on the Earth, if any are.
    member _.Level(field: Variable, horizontal: int[]) : Level option =
        let others = [ 0 .. field.Dimensions.Length - 1 ] |> List.except horizontal
        let facing (direction: Direction) (i: int) = (axis field.Dimensions[i]).Traits.Direction = direction
        let upright =
            List.tryFind (facing Direction.Z) others
            |> Option.orElseWith (fun () ->
                others
                |> List.filter (fun i -> horizontal.Length > 0 && field.Dimensions[i].Length > 1.0)
                |> List.filter (facing Direction.T >> not)
                |> List.tryExactlyOne)
        let isVertical (v: Variable) = v.Path <> field.Path && directionOf v = Direction.Z
        let level (v: Variable) (places: int[]) (values: float[]) =
            let isShared = places |> Array.forall (fun i -> upright = Some i)
            { Scale = axisFrom v.Name v (if isShared then values else [| 0.0 |])
              Upright = upright
              Over = places
              Values = values
              Downward = downward v
              StandardName = lower v "standard_name" }
        let ofVariable (v: Variable) =
            over field (spanned v) |> Option.map (fun places -> level v places (file.Read v.Path))
        let listed = coordinatesOf field |> List.filter isVertical
        match upright with
        | None -> listed |> List.sortBy (fun v -> downward v = 0.0) |> List.tryPick ofVariable
        | Some i ->
            let dimension = field.Dimensions[i]
            let own = axis dimension
            let along = List.filter (fun (v: Variable) -> Array.contains dimension v.Dimensions)
            let depths, rest = along listed |> List.partition (fun v -> downward v <> 0.0)
            // Fields on the same points lie at the same depths, whichever of them names those.
            let borrowed =
                along listedDepths.Value |> List.filter (fun v -> isVertical v && (over field (spanned v)).IsSome)
            let namesakes = along (List.ofArray file.All) |> List.filter (fun v -> v.Name = dimension.Name)
            [ yield! depths
              if not own.Traits.IsCounted then
                  yield! namesakes |> List.filter (fun v -> isCoordinate v && downward v <> 0.0)
              yield! Option.toList (List.tryExactlyOne borrowed)
              if own.Traits.IsCounted then
                  yield! rest
                  yield! namesakes |> List.filter (fun v -> not (isCoordinate v) && isVertical v)
              else
                  yield! List.filter isCoordinate namesakes
              yield! Option.toList (onlyAlong dimension isVertical) ]
            // FVCOM gives its layers at the nodes alone, for the fields on the cells too.
            |> List.tryPick (fun v ->
                ofVariable v |> Option.orElseWith (fun () -> profile v dimension |> Option.map (level v [| i |])))
            |> Option.orElse (
                Some
                    { Scale = own
                      Upright = upright
                      Over = [| i |]
                      Values = own.Values
                      Downward = 0.0
                      StandardName = "" }
            )

    /// The file's time. A dated one comes first, since the minutes of a run say nothing of when it began.
    member _.Clock() : Clock option =
        let dimensionOf (v: Variable) = if v.Dimensions.Length > 0 then v.Dimensions[0].Name else ""
        // Other dates, such as that of the run's start, stand for the time only where nothing else does.
        let isStart (v: Variable) = Regex.IsMatch(v.Name + lower v "standard_name", "(?i)ref|start|init|base")
        let called, others = Array.filter isTime file.All |> Array.partition (fun v -> directionOf v = Direction.T)
        [ for v in (if called.Length > 0 then called else Array.filter (isStart >> not) others) do
              let values = file.Read v.Path
              if values.Length > 0 && lower v "standard_name" <> "forecast_reference_time" then
                  let units = file.Text(v, "units"), file.Text(v, "calendar")
                  Clock.ofNumbers v.Name (dimensionOf v) units (isSingle v) values
          for v in file.Everything do
              if v.Kind = NetCdfType.Char && v.Dimensions.Length = 2 && AxisName.direction v.Name = Direction.T then
                  let dates = file.Lines v
                  if dates.Length > 0 then
                      Clock.ofDates v.Name (dimensionOf v) dates ]
        |> List.sortBy (fun clock ->
            Array.exists Double.IsNaN clock.Values, not clock.IsDated, clock.Name <> clock.Dimension)
        |> List.tryHead
