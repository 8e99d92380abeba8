using FunctionalDa.IO;

namespace FunctionalDa.Cli.Tests;

/// <summary>Places, masks and members of real models.</summary>
public sealed class AnalyzeGridTests : GridTest
{
    [Needs(netCdf: true)]
    public void LandThatIsStoredAsZeroIsMaskedOrWarnedOf()
    {
        Members(m => $"dimensions: x = 3; variables: double t(x); byte sea(x); data: t = 0, {20 + m}, {20 + m}; sea = 0, 1, 1;");
        Observe("x,value,sd", "1.5,20,0.2");
        Assert.Contains("--mask", Fda(Analyze).Succeeded().Error);
        Assert.Contains("on the mask", Fda($"{Analyze} --mask sea").Succeeded().Output);
        Close([0, 20, 20], Mean("t"), 1e-12);
    }

    [Needs(netCdf: true)]
    public void StaggeredDimensionsAreMeasuredAlongEveryDirection()
    {
        Members(m => $"""
            dimensions: Time = 1; bottom_top = 2; south_north = 2; west_east = 100; west_east_stag = 101;
            variables: float T(Time, bottom_top, south_north, west_east), U(Time, bottom_top, south_north, west_east_stag), MU(Time, south_north, west_east);
            data: T = {All(400, m)}; U = {All(404, m)}; MU = {All(200, m)};
            """);
        Observe("variable,south_north,west_east,value,sd", "MU,1,1,1,1");
        Fda($"{Analyze} --cutoff 3").Succeeded();
        Close([0.5, 0, 0, Half / (1 + Half)], [Mean("T")[0], Mean("T")[99], Mean("MU")[99], Mean("U")[2]], 1e-6);
    }

    [Needs(netCdf: true)]
    public void DimensionsArePairedByWhatTheyAreAndNeverByOrderOrNumber()
    {
        Members(m => $"dimensions: nCells = 3; nEdges = 3; variables: double a(nCells), b(nEdges); data: a = {All(3, m)}; b = {All(3, m)};");
        Observe("variable,nCells,value,sd", "a,1,1,1");
        Fda($"{Analyze} --cutoff 1").Refused("nEdges", "--latitude");
        Fda(Analyze).Succeeded();

        Members(m => $"""
            dimensions: y = 2; x = 2; x_u = 2; variables: double y(y), x(x), x_u(x_u), a(y, x), b(x_u, y);
            data: y = 0, 10; x = 0, 10; x_u = 1, 11; a = {All(4, m)}; b = {All(4, m)};
            """);
        Observe("variable,y,x,value,sd", "a,0,10,1,1");
        Fda($"{Analyze} --cutoff 2").Succeeded();
        Close([0, 0, Half / (1 + Half), 0], Mean("b"), 1e-12);
    }

    [Needs(netCdf: true)]
    public void DegreesAreFoundBesideTheirDimension()
    {
        Members(m => $"""
            dimensions: lat = 3; lon = 2; variables: float latitude(lat), longitude(lon); double t(lat, lon);
            data: latitude = 45, 2, 1; longitude = 2, 1; t = {All(6, m)};
            """);
        Observe("lat,lon,value,sd", "45,1,1,1", "1,2,-1,1");
        Fda($"{Analyze} --cutoff 50").Succeeded();
        Close([0, 0.5, 0, 0, -0.5, 0], Mean("t"), 1e-12);
    }

    [Needs(netCdf: true)]
    public void TruePlacesComeBeforeNominalAxes()
    {
        Members(m => $"""
            dimensions: yh = 2; xh = 2; variables: double yh(yh); yh:units = "degrees_north"; double xh(xh); xh:units = "degrees_east";
            double geolat(yh, xh), geolon(yh, xh), t(yh, xh); t:coordinates = "geolat geolon";
            data: yh = 70, 84; xh = 0, 1; geolat = 56, 56, 70, 70; geolon = 0, 30, 0, 30; t = {All(4, m)};
            """);
        foreach (var (header, row) in new[] { ("lat,lon,value,sd", "70,0,1,1"), ("yh,xh,value,sd", "84,0,1,1") })
        {
            Observe(header, row);
            Fda($"{Analyze} --cutoff 500").Succeeded();
            Close([0, 0, 0.5, 0], Mean("t"), 1e-12);
        }
    }

