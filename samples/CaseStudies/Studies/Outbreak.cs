namespace CaseStudies;

/// <summary>
/// The school's influenza as pomp's course has it: boys pass by chance from susceptible to infected, to bed and out of it,
/// in steps of two hours. The count is Poisson about the share ρ of those in bed. Only a simulator describes this, so a
/// particle filter gives its likelihood, and iterated filtering the maximum.
/// </summary>
internal static class Outbreak
{
    public const string Counts = "bsflu-pomp.csv";
    private const double Boys = 763, Step = 1.0 / 12, Recovery = 0.332468;
    private const int Susceptible = 0, Infected = 1, InBed = 2, Beta = 3, Mu = 4, Rho = 5, Size = 6;

    /// <summary>How many of some boys leave in a step, each at the given rate: the binomial quantile of a uniform draw.</summary>
    private static double Leaving(double uniform, double boys, double rate)
    {
        // Counting the rarer outcome keeps the first chance from underflowing.
        var stay = Math.Exp(-rate * Step);
        var rare = Math.Min(stay, 1 - stay);
        var (count, chance, rest) = (0.0, Math.Pow(1 - rare, boys), uniform);
        for (; rest > chance && count < boys; count++)
        {
            rest -= chance;
            chance *= (boys - count) / (count + 1) * rare / (1 - rare);
        }

        return stay < 0.5 ? boys - count : count;
    }

    private static double[] Simulate(Key key, Interval days, double[] x)
    {
        var draws = key.Uniforms(3 * (int)Math.Round(days.Duration / Step));
        for (var k = 0; k < draws.Length; k += 3)
        {
            var infections = Leaving(draws[k], x[Susceptible], x[Beta] * x[Infected] / Boys);
            var (confined, risen) = (Leaving(draws[k + 1], x[Infected], x[Mu]), Leaving(draws[k + 2], x[InBed], Recovery));
            x[Susceptible] -= infections;
            x[Infected] += infections - confined;
            x[InBed] += confined - risen;
        }

        return x;
    }

    public static Findings Run(Data data)
    {
        var model = Model.FromSimulator(Size, Simulate);
        var reported = Operator.FromFunction(Size, 1, x => [x[Rho] * x[InBed]]);
        var counts = data.Rows(Counts, "day", "B").Select(row => Observation.Counts(row[0], [row[1]], reported)).ToArray();

        double[] most = [double.PositiveInfinity, double.PositiveInfinity, 1];
        IteratedFit From(IEnumerable<double> rates, int particles, int passes = 0, double step = 0) => Fitting.IteratedFiltering(
            rates.Zip(most, (rate, upper) => FitParameter.Bounded(rate, 0, upper)), [step, step, step],
            model, 0, (_, _) => [Boys - 1, 1, 0], counts, particles, passes, cooling: 0.5);

        // Long steps reach the likelihood's ridge, and short ones climb along it.
        var rough = From([1.5, 0.5, 0.5], 1000, passes: 15, step: 0.1);
        var fit = From(rough.Estimate, 3000, passes: 60, step: 0.02);
        double[] climb = [.. rough.PassLogLikelihoods, .. fit.PassLogLikelihoods];

        // Few runs die out as fast as the last counts do, so a sharp log-likelihood takes more particles than the search.
        var (course, ours) = (From([3.56548, 1.84968, 0.900894], 20_000), From(fit.Estimate, 20_000));

        return new(
            [
                ("log-likelihood at the course's rates", course.LogLikelihood), ("its error", course.LogLikelihoodError),
                ("fitted beta", fit.Estimate[0]), ("fitted mu", fit.Estimate[1]), ("fitted rho", fit.Estimate[2]),
                ("fitted log-likelihood", ours.LogLikelihood), ("fitted error", ours.LogLikelihoodError),
            ],
            [
                Plot.Axes("Pass", "Log-likelihood").WithHeading("Iterated filtering of the random model")
                    .WithLine("Each pass", climb.Select((_, pass) => pass + 1.0), climb),
            ]);
    }
}
