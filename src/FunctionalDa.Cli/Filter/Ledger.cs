using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>What is remembered of the rows used so far, for the next <see cref="Bookmark"/>.</summary>
internal sealed class Ledger(Bookmark? saved)
{
    /// <summary>How many of the last rows are remembered one by one.</summary>
    public const int Remembered = 64;

    public Moment? Last { get; private set; } = saved?.Last;

    public List<ulong> UsedAtLast { get; } = [.. saved?.UsedAtLast ?? []];

    public Queue<ulong> Recent { get; } = new(saved?.Recent ?? []);

    public ulong? First { get; private set; } = saved?.First;

    public ulong? All { get; private set; } = saved is null ? Fingerprint.Empty : saved.All;

    public void Add(TimedRow row)
    {
        var digest = Fingerprint.OfRow(row);
        First = Last is null ? digest : First;
        All = All is { } sofar ? Fingerprint.Add(sofar, digest) : null;
        if (Moment.Of(row) != Last)
        {
            UsedAtLast.Clear();
        }

        Last = Moment.Of(row);
        UsedAtLast.Add(Fingerprint.OfValues(row));
        Recent.Enqueue(digest);
        if (Recent.Count > Remembered)
        {
            Recent.Dequeue();
        }
    }
}
