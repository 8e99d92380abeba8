namespace FunctionalDa.Cli.Tests;

/// <summary>Seasons, autoregressions, regressors and predictions in <c>fda filter</c>.</summary>
public class SeriesTests : CommandTest
{
    private const string Given = "--model local-level --seasonal 4 --level-variance 0.1 --seasonal-variance 0.05 --observation-variance 1";

    [Needs(reference: true)]
    public void TheAirlineSeriesHasItsKnownFitWithMonthsLeftOutToo()
    {
        string[] rows = [.. File.ReadLines(Path.Combine(Reference!, "airline", "passengers.csv")).Skip(1).Select(line => line.Split(','))
            .Select(cells => $"{cells[0]},{Math.Log(double.Parse(cells[1]))}")];
        int[] absent = [3, 4, 30, 31, 32, 77, 100, 142];

        // The second row of answers is statsmodels', with those months as missing values.
        foreach (var (kept, known) in new[]
        {
            (rows, new[] { 229.3666, 6.12526, 0.03919, 6.18318, 0.09743 }),
            ([.. rows.Where((_, index) => !absent.Contains(index))], [211.00955, 6.13141, 0.04090, 6.18708, 0.09333]),
        })
        {
            Table("month,y", kept);
            var summary = Fda("filter ~/data.csv --model local-trend --seasonal 12 --forecast 12 --predictions --json --out ~/out.csv").Json;
            var ahead = File.ReadAllLines(At("out.csv"))[^12..].Select(line => line.Split(',')).ToList();
            double[] found = [(double)summary["logLikelihood"]!, .. ahead[0][7..9].Concat(ahead[11][7..9]).Select(double.Parse)];
            Assert.All(known.Zip(found), pair => Assert.Equal(pair.First, pair.Second, 1e-5));
            Assert.Equal((2 * (4 + 13)) - (2 * found[0]), (double)summary["aic"]!, 1e-9);
            Assert.Equal(("1961-12", 144 - kept.Length), (ahead[11][0], (int)summary["missing"]!));
        }
    }

    [Needs(reference: true)]
    public void TwoYearsOfCarbonDioxideLieWithinTheirForecast()
    {
        var rows = File.ReadLines(Path.Combine(Reference!, "co2", "co2.csv")).Skip(1).ToLookup(line => line.StartsWith('2'));
        Table("date,co2", rows[false]);
        var ahead = Fda("filter ~/data.csv --model local-trend --seasonal 52.1775:3 --forecast 104 --predictions").Lines[^104..]
            .Select(line => line.Split(',')[7..9].Select(double.Parse).ToArray()).ToList();
        Assert.Equal(1.3205, ahead[^1][1], 0.005); // statsmodels, on the same weeks
        Assert.InRange(ahead.Zip(rows[true]).Count(pair => Math.Abs(double.Parse(pair.Second.Split(',')[1]) - pair.First[0]) < 2 * pair.First[1]), 94, 104);
    }

    [Needs(reference: true)]
    public void AGatedFitIsThatWithTheWildCellsEmpty()
    {
        foreach (var places in new[] { new[] { 50 }, [9, 20, 31, 42, 53, 64, 75, 86] })
        {
            string Fitted(string cell, string options)
            {
                Table("year,flow", File.ReadLines(Path.Combine(Reference!, "nile", "nile.csv")).Skip(1).Select((line, i) => places.Contains(i) ? line[..5] + cell : line));
                return Fda($"filter ~/data.csv --model local-level --json{options}").Json["parameters"]!.ToJsonString();
            }

            Assert.Equal(Fitted("", ""), Fitted("99999", " --gate 4"));
        }
    }

    [Theory]
    [InlineData("{0:yyyy-MM-dd}")]
    [InlineData("{1:yyyy-MM-dd}")]
    [InlineData("{2:F3}")]
    [InlineData("{3:yyyy-MM-ddTHH:mm}")]
    public void AStepWithNoRowIsAMissingValueHoweverTimeIsWritten(string format)
    {
        Table("t,y", Enumerable.Range(0, 30).Select(t => $"{t},{(t % 7 == 3 ? "" : Value(t))}"));
        var expected = Fda($"filter ~/data.csv {Given} --json").Json;
        var start = new DateTime(2019, 11, 1);
        Table("t,y", Enumerable.Range(0, 30).Where(t => t % 7 != 3).Select(t =>
            string.Format(format, start.AddMonths(3 * t), start.AddMonths(t + 1).AddDays(-1), 1958 + (t / 12.0), start.AddDays(28 * t)) + $",{Value(t)}"));
        var found = Fda($"filter ~/data.csv {Given} --json").Json;
        Assert.All(["logLikelihood", "ljungBox", "missing"], key => Assert.Equal(expected[key]!.ToJsonString(), found[key]!.ToJsonString()));
    }

    [Fact]
    public void AFixedLevelWithARegressorIsWeightedLeastSquares()
    {
        Table("t,y,x,sd", ["1,1,0,1", "2,3,1,0.5", "4,4,2,1", "5,,3,2", "6,,3,"]);
        var result = Fda("filter ~/data.csv --model local-level --level-variance 0 --regressors x --sd sd --predictions");
        Assert.Equal("t,level,level_sd,x_coefficient,x_coefficient_sd,y_predicted,y_predicted_sd,y_innovation", result.Lines[0]);

        // The weights 1, 4 and 1 give 17/6 at x = 1 with a variance of 1/6, and the slope 3/2 with 1/2.
        double[] Row(int line) => [.. result.Lines[line].Split(',')[3..7].Select(double.Parse)];
        Close([1.5, Math.Sqrt(0.5), (17 / 6.0) + 3, Math.Sqrt((1 / 6.0) + 2 + 4)], Row(4), 1e-12);
        Close([Math.Sqrt((1 / 6.0) + 2 + 1)], Row(5)[3..], 1e-12);
        Close([(4 - 5) / Math.Sqrt(1 + 1 + 1)], [double.Parse(result.Lines[3].Split(',')[7])], 1e-12);
    }

