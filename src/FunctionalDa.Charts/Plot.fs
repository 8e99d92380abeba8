namespace FunctionalDa.Charts

open System
open Plotly.NET
open FunctionalDa

/// <summary>
/// The usual figures of data assimilation, as ordinary Plotly.NET charts. <see cref="T:FunctionalDa.Charts.ChartExtensions"/>
/// adds the truth, observations, further series and labels.
/// </summary>
[<Sealed; AbstractClass>]
type Plot =
    static let errorAxes () : GenericChart = (Canvas.blank "Time" "RMSE (solid) and spread (dotted)").WithZeroBaseline()

    /// Labelled axes with nothing on them yet.
    static member Axes(xLabel: string, yLabel: string) : GenericChart = Canvas.blank xLabel yLabel

    /// An estimate over time, with a band of two standard deviations on each side.
    static member Estimate(times: seq<float>, mean: seq<float>, sd: seq<float>) : GenericChart =
        Plot.Axes("Time", "State").WithBand("Estimate", Series.coordinates (nameof times) times, mean, sd, 2.0)

    /// One variable of a run's posteriors over time, with a band of two standard deviations on each side.
    static member Estimate<'Belief when 'Belief :> IBelief>(cycles: seq<Cycle<'Belief>>, variable: int) : GenericChart =
        // A run is lazy, so its names are read in the same pass.
        let label = ref $"Variable {variable}"
        let noting (cycle: Cycle<'Belief>) =
            if not (isNull (box cycle)) then
                cycle.Names |> Seq.tryItem variable |> Option.iter (fun name -> label.Value <- name)
            cycle
        ArgumentNullException.ThrowIfNull(cycles, nameof cycles)
        let chart = Plot.Axes("Time", "State").WithEstimate("Estimate", Seq.map noting cycles, variable)
        chart.WithLabels("Time", label.Value)

    /// An estimate over space at one time, with a band of two standard deviations on each side.
    static member Profile(positions: seq<float>, mean: seq<float>, sd: seq<float>) : GenericChart =
        Plot.Estimate(Series.coordinates (nameof positions) positions, mean, sd).WithLabels("Position", "State")

    /// Every variable of a belief, by its index, with a band of two standard deviations on each side.
    static member Profile(belief: IBelief) : GenericChart =
        ArgumentNullException.ThrowIfNull(belief, nameof belief)
        Plot
            .Profile(Seq.init belief.Size float, belief.Mean, Seq.map sqrt belief.Variance)
            .WithLabels("Variable", "State")

    /// <summary>A method's error and spread over time. <c>WithError</c> adds further methods.</summary>
    static member Error(name: string, times: seq<float>, rmse: seq<float>, spread: seq<float>) : GenericChart =
        errorAxes().WithError(name, times, rmse, spread)

    /// <summary>A minimizer's cost by iteration, from the starting point's. <c>WithIterations</c> adds others.</summary>
    static member Cost(name: string, costs: seq<float>) : GenericChart =
        Plot.Axes("Iteration", "Cost").WithIterations(name, Series.read (nameof costs) costs)

    /// <summary>
    /// A field over time and space, in colour: one state for each time, with one value for each position. Beyond 500
    /// times or 200 positions, an evenly spread selection is shown.
    /// </summary>
    static member SpaceTime<'State when 'State :> seq<float>>
        (label: string, times: seq<float>, positions: seq<float>, states: seq<'State>)
        : GenericChart =
        let t = Series.coordinates (nameof times) times
        let x = Series.coordinates (nameof positions) positions
        let fields =
            Series.along t (nameof states) states
            |> Array.map (fun state -> Series.along x (nameof states) state)
        Plot.Axes("Time", "Position") |> Maps.heat label t x (fun k i -> fields[k][i])

    /// The means of a run's posteriors over time and variable, in colour.
    static member SpaceTime<'Belief when 'Belief :> IBelief>
        (label: string, cycles: seq<Cycle<'Belief>>)
        : GenericChart =
        let read (cycle: Cycle<'Belief>) =
            let mean = cycle.Posterior.Mean
            let shown = Thinning.spread Maps.Rows mean.Count
            cycle.Time, shown, Array.map (fun i -> mean[i]) shown
        let times, shown, states = Series.collect (nameof cycles) read cycles |> Array.unzip3
        let variables = shown |> Array.truncate 1 |> Array.collect (Array.map float)
        Plot.SpaceTime(label, times, variables, states).WithLabels("Time", "Variable")

    /// <summary>
    /// A field on a regular grid, in colour: <c>values[j, i]</c> lies at <c>x[i]</c> and <c>y[j]</c>, and NaN is a gap.
    /// <c>WithObservations</c> and <c>WithPoints</c> put points on it.
    /// </summary>
    static member Field(label: string, x: seq<float>, y: seq<float>, values: float[,]) : GenericChart =
        let across, up = Series.coordinates (nameof x) x, Series.coordinates (nameof y) y
        ArgumentNullException.ThrowIfNull(values, nameof values)
        let rows, columns = values.GetLength 0, values.GetLength 1
        if rows <> up.Length || columns <> across.Length then
            invalidArg
                (nameof values)
                $"There are {rows} rows of {columns} values, for {up.Length} y and {across.Length} x."
        Plot.Axes("x", "y") |> Maps.field label across up (fun i j -> values[j, i])

    /// A field at any points, such as those of a mesh or a curvilinear grid, in colour: an x, a y and a value for each.
    /// A place shows the value of its nearest point, and is a gap if that is NaN or far away.
    static member Field(label: string, x: seq<float>, y: seq<float>, values: seq<float>) : GenericChart =
        let across, shown = Series.pairs (nameof x, x) (nameof values, values)
        let picture = Raster.ofPoints across (Series.coordinates (nameof y) y |> Series.along across (nameof y))
        let value (i: int) (j: int) = if picture.Points[i, j] < 0 then nan else shown[picture.Points[i, j]]
        Plot.Axes("x", "y") |> Maps.field label picture.X picture.Y value

    /// <summary>
    /// How often the truth had each rank among the members, as shares of all cases. A calibrated ensemble's is flat;
    /// a U shows too little spread, and a dome too much.
    /// </summary>
    static member RankHistogram(counts: seq<float>) : GenericChart =
        let cases = Series.read (nameof counts) counts
        let total = Array.sum cases
        if cases.Length < 2 || not (total > 0.0 && Double.IsFinite total) || Array.min cases < 0.0 then
            invalidArg
                (nameof counts)
                "A rank histogram needs two or more finite counts, none negative and not all zero."
        let ranks = float cases.Length
        Plot.Axes("Rank of the truth", "Share of cases")
        |> Traces.bars "Observed" (cases |> Array.map (fun count -> count / total))
        |> Traces.reference "Calibrated" ([| -0.5; ranks - 0.5 |], [| 1.0 / ranks; 1.0 / ranks |])
        |> Canvas.withAxis "xaxis" [ "dtick", ceil (ranks / 12.0); "showgrid", false ]

    /// Every method's error and spread over time in a twin experiment, averaged over its runs.
    static member Error(result: TwinResult) : GenericChart =
        ArgumentNullException.ThrowIfNull(result, nameof result)
        (errorAxes (), result.Methods)
        ||> Seq.fold (fun chart scores ->
            chart.WithError(scores.Name, result.Times, scores.RmseByTime, scores.SpreadByTime))

    /// One method's estimate of one variable in a twin experiment's first run, with its band and the truth.
    static member Estimate(result: TwinResult, name: string, variable: int) : GenericChart =
        ArgumentNullException.ThrowIfNull(result, nameof result)
        let truth = result.SampleTruth
        let i = Series.within (nameof variable) truth.ColumnCount variable
        Plot
            .Axes("Time", $"Variable {i}")
            .WithBand(
                name,
                result.Times,
                result[name].SampleMeans.Column i,
                result[name].SampleDeviations.Column i,
                2.0
            )
            .WithTruth(result.Times, truth.Column i)
