using FunctionalDa.CSharp;

namespace FunctionalDa.Cli;

/// <summary>How the fit of one part ended. The standard errors are by the variances' names.</summary>
internal sealed record FitOutcome(string Label, Convergence Status, Dictionary<string, double> StandardErrors);

/// <summary>Finds variances by maximum likelihood. The models are linear, so the Kalman filter's is exact for every method.</summary>
internal static class VarianceFit
{
    /// <summary>Sets the unknown variances of each part, from each row's time and values.</summary>
    public static FitOutcome[] Fit(Invocation run, ModelPart[] parts, bool fitAll, IEnumerable<(double Time, double[] Values)> rows)
    {
        var open = Array.FindAll(parts, part => part.Unknowns(fitAll).Length > 0);
        if (open.Length == 0)
        {
            return fitAll ? throw new UsageException("--fit has nothing to fit: every noise variance is zero. Give starting values.") : [];
        }

        using var progress = run.Progress("Fitting", open.Length > 1 ? open.Length : 0);
        var held = rows.ToList();
        var outcomes = new FitOutcome[open.Length];
        Parallel.For(0, open.Length, new ParallelOptions { MaxDegreeOfParallelism = run.Threads }, index =>
        {
            var own = held.ConvertAll(row => (row.Time, row.Values[open[index].Columns]));
            outcomes[index] = ThreadScope.Limit(1, () => Fit(open[index], open[index].Unknowns(fitAll), own, run.Cancellation));
            progress.Advance();
        });
        return outcomes;
    }

    private static FitOutcome Fit(ModelPart part, int[] unknowns, List<(double Time, double[] Values)> rows, CancellationToken cancellation)
    {
        var present = rows.Sum(row => row.Values.Count(double.IsFinite));
        var needed = unknowns.Length + (part.Prior.IsDiffuse ? part.States.Count : 0);
        var advice = part is JsonModel ? "Leave out --fit." : "Give the variances as options instead; see 'fda filter --help'.";
        if (present < needed)
        {
            throw new UsageException($"fitting {part.Label} needs at least {needed} values, and there are {present}. {advice}");
        }

        var start = part.Start(rows);
        var fit = Fitting.MaximumLikelihood(
            unknowns.Select(index => FitParameter.Variance(start[index])),
            values =>
            {
                var (model, sensors) = part.Build(With(values));
                return GaussianFilter.Kalman(model)
                    .Run(part.Prior, rows[0].Time, rows.Select(row => sensors.At(row.Time, row.Values)), 0, cancellation)
                    .Sum(cycle => cycle.Diagnostics.LogLikelihood);
            });
        if (fit.Status == Convergence.Diverged)
        {
            throw new RunFailedException($"the likelihood of {part.Label} has no maximum: the model fits the data exactly. {advice}");
        }

        part.Variances = With([.. fit.Estimate]);
        return new(part.Label, fit.Status, unknowns.Select(index => part.VarianceNames[index]).Zip(fit.StandardErrors).ToDictionary());

        double[] With(double[] values)
        {
            double[] variances = [.. start];
            foreach (var (index, value) in unknowns.Zip(values))
            {
                variances[index] = value;
            }

            return variances;
        }
    }
}
