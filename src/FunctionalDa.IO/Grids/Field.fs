namespace FunctionalDa.IO

open System

/// Where on the Earth a field lies.
type internal Footprint =
    {
        Surface: Surface
        /// The places among the field's axes of those that the surface's points run along, the slowest first.
        Over: int[]
        /// The variables that hold the latitudes and the longitudes.
        Names: string * string
        /// They are the coordinates of the field's own axes.
        IsNominal: bool
    }

/// A field's vertical coordinate.
type internal Level =
    {
        /// The coordinate's name and traits, and the values of its first column.
        Scale: Axis
        /// The place of the vertical among the field's axes; none for a scalar coordinate.
        Upright: int option
        /// The places of the axes that the values run along.
        Over: int[]
        Values: float[]
        /// 1 for a depth, −1 for a height in metres, and 0 for any other coordinate.
        Downward: float
    }

/// A variable on a grid. Its values are stored with the last axis varying fastest.
type internal Field =
    { Name: string
      Units: string
      Axes: Axis[]
      Footprint: Footprint option
      Level: Level option }

module internal Field =
    /// The steps between neighbours along each axis, after the number of points.
    let private extents (field: Field) : int[] =
        Array.scanBack (fun (axis: Axis) stride -> axis.Length * stride) field.Axes 1

    let strides (field: Field) : int[] = Array.tail (extents field)

    /// The places of the axes that have more than one point.
    let longAxes (field: Field) : int[] =
        Array.init field.Axes.Length id |> Array.filter (fun i -> field.Axes[i].Length > 1)

    /// For a point of the field, its number among the points of some of the axes.
    let project (field: Field) (over: int[]) : int -> int =
        let steps, lengths =
            over |> Array.map (Array.get (strides field)), over |> Array.map (fun i -> field.Axes[i].Length)
        fun point ->
            let mutable index = 0
            for k in 0 .. steps.Length - 1 do
                index <- index * lengths[k] + point / steps[k] % lengths[k]
            index

    /// The reverse: the point of the field that is first along its other axes.
    let embed (field: Field) (over: int[]) : int -> int =
        let steps = strides field
        fun index ->
            let mutable rest, point = index, 0
            for k in over.Length - 1 .. -1 .. 0 do
                point <- point + rest % field.Axes[over[k]].Length * steps[over[k]]
                rest <- rest / field.Axes[over[k]].Length
            point

/// What an ensemble needs of a member's file. Masked values are NaN.
type internal IMemberFile =
    inherit IDisposable

    /// Every variable that could be analysed.
    abstract Variables: string[]

    /// What looks suspect, in sentences for the user.
    abstract Warnings: string list

    abstract Clock: Clock option
    abstract Field: name: string -> Field
    abstract Read: name: string -> float[]

    /// The least and greatest values that the file calls valid.
    abstract ValidRange: name: string -> float * float

    /// Bounds that keep a value within the given ones after it is rounded to be stored.
    abstract Storable: name: string * low: float * high: float -> float * float

    /// Writes new values into a copy of the file, which is made if it is not there, keeping the old where the new is
    /// NaN. Returns how many did not fit.
    abstract WriteCopy: target: string * values: (string * float[]) list -> int
