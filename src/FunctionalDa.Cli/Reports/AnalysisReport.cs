using FunctionalDa.Charts;
using FunctionalDa.IO;
using Plotly.NET;

namespace FunctionalDa.Cli;

/// <summary>The page of <c>fda analyze</c>: its summary, and maps of each variable's increment and spread.</summary>
internal static class AnalysisReport
{
    private const int MostVariables = 12;

    public static Report Create(AnalysisSummary summary, FileAnalysis analysis, IEnumerable<string> notes)
    {
        string[] lines = [summary.Heading, summary.Counts, .. summary.Rejections, .. notes];
        var report = lines.Aggregate(new Report("Analysis of an ensemble"), (page, line) => page.AddText(line)).AddTable(
            ["", "Before", "After"], summary.Figures.Select(row => new[] { row.Label, $"{row.Change.Before:G6}", $"{row.Change.After:G6}" }));
        var (drawn, singles) = (0, new List<string[]>());
        foreach (var name in summary.Variables)
        {
            var map = analysis.Map(name);
            if (map.XLabel.Length == 0)
            {
                singles.Add([name, $"{map.Increment[0]:G6}", $"{map.PriorSpread[0]:G6}", $"{map.PosteriorSpread[0]:G6}"]);
            }
            else if (++drawn <= MostVariables)
            {
                report = report.AddHeading(name);
                report = map.Layer.Length > 0 ? report.AddText($"At {map.Layer}, the layer that changed most, with the observations of every layer.") : report;
                report = map.YLabel.Length > 0 ? AddMaps(report, map, analysis) : AddLines(report, map, analysis);
            }
        }

        report = drawn > MostVariables ? report.AddText($"{drawn - MostVariables} more variables are not drawn.") : report;
        return singles.Count == 0 ? report
            : report.AddHeading("Single values").AddTable(["Variable", "Increment", "Spread before", "Spread after"], singles);
    }

    private static Report AddMaps(Report report, FieldMap map, FileAnalysis analysis)
    {
        var most = map.PriorSpread.Concat(map.PosteriorSpread).Where(double.IsFinite).DefaultIfEmpty().Max();
        GenericChart Field(string label, IReadOnlyList<double> values) =>
            WithSites(Plot.Field(label, map.X, map.Y, values).WithLabels(map.XLabel, map.YLabel), map, analysis);
        GenericChart Spread(string title, IReadOnlyList<double> values) =>
            Field("Standard deviation", values).WithColorRange(0, most > 0 ? most : 1).WithHeading(title);

        return report
            .AddChart(Field("Increment", map.Increment).WithDivergingColors().WithHeading("Increment"), "The mean after, less the mean before. Grey has no value.")
            .AddText("The spread is the members' standard deviation, in the same colours before and after.")
            .AddChart(Spread("Spread before", map.PriorSpread))
            .AddChart(Spread("Spread after", map.PosteriorSpread));
    }

    private static Report AddLines(Report report, FieldMap map, FileAnalysis analysis) => report
        .AddChart(
            WithSites(Plot.Axes(map.XLabel, "Increment").WithLine("Increment", map.X, map.Increment), map, analysis).WithHeading("Increment"),
            "The mean after, less the mean before. The observations' places are marked at 0.")
        .AddChart(Plot.Axes(map.XLabel, "Standard deviation").WithLine("Before", map.X, map.PriorSpread)
            .WithLine("After", map.X, map.PosteriorSpread).WithZeroBaseline().WithHeading("Spread"));

    private static GenericChart WithSites(GenericChart chart, FieldMap map, FileAnalysis analysis)
    {
        var rows = Enumerable.Range(0, analysis.Observations.Count).Where(k => double.IsFinite(map.ObservationX[k] + map.ObservationY[k]))
            .ToLookup(k => analysis.Observations[k].IsUsed);
        chart = chart.WithObservations(rows[true].Select(k => map.ObservationX[k]), rows[true].Select(k => map.ObservationY[k]));
        return rows.Contains(false)
            ? chart.WithPoints("Rejected", rows[false].Select(k => map.ObservationX[k]), rows[false].Select(k => map.ObservationY[k]))
            : chart;
    }
}
