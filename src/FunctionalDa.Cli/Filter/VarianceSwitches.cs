using System.CommandLine;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>The options that give a named model's variances, for every column or as COLUMN=V for one.</summary>
internal sealed class VarianceSwitches
{
    private readonly Dictionary<string, Option<string[]>> options = NamedModel.All
        .SelectMany(model => model.VarianceNames).Distinct()
        .ToDictionary(name => name, name => new Option<string[]>($"--{name}")
        {
            HelpName = "V",
            Description = $"For {string.Join(", ", NamedModel.All.Where(model => model.VarianceNames.Contains(name)).Select(model => model.Name))}. "
                + "Default: fitted. COLUMN=V sets one column's.",
        });

    public IEnumerable<Option> All => options.Values;

    public void RefuseStrays(Invocation run, ModelChoice model)
    {
        var own = model.Named?.VarianceNames ?? [];
        if (options.Keys.Except(own).FirstOrDefault(name => run.Has(options[name])) is { } stray)
        {
            throw new UsageException(model.Named is null
                ? $"--{stray} is for a named model. Set the noise in {model.Text} instead."
                : $"{model.Named.Name} has no {stray}. Its variances are --{string.Join(", --", own)}.");
        }
    }

    /// <summary>The variance that the user gave for a column, or NaN.</summary>
    public double Given(Invocation run, string name, IReadOnlyList<string> columns, int column)
    {
        double? shared = null, own = null;
        foreach (var text in run.Get(options[name]) ?? [])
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
}
