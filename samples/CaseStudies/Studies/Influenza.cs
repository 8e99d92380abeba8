using MathNet.Numerics.Distributions;

namespace CaseStudies;

/// <summary>
/// Influenza in a boarding school of 763 boys, of whom one is infected on day 0. It spreads as an SIR epidemic, and the
/// number in bed is negative binomial about I, with an unknown dispersion φ. <see cref="Outbreak"/> is a random model of the same.
/// </summary>
internal static class Influenza
{
    private const string InBed = "influenza_england_1978_school.csv";
    private const double Boys = 763;

    public static Study Study { get; } = new(
        "influenza", "Influenza in an English boarding school, 1978", [InBed, Outbreak.Counts],
        "The data are from the British Medical Journal (1978): influenza_england_1978_school, in R's outbreaks package, "
        + "and bsflu, in its pomp package.", Run);

    /// <summary>The state is S and I, then β, γ and φ.</summary>
    private sealed class Epidemic : IField
    {
        public void Eval<T>(double time, ReadOnlySpan<Real<T>> x, Span<Real<T>> result) where T : IMode<T>
        {
            var infections = x[2] * x[0] * x[1] / Boys;
            result[0] = -infections;
            result[1] = infections - x[3] * x[1];
        }
    }

    /// <summary>φ from a standard normal unknown, so that 1/φ is exponential with the rate 5.</summary>
    private static double Dispersion(double normal) => 5 / -Math.Log(Normal.CDF(0, 1, normal));

    private static Findings Run(Data data)
    {
        var (smooth, random) = (Fit(data), Outbreak.Run(data));
        return new([.. smooth.Figures, .. random.Figures], [.. smooth.Charts, .. random.Charts]);
    }

    internal static Findings Fit(Data data)
    {
        var (infected, dispersion) = (Operator.Selection(5, [1]), Operator.Selection(5, [4]));
        var counts = data.Rows(InBed, "in_bed")
            .Select((row, day) => Observation.NegativeBinomial(day + 1, row, infected, dispersion)).ToArray();

        var prior = new Gaussian([2, 0.4, 0], Covariance.Diagonal([1, 0.25, 1]));
        var start = Operator.FromFunction(3, 5, p => [Boys - 1, 1, p[0], p[1], Dispersion(p[2])]);
        var problem = VariationalProblem.Parameterized(Augmentation.Ode(2, 3, 0.1, new Epidemic()), 0, prior, start, counts);
        var fit = Variational.FourDVar(problem, VariationalOptions.Default.WithBounds(Bounds.Positive(3, [0, 1])))
            .Checked(result => result.Status);

        return new(
            [
                ("beta", fit.Estimate[0]), ("beta deviation", fit.Deviation[0]),
                ("gamma", fit.Estimate[1]), ("gamma deviation", fit.Deviation[1]),
                ("dispersion", fit.Start[4]),
            ],
            [
                Plot.Axes("Day", "Boys in bed")
                    .WithLine("SIR", counts.Select(count => count.Time), fit.Trajectory.Select(state => state[1]))
                    .WithObservations(counts, 0),
            ]);
    }
}
