using FunctionalDa.IO;

namespace FunctionalDa.Cli;

// Reconciles the options, the table and any checkpoint.
internal sealed partial class FilterCommand
{
    private (Checkpoint?, Bookmark?) Resume(Invocation run, FilterMethod chosen)
    {
        var path = run.Get(checkpoint);
        if (path is not null && chosen.Smooths)
        {
            throw new UsageException("--smooth needs every row at once, so it cannot go with --checkpoint. Leave one out.");
        }

        if (!File.Exists(path))
        {
            return (null, null);
        }

        var earlier = Checkpoint.Load(path, chosen.Identity);
        var saved = Bookmark.From(earlier, path);
        if (run.Get(fit) && !saved.Fit)
        {
            throw new UsageException($"--fit cannot go with resuming: the variances stay as {path} saved them. Leave it out, or start a new checkpoint.");
        }

        run.Notes(run.Get(fit) ? [$"The variances stay as the first run fitted them, and {path} saved them."] : []);
        return (earlier, saved);
    }

    private UsageException Mismatch(Invocation run, string saved, string given) =>
        new($"the checkpoint {run.Get(checkpoint)} was made with {saved}, not {given}. Run as before, or start a new checkpoint.");

    private UsageException AnotherModel(Invocation run) => Mismatch(run, "another model", $"{run.Get(model)} as it is given here");

    private TableOptions TableOptionsOf(Invocation run, Bookmark? saved)
    {
        var options = run.Get(sort) ? reading.ForTable(run).WithSort() : reading.ForTable(run);
        return (run.Get(timeFormat) ?? saved?.TimeFormat) is { } format ? options.WithTimeFormat(format) : options;
    }

    /// <summary>With a checkpoint, a last line that is unfinished and cannot be read is left for the next run.</summary>
    private (Table Table, FilterSetup Setup) ReadTable(Invocation run, ModelChoice choice, FilterMethod chosen, Bookmark? saved)
    {
        var (path, options) = (run.Get(data), TableOptionsOf(run, saved));
        try
        {
            return Read(options);
        }
        catch (Exception error) when (IsRefusal(error) && run.Has(checkpoint) && IsRereadable(path))
        {
            try
            {
                var read = Read(options.WithFinishedLinesOnly());
                var line = read.Table.UnfinishedLine;
                run.Notes(line == 0 ? [] : [$"Warning: line {line} of {path} has no ending and cannot be read as it is. It is left for the next run."]);
                return read;
            }
            catch (Exception again) when (IsRefusal(again))
            {
                // That line is not the cause, or not the only one.
            }

            throw;
        }

        static bool IsRefusal(Exception error) => error is InputException or UsageException;

        (Table Table, FilterSetup Setup) Read(TableOptions how)
        {
            var table = run.Waiting("Reading", () => Table.Open(path, how));
            try
            {
                return (table, SetUp(run, table, choice, chosen, saved));
            }
            catch
            {
                ((IDisposable)table).Dispose();
                throw;
            }
        }

        static bool IsRereadable(string path) =>
            File.Exists(path) && (File.ResolveLinkTarget(path, true) ?? new FileInfo(path)) is FileInfo { Exists: true, Length: > 0 };
    }

    private FilterSetup SetUp(Invocation run, Table table, ModelChoice choice, FilterMethod chosen, Bookmark? saved)
    {
        if (table.RowCount == 0 && saved is null)
        {
            throw new UsageException($"{table.Path} has no rows of data.");
        }

        choice = choice with { Terms = choice.Terms.In(table) };
        if (saved is not null && !saved.Model.Equals(choice.Identity, StringComparison.OrdinalIgnoreCase))
        {
            throw Mismatch(run, saved.Model, choice.Identity);
        }

        var series = ReadSeries(run, table, choice, saved);
        string[] observed = [.. series.Columns.SkipLast(choice.Terms.Inputs.Length)];
        var parts = choice.Parts(observed, (name, column) => variances.Given(run, name, observed, column));
        Room.Require($"{chosen.Members} members", (double)(chosen.Members ?? 1) * parts.Max(part => part.States.Count), 3, "--members");
        if (chosen.IsFree && parts[0].StartsDiffuse)
        {
            throw new UsageException("free uses no observation, so it needs a known start: a JSON model with initialMean and initialCovariance.");
        }

        if (saved is not null && !parts.Select(part => part.Variances.Length).SequenceEqual(saved.Variances.Select(kept => kept?.Length ?? -1)))
        {
            throw AnotherModel(run);
        }

        foreach (var (index, (part, kept)) in parts.Zip(saved?.Variances ?? []).Index())
        {
            if (!run.Get(fit) && part.Variances.Zip(kept).Any(pair => !double.IsNaN(pair.First) && pair.First != pair.Second))
            {
                run.Note($"The variances of {part.Label} stay as the checkpoint saved them, not as given now.");
            }

            (part.Variances, part.Excuse) = (kept, saved!.Excuses?.ElementAtOrDefault(index));
        }

        if (saved?.ModelDigest is { } digest && digest != Fingerprint.OfModel(parts))
        {
            throw AnotherModel(run);
        }

        // A first run starts at its first row, even if that has no value.
        var ahead = Math.Min(choice.Terms.Check(table.Path, series), table.RowCount - (saved is null ? 1 : 0));
        if (ahead > 0 && !run.Get(predictions))
        {
            run.Note($"The last {ahead} rows have no value, and are forecast. Give --predictions to see the values that are expected.");
        }

        var clock = ClockOf(run, series, choice, saved);
        if (clock.IsWhole)
        {
            Spacing.RequireWhole(table.Path, series, clock);
        }

        return new(choice, chosen, series, observed, parts, clock)
        {
            TakenRows = table.RowCount - ahead,
            WritesPredictions = run.Get(predictions),
            TimeLabel = table.IndicesOfTime(series.TimeName).Length > 1 ? "time" : series.TimeName,
        };
    }

