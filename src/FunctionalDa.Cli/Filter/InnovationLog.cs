using System.Runtime.InteropServices;
using System.Text.Json.Nodes;

namespace FunctionalDa.Cli;

/// <summary>The innovations of one observed column, and what their tests say in plain words.</summary>
internal sealed class InnovationLog(string column, Terms terms)
{
    /// <summary>Three tests are read at once, so each must be stricter than the usual 5%.</summary>
    private const double Level = 0.01;

    private readonly List<double> pending = [];
    private InnovationTests tests = new(terms.Lags);

    public string Column => column;

    public InnovationTests Tests => pending.Count > 0 ? Flush() : tests;

    /// <summary>NaN for a value that was missing or rejected, or that had no finite variance above 0.</summary>
    public static double[] InDeviations(Diagnostics diagnostics)
    {
        var (innovation, variance) = (diagnostics.Innovation, diagnostics.InnovationVariance);
        var scaled = new double[innovation.Count];
        for (var i = 0; i < scaled.Length; i++)
        {
            scaled[i] = variance[i] is > 0 and < double.PositiveInfinity ? innovation[i] / Math.Sqrt(variance[i]) : double.NaN;
        }

        return scaled;
    }

    /// <summary>An innovation, after so many steps that had no row.</summary>
    public void Add(double innovation, long absent)
    {
        pending.AddRange(Enumerable.Repeat(double.NaN, (int)Math.Min(absent, terms.Lags)));
        pending.Add(innovation);
        if (pending.Count >= 128)
        {
            Flush();
        }
    }

    public JsonObject ToJson() => new()
    {
        ["count"] = Tests.Count,
        ["mean"] = Invocation.Number(Tests.Mean),
        ["meanPValue"] = Invocation.Number(Tests.MeanPValue),
        ["meanSquare"] = Invocation.Number(Tests.MeanSquare),
        ["sizePValue"] = Invocation.Number(Tests.SizePValue),
        ["ljungBox"] = LjungBox([this]),
    };

    /// <summary>The test of several columns together. Their statistics add, and so do their degrees of freedom.</summary>
    public static JsonObject LjungBox(IEnumerable<InnovationLog> logs)
    {
        var tested = logs.Select(log => log.Tests).Where(each => double.IsFinite(each.LjungBox)).ToList();
        var (statistic, degrees) = (tested.Sum(each => each.LjungBox), tested.Sum(each => each.Lags));
        return new()
        {
            ["statistic"] = degrees > 0 ? statistic : null,
            ["lags"] = degrees,
            ["pValue"] = degrees > 0 ? MathNet.Numerics.SpecialFunctions.GammaUpperRegularized(degrees / 2.0, statistic / 2) : null,
        };
    }

    /// <summary>Each departure that is too large for chance, and large enough to matter however long the series.</summary>
    public IEnumerable<string> Misfits()
    {
        var start = $"The model does not fit '{column}':";
        if (Tests.MeanPValue < Level && Math.Abs(Tests.Mean) > 0.05)
        {
            yield return $"{start} its forecasts are too {(Tests.Mean > 0 ? "low" : "high")}, by {Math.Abs(Tests.Mean):G2} deviations on average. A trend may be lacking.";
        }

        if (Tests.SizePValue < Level && Math.Abs(Tests.MeanSquare - 1) > 0.1)
        {
            yield return $"{start} its forecasts' errors are {Math.Sqrt(Tests.MeanSquare):G3} times the stated deviation, "
                + $"so the intervals are too {(Tests.MeanSquare > 1 ? "narrow" : "wide")}.";
        }

        var (strongest, correlation) = Tests.Autocorrelations.Take(Tests.Lags).Index().Where(each => double.IsFinite(each.Item))
            .DefaultIfEmpty().MaxBy(each => Math.Abs(each.Item));
        if (Tests.LjungBoxPValue < Level && Math.Abs(correlation) > 0.05)
        {
            var memory = terms.Ar == 0 ? "a short memory (--ar)" : "a longer memory (a higher --ar)";
            yield return $"{start} its forecasts' errors follow a pattern, with a correlation of {correlation:F2} at lag {strongest + 1}. "
                + (terms.Seasons.Length == 0 ? $"A season (--seasonal) or {memory} may be lacking."
                    : $"The season's period or harmonics may not suit, or {memory} may be lacking.");
        }
    }

    private InnovationTests Flush()
    {
        tests = tests.Add(CollectionsMarshal.AsSpan(pending));
        pending.Clear();
        return tests;
    }
}
