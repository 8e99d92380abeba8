using FunctionalDa.Charts;

namespace FunctionalDa.Cli;

/// <summary>The figures of <c>--tune</c>: where each method searched, and what it found there.</summary>
internal static class SearchReport
{
    public static Report AddFigures(Report report, TwinRow row)
    {
        if (row.Tuning.Search is not { } search)
        {
            return report;
        }

        report = report.AddHeading($"How {row.Method} tuned itself").AddText(search.ToString());
        var scored = search.Trials.Index().Where(run => double.IsFinite(run.Item.ForecastError)).ToArray();
        if (scored.Length > 0)
        {
            var (trials, chosen) = (Array.ConvertAll(scored, run => run.Item), search.Chosen);
            var isLocal = double.IsFinite(chosen.Cutoff);
            var map = Plot.Axes("log₁₀ (inflation − 1)", isLocal ? "Cutoff" : "Forecast error")
                .WithPoints("Tried", trials.Select(Across), trials.Select(Up))
                .WithPoints("Chosen", [Across(chosen)], [double.IsFinite(Up(chosen)) ? Up(chosen) : double.NaN]);
            double[] runs = [.. scored.Select(run => run.Index + 1.0)];
            var course = Plot.Axes("Run", "Forecast error, in deviations")
                .WithPoints("Tried", runs, trials.Select(trial => trial.ForecastError))
                .WithReference("Chosen", runs, runs.Select(_ => double.IsFinite(chosen.ForecastError) ? chosen.ForecastError : double.NaN));
            report = report.AddChart(map.WithLogScale(), "Each point is a run of the filter over the record.")
                .AddChart(course.WithLogScale(), "Forecasts against later observations. The truth plays no part.");

            static double Across(TuningTrial trial) => Math.Log10(trial.Inflation - 1);
            double Up(TuningTrial trial) => isLocal ? trial.Cutoff : trial.ForecastError;
        }

        return report.AddTable(
            ["run", "settings", "forecast error"],
            [.. search.Trials.Select((trial, k) => new[] { $"{k + 1}", trial.ToString(), Outcome(trial.ForecastError) })]);
    }

    private static string Outcome(double error) =>
        double.IsNaN(error) ? "found the lead" : double.IsInfinity(error) ? "failed" : $"{error:F4}";
}
