namespace FunctionalDa.Cli.Tests;

/// <summary>A checkpoint on a table that a logger is writing, or that somebody has changed.</summary>
public sealed class ResumeGrowingTests : CommandTest
{
    private const string Level = "--model local-level --observation-variance 1 --level-variance 2";

    private const string Json = """
        { "transition": [[0.9, 1e-9], [0, 1]], "observation": [[1, 0], [1, 1]], "processNoise": [[1, 0.2], [0.2, 1]],
          "observationNoise": [[2, 0], [0, 3]], "initialMean": [1, 2], "initialCovariance": [[4, 0], [0, 4]] }
        """;

    [Theory]
    [InlineData("t,y\n1,1013.2\n2,-1.0131e3\n13,1013.6\n13,NA\n14,\"7\"\n", Level, 1)]
    [InlineData("t,y\r\n1,1013.2\r\n2,1013.1\r\n3,1013.6\r\n", $"{Level} --method enkf --members 5", 1)]
    [InlineData("y,t\n5,11\n6,12\n7,130\n8,131\n", $"{Level} --time t", 1)]
    [InlineData("t;a;b\n2024-01-01;1,25;25\n2024-01-02;3,5;41\n2024-01-02;5;6,5\n2024-01-05;;12\n", "--model ~/model.json", 1)]
    [InlineData("t,a,b\n1,10,25\n2,35,41\n3,5,65\n", Level, 1)]
    [InlineData("t,y\n1,1013.2\n2,1013.1\n3,1013.6\n4,1012.9\n5,1\n6,22\n", Level, 7)]
    [InlineData("t,y,x,s\n1,15,2.5,0.5\n2,27,11,0.25\n3,31,12,1.5\n4,22,7,2\n", "--model local-level --level-variance 2 --regressors x --sd s --columns y", 1)]
    [InlineData("y,t\n5,8\n61,9\n7,10\n82,11\n9,13\n", $"{Level} --time t --seasonal 2 --seasonal-variance 1", 1)]
    public void ARunAfterEveryFewBytesGivesTheUnbrokenRun(string text, string options, int stride)
    {
        Write("model.json", Json);
        Write("all.csv", text);
        var byLine = new SortedDictionary<int, string>();
        foreach (var length in Enumerable.Range(1, text.Length).Where(length => length % stride == 0 || length == text.Length))
        {
            var run = Feed(text[..length], options);
            Assert.True(run.Code == 0 || !File.Exists(At("run.ckpt")), run.Error);
            if (run.Code == 0)
            {
                var (total, rows) = ((int)Feed(text[..length], $"{options} --json").Json["totalRows"]!, run.Lines[1..]);
                rows.Index().ToList().ForEach(row => byLine[total - rows.Length + row.Index] = row.Item);
            }
        }

        Assert.Equal(Fda($"filter ~/all.csv {options}").Lines[1..], byLine.Values);
    }

    [Theory]
    [InlineData("t,y\n3,1013.6\n", "t,y\n1,1013.2\n2,1013.1\n3,1013.6\n")]
    [InlineData("t,y\n3,1013.6\n4,5\n", "t,y\n1,1013.2\n2,1013.1\n3,1013.6\n4,5\n")]
    [InlineData("t,y\n3,12\n", "t,y\n1,1013.2\n2,1013.1\n3,12\n")]
    [InlineData("t,y\n3,10\n4,5\n", "t,y\n1,1013.2\n2,1013.1\n3,10\n4,5\n")]
    [InlineData("t,y\n2,1013.1\n4,12\n", "t,y\n1,1013.2\n2,1013.1\n4,12\n")]
    public void ALaterTableMayFinishFollowOrWithdrawAnUnfinishedLine(string later, string whole)
    {
        Feed("t,y\n1,1013.2\n2,1013.1\n3,10", Level).Succeeded();
        Write("all.csv", whole);
        Assert.Equal(Fda($"filter ~/all.csv {Level}").Lines[^1], Feed(later, Level).Lines[^1]);
    }

    [Theory]
    [InlineData("t,y\n1,21.2\n2,21.1\n")]
    [InlineData("t,y\n")]
    public void AnUnfinishedLineThatARotatedTableLacksIsTakenBack(string finished)
    {
        Feed(finished + "3,2", Level).Succeeded();
        Feed("t,y\n", Level).Succeeded();
        var rotated = Feed("t,y\n4,20.6\n5,22\n", Level).Succeeded();
        Assert.Contains("'3,2'", rotated.Error);
        Write("all.csv", finished + "4,20.6\n5,22\n6,21\n");
        var unbroken = Fda($"filter ~/all.csv {Level}").Lines;
        Assert.Equal(unbroken[^3..^1], rotated.Lines[1..]);
        Assert.Equal(unbroken[^1], Feed("t,y\n6,21\n", Level).Lines[^1]);
    }

    [Theory]
    [InlineData("3,2", "taken back", "")]
    [InlineData("3,21.4", "kept as whole", "3,21.4\n")]
    public void WhereNoTableHasALastEndingOnlyAWildLineIsTakenBack(string line, string told, string kept)
    {
        Feed("t,y\n1,21.2\n2,21.1\n" + line, Level).Succeeded();
        var rotated = Feed("t,y\n4,20.6", Level).Succeeded();
        Assert.Contains(told, rotated.Error);
        Write("all.csv", $"t,y\n1,21.2\n2,21.1\n{kept}4,20.6\n");
        Assert.Equal(Fda($"filter ~/all.csv {Level}").Lines[^1], rotated.Lines[^1]);
    }

