using System.Text.Json.Nodes;
using FunctionalDa.CSharp;

namespace FunctionalDa.Cli;

/// <summary>
/// A built-in model of one column. Its variances come after the observation's, each with the power of time by which
/// it adds to the variance of the first state.
/// </summary>
internal sealed record NamedModel(
    string Name, string[] States, (string Name, int Power)[] Noises, Func<double[], Model> Create)
{
    private const string ObservationVariance = "observation-variance";

    public static readonly NamedModel[] All =
    [
        new("local-level", ["level"], [("level-variance", 1)], q => Models.LocalLevel(q[0])),
        new("local-trend", ["level", "slope"], [("level-variance", 1), ("slope-variance", 3)], q => Models.LocalTrend(q[0], q[1])),
        new("constant-velocity", ["position", "velocity"], [("acceleration-variance", 3)], q => Models.ConstantVelocity(1, q[0])),
    ];

    public string[] VarianceNames => [ObservationVariance, .. Noises.Select(noise => noise.Name)];

    /// <summary>One part for each column. <paramref name="given"/> has a column's variance by name, or NaN.</summary>
    public ModelPart[] For(IReadOnlyList<string> columns, Func<string, int, double> given) =>
    [
        .. columns.Select((column, index) =>
        {
            var prefix = columns.Count > 1 ? $"{column}_" : "";
            return new Part(this)
            {
                Columns = index..(index + 1),
                Label = $"column '{column}'",
                States = [.. States.Select(state => prefix + state)],
                Prior = Gaussian.Diffuse(States.Length),
                Variances = [.. VarianceNames.Select(name => given(name, index))],
                VarianceNames = [.. VarianceNames.Select(name => prefix + name)],
            };
        }),
    ];

    private sealed class Part(NamedModel model) : ModelPart
    {
        public override LinearSystem Build(double[] variances) =>
            new(model.Create(variances[1..]), Operator.Selection(States.Count, [0]), Covariance.Scalar(1, variances[0]));

        public override int[] Unknowns(bool fitAll) =>
            [.. Enumerable.Range(0, Variances.Length).Where(index => fitAll || double.IsNaN(Variances[index]))];

        // Each noise starts by explaining a share of the typical change from one value to the next.
        public override double[] Start(IReadOnlyList<(double Time, double[] Values)> rows)
        {
            var present = rows.Where(row => !double.IsNaN(row.Values[0])).ToList();
            var change = present.Zip(present.Skip(1), (a, b) => Math.Pow(b.Values[0] - a.Values[0], 2)).Average();
            var step = (present[^1].Time - present[0].Time) / (present.Count - 1);
            int[] powers = [0, .. model.Noises.Select(noise => noise.Power)];
            var guesses = powers.Select(power => change / (3 * Math.Pow(step, power)));
            return [.. Variances.Zip(guesses, (given, guess) => !double.IsNaN(given) ? given : double.IsNormal(guess) ? guess : 1)];
        }

        public override IEnumerable<KeyValuePair<string, JsonNode?>> Parameters() =>
            VarianceNames.Zip(Variances, (name, value) => KeyValuePair.Create(name, Invocation.Number(value)));
    }
}
