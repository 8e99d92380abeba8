using System.CommandLine;
using System.Globalization;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>Options that check their values. One that the user leaves out is null.</summary>
internal static class Declare
{
    private const StringSplitOptions Tidy = StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries;

    public static Option<bool> Flag(string name, string help) =>
        new(name) { Description = help, Arity = ArgumentArity.Zero };

    public static Option<string?> Text(string name, string value, string help) =>
        new(name) { Description = help, HelpName = value };

    /// <summary>Names separated by commas, as in <c>--columns a,b</c>. It is empty when left out.</summary>
    public static Option<string[]> List(string name, string value, string help) => new(name)
    {
        Description = help,
        HelpName = value,
        CustomParser = result =>
        {
            string[] names = [.. result.Tokens.SelectMany(token => token.Value.Split(',', Tidy))];
            if (names.Length == 0)
            {
                result.AddError($"{name} needs at least one name.");
            }

            return names;
        },
    };

    /// <summary>
    /// Joins again the pieces of a <see cref="List"/> that spell one known name with commas in it, such as
    /// <c>Flow, m3/s</c>. Pieces that are each a known name stay apart, unless they stand in double quotes.
    /// </summary>
    public static string[] Among(string[] pieces, IReadOnlyList<string> known)
    {
        var single = known.ToHashSet(StringComparer.OrdinalIgnoreCase);
        var split = known.Where(name => name.Contains(',')).Select(name => (Name: name, Pieces: name.Split(',', Tidy)))
            .Where(name => name.Pieces.Length > 0).OrderByDescending(name => name.Pieces.Length).ToList();
        List<string> names = [];
        for (var at = 0; at < pieces.Length;)
        {
            var (name, own) = split.Find(candidate => pieces.Skip(at).Take(candidate.Pieces.Length).ToList() is var typed
                && !typed.All(single.Contains)
                && typed.Select(Unquoted).SequenceEqual(candidate.Pieces.Select(Unquoted), StringComparer.OrdinalIgnoreCase));
            names.Add(name ?? (single.Contains(pieces[at]) ? pieces[at] : Unquoted(pieces[at])));
            at += own?.Length ?? 1;
        }

        return [.. names];

        static string Unquoted(string piece) => piece.Trim('"');
    }

    public static Option<int?> Count(string name, string value, string help, int least = 1, int most = int.MaxValue) =>
        Parsed<int>(
            name, value, help,
            most == int.MaxValue ? $"a whole number, {least} or more" : $"a whole number from {least} to {most}",
            text => int.TryParse(text, CultureInfo.InvariantCulture, out var n) && n >= least && n <= most ? n : null);

    public static Option<double?> Positive(string name, string value, string help) =>
        Parsed<double>(name, value, help, "a number above 0, such as 1.5", text => Finite(text) is > 0 and var x ? x : null);

    public static Option<double?> NonNegative(string name, string value, string help) =>
        Parsed<double>(name, value, help, "a number, 0 or more, such as 1.5", text => Finite(text) is >= 0 and var x ? x : null);

    public static Option<double?> Gate() => Positive(
        "--gate", "Z", "Reject a value that is more than Z standard deviations from its forecast. Default: off.");

    /// <summary>An option whose parser returns null for a value that is not what is <paramref name="expected"/>.</summary>
    public static Option<T?> Parsed<T>(string name, string value, string help, string expected, Func<string, T?> parse)
        where T : struct => new(name)
        {
            Description = help,
            HelpName = value,
            CustomParser = result =>
            {
                var text = result.Tokens[^1].Value;
                var parsed = parse(text);
                if (parsed is null)
                {
                    result.AddError($"{name} takes {expected}, not '{text}'.");
                }

                return parsed;
            },
        };

    /// <summary>The known name that the user meant, in any case. A mistyped one is refused with a suggestion.</summary>
    public static string Choose(string typed, IReadOnlyList<string> known, string kind, string place) =>
        known[Names.IndexOf(typed, known, kind, place)];

    // No thousands separators: 1,05 must not be read as 105.
    public static double? Finite(string text) =>
        double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out var x) && double.IsFinite(x) ? x : null;
}
