using System.Text.Json.Nodes;

namespace FunctionalDa.Cli.Tests;

public sealed class FilterTests : CommandTest
{
    private const string Level = "--model local-level --observation-variance 1 --level-variance 0.5";

    // A random walk whose gain is a half at every row: the prior variance is always 2, as is the error's.
    private const string Walk = """
        { "transition": [[1]], "observation": [[1]], "processNoise": [[1]], "observationNoise": [[2]],
          "initialMean": [0], "initialCovariance": [[2]] }
        """;

    public FilterTests()
    {
        Write("walk.json", Walk);
        Write("data.csv", "t,y\n0,4\n2,0\n6,3\n");
    }

    [Needs(reference: true)]
    public void TheNileHasItsPublishedLikelihoodsAndVariances()
    {
        Write("nile.json", """
            { "transition": [[1]], "observation": [[1]], "processNoise": [[1469.1]], "observationNoise": [[15099]],
              "initialMean": [0], "initialCovariance": [[1e7]] }
            """);
        Assert.Equal(-641.5856, (double)Fda("filter @/nile/nile.csv --model ~/nile.json --json").Json["logLikelihood"]!, 5e-5);
        var fitted = Fda("filter @/nile/nile.csv --model local-level --fit --json").Json;
        Assert.Equal(-632.5456, (double)fitted["logLikelihood"]!, 5e-5);
        Close([1, 1], [Parameter(fitted, "observation-variance") / 15098.5, Parameter(fitted, "level-variance") / 1469.2], 1e-3);
    }

    [Needs(reference: true)]
    public void CarbonDioxideIsSmoothedThroughItsGaps()
    {
        const string Line = "filter @/co2/co2.csv --model local-trend --observation-variance 0.07 --level-variance 0.02 --slope-variance 0.01";
        var summary = Fda($"{Line} --json").Json;
        Assert.Equal((2284, 59, "7 days"), ((int)summary["rows"]!, (int)summary["missing"]!, (string)summary["timeUnit"]!));
        var smoothed = Fda($"{Line} --smooth");
        Assert.All(smoothed.Column("level"), level => Assert.InRange(level, 312, 375));
        Assert.All(smoothed.Column("level_sd").Zip(Fda(Line).Column("level_sd")), pair => Assert.InRange(pair.First, 0.1, pair.Second + 1e-12));
    }

    [Needs(reference: true)]
    public void AGpsTrackIsSmoothedAtItsOwnTimes()
    {
        var lines = File.ReadLines($"{Reference}/gps/cerknicko-jezero.csv").Take(174).ToList();
        Write("track.csv", string.Join('\n', lines));
        var result = Fda("filter ~/track.csv --model constant-velocity --time time --columns lat,lon --smooth");
        Assert.StartsWith("time,lat_position,lat_position_sd,lat_velocity,lat_velocity_sd,lon_position,", result.Lines[0]);
        Close(lines.Skip(1).Select(line => double.Parse(line.Split(',')[3])), result.Column("lon_position"), 5e-5);
    }

    [Theory]
    [InlineData("kalman")]
    [InlineData("ekf")]
    [InlineData("second-order")]
    [InlineData("ukf")]
    public void AJsonModelTakesOneStepARowAndStartsAtTheFirst(string method)
    {
        var result = Fda($"filter ~/data.csv --model ~/walk.json --forecast 2 --method {method}");
        Assert.Equal("t,x1,x1_sd", result.Lines[0]);
        Close([0, 2, 6, 9, 12], result.Column("t"), 0);
        Close([2, 1, 2, 2, 2], result.Column("x1"), 1e-9);
        Close([1, 1, 1, Math.Sqrt(2), Math.Sqrt(3)], result.Column("x1_sd"), 1e-9);
        Close([1.75, 1.5, 2], Fda($"filter ~/data.csv --model ~/walk.json --smooth --method {method}").Column("x1"), 1e-9);
    }

