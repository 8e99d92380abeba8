using System.Collections.Concurrent;
using System.CommandLine;
using System.Text.Encodings.Web;
using System.Text.Json;
using System.Text.Json.Nodes;
using FunctionalDa.CSharp;
using FunctionalDa.IO;
using FunctionalDa.Mpi;

namespace FunctionalDa.Cli;

/// <summary>One run of a command: what the user asked for, and where to answer.</summary>
internal sealed class Invocation(ParseResult parsed, Terminal terminal, CancellationToken cancellation)
{
    private static readonly JsonSerializerOptions Readable =
        new() { WriteIndented = true, Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping };

    private readonly ConcurrentDictionary<string, bool> noted = new();

    public required ulong Seed { get; init; }

    public required bool HasSeed { get; init; }

    public required int Threads { get; init; }

    /// <summary>Whether standard output must hold one JSON object and nothing else.</summary>
    public required bool Json { get; init; }

    /// <summary>Standard output, for results.</summary>
    public TextWriter Output => terminal.Output;

    /// <summary>Standard output as a file to commit, where it is one.</summary>
    public OutputFile? OutputDevice => terminal.OutputDevice;

    public Stakes Stakes => terminal.Stakes;

    /// <summary>The MPI job, under --mpi.</summary>
    public World? World => terminal.World;

    /// <summary>Set by Ctrl-C.</summary>
    public CancellationToken Cancellation => cancellation;

    /// <summary>A number for JSON, which has null in place of NaN and the infinities.</summary>
    public static JsonNode? Number(double value) => double.IsFinite(value) ? value : null;

    public T? Get<T>(Option<T> option) => parsed.GetValue(option);

    public T Get<T>(Argument<T> argument) => parsed.GetRequiredValue(argument);

    public bool Has(Option option) => parsed.GetResult(option) is { Implicit: false };

    /// <summary>Writes a line to standard error, unless it has been written before.</summary>
    public void Note(string text)
    {
        if (noted.TryAdd(text, true))
        {
            terminal.Error.WriteLine(text);
        }
    }

    public void Notes(IEnumerable<string> lines) => lines.ToList().ForEach(Note);

    public void WriteJson(JsonObject result) => Output.WriteLine(result.ToJsonString(Readable));

    /// <summary>Starts an output, if one was asked for. A named pipe waits here for its reader.</summary>
    public OutputFile? Create(string? path)
    {
        OutputFile? file = null;
        Outlet.Blocking(() => file = path is null ? null : OutputFile.Create(path), cancellation);
        return file;
    }

    /// <summary>A bar for work of so many steps. It shows only on a terminal, and only once the work is slow.</summary>
    public ProgressBar Progress(string label, long steps, bool hidden = false) =>
        new(hidden ? terminal with { IsInteractive = false } : terminal, label, steps, cancellation);

    /// <summary>Runs a computation that cannot be cancelled, and abandons it on Ctrl-C. It must write no files.</summary>
    public T Interruptibly<T>(Func<T> compute) => World is not null
        ? ThreadScope.Limit(Threads, compute) // Abandoned work would go on calling MPI. The launcher ends the ranks.
        : Task.Run(() => ThreadScope.Limit(Threads, compute), cancellation).WaitAsync(cancellation).GetAwaiter().GetResult();

    /// <summary>The same, with a label and the time shown while it lasts.</summary>
    public T Waiting<T>(string label, Func<T> compute)
    {
        using var clock = Progress(label, 0);
        return Interruptibly(compute);
    }
}
