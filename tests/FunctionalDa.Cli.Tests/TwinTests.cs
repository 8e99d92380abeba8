using System.Text.Json.Nodes;

namespace FunctionalDa.Cli.Tests;

public class TwinTests : CommandTest
{
    [Fact]
    public void TheDispersionStudyMatchesASeparateImplementation()
    {
        var results = Results("dispersion");
        Assert.Equal(["free", "kalman", "enkf", "ensrf", "pf", "optimal-pf"], results.Select(row => (string)row["method"]!));
        Close([0.0536, 0.0408, 0.0411, 0.0412, 0.0416, 0.0414], results.Select(Rmse), 0.001);
    }

    [Fact]
    public void EstimatingTheSourceRemovesErrorThatFilteringCannot()
    {
        var results = Results("dispersion --method ekf --estimate-source --runs 8");
        Assert.Equal("ekf+source", (string)results[1]["method"]!);
        var margin = 4 * results.Sum(row => (double)row["rmseStandardError"]!);
        Assert.True(Rmse(results[1]) + margin < Rmse(results[0]));
    }

    // The figures are DAPPER's. Each deviation is that of one run of this length, as a share of its score.
    [Theory]
    [InlineData("lorenz96 --cycles 1400", "3dvar,ekf,enkf,denkf", new[] { 0.414, 0.238, 0.218, 0.181 }, 0.03)]
    [InlineData("lorenz96 --cycles 1400", "etkf,eakf,enkf-n,letkf", new[] { 0.179, 0.178, 0.218, 0.218 }, 0.03)]
    [InlineData("lorenz96 --cycles 1400 --cutoff 21.84", "eakf", new[] { 0.226 }, 0.03)]
    [InlineData("lorenz96 --cycles 300", "4dvar,ienks", new[] { 0.457, 0.294 }, 0.03)]
    [InlineData("lorenz63 --cycles 1064", "3dvar,enkf,ienks,pf", new[] { 1.04, 0.565, 0.309, 0.275 }, 0.04)]
    // These two lose the truth now and then, so one run's error has a long tail. The mean of 16 has a quarter of its 12%.
    [InlineData("lorenz63 --cycles 1064 --runs 16", "ekf,etkf", new[] { 0.93, 0.577 }, 0.03)]
    public void EachMethodScoresAsAnotherLibraryDoes(string line, string methods, double[] scores, double deviation)
    {
        var results = Results($"{line} --method {methods}");
        Assert.Equal(scores.Length, results.Length);
        Assert.All(results.Zip(scores), pair => Assert.InRange(Rmse(pair.First) / pair.Second, 0.5, 1 + (4 * deviation)));
    }

    [Theory]
    [InlineData("lorenz96 --cycles 450", "ukf,ensrf", 1)]
    [InlineData("lorenz96 --cycles 450 --size 100 --cutoff 12 --members 10", "eakf,letkf", 1)]
    [InlineData("lorenz63 --cycles 200", "second-order,ukf,denkf,ensrf,eakf,enkf-n,optimal-pf", 1.414)]
    [InlineData("lorenz96 --cycles 110 --observe-every 4 --size 30", "4dvar,envar,hybrid-3dvar,hybrid-4dvar", 1)]
    [InlineData("lorenz96 --cycles 105 --size 300", "4dvar", 1)]
    [InlineData("lorenz63 --cycles 200", "3dvar,4dvar,envar,hybrid-3dvar,hybrid-4dvar", 1.414)]
    [InlineData("dispersion --runs 1 --size 401 --cycles 20", "enkf,letkf,optimal-pf", 0.1)]
    public void EachMethodIsMoreAccurateThanItsSensors(string line, string methods, double sensorError)
    {
        var results = Results($"{line} --method {methods}");
        Assert.Equal(methods.Split(','), results.Select(row => (string)row["method"]!));
        Assert.All(results, row => Assert.InRange(Rmse(row), 1e-3, sensorError));
    }

    [Fact]
    public void BothMethodsFindTheStartFromCounts()
    {
        // Over draws of the counts, a separate implementation's posterior mode is off by 1.18 ± 0.27.
        var results = Results("advection-counts --runs 4");
        Assert.Equal(8.90, Rmse(results[0]), 0.005);
        Assert.Equal(1.18, Rmse(results[2]), 4 * 0.27 / Math.Sqrt(4));
        Assert.Equal(Rmse(results[2]), Rmse(results[1]), 0.01);
        var history = results[1]["logLikelihoods"]!.AsArray();
        Assert.True((double)history[^1]! > (double)history[0]!);
    }

