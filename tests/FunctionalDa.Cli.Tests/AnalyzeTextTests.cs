using FunctionalDa.IO;

namespace FunctionalDa.Cli.Tests;

public sealed class AnalyzeTextTests : CommandTest
{
    private const string Small = "analyze ~/a.txt ~/b.txt ~/c.txt --observations ~/obs.csv --out ~/out";
    private static readonly string[] Members = ["a.txt", "b.txt", "c.txt"];

    // Each point's members are its mean and 1 either side, so every covariance is 1.
    public AnalyzeTextTests()
    {
        Write("a.txt", "0 9 NaN\n19 29 39\n");
        Write("b.txt", "1 10 NaN\n20 30 40\n");
        Write("c.txt", "2 11 NaN\n21 31 41\n");
        Write("obs.csv", "row,column,value,sd\n1,1,3,1\n");
    }

    [Needs(reference: true)]
    public void TheEtkfReproducesPdaf() => MatchesPdaf("etkf", "");

    [Needs(reference: true)]
    public void TheLetkfReproducesPdaf() => MatchesPdaf("letkf", "--cutoff 5 --taper step");

    [Needs(reference: true)]
    public void TheSerialEakfReproducesPdaf() => MatchesPdaf("serial", "--method eakf --cutoff 5 --taper step");

    [Theory]
    [InlineData("--method etkf", 0.5, 0.5)]
    [InlineData("--method ensrf", 0.5, 0.5)]
    [InlineData("--method eakf", 0.5, 0.5)]
    [InlineData("--method denkf", 0.5, 0.5625)]
    [InlineData("--rotate", 0.5, 0.5)]
    [InlineData("--inflation 2", 0.5, 2)]
    [InlineData("--prior-inflation 2", 0.8, 0.8)]
    public void OneObservationGivesTheScalarUpdate(string options, double gain, double variance)
    {
        var spread = (double)Fda($"{Small} {options} --json").Json["spread"]!["after"]!;
        Close([1 + (2 * gain), 40 + (2 * gain), variance], [Mean(0, 0), Mean(1, 2), spread * spread], 1e-12);
    }

    [Theory]
    [InlineData("", 1)]
    [InlineData("--cutoff 2", 5.0 / 24)]
    public void TheLnetfGivesTheWeightedMean(string options, double taper)
    {
        Fda($"{Small} --method lnetf {options}").Succeeded();
        Close([Weighted(1), 9 + Weighted(taper)], [Mean(0, 0), Mean(0, 1)], 1e-12);

        static double Weighted(double power) => (Math.Exp(-2 * power) + (2 * Math.Exp(-0.5 * power)))
            / (Math.Exp(-4.5 * power) + Math.Exp(-2 * power) + Math.Exp(-0.5 * power));
    }

    [Fact]
    public void TheRhfTapersItsMoves()
    {
        Fda($"{Small} --method rhf --cutoff 2").Succeeded();
        Assert.InRange(Mean(0, 0), 1.5, 2.5);
        Close([10 + (5.0 / 24 * (Mean(0, 0) - 1)), 40], [Mean(0, 1), Mean(1, 2)], 1e-12);
    }

    [Fact]
    public void TheTaperMultipliesThePrecision()
    {
        Fda($"{Small} --cutoff 2").Succeeded();
        const double AtHalfTheCutoff = 5.0 / 24;
        Close([2, 10 + (2 / (1 + (1 / AtHalfTheCutoff))), 40], [Mean(0, 0), Mean(0, 1), Mean(1, 2)], 1e-12);
    }

    [Fact]
    public void ObservationsAreInterpolatedOrRejectedWithTheirReason()
    {
        Write("obs.csv", "row,column,value,sd\n1.5,1.25,16,1\n2,2.5,38.875,1\n1.5,2.5,0,1\n0.9,1,0,1\n1,1,,1\n");
        var summary = Fda($"{Small} --json").Json;
        Assert.Equal(
            ["4 on the mask", "5 off the grid, whose row is 1 to 2", "6 no value"],
            summary["rejections"]!.AsArray().Select(row => $"{row!["line"]} {row["reason"]}"));
        Close([1 + ((16 - 12.875 + (38.875 - 35)) / 3), double.NaN], [Mean(0, 0), Mean(0, 2)], 1e-12);
    }

    [Fact]
    public void WithEveryObservationGatedTheMembersStayAsTheyWere()
    {
        Write("obs.csv", "row,column,value,sd\n1,1,50,1\n2,1,-50,1\n");
        Assert.Contains("2 beyond the gate: line 2, 3", Fda($"{Small} --gate 4 --inflation 2").Succeeded().Output);
        Assert.Equal(File.ReadAllText(At("a.txt")), File.ReadAllText(At("out/a.txt")));
    }

    [Fact]
    public void TheSeedDecidesAStochasticAnalysis()
    {
        string With(string options) => Fda($"{Small} --method enkf {options}").Succeeded().Error + File.ReadAllText(At("out/a.txt"));
        Assert.Equal(With("--threads 1"), With("--threads 2"));
        Assert.NotEqual(With(""), With("--seed 5"));
    }

    [Theory]
    [InlineData("--method etfk", "Did you mean 'etkf'")]
    [InlineData("--method kalman", "does not apply")]
    [InlineData("--method letkf", "--cutoff")]
    [InlineData("--method etkf --cutoff 2", "letkf")]
    [InlineData("--cutof 2", "Did you mean '--cutoff'")]
    [InlineData("--inflation 1,05", "1,05")]
    [InlineData("~/a.txt", "a.txt")]
    [InlineData("~/absent.txt", "no such file")]
    public void AMistakeIsExplainedAndWritesNothing(string extra, string expected)
    {
        Fda($"{Small} {extra}").Refused(expected);
        Assert.False(Directory.Exists(At("out")));
    }

    [Fact]
    public void MembersMustBeSeveralOfOneShapeAndAreNeverOverwritten()
    {
        Fda("analyze ~/a.txt --observations ~/obs.csv --out ~/out").Refused("at least 2");
        Fda("analyze ~/a.txt ~/b.txt --observations ~/obs.csv --out ~/.").Refused("also an input");
        Write("c.txt", "1 2\n3 4\n");
        Fda(Small).Refused("c.txt", "2 (column)", "3 (column)");
    }

    private double Mean(int row, int column) => Members.Average(name => TextGrid.Read(At($"out/{name}"))[row, column]);

    private void MatchesPdaf(string answers, string options)
    {
        var names = Enumerable.Range(1, 8).Select(index => $"ens_{index}.txt").ToList();
        Fda($"analyze {string.Join(' ', names.Select(name => $"@/pdaf/prior/{name}"))} --observations @/pdaf/observations.csv "
            + $"--out ~/out --prior-inflation {1 / Math.Sqrt(0.8)} {options}").Succeeded();
        foreach (var name in names)
        {
            Close(TextGrid.Read($"{Reference}/pdaf/{answers}/{name}").Cast<double>(), TextGrid.Read(At($"out/{name}")).Cast<double>(), 1e-10);
        }
    }
}
