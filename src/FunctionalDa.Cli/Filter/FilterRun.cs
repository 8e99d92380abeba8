using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>The estimate of every state at one row. A forecast's row has no values, and the line 0.</summary>
internal sealed record Estimate(TimedRow Row, double[] Means, double[] Deviations);

/// <summary>Everything that a run is made of, once the options, the table and any checkpoint agree.</summary>
internal sealed record FilterSetup(ModelChoice Model, FilterMethod Method, TimeSeries Series, ModelPart[] Parts, Clock Clock)
{
    public string[] States { get; } = [.. Parts.SelectMany(part => part.States)];
}

/// <summary>Takes the rows through every part's filter, and counts what it sees.</summary>
internal sealed class FilterRun
{
    private readonly FilterSetup setup;
    private readonly (Range Columns, Observation Sensors, Track Track)[] lanes;
    private readonly Bookmark? saved;
    private readonly Checkpoint? earlier;
    private readonly Ledger ledger;
    private (Bookmark? Place, Func<Checkpoint, Checkpoint>[] States)? beforeUnfinished;
    private Moment? last;
    private TimedRow? lastRow;

    public FilterRun(FilterSetup setup, ulong seed, Resumption? from)
    {
        this.setup = setup;
        (earlier, saved, Skipped) = (from?.Checkpoint, from?.Saved, from?.Skipped ?? 0);
        (last, ledger) = (saved?.Last, new(saved));
        lanes = [.. setup.Parts.Select((part, index) =>
        {
            var (model, sensors) = part.Build(part.Variances);
            var track = setup.Method.Follow(model);
            if (from is null)
            {
                track.Start(new Key(seed).Split(index), setup.Clock.TimeOf(setup.Series.First(), 0), part.Prior);
            }
            else
            {
                track.Resume(from.Checkpoint, (from.Rewinds ? setup.Parts.Length : 0) + index);
            }

            return (part.Columns, sensors, track);
        })];
    }

    /// <summary>Whether the rows' digests are kept, which a checkpoint needs.</summary>
    public bool WillSave { get; init; }

    /// <summary>The table's line that may yet change, or 0.</summary>
    public long UnfinishedLine { get; init; }

    /// <summary>The rows that earlier runs used.</summary>
    public long Skipped { get; }

    public long Rows { get; private set; }

    public long Missing { get; private set; }

    public long Rejected { get; private set; }

    public double LogLikelihood { get; private set; }

    public long TotalRows => (saved?.Rows ?? 0) + Rows;

    public double TotalLogLikelihood => (saved is null ? 0 : saved.LogLikelihood ?? double.NaN) + LogLikelihood;

    public bool IsStillDiffuse => lanes.Any(lane => !lane.Track.HasStarted);

    /// <summary>The filtered or smoothed estimate at each new row.</summary>
    public IEnumerable<Estimate> Estimates(Invocation run, ProgressBar progress) =>
        setup.Method.Smooths ? Smoothed(run, progress) : Filtered(progress);

    /// <summary>The estimates for so many steps after the last row.</summary>
    public IEnumerable<Estimate> Forecasts(int count)
    {
        if (count == 0)
        {
            return [];
        }

        if (lastRow is null || Moment.Of(lastRow) != last)
        {
            throw new UsageException("--forecast needs a table that reaches the saved time. Give the grown table.");
        }

        var interval = double.IsNaN(setup.Series.MedianInterval) ? setup.Clock.Unit : setup.Series.MedianInterval;
        var rows = setup.Series.Following(
            lastRow,
            interval ?? (lastRow.Date is null ? 1 : throw new UsageException("--forecast needs two different dates to take its step from.")),
            count);
        var times = rows.Select((row, step) => setup.Clock.TimeOf(row, TotalRows + step));
        return Together(rows, [.. lanes.Select(lane => lane.Track.Forecast(times))]);
    }

