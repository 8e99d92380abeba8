using FunctionalDa.CSharp;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>The digests by which a checkpoint knows rows and models. They are part of the file's format.</summary>
internal static class Fingerprint
{
    public const ulong Empty = 0xCBF29CE484222325;

    /// <summary>One step of FNV-1a, on words.</summary>
    public static ulong Add(ulong hash, ulong word) => ulong.RotateLeft((hash ^ word) * 0x100000001B3, 29);

    public static ulong OfValues(TimedRow row) => row.Values.Aggregate(Empty, AddNumber);

    /// <summary>Of the time and the values.</summary>
    public static ulong OfRow(TimedRow row) => AddNumber(OfValues(row), row.Time);

    /// <summary>
    /// Of what the parts do, whatever they were made from: their start, one step with its noise, and their sensors.
    /// Numbers count to nine digits, so that rounding on another machine makes no other model.
    /// </summary>
    public static ulong OfModel(IEnumerable<ModelPart> parts) => parts.SelectMany(Numbers).Aggregate(Empty, AddNumber);

    private static ulong AddNumber(ulong hash, double value) =>
        Add(hash, BitConverter.DoubleToUInt64Bits(double.IsNaN(value) ? double.NaN : value));

    private static IEnumerable<double> Numbers(ModelPart part)
    {
        var ((model, sensors, _, _), prior) = (part.Build(part.Variances), part.Prior(part.Variances));
        var known = new FilterState<Gaussian>(new Key(0), 0, new Gaussian(new double[model.Size], Covariance.Scalar(model.Size, 0)));
        return
        [
            .. prior.IsDiffuse ? [] : prior.Mean.Select(Rounded).Concat(Numbers(prior.Covariance)),
            .. Numbers(model.ToOperator(new Interval(0, 1))),
            .. Numbers(GaussianFilter.Kalman(model).Forecast(known, 1).Belief.Covariance),
            .. Numbers(sensors.Operator),
            .. Numbers(sensors.Noise),

            // A JSON model's names are only labels. Any other's may say which column a coefficient belongs to.
            .. part is JsonModel ? [] : string.Join('\n', part.States).ToUpperInvariant().Select(letter => (double)letter),
        ];
    }

    private static IEnumerable<double> Numbers(Operator linear)
    {
        var origin = new double[linear.Inputs];
        return linear.Jacobian(origin).ToRowMajorArray().Concat(linear.Apply(origin)).Select(Rounded);
    }

    // The variances, and 2 plus each correlation, in which the rounding noise about a zero is lost.
    private static IEnumerable<double> Numbers(Covariance covariance)
    {
        var matrix = covariance.ToMatrix();
        var deviations = matrix.Diagonal().PointwiseSqrt();
        return matrix.EnumerateIndexed().Select(entry => Rounded(entry switch
        {
            var (i, j, value) when i == j => value,
            var (i, j, value) => 2 + (deviations[i] > 0 && deviations[j] > 0 ? value / deviations[i] / deviations[j] : 0),
        }));
    }

    private static double Rounded(double value) =>
        value == 0 ? 0 : BitConverter.UInt64BitsToDouble((BitConverter.DoubleToUInt64Bits(value) + (1UL << 21)) >> 22 << 22);
}
