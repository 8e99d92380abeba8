using System.CommandLine;
using System.Globalization;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>A season of so many steps, in dummy states or in harmonics.</summary>
internal sealed record Season(double Period, int? Harmonics)
{
    /// <summary>A step costs the cube of the number of states.</summary>
    public const int MostStates = 400;

    public static Season Parse(string text)
    {
        var parts = text.Split(':');
        int? count = parts.Length == 2 && int.TryParse(parts[1], CultureInfo.InvariantCulture, out var k) && k > 0 ? k : null;
        if (Declare.Finite(parts[0]) is not (>= 2 and var period) || parts.Length != (count is null ? 1 : 2))
        {
            throw new UsageException($"--seasonal takes a period of 2 steps or more, such as 12, or a period and a number of harmonics, such as 52.18:3, not '{text}'.");
        }

        return count > period / 2 ? throw new UsageException($"--seasonal {text}: a period of {period} steps has at most {Math.Floor(period / 2)} harmonics.")
            : count is null && !double.IsInteger(period) ? throw new UsageException($"--seasonal {text}: a fractional period needs harmonics, as in {period}:{Math.Min(3, (int)period / 2)}.")
            : (2 * count ?? period) > MostStates ? throw new UsageException($"--seasonal {text} needs more than {MostStates} states. Give a few harmonics, as in {period}:5.")
            : new(period, count);
    }

    public SeriesModel ToModel() => Harmonics is { } count ? SeriesModel.Harmonics(Period, count) : SeriesModel.Seasonal((int)Period);

    public override string ToString() => Harmonics is null ? $"{Period}" : $"{Period}:{Harmonics}";
}

/// <summary>
/// What the options add to a model. A row's values are the observed columns, then the regressors, then the deviations:
/// one for each observed column, or one for all.
/// </summary>
internal sealed record Terms(Season[] Seasons, int Ar, string[] Regressors, string[] Deviations)
{
    public bool HasWholeSteps => Seasons.Length > 0 || Ar > 0;

    /// <summary>The columns that follow the observed ones.</summary>
    public string[] Inputs => [.. Regressors, .. Deviations];

    /// <summary>Autocorrelations are tested over two periods of the longest season, within reason.</summary>
    public int Lags => (int)Math.Clamp(Math.Ceiling(2 * Seasons.Select(season => season.Period).DefaultIfEmpty().Max()), 10, 400);

    /// <summary>The options as typed, each after a space.</summary>
    public override string ToString() => string.Concat(Seasons.Select(season => $" --seasonal {season}"))
        + (Ar > 0 ? $" --ar {Ar}" : "")
        + (Regressors.Length > 0 ? $" --regressors {string.Join(',', Regressors)}" : "")
        + (Deviations.Length > 0 ? $" --sd {string.Join(',', Deviations)}" : "");

    /// <summary>With the columns named as the table spells them.</summary>
    public Terms In(Table table)
    {
        return this with { Regressors = Spelt(Regressors), Deviations = Spelt(Deviations) };

        string[] Spelt(string[] typed) => [.. Declare.Among(typed, table.Columns).Select(name => table.Columns[table.IndexOf(name)])];
    }

    public double[] RegressorsIn(double[] values) => values[^(Regressors.Length + Deviations.Length)..^Deviations.Length];

    /// <summary>An observed column's own deviation, which is 0 without --sd.</summary>
    public double DeviationIn(double[] values, int column) =>
        Deviations.Length == 0 ? 0 : values[values.Length - Deviations.Length + (Deviations.Length > 1 ? column : 0)];

    /// <summary>
    /// Refuses a value that lacks its regressors or its deviation. It returns how many rows at the end are only there to
    /// be forecast: with regressors, those after the last value.
    /// </summary>
    public long Check(string path, TimeSeries series)
    {
        var (observed, ahead) = (series.Columns.Count - Inputs.Length, 0L);
        foreach (var row in Inputs.Length > 0 ? series : Enumerable.Empty<TimedRow>())
        {
            ahead++;
            for (var column = 0; column < observed; column++)
            {
                var (deviation, isPresent) = (DeviationIn(row.Values, column), !double.IsNaN(row.Values[column]));
                var lacking = isPresent ? Array.FindIndex(RegressorsIn(row.Values), double.IsNaN) : -1;
                ahead = isPresent ? 0 : ahead;
                if (lacking >= 0 || deviation < 0 || (isPresent && double.IsNaN(deviation)))
                {
                    var name = lacking >= 0 ? Regressors[lacking] : Deviations[Deviations.Length > 1 ? column : 0];
                    throw new UsageException($"{path}, line {row.Line}, column '{name}': " + (lacking < 0 && deviation < 0
                        ? $"a standard deviation cannot be negative, but is {deviation}."
                        : $"the cell is missing, but '{series.Columns[column]}' has a value that needs it. Fill it in, or empty that value too."));
                }
            }
        }

        return Regressors.Length > 0 ? ahead : 0;
    }
}

/// <summary>The options behind <see cref="Terms"/>.</summary>
internal sealed class TermSwitches
{
    public const int MostSeasons = 9;

    private readonly Option<string[]> seasonal = new("--seasonal")
    {
        HelpName = "P|P:K",
        Description = "Add a season of P steps, of any shape or in K harmonics. It may be repeated.",
    };

    private readonly Option<int?> ar = Declare.Count("--ar", "p", "Add a stationary autoregression of this order.", 0, 50);

    private readonly Option<string[]> regressors = Declare.List(
        "--regressors", "A,B", "Add a fixed coefficient for each of these columns. Last rows with no value are forecast.");

    private readonly Option<string[]> deviations = Declare.List("--sd", "COLUMN", "Each row's own standard deviation of observation.");

    public Option[] All => [seasonal, ar, regressors, deviations];

    public Terms Read(Invocation run) => run.Get(seasonal)?.Length > MostSeasons
        ? throw new UsageException($"--seasonal can be given at most {MostSeasons} times.")
        : new([.. (run.Get(seasonal) ?? []).Select(Season.Parse)], run.Get(ar) ?? 0, run.Get(regressors) ?? [], run.Get(deviations) ?? []);
}
