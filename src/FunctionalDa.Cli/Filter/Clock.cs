using System.Text.RegularExpressions;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>
/// Gives each row its time in the model: its count for a JSON model, a number as it stands, and a date in
/// <paramref name="Unit"/> seconds since the ticks <paramref name="Origin"/>.
/// </summary>
internal sealed record Clock(bool CountsRows, long Origin, double? Unit)
{
    /// <summary>The calendar's mean month. A whole step that is a multiple of it follows the calendar.</summary>
    public const double Month = 30.436875 * 86400;

    private static readonly (string Name, double Seconds)[] Units = [("year", 12 * Month), ("month", Month), ("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1)];

    /// <summary>Whether times are whole steps. Numbers then count in <see cref="Unit"/> from <see cref="Start"/>.</summary>
    public bool IsWhole { get; init; }

    /// <summary>With whole steps, the first time if it is a number.</summary>
    public double? Start { get; init; }

    /// <summary>The unit in words, such as "7 days".</summary>
    public string? UnitText
    {
        get
        {
            if (Unit is not { } seconds)
            {
                return null;
            }

            if (Start is not null)
            {
                return $"{seconds:G6}";
            }

            var (name, length) = Units.FirstOrDefault(unit => seconds % unit.Seconds == 0, Units[^1]);
            return $"{seconds / length} {name}{(seconds == length ? "" : "s")}";
        }
    }

    /// <summary>The seconds in a length such as 30s, 5min, 1h, 7d, 3months or 1year.</summary>
    public static double? ParseUnit(string text)
    {
        var parts = Regex.Match(text, "^(.*?) ?(d|h|min|s|day|hour|minute|second|month|year)s?$");
        return parts.Success && Declare.Finite(parts.Groups[1].Value) is > 0 and var count
            ? count * Units.First(unit => unit.Name.StartsWith(parts.Groups[2].Value, StringComparison.Ordinal)).Seconds
            : null;
    }

    /// <param name="row">The row.</param>
    /// <param name="index">The number of rows before it, those of earlier runs included.</param>
    public double TimeOf(TimedRow row, long index) => CountsRows ? index : IsWhole ? Math.Round(Elapsed(row)) : Elapsed(row);

    /// <summary>The units since the origin, whole or not.</summary>
    public double Elapsed(TimedRow row) =>
        row.Date is not { } date ? Start is not { } start ? row.Time : row.Time == start ? 0 : (row.Time - start) / Unit!.Value
        : date.Ticks == Origin ? 0
        : IsWhole && Unit % Month == 0 ? MonthsBetween(new(Origin), date) * Month / Unit!.Value
        : (date.Ticks - Origin) / (Unit!.Value * TimeSpan.TicksPerSecond);

    /// <summary>It is whole for days of the month up to three apart, such as first working days, and for months' ends.</summary>
    public static double MonthsBetween(DateTime first, DateTime second)
    {
        var days = Math.Min(second.Day, 28) - Math.Min(first.Day, 28);
        var months = (12 * (second.Year - first.Year)) + second.Month - first.Month + (days / 28.0);
        return Math.Abs(months - Math.Round(months)) < 3.5 / 28 ? Math.Round(months) : months;
    }
}