    [Needs(netCdf: true)]
    public void LongitudesMayComeInAnyOrderAndAGlobalGridReachesThePole()
    {
        string Globe(int m, string longitudes) => $"""
            dimensions: lat = 2; lon = 4; variables: float lat(lat), lon(lon); double t(lat, lon);
            data: lat = 70, 85; lon = {longitudes}; t = {string.Join(',', Enumerable.Range(0, 8).Select(i => (10 * i) + m))};
            """;
        Members(m => Globe(m, "0.5, 325.5, 330.5, 355.5"));
        Observe("lat,lon,value,sd", "70,-32,0,1", "70,358,0,1", "70,100,0,1", "90,0,0,1");
        Close([15, 15, double.NaN, double.NaN], Diagnosed("prior_mean"), 1e-12);
        Members(m => Globe(m, "0, 90, 180, 270"));
        Observe("lat,lon,value,sd", "90,12,0,1", "87.5,90,0,1", "-90,0,0,1");
        Close([55, 52.5, double.NaN], Diagnosed("prior_mean"), 1e-12);
    }

    [Needs(netCdf: true)]
    public void MembersOfAnotherTimeUnitOrGridAreRefusedByName()
    {
        void With(Func<int, string> units, Func<int, string> time, Func<int, int> east) => Members(m => $"""
            dimensions: n = 2; variables: double t(n); t:units = "{units(m)}"; t:coordinates = "lat lon"; double lat(n), lon(n);
            double time; time:units = "hours since {time(m).Split('+')[0]}"; data: t = {All(2, m)}; time = {time(m).Split('+')[1]}; lat = 0, 1; lon = 0, {east(m)};
            """);
        Observe("n,value,sd", "1,1,1");
        With(_ => "K", m => m == 1 ? "2020-01-01+9" : "2020-01-01+10", _ => 1);
        Fda(Analyze).Refused("2.nc: its time is 9 hours", "--time-window");
        Fda($"{Analyze} --time-window 59min").Refused("2.nc");
        Fda($"{Analyze} --time-window 1h").Succeeded();
        Close([29.0 / 3], Mean("time"), 1e-12);
        With(m => m == 1 ? "degC" : "K", _ => "2020-01-01+10", _ => 1);
        Fda(Analyze).Refused("2.nc: 't' is in 'degC'");
        With(_ => "K", _ => "2020-01-01+10", m => m == 1 ? 2 : 1);
        Fda(Analyze).Refused("2.nc", "one grid");
        With(m => m == 1 ? "kelvin" : "K", m => m == 1 ? "2019-12-31 12:00+22" : "2020-01-01+10", _ => 1);
        Fda(Analyze).Succeeded();
    }

    [Needs(netCdf: true)]
    public void ObservationsOfAnotherTimeOrDepthAreRejected()
    {
        // The last count passes through the Julian calendar, and is that of the netCDF4 package's date2num.
        foreach (var (calendar, units, time, date) in new[]
        {
            ("standard", "days since 2020-01-01", 59, "2020-02-29"), ("noleap", "days since 2020-01-01", 59, "2020-03-01"),
            ("360_day", "days since 2020-01-01", 59, "2020-02-30"), ("gregorian", "hours since 1-1-1 00:00:0.0", 17_698_224, "2020-01-01"),
        })
        {
            Members(m => $"""
                dimensions: time = 1; x = 2; variables: double time(time); time:units = "{units}"; time:calendar = "{calendar}"; double sst(time, x);
                data: time = {time}; sst = {All(2, m)};
                """);
            Observe("time,x,depth,value,sd", $"{date},1,0,1,1", "1999-06-01,1,,1,1", $"{date},1,4000,1,1", $"{date}T03:00+01:00,1,,1,1");
            Assert.Equal([3, 4, 5], Fda($"{Analyze} --json").Json["rejections"]!.AsArray().Select(row => (int)row!["line"]!));
            Assert.Equal(2, (int)Fda($"{Analyze} --time-window 2h --json").Json["used"]!);
        }
    }

