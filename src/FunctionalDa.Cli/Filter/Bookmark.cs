using System.Text.Json;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>
/// What <c>fda filter</c> keeps in a checkpoint beside the beliefs: its set-up, and how far it has read. The names of
/// these properties are part of the file's format, and a new one must be optional.
/// </summary>
internal sealed record Bookmark
{
    private const string NoteName = "fda filter";

    public required string Model { get; init; }

    public required string TimeColumn { get; init; }

    public required string TimeFormat { get; init; }

    public required string[] Columns { get; init; }

    public required double[][] Variances { get; init; }

    public required Clock Clock { get; init; }

    public required long Rows { get; init; }

    public required double? LogLikelihood { get; init; }

    public required Moment Last { get; init; }

    /// <summary>A digest of the values of each row that was used at the last time.</summary>
    public required List<ulong> UsedAtLast { get; init; }

    public static Bookmark From(Checkpoint checkpoint, string path)
    {
        try
        {
            return JsonSerializer.Deserialize<Bookmark>(checkpoint.Notes.GetValueOrDefault(NoteName, ""))!;
        }
        catch (JsonException)
        {
            throw new UsageException($"{path} was not saved by fda filter. Name another file.");
        }
    }

    // FNV-1a over the values' bits.
    public static ulong Digest(TimedRow row) => row.Values.Aggregate(
        0xCBF29CE484222325,
        (hash, value) => ulong.RotateLeft((hash ^ BitConverter.DoubleToUInt64Bits(double.IsNaN(value) ? double.NaN : value)) * 0x100000001B3, 29));

    public Checkpoint AddTo(Checkpoint checkpoint) => checkpoint.WithNote(NoteName, JsonSerializer.Serialize(this));

    /// <summary>How many rows at the start of the series were used by earlier runs.</summary>
    public long CountUsed(TimeSeries series)
    {
        long earlier = 0;
        List<ulong> atLast = [];
        foreach (var row in series)
        {
            var order = Moment.Of(row).CompareWith(Last);
            if (order > 0 || atLast.Count == UsedAtLast.Count)
            {
                break;
            }

            if (order < 0)
            {
                earlier++;
            }
            else
            {
                atLast.Add(Digest(row));
            }
        }

        // A table that reaches back before the saved time repeats every used row. One that starts at that time may
        // hold only new rows, so there only a repeat of the last used ones is skipped.
        var repeated = atLast.Count;
        while (earlier == 0 && !atLast.Take(repeated).SequenceEqual(UsedAtLast.TakeLast(repeated)))
        {
            repeated--;
        }

        return earlier + repeated;
    }
}

/// <summary>A row's time, exactly: a number, or the ticks of a date with or without a zone.</summary>
internal readonly record struct Moment(double Number, long? Ticks, bool HasZone)
{
    public static Moment Of(TimedRow row) => new(row.Time, row.Date?.Ticks, row.Date?.Kind == DateTimeKind.Utc);

    private string Kind => Ticks is null ? "numbers" : HasZone ? "dates with a zone" : "dates without a zone";

    public int CompareWith(Moment saved) =>
        Kind != saved.Kind ? throw new UsageException($"the table's times are {Kind}, but the checkpoint's are {saved.Kind}. Write them as before.")
        : Ticks is { } ticks ? ticks.CompareTo(saved.Ticks)
        : Number.CompareTo(saved.Number);
}
