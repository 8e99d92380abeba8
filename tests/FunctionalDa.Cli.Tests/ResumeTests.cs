namespace FunctionalDa.Cli.Tests;

public sealed class ResumeTests : CommandTest
{
    private const string Trend = "--model local-trend --observation-variance 1 --level-variance 0.5 --slope-variance 0.1";

    private static readonly string[] Rows =
    [
        "2024-01-01,1,5", "2024-01-02,2,", "2024-01-02,4,6", "2024-01-02,3,7", "2024-01-03,,", "2024-01-06,8,2", "2024-01-07,9,1",
    ];

    public ResumeTests()
    {
        Write("all.csv", Table(Rows));
        Write("model.json", """
            { "transition": [[0.9, 0.1], [0, 1]], "observation": [[1, 0], [1, 1]], "processNoise": [[1, 0.2], [0.2, 1]],
              "observationNoise": [[2, 0.5], [0.5, 1]], "initialCovariance": "diffuse" }
            """);
        Write("known.json", File.ReadAllText(At("model.json")).Replace("\"diffuse\"", "[[1, 0], [0, 1]], \"initialMean\": [1, 2]"));
    }

    public static TheoryData<string> EveryMethod =>
    [
        .. from method in FilterMethod.All
           from model in method == "free" ? ["--model ~/known.json"] : new[] { $"{Trend} --time-unit 1d", "--model ~/model.json" }
           select $"{model} --method {method}{(FilterMethod.Gaussians.Contains(method) ? "" : " --members 8")}",
    ];

    [Theory]
    [MemberData(nameof(EveryMethod))]
    public void AStreamSplitAnywhereGivesTheUnbrokenRun(string options)
    {
        var unbroken = Fda($"filter ~/all.csv {options}").Lines;
        for (var split = 1; split <= Rows.Length; split++)
        {
            foreach (var rest in new[] { Rows, Rows[split..] })
            {
                File.Delete(At("run.ckpt"));
                string[] resumed = [.. Feed(Rows[..split], $"{options} --columns a,b").Lines, .. Feed(rest, options).Lines[1..]];
                Assert.Equal(unbroken, resumed);
            }
        }
    }

    // The stored files hold the first three rows, and never change. A later release may round or draw differently.
    [Fact]
    public void AStoredCheckpointOfANamedModelResumes()
    {
        File.Copy(Path.Combine(AppContext.BaseDirectory, "format-1-named.ckpt"), At("run.ckpt"));
        var (resumed, unbroken) = (Feed(Rows[1..], Trend), Fda($"filter ~/all.csv {Trend}"));
        Assert.All(unbroken.Lines[0].Split(',')[1..], name => Close(unbroken.Column(name)[3..], resumed.Column(name), 1e-10));
    }

    [Fact]
    public void AStoredCheckpointOfAnEnsembleResumes()
    {
        File.Copy(Path.Combine(AppContext.BaseDirectory, "format-1-json.ckpt"), At("run.ckpt"));
        var summary = Feed(Rows[1..], "--model ~/model.json --method etkf --members 8 --json").Json;
        Assert.Equal((2, 4, 7), ((int)summary["skipped"]!, (int)summary["rows"]!, (int)summary["totalRows"]!));
    }

    [Fact]
    public void AColumnThatFillsLaterIsReportedAsLeftOut()
    {
        Feed(Rows[1..2], Trend).Succeeded();
        Assert.Contains("'b' is not observed", Feed(Rows, Trend).Succeeded().Error);
    }

    [Needs(linux: true)]
    public void AFullDiskLeavesTheCheckpointAsItWas()
    {
        Feed(Rows[..4], Trend).Succeeded();
        var saved = File.ReadAllBytes(At("run.ckpt"));
        Assert.Equal(1, Feed(Rows, $"{Trend} --out /dev/full").Code);
        Assert.Equal(saved, File.ReadAllBytes(At("run.ckpt")));
        Assert.Empty(Directory.GetFiles(Folder, ".fda-*"));
    }

