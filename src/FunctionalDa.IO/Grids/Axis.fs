namespace FunctionalDa.IO

open System

type internal AxisKind =
    | Plain
    | Latitude
    | Longitude

/// One dimension of a grid and its coordinates, which may ascend or descend.
[<Sealed>]
type internal Axis(name: string, given: float[], kind: AxisKind, isSinglePrecision: bool) =
    // Longitudes such as 170, 180, -170 become 170, 180, 190.
    let values = Array.copy given

    do
        if kind = Longitude then
            for i in 1 .. values.Length - 1 do
                values[i] <- values[i] - 360.0 * Math.Round((values[i] - values[i - 1]) / 360.0)

    let last = values.Length - 1
    let direction = if last > 0 && values[last] < values[0] then -1.0 else 1.0
    let steps = Array.init (max 0 last) (fun i -> direction * (values[i + 1] - values[i]))
    let isOrdered = steps |> Array.forall (fun step -> step > 0.0)

    let circlesGlobe =
        let gap = if last > 1 then 360.0 - abs (values[last] - values[0]) else nan
        kind = Longitude && isOrdered && gap > 0.0 && gap < 1.5 * Array.max steps

    /// Ascending, and with the first point again at the end where the axis closes on itself.
    let nodes =
        let ascending = values |> Array.map ((*) direction)
        if circlesGlobe then Array.append ascending [| ascending[0] + 360.0 |] else ascending

    /// A coordinate typed from a listing of the file is the grid point, though it has only seven digits.
    let tolerance =
        let size = given |> Array.fold (fun most value -> max most (abs value)) 0.0
        let finest = if last > 0 && isOrdered then Array.min steps else infinity
        let rounding = (if isSinglePrecision then 6e-7 else 1e-14) * size
        if finest = infinity then
            max rounding (1e-9 * size)
        else
            min (0.01 * finest) (max rounding (1e-9 * finest))

    static member Counting(name: string, length: int) : Axis =
        Axis(name, Array.init length (fun i -> float (i + 1)), Plain, false)

    member _.Name: string = name
    member _.Kind: AxisKind = kind
    member _.Length: int = values.Length
    member _.Values: float[] = values

    member _.Agrees(other: Axis) : bool =
        other.Name = name
        && other.Length = values.Length
        && (last = 0 || Array.forall2 (fun a b -> abs (a - b) <= tolerance) values other.Values)

    /// The one or two points around a coordinate with their weights, none of them zero; nothing off the axis.
    member _.Locate(coordinate: float) : (int * float) list =
        let along = direction * coordinate
        let x =
            if kind = Longitude && isOrdered then
                along - 360.0 * floor ((along - nodes[0] + tolerance) / 360.0)
            else
                along
        let isAt (i: int) = i >= 0 && i < nodes.Length && abs (nodes[i] - x) <= tolerance
        if not isOrdered then
            [ for i in Option.toList (Seq.tryFind isAt (seq { 0..last })) -> i, 1.0 ]
        else
            let found = Array.BinarySearch(nodes, x)
            let above = if found >= 0 then found else ~~~found
            if isAt above then
                [ above % values.Length, 1.0 ]
            elif isAt (above - 1) then
                [ (above - 1) % values.Length, 1.0 ]
            elif above = 0 || above = nodes.Length then
                []
            else
                let share = (x - nodes[above - 1]) / (nodes[above] - nodes[above - 1])
                [ above - 1, 1.0 - share; above % values.Length, share ]

/// A variable on a grid. Its values are stored with the last axis varying fastest.
type internal Field = { Name: string; Axes: Axis[] }

/// What an ensemble needs of a member's file. Masked values are NaN.
type internal IMemberFile =
    inherit IDisposable

    /// Every variable that could be analysed.
    abstract Variables: string[]

    /// What looks suspect, in sentences for the user.
    abstract Warnings: string list

    abstract Field: name: string -> Field
    abstract Read: name: string -> float[]

    /// The least and greatest values that the file calls valid.
    abstract ValidRange: name: string -> float * float

    /// Writes a copy of the file with new values, keeping the old where the new is NaN. Returns how many did not fit.
    abstract WriteCopy: target: string * values: (string * float[]) list -> int