    /// <param name="table">The table that was read.</param>
    /// <param name="askedFit">Whether --fit was given.</param>
    /// <param name="hasFitted">Whether this run fitted anything.</param>
    public Checkpoint ToCheckpoint(Table table, bool askedFit, bool hasFitted)
    {
        if (Rows == 0)
        {
            return earlier!;
        }

        var bookmark = Place() with
        {
            ModelDigest = saved?.ModelDigest ?? Fingerprint.OfModel(setup.Parts),
            Fit = saved?.Fit ?? askedFit,
        };
        if (beforeUnfinished is var (before, _))
        {
            var place = before is null ? null : before with { ModelDigest = bookmark.ModelDigest, Fit = bookmark.Fit };
            bookmark = bookmark with { Unfinished = new(table.LineText(UnfinishedLine), hasFitted, place) };
        }

        return Snapshots().Concat(beforeUnfinished?.States ?? [])
            .Aggregate(bookmark.AddTo(new Checkpoint(setup.Method.Identity)), (sofar, addState) => addState(sofar));
    }

    private Func<Checkpoint, Checkpoint>[] Snapshots() => Array.ConvertAll(lanes, lane => lane.Track.Snapshot());

    private Bookmark Place() => new()
    {
        Model = setup.Model.Identity,
        TimeColumn = setup.Series.TimeName,
        TimeFormat = setup.Series.TimeFormat,
        Columns = [.. setup.Series.Columns],
        Variances = [.. setup.Parts.Select(part => part.Variances)],
        Clock = setup.Clock,
        Rows = TotalRows,
        LogLikelihood = double.IsFinite(TotalLogLikelihood) ? TotalLogLikelihood : null,
        Last = last!.Value,
        UsedAtLast = [.. ledger.UsedAtLast],
        Recent = [.. ledger.Recent],
        First = ledger.First,
        All = ledger.All,
    };

    private IEnumerable<Estimate> Filtered(ProgressBar progress)
    {
        long seen = 0;
        foreach (var row in setup.Series)
        {
            progress.Advance();
            lastRow = row;
            if (seen++ >= Skipped)
            {
                beforeUnfinished = !WillSave || row.Line != UnfinishedLine ? null : last is null ? (null, []) : (Place(), Snapshots());
                yield return Step(row);
            }
        }
    }

    private IEnumerable<Estimate> Smoothed(Invocation run, ProgressBar progress)
    {
        var rows = Filtered(progress).Select(estimate => estimate.Row).ToList();
        return Together(rows, run.Interruptibly(() => Array.ConvertAll(lanes, lane => lane.Track.Smooth())));
    }

    private Estimate Step(TimedRow row)
    {
        var time = setup.Clock.TimeOf(row, TotalRows);
        var beliefs = new IBelief[lanes.Length];
        for (var index = 0; index < lanes.Length; index++)
        {
            var (columns, sensors, track) = lanes[index];
            var observation = sensors.At(time, row.Values[columns]);
            try
            {
                (beliefs[index], var diagnostics) = track.Step(setup.Method.IsFree ? sensors.At(time, [.. sensors.Values]) : observation);
                LogLikelihood += setup.Method.IsFree ? double.NaN : diagnostics.LogLikelihood;
                Rejected += diagnostics.Rejected.Count;
                Missing += observation.Missing;
            }
            catch (AssimilationException error)
            {
                throw new RunFailedException($"the filter for {setup.Parts[index].Label} failed at line {row.Line}. {error.Cause}");
            }
        }

        Rows++;
        last = Moment.Of(row);
        if (WillSave)
        {
            ledger.Add(row);
        }

        return Join(row, beliefs);
    }

    private IEnumerable<Estimate> Together(IEnumerable<TimedRow> rows, IEnumerable<IBelief>[] beliefs)
    {
        var cursors = Array.ConvertAll(beliefs, each => each.GetEnumerator());
        foreach (var row in rows)
        {
            Array.ForEach(cursors, cursor => cursor.MoveNext());
            yield return Join(row, Array.ConvertAll(cursors, cursor => cursor.Current));
        }
    }

    private Estimate Join(TimedRow row, IBelief[] beliefs)
    {
        var estimate = new Estimate(row, new double[setup.States.Length], new double[setup.States.Length]);
        var place = 0;
        foreach (var belief in beliefs)
        {
            var (mean, variance) = (belief.Mean, belief.Variance);
            for (var state = 0; state < belief.Size; state++, place++)
            {
                (estimate.Means[place], estimate.Deviations[place]) = (mean[state], Math.Sqrt(variance[state]));
            }
        }

        return estimate;
    }
}