    [Fact]
    public void TenMembersImproveOn3DVar()
    {
        var results = Results("lorenz96 --method 3dvar,hybrid-3dvar --cycles 600 --runs 2");
        var margin = 4 * results.Sum(row => (double)row["rmseStandardError"]!);
        Assert.True(Rmse(results[1]) + margin < Rmse(results[0]));
    }

    [Fact]
    public void ResultsDependOnTheSeedAndOnNothingElse()
    {
        const string Line = "lorenz63 --cycles 80 --runs 3";
        var alone = Rmse(Results($"{Line} --method etkf --threads 1")[0]);
        Assert.Equal(alone, Rmse(Results($"{Line} --method pf,etkf")[1]));
        Assert.Equal(alone, Rmse(Results($"{Line} --method etkf --members 10 --inflation 1.02 --observe-every 25")[0]));
        Assert.NotEqual(alone, Rmse(Results($"{Line} --method etkf --seed 2")[0]));
    }

    [Fact]
    public void TheTableHasARowForEachMethodAndWarnsOfDivergence()
    {
        var outcome = Fda("twin lorenz96 --method free,etkf --members 4 --cycles 410 --scores");
        Assert.Matches("RMSE +spread +CRPS .*time", outcome.Lines[1]);
        Assert.Equal(["free", "etkf"], outcome.Lines[2..].Select(line => line.Split(' ')[0]));
        Assert.Contains("etkf diverged", outcome.Error);
        Assert.Contains("--members does not apply to free", outcome.Error);
    }

    [Fact]
    public void SettingsThatSuitAShorterIntervalAreNoted()
    {
        var outcome = Fda("twin lorenz96 --method free,etkf,ienks --observe-every 4 --cycles 101").Succeeded();
        Assert.Contains("The default settings of etkf suit more frequent observations", outcome.Error);
    }

    [Fact]
    public void AMethodThatBlowsUpFailsTheCommandButLosesNoOtherResult()
    {
        var outcome = Fda("twin lorenz96 --method etkf,free --inflation 50 --cycles 401 --json");
        var results = JsonNode.Parse(outcome.Output)!["results"]!;
        Assert.Equal(1, outcome.Code);
        Assert.Null(results[0]!["rmse"]);
        Assert.True(Rmse(results[1]!) > 1);
        Assert.Contains("etkf failed. At cycle", outcome.Error);
    }

    [Theory]
    [InlineData("lorenz69", "lorenz6")]
    [InlineData("lorenz96 --method etfk", "etkf")]
    [InlineData("lorenz96 --method kalman", "linear model")]
    [InlineData("lorenz63 --method letkf", "distances")]
    [InlineData("lorenz96 --cycles 400", "--cycles above 400")]
    [InlineData("lorenz96 --cycles 100 --observe-every 4", "--cycles above 100")]
    [InlineData("lorenz63 --cycles 64", "--cycles above 64")]
    [InlineData("lorenz63 --size 5", "3 variables")]
    [InlineData("lorenz96 --size 3", "--size from 4")]
    [InlineData("lorenz96 --size 100000 --method ekf", "letkf")]
    [InlineData("lorenz96 --method etkf --cutoff 5", "--cutoff does not apply")]
    [InlineData("lorenz96 --method ekf --inflation 0.9", "1 or more")]
    [InlineData("lorenz96 --method 3dvar,4dvar", "--observe-every")]
    [InlineData("lorenz96 --method hybrid-3dvar --cutoff 60", "cutoff")]
    [InlineData("advection-counts --method etkf", "envar")]
    [InlineData("advection-counts --inflation 1.1", "--inflation does not apply")]
    [InlineData("lorenz96 --members 1", "2 or more")]
    [InlineData("lorenz96 --estimate-source", "dispersion")]
    [InlineData("dispersion --method kalman --estimate-source", "ekf")]
    public void AMistakeIsRefusedWithItsFix(string line, string advice) => Fda($"twin {line}").Refused(advice);

    private static double Rmse(JsonNode row) => (double)row["rmse"]!;

    private JsonNode[] Results(string line) => [.. Fda($"twin {line} --json").Json["results"]!.AsArray().Select(row => row!)];
}
