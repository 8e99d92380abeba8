namespace FunctionalDa

open System

/// Where each state variable lies, and how distance is measured there.
[<Sealed>]
type Domain internal (points: Mat, periods: float[], radius: float option) =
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
        Domain(
            Mat(Mat.Length(count, points.Rows), points.Columns, Array.concat (Array.create count points.Data)),
            periods,
            radius
        )

    /// The domain followed by `count` variables that lie nowhere, such as parameters. Every observation reaches them.
    member _.AppendGlobal(count: int) : Domain =
        Check.atLeast "count" 0 count
        Domain(Mat.stack points (Mat.init count points.Columns (fun _ _ -> nan)), periods, radius)

    /// Cartesian coordinates for each variable; NaN for one that lies nowhere.
    member internal _.Coordinates: Mat = points

    member internal _.Periods: float[] = periods
    member internal _.Radius: float option = radius
    member internal _.Tree: PointTree = tree.Value

    /// Cartesian coordinates for each of an observation's values.
    member internal _.Locate(observation: Observation) : Mat =
        match observation.Parts.Positions, observation.Parts.Mapping.Sites with
        | Some positions, _ ->
            let dimensions = if radius.IsSome then 2 else points.Columns
            Check.size "positions" positions.Columns "in coordinates the domain's" dimensions
            match radius with
            | Some r -> onSphere "positions" r positions
            | None -> positions
        | None, Some indices -> Mat.pickRows indices points
        | None, None -> Check.refuse "observation" "Localization needs the observation's positions, but it has none."
