using System.CommandLine;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>The options that give a named model's variances, for every column or as COLUMN=V for one.</summary>
internal sealed class VarianceSwitches
{
    private const string Usage = " Default: fitted. COLUMN=V sets one column's.";

    private readonly Dictionary<string, Option<string[]>> options = NamedModel.All
        .SelectMany(model => (SeriesModel.Noise + model.Level).Parameters, (model, name) => (model, name))
        .GroupBy(use => use.name, use => use.model.Name)
        .Select(uses => Named(uses.Key, $"For {string.Join(", ", uses)}.{Usage}"))
        .Append(Named("seasonal-variance", $"For --seasonal; a second one has --seasonal2-variance, and so on.{Usage}"))
        .Concat(Enumerable.Range(2, TermSwitches.MostSeasons - 1).Select(number => Named($"seasonal{number}-variance", null)))
        .Append(Named("ar-variance", $"For the noise that drives --ar.{Usage}"))
        .ToDictionary(option => option.Name[2..]);

    public IEnumerable<Option> All => options.Values;

    public void RefuseStrays(Invocation run, ModelChoice model)
    {
        string[] own = [.. model.Named?.With(model.Terms with { Regressors = [] }).Parameters.Where(options.ContainsKey) ?? []];
        if (options.Keys.Except(own).FirstOrDefault(name => run.Has(options[name])) is { } stray)
        {
            throw new UsageException(model.Named is null
                ? $"--{stray} is for a named model. Set the noise in {model.Text} instead."
                : $"{model.Identity} has no {stray}. Its variances are --{string.Join(", --", own)}.");
        }
    }

    /// <summary>The variance that the user gave for a column, or NaN.</summary>
    public double Given(Invocation run, string name, IReadOnlyList<string> columns, int column)
    {
        double? shared = null, own = null;
        foreach (var text in (options.TryGetValue(name, out var option) ? run.Get(option) : null) ?? [])
        {
            var split = text.LastIndexOf('=');
            var value = Declare.Finite(text[(split + 1)..]) is >= 0 and var number
                ? number
                : throw new UsageException($"--{name} takes a number, 0 or more, such as 1.5, not '{text}'.");
            if (split < 0)
            {
                shared = value;
            }
            else if (Names.IndexOf(text[..split], columns, "observed column", $"--{name}") == column)
            {
                own = value;
            }
        }

        return own ?? shared ?? double.NaN;
    }

    private static Option<string[]> Named(string name, string? help) => new($"--{name}") { HelpName = "V", Description = help, Hidden = help is null };
}