    [Needs(netCdf: true)]
    public void ADateIsInterpolatedBetweenAFilesTimes()
    {
        Members(m => $"""
            dimensions: time = 2; variables: double time(time); time:units = "days since 2020-01-01"; double q(time); data: time = 0, 2; q = {m}, {8 + m};
            """);
        Observe("time,value,sd", "2020-01-01 12:00,1,1", "2020-01-05,1,1");
        Close([2, double.NaN], Diagnosed("prior_mean"), 1e-12);
    }

    [Needs(netCdf: true)]
    public void AnInvalidValueInOneMemberAndAQuantizedFillAreMasks()
    {
        Members(m => $"dimensions: x = 2; variables: double t(x); t:valid_range = -3., 45.; data: t = {20 + m}, {(m == 1 ? -999 : 20 + m)};");
        Observe("x,value,sd", "1,22,1", "2,20,1");
        Assert.Equal(1, (int)Fda($"{Analyze} --json").Json["used"]!);
        Close([21, (19 + 20 - 999) / 3.0], Mean("t"), 1e-12);

        Members(m => $"""
            dimensions: x = 2; variables: float t(x); t:_FillValue = -9999.f; t:_QuantizeBitGroomNumberOfSignificantDigits = 2; data: t = {20 + m}, _;
            """);
        Assert.Equal(1, (int)Fda($"{Analyze} --json").Json["used"]!);
        Assert.True(double.IsNaN(Mean("t")[1]));
    }

    [Needs(netCdf: true)]
    public void AFailedRunIsRefusedByName()
    {
        Observe("variable,x,value,sd", "a,1,1,1");
        foreach (var failed in new[] { "NaN, NaN", "1, 1e30", "_, _" })
        {
            Members(m => $"dimensions: x = 2; variables: double a(x), b(x); data: a = {All(2, m)}; b = {(m == 0 ? failed : All(2, m))};");
            Fda(Analyze).Refused("1.nc: 'b'", "Leave this member out");
        }
    }

    [Needs(netCdf: true)]
    public void PredictionsLocalizeByTheirCoordinatesOrReachEverywhere()
    {
        Members(m => $"dimensions: x = 3; variables: double h(x), k; data: h = {All(3, m)}; k = {m};");
        Write("p.csv", "2.nc,0.nc,1.nc\n12,8,10\n5,,5\n");
        Observe("x,value,sd", "1,12,2", "1,5,1");
        Assert.Contains("no prediction from", Fda($"{Analyze} --predicted ~/p.csv --cutoff 2").Succeeded().Output);
        Close([0.5, Half / (1 + Half), 0, 0.5], [.. Mean("h"), .. Mean("k")], 1e-12);
        Close([11, double.NaN], Diagnosed("posterior_mean", "--predicted ~/p.csv --cutoff 2"), 1e-12);
        Observe("value,sd", "12,2", "5,1");
        Fda($"{Analyze} --predicted ~/p.csv --cutoff 2 --prior-inflation 2").Succeeded();
        Close([0.8, 0.8, 0.8], Mean("h"), 1e-12);
        Observe("lat,lon,value,sd", "1,1,12,2", "1,1,5,1");
        Fda($"{Analyze} --predicted ~/p.csv --cutoff 2").Refused("--latitude");
        Observe("value,sd", "12,2");
        Fda($"{Analyze} --predicted ~/p.csv").Refused("2 rows");
    }

