using System.Text.Json.Nodes;

namespace FunctionalDa.Cli.Tests;

public class TwinTuningTests : CommandTest
{
    [Fact]
    public void TuningFindsThatTheNoiseIsMisstated()
    {
        const string Line = "lorenz96 --size 12 --cycles 700 --method letkf --stated-noise 0.1";
        var tuned = Result($"{Line} --tune");
        Assert.Equal("tuned", (string)tuned["tuning"]!["status"]!);
        Assert.InRange((double)tuned["noiseScale"]!, 8.5, 11.5);
        Assert.InRange((double)tuned["rmse"]! / (double)tuned["spread"]!, 0.6, 1.5);
        Assert.True((double)Result(Line)["spread"]! < 0.5 * (double)tuned["spread"]!);
    }

    [Theory]
    [InlineData("--observe-stride 3")]
    [InlineData("--model-forcing 6")]
    [InlineData("--noise 9")]
    public void EachHardshipCostsAccuracy(string option)
    {
        const string Line = "lorenz96 --size 12 --cycles 600 --method letkf";
        Assert.True((double)Result($"{Line} {option}")["rmse"]! > 1.3 * (double)Result(Line)["rmse"]!);
    }

    // Each follows the truth more closely than the sensors, whose errors are 1 and √2.
    [Theory]
    [InlineData("lorenz63 --cycles 200 --method rhf")]
    [InlineData("lorenz96 --size 12 --cycles 460 --method lnetf")]
    [InlineData("lorenz96 --size 12 --cycles 70 --method ienks --cutoff 12")]
    public void TheFurtherMethodsTrack(string line) => Assert.InRange((double)Result(line)["rmse"]!, 0.1, 1);

    [Theory]
    [InlineData("lorenz96 --tune --method ekf", "--tune does not apply")]
    [InlineData("lorenz96 --tune --inflation 1.1", "--tune chooses")]
    [InlineData("advection-counts --tune", "scenario of filters")]
    [InlineData("lorenz63 --model-forcing 7", "lorenz96")]
    [InlineData("dispersion --observe-stride 2", "Lorenz")]
    public void AMistakeIsRefusedWithItsFix(string line, string advice) => Fda($"twin {line}").Refused(advice);

    private JsonNode Result(string line) => Fda($"twin {line} --json").Json["results"]![0]!;
}
