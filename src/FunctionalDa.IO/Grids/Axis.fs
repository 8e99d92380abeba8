namespace FunctionalDa.IO

open System
open System.Text.RegularExpressions

type internal AxisKind =
    | Plain
    | Latitude
    | Longitude

[<RequireQualifiedAccess>]
type internal Direction =
    | X
    | Y
    | Z
    | T
    | Unknown

/// What a file says of a coordinate, beside its values.
type internal AxisTraits =
    {
        Kind: AxisKind
        Direction: Direction
        Units: string
        IsSinglePrecision: bool
        /// The dimension has no coordinates, and its points are numbered from 1.
        IsCounted: bool
    }

/// What the name of a dimension tells.
module internal AxisName =
    let private stagger = Regex "(?<=.)(_(u|v|w|t|c|f|rho|psi|stag|staggered|face|edge|centre|center)|p1)$"
    let private lettered = Regex "^(x|y|z|depth|lon|lat)[tuvwcfghq]$"

    /// The name without its mark of staggering: x for x_u and xu, and west_east for west_east_stag.
    let stem (name: string) : string = lettered.Replace(stagger.Replace(name.ToLowerInvariant(), ""), "$1")

    let private directions =
        [ Direction.X, Regex "^(n?x|xi|n?i|west_east|r?lon|longitude)$"
          Direction.Y, Regex "^(n?y|eta|n?j|south_north|r?lat|latitude)$"
          Direction.Z, Regex "^(n?z|depth.*|height|altitude|pressure|(n|p|nav_|nvert)?lev(el)?s?|layers?|bottom_top)$"
          Direction.T, Regex "^(time|times|xtime|time_counter|ocean_time|valid_time|time_instant)$" ]

    let direction (name: string) : Direction =
        let plain = stem name
        directions
        |> List.tryFind (fun (_, names) -> names.IsMatch plain)
        |> Option.fold (fun _ -> fst) Direction.Unknown

