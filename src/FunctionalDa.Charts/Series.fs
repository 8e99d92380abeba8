/// Copies and checks the numbers that a caller hands to a chart.
module internal FunctionalDa.Charts.Series

open System
open FunctionalDa

let read (argument: string) (values: seq<'T>) : 'T[] =
    ArgumentNullException.ThrowIfNull(values, argument)
    Seq.toArray values

/// Positions along an axis. Unlike the values drawn at them, none may be missing.
let coordinates (argument: string) (values: seq<float>) : float[] =
    let points = read argument values

    match Array.tryFindIndex (Double.IsFinite >> not) points with
    | Some i -> invalidArg argument $"Every coordinate must be finite, but the one at index {i} is {points[i]}."
    | None -> points

/// One value for each coordinate.
let along (x: float[]) (argument: string) (values: seq<'T>) : 'T[] =
    let y = read argument values

    if y.Length <> x.Length then
        invalidArg argument $"There are {y.Length} values for {x.Length} coordinates."

    y

let deviations (x: float[]) (argument: string) (values: seq<float>) : float[] =
    let y = along x argument values

    match Array.tryFindIndex (fun value -> value < 0.0) y with
    | Some i -> invalidArg argument $"A standard deviation cannot be negative, but the one at index {i} is {y[i]}."
    | None -> y

/// The coordinates and values of a series, under the names that the caller's arguments have.
let pairs (xArgument: string, x: seq<float>) (yArgument: string, y: seq<float>) : float[] * float[] =
    let x = coordinates xArgument x
    x, along x yArgument y

let within (argument: string) (size: int) (index: int) : int =
    if index < 0 || index >= size then
        raise (ArgumentOutOfRangeException(argument, index, $"There are {size} values, counted from 0."))
    index

/// The mean and standard deviation of one variable.
let moments (variable: int) (belief: IBelief) : float * float =
    let i = within (nameof variable) belief.Size variable
    belief.Mean[i], sqrt belief.Variance[i]

/// What `pick` takes from each item, in one pass that keeps no item: a run is lazy, and its beliefs may be large.
let collect (argument: string) (pick: 'T -> 'Picked) (items: seq<'T>) : 'Picked[] =
    ArgumentNullException.ThrowIfNull(items, argument)
    items |> Seq.map pick |> Seq.toArray
