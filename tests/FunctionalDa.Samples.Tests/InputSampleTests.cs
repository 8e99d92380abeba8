using VehicleFusion;
using Xunit.Abstractions;

namespace FunctionalDa.Samples.Tests;

/// <summary>The samples whose models are driven by inputs.</summary>
public sealed class InputSampleTests(ITestOutputHelper output)
{
    private double[][] Bridges(Row[] log, double delay)
    {
        var track = VehicleFusion.Program.Follow(log, delay);
        var miss = VehicleFusion.Program.Miss(log, track);
        output.WriteLine($"Delay {delay} s: {miss:F2} m");
        Assert.InRange(miss, 1, 10);
        return track;
    }

    [NeedsReference]
    public void ARealCarIsFollowedThroughItsGaps()
    {
        var log = Log.Read(Path.Combine(NeedsReferenceAttribute.Folder!, "car", "2014-03-26-000-Data.csv"));
        Bridges(log, 0.5);
    }

    [Fact]
    public void ASimulatedCarIsFollowedAndDrawn()
    {
        var (log, folder) = (Log.Simulate(), Directory.CreateTempSubdirectory("fda-track-"));
        var path = Path.Combine(folder.FullName, "track.html");
        VehicleFusion.Program.Draw(log, Bridges(log, 0.5), path);
        Assert.Contains("Hidden fixes", File.ReadAllText(path));
        folder.Delete(recursive: true);
    }

    [Fact]
    public void ABatteryStaysWithinItsBoundsAndIsFound()
    {
        var run = Battery.Program.Run().ToArray();
        Assert.All(run, each => Assert.True(each.Cycle.MeanOf("resistance") > 0 && each.Cycle.MeanOf("charge") is > 0 and < 1));
        var (last, truth) = run[^1];
        output.WriteLine($"{last}; in truth {truth[0]} and {truth[1]}");
        foreach (var (name, value) in last.Names.Zip(truth))
        {
            Assert.InRange(last.DeviationOf(name), 0, 0.1 * value);
            Assert.Equal(value, last.MeanOf(name), 4 * last.DeviationOf(name));
        }
    }
}