    [Fact]
    public void AnEmptyColumnIsKeptAsTheMessageSays()
    {
        const string Start = "t,a,b\n1,5,\n2,6,\n";
        Assert.Contains("named in --columns", Feed(Start, Level).Succeeded().Error);
        File.Delete(At("run.ckpt"));
        Feed(Start, $"{Level} --columns a,b").Succeeded();
        var resumed = Feed(Start + "3,7,1\n4,6,2\n", Level).Succeeded();
        Assert.Equal(Fda($"filter ~/log.csv {Level}").Lines[^1], resumed.Lines[^1]);
    }

    [Fact]
    public void TheAdviceKnowsThatASeasonWasGiven()
    {
        var rows = "t,y\n" + string.Concat(Enumerable.Range(0, 100).Select(t => $"{t},{t % 5}\n"));
        var run = Feed(rows, $"{Level} --seasonal 2 --seasonal-variance 1").Succeeded();
        Assert.Contains("The season's period", run.Error);
        Assert.DoesNotContain("A season", run.Error);
    }

    [Fact]
    public void VariancesFittedWithAnUnfinishedLineAreFittedAgain()
    {
        const string Start = "t,y\n1,1013.2\n2,1013.1\n3,1013.9\n4,1014.4\n5,1014.1\n6,10";
        Feed(Start, "--model local-level --fit").Succeeded();
        Write("all.csv", Start + "14.8\n");
        Assert.Equal(Fda("filter ~/all.csv --model local-level").Lines, Feed(Start + "14.8\n", "--model local-level --fit").Lines);
        Assert.Equal(2, Feed(Start + "14.8\n7,1015\n", "--model local-level --fit").Lines.Length);
    }

    [Theory]
    [InlineData("1,5\n2,6\n4,8\n5,9\n", "line 4")]
    [InlineData("1,5\n2,0\n4,7\n5,9\n", "line 3")]
    [InlineData("1,5\n2,6\n3,6\n4,7\n", "line 4")]
    [InlineData("1,5\n2,6\n5,9\n", "line 3")]
    public void AChangeAmongTheLastRowsIsRefused(string rows, string place)
    {
        Feed("t,y\n1,5\n2,6\n4,7\n", Level).Succeeded();
        var saved = File.ReadAllBytes(At("run.ckpt"));
        Feed("t,y\n" + rows, Level).Refused(place, "not those that the checkpoint used");
        Assert.Equal(saved, File.ReadAllBytes(At("run.ckpt")));
    }

    [Fact]
    public void AnEarlyChangeAndATableThatEndsEarlyAreTold()
    {
        static string Rows(int from, int to) => "t,y\n" + string.Concat(Enumerable.Range(from, to - from + 1).Select(t => $"{t},{t % 7}\n"));
        Feed(Rows(1, 100), Level).Succeeded();
        Assert.DoesNotContain("Warning", Feed(Rows(1, 101), Level).Succeeded().Error + Feed(Rows(20, 102), Level).Succeeded().Error);
        Assert.Contains("early rows", Feed(Rows(1, 103).Replace("\n2,2\n", "\n2,3\n"), Level).Succeeded().Error);
        Assert.Contains("ends before", Feed(Rows(1, 5), Level).Succeeded().Error);
    }

    [Theory]
    [InlineData("1e-9", "2e-9")]
    [InlineData("[1, 1]]", "[1, 2]]")]
    [InlineData("0.2", "0.3")]
    [InlineData("[[2, 0], [0, 3]]", "[[2, 1], [1, 3]]")]
    [InlineData("[1, 2]", "[1, 3]")]
    [InlineData("{", "{ \"stateOffset\": [0, 1],")]
    [InlineData("{", "{ \"observationOffset\": [0, 1],")]
    public void AnotherModelOfTheSameSizesIsRefused(string part, string other)
    {
        Write("model.json", Json);
        Feed("t,a,b\n1,2,3\n", "--model ~/model.json").Succeeded();
        Write("model.json", Json.Replace(part, other));
        Feed("t,a,b\n2,2,3\n", "--model ~/model.json").Refused("another model");
    }

    [Fact]
    public void TheSameModelMayBeRenamedAndKeepsItsVariances()
    {
        Write("model.json", Json);
        Write("other.json", Json.Replace("[[2, 0], [0, 3]]", "[[5,0],[0,3.0]], \"states\": [\"u\", \"v\"]"));
        Feed("t,a,b\n1,2,3\n", "--model ~/model.json").Succeeded();
        var resumed = Feed("t,a,b\n1,2,3\n2,4,1\n", "--model ~/other.json");
        Assert.Equal(Fda("filter ~/log.csv --model ~/model.json").Lines[2], resumed.Lines[1]);
        Assert.Contains("stay as the checkpoint saved them", resumed.Error);
    }

    // The stored files never change. They were saved when the last line was "3,4,1".
    [Theory]
    [InlineData("json", "--model ~/model.json")]
    [InlineData("named", "--model local-trend --observation-variance 1 --level-variance 0.5 --slope-variance 0.1")]
    public void AStoredCheckpointKnowsItsModelAndItsUnfinishedLine(string kind, string options)
    {
        Write("model.json", Json);
        File.Copy(Path.Combine(AppContext.BaseDirectory, $"format-1-unfinished-{kind}.ckpt"), At("run.ckpt"));
        var (resumed, unbroken) = (Feed("t,a,b\n1,2,3\n2,3,5\n3,4,12\n", options), Fda($"filter ~/log.csv {options}"));
        Assert.All(unbroken.Lines[0].Split(','), name => Close(unbroken.Column(name)[2..], resumed.Column(name), 1e-10));
    }

    private Outcome Feed(string text, string options)
    {
        Write("log.csv", text);
        return Fda($"filter ~/log.csv {options} --checkpoint ~/run.ckpt");
    }
}
