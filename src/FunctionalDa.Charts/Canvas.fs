/// The axes and layout of a chart. Plotly.NET's objects are mutable, so every change here is made to a copy.
module internal FunctionalDa.Charts.Canvas

open System
open System.Globalization
open DynamicObj
open Plotly.NET
open Plotly.NET.LayoutObjects

/// Sets attributes by their plotly.js names.
let set (attributes: (string * obj) list) (target: 'T :> DynamicObj) : 'T =
    for name, value in attributes do
        target.SetProperty(name, value)

    target

/// The same, for an object that is itself the value of an attribute.
let nested (attributes: (string * obj) list) (target: DynamicObj) : obj = set attributes target

let copyInto (target: 'T :> DynamicObj) (source: DynamicObj) : 'T =
    source.ShallowCopyDynamicPropertiesTo target
    target

/// A copy of the object that `owner` holds under `name`, or a new one.
let part (name: string) (fresh: 'T :> DynamicObj) (owner: DynamicObj) : 'T =
    match owner.TryGetPropertyValue name with
    | Some(:? DynamicObj as existing) -> copyInto fresh existing
    | _ -> fresh

let attribute<'T> (name: string) (owner: DynamicObj) : 'T option =
    match owner.TryGetPropertyValue name with
    | Some(:? 'T as value) -> Some value
    | _ -> None

let copyTrace (trace: Trace) : Trace =
    trace
    |> copyInto (if trace :? Trace2D then Trace2D trace.``type`` :> Trace else Trace trace.``type``)

let private assemble (traces: Trace list) (layout: Layout) (chart: GenericChart) : GenericChart =
    GenericChart.MultiChart(
        List.map copyTrace traces,
        layout,
        GenericChart.getConfig chart |> copyInto (Config()),
        GenericChart.getDisplayOptions chart |> copyInto (DisplayOptions())
    )

let withTraces (traces: Trace list) (chart: GenericChart) : GenericChart =
    assemble traces (GenericChart.getLayout chart |> copyInto (Layout())) chart

let withLayout (attributes: (string * obj) list) (chart: GenericChart) : GenericChart =
    let layout = GenericChart.getLayout chart |> copyInto (Layout()) |> set attributes
    assemble (GenericChart.getTraces chart) layout chart

let withAxis (name: string) (attributes: (string * obj) list) (chart: GenericChart) : GenericChart =
    chart
    |> withLayout [ name, GenericChart.getLayout chart |> part name (LinearAxis()) |> nested attributes ]

let withLabels (xLabel: string) (yLabel: string) (chart: GenericChart) : GenericChart =
    let title argument label = Title() |> set [ "text", Style.text argument label; "standoff", 8 ]

    chart
    |> withAxis "xaxis" [ "title", title (nameof xLabel) xLabel ]
    |> withAxis "yaxis" [ "title", title (nameof yLabel) yLabel ]

let withTitle (title: string) (chart: GenericChart) : GenericChart =
    let heading = Title.init (Text = Style.text (nameof title) title, Font = Font.init (Size = 16.0))

    chart
    |> withLayout
        [ "title", heading |> nested [ "x", 0; "xref", "paper"; "xanchor", "left" ]
          "margin", GenericChart.getLayout chart |> part "margin" (Margin()) |> nested [ "t", 48 ] ]

let blank (xLabel: string) (yLabel: string) : GenericChart =
    let axis () =
        LinearAxis()
        |> set
            [ "type", "linear"
              "gridcolor", Style.grid
              "linecolor", Style.muted
              "zeroline", false
              "ticks", "outside"
              "tickcolor", Style.muted
              "exponentformat", "power"
              "automargin", true ]

    let legend =
        Legend()
        |> set
            [ "orientation", "h"
              "traceorder", "normal"
              "x", 0
              "y", 0
              "yref", "container"
              "yanchor", "bottom" ]

    let layout =
        Layout()
        |> set
            [ "height", 400
              "font", Font() |> nested [ "family", "system-ui, Arial, sans-serif"; "size", 13; "color", Style.ink ]
              "paper_bgcolor", Style.paper
              "plot_bgcolor", Style.paper
              "margin", Margin() |> nested [ "l", 64; "r", 20; "t", 24; "b", 52 ]
              "showlegend", true
              "legend", legend
              "xaxis", axis ()
              "yaxis", axis () ]

    let config = Config() |> set [ "responsive", true; "displaylogo", false ]
    GenericChart.MultiChart([], layout, config, DisplayOptions.initCDNOnly ())
    |> withLabels xLabel yLabel

/// The dates that the numbers along the x axis stand for. It travels in the layout, for series that are added later.
type Calendar(origin: DateTime, unit: TimeSpan) =
    member _.Date(time: float) : string =
        let ticks = float origin.Ticks + time * float unit.Ticks

        if ticks < 0.0 || ticks >= float DateTime.MaxValue.Ticks then
            invalidArg (nameof unit) $"The time {time} falls outside the years 1 to 9999."

        let date = origin.AddMilliseconds(Math.Round(time * unit.TotalMilliseconds))
        date.ToString("yyyy-MM-dd HH:mm:ss.FFF", CultureInfo.InvariantCulture)

let private dated (calendar: Calendar) (trace: Trace) : Trace =
    match attribute<float[]> "x" trace with
    | Some times -> copyTrace trace |> set [ "x", Array.map calendar.Date times ]
    | None -> trace

let withCalendar (calendar: Calendar) (chart: GenericChart) : GenericChart =
    if (GenericChart.getLayout chart |> attribute<Calendar> "meta").IsSome then
        invalidArg (nameof chart) "The chart already has dates."

    chart
    |> withTraces (GenericChart.getTraces chart |> List.map (dated calendar))
    |> withLayout [ "meta", calendar ]
    |> withAxis "xaxis" [ "type", "date" ]

let add (traces: Trace list) (chart: GenericChart) : GenericChart =
    let placed =
        match GenericChart.getLayout chart |> attribute<Calendar> "meta" with
        | Some calendar -> List.map (dated calendar) traces
        | None -> traces

    chart |> withTraces (GenericChart.getTraces chart @ placed)
