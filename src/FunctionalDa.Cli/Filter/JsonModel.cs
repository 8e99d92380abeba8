using System.Text.Json.Nodes;
using FunctionalDa.IO;
using MathNet.Numerics.LinearAlgebra;

namespace FunctionalDa.Cli;

/// <summary>A model from a file. Its variances are the diagonal of the process noise, then that of the observation noise.</summary>
internal sealed class JsonModel(ModelFile file) : ModelPart
{
    public static JsonModel Of(ModelFile file, string path, IReadOnlyList<string> columns) => new(file)
    {
        Columns = ..,
        Label = path,
        States = file.States,
        Prior = file.Prior,
        Variances = [.. file.ProcessNoise.Variance, .. file.ObservationNoise.Variance],
        VarianceNames =
            [.. file.States.Select(state => $"processNoise[{state}]"), .. columns.Select(column => $"observationNoise[{column}]")],
    };

    public override LinearSystem Build(double[] variances)
    {
        var (process, observation) = Noises(variances);
        return new(Model.Discrete(1, new Transition(file.TransitionOperator, process)), file.ObservationOperator, observation);
    }

    public override int[] Unknowns(bool fitAll) =>
        [.. Enumerable.Range(0, Variances.Length).Where(index => fitAll && Variances[index] > 0)];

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
