using FunctionalDa.Charts;

namespace FunctionalDa.Cli;

/// <summary>The figures of a chaotic scenario: every method's error, and then a closer look at each.</summary>
internal static class LorenzReport
{
    public const string Problem =
        "A chaotic model makes a truth, sensors observe it with errors, and each method recovers it from the same observations. "
        + "The RMSE is the error of a method's estimate, and the spread is the error that the method itself expects.";

    private const int Averages = 100;
    private const int CloseUp = 100;

    public static Report AddFigures(Report report, TwinTable table)
    {
        var sample = table.Rows[0].Result!;
        var (times, truth) = (sample.Times, sample.SampleTruth);
        var block = (times.Length + Averages - 1) / Averages;
        var errors = table.Rows.Aggregate(
            Plot.Axes("Time", "RMSE (solid) and spread (dotted)"),
            (chart, row) => chart.WithError(row.Method, Blocks(times), Blocks(row.Scores!.RmseByTime), Blocks(row.Scores.SpreadByTime)));
        report = report.AddHeading("Error and spread").AddChart(
            errors.WithLogScale(),
            (block > 1 ? $"Means of {block} cycles. " : "") + "In a well-tuned filter the two lines lie together.");

        var first = Math.Max(0, times.Length - CloseUp);
        var recent = times[first..];
        if (truth.ColumnCount > 3)
        {
            var variables = Enumerable.Range(0, truth.ColumnCount).Select(i => (double)i);
            var map = Plot.SpaceTime("Truth", recent, variables, truth.EnumerateRows(first, recent.Length));
            report = report.AddChart(map.WithLabels("Time", "Variable"), "The truth at the end of the first run.");
        }

        foreach (var row in table.Rows.Where(row => row.Spread > 0))
        {
            var scores = row.Scores!;
            var estimate = Plot.Axes("Time", "Variable 0")
                .WithBand(row.Method, recent, scores.SampleMeans.Column(0).Skip(first), scores.SampleDeviations.Column(0).Skip(first), 2)
                .WithTruth(recent, truth.Column(0).Skip(first))
                .WithObservations(recent, sample.SampleObservations[first..].Select(values => values[0]));
            report = report.AddHeading(row.Method)
                .AddChart(table.Colored(estimate), "The end of the first run.")
                .AddChart(Plot.RankHistogram(scores.RankHistogram), "Flat is calibrated. A U shows too little spread, and a dome too much.");
        }

        return report;

        IEnumerable<double> Blocks(double[] values) => values.Chunk(block).Select(part => part.Average());
    }
}
