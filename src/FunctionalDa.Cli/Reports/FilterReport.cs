using System.Globalization;
using FunctionalDa.Charts;
using FunctionalDa.IO;
using Plotly.NET;

namespace FunctionalDa.Cli;

/// <summary>
/// The page of <c>fda filter --report</c>: the summary, each column with its forecasts, each component, and the innovations.
/// </summary>
internal sealed class FilterReport(FilterSetup setup, string data)
{
    private const int MostCharts = 24;
    private const int MostColumns = 6;

    private readonly string[] outputs = setup.Outputs();
    private readonly int[] columns = setup.Filtered();
    private readonly int mostRows = Math.Max(1000, 1_000_000 / (setup.Outputs().Length + (2 * setup.Series.Columns.Count)));
    private readonly List<Estimate> kept = [];
    private long seen;
    private long stride = 1;

    /// <summary>Passes the estimates on, and keeps an even selection of them in bounded memory.</summary>
    public IEnumerable<Estimate> Watch(IEnumerable<Estimate> estimates)
    {
        foreach (var estimate in estimates)
        {
            if (seen++ % stride == 0)
            {
                kept.Add(estimate);
            }

            if (kept.Count > mostRows)
            {
                Estimate[] half = [.. kept.Where((_, index) => index % 2 == 0)];
                kept.Clear();
                kept.AddRange(half);
                stride *= 2;
            }

            yield return estimate;
        }
    }

    public Report ToReport(FilterSummary summary)
    {
        var report = new Report($"Estimates from {Path.GetFileName(data)}").AddText(summary.Heading)
            .AddTable(["Summary", ""], summary.Figures("G7").Select(figure => new[] { figure.Label, figure.Value }));
        report = summary.Warnings().Concat(summary.Findings()).Aggregate(report, (page, warning) => page.AddText(warning));
        if (kept.Count == 0)
        {
            return report.AddText("There are no new rows to show.");
        }

        report = stride > 1 ? report.AddText($"The charts show one row in {stride}.") : report;
        report = columns.Length > MostColumns ? report.AddText($"Forecasts and innovations are shown for the first {MostColumns} of {columns.Length} columns.") : report;
        var shown = summary.Innovations.Take(MostColumns).Index().ToList();
        report = shown.Aggregate(report, (page, each) => page.AddHeading($"{each.Item.Column}, observed and forecast").AddChart(
            ForecastChart(each.Index), "Each value as forecast from the rows before it. Bands are two standard deviations on each side, and here they include the noise."));

        var readers = OutputsRead();
        report = outputs.Length > MostCharts ? report.AddText($"These are the first {MostCharts} of {outputs.Length} charts.") : report;
        report = outputs.Take(MostCharts).Index().Aggregate(report, (page, each) => page.AddHeading(each.Item).AddChart(OutputChart(each.Index, readers)));
        return shown.Where(each => each.Item.Tests.Count > 0).Aggregate(report, (page, each) => WithInnovations(page, each.Index, each.Item));
    }

    /// <summary>The heading has the whole name. An axis has room for its two ends.</summary>
    private static string Shortened(string label) =>
        new StringInfo(label) is { LengthInTextElements: > 32 and var length } text
            ? $"{text.SubstringByTextElements(0, 16)}…{text.SubstringByTextElements(length - 15)}"
            : label;

    /// <summary>
    /// A vague start would set the scale of the whole chart, so a band begins once it is near its usual width, and what is
    /// still unknown is left out.
    /// </summary>
    private static GenericChart WithBand(GenericChart chart, string name, Estimate[] rows, Func<Estimate, Band> band)
    {
        var usual = rows.Select(row => band(row).Deviation).Order().ElementAtOrDefault(rows.Length / 2);
        rows = [.. rows.SkipWhile(row => usual > 0 && band(row).Deviation > 10 * usual)];
        return chart.WithBand(
            name,
            rows.Select(row => row.Row.Time),
            rows.Select(row => double.IsFinite(band(row).Deviation) ? band(row).Mean : double.NaN),
            rows.Select(row => band(row).Deviation),
            2);
    }

