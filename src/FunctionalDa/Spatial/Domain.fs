namespace FunctionalDa

open System

/// Where each state variable lies, and how distance is measured there.
[<Sealed>]
type Domain private (points: Mat, periods: float[], radius: float option, levels: float[] option, isLayered: bool) =
    static let onSphere (name: string) (radius: float) (degrees: Mat) : Mat =
        for i in 0 .. degrees.Rows - 1 do
            if abs degrees[i, 0] > 90.0 then
                Check.refuse name $"Latitude {i} is {degrees[i, 0]}, beyond ±90 degrees."
        Mat.init degrees.Rows 3 (fun i axis ->
            let latitude, longitude = degrees[i, 0] / 180.0, degrees[i, 1] / 180.0
            match axis with
            | 0 -> radius * Double.CosPi latitude * Double.CosPi longitude
            | 1 -> radius * Double.CosPi latitude * Double.SinPi longitude
            | _ -> radius * Double.SinPi latitude)

    let tree = lazy (Domain.TreeOf(points, periods))
    let coordinates = lazy (if isLayered then Mat.beside points (Mat.ofColumn levels.Value) else points)

    /// Refuses a position with some of its horizontal coordinates only, or with more than the domain has.
    let checkPositions (horizontal: int) (positions: Mat) : unit =
        for i in 0 .. positions.Rows - 1 do
            let mutable given = positions.Columns
            while given > 0 && Double.IsNaN positions[i, given - 1] do
                given <- given - 1
            if given > 0 && not (levels.IsSome && given = horizontal + 1) then
                Check.size "positions" given "in coordinates the domain's" horizontal

    internal new(points: Mat, periods: float[], radius: float option) = Domain(points, periods, radius, None, false)

    /// The Cartesian coordinates of rows of latitude and longitude, which may be NaN.
    static member internal Cartesian(radius: float, degrees: Mat) : Mat = onSphere "positions" radius degrees

    /// A tree over the rows that have a position.
    static member internal TreeOf(points: Mat, periods: float[]) : PointTree =
        PointTree(points, Array.init points.Rows id |> Array.filter (fun i -> not (Double.IsNaN points[i, 0])), periods)

    /// Variable i lies at the coordinate i.
    static member Line(size: int) : Domain = Domain.Grid([| size |], [| false |])

    /// Variable i lies at the coordinate i, on a ring of circumference `size`.
    static member Ring(size: int) : Domain = Domain.Grid([| size |], [| true |])

    /// A regular grid with a spacing of 1 and coordinates from 0, whose last axis varies fastest in the state.
    static member Grid(shape: int[], periodic: bool[]) : Domain =
        Check.notNull "shape" shape
        Check.notNull "periodic" periodic
        Check.atLeast "shape" 1 shape.Length
        shape |> Array.iter (Check.atLeast "shape" 1)
        Check.size "periodic" periodic.Length "that of shape" shape.Length
        let strides = Array.scanBack (fun length stride -> Mat.Length(length, stride)) shape 1
        let points = Mat.init strides[0] shape.Length (fun i axis -> float (i / strides[axis + 1] % shape[axis]))
        Domain(points, Array.map2 (fun length wraps -> if wraps then float length else infinity) shape periodic, None)

    /// Any points, one array of coordinates for each variable, with Euclidean distance.
    static member Points(positions: float[][]) : Domain =
        let points = Border.ofRows "positions" positions
        Domain(points, Array.create points.Columns infinity, None)

    /// Any points in a box whose axes wrap at `periods`. An infinite period does not wrap.
    static member Points(positions: float[][], periods: float[]) : Domain =
        let points = Border.ofRows "positions" positions
        Check.notNull "periods" periods
        Check.size "periods" periods.Length "the number of coordinates" points.Columns
        periods
        |> Array.iter (fun period ->
            if period <> infinity then
                Check.positive "periods" period)
        Domain(points, Array.copy periods, None)

    /// Points on a sphere, as latitude and longitude in degrees, with great-circle distance in the radius's units.
    static member Sphere(positions: float[][], radius: float) : Domain =
        let degrees = Border.ofRows "positions" positions
        Check.positive "radius" radius
        Check.size "positions" degrees.Columns "in every row that of a latitude and a longitude" 2
        Domain(onSphere "positions" radius degrees, Array.create 3 infinity, Some radius)

    /// Points on the Earth, as latitude and longitude in degrees, with great-circle distance in kilometres.
    static member Sphere(positions: float[][]) : Domain = Domain.Sphere(positions, 6371.0)

    /// The number of state variables.
    member _.Size: int = points.Rows

    /// The domain of `count` fields on these points, stored one after another.
    member _.Repeat(count: int) : Domain =
        Check.atLeast "count" 1 count
        let repeat (values: float[]) = Array.concat (Array.create count values)
        let repeated = Mat(Mat.Length(count, points.Rows), points.Columns, repeat points.Data)
        Domain(repeated, periods, radius, Option.map repeat levels, false)

    /// The domain followed by `count` variables that lie nowhere, such as parameters. Every observation reaches them.
    member _.AppendGlobal(count: int) : Domain =
        Check.atLeast "count" 0 count
        let longer = levels |> Option.map (fun known -> Array.append known (Array.create count nan))
        Domain(Mat.stack points (Mat.init count points.Columns (fun _ _ -> nan)), periods, radius, longer, false)

    /// The domain with a vertical coordinate for each variable, such as a depth or the logarithm of a pressure. Only
    /// a vertical cutoff measures it. A variable whose level is NaN is reached from every level.
    member _.WithLevels(levels: float[]) : Domain =
        Check.notNull "levels" levels
        Check.size "levels" levels.Length "the domain's" points.Rows
        if Array.exists Double.IsInfinity levels then
            Check.refuse "levels" "A level is infinite. Use NaN for a variable that has none."
        Domain(points, periods, radius, Some(Array.copy levels), false)

    member internal _.HasLevels: bool = levels.IsSome

    /// The same places, with or without the levels among their coordinates.
    member internal this.Layered(wanted: bool) : Domain =
        if wanted = isLayered then this else Domain(points, periods, radius, levels, wanted)

    /// For each variable, all that its weights depend on: Cartesian coordinates, which are NaN for one that lies
    /// nowhere, and under a vertical cutoff its level, which may be NaN.
    member internal _.Coordinates: Mat = coordinates.Value

    /// One for each Cartesian coordinate.
    member internal _.Periods: float[] = periods

    member internal _.Radius: float option = radius
    member internal _.Tree: PointTree = tree.Value

    /// A row like those of Coordinates for each of an observation's values.
    member internal _.Locate(observation: Observation) : Mat =
        match observation.Parts.Positions, observation.Parts.Mapping.Sites with
        | Some positions, _ ->
            let horizontal = if radius.IsSome then 2 else points.Columns
            checkPositions horizontal positions
            let columns (first: int) (count: int) =
                Mat.init positions.Rows count (fun i j ->
                    if first + j < positions.Columns then positions[i, first + j] else nan)
            let given = if positions.Columns = horizontal then positions else columns 0 horizontal
            let places = radius |> Option.fold (fun degrees r -> onSphere "positions" r degrees) given
            if isLayered then Mat.beside places (columns horizontal 1) else places
        | None, Some indices -> Mat.pickRows indices coordinates.Value
        | None, None -> Check.refuse "observation" "Localization needs the observation's positions, but it has none."
