using System.Security.Cryptography;
using System.Text;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>
/// A run that dies just after it has moved its checkpoint looks failed, so nobody collects its --out, and the next run
/// would replace those rows. This file stands from before that move until the run's end, and lets the next keep them.
/// Each line names a checkpoint, and the length and hash of the rows that went with it.
/// </summary>
internal sealed class Handover(string path)
{
    private readonly string[] entries = File.Exists(path) ? File.ReadAllLines(path) : [];

    /// <summary>Copies the rows of the run that saved this checkpoint, if it did not end and they are still there.</summary>
    public bool Recover(Checkpoint checkpoint, string estimates, Stream into)
    {
        var name = NameOf(checkpoint);
        if (entries.Select(line => line.Split(' ')).LastOrDefault(words => words[0] == name) is not [_, var size, var expected]
            || !long.TryParse(size, out var length) || !File.Exists(estimates))
        {
            return false;
        }

        using var file = File.OpenRead(estimates);
        using var hash = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);
        ReadStart(file, length, hash.AppendData);
        var isIntact = Convert.ToHexString(hash.GetCurrentHash()) == expected;
        ReadStart(file, isIntact ? length : 0, into.Write);
        return isIntact;
    }

    /// <summary>The file as it must stand before the checkpoint moves. Earlier lines stay, in case it never does.</summary>
    public OutputFile Announce(Checkpoint checkpoint, long length, string hash)
    {
        var file = OutputFile.Create(path);
        try
        {
            file.Stream.Write(Encoding.UTF8.GetBytes(string.Join('\n', [.. entries, $"{NameOf(checkpoint)} {length} {hash}"])));
            return file;
        }
        catch
        {
            ((IDisposable)file).Dispose();
            throw;
        }
    }

    public void Complete() => File.Delete(path);

    private static string NameOf(Checkpoint checkpoint) =>
        Convert.ToHexString(SHA256.HashData(Encoding.UTF8.GetBytes(string.Concat(checkpoint.Notes.Values))));

    private static void ReadStart(FileStream file, long length, Action<byte[], int, int> take)
    {
        var buffer = new byte[1 << 16];
        file.Position = 0;
        for (int count; length > 0 && (count = file.Read(buffer, 0, (int)Math.Min(buffer.Length, length))) > 0; length -= count)
        {
            take(buffer, 0, count);
        }
    }
}
