using static FunctionalDa.Real;

namespace Battery;

/// <summary>A cell of 2 Ah: its state of charge and its resistance, followed by the input, the current drawn.</summary>
internal sealed class Discharge : IField
{
    public void Eval<T>(double time, ReadOnlySpan<Real<T>> x, Span<Real<T>> result) where T : IMode<T> =>
        result[0] = -x[2] / (2 * 3600);
}

/// <summary>The voltage at rest, less what the current loses in the resistance.</summary>
internal sealed class Voltage : IFunction
{
    public void Eval<T>(ReadOnlySpan<Real<T>> x, Span<Real<T>> result) where T : IMode<T> =>
        result[0] = 3.4 + 0.8 * x[0] - 0.4 * Exp(-12 * x[0]) - x[1] * x[2];
}

/// <summary>Estimates a simulated cell's charge and resistance from its current, each second, and its voltage, every ten.</summary>
internal static class Program
{
    private static void Main()
    {
        foreach (var (cycle, truth) in Run().Where((_, k) => k % 30 == 0))
            Console.WriteLine($"{cycle}; in truth {truth[0]:F4} and {truth[1]:F4}");
    }

    /// <summary>A rest, and then pulses of discharge with some charging between them.</summary>
    private static double Current(double time) => time < 120 ? 0 : 1.5 + 2.5 * Math.Sin(time / 23) * Math.Cos(time / 170);

    internal static IEnumerable<(Cycle<Gaussian> Cycle, double[] Truth)> Run()
    {
        var cell = Model.Ode(3, 1, new Discharge()).DrivenBy(Covariance.Scalar(1, 0.02 * 0.02));
        var voltmeter = new Observation(0, [0.0], Operator.FromFunction(3, 1, new Voltage()), Covariance.Scalar(1, 0.01 * 0.01));
        var current = new Inputs([.. Enumerable.Range(0, 3001).Select(t => (double)t)], [.. Enumerable.Range(0, 3001).Select(t => new[] { Current(t) })]);

        // The bench: a cell that is nearly full, with a resistance of 8 mΩ.
        var sensors = Enumerable.Range(1, 300).Select(k => voltmeter.At(10.0 * k, [0.0]).WithInputs(current));
        var bench = new TwinExperiment(cell.WithInputs(current), new Gaussian([0.98, 0.008], Covariance.Scalar(2, 0)), 0, sensors);

        var filter = GaussianFilter.Ekf(cell)
            .WithBounds(new Bounds([0, 0], [1, double.PositiveInfinity]))
            .WithNames("charge", "resistance");
        var state = filter.Start(new Gaussian([0.6, 0.05], Covariance.Diagonal([0.3 * 0.3, 0.04 * 0.04])), 0);
        var second = 0;
        foreach (var measured in bench.Simulate(seed: 1))
        {
            for (; second <= measured.Time; second++)
                state = state.WithInput(second, [Current(second)]);
            var reading = voltmeter.At(measured.Time, [.. measured.Observation.Values]);
            var cycle = filter.Step(state, reading.WithInputs(state.Inputs));
            state = cycle.State;
            yield return (cycle, measured.Truth);
        }
    }
}
