using FunctionalDa.CSharp;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>Takes the rows through every part's filter, and counts what it sees.</summary>
internal sealed class FilterRun
{
    /// <summary>The deviations from its forecast beyond which a value is not believed unless its line has ended.</summary>
    private const double Wild = 5;

    private readonly FilterSetup setup;
    private readonly Lane[] lanes;
    private readonly Bookmark? saved;
    private readonly Checkpoint? earlier;
    private readonly Ledger ledger;
    private readonly int outputs;
    private readonly bool predicts;
    private readonly double?[]? ownDeviations;
    private readonly List<TimedRow> rowsAhead = [];
    private (Bookmark? Place, Func<Checkpoint, Checkpoint>[] States)? beforeUnfinished;
    private bool lastWasWild;
    private Moment? last;
    private TimedRow? lastRow;

    public FilterRun(FilterSetup setup, ulong seed, Resumption? from, bool predicts)
    {
        (this.setup, this.predicts) = (setup, predicts);
        (earlier, saved, Skipped) = (from?.Checkpoint, from?.Saved, from?.Skipped ?? 0);
        (last, ledger) = (saved?.Last, new(saved));
        ownDeviations = setup.Model.Terms.Deviations.Length == 0 ? null : [.. saved?.Deviations ?? new double?[setup.Observed.Length]];
        Innovations = [.. setup.Filtered().Select(column => new InnovationLog(setup.Observed[column], setup.Model.Terms))];
        ModelPart[] parts = [.. setup.Active];
        var start = from is null ? setup.Clock.TimeOf(setup.Series.First(), 0) : 0;
        lanes = new Lane[parts.Length];
        var columns = 0;
        foreach (var (index, part) in parts.Index())
        {
            var system = part.Build(part.Variances);
            lanes[index] = new(part, system, setup.Method.Follow(system.Model), outputs, columns);
            (outputs, columns) = (outputs + part.Outputs.Count, columns + system.Sensors.Size);
            if (from is null)
            {
                lanes[index].Track.Start(new Key(seed).Split(index), start, part.Prior(part.Variances));
            }
            else
            {
                lanes[index].Track.Resume(from.Checkpoint, (from.Rewinds ? parts.Length : 0) + index);
            }
        }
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

    /// <summary>For each column that is filtered.</summary>
    public InnovationLog[] Innovations { get; }

    public Gaps Gaps { get; } = new();

    /// <summary>How many diffuse states this run's values determined.</summary>
    public int Determined => lanes.Sum(lane => Math.Min(lane.Determined, lane.Part.States.Count));

    public long TotalRows => (saved?.Rows ?? 0) + Rows;

    public double TotalLogLikelihood => (saved is null ? 0 : saved.LogLikelihood ?? double.NaN) + LogLikelihood;

    public bool IsStillDiffuse => lanes.Any(lane => !lane.Track.HasStarted);

    /// <summary>The filtered or smoothed estimate at each new row.</summary>
    public IEnumerable<Estimate> Estimates(Invocation run, ProgressBar progress) =>
        setup.Method.Smooths ? Smoothed(run, progress) : Filtered(progress);

    /// <summary>The estimates for so many steps after the last row, or else for the table's own rows to be forecast.</summary>
    public IEnumerable<Estimate> Forecasts(int count)
    {
        if (count == 0)
        {
            return Ahead(rowsAhead.Select(row => (row, setup.Clock.TimeOf(row, 0))));
        }

        if (lastRow is null || Moment.Of(lastRow) != last)
        {
            throw new UsageException("--forecast needs a table that reaches the saved time. Give the grown table.");
        }

        var interval = setup.Clock.IsWhole || double.IsNaN(setup.Series.MedianInterval) ? setup.Clock.Unit : setup.Series.MedianInterval;
        var rows = setup.Series.Following(
            lastRow,
            interval ?? (lastRow.Date is null ? 1 : throw new UsageException("--forecast needs two different dates to take its step from.")),
            count);
        return Ahead(rows.Select((row, step) => (row, setup.Clock.IsWhole ? setup.Clock.TimeOf(lastRow, 0) + step + 1 : setup.Clock.TimeOf(row, TotalRows + step))));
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
            bookmark = bookmark with { Unfinished = new(table.LineText(UnfinishedLine), hasFitted, place, lastWasWild) };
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
        Excuses = lanes.Length < setup.Parts.Length ? [.. setup.Parts.Select(part => part.Excuse)] : null,
        Deviations = ownDeviations?.ToArray(),
    };

    private IEnumerable<Estimate> Filtered(ProgressBar progress)
    {
        long seen = 0;
        foreach (var row in setup.Series)
        {
            progress.Advance();
            lastRow = row;
            Gaps.Add(row);
            if (++seen > Math.Max(Skipped, setup.TakenRows))
            {
                rowsAhead.Add(row);
            }
            else if (seen > Skipped)
            {
                beforeUnfinished = !WillSave || row.Line != UnfinishedLine ? null : last is null ? (null, []) : (Place(), Snapshots());
                yield return Step(row);
            }
        }
    }

    private List<Estimate> Smoothed(Invocation run, ProgressBar progress)
    {
        var estimates = Filtered(progress).ToList();
        foreach (var lane in lanes)
        {
            foreach (var (estimate, belief) in estimates.Zip(run.Interruptibly(lane.Track.Smooth)))
            {
                lane.Show(belief, estimate);
            }
        }

        return estimates;
    }

    private IEnumerable<Estimate> Ahead(IEnumerable<(TimedRow Row, double Time)> rows)
    {
        var cursors = Array.ConvertAll(lanes, lane => lane.Track.Forecast(rows.Select(each => each.Time)).GetEnumerator());
        foreach (var (row, time) in rows)
        {
            var estimate = Blank(row, time, true);
            foreach (var (lane, cursor) in lanes.Zip(cursors))
            {
                cursor.MoveNext();
                lane.Show(cursor.Current, estimate);
                Predict(lane, cursor.Current, lane.System.Observe(new(time, row.Values)), estimate);
            }

            yield return estimate;
        }
    }

    private Estimate Step(TimedRow row)
    {
        var estimate = Blank(row, setup.Clock.TimeOf(row, TotalRows), false);
        var absent = setup.Clock.IsWhole ? (long)Math.Max(0, estimate.Time - lanes[0].Track.Time - 1) : 0;
        lastWasWild = false;
        foreach (var lane in lanes)
        {
            var observation = lane.System.Observe(new(estimate.Time, row.Values));
            try
            {
                var (prior, posterior, diagnostics) = lane.Track.Step(setup.Method.IsFree ? observation.At(estimate.Time, [.. lane.System.Sensors.Values]) : observation);
                LogLikelihood += setup.Method.IsFree ? double.NaN : diagnostics.LogLikelihood;
                Rejected += diagnostics.Rejected.Count;
                Missing += observation.Missing + absent;
                lane.Determined += prior is Gaussian { IsDiffuse: true } ? diagnostics.InnovationVariance.Count(double.IsPositiveInfinity) : 0;
                lane.Show(posterior, estimate);
                Predict(lane, prior, observation, estimate);
                var scaled = InnovationLog.InDeviations(diagnostics);
                for (var k = 0; k < scaled.Length; k++)
                {
                    Innovations[lane.FirstColumn + k].Add(scaled[k], absent);
                    lastWasWild |= Math.Abs(scaled[k]) > Wild;
                }
            }
            catch (AssimilationException error)
            {
                throw new RunFailedException($"the filter for {lane.Part.Label} failed at line {row.Line}. {error.Cause}");
            }
        }

        Rows++;
        last = Moment.Of(row);
        if (WillSave)
        {
            ledger.Add(row);
        }

        return estimate;
    }

    private Estimate Blank(TimedRow row, double time, bool isForecast)
    {
        for (var column = 0; column < ownDeviations?.Length && !isForecast; column++)
        {
            ownDeviations[column] = setup.Model.Terms.DeviationIn(row.Values, column) is >= 0 and var own ? own : ownDeviations[column];
        }

        return new(row, time, isForecast, new Band[outputs], predicts ? new Band[Innovations.Length] : []);
    }

    // A row without a deviation of its own takes the latest. One without a regressor cannot be predicted.
    private void Predict(Lane lane, IBelief prior, Observation sensors, Estimate estimate)
    {
        if (!predicts)
        {
            return;
        }

        var (terms, values) = (setup.Model.Terms, estimate.Row.Values);
        var bands = estimate.Predicted.AsSpan(lane.FirstColumn, sensors.Size);
        Band.Fill(prior.Predict(sensors), bands);
        for (var k = 0; k < bands.Length; k++)
        {
            var column = lane.Part.Columns.Start.Value + k;
            bands[k] = terms.RegressorsIn(values).Any(double.IsNaN) ? new(double.NaN, double.NaN)
                : double.IsNaN(terms.DeviationIn(values, column)) ? bands[k] with { Deviation = double.Hypot(bands[k].Deviation, ownDeviations![column] ?? double.NaN) }
                : bands[k];
        }
    }

    /// <summary>A part as it runs, with its first places among an estimate's outputs and predictions.</summary>
    private sealed record Lane(ModelPart Part, LinearSystem System, Track Track, int FirstOutput, int FirstColumn)
    {
        public int Determined { get; set; }

        public void Show(IBelief belief, Estimate estimate) =>
            Band.Fill(System.Readout is null ? belief : belief.Predict(System.Readout(estimate.Time)), estimate.Outputs.AsSpan(FirstOutput));
    }
}
