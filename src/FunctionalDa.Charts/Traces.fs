/// The marks on a chart. Traces of one series share a legend group, and with it a colour and a legend entry.
module internal FunctionalDa.Charts.Traces

open System
open Plotly.NET
open Plotly.NET.TraceObjects
open FunctionalDa.Charts.Canvas

let scatter (name: string) (x: float[], y: float[]) (attributes: (string * obj) list) : Trace =
    Trace2D "scatter" |> set [ "name", Style.text (nameof name) name; "x", x; "y", y ] |> set attributes :> Trace

let private stroke (width: float) (dash: string) : Line = Line() |> set [ "width", width; "dash", dash ]

let private group (trace: Trace) : string option = attribute<string> "legendgroup" trace

/// A trace remembers its place in the palette, so that a later series can take a free one.
let private place (trace: Trace) : int option = attribute<int> "meta" trace

let private paint (place: int) (trace: Trace) : Trace =
    let line = trace |> part "line" (Line()) |> nested [ "color", Style.color place 1.0 ]
    copyTrace trace |> set [ "meta", place; "line", line; "fillcolor", Style.color place 0.22 ]

/// Colours the series named in `first` in that order, and then the others in the order they were added.
let colored (first: string list) (chart: GenericChart) : GenericChart =
    let traces = GenericChart.getTraces chart
    let order = first @ List.choose group traces |> List.distinct

    let repaint trace =
        match group trace, place trace with
        | Some name, Some _ -> paint (List.findIndex ((=) name) order) trace
        | _ -> trace

    chart |> withTraces (List.map repaint traces)

let dashed (name: string) (chart: GenericChart) : GenericChart =
    let traces = GenericChart.getTraces chart
    let named trace = group trace = Some(Style.text (nameof name) name)

    if not (List.exists named traces) then
        invalidArg (nameof name) $"The chart has no coloured series named '{name}'."

    let dash trace = copyTrace trace |> set [ "line", trace |> part "line" (Line()) |> nested [ "dash", "dash" ] ]
    chart |> withTraces [ for trace in traces -> if named trace then dash trace else trace ]

let addSeries (name: string) (traces: Trace list) (chart: GenericChart) : GenericChart =
    let taken = GenericChart.getTraces chart |> List.choose place
    let free = Seq.initInfinite id |> Seq.find (fun place -> not (List.contains place taken))
    chart
    |> add (traces |> List.map (set [ "legendgroup", Style.text (nameof name) name ] >> paint free))

/// A line cannot show a value that has no neighbour, so a series with one gets markers too.
let private curve (name: string) (width: float) (dash: string) (series: float[] * float[]) : Trace =
    let x, y = Thinning.line series
    let present i = i >= 0 && i < y.Length && Double.IsFinite y[i]
    let isolated = Seq.init y.Length id |> Seq.exists (fun i -> present i && not (present (i - 1) || present (i + 1)))
    let mode = if isolated then "lines+markers" else "lines"
    let width = if y.Length > 500 then 0.6 * width else width
    scatter name (x, y) [ "mode", mode; "line", stroke width dash; "marker", Marker() |> nested [ "size", 4 ] ]

let line (name: string) (series: float[] * float[]) (chart: GenericChart) : GenericChart =
    chart |> addSeries name [ curve name 2.0 "solid" series ]

/// Each unbroken stretch of the band is one closed outline: along the top, and back along the bottom.
let private outline (intervals: (float * float * float)[]) : float[] * float[] =
    let points = ResizeArray()
    let stretch = ResizeArray()

    let close () =
        if stretch.Count > 0 then
            if points.Count > 0 then
                points.Add(fst points[points.Count - 1], nan)
            points.AddRange(stretch |> Seq.map (fun (x, _, high) -> x, high))
            points.AddRange(stretch |> Seq.rev |> Seq.map (fun (x, low, _) -> x, low))
            stretch.Clear()

    for x, low, high in intervals do
        if Double.IsFinite low && Double.IsFinite high then stretch.Add(x, low, high) else close ()

    close ()
    Array.unzip (points.ToArray())

