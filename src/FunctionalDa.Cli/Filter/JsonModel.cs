using System.Text.Json.Nodes;
using FunctionalDa.CSharp;
using FunctionalDa.IO;
using MathNet.Numerics.LinearAlgebra;

namespace FunctionalDa.Cli;

/// <summary>
/// A model from a file. Its variances are the diagonal of the process noise, then that of the observation noise. With
/// --sd the latter are all 1, and each row rescales them.
/// </summary>
internal sealed class JsonModel(ModelFile file, Terms terms) : ModelPart
{
    public override bool StartsDiffuse => file.Prior.IsDiffuse;

    private bool HasOwnErrors => terms.Deviations.Length > 0;

    public static JsonModel Of(ModelFile file, string path, IReadOnlyList<string> columns, Terms terms) => new(file, terms)
    {
        Columns = ..columns.Count,
        Label = path,
        States = file.States,
        Outputs = file.States,
        Variances = [.. file.ProcessNoise.Variance, .. file.ObservationNoise.Variance.Select(given => terms.Deviations.Length > 0 ? 1 : given)],
        VarianceNames =
            [.. file.States.Select(state => $"processNoise[{state}]"), .. columns.Select(column => $"observationNoise[{column}]")],
    };

    public override Gaussian Prior(double[] variances) => file.Prior;

    public override LinearSystem Build(double[] variances)
    {
        var (process, noise) = Noises(variances);
        var sensors = new Observation(0, Enumerable.Repeat(double.NaN, noise.Size).ToArray(), file.ObservationOperator, noise);
        return new(Model.Discrete(1, new Transition(file.TransitionOperator, process)), sensors, row => HasOwnErrors
            ? new(row.Time, row.Values[Columns], file.ObservationOperator, Rescaled(noise, [.. Enumerable.Range(0, noise.Size).Select(column => Own(row, column))]))
            : sensors.At(row.Time, row.Values));

        double Own(Sample row, int column) => terms.DeviationIn(row.Values, column) is >= 0 and var deviation ? deviation * deviation : 0;
    }

    public override int[] Unknowns(bool fitAll) =>
        [.. Enumerable.Range(0, HasOwnErrors ? States.Count : Variances.Length).Where(index => fitAll && Variances[index] > 0)];

    public override bool IsOfObservation(int place) => place >= States.Count;

    public override Estimated? Fit(int[] unknowns, List<Sample> rows, SolverOptions options)
    {
        if (rows.Sum(row => row.Values[Columns].Count(double.IsFinite)) < unknowns.Length + (StartsDiffuse ? States.Count : 0))
        {
            return null;
        }

        var fit = Fitting.MaximumLikelihood(
            unknowns.Select(index => FitParameter.Variance(Variances[index])),
            values =>
            {
                var system = Build(With(values));
                return GaussianFilter.Kalman(system.Model).Run(file.Prior, rows[0].Time, rows.Select(system.Observe))
                    .Sum(cycle => cycle.Diagnostics.LogLikelihood);
            },
            options);
        return new(With([.. fit.Estimate]), [.. fit.StandardErrors], fit.Status);

        double[] With(double[] values) => [.. Variances.Select((given, place) => Array.IndexOf(unknowns, place) is >= 0 and var k ? values[k] : given)];
    }

    public override IEnumerable<KeyValuePair<string, JsonNode?>> Parameters()
    {
        var (process, observation) = Noises(Variances);
        return [new("processNoise", Rows(process)), new("observationNoise", Rows(observation))];

        static JsonArray Rows(Covariance noise) =>
            [.. noise.ToMatrix().EnumerateRows().Select(row => new JsonArray([.. row.Select(Invocation.Number)]))];
    }

    // The given covariance's correlations, with other variances.
    private static Covariance Rescaled(Covariance given, double[] variances)
    {
        if (given.Variance.SequenceEqual(variances))
        {
            return given;
        }

        var old = given.ToMatrix();
        double[] stretch = [.. variances.Select((variance, i) => old[i, i] > 0 ? Math.Sqrt(variance / old[i, i]) : 0)];
        return Covariance.Dense(Matrix<double>.Build.Dense(
            given.Size, given.Size, (i, j) => i == j ? variances[i] : old[i, j] * (stretch[i] * stretch[j])));
    }

    private (Covariance Process, Covariance Observation) Noises(double[] variances) =>
        (Rescaled(file.ProcessNoise, variances[..States.Count]), Rescaled(file.ObservationNoise, variances[States.Count..]));
}
