using System.Diagnostics;

namespace FunctionalDa.Cli;

/// <summary>Draws progress on standard error, and erases it when disposed. Any thread may advance it.</summary>
internal sealed class ProgressBar : IDisposable
{
    private const int Width = 30;
    private readonly Terminal terminal;
    private readonly CancellationToken cancellation;
    private readonly Timer? timer;
    private readonly Lock drawing = new();
    private long done;
    private int drawn;
    private bool finished;

    public ProgressBar(Terminal terminal, string label, long steps, CancellationToken cancellation)
    {
        this.terminal = terminal;
        this.cancellation = cancellation;
        var clock = Stopwatch.StartNew();
        timer = terminal.IsInteractive ? new Timer(_ => Draw(label, steps, clock.Elapsed), null, 500, 100) : null;
    }

    /// <summary>Counts finished steps, and throws if the user has pressed Ctrl-C.</summary>
    public void Advance(long steps = 1)
    {
        cancellation.ThrowIfCancellationRequested();
        Interlocked.Add(ref done, steps);
    }

    public void Dispose()
    {
        timer?.Dispose();
        lock (drawing)
        {
            if (drawn > 0 && !finished)
            {
                Show($"\r{new string(' ', drawn)}\r");
            }

            finished = true;
        }
    }

    private void Show(string text)
    {
        try
        {
            terminal.Display.Write(text);
        }
        catch (OperationCanceledException)
        {
            // The terminal is paused, and the run has been stopped. The timer's thread must not throw.
        }
    }

    // With no count of steps, only the time is shown.
    private void Draw(string label, long steps, TimeSpan elapsed)
    {
        var share = steps > 0 ? Math.Min(1, (double)Interlocked.Read(ref done) / steps) : 0;
        var bar = steps > 0 ? $"[{new string('#', (int)(share * Width)).PadRight(Width, '.')}] {100 * share,3:F0}% " : "";
        var line = $"{label} {bar}{elapsed.TotalSeconds:F0} s";
        lock (drawing)
        {
            if (!finished)
            {
                Show($"\r{line}");
                drawn = Math.Max(drawn, line.Length);
            }
        }
    }
}
