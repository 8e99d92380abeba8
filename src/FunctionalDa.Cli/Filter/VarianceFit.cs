using FunctionalDa.CSharp;

namespace FunctionalDa.Cli;

/// <summary>How the fit of one part ended, with the standard error of each place that was fitted.</summary>
internal sealed record FitOutcome(ModelPart Part, Convergence Status, (int Place, double Error)[] Errors);

/// <summary>Finds variances by maximum likelihood. The models are linear, so the Kalman filter's is exact for every method.</summary>
internal static class VarianceFit
{
    /// <summary>Sets the unknown variances of each part. One that cannot be fitted is excused, unless no other is left.</summary>
    public static FitOutcome[] Fit(Invocation run, FilterSetup setup, bool fitAll)
    {
        var open = Array.FindAll(setup.Parts, part => part.Unknowns(fitAll).Length > 0);
        if (open.Length == 0)
        {
            return fitAll ? throw new UsageException("--fit has nothing to fit: every noise variance is zero. Give starting values.") : [];
        }

        using var progress = run.Progress("Fitting", open.Length > 1 ? open.Length : 0);
        var rows = setup.Series.Select((row, index) => new Sample(setup.Clock.TimeOf(row, index), row.Values)).ToList();
        var (options, fits) = (SolverOptions.Default.WithCancellation(run.Cancellation), new Estimated?[open.Length]);
        Parallel.For(0, open.Length, new ParallelOptions { MaxDegreeOfParallelism = run.Threads }, index =>
        {
            var (part, unknowns) = (open[index], open[index].Unknowns(fitAll));
            fits[index] = ThreadScope.Limit(1, () => Gated(part, rows, setup.Method.Gate, some => part.Fit(unknowns, some, options)));
            progress.Advance();
        });

        List<FitOutcome> outcomes = [];
        foreach (var (part, fit) in open.Zip(fits))
        {
            var unknowns = part.Unknowns(fitAll);
            part.Excuse = fit is null ? $"fitting {part.Label} needs at least {unknowns.Length + (part.StartsDiffuse ? part.States.Count - setup.Model.Terms.Ar : 0)} "
                    + $"values, and there are {rows.Sum(row => row.Values[part.Columns].Count(double.IsFinite))}"
                : IsSound(fit) ? null : $"the likelihood of {part.Label} has no maximum: the model fits the data exactly";
            part.Variances = IsSound(fit) ? fit!.Variances : new double[part.Variances.Length];
            outcomes.AddRange(IsSound(fit) ? [new(part, fit!.Status, [.. unknowns.Zip(fit.Errors)])] : []);
        }

        var refusal = $"{open[0].Excuse}. " + (open[0] is JsonModel ? "Leave out --fit." : "Give the variances as options instead; see 'fda filter --help'.");
        return setup.Parts.Any(part => part.Excuse is null) ? [.. outcomes]
            : throw (fits[0] is null ? new UsageException(refusal) : (Exception)new RunFailedException(refusal));
    }

    private static bool IsSound(Estimated? fit) => fit is { Status: not Convergence.Diverged };

    /// <summary>
    /// The fit without the values that the gate rejects under it. Each round leaves out those of the last, and stands if
    /// it raises the gated filter's likelihood, in which every value counts.
    /// </summary>
    private static Estimated? Gated(ModelPart part, List<Sample> rows, double? gate, Func<List<Sample>, Estimated?> fitTo)
    {
        var best = fitTo(rows);
        if (gate is not { } deviations || !IsSound(best))
        {
            return best;
        }

        // Wild values inflate the first fit until they may pass its gate. The ordinary ones then fall far short of their
        // median size, 0.67, and the first gate is narrowed to match.
        var (height, outliers, median) = Screen(part, rows, best!, deviations);
        outliers = median is > 0 and < 0.4 ? Screen(part, rows, best!, deviations * median / 0.67).Outliers : outliers;
        List<(int Row, int Column)> omitted = [];
        for (var round = 0; round < 20 && !outliers.SequenceEqual(omitted); round++)
        {
            List<Sample> kept = [.. rows];
            foreach (var (row, column) in omitted = outliers)
            {
                kept[row] = kept[row] with { Values = [.. kept[row].Values] };
                kept[row].Values[part.Columns.Start.Value + column] = double.NaN;
            }

            var next = fitTo(kept);
            if (IsSound(next) && Screen(part, rows, next!, deviations) is var screened && screened.Height > height)
            {
                (best, height, outliers) = (next, screened.Height, screened.Outliers);
            }
        }

        return best;
    }

    private static (double Height, List<(int Row, int Column)> Outliers, double Median) Screen(ModelPart part, List<Sample> rows, Estimated fit, double gate)
    {
        var (system, height, outliers, sizes) = (part.Build(fit.Variances), 0.0, new List<(int, int)>(), new List<double>());
        foreach (var cycle in GaussianFilter.Kalman(system.Model).WithGate(gate).Run(part.Prior(fit.Variances), rows[0].Time, rows.Select(system.Observe)))
        {
            height += cycle.Diagnostics.LogLikelihood;
            outliers.AddRange(cycle.Diagnostics.Rejected.Select(rejection => ((int)cycle.Index, rejection.Index)));
            sizes.AddRange(InnovationLog.InDeviations(cycle.Diagnostics).Where(double.IsFinite).Select(Math.Abs));
        }

        return (height, outliers, sizes.Order().ElementAtOrDefault(sizes.Count / 2));
    }
}
