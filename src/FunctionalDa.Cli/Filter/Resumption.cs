using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>Where a run takes up a table, once that is seen to agree with the rows that the checkpoint used.</summary>
/// <param name="Checkpoint">The checkpoint.</param>
/// <param name="Saved">The place to go on from.</param>
/// <param name="Skipped">How many rows at the start of the series lie before that place.</param>
/// <param name="Rewinds">Whether that place is the one before an unfinished line, which has changed or is gone.</param>
internal sealed record Resumption(Checkpoint Checkpoint, Bookmark Saved, long Skipped, bool Rewinds)
{
    /// <summary>Null means that the run starts afresh, since the set-up itself rested on a line that has changed or is gone.</summary>
    public static Resumption? Find(Invocation run, Checkpoint checkpoint, Bookmark saved, Table table, TimeSeries series)
    {
        var reachesBack = series.FirstOrDefault() is { } first && Moment.Of(first).CompareWith(saved.Last) < 0;
        if (saved.Unfinished is { Before: var before } line)
        {
            var (used, next, warning) = before is null ? (0, series.FirstOrDefault(), null) : Match(before, table, series, reachesBack);
            var text = next is null ? null : table.LineText(next.Line);

            // In a table of new rows alone, the first is another row unless it is the same line, grown.
            var isThatLine = text is not null && ((reachesBack && before is not null) || text.StartsWith(line.Text, StringComparison.Ordinal));
            var differs = next is not null && (before is null && isThatLine ? text != line.Text : Fingerprint.OfRow(next) != saved.Recent?.LastOrDefault());

            // A table that goes on without that line can never confirm it. It stands only if it may well have been whole:
            // some programs end no table's last line, and each of their tables would lose a row.
            var isGone = differs && !isThatLine && !reachesBack;
            var doubt = $"Warning: the last run ended on a line with no ending, '{line.Text}', which {table.Path} does not have.";
            if (isGone && table.UnfinishedLine != 0 && !line.IsWild)
            {
                run.Note($"{doubt} It is kept as whole, since this table has no last ending either. If it was cut short, delete the checkpoint and run on the whole table.");
            }
            else if (isGone || (differs && isThatLine))
            {
                var changed = $"Line {next!.Line} was unfinished at the last run, and has changed";
                var lost = $"{doubt} It may have been cut short, so its row is taken back: "
                    + "discard the estimate that was written for it. A last line with an ending is always kept.";
                if (before is null || (isThatLine && line.WasFitted && used == before.Rows))
                {
                    run.Note(isThatLine ? $"{changed}. The first run rested on it, so every row is done again." : lost);
                    return null;
                }

                run.Note(isThatLine ? $"{changed}. Its row is done again." : lost);
                run.Notes(new[] { warning, line.WasFitted ? "Warning: the variances stay as they were fitted, with the unfinished line." : null }.OfType<string>());
                return new(checkpoint, before, used, true);
            }
        }

        var found = Match(saved, table, series, reachesBack);
        run.Notes(found.Warning is null ? [] : [found.Warning]);
        return new(checkpoint, saved, found.Used, false);
    }

    /// <summary>Counts the rows that were used, and finds the one after them. It refuses a change among the last.</summary>
    private static (long Used, TimedRow? Next, string? Warning) Match(Bookmark saved, Table table, TimeSeries series, bool reachesBack)
    {
        var (seen, lines) = (new Ledger(null), new Queue<long>());
        var (count, atLast) = (0L, new List<TimedRow>());
        TimedRow? next = null;
        foreach (var row in series)
        {
            var order = Moment.Of(row).CompareWith(saved.Last);
            if (order > 0 || atLast.Count == saved.UsedAtLast.Count)
            {
                next = row;
                break;
            }

            count++;
            seen.Add(row);
            lines.Enqueue(row.Line);
            if (lines.Count > Ledger.Remembered)
            {
                lines.Dequeue();
            }

            if (order == 0)
            {
                atLast.Add(row);
            }
        }

        // A table that starts at the saved time may hold only new rows, so only a repeat of the last used ones is skipped.
        var values = atLast.ConvertAll(Fingerprint.OfValues);
        if (!reachesBack)
        {
            var repeated = values.Count;
            while (!values.Take(repeated).SequenceEqual(saved.UsedAtLast.TakeLast(repeated)))
            {
                repeated--;
            }

            return (repeated, atLast.ElementAtOrDefault(repeated) ?? next, null);
        }

        if (next is null && atLast.Count < saved.UsedAtLast.Count)
        {
            return (count, null, $"Warning: {table.Path} ends before the last row that the checkpoint used, so none of its rows is taken as new.");
        }

        var differing = lines.Reverse().Zip(seen.Recent.Reverse(), Enumerable.Reverse(saved.Recent ?? []))
            .Concat(atLast.Select(row => row.Line).Reverse().Zip(Enumerable.Reverse(values), Enumerable.Reverse(saved.UsedAtLast)))
            .FirstOrDefault(row => row.Second != row.Third).First;
        if (differing > 0)
        {
            throw new UsageException(
                $"{table.Path}, line {differing}: the rows up to here are not those that the checkpoint used. One has been changed, "
                + "added or removed. Put them back, or delete the checkpoint and run on the whole table.");
        }

        return (count, next, seen.First == saved.First && seen.All != saved.All
            ? $"Warning: early rows of {table.Path} have changed since they were used. The estimates rest on them as they were; "
                + "delete the checkpoint to use them as they are."
            : null);
    }
}
