using FunctionalDa.Charts;

namespace FunctionalDa.Cli;

/// <summary>The figures of a chaotic scenario: every method's error, and then a closer look at each.</summary>
internal static class LorenzReport
{
    public const string Problem =
        "A chaotic model makes a truth, sensors observe it with errors, and each method recovers it from the same observations.";

    private const int Averages = 100;

    /// <summary>The time that a close-up covers: a few swings of either model.</summary>
    private const double CloseUp = 8;

    public static Report AddFigures(Report report, TwinTable table)
    {
        var sample = table.Rows[0].Result!;
        var (times, truth) = (sample.Times, sample.SampleTruth);
        var block = (times.Length + Averages - 1) / Averages;

        // The last values of a method that blew up would set the scale for all.
        TwinRow[] finished = [.. table.Rows.Where(row => double.IsFinite(row.Rmse))];
        var errors = (finished.Length > 0 ? finished : table.Rows).Aggregate(
            Plot.Axes("Time", "RMSE (solid) and spread (dotted)"),
            (chart, row) => chart.WithError(row.Method, Blocks(times), Blocks(row.Scores!.RmseByTime), Blocks(row.Scores.SpreadByTime)));
        report = report.AddHeading("Error and spread").AddChart(
            table.Colored(errors).WithLogScale(),
            (block > 1 ? $"Means of {block} cycles. " : "") + "In a well-tuned filter the two lines lie together.");

        var first = Array.FindIndex(times, time => time > times[^1] - CloseUp);
        var recent = times[first..];
        if (truth.ColumnCount > 3)
        {
            var variables = Enumerable.Range(0, truth.ColumnCount).Select(i => (double)i);
            var map = Plot.SpaceTime("Truth", recent, variables, truth.EnumerateRows(first, recent.Length));
            report = report.AddHeading("The truth").AddChart(map.WithLabels("Time", "Variable"), "The end of the first run.");
        }

        foreach (var row in table.Rows.Where(row => row.Spread > 0))
        {
            var scores = row.Scores!;
            var estimate = Plot.Axes("Time", "Variable 0")
                .WithBand(row.Method, recent, scores.SampleMeans.Column(0).Skip(first), scores.SampleDeviations.Column(0).Skip(first), 2)
                .WithTruth(recent, truth.Column(0).Skip(first))
                .WithObservations(recent, sample.SampleObservations[first..].Select(values => values[0]));
            report = report.AddHeading(row.Method)
                .AddChart(table.Colored(estimate), "The end of the first run, joined between observation times.")
                .AddChart(
                    Plot.RankHistogram(scores.RankHistogram),
                    (scores.RankHistogram.Length == row.Tuning.Members + 1 ? "" : $"The ranks are {scores.RankHistogram.Length} bins of equal probability. ")
                    + "Flat is calibrated. A U shows too little spread, and a dome too much.");
        }

        return report;

        IEnumerable<double> Blocks(double[] values) => values.Chunk(block).Select(part => part.Average());
    }
}
