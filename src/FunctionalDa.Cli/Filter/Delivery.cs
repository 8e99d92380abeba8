using System.Security.Cryptography;
using System.Text;
using FunctionalDa.Charts;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>
/// Owns all that a run of <c>fda filter</c> writes, and commits it in the one safe order: standard output, the other
/// files, and last the checkpoint. So wherever the run dies, the checkpoint has passed no row that was not delivered.
/// </summary>
internal sealed class Delivery(Invocation run, string? estimatesPath, string? reportPath, string? checkpointPath) : IDisposable
{
    private readonly IncrementalHash hash = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);
    private OutputFile? estimates;
    private OutputFile? report;
    private OutputFile? checkpoint;
    private OutputFile? receipt;
    private FileStream? exclusive;
    private Handover? handover;
    private StreamWriter? writer;
    private long written;
    private (long Length, string Hash) rows;

    /// <summary>Whether the estimates go to standard output.</summary>
    public bool UsesOutput => estimates?.IsStandardOutput ?? !run.Json;

    /// <summary>Starts the files, so that a wrong path shows before the work, and keeps other runs from the checkpoint.</summary>
    public void Open()
    {
        run.Stakes.Aftermath = "No file was replaced.";
        run.Stakes.OutputMustArrive = checkpointPath is not null;
        if (checkpointPath is not null)
        {
            checkpoint = run.Create(checkpointPath);
            exclusive = Lock(checkpointPath);
        }

        estimates = run.Create(estimatesPath);
        report = run.Create(reportPath);
        handover = checkpointPath is not null && estimates is { Stream.CanSeek: true } ? new(Beside(checkpointPath, "handover")) : null;
    }

    /// <summary>Where the estimates go, if anywhere, and whether their header is there already.</summary>
    public (TextWriter? Writer, bool HasHeader) Begin(Checkpoint? earlier)
    {
        if (UsesOutput || estimates is null)
        {
            return (UsesOutput ? run.Output : null, false);
        }

        var outlet = new Outlet(
            (bytes, offset, count) =>
            {
                estimates.Stream.Write(bytes, offset, count);
                hash.AppendData(bytes, offset, count);
                written += count;
            },
            run.Cancellation);
        if (earlier is not null && handover?.Recover(earlier, estimatesPath!, outlet) is true)
        {
            run.Note($"The last run did not end, so {estimatesPath} keeps its rows.");
        }

        return (writer = new StreamWriter(outlet, new UTF8Encoding(false), 1 << 16), written > 0);
    }

    /// <summary>Marks the end of the rows that the checkpoint will pass. Only forecasts follow.</summary>
    public void EndRows()
    {
        writer?.Flush();
        rows = (written, Convert.ToHexString(hash.GetCurrentHash()));
    }

    /// <summary>The run's last act. The summary has been written, and each argument is null unless its file was asked for.</summary>
    public void Commit(Report? page, Checkpoint? state)
    {
        writer?.Flush();
        run.Output.Flush();
        report?.Write(page!, run.Cancellation);
        state?.Write(checkpoint!.Stream);
        receipt = handover?.Announce(state!, rows.Length, rows.Hash);
        run.Cancellation.ThrowIfCancellationRequested();

        run.Stakes.Aftermath = "Mend that, and run the same command again: it loses no row.";
        OutputFile.CommitInOrder(new[] { state is null ? null : run.OutputDevice, estimates, report, receipt, checkpoint }.OfType<OutputFile>());

        // From here on a kill would pass for a failure and hand nothing over, so nothing is left to do afterwards.
        Dispose();
        handover?.Complete();
    }

    public void Dispose()
    {
        foreach (var part in new IDisposable?[] { estimates, report, receipt, checkpoint, exclusive, hash })
        {
            part?.Dispose();
        }

        (estimates, report, receipt, checkpoint) = (null, null, null, null);
    }

    // A hidden file beside the checkpoint itself, by whatever link that was named.
    private static string Beside(string path, string ending)
    {
        var file = new FileInfo(path);
        var target = file.LinkTarget is null ? file.FullName : file.ResolveLinkTarget(returnFinalTarget: true)!.FullName;
        return Path.Combine(Path.GetDirectoryName(target)!, $".{Path.GetFileName(target)}.{ending}");
    }

    // The system lets go of the lock when its holder dies, so a file that a killed run left is in nobody's way.
    private static FileStream Lock(string path)
    {
        try
        {
            return new(Beside(path, "lock"), FileMode.OpenOrCreate, FileAccess.ReadWrite, FileShare.None, 0, FileOptions.DeleteOnClose);
        }
        catch (IOException error) when ((error.HResult & 0xFFFF) is 11 or 35 or 32) // Busy, on Linux, macOS and Windows.
        {
            throw new UsageException($"another run is using the checkpoint {path}. Run again when it has ended.");
        }
    }
}
