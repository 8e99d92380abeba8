namespace FunctionalDa.Cli;

/// <summary>A stream that hands its bytes to a function, which may block as a full pipe does. Ctrl-C abandons the wait.</summary>
internal sealed class Outlet(Action<byte[], int, int> write, CancellationToken cancellation) : Stream
{
    private static readonly TimeSpan Grace = TimeSpan.FromSeconds(0.3);

    private byte[] held = [];

    /// <summary>Whether a line is held back until it is whole, so that a run that is stopped leaves none cut short.</summary>
    public bool WholeLines { get; init; }

    public override bool CanRead => false;

    public override bool CanSeek => false;

    public override bool CanWrite => true;

    public override long Length => throw new NotSupportedException();

    public override long Position { get => throw new NotSupportedException(); set => throw new NotSupportedException(); }

    /// <summary>Makes a call that may never return. After Ctrl-C it has a moment to end, and is then left behind.</summary>
    public static void Blocking(Action call, CancellationToken cancellation)
    {
        var task = Task.Run(call, CancellationToken.None);
        try
        {
            Task.WaitAny([task], cancellation);
        }
        catch (OperationCanceledException)
        {
            if (Task.WaitAny([task], Grace) < 0)
            {
                throw;
            }
        }

        task.GetAwaiter().GetResult();
    }

    public override void Write(byte[] buffer, int offset, int count)
    {
        byte[] bytes = [.. held, .. buffer.AsSpan(offset, count)];
        var ready = WholeLines ? Array.LastIndexOf(bytes, (byte)'\n') + 1 : bytes.Length;
        held = bytes[ready..];
        Send(bytes, ready);
    }

    public override void Flush()
    {
        (var rest, held) = (held, []);
        Send(rest, rest.Length);
    }

    public override int Read(byte[] buffer, int offset, int count) => throw new NotSupportedException();

    public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

    public override void SetLength(long value) => throw new NotSupportedException();

    private void Send(byte[] bytes, int count)
    {
        if (count > 0)
        {
            Blocking(() => write(bytes, 0, count), cancellation);
        }
    }
}