let band (name: string) (x: float[], mean: float[]) (sd: float[]) (sigmas: float) (chart: GenericChart) : GenericChart =
    if not (sigmas > 0.0 && Double.IsFinite sigmas) then
        invalidArg (nameof sigmas) $"The band must be a positive number of standard deviations wide, not {sigmas}."

    let edge sign = Array.map2 (fun m s -> m + sign * sigmas * s) mean sd
    let label = FormattableString.Invariant $"{name} ± {sigmas}σ"

    let area =
        scatter
            label
            (outline (Thinning.band (x, edge -1.0, edge 1.0)))
            [ "mode", "lines"
              "fill", "toself"
              "line", stroke 0.0 "solid"
              "hoverinfo", "skip"
              "showlegend", false ]

    chart |> addSeries name [ area; curve label 2.0 "solid" (x, mean) ]

let errorAndSpread (name: string) (x: float[], error: float[]) (spread: float[]) (chart: GenericChart) : GenericChart =
    let expected = curve $"{name} spread" 2.0 "dot" (x, spread) |> set [ "showlegend", false ]
    chart |> addSeries name [ curve name 2.0 "solid" (x, error); expected ]

let iterations (name: string) (values: float[]) (chart: GenericChart) : GenericChart =
    let trace = curve name 2.0 "solid" (Array.init values.Length float, values)
    let marked = if values.Length <= 60 then set [ "mode", "lines+markers"; "marker", Marker() ] trace else trace
    let longest = GenericChart.getTraces chart |> List.choose (attribute<float[]> "x") |> List.map Array.length
    let tick: obj = if List.max (values.Length :: longest) <= 12 then 1 else null
    chart |> addSeries name [ marked ] |> withAxis "xaxis" [ "dtick", tick ]

/// A dashed black line, for whatever the other series should agree with.
let reference (name: string) (series: float[] * float[]) (chart: GenericChart) : GenericChart =
    let trace = curve name 1.6 "5px,3px" series
    chart
    |> add [ trace |> set [ "line", trace |> part "line" (Line()) |> nested [ "color", Style.ink ] ] ]

let isMap (trace: Trace) : bool = trace.``type`` = "heatmap"

/// A marker that shows on any colour, and is small enough for so many not to hide a map.
let outlined (count: int) : Marker =
    let size, width =
        if count > 1000 then 2.5, 0.3
        elif count > 100 then 5.0, 0.6
        else 8.0, 1.0
    Marker() |> set [ "size", size; "line", Line() |> nested [ "color", Style.paper; "width", width ] ]

/// Points go under the lines, which a dense cloud would hide, and last in the legend.
let points (name: string) (series: float[] * float[]) (chart: GenericChart) : GenericChart =
    let isOnMap = GenericChart.getTraces chart |> List.exists isMap
    let x, y = if isOnMap then Thinning.scattered series else Thinning.points series
    let size, opacity = if x.Length > 300 then 3, 0.5 else 5, 0.8
    let marker =
        if isOnMap then
            outlined x.Length |> set [ "color", Style.ink ]
        else
            Marker() |> set [ "color", Style.muted; "size", size; "opacity", opacity ]
    let trace = scatter name (x, y) [ "mode", "markers"; "marker", marker; "legendrank", 2000 ]
    let traces = chart |> add [ trace ] |> GenericChart.getTraces
    chart |> withTraces (List.last traces :: List.take (traces.Length - 1) traces)

let bars (name: string) (heights: float[]) (chart: GenericChart) : GenericChart =
    let marker = Marker() |> set [ "color", Style.color 0 0.85 ]
    let x = Array.init heights.Length float
    chart |> add [ Trace2D "bar" |> set [ "name", name; "x", x; "y", heights; "marker", marker ] ]
