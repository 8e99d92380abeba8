using System.Threading.Channels;
using FunctionalDa;
using FunctionalDa.CSharp;
using FunctionalDa.IO;
using Microsoft.Extensions.Hosting;

namespace TrackingService;

/// <summary>A vehicle's position in metres, at a time in seconds. A vehicle's fixes come in order.</summary>
internal readonly record struct Fix(int Vehicle, double Time, double East, double North);

/// <summary>Follows every vehicle that reports, and stores the tracks after each batch of fixes.</summary>
internal sealed class Tracker(ChannelReader<Fix> fixes, string path, IHostApplicationLifetime lifetime) : BackgroundService
{
    private static readonly Model Motion = Models.ConstantVelocity(axes: 2, accelerationVariance: 0.05);
    private static readonly Observation Gps = new(0, [0.0, 0.0], Operator.Selection(4, [0, 2]), Covariance.Scalar(2, 25));

    /// <summary>The tracks as they were last stored. A bank is a value, so any thread may read it.</summary>
    public TrackBank Tracks { get; private set; } =
        File.Exists(path) ? StateBytes.ReadBank(File.ReadAllBytes(path), Motion) : new TrackBank(Motion);

    protected override async Task ExecuteAsync(CancellationToken stoppingToken)
    {
        while (await fixes.WaitToReadAsync(stoppingToken))
        {
            var bank = Tracks;
            var batch = new List<Fix>();
            while (batch.Count < 50_000 && fixes.TryRead(out var fix))
            {
                if (!bank.Contains(fix.Vehicle))
                {
                    var first = new Gaussian([fix.East, 0, fix.North, 0], Covariance.Diagonal([25, 900, 25, 900]));
                    bank = bank.With(fix.Vehicle, fix.Time, first);
                }
                else if (fix.Time > bank.Time(fix.Vehicle))
                {
                    // Any other was used before a restart, and has been delivered again.
                    batch.Add(fix);
                }
            }

            bank = bank.Step(
                Gps, [.. batch.Select(fix => fix.Vehicle)], [.. batch.Select(fix => fix.Time)],
                [.. batch.SelectMany(fix => new[] { fix.East, fix.North })]);
            using var file = OutputFile.Create(path);
            file.Stream.Write(bank.ToBytes());
            file.Commit();
            Tracks = bank;
        }

        lifetime.StopApplication();
    }
}
