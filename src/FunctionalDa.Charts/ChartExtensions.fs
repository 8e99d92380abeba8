namespace FunctionalDa.Charts

open System
open System.Runtime.CompilerServices
open Plotly.NET
open FunctionalDa

/// <summary>
/// Adds series and labels to a chart. Each method returns a new chart and leaves the given one as it was. A value that
/// is NaN or infinite is a gap, a long series is thinned to what a screen can show, and names are never read as markup.
/// </summary>
[<Extension; Sealed; AbstractClass>]
type ChartExtensions =
    /// Adds a line in the next colour.
    [<Extension>]
    static member WithLine(chart: GenericChart, name: string, x: seq<float>, y: seq<float>) : GenericChart =
        chart |> Traces.line name (Series.pairs (nameof x, x) (nameof y, y))

    /// Adds a line in the next colour, with a band of so many standard deviations on each side.
    [<Extension>]
    static member WithBand
        (chart: GenericChart, name: string, x: seq<float>, mean: seq<float>, sd: seq<float>, sigmas: float)
        : GenericChart =
        let series = Series.pairs (nameof x, x) (nameof mean, mean)
        chart |> Traces.band name series (Series.deviations (fst series) (nameof sd) sd) sigmas

    /// Adds one variable of a run's posteriors, with a band of two standard deviations on each side.
    [<Extension>]
    static member WithEstimate<'Belief when 'Belief :> IBelief>
        (chart: GenericChart, name: string, cycles: seq<Cycle<'Belief>>, variable: int)
        : GenericChart =
        let read (cycle: Cycle<'Belief>) = cycle.Time, Series.moments variable cycle.Posterior
        let times, moments = Series.collect (nameof cycles) read cycles |> Array.unzip
        ChartExtensions.WithBand(chart, name, times, Array.map fst moments, Array.map snd moments, 2.0)

    /// Adds one variable of a belief at each time, such as a smoother's, with a band of two standard deviations.
    [<Extension>]
    static member WithEstimate<'Belief when 'Belief :> IBelief>
        (chart: GenericChart, name: string, times: seq<float>, beliefs: seq<'Belief>, variable: int)
        : GenericChart =
        let t = Series.coordinates (nameof times) times
        let moments = Series.collect (nameof beliefs) (fun (belief: 'Belief) -> Series.moments variable belief) beliefs
        let mean, sd = Series.along t (nameof beliefs) moments |> Array.unzip
        ChartExtensions.WithBand(chart, name, t, mean, sd, 2.0)

    /// Adds a dashed black line, for whatever the other series should agree with.
    [<Extension>]
    static member WithReference(chart: GenericChart, name: string, x: seq<float>, y: seq<float>) : GenericChart =
        chart |> Traces.reference name (Series.pairs (nameof x, x) (nameof y, y))

    /// Adds the truth, as a dashed black line.
    [<Extension>]
    static member WithTruth(chart: GenericChart, x: seq<float>, y: seq<float>) : GenericChart =
        ChartExtensions.WithReference(chart, "Truth", x, y)

    /// Adds observations, as grey points. One that lacks either coordinate is left out.
    [<Extension>]
    static member WithObservations(chart: GenericChart, x: seq<float>, y: seq<float>) : GenericChart =
        let across = Series.read (nameof x) x
        chart |> Traces.points "Observations" (across, Series.along across (nameof y) y)

    /// Adds the value at `index` of each observation, over time, as grey points.
    [<Extension>]
    static member WithObservations(chart: GenericChart, observations: seq<Observation>, index: int) : GenericChart =
        let read (y: Observation) = y.Time, y.Values[Series.within (nameof index) y.Size index]
        chart
        |> Traces.points "Observations" (Series.collect (nameof observations) read observations |> Array.unzip)

    /// Adds named points in the next colour, with a symbol of their own. One that lacks either coordinate is left out.
    [<Extension>]
    static member WithPoints(chart: GenericChart, name: string, x: seq<float>, y: seq<float>) : GenericChart =
        let across = Series.read (nameof x) x
        chart |> Maps.marks name (across, Series.along across (nameof y) y)

    /// Colours a field blue below zero, white at it and red above, as suits an increment or an error.
    [<Extension>]
    static member WithDivergingColors(chart: GenericChart) : GenericChart = Maps.diverging chart

    /// Fixes the values at the ends of a field's colours, so that several charts can be compared.
    [<Extension>]
    static member WithColorRange(chart: GenericChart, low: float, high: float) : GenericChart =
        if not (low < high && Double.IsFinite(high - low)) then
            invalidArg (nameof high) $"The range must be finite and ascend, but is {low} to {high}."
        Maps.ranged low high chart

    /// Adds a method's error as a solid line, and its spread as a dotted one of the same colour.
    [<Extension>]
    static member WithError
        (chart: GenericChart, name: string, times: seq<float>, rmse: seq<float>, spread: seq<float>)
        : GenericChart =
        let series = Series.pairs (nameof times, times) (nameof rmse, rmse)
        chart |> Traces.errorAndSpread name series (Series.deviations (fst series) (nameof spread) spread)

    /// Adds a value for each iteration. The first is the starting point's, at iteration 0.
    [<Extension>]
    static member WithIterations(chart: GenericChart, name: string, values: seq<float>) : GenericChart =
        chart |> Traces.iterations name (Series.read (nameof values) values)

    /// Sets the title above the chart.
    [<Extension>]
    static member WithHeading(chart: GenericChart, title: string) : GenericChart = Canvas.withTitle title chart

    /// Sets the labels of the axes.
    [<Extension>]
    static member WithLabels(chart: GenericChart, xLabel: string, yLabel: string) : GenericChart =
        Canvas.withLabels xLabel yLabel chart

    /// Makes the y axis logarithmic. Values that are not positive are left out.
    [<Extension>]
    static member WithLogScale(chart: GenericChart) : GenericChart =
        // With more ticks, plotly.js labels every digit of every decade, and the labels overlap.
        chart
        |> Canvas.withAxis "yaxis" [ "type", "log"; "rangemode", "normal"; "tickformat", "~g"; "nticks", 4 ]

    /// Makes a linear y axis include zero, so that the heights of lines can be compared as ratios.
    [<Extension>]
    static member WithZeroBaseline(chart: GenericChart) : GenericChart =
        chart |> Canvas.withAxis "yaxis" [ "rangemode", "tozero" ]

    /// Dashes the series of this name, so that one under it shows through.
    [<Extension>]
    static member WithDashed(chart: GenericChart, name: string) : GenericChart = Traces.dashed name chart

    /// Shows each time t on the x axis as the date origin + t × unit, whatever the reader's time zone.
    [<Extension>]
    static member WithDates(chart: GenericChart, origin: DateTime, unit: TimeSpan) : GenericChart =
        ArgumentOutOfRangeException.ThrowIfLessThanOrEqual(unit, TimeSpan.Zero, nameof unit)
        chart |> Canvas.withCalendar (Canvas.Calendar(origin, unit))

    /// Colours each series by the place of its name in this list, so that it looks the same in several charts.
    [<Extension>]
    static member WithColorOrder(chart: GenericChart, names: seq<string>) : GenericChart =
        chart
        |> Traces.colored [ for name in Series.read (nameof names) names -> Style.text (nameof names) name ]

    /// Writes the chart as one HTML file that opens offline, under the file's name.
    [<Extension>]
    static member Save(chart: GenericChart, path: string) : unit =
        ArgumentException.ThrowIfNullOrWhiteSpace(path, nameof path)
        Report(IO.Path.GetFileNameWithoutExtension path).AddChart(chart).Save path
