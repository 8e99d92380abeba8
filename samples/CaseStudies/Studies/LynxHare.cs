using MathNet.Numerics.Distributions;
using static System.Math;

namespace CaseStudies;

/// <summary>
/// Lotka and Volterra's hares u and lynxes v, fitted to pelts that are counted with log-normal errors of unknown size:
/// u′ = (α − β v) u and v′ = (δ u − γ) v. The cost has many valleys, so the search starts from many draws of the prior.
/// </summary>
internal static class LynxHare
{
    private const string Pelts = "hudson-bay-lynx-hare.csv";

    public static Study Study { get; } = new(
        "lynx-hare", "Lynxes and hares of the Hudson's Bay Company, 1900–1920", [Pelts],
        "The data are Hewitt's (1921), in knitr/lotka-volterra of https://github.com/stan-dev/example-models.", Run);

    /// <summary>The state is log u and log v, then α, β, γ, δ, and log σ of each species.</summary>
    private sealed class LotkaVolterra : IField
    {
        public void Eval<T>(double time, ReadOnlySpan<Real<T>> x, Span<Real<T>> result) where T : IMode<T>
        {
            result[0] = x[2] - x[3] * Real.Exp(x[1]);
            result[1] = x[5] * Real.Exp(x[0]) - x[4];
        }
    }

    private static Findings Run(Data data)
    {
        var rows = data.Rows(Pelts, "Year", "Hare", "Lynx");
        var (logs, sigma) = (Operator.Selection(8, [0, 1]), Exponential.Of(Operator.Selection(8, [6, 7])));
        var pelts = rows.Select(row => Observation.Normal(row[0], [Log(row[1]), Log(row[2])], logs, sigma));

        var model = Augmentation.Ode(2, 6, 0.1, new LotkaVolterra());
        var positive = VariationalOptions.Default.WithBounds(Bounds.Positive(8, [2, 3, 4, 5]));

        VariationalResult Fit(double[] logSigma, double variance, VariationalOptions options)
        {
            var prior = new Gaussian(
                [Log(10), Log(10), 1, 0.05, 1, 0.05, .. logSigma],
                Covariance.Diagonal([1, 1, 0.25, 0.0025, 0.25, 0.0025, variance, variance]));
            return Variational.FourDVar(new VariationalProblem(model, rows[0][0], prior, pelts), options).Checked(fit => fit.Status);
        }

        // The most probable state of all has too small a σ, since the rates are fitted to the same pelts. So σ is then
        // fitted with the rest integrated out: by the evidence, times its own prior.
        var mode = Fit([-1, -1], 1, positive.WithRandomStarts(40)).Estimate.ToArray();
        var nearby = positive.WithFirstGuesses(mode);
        var marginal = Fitting.MaximumLikelihood(
            mode[6..].Select(FitParameter.Free),
            logSigma => Fit(logSigma, 0, nearby).LogEvidence + logSigma.Sum(s => Normal.PDFLn(-1, 1, s)));
        var fit = Fit([.. marginal.Checked(result => result.Status).Estimate], 0, nearby);

        var (x, years) = (fit.Estimate, rows.Select(row => row[0]));
        return new(
            [
                ("alpha", x[2]), ("beta", x[3]), ("gamma", x[4]), ("delta", x[5]),
                ("first hares", Exp(x[0])), ("first lynxes", Exp(x[1])),
                ("sigma of hares", Exp(x[6])), ("sigma of lynxes", Exp(x[7])),
            ],
            [Species("Hares", 0), Species("Lynxes", 1)]);

        Plotly.NET.GenericChart Species(string name, int index) => Plot.Axes("Year", "Thousands of pelts").WithHeading(name)
            .WithLine("Fit", years, fit.Trajectory.Select(state => Exp(state[index])))
            .WithObservations(years, rows.Select(row => row[index + 1]));
    }
}
