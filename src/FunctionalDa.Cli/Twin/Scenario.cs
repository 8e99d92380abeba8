using System.Diagnostics;
using FunctionalDa.CSharp;
using FunctionalDa.Mpi;

namespace FunctionalDa.Cli;

/// <summary>A problem with a known truth, on which methods are compared.</summary>
internal abstract class Scenario(string name)
{
    public string Name => name;

    /// <summary>Checks the whole request, and only then runs it.</summary>
    public abstract TwinTable Run(TwinRequest request, Invocation run);
}

/// <summary>A scenario in which filters follow a truth through time.</summary>
internal abstract class FilterScenario(string name) : Scenario(name)
{
    /// <summary>The number of variables: by default, at least, and at most.</summary>
    protected abstract (int Usual, int Least, int Most) Sizes { get; }

    protected abstract int UsualObserveEvery { get; }

    protected abstract int BurnInSteps { get; }

    protected virtual int UsualRuns => 1;

    public override TwinTable Run(TwinRequest request, Invocation run)
    {
        var size = request.Size ?? Sizes.Usual;
        if (size < Sizes.Least || size > Sizes.Most)
        {
            throw new UsageException(Sizes.Least == Sizes.Most
                ? $"{Name} has {Sizes.Usual} variables. Leave out --size, or use lorenz96."
                : $"{Name} takes a --size from {Sizes.Least} to {Sizes.Most}, not {size}.");
        }

        var names = request.Methods.Length > 0 ? request.Methods
            : request.Tunes ? [Defaults("letkf", true) is null ? "etkf" : "letkf"]
            : Representative(size);
        var methods = names.Select(method => (Name: method, Tuning: Tune(method, size, request))).ToArray();
        var every = request.ObserveEvery ?? SharedInterval(methods);
        var (cycles, skipped) = (request.Cycles ?? UsualCycles(every), BurnInSteps / every);
        if (cycles <= skipped)
        {
            throw new UsageException(
                $"the burn-in of {Name} takes the first {skipped} cycles, so {cycles} leave nothing to score. Give --cycles above {skipped}.");
        }

        run.Notes([
            .. Unused("--members", request.Members, methods, method => method.Tuning.Members),
            .. Unused("--inflation", request.Inflation, methods, method => method.Tuning.Inflation),
            .. Unused("--cutoff", request.Cutoff, methods, method => method.Tuning.Cutoff),
            .. Unused("--tune", request.Tunes ? true : null, methods, method => IsTuned(method.Name) ? true : null),
            .. request is { Tunes: true, Cutoff: not null } ? ["With --tune, --cutoff only makes a method local: it chooses its own."] : Array.Empty<string>(),
            .. Untuned([.. methods.Where(method => !IsTuned(method.Name))], every),
            .. names.Select(Remark).OfType<string>()]);
        var runs = request.Runs ?? UsualRuns;
        Room.Require($"the scores of {runs} runs of {cycles} cycles", cycles, 2.0 * runs, "--runs or --cycles");
        foreach (var (method, tuning) in methods)
        {
            RequireRoom(run, method, tuning, size, runs, cycles, every);
        }

        var stage = Prepare(request, size, every, cycles) with { World = runs == 1 ? run.World : null };
        if (stage.World is { Size: > 1 } && names.Where(name => IsTuned(name) || name is not ("etkf" or "letkf")).ToArray() is [_, ..] undivided)
        {
            run.Note($"A single run of {string.Join(", ", undivided)} takes one rank. Give --runs to use the others.");
        }

        var entries = Entries(request, stage, methods);
        foreach (var (k, method) in methods.Index().Where(method => IsTuned(method.Item.Name)))
        {
            entries[k] = SelfTuned.Enter(method.Name, method.Tuning, Prepare(request, size, every, SelfTuned.Cycles), request, run);
        }

        var experiment = (run.World?.Distribute(stage.Experiment) ?? stage.Experiment).WithRuns(runs)
            .WithProbabilisticScores(request.AllScores).WithRecorded(request.Recorded);
        experiment = request.Tracked is { } tracked ? experiment.WithTracked(tracked(size)) : experiment;
        var rows = entries.Select(entry => Score(entry.Contender.WithObservations(request.Stated), entry.Tuning, experiment, run)).ToArray();
        return new TwinTable(Name, size, cycles, skipped, every, experiment.Runs, rows);

        bool IsTuned(string name) => request.Tunes && TwinMethods.ByName[name].Plain is not null;
    }

    /// <summary>The methods that run when none is named.</summary>
    protected abstract string[] Representative(int size);

    /// <summary>A method's settings here, or null if it does not run here.</summary>
    protected abstract Tuning? Defaults(string method, bool hasCutoff);

    /// <summary>Why a method without defaults does not run here.</summary>
    protected virtual string? Obstacle(string method) => null;

    /// <summary>What the user should know about a method here.</summary>
    protected virtual string? Remark(string method) => null;

    protected virtual int UsualCycles(int observeEvery) => 2000;

    protected abstract Stage Prepare(TwinRequest request, int size, int observeEvery, int cycles);

