using FunctionalDa.CSharp;

namespace FunctionalDa.Cli;

/// <summary>A chaotic model without noise, of which every variable is observed unless a stride is given.</summary>
internal abstract class LorenzScenario(string name, double step) : FilterScenario(name)
{
    protected static readonly Tuning Regularized = new() { Members = 800, Threshold = 0.2, Regularization = 0.9 };

    protected override string? Obstacle(string method) => method switch
    {
        "kalman" => "it needs a linear model",
        "letkf" or "lnetf" => "there are no distances to localize by",
        _ => null,
    };

    protected override string? Remark(string method) =>
        method == "optimal-pf" ? $"{Name} has no model noise, so optimal-pf is the same filter as pf." : null;

    protected Stage Observed(TwinRequest request, Model truth, Gaussian start, double variance, int observeEvery, int cycles, Domain? domain)
    {
        var (interval, size) = (observeEvery * step, truth.Size);
        var sensors = request.ObserveStride is > 1 and var stride
            ? Operator.Selection(size, [.. Enumerable.Range(0, size).Where(i => i % stride == 0)])
            : Operator.Identity(size);
        var experiment = new TwinExperiment(
            truth, start, sensors, Covariance.Scalar(sensors.Outputs, request.Noise ?? variance), interval, cycles);
        var model = request.ModelForcing is { } forcing ? Model.Ode(size, step, Models.Lorenz96Field(forcing)) : truth;
        return new Stage(model, experiment.WithBurnIn(BurnInSteps / observeEvery * interval), interval, domain)
        {
            Climate = new(() => Climate(model, [.. start.Mean])),
        };
    }

    // A large ring is as variable as a small one, and its weak correlations are left out.
    private static Covariance Climate(Model model, double[] start) => model.Size <= VariationalMethods.LargestSmall
        ? VariationalMethods.Climate(model, start)
        : Covariance.Scalar(model.Size, VariationalMethods.Climate(Models.Lorenz96(40), start[..40]).Variance.Average());
}

/// <summary>Lorenz's ring of 40 variables, observed at every step.</summary>
internal sealed class Lorenz96Scenario() : LorenzScenario("lorenz96", 0.05)
{
    protected override (int Usual, int Least, int Most) Sizes => (40, 4, 100_000_000);

    protected override int UsualObserveEvery => 1;

    protected override int BurnInSteps => 400;

    // On a larger ring, a global ensemble of the usual size loses the truth.
    protected override string[] Representative(int size) =>
        size <= Sizes.Usual ? ["free", "ekf", "enkf", "etkf", "letkf"] : ["free", "letkf"];

    protected override Tuning? Defaults(string method, bool hasCutoff) => method switch
    {
        "free" => new(),
        "ekf" or "second-order" or "ukf" => new() { Inflation = 1.122 },
        "enkf" => new() { Members = 40, Inflation = 1.06 },
        "denkf" => new() { Members = 40, Inflation = 1.01 },
        "etkf" => new() { Members = 24, Inflation = 1.013, Rotates = true },
        "eakf" when hasCutoff => new() { Members = 7, Inflation = 1.07, Rotates = true },
        "eakf" or "ensrf" => new() { Members = 28, Inflation = 1.02, Rotates = true },
        "enkf-n" => new() { Members = 24, Inflation = 1, Rotates = true },
        "rhf" => new() { Members = 20, Inflation = 1.03, Rotates = true, Cutoff = 14.56 },
        "lnetf" => new() { Members = 40, Inflation = 1.05, Rotates = true, Cutoff = 10, Widening = 1.9 },
        "ienks" when hasCutoff => new() { Members = 10, Inflation = 1.1, Drift = 6, ObserveEvery = 8 },
        "ienks" => new() { Members = 20, Inflation = 1.05, Lag = 4, ObserveEvery = 4 },
        "letkf" => new() { Members = 7, Inflation = 1.04, Rotates = true, Cutoff = 14.56 },
        "3dvar" => new() { Background = new(0.02, IsClimatological: true) },
        "4dvar" => new() { Background = new(0.2, IsClimatological: false), ObserveEvery = 4 },
        "envar" => Defaults("4dvar", false)! with { Members = 100 },
        "hybrid-3dvar" or "hybrid-4dvar" =>
            Defaults("letkf", true)! with { Members = 10, Background = new(0.02, IsClimatological: true), FixedWeight = 0.05 },
        "pf" or "optimal-pf" => Regularized,
        _ => null,
    };

    protected override Stage Prepare(TwinRequest request, int size, int observeEvery, int cycles)
    {
        var mean = new double[size];
        mean[0] = 1;
        var start = new Gaussian(mean, Covariance.Scalar(size, 0.001));
        return Observed(request, Models.Lorenz96(size), start, 1, observeEvery, cycles, Domain.Ring(size));
    }
}

/// <summary>Lorenz's convection model, observed so seldom that forecasts are far from Gaussian.</summary>
internal sealed class Lorenz63Scenario() : LorenzScenario("lorenz63", 0.01)
{
    protected override (int Usual, int Least, int Most) Sizes => (3, 3, 3);

    protected override int UsualObserveEvery => 25;

    protected override int BurnInSteps => 1600;

    protected override string[] Representative(int size) => ["free", "ekf", "enkf", "etkf", "pf"];

    protected override Tuning? Defaults(string method, bool hasCutoff) => method switch
    {
        "free" => new(),
        "ekf" => new() { Inflation = Math.Pow(180, 0.01) },
        "second-order" or "ukf" => new() { Inflation = 1.01 },
        "enkf" => new() { Members = 100, Inflation = 1.01 },
        "denkf" => new() { Members = 10, Inflation = 1.02 },
        "etkf" or "ensrf" or "eakf" or "ienks" => new() { Members = 10, Inflation = 1.02, Rotates = true },
        "rhf" => new() { Members = 50, Inflation = 1, Rotates = true },
        "enkf-n" => new() { Members = 10, Inflation = 1, Rotates = true },
        "3dvar" => new() { Background = new(0.1, IsClimatological: true) },
        "4dvar" => new() { Background = new(1, IsClimatological: false) },
        "envar" => Defaults("4dvar", false)! with { Members = 10 },
        "hybrid-3dvar" => Defaults("etkf", false)! with { Background = new(0.1, IsClimatological: true), FixedWeight = 0.05 },
        "hybrid-4dvar" => Defaults("etkf", false)! with { Background = new(1, IsClimatological: false), FixedWeight = 0.05 },
        "pf" or "optimal-pf" => Regularized,
        _ => null,
    };

    protected override Stage Prepare(TwinRequest request, int size, int observeEvery, int cycles) =>
        Observed(request, Models.Lorenz63(), new Gaussian([1.509, -1.531, 25.46], Covariance.Scalar(3, 2)), 2, observeEvery, cycles, null);
}
