using FunctionalDa.Charts;
using FunctionalDa.CSharp;
using Plotly.NET;

namespace FunctionalDa.Cli;

/// <summary>Nakano's three figures when his method ran, and then each method's estimate of the start.</summary>
internal static class CountsReport
{
    public const string Title = "Data assimilation for count data";

    public const string Problem =
        "A density drifts and diffuses round a ring, and every second point gives Poisson counts of it at later times. Each "
        + "method estimates how it started, and is scored on that. The study and its figures follow Nakano, "
        + "“Ensemble-based data assimilation method for count data”: “envar” is his method, and “free” is the first guess.";

    private const int Early = 6;

    public static Report AddFigures(Report report, TwinTable table)
    {
        if (table.Rows.FirstOrDefault(row => row.Method == "envar") is { } envar)
        {
            report = AddNakanos(report, envar, envar.FirstRun!.Value);
        }

        var starts = table.Rows.Aggregate(Densities(), (chart, row) => chart.WithLine(row.Method, AdvectionCountsScenario.Grid, row.Fit!.Start));
        starts = table.Rows.Count > 1 ? starts.WithDashed(table.Rows[^1].Method) : starts;
        return report.AddHeading("Every method in the first run").AddChart(
            WithTruth(starts).WithHeading("The estimated start"),
            "Methods that reach the same minimum lie on one another. The noise in the counts keeps it from the truth.");
    }

    /// <summary>He compares two sizes of ensemble, part of the way and at the end.</summary>
    private static Report AddNakanos(Report report, TwinRow envar, (VariationalProblem Problem, ulong Seed) run)
    {
        int[] sizes = [.. new[] { envar.Tuning.Members!.Value, Math.Max(2, envar.Tuning.Members.Value / 2) }.Distinct()];
        var fits = sizes.Select(size =>
        {
            var options = VariationalMethods.Nakano(envar.Tuning with { Members = size });
            return (
                Name: $"N = {size}",
                Early: Variational.Envar(run.Problem, options.WithSolver(SolverOptions.Default.WithMaxIterations(Early)), run.Seed),
                Last: Variational.Envar(run.Problem, options, run.Seed));
        }).ToArray();
        var climbs = fits.Aggregate(Plot.Axes("Iteration", "Log-likelihood"), (chart, fit) => chart.WithIterations(fit.Name, fit.Last.LogLikelihoods));
        var ends = fits.Select(fit => $"{fit.Last.LogLikelihoods[^1]:F3} with {fit.Name}");
        return report.AddHeading("Figures").AddText("These are of envar in the first run, with N members.")
            .AddChart(climbs.WithDashed(fits[^1].Name).WithHeading("1. Log-likelihood by iteration"), $"It ends at {string.Join(", and ", ends)}.")
            .AddChart(Starts(2, [.. fits.Select(fit => (fit.Name, fit.Early))]))
            .AddChart(Starts(3, [.. fits.Select(fit => (fit.Name, fit.Last))]));
    }

    private static GenericChart Starts(int number, (string Name, VariationalResult Fit)[] fits) =>
        WithTruth(fits.Aggregate(Densities(), (chart, next) => chart.WithLine(next.Name, AdvectionCountsScenario.Grid, next.Fit.Start)))
            .WithDashed(fits[^1].Name).WithHeading($"{number}. The estimate after {string.Join(" and ", fits.Select(next => next.Fit.Iterations).Distinct())} iterations");

    private static GenericChart Densities() => Plot.Axes("Position x", "Density at the start");

    private static GenericChart WithTruth(GenericChart chart) => chart.WithTruth(AdvectionCountsScenario.Grid, AdvectionCountsScenario.Truth);
}
