using FunctionalDa.CSharp;
using FunctionalDa.IO;

namespace FunctionalDa.Contract.Tests.Stored;

/// <summary>A run that stops, is saved, and goes on.</summary>
/// <param name="Stop">Adds the state at which it stops to a checkpoint.</param>
/// <param name="Finish">The figures of that state and of each later cycle, from a checkpoint.</param>
internal sealed record Run(string Name, Func<Checkpoint, Checkpoint> Stop, Func<Checkpoint, double[]> Finish);

/// <summary>
/// The runs whose checkpoints each release leaves in the folder of its version. To write them, build this file against
/// that release and call <see cref="SaveAll"/>. A run never changes. None draws, since a release may change the draws.
/// </summary>
internal static class Runs
{
    public const int Size = 2;

    private static readonly double[,] Spread = { { 4, 0.03 }, { 0.03, 0.0009 } };
    private static readonly double[] Centre = [100, 0.2];
    private static readonly Gaussian Prior = new(Centre, Covariance.Dense(Spread));
    private static readonly Ensemble Members = new([[98, 0.21], [103, 0.24], [99, 0.15], [101, 0.18], [100.5, 0.22]]);
    private static readonly Operator Step = Operator.Linear(new[,] { { 0.99, 5 }, { -1e-4, 0.97 } }, [0.3, 0.01]);
    private static readonly Model Perfect = Model.Discrete(0.5, Step);
    private static readonly Model Noisy = Perfect.WithNoise(Covariance.Diagonal([0.3, 1e-4]));
    private static readonly Observation[] Readings =
    [
        .. new double[][] { [101, 0.17], [103, double.NaN], [102, 0.23], [106, 0.16], [double.NaN, 0.2], [107, 0.19] }
            .Select((values, k) => new Observation(0.5 * (k + 1), values, Operator.Identity(Size), Covariance.Diagonal([2, 4e-3]))),
    ];

    /// <summary>The first variable as an angle, whose cut at 103 the run crosses.</summary>
    private static readonly Model Turning = Model.Discrete(0.5, Operator.Linear(new[,] { { 1, 5 }, { 0, 0.97 } })).WithAngles(206, [0]);

    private static readonly Observation[] Bearings = [.. Readings.Select(reading => reading.WithAngles(206, [0]))];

    public static IReadOnlyList<Run> All { get; } = [.. Gaussians(), .. Samples()];

    /// <summary>A window that holds the model's noise. It draws, so it can only be compared statistically.</summary>
    public static Run NoisyWindow { get; } =
        Of("noisy-window", EnsembleFilter.Ienks(Noisy).OverWindow(2), new WindowEnsemble(Ensemble.Sample(new Key(1), 200, Prior)), 3);

    /// <summary>The exact answer to <see cref="NoisyWindow"/>.</summary>
    public static Gaussian Exact => GaussianFilter.Kalman(Noisy).Run(Prior, 0, Readings).Last().Posterior;

    public static void SaveAll(string folder)
    {
        foreach (var run in All.Append(NoisyWindow))
        {
            run.Stop(new Checkpoint(run.Name)).WithNote("name", run.Name).Save(Path.Combine(folder, run.Name + ".ckpt"));
        }
    }

    private static Run[] Gaussians()
    {
        var kalman = GaussianFilter.Kalman(Noisy);
        var lowRank = Covariance.FromRoot(MathNet.Numerics.LinearAlgebra.CreateMatrix.DenseOfArray(new[,] { { 2 }, { 0.01 } }));
        var information = GaussianFilter.InformationFilter(Noisy);
        return
        [
            Of("diagonal", kalman, new Gaussian(Centre, Covariance.Diagonal([4, 9e-4])), 0),
            Of("dense", kalman, Prior, 0),
            Of("dense-singular", kalman, new Gaussian(Centre, Covariance.Dense(new[,] { { 4, 0.5 }, { 0.5, 0.0625 } })), 0),
            Of("low-rank", kalman, new Gaussian(Centre, lowRank), 0),
            Of("diffuse", kalman, Gaussian.Diffuse(Size), 0),
            Of("partly-diffuse", kalman, Gaussian.Diffuse(Prior, [1]), 0),
            Of("kalman", kalman, Prior, 3),
            Of("inflated-kalman", kalman.WithInflation(1.2), kalman.WithInflation(1.2).Run(Prior, -0.5, [Readings[0].At(0, [99, 0.2])]).Last().Prior, 0),
            Of("unscented-angles", GaussianFilter.Ukf(Turning), Prior, 3, Bearings),
            Of("three-d-var", GaussianFilter.ThreeDVar(Noisy, Prior.Covariance), Prior, 3),
            Of("information", information, Information.FromGaussian(Prior), 3),
        ];
    }

    private static Run[] Samples()
    {
        var etkf = EnsembleFilter.Etkf(Perfect);
        var local = AdaptiveOptions.Default.WithLimits(0.5, 3).WithLocalization(Localizations.GaspariCohn(3, Domain.Line(Size)));
        return
        [
            Of("ensemble", etkf, Members, 3),
            Of("ensemble-angles", EnsembleFilter.Etkf(Turning), Members, 3, Bearings),
            Of("one-factor", etkf.WithAdaptiveInflation(), new InflatedEnsemble(Members, 1.3), 3),
            Of("local-factors", etkf.WithAdaptiveInflation(local), new InflatedEnsemble(Members, 1.3), 3),
            Of("lag-filling", etkf.WithLag(3), new LaggedEnsemble(Members), 2),
            Of("lag-full", etkf.WithLag(2), new LaggedEnsemble(Members), 4),
            Of("lag-angles", EnsembleFilter.Etkf(Turning).WithLag(2), new LaggedEnsemble(Members), 3, Bearings),
            Of("window-filling", EnsembleFilter.Ienks(Perfect).OverWindow(3), new WindowEnsemble(Members), 2),
            Of("window-full", EnsembleFilter.Ienks(Perfect).OverWindow(2), new WindowEnsemble(Members), 4),
            Of("particles", ParticleFilter.Bootstrap(Perfect).WithThreshold(0), new Particles(Members), 3),
        ];
    }

    private static Run Of<T>(string name, StateFilter<T> filter, T prior, int done, Observation[]? observations = null)
        where T : IBelief
    {
        var all = observations ?? Readings;
        return new Run(
            name,
            checkpoint => checkpoint.With(all[..done].Aggregate(filter.Start(prior, 0, seed: 7), (state, y) => filter.Step(state, y).State)),
            checkpoint =>
            {
                var state = checkpoint.State<T>(0, Size);
                var later = filter.Resume(state, all[done..]).SelectMany(cycle => Figures(cycle.Posterior));
                return [state.Cycles, state.Time, .. state.Key.Uniforms(1), .. Figures(state.Belief), .. later];
            });
    }

    /// <summary>The mean and the variances come last.</summary>
    private static double[] Figures(IBelief belief)
    {
        IEnumerable<double> own = belief switch
        {
            InflatedEnsemble inflated => inflated.Factors,
            LaggedEnsemble lagged => lagged.Earlier.SelectMany(past => Figures(past.Ensemble).Append(past.Time)),
            WindowEnsemble window => Figures(window.Start).Append(window.Duration),
            Particles particles => particles.Weights.ToArray(),
            _ => [],
        };
        return [.. own, .. belief.Mean, .. belief.Variance];
    }
}
