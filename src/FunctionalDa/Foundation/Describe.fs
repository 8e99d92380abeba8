namespace FunctionalDa

open System
open System.Globalization

/// Short texts for `ToString`, which show a long vector's first few elements.
module internal Describe =
    [<Literal>]
    let private Shown = 6

    let private number (format: string) (value: float) : string = value.ToString(format, CultureInfo.InvariantCulture)

    let private list (count: int) (item: int -> string) : string =
        let rest = if count > Shown then $", and {count - Shown} more" else ""
        "[" + String.Join(", ", Array.init (min count Shown) item) + rest + "]"

    /// A time, without the digits that are only rounding.
    let time (value: float) : string = number "G15" value

    let values (x: float[]) : string = list x.Length (fun i -> number "G6" x[i])

    let private estimate (mean: float) (deviation: float) : string = number "G6" mean + " ± " + number "G3" deviation

    /// Each name with its mean and standard deviation.
    let named (names: string[]) (mean: seq<float>) (deviation: seq<float>) : string =
        let means, deviations = Seq.toArray mean, Seq.toArray deviation
        list means.Length (fun i -> names[i] + " = " + estimate means[i] deviations[i])

    /// Each mean with its standard deviation.
    let estimates (mean: seq<float>) (deviation: seq<float>) : string =
        let means, deviations = Seq.toArray mean, Seq.toArray deviation
        list means.Length (fun i -> estimate means[i] deviations[i])