    private TimeSeries ReadSeries(Invocation run, Table table, ModelChoice choice, Bookmark? saved)
    {
        TimeSeries series;
        try
        {
            series = Select(run, table, choice, saved);
        }
        catch
        {
            // A misjudged layout may be the cause.
            run.Notes(table.Warnings);
            throw;
        }

        run.Notes(series.Warnings);
        if (saved is not null && !series.Columns.SequenceEqual(saved.Columns, StringComparer.OrdinalIgnoreCase))
        {
            throw Mismatch(run, $"the columns {string.Join(", ", saved.Columns)}", string.Join(", ", series.Columns));
        }

        if (run.Has(checkpoint) && !run.Has(columns))
        {
            var lost = table.Columns.Where((_, index) => table.ColumnKinds[index] == (saved is null ? ColumnKind.Empty : ColumnKind.Number));
            run.Notes(lost.Except([.. table.IndicesOfTime(series.TimeName).Select(index => table.Columns[index]), .. series.Columns])
                .Select(name => $"'{name}' is not observed: the columns stay as the checkpoint {(saved is null ? "saves" : "saved")} them. "
                    + "To keep it, start a new checkpoint with it named in --columns, and give the variances if it has no values yet."));
        }

        if (series.TimeKind == TimeKind.Label && (choice.Named is not null || run.Has(checkpoint)))
        {
            var first = series.First();
            throw new UsageException(
                $"{table.Path}, line {first.Line}, column '{series.TimeName}': '{first.TimeText}' is not a number or a known kind of date. "
                + "Name the column or columns of times with --time, or give --time-format with a pattern such as dd/MM/yy.");
        }

        return series;
    }

    private TimeSeries Select(Invocation run, Table table, ModelChoice choice, Bookmark? saved)
    {
        var (timeName, terms) = (run.Get(time) ?? saved?.TimeColumn ?? table.Columns[0], choice.Terms);
        var observed = run.Has(columns) ? Declare.Among(run.Get(columns)!, table.Columns)
            : saved?.Columns.SkipLast(terms.Inputs.Length).ToArray() ?? choice.DefaultColumns(table, timeName, run);

        // The time itself may be a regressor, and columns may share their deviations.
        var values = observed.Concat(terms.Deviations.Distinct()).Select(table.IndexOf).ToList();
        foreach (var others in new[] { table.IndicesOfTime(timeName), terms.Regressors.Select(table.IndexOf) })
        {
            if (values.Concat(others).CountBy(index => index).FirstOrDefault(uses => uses.Value > 1) is { Value: > 1 } twice)
            {
                throw new UsageException($"the column '{table.Columns[twice.Key]}' is used twice. Name the times with --time, and each other column once.");
            }
        }

        return run.Waiting("Reading", () => table.Series(timeName, [.. observed, .. terms.Inputs]));
    }

    private Clock ClockOf(Invocation run, TimeSeries series, ModelChoice choice, Bookmark? saved)
    {
        var hasDates = choice.Named is not null && series.TimeKind == TimeKind.Date;
        if (!hasDates && run.Has(timeUnit))
        {
            throw new UsageException("--time-unit is for a named model with dates. Leave it out.");
        }

        if (!hasDates && !choice.Terms.HasWholeSteps)
        {
            return new Clock(choice.Named is null, 0, null);
        }

        if (saved?.Clock is { Unit: not null } kept)
        {
            if (run.Get(timeUnit) is { } given && given != kept.Unit)
            {
                run.Note($"The time unit stays {kept.UnitText}, as the checkpoint saved it.");
            }

            return kept;
        }

        // Until there are two different times there is no unit, and none is needed.
        var origin = saved?.Clock.Origin ?? series.First().Date?.Ticks ?? 0;
        if (choice.Terms.HasWholeSteps)
        {
            var whole = saved?.Clock ?? new Clock(false, origin, null) { IsWhole = true, Start = hasDates ? null : series.First().Time };
            return whole with { Unit = run.Get(timeUnit) ?? (series.Any() ? Spacing.Step(series, whole) : null) };
        }

        var sinceOrigin = series.Select(row => (double?)(row.Date!.Value.Ticks - origin) / TimeSpan.TicksPerSecond);
        var unit = run.Get(timeUnit) ?? (series.MedianInterval is > 0 and var median ? median : sinceOrigin.FirstOrDefault(step => step > 0));
        return new Clock(false, origin, unit);
    }
}
