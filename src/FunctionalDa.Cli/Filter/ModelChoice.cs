using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>What --model names, a built-in model or else a JSON file, and what other options add to it.</summary>
internal sealed record ModelChoice(string Text, NamedModel? Named, ModelFile? File, Terms Terms)
{
    /// <summary>What a checkpoint must have been made with.</summary>
    public string Identity =>
        (Named?.Name ?? $"a JSON model of {File!.States.Count} states and {File.ObservationOperator.Outputs} observed values") + Terms;

    public static ModelChoice Of(string text, Terms terms)
    {
        string[] names = [.. NamedModel.All.Select(model => model.Name)];
        var isFile = !names.Contains(text, StringComparer.OrdinalIgnoreCase)
            && (Path.Exists(text) || Path.HasExtension(text) || text.Contains('/'));
        var named = isFile ? null : NamedModel.All[Names.IndexOf(text, names, "model", "--model")];
        return terms.Seasons.Length > 0 && named is not { TakesSeasons: true } ? throw new UsageException("--seasonal is for the models local-level and local-trend.")
            : isFile && (terms.Ar > 0 || terms.Regressors.Length > 0) ? throw new UsageException("--ar and --regressors are for a named model, such as local-level.")
            : new(text, named, isFile ? ModelFile.Read(text) : null, terms);
    }

    /// <summary>
    /// The numeric columns other than time, regressors and deviations. An empty one counts only if a JSON model needs it or there is no other,
    /// since it may be meant for remarks.
    /// </summary>
    public string[] DefaultColumns(Table table, string time, Invocation run)
    {
        var others = Enumerable.Range(0, table.Columns.Count).Except([.. table.IndicesOfTime(time), .. Terms.Inputs.Select(table.IndexOf)]).ToList();
        var chosen = others.FindAll(index => table.ColumnKinds[index] != ColumnKind.Text);
        if (chosen.Count != File?.ObservationOperator.Outputs && chosen.Exists(index => table.ColumnKinds[index] == ColumnKind.Number))
        {
            chosen.RemoveAll(index => table.ColumnKinds[index] == ColumnKind.Empty);
        }

        if (chosen.Count == 0)
        {
            throw new UsageException(
                $"{table.Path} has no column of numbers beside the times in '{time}'. Its columns are "
                + $"'{string.Join("', '", table.Columns)}'. Check --time and --separator.");
        }

        if (others.Except(chosen).Select(index => table.Columns[index]).ToList() is { Count: > 0 } unused)
        {
            run.Note($"Not observed, for want of numbers: '{string.Join("', '", unused)}'.");
        }

        string[] timeLike = ["time", "date", "year", "datetime", "timestamp"];
        var suspects = timeLike.Contains(time.Split(',')[0], StringComparer.OrdinalIgnoreCase) ? chosen : others;
        foreach (var name in suspects.Select(index => table.Columns[index]).Intersect(timeLike, StringComparer.OrdinalIgnoreCase))
        {
            run.Note($"Warning: the times are taken from '{time}', not from '{name}'. Give --time and --columns if that is wrong.");
        }

        return [.. chosen.Select(index => table.Columns[index])];
    }

    public ModelPart[] Parts(IReadOnlyList<string> columns, Func<string, int, double> given) =>
        Terms.Deviations.Length > 1 && Terms.Deviations.Length != columns.Count
            ? throw new UsageException($"--sd takes one column for all the observed ones, or one for each of '{string.Join("', '", columns)}'.")
        : Named is not null ? Named.For(columns, Terms, given)
        : columns.Count == File!.ObservationOperator.Outputs ? [JsonModel.Of(File, Text, columns, Terms)]
        : throw new UsageException(
            $"{Text} observes {File.ObservationOperator.Outputs} values (the rows of 'observation'), but there are {columns.Count} "
            + $"observed columns: '{string.Join("', '", columns)}'. Choose {File.ObservationOperator.Outputs} with --columns.");
}