    /// <summary>For each column, the output that it reads as it is, or −1 if it reads anything else.</summary>
    private int[] OutputsRead()
    {
        var (readers, first) = (new List<int>(), 0);
        foreach (var part in setup.Active)
        {
            var sensors = part.Build(part.Variances).Sensors.Operator;
            var origin = new double[sensors.Inputs];
            foreach (var (row, offset) in sensors.Jacobian(origin).EnumerateRows().Zip(sensors.Apply(origin)))
            {
                readers.Add(offset == 0 && row.Maximum() == 1 && row.L1Norm() == 1 ? first + row.MaximumIndex() : -1);
            }

            first += part.Outputs.Count;
        }

        return [.. readers];
    }

    private GenericChart Bands(string label, string name, Func<Estimate, Band> band, bool joinsForecast)
    {
        Estimate[] rows = [.. kept.Where(estimate => !estimate.IsForecast)];
        var chart = rows.Length > 0 ? WithBand(Axes(label), name, rows, band) : Axes(label);
        return kept.Count > rows.Length ? WithBand(chart, "Forecast", [.. kept.Skip(rows.Length - (joinsForecast ? 1 : 0))], band) : chart;
    }

    private GenericChart ForecastChart(int column) =>
        WithColumn(Bands(setup.Observed[columns[column]], "One row ahead", estimate => estimate.Predicted[column], false), column);

    private GenericChart OutputChart(int output, int[] readers) => Enumerable.Range(0, readers.Length).Where(column => readers[column] == output)
        .Aggregate(Bands(outputs[output], setup.Method.Smooths ? "Smoothed" : "Filtered", estimate => estimate.Outputs[output], true), WithColumn);

    private GenericChart WithColumn(GenericChart chart, int column) =>
        chart.WithObservations(kept.Select(estimate => estimate.Row.Time), kept.Select(estimate => estimate.Row.Values[columns[column]]));

    private Report WithInnovations(Report page, int column, InnovationLog log)
    {
        var tests = log.Tests;
        Estimate[] rows = [.. kept.Where(estimate => !estimate.IsForecast)];
        double[] span = [rows[0].Row.Time, rows[^1].Row.Time];
        var scatter = Axes("Deviations").WithBand("Expected", span, [0, 0], [1, 1], 2).WithObservations(
            rows.Select(row => row.Row.Time), rows.Select(row => row.Predicted[column].Score(row.Row.Values[columns[column]])));
        double[] lags = [.. Enumerable.Range(1, tests.Lags).Select(lag => (double)lag)];
        var correlations = Plot.Axes("Lag", "Autocorrelation")
            .WithBand("Expected", lags, lags.Select(_ => 0.0), lags.Select(_ => 1 / Math.Sqrt(tests.Count)), 2)
            .WithObservations(lags, tests.Autocorrelations.Take(lags.Length));
        page = page.AddHeading($"Innovations of {log.Column}")
            .AddText("An innovation is a value's distance from its forecast, in deviations. If the model fits, they scatter about 0 with no pattern, "
                + "and about 19 in 20 lie within the band.");
        page = log.Misfits()
            .DefaultIfEmpty(tests.Count < 20 ? $"There are only {tests.Count}, too few to judge the model." : "These show no misfit that matters.")
            .Aggregate(page, (sofar, line) => sofar.AddText(line))
            .AddTable<string[]>(["Test", "Found", "Expected", "p-value"],
            [
                ["Mean", $"{tests.Mean:F3}", "0", Chance(tests.MeanPValue)],
                ["Mean square", $"{tests.MeanSquare:G3}", "1", Chance(tests.SizePValue)],
                [$"Ljung–Box, {tests.Lags} lags", tests.Lags > 0 ? $"{tests.LjungBox:F1}" : "", $"{tests.Lags}", Chance(tests.LjungBoxPValue)],
            ])
            .AddChart(scatter);
        return lags.Length > 1 ? page.AddChart(correlations) : page;

        static string Chance(double p) => double.IsNaN(p) ? "" : $"{p:G2}";
    }

    private GenericChart Axes(string label)
    {
        var axes = Plot.Axes(setup.Series.TimeKind == TimeKind.Label ? "Row" : setup.TimeLabel, Shortened(label));
        return kept[0].Row.Date is null ? axes : axes.WithDates(DateTime.UnixEpoch, TimeSpan.FromSeconds(1));
    }
}
