using FunctionalDa.CSharp;

namespace FunctionalDa.Tuning.Benchmark;

/// <summary>Lorenz-96 with ten members, or a variation on it. The oracle's search starts at its inflation and cutoff.</summary>
internal sealed record Problem(string Name, double Inflation, double Cutoff)
{
    public static readonly Problem[] All =
    [
        new("base", 1.02, 16),
        new("20-members", 1.014, 32) { Members = 20 },
        new("40-members", 1.007, 45) { Members = 40 },
        new("every-third", 1.057, 16) { Stride = 3 },
        new("every-8-steps", 1.32, 8) { Interval = 0.4 },
        new("forcing-7", 1.16, 8) { Model = Model.Ode(40, 0.05, Models.Lorenz96Field(7)) },
        new("r-too-large", 1.02, 16) { Stated = 4 },
        new("r-too-small", 1.02, 16) { Stated = 0.25 },
        new("unstated-q", 1.32, 5.7) { Truth = Models.Lorenz96(40).WithNoise(Covariance.Scalar(40, 0.2)) },
        new("correlated-errors", 1.028, 16) { Persistence = 0.6 },
        new("lorenz63", 1.014, double.PositiveInfinity) { Model = Models.Lorenz63(), Truth = Models.Lorenz63(), Interval = 0.25, Variance = 2 },
    ];

    public Model Model { get; init; } = Models.Lorenz96(40);

    public Model Truth { get; init; } = Models.Lorenz96(40);

    public int Members { get; init; } = 10;

    public int Stride { get; init; } = 1;

    public double Interval { get; init; } = 0.05;

    public double Variance { get; init; } = 1;

    /// <summary>The factor on R in what the tuner is told.</summary>
    public double Stated { get; init; } = 1;

    /// <summary>The correlation of each sensor's error with its last.</summary>
    public double Persistence { get; init; }

    public Domain? Domain => double.IsFinite(Cutoff) ? Domain.Ring(Model.Size) : null;

    /// <summary>A truth that starts on the attractor, and its observations with R stated at <paramref name="stated"/> times the true one.</summary>
    public History Simulate(Key key, int cycles, double stated)
    {
        var size = Model.Size;
        var centre = Truth.Simulate(key.Split("spin-up"), new Interval(0, 20), key.Split("start").Normals(size));
        var state = centre.Zip(key.Split("truth").Normals(size), (x, z) => x + Math.Sqrt(Variance) * z).ToArray();
        int[] seen = [.. Enumerable.Range(0, size).Where(i => i % Stride == 0)];
        var sensors = new Observation(0, new double[seen.Length], Operator.Selection(size, seen), Covariance.Scalar(seen.Length, stated * Variance));
        var errors = key.Split("errors").Normals(seen.Length);
        var history = new History(new Gaussian(centre, Covariance.Scalar(size, Variance)), new double[cycles][], new Observation[cycles]);
        for (var k = 0; k < cycles; k++)
        {
            history.States[k] = state = Truth.Simulate(key.Split(k), new Interval(k * Interval, (k + 1) * Interval), state);
            errors = [.. errors.Zip(key.Split("errors").Split(k).Normals(seen.Length), (old, z) => Persistence * old + Math.Sqrt(1 - Persistence * Persistence) * z)];
            history.Observations[k] = sensors.At((k + 1) * Interval, [.. seen.Select((i, place) => state[i] + Math.Sqrt(Variance) * errors[place])]);
        }

        return history;
    }

    public EnsembleFilter Fixed(double inflation, double cutoff) =>
        (Domain is { } ring ? EnsembleFilter.Letkf(Model, Localizations.GaspariCohn(cutoff, ring)) : EnsembleFilter.Etkf(Model))
        .WithInflation(inflation).WithRotation();
}

internal sealed record History(Gaussian Prior, double[][] States, Observation[] Observations)
{
    /// <summary>The analysis RMSE after the first 200 cycles, which is infinite if the filter fails.</summary>
    public double Score<TBelief>(StateFilter<TBelief> filter, int members, Func<Ensemble, TBelief> start) where TBelief : IBelief
    {
        try
        {
            return filter.Run(start(Ensemble.Sample(new Key(1), members, Prior)), 0, Observations).Skip(200)
                .Average(cycle => Math.Sqrt(cycle.Posterior.Mean.Zip(States[cycle.Index], (x, truth) => (x - truth) * (x - truth)).Average()));
        }
        catch (AssimilationException)
        {
            return double.PositiveInfinity;
        }
    }
}
