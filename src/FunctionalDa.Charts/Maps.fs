/// Fields over a plane, in colour.
module internal FunctionalDa.Charts.Maps

open System
open Plotly.NET
open Plotly.NET.TraceObjects
open FunctionalDa.Charts.Canvas

[<Literal>]
let Rows = 200

/// `value i j` is the field at x[i] and y[j].
let heat (label: string) (x: float[]) (y: float[]) (value: int -> int -> float) (chart: GenericChart) : GenericChart =
    let columns = Thinning.spread 500 x.Length
    let rows = Thinning.spread Rows y.Length
    let z = rows |> Array.map (fun i -> columns |> Array.map (fun k -> value k i))
    let finite = z |> Array.collect (Array.filter Double.IsFinite)
    let range = if Array.isEmpty finite then 0.0 else Array.max finite - Array.min finite

    // Digits far below what a colour can show would be most of the page's weight.
    let shorten (value: float) =
        if range > 1e-10 then Math.Round(value, max 0 (4 - int (floor (log10 range)))) else value

    let title = Title() |> set [ "text", Style.text (nameof label) label; "side", "right" ]

    let trace =
        Trace2D "heatmap"
        |> set
            [ "x", Array.map (Array.get x) columns
              "y", Array.map (Array.get y) rows
              "z", Array.map (Array.map shorten) z
              "hoverongaps", false
              "name", Style.text (nameof label) label
              "colorscale", "Viridis"
              "colorbar",
              ColorBar()
              |> nested [ "title", title; "thickness", 14; "outlinewidth", 0; "exponentformat", "power" ] ]

    chart |> add [ trace ] |> withLayout [ "showlegend", false ]

/// A field over space. Its axes have one scale unless their spans are too unlike, and its gaps are grey, so that they
/// differ from any colour.
let field (label: string) (x: float[]) (y: float[]) (value: int -> int -> float) (chart: GenericChart) : GenericChart =
    let span (values: float[]) = if values.Length = 0 then nan else Array.max values - Array.min values
    let isSquare = abs (log (span x / span y)) <= log 4.0
    let plain: (string * obj) list = [ "showgrid", false; "constrain", "domain" ]
    heat label x y value chart
    |> withLayout [ "showlegend", true; "plot_bgcolor", Style.gap; "height", 440 ]
    |> withAxis "xaxis" plain
    |> withAxis "yaxis" (if isSquare then ("scaleanchor", box "x") :: plain else plain)

let private recoloured (attributes: (string * obj) list) (chart: GenericChart) : GenericChart =
    let traces = GenericChart.getTraces chart
    if not (List.exists Traces.isMap traces) then
        invalidArg (nameof chart) "The chart has no field."
    chart
    |> withTraces [ for trace in traces -> if Traces.isMap trace then copyTrace trace |> set attributes else trace ]

/// Blue below zero, white at it and red above.
let diverging (chart: GenericChart) : GenericChart =
    let colours = [ "#08407f"; "#5ba3d0"; "#ffffff"; "#ec8a5e"; "#8f1117" ]
    let scale = colours |> List.mapi (fun k colour -> [| box (float k / 4.0); colour |])
    chart |> recoloured [ "zmid", 0; "colorscale", scale ]

let ranged (low: float) (high: float) (chart: GenericChart) : GenericChart =
    chart |> recoloured [ "zauto", false; "zmin", low; "zmax", high ]

/// Points in the next colour, with a symbol of its own.
let marks (name: string) (series: float[] * float[]) (chart: GenericChart) : GenericChart =
    let x, y = Thinning.scattered series
    let drawn = chart |> Traces.addSeries name [ Traces.scatter name (x, y) [ "mode", "markers" ] ]
    let traces = GenericChart.getTraces drawn
    let place = defaultArg (attribute<int> "meta" (List.last traces)) 0
    let symbol = [| "x"; "diamond"; "square"; "triangle-up"; "star" |].[place % 5]
    let marker = Traces.outlined x.Length |> set [ "symbol", symbol; "color", Style.color place 1.0 ]
    drawn
    |> withTraces (List.take (traces.Length - 1) traces @ [ copyTrace (List.last traces) |> set [ "marker", marker ] ])
