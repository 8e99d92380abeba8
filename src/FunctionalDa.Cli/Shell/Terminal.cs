using System.Text;
using FunctionalDa.IO;
using FunctionalDa.Mpi;

namespace FunctionalDa.Cli;

/// <summary>Where results and notes go, and whether a person is watching the notes.</summary>
internal sealed record Terminal(TextWriter Output, TextWriter Error, bool IsInteractive = false)
{
    private const int BrokenPipe = 32;

    public TextWriter Output { get; } = new PlainWriter(Output);

    public TextWriter Error { get; } = new PlainWriter(Error);

    /// <summary>Standard error without the guard against control characters, for the progress bar.</summary>
    public TextWriter Display { get; } = Error;

    /// <summary>The MPI job of which this process is a rank, if the command was given --mpi.</summary>
    public World? World { get; init; }

    public Stakes Stakes { get; private init; } = new();

    /// <summary>Standard output, where it can be synced to a disk.</summary>
    public OutputFile? OutputDevice { get; private init; }

    /// <summary>The process's own streams.</summary>
    public static Terminal OfProcess(CancellationToken cancellation)
    {
        var stakes = new Stakes();
        var device = OperatingSystem.IsWindows() ? null : OutputFile.Create("/dev/stdout");
        var (output, error) = (device?.Stream ?? Console.OpenStandardOutput(), Console.OpenStandardError());
        var results = new Outlet(
            (bytes, offset, count) =>
            {
                try
                {
                    output.Write(bytes, offset, count);
                }
                catch (IOException failure) when (failure.HResult == BrokenPipe && !stakes.OutputMustArrive)
                {
                    // A reader such as head has seen enough.
                }
            },
            cancellation)
        {
            WholeLines = true,
        };
        var notes = new Outlet(
            (bytes, offset, count) =>
            {
                try
                {
                    error.Write(bytes, offset, count);
                }
                catch (Exception failure) when (failure is IOException or UnauthorizedAccessException or ArgumentOutOfRangeException)
                {
                    // A note that cannot be written does not change how the run ends.
                }
            },
            cancellation);
        return new(
            new StreamWriter(results, new UTF8Encoding(false), 1 << 16),
            TextWriter.Synchronized(new StreamWriter(notes, Console.Error.Encoding, 1 << 12) { AutoFlush = true }),
            !Console.IsErrorRedirected)
        {
            Stakes = stakes,
            OutputDevice = device,
        };
    }
}

/// <summary>What a failure would mean at this moment of a run.</summary>
internal sealed class Stakes
{
    /// <summary>Whether it is a failure when the reader of standard output leaves.</summary>
    public bool OutputMustArrive { get; set; }

    /// <summary>What is known of the user's files, as a sentence to follow the message of a failed or stopped run.</summary>
    public string? Aftermath { get; set; }
}
