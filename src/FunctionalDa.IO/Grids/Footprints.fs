namespace FunctionalDa.IO

open System
open System.Collections.Generic
open System.Text.RegularExpressions

/// Finds where a file's fields lie on the Earth. `latitudes` and `longitudes` are variables that the user names.
[<Sealed>]
type internal Footprints(conventions: Conventions, latitudes: string[], longitudes: string[]) =
    let file = conventions.File
    let surfaces = Dictionary<string * string, Surface>()
    let isSingle (variable: Variable) = variable.Kind = NetCdfType.Float

    let shared (names: string * string) (create: unit -> Surface) : Surface =
        if not (surfaces.ContainsKey names) then
            surfaces[names] <- create ()
        surfaces[names]

    /// WRF repeats its places at every time.
    let spatial (variable: Variable) : Dimension[] =
        let spanned = conventions.Spanned variable
        let isRepeated = spanned.Length > 2 && (conventions.Axis spanned[0]).Traits.Direction = Direction.T
        if isRepeated then Array.tail spanned else spanned

    let degrees (variable: Variable) : float[] =
        let values = file.Read variable.Path
        let count = spatial variable |> Array.fold (fun total dimension -> total * int dimension.Length) 1
        let moves = values |> Array.indexed |> Array.exists (fun (i, value) -> not (value.Equals values[i % count]))
        let factor = if Units.areRadians (file.Text(variable, "units")) then 180.0 / Math.PI else 1.0
        Array.init count (fun i -> if moves then nan else factor * values[i])

    /// Where NEMO has left out the land, it writes 0 or −1 for both coordinates.
    let surface (joining: Joining) (isSingle: bool) (north: float[], east: float[]) : Surface =
        let isFiller (filler: float) =
            Array.fold2 (fun n a b -> if a = filler && b = filler then n + 1 else n) 0 north east > 2
        let fillers = List.filter isFiller [ 0.0; -1.0 ]
        let isPlace (i: int) =
            abs north[i] <= 90.0001
            && abs east[i] <= 1080.0
            && not (north[i] = east[i] && List.contains north[i] fillers)
        Surface(
            Array.init north.Length (fun i -> if isPlace i then Math.Clamp(north[i], -90.0, 90.0) else nan),
            Array.init north.Length (fun i -> if isPlace i then east[i] else nan),
            joining,
            isSingle
        )

    let footprint (field: Variable) (dimensions: Dimension[]) (names: string * string) (create: unit -> Surface) =
        conventions.Over(field, dimensions)
        |> Option.map (fun over -> { Surface = shared names create; Over = over; Names = names; IsNominal = false })

    let ofPair (field: Variable) (areCentres: bool) (north: Variable, east: Variable) : Footprint option =
        let names, single = (north.Path, east.Path), isSingle north || isSingle east
        match spatial north, spatial east with
        | [| rows |], [| columns |] when rows <> columns ->
            let axis (variable: Variable) (kind: AxisKind) (direction: Direction) =
                let traits =
                    { Kind = kind
                      Direction = direction
                      Units = ""
                      IsSinglePrecision = single
                      IsCounted = false }
                Axis(variable.Name, degrees variable, traits)
            footprint field [| rows; columns |] names (fun () ->
                Surface.OfLines(axis north Latitude Direction.Y, axis east Longitude Direction.X))
        | dimensions, others when dimensions = others && dimensions.Length > 0 ->
            let joining =
                match dimensions with
                | [| rows; columns |] -> Joining.Cells(int rows.Length, int columns.Length)
                | _ -> Joining.Scattered areCentres
            footprint field dimensions names (fun () -> surface joining single (degrees north, degrees east))
        | _ -> None

    /// Those of the variables that lie along the most of a field's dimensions, and along no other.
    let fitting (field: Variable) (variables: Variable seq) : Variable list =
        let fit =
            [ for v in variables do
                  if conventions.Over(field, spatial v).IsSome then
                      v ]
        let most = fit |> List.fold (fun most v -> max most (spatial v).Length) 1
        fit |> List.filter (fun v -> (spatial v).Length = most)

    /// Among variables that are known to be coordinates, a name such as nav_lat or latCell is enough.
    let pairAmong (isListed: bool) (variables: Variable seq) (fit: Variable seq -> Variable list) =
        let is (kind: AxisKind) (pattern: string) (v: Variable) =
            let units = file.Text(v, "units")
            conventions.Kind v = kind
            || (isListed
                && (Units.mayBeDegrees units || Units.areRadians units)
                && file.Text(v, "standard_name") = ""
                && Regex.IsMatch(v.Name, $"^(?!r{pattern}|grid_).*{pattern}", RegexOptions.IgnoreCase))
        match fit (Seq.filter (is Latitude "lat") variables), fit (Seq.filter (is Longitude "lon") variables) with
        | north :: others, east :: more when isListed || (others.IsEmpty && more.IsEmpty) -> Some(north, east)
        | _ -> None

    let areCentres (field: Variable) = file.Text(field, "location") <> "node"

    let byUser (field: Variable) : Footprint option =
        match fitting field (Seq.map file.Find latitudes), fitting field (Seq.map file.Find longitudes) with
        | [ north ], [ east ] -> ofPair field (areCentres field) (north, east)
        | [], _
        | _, [] -> None
        | north, east ->
            let names = Spelling.list [ for v in north @ east -> v.Path ]
            Refuse.file
                file.Path
                $"{names} all have the dimensions of '{field.Path}'. Name one latitude and one longitude."

    /// The centres of a mesh's faces or edges, from the nodes that each joins.
    let ofNodes (field: Variable) (links: Variable) (north: Variable, east: Variable) : Footprint option =
        let isAlong (dimension: Dimension) = Array.contains dimension field.Dimensions
        let create () =
            let nodes = surface (Joining.Scattered false) false (degrees north, degrees east)
            let numbers, first =
                file.Read links.Path, defaultArg (Array.tryHead (file.Numbers(links, "start_index"))) 0.0
            let rows, columns = int links.Dimensions[0].Length, int links.Dimensions[1].Length
            let centre (joined: float seq) =
                let known = joined |> Seq.filter (fun n -> n >= first && n - first < float nodes.Latitudes.Length)
                if Seq.isEmpty known then nan, nan else nodes.Centre [ for n in known -> int (n - first), 1.0 ]
            let lists = Array.chunkBySize columns numbers
            (if isAlong links.Dimensions[0] || rows = 0 then lists else Array.transpose lists)
            |> Array.map centre
            |> Array.unzip
            |> surface (Joining.Scattered true) (isSingle north)
        match Array.filter isAlong links.Dimensions with
        | [| along |] when links.Dimensions.Length = 2 -> footprint field [| along |] (links.Path, north.Path) create
        | _ -> None

    let byMesh (field: Variable) : Footprint option =
        let location = file.Text(field, "location")
        conventions.Named(field, "mesh")
        |> List.tryPick (fun mesh ->
            let pair (place: string) = pairAmong true (conventions.Named(mesh, $"{place}_coordinates")) Seq.toList
            match pair location, pair "node", conventions.Named(mesh, $"{location}_node_connectivity") with
            | Some given, _, _ -> ofPair field (areCentres field) given
            | None, Some nodes, [ links ] -> ofNodes field links nodes
            | _ -> None)

    /// A field's own axes may be listed too, and come after the true places that span more dimensions.
    let byAttribute (field: Variable) : Footprint option =
        let listed =
            conventions.Coordinates field
            |> List.filter (fun v -> v.Dimensions |> Array.forall (fun d -> d.Name <> v.Name))
        pairAmong true listed (fitting field) |> Option.bind (ofPair field (areCentres field))

    let axisFacing (field: Variable) (test: Axis -> bool) : (Dimension * Axis) option =
        field.Dimensions |> Array.map (fun d -> d, conventions.Axis d) |> Array.tryFind (snd >> test)

    let byMapping (field: Variable) : Footprint option =
        let facing (direction: Direction) =
            axisFacing field (fun axis -> axis.Traits.Direction = direction && not axis.Traits.IsCounted)
        match conventions.Named(field, "grid_mapping"), facing Direction.Y, facing Direction.X with
        | mapping :: _, Some(rows, y), Some(columns, x) when y.Length > 1 && x.Length > 1 ->
            let attribute (name: string) = file.Numbers(mapping, name)
            GridMapping.tryCreate (file.Text(mapping, "grid_mapping_name")) attribute x.Traits.Units
            |> Option.bind (fun place ->
                footprint
                    field
                    [| rows; columns |]
                    ($"{mapping.Path} of {y.Name}", $"{mapping.Path} of {x.Name}")
                    (fun () ->
                        Array.init (y.Length * x.Length) (fun i ->
                            place y.Values[i / x.Length] x.Values[i % x.Length])
                        |> Array.unzip
                        |> surface (Joining.Cells(y.Length, x.Length)) x.Traits.IsSinglePrecision))
        | _ -> None

    let byAxes (field: Variable) : Footprint option =
        match
            axisFacing field (fun axis -> axis.Kind = Latitude), axisFacing field (fun axis -> axis.Kind = Longitude)
        with
        | Some(rows, y), Some(columns, x) when y.Length > 1 || x.Length > 1 ->
            footprint field [| rows; columns |] (y.Name, x.Name) (fun () -> Surface.OfLines(y, x))
            |> Option.map (fun found -> { found with IsNominal = true })
        | _ -> None

    let geographic = lazy (file.All |> Array.filter (fun v -> conventions.Kind v <> Plain))

    /// The only latitudes and longitudes with the field's dimensions, unless it is one of them.
    let byDimensions (field: Variable) : Footprint option =
        pairAmong false (geographic.Value |> Seq.filter (fun _ -> conventions.Kind field = Plain)) (fitting field)
        |> Option.bind (ofPair field (areCentres field))

    do
        for name in Seq.append latitudes longitudes do
            file.Find name |> ignore

    member _.Of(field: Variable) : Footprint option =
        [ byUser; byMesh; byAttribute; byMapping; byAxes; byDimensions ]
        |> List.tryPick (fun find ->
            find field |> Option.filter (fun found -> found.Surface.Latitudes |> Array.exists Double.IsFinite))
