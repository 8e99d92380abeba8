using System.CommandLine;

namespace FunctionalDa.Cli;

/// <summary><c>fda twin</c>: compares methods where the truth is known.</summary>
internal sealed class TwinCommand : FdaCommand
{
    private const string Mpi = "--mpi";

    private static readonly Scenario[] Scenarios =
    [
        new Lorenz96Scenario(),
        new Lorenz63Scenario(),
        new DispersionScenario(),
        new AdvectionCountsScenario(),
    ];

    private static readonly string[] ScenarioNames = [.. Scenarios.Select(known => known.Name)];

    private readonly Argument<string> scenario = new("SCENARIO") { Description = $"{string.Join(", ", ScenarioNames)}." };

    private readonly Option<string[]> method =
        Declare.List("--method", "A,B", $"Any of {string.Join(", ", Methods.All)}. Default: a representative set.");

    private readonly Option<int?> members =
        Declare.Count("--members", "N", "The number of members or particles. Default: each method's own.", least: 2);

    private readonly Option<double?> inflation = Declare.Positive(
        "--inflation", "F", "Multiplies an ensemble's anomalies after the analysis, or a Kalman covariance at each model step.");

    private readonly Option<double?> cutoff = Declare.Positive(
        "--cutoff", "D", "Localizes letkf, eakf, enkf, denkf, ienks, rhf, lnetf and the hybrids: the distance at which the Gaspari-Cohn weight reaches zero.");

    private readonly Option<int?> size = Declare.Count("--size", "n", "The number of variables, in lorenz96 and dispersion.");

    private readonly Option<int?> cycles = Declare.Count(
        "--cycles", "K", "The number of observation times, burn-in included. Default: 2000 in the Lorenz scenarios.",
        most: 100_000_000);

    private readonly Option<int?> observeEvery =
        Declare.Count("--observe-every", "STEPS", "The model steps between observations.", most: 1_000_000);

    private readonly Option<int?> observeStride =
        Declare.Count("--observe-stride", "S", "In the Lorenz scenarios, observe only every S-th variable.");

    private readonly Option<double?> noise =
        Declare.Positive("--noise", "V", "In the Lorenz scenarios, the variance of each observation's error.");

    private readonly Option<double?> statedNoise = Declare.Positive("--stated-noise", "X", "The methods are told X times the true R.");

    private readonly Option<double?> modelForcing =
        Declare.Positive("--model-forcing", "F", "In lorenz96, the forcing of the methods' model. The truth keeps 8.");

    private readonly Option<bool> tune = Declare.Flag(
        "--tune", "Ensemble filters choose their inflation, cutoff and scale of R from a separate record of observations.");

    private readonly Option<int?> runs =
        Declare.Count("--runs", "R", "The number of independent runs to average. Default: 1, but 50 in dispersion and 10 in advection-counts.");

    private readonly Option<bool> scores =
        Declare.Flag("--scores", "Add the CRPS and the normalized innovations, and in JSON the rank histogram.");

    private readonly Option<bool> estimateSource =
        Declare.Flag("--estimate-source", "In dispersion, run each method again with the source strength as an unknown.");

    private readonly Option<string?> report = ReportFile.Option();

    private readonly Option<bool> mpi = Declare.Flag(
        Mpi, "Under mpiexec, divide the runs among the ranks, or the ensemble in a single run of etkf or letkf.");

    public TwinCommand() : base("twin", "Compare methods on a problem whose truth is known.") =>
        Takes(
            scenario, method, members, inflation, cutoff, tune, size, cycles, observeEvery, observeStride, noise, statedNoise,
            modelForcing, runs, scores, estimateSource, report, mpi);

    public override IReadOnlyList<(string Purpose, string Line)> Examples =>
    [
        ("Compare the usual methods on a chaotic model", "fda twin lorenz96"),
        ("Localize two filters on a larger ring", "fda twin lorenz96 --size 1000 --method letkf,eakf --members 10 --cutoff 15"),
        ("Let a filter find its own settings, and that R is misstated", "fda twin lorenz96 --members 10 --stated-noise 4 --tune"),
        ("Repeat Reddy's dispersion study, with its figures", "fda twin dispersion --report dispersion.html"),
    ];

    /// <summary>Whether to start MPI. It is asked before parsing, so that a mistake is not reported by every rank.</summary>
    public static bool WantsMpi(string[] arguments) => arguments is ["twin", ..] && arguments.Contains(Mpi);

    protected override void Run(Invocation run)
    {
        var name = Declare.Choose(run.Get(scenario), ScenarioNames, "scenario", "twin");
        var chosen = Scenarios.Single(known => known.Name == name);
        var request = Read(run);
        if (run.Get(mpi) != (run.World is not null))
        {
            throw new UsageException($"{Mpi} takes no value. Give it alone, or leave it out.");
        }

        if (request.EstimateSource && chosen is not DispersionScenario)
        {
            throw new UsageException($"{name} has no source. Leave out --estimate-source, or use dispersion.");
        }

        Restrict(chosen is LorenzScenario, "a Lorenz scenario", observeStride, noise);
        Restrict(chosen is Lorenz96Scenario, "lorenz96", modelForcing);
        Restrict(chosen is FilterScenario, "a scenario of filters", tune, statedNoise);
        if (request is { Tunes: true, Inflation: not null })
        {
            throw new UsageException("--tune chooses the inflation. Leave out one of --tune and --inflation.");
        }

        using var page = run.Create(run.World is { Rank: > 0 } ? null : run.Get(report));
        var table = chosen.Run(run.Has(report) ? TwinReport.Widen(request, chosen) : request, run);
        if (run.Json)
        {
            run.WriteJson(table.ToJson(run.Seed, run.Get(scores)));
        }
        else
        {
            table.Write(run.Output, run.Get(scores));
        }

        run.Output.Flush();
        page?.Write(TwinReport.Of(chosen, table, run.Seed, run.Get(scores)), run.Cancellation);
        page?.Commit();
        run.Notes(table.Rows.SelectMany(row => row.Warnings).Select(warning => $"Warning: {warning}"));
        if (table.Rows.Where(row => !double.IsFinite(row.Rmse)).Select(row => row.Method).ToArray() is [_, ..] failed)
        {
            throw new RunFailedException($"{string.Join(", ", failed)} did not reach the end. Try other settings, such as less inflation.");
        }

        void Restrict(bool applies, string where, params Option[] options)
        {
            if (!applies && options.FirstOrDefault(run.Has) is { } given)
            {
                throw new UsageException($"{given.Name} does not apply to {name}. Leave it out, or use {where}.");
            }
        }
    }

    private TwinRequest Read(Invocation run) => new()
    {
        Methods = [.. (run.Get(method) ?? []).Select(typed => Declare.Choose(typed, Methods.All, "method", "--method")).Distinct()],
        Members = run.Get(members),
        Inflation = run.Get(inflation),
        Cutoff = run.Get(cutoff),
        Size = run.Get(size),
        Cycles = run.Get(cycles),
        ObserveEvery = run.Get(observeEvery),
        ObserveStride = run.Get(observeStride),
        Noise = run.Get(noise),
        StatedNoise = run.Get(statedNoise),
        ModelForcing = run.Get(modelForcing),
        Tunes = run.Get(tune),
        Runs = run.Get(runs),
        AllScores = run.Get(scores),
        EstimateSource = run.Get(estimateSource),
    };
}
