using System.Text.RegularExpressions;
using FunctionalDa.IO;

namespace FunctionalDa.Cli.Tests;

public sealed class AnalyzeNetCdfTests : CommandTest
{
    private const string Analyze = "analyze ~/0.nc ~/1.nc ~/2.nc --observations ~/obs.csv --out ~/out";

    [Needs(reference: true, netCdf: true)]
    public void AClassicFileKeepsItsHeader() => KeepsHeader("pmo_input_member_0001.nc", "state", "domain_size", "3");

    [Needs(reference: true, netCdf: true)]
    public void AFileWith64BitOffsetsKeepsItsHeader() => KeepsHeader("sqgRestart.nc", "theta", "nz,ny,nx", "1,2.5,3");

    [Needs(reference: true, netCdf: true)]
    public void ANetCdf4FileKeepsItsHeaderAndItsMask() =>
        KeepsHeader("V2020336.L3m_DAY_SNPP_CHL_chlor_a_4km.nc", "chlor_a", "lat,lon", "20.02083,38.52084");

    [Needs(netCdf: true)]
    public void DescendingLatitudesAndTheDateLineAreInterpolated()
    {
        Ocean("170, 180, -170");
        Write("obs.csv", "Variable,Latitude,Longitude,value,sd\ntemp,7.5,-175,15,1\ntemp,5,175,0,1\ntemp,5,0,0,1\n");
        var summary = Fda($"{Analyze} --json").Json;
        Assert.Equal(["temp", "salt"], summary["variables"]!.AsArray().Select(name => (string)name!));
        Assert.Equal((1, 2), ((int)summary["used"]!, (int)summary["rejected"]!));

        // The prior there is 0.75 × 3.5 + 0.25 × 6.5, and the gain is a half everywhere.
        const double Step = (15 - 4.25) / 2;
        Close([2 + Step, 3 + Step, 4 + Step, double.NaN, 6 + Step, 7 + Step], Mean("temp"), 1e-5);
        Close(Enumerable.Repeat(31 + Step, 6), Mean("salt"), 0.005);
        Close(Enumerable.Repeat(100.0, 6), Mean("depth"), 0);
    }

    [Needs(netCdf: true)]
    public void AGlobalGridWrapsRound()
    {
        Ocean("0, 120, 240");
        Write("obs.csv", "variable,lat,lon,value,sd\ntemp,10,-30,0,1\n");
        Close([(0.75 * 2) + (0.25 * 4)], [(double)Fda($"{Analyze} --json").Json["misfit"]!["before"]!], 1e-12);
    }

    // Ten degrees are 1,112 km along a meridian, and 1,095 km along the parallel at 10° N.
    [Needs(netCdf: true)]
    public void TheCutoffIsInGreatCircleKilometres()
    {
        Ocean("170, 180, -170");
        Write("obs.csv", "variable,lat,lon,value,sd\ntemp,10,180,5,1\n");
        Fda($"{Analyze} --cutoff 1100 --taper step").Succeeded();
        Close([3, 4, 5, double.NaN, 6, 7], Mean("temp"), 1e-5);
    }

    [Needs(netCdf: true)]
    public void OnlyTheChosenVariablesChange()
    {
        Ocean("1, 2, 3");
        Write("obs.csv", "variable,lat,lon,value,sd\nsalt,10,1,33,1\n");
        Fda($"{Analyze} --variables temp").Succeeded();
        Close([3, 31], [Mean("temp")[0], Mean("salt")[0]], 1e-5);
        Fda($"{Analyze} --variables tmep").Refused("Did you mean 'temp'");
        Write("obs.csv", "lat,lon,value,sd\n10,1,33,1\n");
        Fda(Analyze).Refused("'variable'");
    }

    [Needs(netCdf: true)]
    public void WithoutTheLibraryTheMessageSaysHowToInstallIt()
    {
        Ocean("1, 2, 3");
        Write("obs.csv", "variable,lat,lon,value,sd\nsalt,10,1,33,1\n");
        Finish(StartFda(Analyze, library: At("absent.so"))).Refused("netcdf-bin");
    }

    private static string Tool(string name, params string[] arguments) => Finish(Start(name, arguments)).Succeeded().Output;

    private static double[] Read(string path, string variable)
    {
        using var file = NetCdfFile.Open(path);
        return file.Read(variable);
    }

    private void Generate(int index, string kind, string text)
    {
        Write("member.cdl", text);
        Tool("ncgen", "-k", kind, "-o", At($"{index}.nc"), At("member.cdl"));
    }

    private void Ocean(string longitudes)
    {
        for (var m = 0; m < 3; m++)
        {
            Generate(m, "nc4", $$"""
                netcdf ocean {
                dimensions: time = UNLIMITED; lat = 2; lon = 3;
                variables:
                  double time(time); float lat(lat); float lon(lon); lon:units = "degrees_east";
                  float temp(time, lat, lon); temp:_FillValue = -999.f;
                  short salt(lat, lon); salt:scale_factor = 0.01; salt:add_offset = 30.;
                  double depth(lat, lon); int number;
                data:
                  time = 0; lat = 10, 0; lon = {{longitudes}}; number = {{m}}; depth = 100, 100, 100, 100, 100, 100;
                  temp = {{1 + m}}, {{2 + m}}, {{3 + m}}, _, {{5 + m}}, {{6 + m}};
                  salt = {{string.Join(',', Enumerable.Repeat(100 * m, 6))}};
                }
                """);
        }
    }

    private double[] Mean(string variable)
    {
        var members = Enumerable.Range(0, 3).Select(m => Read(At($"out/{m}.nc"), variable)).ToList();
        return [.. members[0].Select((_, point) => members.Average(values => values[point]))];
    }

    private void KeepsHeader(string name, string variable, string coordinates, string position)
    {
        var source = $"{Reference}/netcdf/{name}";
        var text = Tool("ncdump", "-s", "-p", "9,17", source);
        var data = Regex.Match(text, $@"(?<=\n {variable} =)[^;]*");
        for (var m = 0; m < 3; m++)
        {
            var scaled = data.Value.Split(',').Select(cell => cell.Trim() == "_" ? "_" : $"{double.Parse(cell) * (1 + (m / 10.0))}");
            Generate(m, Tool("ncdump", "-k", source).Trim(), text[..data.Index] + string.Join(",\n", scaled) + text[(data.Index + data.Length)..]);
        }

        Write("obs.csv", $"{coordinates},value,sd\n{position},1,0.1\n");
        Assert.Equal(1, (int)Fda($"{Analyze} --json").Json["used"]!);
        Assert.Equal(Tool("ncdump", "-hs", At("1.nc")), Tool("ncdump", "-hs", At("out/1.nc")));
        var (before, after) = (Read(At("1.nc"), variable), Read(At("out/1.nc"), variable));
        Assert.True(before.Select(double.IsNaN).SequenceEqual(after.Select(double.IsNaN)));
        Assert.False(before.SequenceEqual(after));
    }
}
