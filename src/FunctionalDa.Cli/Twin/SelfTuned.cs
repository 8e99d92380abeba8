using FunctionalDa.CSharp;

namespace FunctionalDa.Cli;

/// <summary><c>--tune</c>: a method chooses its settings on a record of its own, of which it sees only the observations.</summary>
internal static class SelfTuned
{
    public const int Cycles = 1000;

    private const int Runs = 25;

    /// <summary>The tuned method, from a stage of <see cref="Cycles"/> cycles.</summary>
    public static (Contender Contender, Tuning Tuning) Enter(string name, Tuning tuning, Stage stage, TwinRequest request, Invocation run)
    {
        using var bar = run.Progress($"tuning {name}", Runs);
        var solver = SolverOptions.Default.WithMaxIterations(Runs).WithCancellation(run.Cancellation).WithProgress(new Advancing(bar));
        var options = TuningOptions.Default.WithSolver(solver);
        options = tuning.Cutoff is null ? options.WithFilter(Plain(null)) : options.WithFilter(stage.Domain!, Plain);

        // The complement of the seed gives a truth that none of the scored runs has.
        var record = stage.Experiment.Simulate(~run.Seed).Select(cycle => request.Stated(cycle.Observation));
        var tuned = run.Interruptibly(() =>
            EnsembleFilter.Tune(stage.Model, stage.Experiment.Prior, 0, record, tuning.Members!.Value, options: options, seed: run.Seed));
        var cutoff = tuning.Cutoff is null ? (double?)null : tuned.Chosen.Cutoff;
        return (tuned.Named(name), tuning with { Inflation = tuned.Chosen.Inflation, Cutoff = cutoff, Search = tuned });

        EnsembleFilter Plain(Localization? taper)
        {
            var filter = TwinMethods.ByName[name].Plain!(stage.Model, taper, tuning);
            return tuning.Rotates ? filter.WithRotation() : filter;
        }
    }

    private sealed class Advancing(ProgressBar bar) : IProgress<SolverProgress>
    {
        public void Report(SolverProgress value) => bar.Advance();
    }
}
