using System.Diagnostics;
using FunctionalDa.CSharp;
using MathNet.Numerics.LinearAlgebra;

namespace FunctionalDa.Cli;

/// <summary>Nakano's study: the start of a density that drifts and spreads, estimated from Poisson counts of it.</summary>
internal sealed class AdvectionCountsScenario() : Scenario("advection-counts")
{
    private const int Size = 100;
    private const double Spacing = 2;
    private const double Step = 0.2;
    private const double Usual = 5;
    private static readonly string[] Known = ["free", "envar", "4dvar"];

    /// <summary>The position of each point.</summary>
    public static double[] Grid => [.. Enumerable.Range(0, Size).Select(i => Spacing * i)];

    /// <summary>The true density at the start.</summary>
    public static double[] Truth => [.. Grid.Select(x => 2 + (30 * Bump((x - 60) / 10)) + (15 * Bump((x - 130) / 15)))];

    public override TwinTable Run(TwinRequest request, Invocation run)
    {
        var methods = request.Methods.Length > 0 ? request.Methods : Known;
        Check(request, methods);
        var (every, cycles, runs) = (request.ObserveEvery ?? 20, request.Cycles ?? 5, request.Runs ?? 10);
        Room.Require($"{request.Members} members", (double)Size * (request.Members ?? 1), 4, "--members");
        Room.Require($"the scores of {runs} runs", runs, 2, "--runs");
        Room.RequireTime(run, Name, 1e2 * runs * cycles * every * Size * (request.Members ?? 1), "--members, --runs or --cycles");
        var (model, prior) = (Models.AdvectionDiffusion(Size, Spacing, Step, velocity: 2, diffusivity: 2), Prior());
        var sensors = Operator.Selection(Size, [.. Enumerable.Range(0, Size / 2).Select(i => 2 * i)]);
        var schedule = Enumerable.Range(1, cycles).Select(k => Observation.Counts(k * every * Step, new double[Size / 2], sensors));
        var world = new TwinExperiment(model, new Gaussian(Truth, Covariance.Scalar(Size, 0)), 0, schedule);
        var rows = methods.Select(method => Score(method, new Tuning { Members = method == "envar" ? request.Members ?? 100 : null }));
        return new TwinTable(Name, Size, cycles, 0, every, runs, [.. rows]);

        TwinRow Score(string method, Tuning tuning)
        {
            using var bar = run.Progress(method, runs);
            var clock = Stopwatch.StartNew();
            var (errors, spreads, first) = (new double[runs], new double[runs], (TwinRow?)null);
            for (var k = 0; k < runs; k++)
            {
                var seed = (ulong)(new Key(run.Seed).Split(k).Uniforms(1)[0] * (1L << 52));
                var counts = method == "free" ? [] : world.Simulate(seed).Select(cycle => cycle.Observation);
                var problem = VariationalProblem.Logarithmic(model, 0, prior, counts);
                var fit = run.Interruptibly(() => method == "envar"
                    ? Variational.Envar(problem, VariationalMethods.Nakano(tuning), seed)
                    : Variational.FourDVar(problem));

                // To first order, the density's deviation is the density times that of its logarithm.
                var start = new Gaussian(fit.Start, Covariance.Diagonal([.. fit.Start.PointwisePower(2).PointwiseMultiply(fit.Variance)]));
                (errors[k], spreads[k]) = (start.Rmse(Truth), start.RmsSpread());
                first ??= new TwinRow(method, 0, 0, 0, tuning) { Fit = fit, FirstRun = (problem, seed) };
                bar.Advance();
            }

            return first! with
            {
                Rmse = errors.Average(),
                Spread = spreads.Average(),
                Seconds = clock.Elapsed.TotalSeconds,
                StandardError = MathNet.Numerics.Statistics.ArrayStatistics.StandardDeviation(errors) / Math.Sqrt(runs),
            };
        }
    }

    private static double Bump(double r) => Math.Exp(-0.5 * r * r);

    /// <summary>Of the logarithm of the density.</summary>
    private static Gaussian Prior() => new(
        Enumerable.Repeat(Math.Log(Usual), Size).ToArray(),
        Covariance.Dense(Matrix<double>.Build.Dense(
            Size, Size, (i, j) => Bump(Spacing * Math.Min(Math.Abs(i - j), Size - Math.Abs(i - j)) / 10) + (i == j ? 1e-4 : 0))));

    private void Check(TwinRequest request, string[] methods)
    {
        if (methods.Except(Known).FirstOrDefault() is { } other)
        {
            throw new UsageException(
                $"{other} does not run in {Name}, which estimates a start from counts. Use one of {string.Join(", ", Known)}.");
        }

        var unused = request switch
        {
            { Size: not (null or Size) } => "--size",
            { Inflation: not null } => "--inflation",
            { Cutoff: not null } => "--cutoff",
            { Members: not null } when !methods.Contains("envar") => "--members",
            _ => null,
        };
        if (unused is not null)
        {
            throw new UsageException($"{unused} does not apply to {string.Join(", ", methods)} in {Name}. Leave it out.");
        }
    }
}
