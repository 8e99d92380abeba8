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

    private static readonly JsonSerializerOptions Strict = new() { RespectNullableAnnotations = true };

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

    /// <summary>The <see cref="Fingerprint"/> of the model, at the saved variances.</summary>
    public ulong? ModelDigest { get; init; }

    /// <summary>Whether the first run was given --fit, so that the same command may be run again.</summary>
    public bool Fit { get; init; }

    /// <summary>The digests of the last rows, with their times.</summary>
    public List<ulong>? Recent { get; init; }

    /// <summary>The digest of the first row.</summary>
    public ulong? First { get; init; }

    /// <summary>One digest of all the rows.</summary>
    public ulong? All { get; init; }

    public UnfinishedLine? Unfinished { get; init; }

    /// <summary>For each part, why it is left out, or null. It is null itself if none is.</summary>
    public string?[]? Excuses { get; init; }

    /// <summary>The latest deviation of each observed column, from --sd, or null before its first.</summary>
    public double?[]? Deviations { get; init; }

    public static Bookmark From(Checkpoint checkpoint, string path)
    {
        Bookmark? saved;
        try
        {
            saved = JsonSerializer.Deserialize<Bookmark>(checkpoint.Notes.GetValueOrDefault(NoteName, ""), Strict);
        }
        catch (JsonException)
        {
            saved = null;
        }

        return saved ?? throw new UsageException($"{path} was not saved by fda filter. Name another file.");
    }

    public Checkpoint AddTo(Checkpoint checkpoint) => checkpoint.WithNote(NoteName, JsonSerializer.Serialize(this));
}

/// <summary>The last row came from a line with no ending, and is done again if that changes.</summary>
/// <param name="Text">The line as it was.</param>
/// <param name="WasFitted">Whether the variances were fitted with it.</param>
/// <param name="Before">The place before it, unless it was the first row. Its states follow the checkpoint's own.</param>
/// <param name="IsWild">Whether one of its values was far from its forecast, as a number cut short may be.</param>
internal sealed record UnfinishedLine(string Text, bool WasFitted, Bookmark? Before, bool IsWild = false);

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