    /// <summary>The contender for each row of the table.</summary>
    protected virtual (Contender Contender, Tuning Tuning)[] Entries(
        TwinRequest request, Stage stage, (string Name, Tuning Tuning)[] methods) =>
        [.. methods.Select(method => (TwinMethods.ByName[method.Name].Enter(method.Name, stage, method.Tuning), method.Tuning))];

    // Lower bounds: a cycle holds a few copies of the members, steps each of them, and may rotate them all.
    private static void RequireRoom(Invocation run, string method, Tuning tuning, double size, int runs, double cycles, int every)
    {
        double members = tuning.Members ?? 1;
        var ranks = runs == 1 && method is ("etkf" or "letkf") ? run.World?.Size ?? 1 : 1;
        var what = $"{method} with {size} variables{(tuning.Members is null ? "" : $" and {members} members")}";
        Room.Require(what, size * members / ranks, 4 + (8 * ranks / members), "--size or --members");
        var rotation = tuning.Rotates ? Math.Min(size, members) * members * members : 0;
        Room.RequireTime(run, what, runs * cycles * ((10 * every * size * members) + rotation), "--size, --members, --runs or --cycles");
    }

    // Methods run one after another, so that each has its own time. The seed gives them the same observations.
    private static TwinRow Score(Contender contender, Tuning tuning, TwinExperiment experiment, Invocation run)
    {
        using var bar = run.Progress(contender.Name, (long)experiment.Runs * experiment.Cycles);
        var clock = Stopwatch.StartNew();
        var result = run.Interruptibly(() => experiment.WithProgress(() => bar.Advance()).Compare([contender], run.Seed));
        var scores = result.Methods[0];
        return new TwinRow(contender.Name, scores.Rmse, scores.Spread, clock.Elapsed.TotalSeconds, tuning)
        {
            Result = result,
            StandardError = scores.RmseStandardError,
        };
    }

    /// <summary>A note on the methods that an option passes by. One that none of them takes is refused.</summary>
    private static string[] Unused(
        string option, object? value, (string Name, Tuning Tuning)[] methods, Func<(string Name, Tuning Tuning), object?> setting)
    {
        string[] without = [.. methods.Where(method => setting(method) is null).Select(method => method.Name)];
        var sentence = $"{option} does not apply to {string.Join(", ", without)}.";
        return value is null || without.Length == 0 ? []
            : without.Length < methods.Length ? [sentence]
            : throw new UsageException($"{sentence} Leave it out, or choose a method that takes it.");
    }

    /// <summary>A note on the methods whose inflation or B was chosen for a shorter interval. They may well diverge.</summary>
    private string[] Untuned((string Name, Tuning Tuning)[] methods, int every)
    {
        var tuned = methods.Where(method => method.Tuning is { Inflation: > 1 } or { Background: not null });
        var names = string.Join(", ", tuned.Where(method => every > (method.Tuning.ObserveEvery ?? UsualObserveEvery)).Select(method => method.Name));
        return names == "" ? [] : [$"The default settings of {names} suit more frequent observations than every {every} steps."];
    }

    private Tuning Tune(string name, int size, TwinRequest request)
    {
        if (!TwinMethods.ByName.TryGetValue(name, out var method) || Defaults(name, request.Cutoff is not null) is not { } usual)
        {
            var others = Methods.All.Where(other => TwinMethods.ByName.ContainsKey(other) && Defaults(other, false) is not null);
            var reason = Obstacle(name) is { } obstacle ? $": {obstacle}" : "";
            throw new UsageException($"{name} does not run in {Name}{reason}. Use one of {string.Join(", ", others)}.");
        }

        if (size > method.LargestSize)
        {
            throw new UsageException(
                $"{name} holds dense matrices, which are too large for {size} variables. Use letkf, or a --size up to {method.LargestSize}.");
        }

        if (request.Inflation < method.LeastInflation)
        {
            throw new UsageException($"{name} takes an --inflation of {method.LeastInflation} or more, not {request.Inflation}.");
        }

        var isLocal = method.Localizes && Defaults("letkf", true) is not null && (name != "ienks" || usual.Drift is not null);
        return usual with
        {
            Members = usual.Members is null ? null : request.Members ?? usual.Members,
            Inflation = usual.Inflation is null ? null : request.Inflation ?? usual.Inflation,
            Cutoff = isLocal ? request.Cutoff ?? usual.Cutoff : null,
        };
    }

    // The free run uses no observation, so any interval suits it.
    private int SharedInterval((string Name, Tuning Tuning)[] methods)
    {
        var groups = methods.Where(method => method.Name != "free")
            .GroupBy(method => method.Tuning.ObserveEvery ?? UsualObserveEvery, method => method.Name).ToArray();
        var usual = string.Join("; ", groups.Select(group => $"{string.Join(", ", group)}: every {group.Key}"));
        return groups.Length <= 1 ? groups.FirstOrDefault()?.Key ?? UsualObserveEvery : throw new UsageException(
            $"methods that run together share their observations, but these differ in their usual steps between them ({usual}). Give --observe-every STEPS.");
    }
}