    [Theory]
    [InlineData("kalman")]
    [InlineData("etkf")]
    public void ResumingGivesOneRunAndPassesNoRowThatWasOnlyForecast(string method)
    {
        var line = $"filter ~/data.csv --model local-level --seasonal 4 --seasonal 6.5:1 --ar 1 --regressors x --sd sd --predictions --gate 5 --method {method} --checkpoint ~/c";
        string[] Rows(int known, int all) => [.. Enumerable.Range(0, all).Where(t => t != 30).Select(t => $"{t},{(t < known ? Value(t) : "")},{Math.Cos(t * t)},0.{3 + (t % 3)}")];
        Table("t,y,x,sd", Rows(40, 44));
        var first = Fda(line).Lines;
        File.Copy(At("c"), At("d"));
        Table("t,y,x,sd", Rows(42, 44));
        var second = Fda(line).Lines;
        Table("t,y,x,sd", Rows(46, 48));
        var (third, whole) = (Fda(line).Lines, Fda(line[..^1] + "d").Lines);
        Assert.Equal(whole[1..], second[1..3].Concat(third[1..]));
        Assert.Equal(first[^4].Split(',')[^3..^1], whole[1].Split(',')[^3..^1]);
        Fda(line.Replace("6.5:1", "7:1")).Refused("--seasonal 6.5:1", "--seasonal 7:1");
    }

    [Fact]
    public void TheSummaryAndTheReportSayWhatIsWrongWithAModel()
    {
        Table("t,y", Enumerable.Range(0, 80).Select(t => $"{t},{Math.Sin(t / 2.0)}"));
        var said = Fda("filter ~/data.csv --model local-level --report ~/page.html").Succeeded().Error;
        Assert.All(["only copies the input", "does not fit", "--seasonal"], words => Assert.All([said, File.ReadAllText(At("page.html"))], text => Assert.Contains(words, text)));
    }

    [Fact]
    public void AColumnThatCannotBeFittedIsNamedAndTheOthersGoOn()
    {
        Table("t,a,same,b", Enumerable.Range(0, 20).Select(t => $"{t},{Value(t)},7,{Value(t + 50)}"));
        for (var run = 0; run < 2; run++)
        {
            var result = Fda("filter ~/data.csv --model local-level --checkpoint ~/c");
            Assert.Equal(("t,a_level,a_level_sd,b_level,b_level_sd", run == 0 ? 21 : 2), (result.Lines[0], result.Lines.Length));
            Assert.Contains("column 'same'", result.Error);
            File.AppendAllText(At("data.csv"), "20,1,7,2\n");
        }
    }

    [Fact]
    public void AJsonModelWarnsOfAGapAndTakesEachRowsDeviation()
    {
        Write("m.json", """{ "transition": [[1]], "observation": [[1]], "processNoise": [[0]], "observationNoise": [[9]], "initialCovariance": "diffuse" }""");
        Table("date,y,sd", ["2024-01-01,1,1", "2024-01-02,2,0.5", "2024-01-03,3,1", "2024-03-01,8,1"]);
        var result = Fda("filter ~/data.csv --model ~/m.json --sd sd");
        Assert.Contains("from 2024-01-03 to 2024-03-01", result.Error);
        Assert.Equal(20 / 7.0, result.Column("x1")[^1], 1e-12);
        Table("date,y", ["2024-01-01,1", "2024-02-01,2", "2024-03-01,3"]);
        Assert.DoesNotContain("Warning", Fda("filter ~/data.csv --model ~/m.json").Error);
    }

    [Theory]
    [InlineData("--seasonal 4 --columns y", "line 5", "between steps")]
    [InlineData("--seasonal 4.5", "fractional", "4.5:2")]
    [InlineData("--seasonal 4:3", "at most 2")]
    [InlineData("--regressors x", "line 3", "'x'")]
    [InlineData("--regressors x --forecast 1", "--forecast")]
    [InlineData("--regressors y --columns y", "twice")]
    [InlineData("--sd x", "line 2", "negative")]
    [InlineData("--sd x --observation-variance 1", "has no observation-variance")]
    [InlineData("--seasonal 4 --seasonal2-variance 1", "has no seasonal2-variance")]
    public void MistakesAreNamed(string options, params string[] parts)
    {
        Table("date,y,x", ["2020-01-01,1,-1", "2020-02-01,2,", "2020-03-01,1,1", "2020-03-15,4,1", "2020-04-01,3,1", "2020-05-01,5,1"]);
        Fda($"filter ~/data.csv --model local-level {options}").Refused(parts);
    }

    private static string Value(int t) => $"{(t % 4) + (0.05 * t) + Math.Sin(1.7 * t * t):F3}";

    private void Table(string header, IEnumerable<string> rows) => File.WriteAllLines(At("data.csv"), rows.Prepend(header));
}