    // SIGTERM has Ctrl-C's handler. SIGINT itself is ignored under a shell that runs the tests in the background.
    [Needs(linux: true)]
    public void ASignalStopsARunAndLeavesNothingBehind()
    {
        Write("out.csv", "previous");
        var before = Directory.GetFiles(Folder).Order();
        var process = StartFda($"filter ~/all.csv {Trend} --forecast 1000000 --method etkf --checkpoint ~/run.ckpt --out ~/out.csv");
        SpinWait.SpinUntil(() => process.HasExited || IsSaving());
        Finish(Start("sh", ["-c", $"kill {process.Id}"])).Succeeded();
        Assert.Equal((130, "previous"), (Finish(process).Code, File.ReadAllText(At("out.csv"))));
        Assert.Equal(before, Directory.GetFiles(Folder).Order());
    }

    [Fact]
    public void TheVariancesAndTheTimeUnitStayAsFirstSaved()
    {
        var first = Feed(Rows[..^2], "--model local-level --columns a --json").Json;
        var second = Feed(["2024-02-01,1,1", "2024-03-01,1,1"], "--model local-level --level-variance 99 --json").Json;
        Assert.Equal(first["parameters"]!.ToJsonString(), second["parameters"]!.ToJsonString());
        Assert.Equal(("1 day", 2, 7), ((string)second["timeUnit"]!, (int)second["rows"]!, (int)second["totalRows"]!));
    }

    [Fact]
    public void AForecastDoesNotMoveTheCheckpoint()
    {
        Assert.Equal(1 + 4 + 3, Feed(Rows[..4], $"{Trend} --forecast 3").Lines.Length);
        Assert.Equal(Fda($"filter ~/all.csv {Trend}").Lines[5..], Feed(Rows, Trend).Lines[1..]);
        Assert.Single(Feed(Rows, Trend).Lines);
    }

    [Theory]
    [InlineData($"{Trend} --smooth", "--smooth")]
    [InlineData($"{Trend} --fit", "--fit")]
    [InlineData($"{Trend} --method etkf", "'kalman'")]
    [InlineData($"{Trend} --columns a", "columns")]
    [InlineData("--model constant-velocity", "local-trend")]
    [InlineData("--model ~/model.json", "local-trend")]
    public void AnotherSetUpIsRefusedAndTheCheckpointKept(string options, string expected)
    {
        Feed(Rows[..4], Trend).Succeeded();
        var saved = File.ReadAllBytes(At("run.ckpt"));
        Feed(Rows, options).Refused(expected);
        Assert.Equal(saved, File.ReadAllBytes(At("run.ckpt")));
    }

    [Fact]
    public void AProcessKilledWhileItSavesCanResume()
    {
        const string Options = "--model ~/model.json --method pf --members 100000";
        Feed(Rows[..4], Options).Succeeded();
        var saved = File.ReadAllBytes(At("run.ckpt"));
        var killed = false;
        for (var attempt = 0; attempt < 10 && !killed; attempt++)
        {
            File.WriteAllBytes(At("run.ckpt"), saved);
            using var process = StartFda($"filter ~/all.csv {Options} --checkpoint ~/run.ckpt");
            while (!process.HasExited && !IsSaving())
            {
                Thread.Yield();
            }

            process.Kill();
            process.WaitForExit();
            killed = IsSaving();
        }

        Assert.True(killed, "No kill fell within a save.");
        Assert.Equal(Fda($"filter ~/all.csv {Options}").Lines[5..], Feed(Rows, Options).Lines[1..]);
    }

    private static string Table(string[] rows) => string.Join('\n', ["day,a,b", .. rows]);

    private bool IsSaving() => new DirectoryInfo(Folder).GetFiles(".fda-*").Any(file => file.Exists && file.Length > 0);

    private Outcome Feed(string[] rows, string options)
    {
        Write("part.csv", Table(rows));
        return Fda($"filter ~/part.csv {options} --checkpoint ~/run.ckpt");
    }
}
