namespace CaseStudies;

/// <summary>
/// Rain over Switzerland on 8 May 1986, in tenths of a mm, from 100 gauges; 367 more are kept back. It is an unknown mean
/// plus a field with a spherical covariance, and the gauges are exact, so one Kalman analysis is ordinary kriging. The
/// covariance is first gstat's, and then that of the greatest likelihood. Places are in km.
/// </summary>
internal static class Sic97
{
    private const string Gauges = "sic97.csv";

    public static Study Study { get; } = new(
        "sic97", "Rain over Switzerland on 8 May 1986", [Gauges],
        "The data are those of the Spatial Interpolation Comparison 97 (G. Dubois and others): sic97, in R's gstat package. "
        + "The study reads the columns X, Y and rainfall of sic_full, and given, which is 1 for the gauges of sic_obs.", Run);

    internal sealed record Gauge(double[] Place, double Rain, bool IsGiven);

    /// <summary>The sill and the range of the variogram that gstat fits.</summary>
    internal static CovarianceFunction Variogram { get; } = CovarianceFunction.Spherical(15288.76046, 82.90915191);

    internal static Gauge[] Read(Data data) =>
        [.. data.Rows(Gauges, "X", "Y", "rainfall", "given").Select(row => new Gauge([row[0] / 1000, row[1] / 1000], row[2], row[3] == 1))];

    /// <summary>The rain at some places, given the gauges that <paramref name="read"/> predicts from them.</summary>
    private static (double[] Rain, double LogLikelihood) Analyze(
        CovarianceFunction shape, double[][] places, Operator read, Gauge[] given, double noise = 0)
    {
        // The state is the field at each place, and then the mean.
        var n = places.Length;
        var field = new Gaussian(new double[n], shape.Over(Domain.Points(places)));
        var prior = Gaussian.Diffuse(field.WithParameters(new Gaussian([0.0], Covariance.Scalar(1, 0))), [n]);
        var rain = Operator.Sparse(n + 1, [.. places.Select((_, i) => new[] { i, n })], [.. places.Select(_ => new[] { 1.0, 1 })]);
        var seen = new Observation(0, given.Select(gauge => gauge.Rain).ToArray(), rain.AndThen(read), Covariance.Scalar(given.Length, noise));
        var cycle = GaussianFilter.Kalman(Model.Constant(n + 1)).Analyze(prior, seen);
        return ([.. rain.Apply(cycle.Posterior.Mean)], cycle.Diagnostics.LogLikelihood);
    }

    /// <summary>The rain at the gauges that are <paramref name="wanted"/>.</summary>
    internal static (double[] Rain, double LogLikelihood) Krige(CovarianceFunction shape, Gauge[] given, Gauge[] wanted)
    {
        var first = Operator.Selection(given.Length + wanted.Length, [.. Enumerable.Range(0, given.Length)]);
        var (rain, logLikelihood) = Analyze(shape, [.. given.Concat(wanted).Select(gauge => gauge.Place)], first, given);
        return (rain[given.Length..], logLikelihood);
    }

    private static Findings Run(Data data)
    {
        var all = Read(data);
        Gauge[] given = [.. all.Where(gauge => gauge.IsGiven)], kept = [.. all.Where(gauge => !gauge.IsGiven)];
        double Error(IEnumerable<double> rain) => Math.Sqrt(rain.Zip(kept, (found, gauge) => Math.Pow(found - gauge.Rain, 2)).Average());

        // The likelihood of a spherical covariance has several maxima.
        double[] ranges = [50, 100, 200];
        var fit = ranges.Select(range => Fitting.MaximumLikelihood(
                [FitParameter.Variance(200 * range), FitParameter.Bounded(range, 1, 1000)],
                p => Krige(CovarianceFunction.Spherical(p[0], p[1]), given, []).LogLikelihood))
            .MaxBy(result => result.LogLikelihood)!.Checked(result => result.Status);
        var fitted = CovarianceFunction.Spherical(fit.Estimate[0], fit.Estimate[1]);

        double[][] axes = [Axis(all.Select(gauge => gauge.Place[0])), Axis(all.Select(gauge => gauge.Place[1]))];
        double[][] nodes = [.. from x in axes[0] from y in axes[1] select new[] { x, y }];
        Operator At(Gauge[] gauges) => GridOperator.Interpolation(axes, [.. gauges.Select(gauge => gauge.Place)]);

        // To a grid, what the field does within half a cell is noise.
        var map = Analyze(fitted, nodes, At(given), given, noise: fitted.At(0) - fitted.At(5)).Rain;

        return new(
            [
                ("RMSE with the variogram", Error(Krige(Variogram, given, kept).Rain)),
                ("fitted sill", fit.Estimate[0]), ("fitted range in km", fit.Estimate[1]), ("log-likelihood", fit.LogLikelihood),
                ("RMSE with the fit", Error(Krige(fitted, given, kept).Rain)), ("RMSE of the map", Error(At(kept).Apply(map))),
            ],
            [
                Plot.Field("Rain in 0.1 mm", nodes.Select(node => node[0]), nodes.Select(node => node[1]), map)
                    .WithLabels("km east", "km north")
                    .WithPoints("Gauges", given.Select(gauge => gauge.Place[0]), given.Select(gauge => gauge.Place[1])),
            ]);
    }

    /// <summary>Every 10 km, as far as it takes to cover the coordinates.</summary>
    private static double[] Axis(IEnumerable<double> coordinates)
    {
        var (first, last) = ((int)Math.Floor(coordinates.Min() / 10), (int)Math.Ceiling(coordinates.Max() / 10));
        return [.. Enumerable.Range(first, last - first + 1).Select(k => 10.0 * k)];
    }
}
