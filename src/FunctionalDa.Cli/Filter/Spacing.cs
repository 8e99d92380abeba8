using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>How a table's rows are spaced, for the models that take whole steps.</summary>
internal static class Spacing
{
    /// <summary>The share of a step by which a row may be off: a daily row by an hour, or a month as a decimal year.</summary>
    private const double Slack = 0.075;

    private const double MostSteps = 1e6;

    /// <summary>
    /// The commonest interval, or null if there is none. For dates it is in seconds, and in mean months where they follow
    /// the calendar. <paramref name="clock"/> gives the origin, which may be an earlier run's.
    /// </summary>
    public static double? Step(TimeSeries series, Clock clock)
    {
        if (clock.Start is { } start)
        {
            // Numbers are often rounded, as a month is to 0.083 or 0.084 of a year.
            var intervals = Pairs(series.Select(row => row.Time).Prepend(start)).Select(pair => pair.After - pair.Before).Where(interval => interval > 0);
            if (Commonest(intervals.Select(interval => Math.Round(50 * Math.Log(interval)))) is not { } size)
            {
                return null;
            }

            var mean = intervals.Where(interval => Math.Abs((50 * Math.Log(interval)) - size) < 10).Average();
            var tidy = mean < 1 ? 1 / Math.Round(1 / mean) : Math.Round(mean);
            var span = series.Last().Time - start;
            return Math.Abs((span / tidy) - Math.Round(span / tidy)) < Slack && Math.Abs((tidy / mean) - 1) < 0.003 ? tidy : mean;
        }

        var dates = Pairs(series.Select(row => row.Date!.Value).Prepend(new DateTime(clock.Origin))).Where(pair => pair.After > pair.Before);
        var seconds = Commonest(dates.Select(pair => (pair.After - pair.Before).TotalSeconds));
        if (Commonest(dates.Select(pair => Clock.MonthsBetween(pair.Before, pair.After))) is not (> 0 and var months) || !double.IsInteger(months))
        {
            return seconds;
        }

        // Every four weeks is no month, however near.
        var isEven = dates.All(pair => (pair.After - pair.Before).TotalSeconds % seconds == 0);
        var keepsDay = dates.All(pair => pair.Before.Day == pair.After.Day || pair.Before.AddDays(1).Day == pair.After.AddDays(1).Day);
        return keepsDay || !isEven ? months * Clock.Month : seconds;
    }

    /// <summary>Refuses a row between steps, or two times in one step.</summary>
    public static void RequireWhole(string path, TimeSeries series, Clock clock)
    {
        TimedRow? before = null;
        foreach (var row in series)
        {
            var (step, previous) = (clock.TimeOf(row, 0), before is null ? double.NaN : clock.TimeOf(before, 0));
            var slack = row.Date is not null && clock.Unit % Clock.Month == 0 ? 0 : Slack;
            var fault = Math.Abs(clock.Elapsed(row) - step) > slack || (step == previous && row.Time != before!.Time) ? "lies between steps"
                : step - previous > MostSteps ? $"lies more than {MostSteps} steps after the row before it"
                : null;
            before = fault is null ? row : throw new UsageException(
                $"{path}, line {row.Line}: '{row.TimeText}' {fault}. With --seasonal or --ar, steps are whole, and here they are {clock.UnitText} apart "
                + $"from the first row. Correct or delete the row{(row.Date is null ? ", or add empty rows to show the step" : ", or give the step with --time-unit")}.");
        }
    }

    private static IEnumerable<(T Before, T After)> Pairs<T>(IEnumerable<T> items)
    {
        using var each = items.GetEnumerator();
        each.MoveNext();
        for (var before = each.Current; each.MoveNext(); before = each.Current)
        {
            yield return (before, each.Current);
        }
    }

    private static double? Commonest(IEnumerable<double> values) =>
        values.CountBy(value => value).OrderByDescending(each => each.Value).ThenBy(each => each.Key).Select(each => (double?)each.Key).FirstOrDefault();
}

/// <summary>Watches the intervals between rows, of which a JSON model knows nothing.</summary>
internal sealed class Gaps
{
    private TimedRow? last;
    private double shortest = double.PositiveInfinity;
    private (double Length, TimedRow Before, TimedRow After)? longest;

    /// <summary>Months and years differ in length, but by less than this allows.</summary>
    public string? Warning => longest is var (length, before, after) && length > 1.5 * shortest
        ? $"Warning: the rows are not evenly spaced, but a JSON model takes one step per row, even over the gap from {before.TimeText} "
            + $"to {after.TimeText} (line {after.Line}). Add an empty row for each missing step, or use a named model."
        : null;

    public void Add(TimedRow row)
    {
        if (last is not null && row.Time - last.Time is var length)
        {
            shortest = Math.Min(shortest, length);
            longest = length <= longest?.Length ? longest : (length, last, row);
        }

        last = row;
    }
}