    // Five standard errors, for an effective size of at least a fifth of the members.
    [Theory]
    [InlineData("enkf")]
    [InlineData("etkf")]
    [InlineData("ensrf")]
    [InlineData("eakf")]
    [InlineData("pf")]
    [InlineData("optimal-pf")]
    public void SampledMethodsTakeOverFromADiffuseStart(string method)
    {
        var result = Fda($"filter ~/data.csv {Level} --method {method} --members 4000");
        Close(Fda($"filter ~/data.csv {Level}").Column("level"), result.Column("level"), 5 / Math.Sqrt(4000 / 5));
        Assert.NotEqual(result.Output, Fda($"filter ~/data.csv {Level} --method {method} --members 4000 --seed 2").Output);
    }

    [Fact]
    public void OffsetsAndNamesApply()
    {
        Write("walk.json", Walk.Replace("}", """, "stateOffset": [10], "observationOffset": [2], "states": ["=x"] }"""));
        Close([1, 4.5, 7.75], Fda("filter ~/data.csv --model ~/walk.json").Column("'=x"), 1e-12);
        Close([0, 10, 20], Fda("filter ~/data.csv --model ~/walk.json --method free").Column("'=x"), 0);
    }

    [Theory]
    [InlineData("0 2 6", 0.5)]
    [InlineData("2024-01-01 2024-01-03 2024-01-07", 1.5)]
    public void NoiseGrowsWithRealTime(string times, double levelVariance)
    {
        Write("data.csv", "t,y\n" + string.Concat(times.Split(' ').Zip([4, 0, 3], (time, value) => $"{time},{value}\n")));
        var result = Fda($"filter ~/data.csv --model local-level --observation-variance 1 --level-variance {levelVariance}");
        Close([4, 4.0 / 3, 28.0 / 11], result.Column("level"), 1e-12);
    }

    [Fact]
    public void RowsAtOneTimeAreAllUsedAndAnEmptyCellIsMissing()
    {
        Write("data.csv", "t,y,site\n1,4,a\n1,,b\n1,0,c\n1,8,d\n");
        Close([4, 4, 2, 4], Fda($"filter ~/data.csv {Level}").Column("level"), 1e-12);
        Assert.Equal(1, (int)Fda($"filter ~/data.csv {Level} --json").Json["missing"]!);
    }

    [Fact]
    public void ASeriesWithNoValueYetIsUnknown()
    {
        Write("data.csv", "t,y\n1,\n2,\n");
        Assert.All(Fda($"filter ~/data.csv {Level}").Column("level_sd"), sd => Assert.Equal(double.PositiveInfinity, sd));
    }

    [Fact]
    public void AnIndexBeforeTheDatesGetsAWarning()
    {
        Write("data.csv", ",date,y\n0,2024-01-01,1\n1,2024-01-05,2\n");
        Assert.Contains("not from 'date'", Fda($"filter ~/data.csv {Level}").Succeeded().Error);
    }

    [Fact]
    public void ExactValuesThatContradictEachOtherGetAWarning()
    {
        Write("data.csv", "t,y\n1,5\n1,6\n");
        Assert.Contains("rejected", Fda("filter ~/data.csv --model local-level --level-variance 1 --observation-variance 0").Succeeded().Error);
    }

    [Fact]
    public void EachColumnHasItsOwnVariancesAndAGivenOneIsKept()
    {
        Write("data.csv", "t,a,b\n0,4,40\n1,0,0\n2,3,30\n3,9,90\n4,7,70\n");
        var fitted = Fda("filter ~/data.csv --model local-level --level-variance 0 --json").Json;
        Close([12.3, 1230], [Parameter(fitted, "a_observation-variance"), Parameter(fitted, "b_observation-variance")], 0.1);
        Assert.Equal(0, Parameter(fitted, "level-variance"));
        Assert.Equal(7, Parameter(Fda($"filter ~/data.csv {Level} --level-variance b=7 --json").Json, "b_level-variance"));
    }

