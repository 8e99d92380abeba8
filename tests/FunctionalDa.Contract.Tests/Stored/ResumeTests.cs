using FunctionalDa.IO;

namespace FunctionalDa.Contract.Tests.Stored;

/// <summary>Resumes from the checkpoints that each release wrote.</summary>
public class ResumeTests
{
    private static readonly string Folder = Path.Combine(Checkout.Root, "tests", "FunctionalDa.Contract.Tests", "Stored");

    public static TheoryData<string> Files =>
        [.. Directory.GetFiles(Folder, "*.ckpt", SearchOption.AllDirectories).Select(path => Path.GetRelativePath(Folder, path))];

    [Theory]
    [MemberData(nameof(Files))]
    public void AReleasedCheckpointGoesOnAsAnUnbrokenRun(string file)
    {
        var name = Path.GetFileNameWithoutExtension(file);
        var stored = Checkpoint.Load(Path.Combine(Folder, file), name);
        Assert.Equal(name, stored.Notes["name"]);
        if (name == Runs.NoisyWindow.Name)
        {
            AssertNear(Runs.Exact, Runs.NoisyWindow.Finish(stored)[^(2 * Runs.Size)..], stored.State<WindowEnsemble>(0, Runs.Size).Belief.Current.Count);
            return;
        }

        var run = Runs.All.Single(run => run.Name == name);
        Assert.Equal(
            run.Finish(run.Stop(new Checkpoint(name))), run.Finish(stored),
            (expected, actual) => expected == actual || Math.Abs(actual - expected) <= 1e-9 * Math.Abs(actual));
    }

    [Fact]
    public void EveryRunHasACheckpoint() =>
        Assert.All(Runs.All.Append(Runs.NoisyWindow), run => Assert.NotEmpty(Directory.GetFiles(Folder, run.Name + ".ckpt", SearchOption.AllDirectories)));

    /// <summary>Within five standard errors of a sample's mean and variance.</summary>
    private static void AssertNear(Gaussian exact, double[] moments, int members)
    {
        for (var i = 0; i < exact.Size; i++)
        {
            Assert.Equal(exact.Mean[i], moments[i], 5 * Math.Sqrt(exact.Variance[i] / members));
            Assert.Equal(exact.Variance[i], moments[exact.Size + i], 5 * exact.Variance[i] * Math.Sqrt(2.0 / members));
        }
    }
}
