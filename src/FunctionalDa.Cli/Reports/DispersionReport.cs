using FunctionalDa.Charts;
using Plotly.NET;

namespace FunctionalDa.Cli;

/// <summary>The figures of Reddy, Cheng, Singh and Scott: their six when their methods ran, and else what did.</summary>
internal static class DispersionReport
{
    public const string Title = "Data assimilation for a dispersion model";

    public const string Problem =
        "A sphere expels a species that diffuses outward. Three noisy sensors, at η = 20, 40 and 60, correct a coarse model "
        + "of its mass fraction f, and a grid ten times finer gives the truth. The study and its figures follow Reddy, Cheng, "
        + "Singh and Scott, “Data Assimilation for Dispersion Models”. The method “free” is the coarse model alone.";

    /// <summary>The point at which the paper shows its estimates.</summary>
    public static int TwoThirds(int size) => (int)Math.Round((size - 1) * 2.0 / 3);

    public static Report AddFigures(Report report, TwinTable table)
    {
        var times = table.Rows[0].Result!.Times;
        var truth = table.Rows.Select(row => row.Scores!.TrackedTruth).MaxBy(series => series.Count(double.IsFinite))!;
        var fraction = $"f at η = {DispersionScenario.Grid(table.Size)[TwoThirds(table.Size)]:0.##}";

        // The paper compares the optimal proposal with the simple particle filter in a figure of its own.
        TwinRow[] particles = [.. table.Rows.Where(row => row.Method is "pf" or "optimal-pf")];
        TwinRow[] main = [.. table.Rows.Where(row => particles.Length < 2 || row.Method != "optimal-pf")];
        TwinRow[] sampled = [.. main.Where(row => row.Tuning.Members is not null)];
        var number = 0;

        report = report.AddHeading("Figures").AddText(table.Runs > 1
            ? $"Each line is the mean of {table.Runs} runs. A band is the uncertainty that the filter claims in a single run."
            : "There is one run.");
        Add("RMS error in all states", table.Lines("RMSE", main, scores => scores.RmseByTime).WithZeroBaseline());
        if (particles.Length == 2)
        {
            Add("RMS error of the particle filters", table.Lines("RMSE", particles, scores => scores.RmseByTime).WithZeroBaseline());
        }

        Add("Estimates of the mass fraction", table.Lines(fraction, main, scores => scores.TrackedMean).WithTruth(times, truth));
        foreach (var row in sampled.Length > 0 ? sampled : main.Where(row => row.Method != "free"))
        {
            var band = Plot.Axes("Time", fraction).WithBand(row.Method, times, row.Scores!.TrackedMean, row.Scores.TrackedDeviation, 1);
            Add($"1σ band of {row.Method}", table.Colored(band).WithTruth(times, truth));
        }

        return AddField(report, table);

        void Add(string title, GenericChart chart) => report = report.AddChart(chart.WithHeading($"{++number}. {title}"));
    }

    private static Report AddField(Report report, TwinTable table)
    {
        var sample = table.Rows[0].Result!;
        var truth = sample.SampleTruth;
        var (grid, last) = (DispersionScenario.Grid(table.Size)[..truth.ColumnCount], truth.RowCount - 1);
        var profiles = table.Rows.Aggregate(
            Plot.Axes("η", "Mass fraction f"), (chart, row) => chart.WithLine(row.Method, grid, row.Scores!.SampleMeans.Row(last)));
        var map = Plot.SpaceTime("Mass fraction f", sample.Times, grid, truth.EnumerateRows()).WithLabels("Time", "η");
        return report.AddHeading("The field in the first run")
            .AddChart(
                profiles.WithTruth(grid, truth.Row(last)).WithHeading($"The profile at time {sample.Times[last]:G6}"),
                "A coarse grid errs most beside the sphere, far from any sensor. The spread does not allow for that bias.")
            .AddChart(map.WithHeading("The truth"));
    }
}