    [Fact]
    public void FittingAJsonModelKeepsZerosAndCorrelations()
    {
        Write("data.csv", "t,a,b\n0,1,10\n1,-1,10\n2,1,-10\n3,-1,-10\n");
        Write("pair.json", """
            { "transition": [[1]], "observation": [[1], [1]], "processNoise": [[0]],
              "observationNoise": [[1, 1.2], [1.2, 4]], "initialMean": [0], "initialCovariance": [[0]] }
            """);
        var fitted = Fda("filter ~/data.csv --model ~/pair.json --fit --json").Json["parameters"]!;
        Assert.Equal(0, (double)fitted["processNoise"]![0]![0]!);

        // With a correlation of 0.6 imposed on uncorrelated data, each variance is its mean square over 1 - 0.36.
        var noise = fitted["observationNoise"]!.AsArray().SelectMany(row => row!.AsArray()).Select(cell => (double)cell! * 0.64);
        Close([1, 6, 6, 100], noise, 0.01);
    }

    [Fact]
    public void TheGateIsOffUnlessAskedFor()
    {
        Write("data.csv", "t,y\n0,0\n1,100\n");
        Close([0, 50], Fda("filter ~/data.csv --model ~/walk.json").Column("x1"), 1e-12);
        Close([0, 0], Fda("filter ~/data.csv --model ~/walk.json --gate 4").Column("x1"), 0);
    }

    [Fact]
    public void WithJsonTheEstimatesStillGoToTheFile()
    {
        Assert.Equal(3, (int)Fda($"filter ~/data.csv {Level} --json --out ~/out.csv").Json["rows"]!);
        Assert.Equal(Fda($"filter ~/data.csv {Level}").Output, File.ReadAllText(At("out.csv")));
    }

    [Fact]
    public void AFailedOrInterruptedRunLeavesThePreviousOutput()
    {
        Write("out.csv", "previous");
        Write("walk.json", Walk.Replace("\"transition\": [[1]]", "\"transition\": [[1e308]]"));
        var failed = Fda("filter ~/data.csv --model ~/walk.json --out ~/out.csv");
        Assert.Equal(1, failed.Code);
        Assert.Contains("line 3", failed.Error);
        Assert.Equal(130, Fda($"filter ~/data.csv {Level} --out ~/out.csv", new CancellationToken(true)).Code);
        Assert.Equal(("previous", 3), (File.ReadAllText(At("out.csv")), Directory.GetFiles(Folder).Length));
    }

    [Theory]
    [InlineData("--model local-levle", "Did you mean 'local-level'")]
    [InlineData("--model local-level --slope-variance 1", "no slope-variance")]
    [InlineData("--model local-level --columns z", "no column 'z'")]
    [InlineData("--model local-trend", "at least 5 values")]
    [InlineData("--model local-level --out ~/data.csv", "also an input")]
    [InlineData("--model ~/walk.json --out ~/absent/out.csv", "folder")]
    [InlineData("--model ~/walk.json --method 4dvar", "does not apply")]
    [InlineData("--model ~/walk.json --method etkf --members 1", "--members")]
    [InlineData("--model ~/walk.json --smoth", "Did you mean '--smooth'")]
    [InlineData("", "--model")]
    public void AMistakeIsExplained(string options, string expected) => Fda($"filter ~/data.csv {options}").Refused(expected);

    [Theory]
    [InlineData("processNoise", "procesNoise", "Did you mean 'processNoise'")]
    [InlineData("\"processNoise\": [[1]]", "\"processNoise\": [[-1]]", "'processNoise' is not a covariance")]
    [InlineData("[0]", "[0, 0]", "'initialMean' has 2 numbers, but must have 1")]
    [InlineData("\"initialCovariance\": [[2]]", "\"initialCovariance\": \"diffuse\"", "no mean")]
    [InlineData("[0],", "[0]", "line 2")]
    public void AFaultyModelIsExplained(string original, string faulty, string expected)
    {
        Write("walk.json", Walk.Replace(original, faulty));
        Fda("filter ~/data.csv --model ~/walk.json").Refused("walk.json", expected);
    }

    [Fact]
    public void HelpHasExamplesAndAMistypedCommandASuggestion()
    {
        Assert.Contains("fda filter flow.csv", Fda("filter --help").Succeeded().Output);
        Fda("fitler").Refused("Did you mean 'filter'");
    }

    private static double Parameter(JsonNode summary, string name) => (double)summary["parameters"]![name]!;
}
