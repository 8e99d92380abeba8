namespace FunctionalDa.IO

open System
open System.Numerics
open FunctionalDa
open FunctionalDa.IO

/// How the points of a surface are joined.
[<RequireQualifiedAccess>]
type internal Joining =
    /// A row for each latitude and a column for each longitude.
    | Lines of latitude: Axis * longitude: Axis
    /// Rows and columns that may curve.
    | Cells of rows: int * columns: int
    /// Not at all. The centres of cells reach beyond their own hull, and the nodes of a mesh do not.
    | Scattered of areCentres: bool

/// Points on the Earth, in degrees, with an index for finding those around a place. A point with no place has NaN.
[<Sealed>]
type internal Surface(latitudes: float[], longitudes: float[], joining: Joining, isSinglePrecision: bool) =
    static let degree = Math.PI / 180.0
    static let unbounded = Array.create 3 infinity
    static let turn (angle: float) = angle - 360.0 * Math.Round(angle / 360.0)
    static let chord (a: Mat) (i: int) (b: Mat) (j: int) =
        sqrt (pown (a[i, 0] - b[j, 0]) 2 + pown (a[i, 1] - b[j, 1]) 2 + pown (a[i, 2] - b[j, 2]) 2)

    /// In radians: a place typed with seven digits, or with six decimals, is the point itself.
    let tolerance =
        let largest = Array.fold (fun (most: float) (value: float) -> Double.MaxNumber(most, abs value))
        degree * (if isSinglePrecision then 6e-7 * largest (largest 2.0 latitudes) longitudes else 1e-6)

    let vectors = lazy Domain.Cartesian(1.0, Mat.beside (Mat.ofColumn latitudes) (Mat.ofColumn longitudes))

    let tree = lazy Domain.TreeOf(vectors.Value, unbounded)

    let within (tree: PointTree) (target: Mat) (radius: float) : (int * float)[] =
        let hits = Hits()
        tree.Find(target.Row 0, radius, hits)
        Array.init hits.Count (fun k -> hits.Indices[k], sqrt hits.Values[k])
        |> Array.sortBy (fun (i, d) -> d, i)

    /// The gnomonic projection about a place, in which great circles are straight. The far side has no image.
    let tangent (latitude: float, longitude: float) (point: int) : Complex =
        let struct (sine, cosine) = Double.SinCosPi(latitudes[point] / 180.0)
        let struct (sine0, cosine0) = Double.SinCosPi(latitude / 180.0)
        let struct (across, along) = Double.SinCosPi((longitudes[point] - longitude) / 180.0)
        let height = sine0 * sine + cosine0 * cosine * along
        (if height > 0.01 then 1.0 / height else nan)
        * Complex(cosine * across, cosine0 * sine - sine0 * cosine * along)

    let among (place: float * float) (points: int seq) : (int * float)[] =
        [| for point in points -> point, tangent place point |]
        |> Array.filter (fun (_, offset) -> not (Double.IsNaN offset.Real))
        |> Array.sortBy (fun (point, offset) -> offset.Magnitude, point)
        |> Interpolation.among tolerance

    /// The corners of the cell that starts at a point. The last row and column are joined to the first.
    let corners (rows: int, columns: int) (first: int) : int[] =
        let row, column = first / columns, first % columns
        let below, beside = (row + 1) % rows * columns, (column + 1) % columns
        [| first; row * columns + beside; below + column; below + beside |]

    /// The cells' centres, in a tree for each size of cell, the smallest first, with a radius that holds any of them.
    let indexCells (rows: int, columns: int) : (float * PointTree)[] =
        let v = vectors.Value
        let centres = Mat.zeros v.Rows 3
        let closes (last: int) (first: int) (before: int) = chord v last v first <= 1.5 * chord v last v before
        let size (first: int) =
            let around = corners (rows, columns) first
            for point in around do
                for axis in 0..2 do
                    centres[first, axis] <- centres[first, axis] + v[point, axis] / 4.0
            let radius = around |> Array.fold (fun most point -> max most (chord v point centres first)) tolerance
            let isCell =
                (first % columns < columns - 1 || (columns > 3 && closes first around[1] (first - 1)))
                && (first / columns < rows - 1 || (rows > 3 && closes first around[2] (first - columns)))
            if isCell && radius < 0.8 then int (ceil (2.0 * Math.Log2 radius)) else Int32.MaxValue
        let sizes = Array.init v.Rows size
        [| for size, cells in Array.init v.Rows id |> Array.groupBy (Array.get sizes) |> Array.sortBy fst do
               if size < Int32.MaxValue then
                   1.2 * 2.0 ** (float size / 2.0), PointTree(centres, cells, unbounded) |]

    let cells =
        lazy
            (match joining with
             | Joining.Cells(rows, columns) -> indexCells (rows, columns)
             | _ -> [||])

    /// A cell is drawn in latitude and longitude, unless it is far nearer to a parallelogram on the sphere itself, as
    /// the cells of a projection are.
    let inCell (latitude: float, longitude: float) (around: int[]) : (int * float)[] option =
        let first = longitudes[around[0]]
        let shrink = max 1e-3 (Double.CosPi(latitude / 180.0))
        let flat (point: int) =
            let east = turn (longitudes[point] - first) + turn (first - longitude)
            degree * Complex(shrink * east, latitudes[point] - latitude)
        let plain, round = Array.map flat around, Array.map (tangent (latitude, longitude)) around
        let holdsPole = around |> Array.exists (fun point -> abs (turn (longitudes[point] - first)) > 100.0)
        let isRound = holdsPole || 4.0 * Interpolation.skew round < Interpolation.skew plain
        Interpolation.inCell tolerance (if isRound then round else plain) |> Option.map (Array.zip around)

    /// Seams, such as the fold of a tripolar grid and the ring round a pole, have no cells, but points on all sides.
    let inCells (shape: int * int) (place: float * float) (target: Mat) : (int * float)[] =
        let near (reach: float) =
            cells.Value
            |> Seq.collect (fun (radius, tree) -> within tree target (reach * radius))
            |> Seq.map (fst >> corners shape)
        match Seq.tryPick (inCell place) (near 1.0) with
        | Some weights -> weights
        | None when Seq.isEmpty (near 3.0) -> [||]
        | None -> near 4.0 |> Seq.concat |> Seq.distinct |> among place

    let inMesh (areCentres: bool) (place: float * float) (target: Mat) : (int * float)[] =
        let distance = tree.Value.DistanceToNearest(target.Row 0)
        if Double.IsInfinity distance then
            [||]
        else
            let nearest = fst (within tree.Value target (distance * (1.0 + 1e-9) + 1e-15)).[0]
            let origin = Mat.rowRange nearest 1 vectors.Value
            let rec neighbours (radius: float) : float[] =
                let found = within tree.Value origin radius |> Array.map snd |> Array.filter (fun d -> d > 1e-9)
                if found.Length >= 8 || radius > 2.0 then Array.truncate 8 found else neighbours (2.0 * radius)
            match neighbours tolerance with
            | [||] -> among place [ nearest ]
            | spacings when distance > Array.last spacings -> [||]
            | spacings ->
                match among place (within tree.Value target (2.5 * Array.last spacings) |> Seq.map fst) with
                | [||] when areCentres && distance <= 0.6 * spacings[0] -> [| nearest, 1.0 |]
                | weights -> weights

    /// Beyond the last ring of a global grid, the pole has that ring's mean.
    let onLines (rings: Axis, meridians: Axis) (latitude: float, longitude: float) : (int * float)[] =
        let along (ring: int, weight: float) =
            [ for i, share in meridians.Locate longitude -> ring * meridians.Length + i, weight * share ]
        match rings.Locate latitude with
        | [] when meridians.CirclesGlobe && rings.Length > 1 ->
            let toPole (value: float) = 90.0 - Double.CopySign(1.0, latitude) * value
            let nearest = rings.Values |> Array.map toPole |> Array.indexed |> Array.sortBy snd
            let ring, gap = nearest[0]
            let share = toPole latitude / gap
            if share <= 1.0 && gap <= 1.01 * (snd nearest[1] - gap) then
                let even = (1.0 - share) / float meridians.Length
                along (ring, share) @ List.init meridians.Length (fun i -> ring * meridians.Length + i, even)
                |> List.groupBy fst
                |> List.map (fun (point, parts) -> point, List.sumBy snd parts)
                |> List.toArray
            else
                [||]
        | found -> List.collect along found |> List.toArray

    static member OfLines(latitude: Axis, longitude: Axis) : Surface =
        let count = Mat.Length(latitude.Length, longitude.Length)
        Surface(
            Array.init count (fun i -> latitude.Values[i / longitude.Length]),
            Array.init count (fun i -> longitude.Values[i % longitude.Length]),
            Joining.Lines(latitude, longitude),
            latitude.Traits.IsSinglePrecision || longitude.Traits.IsSinglePrecision
        )

    member _.Latitudes: float[] = latitudes
    member _.Longitudes: float[] = longitudes
    member _.Joining: Joining = joining
    member private _.Tolerance: float = tolerance

    member _.Agrees(other: Surface) : bool =
        let slack = max tolerance other.Tolerance / degree
        let same (a: float) (b: float) = a.Equals b || abs (turn (a - b)) <= slack
        other.Latitudes.Length = latitudes.Length
        && Array.forall2 same latitudes other.Latitudes
        && Array.forall2 same longitudes other.Longitudes

    /// The points around a place with their weights, none of them zero; nothing off the surface.
    member _.Locate(latitude: float, longitude: float) : (int * float)[] =
        let place = latitude, longitude
        let target () = Domain.Cartesian(1.0, Mat(1, 2, [| latitude; longitude |]))
        match joining with
        | _ when abs latitude > 90.0 -> [||]
        | Joining.Lines(rings, meridians) -> onLines (rings, meridians) place
        | Joining.Cells(rows, columns) -> inCells (rows, columns) place (target ())
        | Joining.Scattered areCentres -> inMesh areCentres place (target ())
        |> Array.filter (fun (_, weight) -> weight > 0.0)

    /// The latitude and longitude of a weighted mean of points.
    member _.Centre(weights: (int * float) seq) : float * float =
        let sum (axis: int) = weights |> Seq.sumBy (fun (point, weight) -> weight * vectors.Value[point, axis])
        Math.Atan2(sum 2, Double.Hypot(sum 0, sum 1)) / degree, Math.Atan2(sum 1, sum 0) / degree
