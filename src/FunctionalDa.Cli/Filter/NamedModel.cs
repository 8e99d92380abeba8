using System.Text.Json.Nodes;
using FunctionalDa.CSharp;

namespace FunctionalDa.Cli;

/// <summary>A built-in model of one column.</summary>
internal sealed record NamedModel(string Name, SeriesModel Level, bool TakesSeasons)
{
    public static readonly NamedModel[] All =
    [
        new("local-level", SeriesModel.Level, true),
        new("local-trend", SeriesModel.Trend, true),
        new("constant-velocity", SeriesModel.ConstantVelocity, false),
    ];

    /// <summary>The whole model. A checkpoint keeps its parameters in this order.</summary>
    public SeriesModel With(Terms terms)
    {
        SeriesModel[] added =
        [
            .. terms.Seasons.Select(season => season.ToModel()),
            .. terms.Ar > 0 ? [SeriesModel.Arma(terms.Ar, 0)] : Array.Empty<SeriesModel>(),
            .. terms.Regressors.Select(SeriesModel.Regression),
        ];
        var sum = added.Aggregate(terms.Deviations.Length > 0 ? Level : SeriesModel.Noise + Level, (left, right) => left + right);
        return terms.HasWholeSteps ? sum.WithWholeSteps() : sum;
    }

    /// <summary>One part for each column. <paramref name="given"/> has a column's variance by name, or NaN.</summary>
    public ModelPart[] For(IReadOnlyList<string> columns, Terms terms, Func<string, int, double> given)
    {
        var sum = With(terms);
        return
        [
            .. columns.Select((column, index) =>
            {
                var prefix = columns.Count > 1 ? $"{column}_" : "";
                return new Part(sum, terms, index)
                {
                    Columns = index..(index + 1),
                    Label = $"column '{column}'",
                    States = [.. sum.States.Select(state => prefix + state)],
                    Outputs = [.. sum.Components.Select(component => prefix + component)],
                    Variances = [.. sum.Parameters.Select(name => given(name, index))],
                    VarianceNames = [.. sum.Parameters.Select(name => prefix + name)],
                };
            }),
        ];
    }

    private sealed class Part(SeriesModel sum, Terms terms, int column) : ModelPart
    {
        public override bool StartsDiffuse => true;

        public override Gaussian Prior(double[] variances) => At(variances).ToPrior();

        public override LinearSystem Build(double[] variances)
        {
            var model = At(variances);
            return new(
                model.ToModel(),
                model.Observe(1, double.NaN, [.. terms.Regressors.Select(_ => 1.0)], 0),
                row => model.Observe(
                    row.Time, row.Values[column], Array.ConvertAll(terms.RegressorsIn(row.Values), OrZero), OrZero(terms.DeviationIn(row.Values, column))),
                terms.HasWholeSteps ? model.ComponentsAt : null);

            // Only a row with no value can lack these.
            static double OrZero(double input) => double.IsNaN(input) ? 0 : input;
        }

        public override int[] Unknowns(bool fitAll) =>
            [.. Enumerable.Range(0, Variances.Length).Where(index => fitAll || double.IsNaN(Variances[index]))];

        public override bool IsOfObservation(int place) => sum.Parameters[place] == SeriesModel.Noise.Parameters[0];

        public override Estimated? Fit(int[] unknowns, List<Sample> rows, SolverOptions options)
        {
            if (rows.Count(row => !double.IsNaN(row.Values[column])) < unknowns.Length + States.Count - terms.Ar)
            {
                return null;
            }

            var data = new SeriesData(rows.Select(row => row.Values[column]))
                .WithTimes(rows.Select(row => row.Time))
                .WithDeviations(rows.Select(row => terms.DeviationIn(row.Values, column)));
            foreach (var (index, name) in terms.Regressors.Index())
            {
                data = data.WithRegressor(name, rows.Select(row => terms.RegressorsIn(row.Values)[index]));
            }

            var fit = At([.. Variances.Select((value, place) => unknowns.Contains(place) ? double.NaN : value)]).Fit(data, options);
            return new([.. sum.Parameters.Select(name => fit.Model[name])], [.. unknowns.Select(fit.StandardErrors.At)], fit.Status);
        }

        public override IEnumerable<KeyValuePair<string, JsonNode?>> Parameters() =>
            VarianceNames.Zip(Variances, (name, value) => KeyValuePair.Create(name, Invocation.Number(value)));

        private SeriesModel At(double[] values) => sum.Parameters.Zip(values).Aggregate(sum, (model, each) => model.With(each.First, each.Second));
    }
}