    [Needs(netCdf: true)]
    public void BoundsHoldAfterPackingAndRelaxationGivesSpreadBack()
    {
        Members(m => $"""
            dimensions: x = 2; variables: double t(x); short q(x); q:scale_factor = 0.4; q:add_offset = -0.1; data: t = {All(2, m)}; q = {All(2, m + 2)};
            """);
        Observe("variable,x,value,sd", "t,1,-20,1");
        Fda($"{Analyze} --bounds q=0:,t=-9:5").Succeeded();
        Close([0.3, -9], [Mean("q")[0], Mean("t")[0]], 1e-12);
        Close([0.25 + (0.75 * Math.Sqrt(0.5))], Diagnosed("posterior_spread", "--relax 0.25"), 1e-12);
        Fda($"{Analyze} --bounds q=0").Refused("NAME=LOW:HIGH");
        Fda($"{Analyze} --bounds tt=0:").Refused("Did you mean 't'");
    }

    [Needs(netCdf: true)]
    public void DepthsMayDifferFromColumnToColumn()
    {
        Members(m => $"""
            dimensions: k = 2; n = 2; variables: double lat(n), lon(n), z(k, n); z:units = "m"; z:positive = "up"; double t(k, n); t:coordinates = "lat lon z";
            data: lat = 0, 0; lon = 0, 1; z = -100, -50, 0, 0; t = {m}, {m}, {10 + m}, {10 + m};
            """);
        Observe("lat,lon,depth,value,sd", "0,1,50,1,1", "0,0,25,0,1e9", "0,1,75,0,1");
        Close([0, 7.5, double.NaN], Diagnosed("prior_mean", "--vertical-cutoff 100"), 1e-12);
        Close([Half / (1 + Half), 0.5, 10 + (Half / (1 + Half)), 10 + (Half / (1 + Half))], Mean("t"), 1e-12);
    }

    [Needs(netCdf: true)]
    public void AnEnsembleMayBeOneFile()
    {
        Generate("all.nc", "dimensions: x = 2; ens = 3; variables: double ens(ens), t(x, ens), h(x); data: ens = 1, 2, 3; t = -1, 0, 1, 9, 10, 11; h = 5, 5;");
        Observe("x,value,sd", "1,4,1");
        Write("p.csv", "1,2,3\n-1,0,1\n");
        foreach (var options in new[] { "", "--predicted ~/p.csv" })
        {
            Fda($"analyze ~/all.nc --member-dimension ens --observations ~/obs.csv --out ~/out --cutoff 1 {options}").Succeeded();
            Close([2 - Math.Sqrt(0.5), 2, 2 + Math.Sqrt(0.5), 9, 10, 11, 1, 2, 3], [.. Read("out/all.nc", "t"), .. Read("out/all.nc", "ens")], 1e-12);
        }
    }

    [Fact]
    public void MembersKeepTheirFoldersAndStaleOnesAreToldOf()
    {
        foreach (var m in new[] { 1, 2, 3 })
        {
            Directory.CreateDirectory(At($"runs/m{m}"));
            Write($"runs/m{m}/restart.txt", $"{m} {m}\n{m} {m}\n");
        }

        Observe("row,column,value,sd", "1,1,4,1");
        const string Line = "analyze ~/runs/*/restart.txt --observations ~/obs.csv --out ~/out --report ~/out/maps.html";
        Assert.Equal("", Fda(Line).Succeeded().Error);
        Close([3], [TextGrid.Read(At("out/m2/restart.txt"))[1, 1]], 1e-12);
        Assert.Contains("\"heatmap\"", File.ReadAllText(At("out/maps.html")));
        Directory.Delete(At("runs/m3"), recursive: true);
        Assert.Contains(Path.Combine("m3", "restart.txt"), Fda(Line).Succeeded().Error);
    }
}
