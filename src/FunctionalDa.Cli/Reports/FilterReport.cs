using System.Globalization;
using System.Text.RegularExpressions;
using FunctionalDa.Charts;
using FunctionalDa.IO;
using Plotly.NET;

namespace FunctionalDa.Cli;

/// <summary>The page of <c>fda filter --report</c>: the summary, and a chart of each state with what observes it.</summary>
internal sealed partial class FilterReport(FilterSetup setup, string data)
{
    private const int MostCharts = 24;

    private readonly int mostRows = Math.Max(1000, 1_000_000 / (setup.States.Length + setup.Series.Columns.Count));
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
        var lines = summary.Lines().ToArray();
        var report = new Report($"Estimates from {Path.GetFileName(data)}").AddText(lines[0])
            .AddTable(["Summary", ""], lines[1..].SelectMany(line => line.Replace("; rejected by", "\0Rejected by", StringComparison.Ordinal).Split('\0')).Select(AsCells));
        report = summary.Warnings().Aggregate(report, (page, warning) => page.AddText(warning));
        if (kept.Count == 0)
        {
            return report.AddText("There are no new rows to show.");
        }

        var readers = StatesRead();
        var states = setup.States.Select((name, state) => (name, Chart: new Func<GenericChart>(() => StateChart(state, readers))));
        var others = Enumerable.Range(0, readers.Length).Where(column => readers[column] < 0).Select(column => (
            name: $"{setup.Series.Columns[column]}, as observed",
            Chart: new Func<GenericChart>(() => WithColumn(Axes(setup.Series.Columns[column]), column))));
        var charts = states.Concat(others).ToArray();
        report = stride > 1 ? report.AddText($"The charts show one row in {stride}.") : report;
        report = charts.Length > MostCharts ? report.AddText($"These are the first {MostCharts} of {charts.Length} charts.") : report;
        return charts.Take(MostCharts).Aggregate(report, (page, next) => page.AddHeading(next.name).AddChart(next.Chart()));
    }

    private static string[] AsCells(string line) =>
        line.LastIndexOf(": ", StringComparison.Ordinal) is >= 0 and var colon ? [line[..colon], Rounded(line[(colon + 2)..])] : [line, ""];

    /// <summary>The printed summary has every digit, so that it reads back. A page is only for the eye.</summary>
    private static string Rounded(string text) => LongNumber().Replace(
        text, number => double.Parse(number.ValueSpan, CultureInfo.InvariantCulture).ToString("G7", CultureInfo.InvariantCulture));

    [GeneratedRegex(@"^-?\d+\.\d{5,}(E[+-]\d+)?")]
    private static partial Regex LongNumber();

    /// <summary>The heading has the whole name. An axis has room for its two ends.</summary>
    private static string Shortened(string label) =>
        new StringInfo(label) is { LengthInTextElements: > 32 and var length } text
            ? $"{text.SubstringByTextElements(0, 16)}…{text.SubstringByTextElements(length - 15)}"
            : label;

    /// <summary>For each column, the state that it reads as it is, or −1 if it reads anything else.</summary>
    private int[] StatesRead()
    {
        var (readers, first) = (new List<int>(), 0);
        foreach (var part in setup.Parts)
        {
            var sensors = part.Build(part.Variances).Sensors.Operator;
            var origin = new double[sensors.Inputs];
            foreach (var (row, offset) in sensors.Jacobian(origin).EnumerateRows().Zip(sensors.Apply(origin)))
            {
                readers.Add(offset == 0 && row.Maximum() == 1 && row.L1Norm() == 1 ? first + row.MaximumIndex() : -1);
            }

            first += part.States.Count;
        }

        return [.. readers];
    }

    private GenericChart StateChart(int state, int[] readers)
    {
        Estimate[] rows = [.. kept.Where(estimate => estimate.Row.Line > 0)];
        Estimate[] ahead = [.. kept.Skip(Math.Max(0, rows.Length - 1))];

        // A vague start would set the scale of the whole chart, so the band begins once it is near its usual width.
        var usual = rows.Select(row => row.Deviations[state]).Order().ElementAtOrDefault(rows.Length / 2);
        var vague = rows.TakeWhile(row => usual > 0 && row.Deviations[state] > 20 * usual).Count();
        var chart = Band(Axes(setup.States[state]), setup.Method.Smooths ? "Smoothed" : "Filtered", rows[vague..]);
        chart = kept.Count > rows.Length ? Band(chart, "Forecast", ahead) : chart;
        return Enumerable.Range(0, readers.Length).Where(column => readers[column] == state).Aggregate(chart, WithColumn);

        GenericChart Band(GenericChart onto, string name, Estimate[] part) => onto.WithBand(
            name,
            part.Select(estimate => estimate.Row.Time),
            part.Select(estimate => double.IsFinite(estimate.Deviations[state]) ? estimate.Means[state] : double.NaN),
            part.Select(estimate => estimate.Deviations[state]),
            2);
    }

    private GenericChart WithColumn(GenericChart chart, int column)
    {
        TimedRow[] rows = [.. kept.Select(estimate => estimate.Row).Where(row => row.Line > 0)];
        return chart.WithObservations(rows.Select(row => row.Time), rows.Select(row => row.Values[column]));
    }

    private GenericChart Axes(string label)
    {
        var axes = Plot.Axes(setup.Series.TimeKind == TimeKind.Label ? "Row" : setup.Series.TimeName, Shortened(label));
        return kept[0].Row.Date is null ? axes : axes.WithDates(DateTime.UnixEpoch, TimeSpan.FromSeconds(1));
    }
}
