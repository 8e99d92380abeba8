using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>What --model names: a built-in model, or else a JSON file.</summary>
internal sealed record ModelChoice(string Text, NamedModel? Named, ModelFile? File)
{
    /// <summary>What a checkpoint must have been made with.</summary>
    public string Identity =>
        Named?.Name ?? $"a JSON model of {File!.States.Count} states and {File.ObservationOperator.Outputs} observed values";

    public static ModelChoice Of(string text)
    {
        string[] names = [.. NamedModel.All.Select(model => model.Name)];
        var isFile = !names.Contains(text, StringComparer.OrdinalIgnoreCase)
            && (Path.Exists(text) || Path.HasExtension(text) || text.Contains('/'));
        return isFile
            ? new(text, null, ModelFile.Read(text))
            : new(text, NamedModel.All[Names.IndexOf(text, names, "model", "--model")], null);
    }

    /// <summary>
    /// The numeric columns other than time. An empty one counts only if a JSON model needs it or there is no other,
    /// since it may be meant for remarks.
    /// </summary>
    public string[] DefaultColumns(Table table, string time, Invocation run)
    {
        var others = Enumerable.Range(0, table.Columns.Count).Where(index => index != table.IndexOf(time)).ToList();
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
        var suspects = timeLike.Contains(time, StringComparer.OrdinalIgnoreCase) ? chosen : others;
        foreach (var name in suspects.Select(index => table.Columns[index]).Intersect(timeLike, StringComparer.OrdinalIgnoreCase))
        {
            run.Note($"Warning: the times are taken from '{time}', not from '{name}'. Give --time and --columns if that is wrong.");
        }

        return [.. chosen.Select(index => table.Columns[index])];
    }

    public ModelPart[] Parts(IReadOnlyList<string> columns, Func<string, int, double> given) =>
        Named is not null ? Named.For(columns, given)
        : columns.Count == File!.ObservationOperator.Outputs ? [JsonModel.Of(File, Text, columns)]
        : throw new UsageException(
            $"{Text} observes {File.ObservationOperator.Outputs} values (the rows of 'observation'), but there are {columns.Count} "
            + $"observed columns: '{string.Join("', '", columns)}'. Choose {File.ObservationOperator.Outputs} with --columns.");
}
