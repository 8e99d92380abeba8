using System.CommandLine;
using System.Globalization;

namespace FunctionalDa.Cli;

/// <summary>
/// A command of fda. Add its arguments and options in the constructor, and list it in <see cref="Program"/>.
/// It gets --seed, --threads and --json, help, and the reporting of errors from here.
/// </summary>
internal abstract class FdaCommand(string name, string description) : Command(name, description)
{
    private const ulong DefaultSeed = 1;

    private readonly Option<ulong?> seed = Declare.Parsed<ulong>(
        "--seed", "S", $"The seed of all random numbers. Default: {DefaultSeed}.", "a whole number, 0 or more",
        text => ulong.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out var value) ? value : null);

    private readonly Option<int?> threads =
        Declare.Count("--threads", "T", "The most threads to use; results do not depend on it. Default: every core.");

    private readonly Option<bool> json = Declare.Flag("--json", "Write one JSON object to standard output.");

    /// <summary>What each example does, and its command line.</summary>
    public abstract IReadOnlyList<(string Purpose, string Line)> Examples { get; }

    public int Invoke(ParseResult parsed, Terminal terminal, CancellationToken cancellation)
    {
        Run(new Invocation(parsed, terminal, cancellation)
        {
            Seed = parsed.GetValue(seed) ?? DefaultSeed,
            HasSeed = parsed.GetValue(seed) is not null,
            Threads = parsed.GetValue(threads) ?? Environment.ProcessorCount,
            Json = parsed.GetValue(json),
        });
        return 0;
    }

    /// <summary>Adds the command's own arguments and options, followed by the shared ones.</summary>
    protected void Takes(params Symbol[] symbols)
    {
        symbols.OfType<Argument>().ToList().ForEach(Add);
        symbols.OfType<Option>().Concat([seed, threads, json]).ToList().ForEach(Add);
    }

    /// <summary>Does the work. <see cref="Failures"/> turns what it throws into a message and an exit code.</summary>
    protected abstract void Run(Invocation run);
}
