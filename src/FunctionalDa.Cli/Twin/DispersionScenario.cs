using FunctionalDa.CSharp;

namespace FunctionalDa.Cli;

/// <summary>Reddy's study: three sensors correct a coarse model of spherical diffusion, whose truth is ten times finer.</summary>
internal sealed class DispersionScenario() : FilterScenario("dispersion")
{
    private const double Peclet = 1;
    private const double Step = 0.1;
    private const int Refinement = 10;
    private static readonly double[] Sensors = [20, 40, 60];
    private static readonly Covariance SensorNoise = Covariance.Scalar(Sensors.Length, 0.1 * 0.1);

    protected override (int Usual, int Least, int Most) Sizes => (31, 3, 10_000_000);

    protected override int UsualObserveEvery => 1;

    protected override int BurnInSteps => 0;

    protected override int UsualRuns => 50;

    protected override int UsualCycles(int observeEvery) => Math.Max(1, 200 / observeEvery);

    protected override string[] Representative(int size) =>
        ["free", .. size <= 301 ? ["kalman"] : Array.Empty<string>(), "enkf", "ensrf", "pf", "optimal-pf"];

    protected override Tuning? Defaults(string method, bool hasCutoff) => method switch
    {
        "free" => new(),
        "kalman" or "ekf" or "second-order" or "ukf" => new() { Inflation = 1 },
        "enkf" => new() { Members = 20, Inflation = 1, SamplesNoise = true },
        "ensrf" => new() { Members = 20, Inflation = 1, Rotates = true },
        "denkf" or "etkf" or "eakf" or "enkf-n" or "ienks" or "rhf" => new() { Members = 20, Inflation = 1 },
        "letkf" or "lnetf" => new() { Members = 20, Inflation = 1, Cutoff = 200 },
        "pf" => new() { Members = 20, TwoStages = true },
        "optimal-pf" => new() { Members = 20 },
        _ => null,
    };

    protected override Stage Prepare(TwinRequest request, int size, int observeEvery, int cycles)
    {
        var (grid, fine) = (Grid(size), Grid((Refinement * (size - 1)) + 1));
        var model = Models.SphericalDiffusion(Peclet, Step, grid).WithNoise(ModelNoise(size, 0));
        var interval = observeEvery * Step;
        var sensors = new Observation(0, new double[Sensors.Length], Models.SphericalDiffusionSensors(Sensors, grid), SensorNoise)
            .WithPositions([.. Sensors.Select(eta => new[] { eta })]);
        var schedule = Enumerable.Range(1, cycles).Select(k => sensors.At(k * interval, new double[Sensors.Length]));
        var experiment = new TwinExperiment(model, Prior(size), 0, schedule)
            .WithTruth(
                Models.SphericalDiffusion(Peclet, Step, fine),
                new Gaussian(new double[fine.Length], Covariance.Scalar(fine.Length, 0)),
                Operator.Selection(fine.Length, [.. Enumerable.Range(0, size).Select(i => Refinement * i)]))
            .WithTruthOperator(Models.SphericalDiffusionSensors(Sensors, fine));
        return new Stage(model, experiment, interval, Domain.Points([.. grid.Select(eta => new[] { eta })]));
    }

    /// <summary>With <c>--estimate-source</c>, each method that can is run again with log s as one more variable.</summary>
    protected override (Contender Contender, Tuning Tuning)[] Entries(
        TwinRequest request, Stage stage, (string Name, Tuning Tuning)[] methods)
    {
        var plain = base.Entries(request, stage, methods);
        if (!request.EstimateSource)
        {
            return plain;
        }

        if (request.Tunes || request.StatedNoise is not null)
        {
            throw new UsageException("--estimate-source takes the settings and R as they are. Leave out --tune and --stated-noise.");
        }

        var able = methods.Where(method => CanEstimate(method.Name, method.Tuning)).ToArray();
        if (able.Length == 0)
        {
            throw new UsageException(
                "--estimate-source needs a global method for nonlinear models. Use ekf, ukf, ensrf or pf, without --cutoff.");
        }

        var size = stage.Model.Size;
        var model = Models.SphericalDiffusionWithSource(Peclet, Step, Grid(size)).WithNoise(ModelNoise(size, 1));
        var sensors = Operator.Selection(size + 1, [.. Enumerable.Range(0, size)])
            .AndThen(Models.SphericalDiffusionSensors(Sensors, Grid(size)));
        return [.. plain, .. able.Select(method => (
            TwinMethods.ByName[method.Name].Enter($"{method.Name}+source", stage with { Model = model }, method.Tuning)
                .WithPrior(Prior(size, 0.5 * 0.5))
                .WithObservations(seen => new Observation(seen.Time, seen.Values, sensors, SensorNoise)),
            method.Tuning))];
    }

    private static bool CanEstimate(string method, Tuning tuning) =>
        tuning.Cutoff is null && (tuning.Members is not null || method is "ekf" or "second-order" or "ukf");

    public static double[] Grid(int size) => [.. Enumerable.Range(0, size).Select(i => 1 + (99.0 * i / (size - 1)))];

    private static Gaussian Prior(int size, params double[] parameterVariances) => new(
        new double[size + parameterVariances.Length],
        Covariance.Diagonal([.. Enumerable.Repeat(0.01 * 0.01, size), .. parameterVariances]));

    /// <summary>
    /// 0.012² exp(−|ηᵢ − ηⱼ| / 50), and nothing for the parameters. It is the covariance of a first-order autoregression
    /// along the grid, so a large grid needs no matrix.
    /// </summary>
    private static Covariance ModelNoise(int size, int parameters)
    {
        const double Deviation = 0.012;
        var correlation = Math.Exp(-99.0 / (size - 1) / 50);
        var fresh = Deviation * Math.Sqrt(1 - (correlation * correlation));
        var noise = Covariance.FromRoot(size + parameters, size, Root, Transposed);
        return size <= 300 ? Covariance.Dense(noise.ToMatrix()) : noise;

        double[] Root(double[] draws)
        {
            var field = new double[size + parameters];
            for (var i = 0; i < size; i++)
            {
                field[i] = i == 0 ? Deviation * draws[0] : (correlation * field[i - 1]) + (fresh * draws[i]);
            }

            return field;
        }

        double[] Transposed(double[] field)
        {
            var (draws, sum) = (new double[size], 0.0);
            for (var i = size - 1; i >= 0; i--)
            {
                sum = field[i] + (correlation * sum);
                draws[i] = (i == 0 ? Deviation : fresh) * sum;
            }

            return draws;
        }
    }
}
