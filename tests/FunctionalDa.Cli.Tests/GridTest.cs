using FunctionalDa.IO;

namespace FunctionalDa.Cli.Tests;

/// <summary>Three NetCDF members that are a mean and 1 either side, so every covariance is 1.</summary>
public abstract class GridTest : CommandTest
{
    protected const string Analyze = "analyze ~/?.nc --observations ~/obs.csv --out ~/out";
    protected const double Half = 5.0 / 24;

    protected static string All(int count, int value) => string.Join(',', Enumerable.Repeat(value, count));

    protected void Generate(string name, string text)
    {
        Write("member.cdl", $"netcdf member {{ {text} }}");
        Finish(Start("ncgen", ["-k", text.Contains("_Quantize") ? "nc4" : "classic", "-o", At(name), At("member.cdl")])).Succeeded();
    }

    /// <summary>Writes 0.nc, 1.nc and 2.nc, from the texts for -1, 0 and 1.</summary>
    protected void Members(Func<int, string> text) => Array.ForEach([-1, 0, 1], m => Generate($"{m + 1}.nc", text(m)));

    protected void Observe(params string[] lines) => Write("obs.csv", string.Join('\n', lines) + "\n");

    protected double[] Read(string path, string variable)
    {
        using var file = NetCdfFile.Open(At(path));
        return file.Read(variable);
    }

    protected double[] Mean(string variable)
    {
        var members = Enumerable.Range(0, 3).Select(m => Read($"out/{m}.nc", variable)).ToList();
        return [.. members[0].Select((_, point) => members.Average(values => values[point]))];
    }

    protected double[] Diagnosed(string column, string options = "")
    {
        Fda($"{Analyze} --diagnostics ~/d.csv {options}").Succeeded();
        using var table = Table.Open(At("d.csv"));
        return [.. table.Values(column).Select(row => row[0])];
    }
}
