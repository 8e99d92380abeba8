using System.CommandLine;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>The options that settle how a table is read.</summary>
internal sealed class TableSwitches
{
    private static readonly Dictionary<string, char> Characters = new(StringComparer.OrdinalIgnoreCase)
    {
        ["comma"] = ',',
        ["point"] = '.',
        ["dot"] = '.',
        ["semicolon"] = ';',
        ["tab"] = '\t',
        ["\\t"] = '\t',
        ["space"] = ' ',
    };

    private readonly Option<string[]> missing = new("--missing")
    {
        Description = "Another marker of a missing value, such as -999. It may be repeated.",
        HelpName = "TEXT",
    };

    private readonly Option<char?> decimalMark = Declare.Parsed(
        "--decimal", "point|comma", "The decimal mark, where the file leaves it open.", "point or comma", OneOf(".,"));

    private readonly Option<char?> separator = Declare.Parsed(
        "--separator", "comma|semicolon|tab|space", "What separates the table's cells. Default: detected.",
        "comma, semicolon, tab or space", OneOf(",;\t| "));

    private readonly Option<int?> headerLine =
        Declare.Count("--header-line", "N", "The line with the names of the columns. Default: detected.", 1, 1_000_000);

    public Option[] All => [missing, decimalMark, separator, headerLine];

    /// <summary>The options that are about numbers, which hold for text grids too.</summary>
    public TableOptions ForNumbers(Invocation run)
    {
        var options = TableOptions.Default.WithCancellation(run.Cancellation).WithMissing(run.Get(missing) ?? []);
        return run.Get(decimalMark) is { } mark ? options.WithDecimal(mark) : options;
    }

    public TableOptions ForTable(Invocation run)
    {
        var options = ForNumbers(run);
        options = run.Get(separator) is { } between ? options.WithSeparator(between) : options;
        return run.Get(headerLine) is { } line ? options.WithHeaderLine(line) : options;
    }

    private static Func<string, char?> OneOf(string allowed) => text =>
        (text.Length == 1 ? text[0] : Characters.GetValueOrDefault(text)) is var found && allowed.Contains(found) ? found : null;
}
