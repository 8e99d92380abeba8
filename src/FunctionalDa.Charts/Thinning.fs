/// Cuts long series down to what a screen can show. A series is split into runs of neighbouring points, about one
/// for each pixel, and each run keeps its extremes, so no spike or outlier disappears.
module internal FunctionalDa.Charts.Thinning

open System

[<Literal>]
let private Runs = 1000

/// The first and last index of each run.
let private runs (length: int) : (int * int)[] =
    let edge run = int (int64 run * int64 length / int64 Runs)
    Array.init Runs (fun run -> edge run, edge (run + 1) - 1)

/// Where a run is lowest and highest. Where it has no value at all, both are a missing one, which draws as a gap.
let private extremes (y: float[]) (first: int, last: int) : int * int =
    let mutable low = first
    let mutable high = first

    for i in first..last do
        if Double.IsFinite y[i] then
            if not (Double.IsFinite y[low]) || y[i] < y[low] then
                low <- i
            if not (Double.IsFinite y[high]) || y[i] > y[high] then
                high <- i

    low, high

let private keep (chosen: int * int -> int list) (x: float[], y: float[]) : float[] * float[] =
    if x.Length <= 3 * Runs then
        x, y
    else
        let kept = [| 0; x.Length - 1; yield! Seq.collect chosen (runs x.Length) |] |> Array.distinct |> Array.sort
        Array.map (Array.get x) kept, Array.map (Array.get y) kept

let line (x: float[], y: float[]) : float[] * float[] = (x, y) |> keep (extremes y >> fun (low, high) -> [ low; high ])

/// Keeps a typical point of each run too: extremes alone would draw a cloud as two rails.
let points (x: float[], y: float[]) : float[] * float[] =
    let x, y = Array.zip x y |> Array.filter (fun (x, y) -> Double.IsFinite x && Double.IsFinite y) |> Array.unzip

    (x, y)
    |> keep (fun (first, last) ->
        let low, high = extremes y (first, last)
        [ low; high; (first + last) / 2 ])

/// The envelope of a band: it covers every original interval.
let band (x: float[], lower: float[], upper: float[]) : (float * float * float)[] =
    if x.Length <= 3 * Runs then
        Array.zip3 x lower upper
    else
        [| for first, last in runs x.Length do
               let low = lower[fst (extremes lower (first, last))]
               let high = upper[snd (extremes upper (first, last))]
               x[first], low, high
               x[last], low, high |]

/// At most `limit` evenly spread indices, with both ends.
let spread (limit: int) (length: int) : int[] =
    if length <= limit then
        Array.init length id
    else
        Array.init limit (fun i -> int (int64 i * int64 (length - 1) / int64 (limit - 1)))

/// Points of a plane, of which no extreme matters more than another: an even selection of those with both coordinates.
let scattered (x: float[], y: float[]) : float[] * float[] =
    let known = Array.zip x y |> Array.filter (fun (x, y) -> Double.IsFinite x && Double.IsFinite y)
    spread 3000 known.Length |> Array.map (Array.get known) |> Array.unzip
