using System.Globalization;
using System.Text.RegularExpressions;

namespace FunctionalDa.Samples.Tests;

/// <summary>What each study prints, against the answers that others have published.</summary>
public sealed partial class CaseStudyTests : IDisposable
{
    private readonly string folder = Directory.CreateTempSubdirectory("fda-studies-").FullName;

    public void Dispose() => Directory.Delete(folder, recursive: true);

    [GeneratedRegex(@"^  (.+?) +(-?\d+\.\d{4})\r?$", RegexOptions.Multiline)]
    private static partial Regex Figure();

    private static (int Code, string Output, string Errors) Run(params string[] args)
    {
        using StringWriter output = new(), errors = new();
        return (CaseStudies.Program.Run(args, output, errors), output.ToString(), errors.ToString());
    }

    private Dictionary<string, double> Figures(string name)
    {
        var report = Path.Combine(folder, "report.html");
        var (code, output, errors) = Run(name, Path.Combine(NeedsReferenceAttribute.Folder!, name), report);
        Assert.Equal((0, ""), (code, errors));
        var figures = Figure().Matches(output).ToDictionary(match => match.Groups[1].Value, match => match.Groups[2].Value);
        Assert.Contains(figures.Values.First(), File.ReadAllText(report));
        return figures.ToDictionary(figure => figure.Key, figure => double.Parse(figure.Value, CultureInfo.InvariantCulture));
    }

    [NeedsReference]
    public void PrairieGrassFindsTheRelease()
    {
        var found = Figures("prairie-grass");
        Assert.Equal(50.9, found["rate in g/s"], 0.25 * 50.9);
        Assert.InRange(double.Hypot(found["metres east"], found["metres north"]), 0, 10);
        Assert.Equal(0, found["map least cell"]);
        Assert.Equal(50.9, found["map total in g/s"], 0.25 * 50.9);
    }

    [NeedsReference]
    public void InfluenzaHasStansRates()
    {
        // The random model is slow, so .ci/checks/influenza runs the whole study.
        var data = new CaseStudies.Data(Path.Combine(NeedsReferenceAttribute.Folder!, "influenza"));
        var found = CaseStudies.Influenza.Fit(data).Figures.ToDictionary();
        Assert.Equal(1.73, found["beta"], 0.03);
        Assert.Equal(0.54, found["gamma"], 0.03);
        Assert.Equal(0.05, found["beta deviation"], 0.3 * 0.05);
        Assert.Equal(0.05, found["gamma deviation"], 0.3 * 0.05);
    }

    [NeedsReference]
    public void LynxHareIsWithinHalfADeviationOfStan()
    {
        var found = Figures("lynx-hare");
        string[] names = ["alpha", "beta", "gamma", "delta", "first hares", "first lynxes", "sigma of hares", "sigma of lynxes"];
        var stan = new CaseStudies.Data(NeedsReferenceAttribute.Folder!).Rows("lynx-hare/reference-posterior.csv", "mean", "sd");
        Assert.Equal(names.Length, stan.Length);
        Assert.All(names.Zip(stan), pair => Assert.Equal(pair.Second[0], found[pair.First], 0.5 * pair.Second[1]));
    }

    [NeedsReference]
    public void SeatbeltsIsKfass()
    {
        var found = Figures("seatbelts");
        Assert.Equal(0.5952427, found["level variance x 1000"], 1e-4);
        Assert.Equal(-0.2763842, found["law effect"], 1e-4);
        Assert.Equal(0.1479991, found["law deviation"], 1e-4);
        Assert.Equal(-488.8707, found["log-likelihood"], 1e-4);
    }

    [NeedsReference]
    public void OdetHasAirGrsEfficienciesAndAFilterThatBeatsThem()
    {
        var found = Figures("odet");
        Assert.Equal(0.9601726, found["model on roots, 2000-2008"], 1e-4);
        Assert.Equal(0.9548024, found["model, 2009-2018"], 1e-4);
        Assert.InRange(found["a day ahead, 2009-2018"], 0.969, 1);
    }

    [NeedsReference]
    public void Sic97HasGstatsErrorAndAFitAsGood()
    {
        var found = Figures("sic97");
        Assert.Equal(55.0836, found["RMSE with the variogram"], 1e-4);
        // An RMSE of 367 values has a standard error of 1/√734 of itself.
        Assert.Equal(55.0836, found["RMSE with the fit"], 55.0836 / Math.Sqrt(734));
        Assert.Equal(55.0836, found["RMSE of the map"], 2 * 55.0836 / Math.Sqrt(734));
    }

    [NeedsReference]
    public void Sic97HasGstatsPredictions()
    {
        var data = new CaseStudies.Data(Path.Combine(NeedsReferenceAttribute.Folder!, "sic97"));
        var gauges = CaseStudies.Sic97.Read(data).ToLookup(gauge => gauge.IsGiven);
        var (rain, _) = CaseStudies.Sic97.Krige(CaseStudies.Sic97.Variogram, [.. gauges[true]], [.. gauges[false]]);
        var gstat = data.Rows("gstat-ordinary-kriging.csv", "ID", "pred").ToDictionary(row => row[0], row => row[1]);
        var expected = data.Rows("sic97.csv", "ID", "given").Where(row => row[1] == 0).Select(row => gstat[row[0]]).ToArray();
        Assert.Equal(367, rain.Length);
        Assert.All(expected.Zip(rain), pair => Assert.Equal(pair.First, pair.Second, 1e-5));
    }

    [Fact]
    public void WithoutDataAStudySaysWhereToGetThem()
    {
        var (code, output, errors) = Run("lynx-hare", folder);
        Assert.Equal((2, ""), (code, output));
        Assert.Contains("hudson-bay-lynx-hare.csv", errors);
        Assert.Contains("stan-dev/example-models", errors);
        Assert.Contains("seatbelts", Run("no-such-study", folder).Errors);
    }

    [Fact]
    public void ATableWithoutAColumnIsNamed()
    {
        File.WriteAllText(Path.Combine(folder, "vans.csv"), "month,VanKilled\n1,12\n2,6\n");
        var (code, _, errors) = Run("seatbelts", folder);
        Assert.Equal(1, code);
        Assert.Contains("law", errors);
    }
}