/// One dimension of a grid and its coordinates, which may ascend or descend. Longitudes may come in any order.
[<Sealed>]
type internal Axis(name: string, given: float[], traits: AxisTraits) =
    let isLongitude = traits.Kind = Longitude

    // Longitudes such as 170, 180, -170 become 170, 180, 190.
    let values = Array.copy given

    do
        if isLongitude then
            for i in 1 .. values.Length - 1 do
                values[i] <- values[i] - 360.0 * Math.Round((values[i] - values[i - 1]) / 360.0)

    let last = values.Length - 1
    let stepsOf (ascending: float[]) = Array.init (max 0 last) (fun i -> ascending[i + 1] - ascending[i])

    /// The points from west to east, starting after the widest gap between them, and whether that is a hole.
    let aroundGlobe () : int[] * float[] * bool =
        let turned = values |> Array.map (fun value -> value - 360.0 * floor (value / 360.0))
        let sorted = [| 0..last |] |> Array.sortBy (Array.get turned)
        let at (k: int) = turned[sorted[k % values.Length]] + (if k > last then 360.0 else 0.0)
        let gaps = [| 0..last |] |> Array.map (fun k -> at (k + 1) - at k, k) |> Array.sortDescending
        let first = snd gaps[0] + 1
        Array.init values.Length (fun k -> sorted[(first + k) % values.Length]),
        Array.init values.Length (fun k -> at (first + k)),
        fst gaps[0] > 2.5 * fst gaps[1]

    let order, ascending =
        let order = if last > 0 && values[last] < values[0] then [| last .. -1 .. 0 |] else [| 0..last |]
        let asStored = order |> Array.map (Array.get values)
        if isLongitude && last > 1 then
            let sorted, turned, hasHole = aroundGlobe ()
            let steps = stepsOf asStored
            let spansHole = hasHole && 360.0 - (asStored[last] - asStored[0]) < Array.max steps / 2.5
            if Array.min steps <= 0.0 || spansHole then sorted, turned else order, asStored
        else
            order, asStored

    let steps = stepsOf ascending
    let isOrdered = steps |> Array.forall (fun step -> step > 0.0)
    let closingGap = if isLongitude && isOrdered && last > 1 then 360.0 - (ascending[last] - ascending[0]) else nan
    let circlesGlobe = not (Double.IsNaN closingGap) && closingGap < 1.5 * Array.max steps

    /// With the first point again at the end where the axis closes on itself.
    let nodes =
        if circlesGlobe && closingGap > 0.0 then
            Array.append ascending [| ascending[0] + 360.0 |]
        else
            ascending

    /// A coordinate typed from a listing of the file is the grid point, though it has only seven digits.
    let tolerance =
        let size = given |> Array.fold (fun most value -> max most (abs value)) 0.0
        let finest = if last > 0 && isOrdered then Array.min steps else infinity
        let rounding = (if traits.IsSinglePrecision then 6e-7 else 1e-14) * size
        if finest = infinity then
            max rounding (1e-9 * size)
        else
            min (0.01 * finest) (max rounding (1e-9 * finest))

    let stem = lazy AxisName.stem name

    static member Counting(name: string, length: int) : Axis =
        let traits =
            { Kind = Plain
              Direction = AxisName.direction name
              Units = ""
              IsSinglePrecision = false
              IsCounted = true }
        Axis(name, Array.init length (fun i -> float (i + 1)), traits)

    member _.Name: string = name
    member _.Traits: AxisTraits = traits
    member _.Kind: AxisKind = traits.Kind
    member _.Length: int = values.Length
    member _.Values: float[] = values
    member _.CirclesGlobe: bool = circlesGlobe
    member private _.Stem: string = stem.Value

    /// The first and last coordinates, for messages.
    member _.Extent: string =
        let ends =
            if isLongitude && isOrdered then
                [ given[order[0]]; given[order[last]] ]
            else
                [ given[0]; given[last] ]
        String.Join(" to ", [ for value in List.distinct ends -> $"%.7g{value}" ])

    member _.Agrees(other: Axis) : bool =
        other.Length = values.Length
        && Array.forall2 (fun a b -> abs (a - b) <= tolerance) values other.Values

    /// Whether both measure along one line in one unit: they are the same dimension, or staggered forms of one.
    member this.IsAlong(other: Axis) : bool =
        let isSameWay =
            this.Stem = other.Stem
            || (not traits.IsCounted
                && traits.Direction <> Direction.Unknown
                && traits.Direction = other.Traits.Direction)
        name = other.Name
        || (isSameWay
            && traits.IsCounted = other.Traits.IsCounted
            && (not traits.IsCounted || abs (other.Length - values.Length) <= 1)
            && Units.agree traits.Units other.Traits.Units)

    /// What to add to the coordinates of an axis along this one. Numbered points lie between the one more that bound them.
    member _.ShiftOf(other: Axis) : float =
        if traits.IsCounted && other.Traits.IsCounted then
            float (values.Length - other.Length) / 2.0
        else
            0.0

    /// The one or two points around a coordinate with their weights, none of them zero; nothing off the axis.
    member _.Locate(coordinate: float) : (int * float) list =
        let x =
            if isLongitude then
                coordinate - 360.0 * floor ((coordinate - nodes[0] + tolerance) / 360.0)
            else
                coordinate
        let isAt (i: int) = i >= 0 && i < nodes.Length && abs (nodes[i] - x) <= tolerance
        let point (i: int) = order[i % values.Length]
        if Double.IsNaN x then
            []
        elif not isOrdered then
            [ for i in Option.toList (Seq.tryFind isAt (seq { 0..last })) -> point i, 1.0 ]
        else
            let found = Array.BinarySearch(nodes, x)
            let above = if found >= 0 then found else ~~~found
            if isAt above then
                [ point above, 1.0 ]
            elif isAt (above - 1) then
                [ point (above - 1), 1.0 ]
            elif above = 0 || above = nodes.Length then
                []
            else
                let share = (x - nodes[above - 1]) / (nodes[above] - nodes[above - 1])
                [ point (above - 1), 1.0 - share; point above, share ]
