/// Turns values at any points of a plane into rows and columns that can be drawn.
module internal FunctionalDa.Charts.Raster

open System

/// The coordinates of the columns and the rows, and for each column and row the point that it shows, or -1.
type Picture = { X: float[]; Y: float[]; Points: int[,] }

/// The points of a whole regular grid, in any order, need no resampling.
let private tryRegular (x: float[]) (y: float[]) : Picture option =
    let columns, rows = Array.sort (Array.distinct x), Array.sort (Array.distinct y)
    if int64 columns.Length * int64 rows.Length <= int64 x.Length then
        let points = Array2D.create columns.Length rows.Length -1
        for k in 0 .. x.Length - 1 do
            points[Array.BinarySearch(columns, x[k]), Array.BinarySearch(rows, y[k])] <- k
        Some { X = columns; Y = rows; Points = points }
    else
        None

/// How far, in pixels, the point in a pixel is drawn: most of the way to its farthest neighbour, of the nearest on each
/// of four sides. One that is over six times as far as the nearest of all is across a gap.
let private reach (points: int[,]) (column: int) (row: int) : float =
    let width, height = Array2D.length1 points, Array2D.length2 points
    let sides = Array.create 4 infinity
    let mutable ring = 1
    while float ring <= min (Array.max sides) (6.0 * Array.min sides) && ring < max width height do
        for step in -ring .. ring - 1 do
            for side, (i, j) in Array.indexed [| ring, step; -step, ring; -ring, -step; step, -ring |] do
                let isInside = column + i >= 0 && column + i < width && row + j >= 0 && row + j < height
                if isInside && points[column + i, row + j] >= 0 then
                    sides[side] <- min sides[side] (Double.Hypot(float i, float j))
        ring <- ring + 1
    let found = sides |> Array.filter (fun distance -> distance < infinity && distance <= 6.0 * Array.min sides)
    if found.Length = 0 then 2.0 else 0.75 * Array.max found + 0.5

/// Each pixel shows the nearest point that reaches it.
let private nearest (x: float[]) (y: float[]) : Picture =
    let spanX, spanY = Array.max x - Array.min x, Array.max y - Array.min y
    let isSquare = abs (log (spanX / spanY)) <= log 4.0
    let axis (values: float[]) (span: float) =
        let pixel = max 1e-300 ((if isSquare then max spanX spanY else span) / 180.0)
        let margin = min 9 (1 + int (90.0 / sqrt (float values.Length)))
        let start = Array.min values - float margin * pixel
        Array.init (int (span / pixel) + 2 + 2 * margin) (fun i -> start + float i * pixel),
        values |> Array.map (fun value -> (value - start) / pixel)
    let (columns, across), (rows, up) = axis x spanX, axis y spanY
    let points, squares =
        Array2D.create columns.Length rows.Length -1, Array2D.create columns.Length rows.Length infinity
    let offer (k: int) (i: int) (j: int) (limit: float) =
        let square = pown (across[k] - float i) 2 + pown (up[k] - float j) 2
        if square < squares[i, j] && square <= limit * limit then
            squares[i, j] <- square
            points[i, j] <- k
    for k in 0 .. x.Length - 1 do
        offer k (int (round across[k])) (int (round up[k])) 1.0
    let seeds = Array2D.copy points
    seeds
    |> Array2D.iteri (fun column row k ->
        if k >= 0 then
            let limit = reach seeds column row
            let around (centre: int) (count: int) =
                seq { max 0 (centre - int limit - 1) .. min (count - 1) (centre + int limit + 1) }
            for i in around column columns.Length do
                for j in around row rows.Length do
                    offer k i j limit)
    { X = columns; Y = rows; Points = points }

let ofPoints (x: float[]) (y: float[]) : Picture = tryRegular x y |> Option.defaultWith (fun () -> nearest x y)
