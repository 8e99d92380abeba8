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
        /// The coordinate's name and traits, and its values if every column has the same.
        Scale: Axis
        /// The place of the vertical among the field's axes; none for a field of one layer.
        Upright: int option
        /// The places of the axes that the values run along.
        Over: int[]
        Values: float[]
        /// The metres of depth in one unit: negative for a height, and 0 for a coordinate that is neither.
        Downward: float
        StandardName: string
    }

module internal Level =
    /// In metres: a field with no depths stands for the water down to here.
    let surfaceLayer = 10.0

    /// What turns a level's values into those of a reference, if the file says how they are related.
    let tryConvert (reference: Level) (level: Level) : (float -> float) option =
        let a, b = reference.Scale, level.Scale
        let first, second = Units.normal a.Traits.Units, Units.normal b.Traits.Units
        let areBoth (test: string -> bool) = test first && test second
        let isLengthOrBare (units: string) = units = "" || Units.metres units > 0.0
        let isOneQuantity =
            AxisName.stem a.Name = AxisName.stem b.Name
            || (reference.StandardName <> "" && reference.StandardName = level.StandardName)
            || (reference.Downward = level.Downward && first = second && first <> "" && first <> "1")
        if a.Traits.IsCounted || b.Traits.IsCounted then
            if a.Traits.IsCounted = b.Traits.IsCounted && a.IsAlong b then Some((+) (a.ShiftOf b)) else None
        elif reference.Downward * level.Downward <> 0.0 && areBoth isLengthOrBare then
            Some((*) (level.Downward / reference.Downward))
        elif isOneQuantity && Units.agree first second then
            Some id
        else
            None

    /// Whether it is one value that sets its field apart from none that has no level, as a height of 2 m is.
    let isNominal (level: Level) : bool =
        level.Values.Length = 1
        && if level.Downward = 0.0 then
               level.Scale.Traits.Units = ""
           else
               abs (level.Downward * level.Values[0]) <= surfaceLayer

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

    /// Whether it has several points along the vertical.
    let isLayered (field: Field) : bool =
        field.Level |> Option.bind _.Upright |> Option.exists (fun i -> field.Axes[i].Length > 1)

    /// The field in whose vertical coordinate a vertical cutoff is measured.
    let tryReference (fields: Field[]) : Field option =
        fields
        |> Array.tryFind isLayered
        |> Option.orElse (fields |> Array.tryFind (_.Level >> Option.exists (fun level -> level.Values.Length > 1)))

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
