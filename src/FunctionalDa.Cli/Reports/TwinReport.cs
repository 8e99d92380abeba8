using FunctionalDa.Charts;
using Plotly.NET;

namespace FunctionalDa.Cli;

/// <summary>The page of <c>fda twin --report</c>: the table, and then the scenario's figures.</summary>
internal static class TwinReport
{
    private const int MostVariables = 1000;
    private const int MostValues = 2_000_000;

    /// <summary>The request, made to keep what the figures need.</summary>
    public static TwinRequest Widen(TwinRequest request, Scenario scenario) => request with
    {
        Recorded = Math.Clamp(MostValues / (request.Cycles ?? 2000), 3, MostVariables),
        AllScores = request.AllScores || scenario is LorenzScenario,
        Tracked = scenario is DispersionScenario ? DispersionReport.TwoThirds : null,
    };

    public static Report Of(Scenario scenario, TwinTable table, ulong seed, bool allScores)
    {
        var (title, problem, addFigures) = scenario switch
        {
            DispersionScenario => (DispersionReport.Title, DispersionReport.Problem, (Figures)DispersionReport.AddFigures),
            AdvectionCountsScenario => (CountsReport.Title, CountsReport.Problem, CountsReport.AddFigures),
            _ => ($"Twin experiment: {scenario.Name}", LorenzReport.Problem, LorenzReport.AddFigures),
        };
        var lines = table.Lines(allScores);
        var report = new Report(title).AddText(problem).AddText($"{table.Heading}, seed {seed}.").AddTable(lines[0], lines[1..]);
        report = report.AddText(
            "The RMSE is the error of a method's estimate, and the spread is the error that the method itself expects."
            + (table.Runs > 1 ? " “+/-” is the standard error of the RMSE over the runs." : ""));
        report = table.Rows.SelectMany(row => row.Warnings).Aggregate(report, (page, warning) => page.AddText($"Warning: {warning}"));
        return addFigures(table.Rows.Aggregate(report, SearchReport.AddFigures), table);
    }

    /// <summary>A line for each of these rows, in the colour that its method has throughout the page.</summary>
    public static GenericChart Lines(
        this TwinTable table, string yLabel, IEnumerable<TwinRow> rows, Func<MethodScores, IEnumerable<double>> values) =>
        table.Colored(rows.Aggregate(
            Plot.Axes("Time", yLabel), (chart, row) => chart.WithLine(row.Method, row.Result!.Times, values(row.Scores!))));

    public static GenericChart Colored(this TwinTable table, GenericChart chart) =>
        chart.WithColorOrder(table.Rows.Select(row => row.Method));

    private delegate Report Figures(Report report, TwinTable table);
}
