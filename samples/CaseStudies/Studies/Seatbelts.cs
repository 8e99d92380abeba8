namespace CaseStudies;

/// <summary>
/// Did the seat-belt law of 1983 save van drivers? Each month's deaths are Poisson, with the logarithm of their rate the
/// sum of a wandering level, the month's effect and the law's. Nothing is known of these beforehand. The variance of the
/// level's steps is that of the greatest evidence.
/// </summary>
internal static class Seatbelts
{
    private const string Vans = "vans.csv";

    /// <summary>The state is the level, the law's effect, and those of January to November. All twelve add up to 0.</summary>
    private const int Level = 0, Law = 1, January = 2, Size = 13;

    public static Study Study { get; } = new(
        "seatbelts", "Van drivers killed in Great Britain, 1969–1984", [Vans],
        "The data are Harvey and Durbin's (1986): the columns VanKilled and law of Seatbelts, in R's datasets package.", Run);

    private static Operator Rate(int month, double law)
    {
        var weights = new double[1, Size];
        (weights[0, Level], weights[0, Law]) = (1, law);
        for (var m = 0; m < 11; m++)
        {
            weights[0, January + m] = month == 11 ? -1 : month == m ? 1 : 0;
        }

        return Exponential.Of(Operator.Linear(weights));
    }

    private static Findings Run(Data data)
    {
        var rows = data.Rows(Vans, "VanKilled", "law");
        var deaths = rows.Select((row, t) => Observation.Counts(t, [row[0]], Rate(t % 12, row[1]))).ToArray();

        VariationalResult Fit(double variance)
        {
            var model = Model.Constant(Size).WithNoise(Covariance.Diagonal([variance, .. new double[Size - 1]]));
            var problem = new VariationalProblem(model, 0, Gaussian.Diffuse(Size), deaths);
            return Variational.FourDVar(problem, VariationalOptions.Default.WithWeakConstraint()).Checked(result => result.Status);
        }

        var best = Fitting.MaximumLikelihood([FitParameter.Variance(0.01)], p => Fit(p[0]).LogEvidence).Checked(result => result.Status);
        var fit = Fit(best.Estimate[0]);

        var years = rows.Select((_, t) => 1969 + t / 12.0);
        var trend = fit.Trajectory.Zip(rows, (state, row) => Math.Exp(state[Level] + row[1] * state[Law]));
        return new(
            [
                ("level variance", best.Estimate[0]), ("level variance x 1000", 1000 * best.Estimate[0]),
                ("law effect", fit.Estimate[Law]), ("law deviation", fit.Deviation[Law]), ("log-likelihood", fit.LogEvidence),
            ],
            [
                Plot.Axes("Year", "Deaths a month").WithZeroBaseline()
                    .WithLine("Level and law", years, trend).WithObservations(years, rows.Select(row => row[0])),
            ]);
    }
}
