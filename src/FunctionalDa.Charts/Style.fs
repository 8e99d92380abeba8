/// Colours and text, the same in every chart.
module internal FunctionalDa.Charts.Style

open System
open Plotly.NET

/// Okabe and Ito's colours, which readers with any common colour blindness can tell apart. Their yellow is too faint
/// for a line on white, and their black is kept for the truth.
let private palette = [| 0, 114, 178; 213, 94, 0; 0, 158, 115; 204, 121, 167; 230, 159, 0; 86, 180, 233 |]

/// The colour of the series at `place`. Each time the palette runs out, it comes round darker.
let color (place: int) (opacity: float) : Color =
    let red, green, blue = palette[place % palette.Length]
    let shade level = int (float level * 0.6 ** float (place / palette.Length % 3))
    Color.fromString (FormattableString.Invariant $"rgba({shade red},{shade green},{shade blue},{opacity})")

let ink: Color = Color.fromString "#1f2328"
let muted: Color = Color.fromString "#6e7781"
let grid: Color = Color.fromString "#e8eaed"
let gap: Color = Color.fromString "#d5d8dc"
let paper: Color = Color.fromString "#ffffff"

/// Plotly reads tags in labels, TeX between dollar signs and templates in %{ }. This makes it show the text as it is.
let text (argument: string) (value: string) : string =
    ArgumentNullException.ThrowIfNull(value, argument)
    value.Replace("&", "&amp;").Replace("<", "&lt;").Replace(">", "&gt;").Replace("$", "&#36;").Replace("%{", "&#37;{")
