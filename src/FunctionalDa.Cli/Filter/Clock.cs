using System.Text.RegularExpressions;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>
/// Gives each row its time in the model: its count for a JSON model, a number as it stands, and a date in
/// <paramref name="Unit"/> seconds since the ticks <paramref name="Origin"/>.
/// </summary>
internal sealed record Clock(bool CountsRows, long Origin, double? Unit)
{
    private static readonly (string Name, double Seconds)[] Units = [("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1)];

    /// <summary>The unit in words, such as "7 days".</summary>
    public string? UnitText
    {
        get
        {
            if (Unit is not { } seconds)
            {
                return null;
            }

            var (name, length) = Units.FirstOrDefault(unit => seconds % unit.Seconds == 0, Units[^1]);
            return $"{seconds / length} {name}{(seconds == length ? "" : "s")}";
        }
    }

    /// <summary>The seconds in a length such as 30s, 5min, 1h or 7d.</summary>
    public static double? ParseUnit(string text)
    {
        var parts = Regex.Match(text, "^(.*?) ?(d|h|min|s|day|hour|minute|second)s?$");
        return parts.Success && Declare.Finite(parts.Groups[1].Value) is > 0 and var count
            ? count * Units.First(unit => unit.Name[0] == parts.Groups[2].Value[0]).Seconds
            : null;
    }

    /// <param name="row">The row.</param>
    /// <param name="index">The number of rows before it, those of earlier runs included.</param>
    public double TimeOf(TimedRow row, long index) =>
        CountsRows ? index
        : row.Date is not { } date ? row.Time
        : date.Ticks == Origin ? 0
        : (date.Ticks - Origin) / (Unit!.Value * TimeSpan.TicksPerSecond);
}
