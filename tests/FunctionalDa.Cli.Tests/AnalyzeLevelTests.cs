using FunctionalDa.IO;

namespace FunctionalDa.Cli.Tests;

/// <summary>Vertical coordinates. An innovation of 1 with a taper of w gives an increment of w / (1 + w).</summary>
public sealed class AnalyzeLevelTests : GridTest
{
    private const double AtHalf = Half / (1 + Half);
    private const string Predicted = "--predicted ~/p.csv";

    public AnalyzeLevelTests() => Write("p.csv", "0.nc,1.nc,2.nc\n-1,0,1\n");

    [Needs(netCdf: true)]
    public void FieldsOnTheSamePointsShareTheirDepthsAndSigmaIsNeverMetres()
    {
        Columns("s_rho = 2; s_w = 3;", m => $"""
            double s_rho(s_rho), s_w(s_w), z_rho(s_rho, n), temp(s_rho, n), salt(s_rho, n), w(s_w, n); s_rho:positive = "up"; s_w:positive = "up";
            z_rho:units = "meter"; z_rho:positive = "up"; temp:coordinates = "z_rho"; salt:coordinates = "s_rho";
            data: s_rho = -0.75, -0.25; s_w = -1, -0.5, 0; z_rho = -75, -150, -25, -50; temp = {All(4, m)}; salt = {All(4, m)}; w = {All(6, m)};
            """);
        foreach (var (column, level) in new[] { ("s_rho", "-0.75"), ("depth", "75") })
        {
            Observe($"variable,lat,lon,{column},value,sd", $"salt,0,0,{level},1,1");
            Fda($"{Analyze} --cutoff 1 --vertical-cutoff 100 --variables temp,salt").Succeeded();
            Close([0.5, 0, AtHalf, 0, 0.5, 0, AtHalf, 0], [.. Mean("temp"), .. Mean("salt")], 1e-12);
        }

        Fda($"{Analyze} --vertical-cutoff 100").Refused("'w' lies on s_w", "--variables temp,salt");
        Observe("lat,lon,s_rho,value,sd", "0,0,-0.75,1,1");
        Fda($"{Analyze} --vertical-cutoff 100 --variables temp,salt {Predicted}").Refused("s_rho", "z_rho");
    }

    [Needs(netCdf: true)]
    public void ADepthIsInMetresWhateverTheLevelsAreIn()
    {
        Columns("z_t = 2; h = 2;", m => $"""
            double z_t(z_t), h(h), t(z_t, n), u(h, n); z_t:units = "centimeters"; z_t:positive = "down"; h:units = "km"; h:positive = "up";
            data: z_t = 45000, 50000; h = -0.5, -0.1; t = {All(4, m)}; u = {All(4, m)};
            """);
        Observe("variable,lat,lon,depth,value,sd", "t,0,0,500,1,1");
        foreach (var options in new[] { "", Predicted })
        {
            Fda($"{Analyze} --cutoff 1 --vertical-cutoff 10000 {options}").Succeeded();
            Close([AtHalf, 0, 0.5, 0, 0.5, 0, 0, 0], [.. Mean("t"), .. Mean("u")], 1e-12);
        }
    }

    [Needs(netCdf: true)]
    public void ALevelThatCannotBeMeasuredIsRefused()
    {
        Columns("s = 2; ncat = 2;", m => $"""
            double s(s), t(s, n), zeta(n), ice(ncat, n), deep(n), d; s:positive = "up"; d:units = "m"; d:positive = "down"; deep:coordinates = "d";
            data: s = -0.5, 0; d = 200; t = {All(4, m)}; zeta = {All(2, m)}; ice = {All(4, m)}; deep = {All(2, m)};
            """);
        const string Line = $"{Analyze} --cutoff 1 --vertical-cutoff 1 --variables t,zeta";
        Observe("variable,lat,lon,depth,value,sd", "zeta,0,0,0,1,1");
        Fda(Line).Refused("line 2", "depth", "measured in s");
        Fda($"{Line} {Predicted}").Refused("line 2", "depth");
        Observe("variable,lat,lon,depth,s,value,sd", "zeta,0,0,0,0,1,1");
        Fda(Line).Succeeded();
        Close([AtHalf, 0, 0.5, 0], Mean("t"), 1e-12);
        Fda($"{Line},ice").Refused("'ice' lies on numbered ncat", "--variables t,zeta.");
        Fda($"{Line},deep").Refused("'deep' lies on d");
    }

    [Needs(netCdf: true)]
    public void ABottomFieldLiesAtTheBottom()
    {
        Columns("depth = 2;", m => $"""
            double depth(depth), bd(n), tb(n), t(depth, n); depth:units = "m"; bd:units = "m"; bd:positive = "down"; tb:coordinates = "bd";
            data: depth = 0, 200; bd = 200, 150; t = {All(4, m)}; tb = {All(2, m)};
            """);
        Observe("variable,lat,lon,depth,value,sd", "tb,0,0,200,1,1", "tb,0,1,0,1,1");
        Close([0, double.NaN], Diagnosed("prior_mean", "--vertical-cutoff 100"), 1e-12);
        Close([0, 0, 0.5, 0.5, 0.5, AtHalf], [.. Mean("t"), .. Mean("tb")], 1e-12);
    }

    [Needs(netCdf: true)]
    public void LayersThatAreGivenAtTheNodesServeTheCellsToo()
    {
        Columns("siglay = 2; nele = 2;", m => $"""
            double siglay(siglay, n), latc(nele), lonc(nele), t(siglay, n), u(siglay, nele); siglay:positive = "up";
            t:coordinates = "siglay lat lon"; u:coordinates = "siglay latc lonc";
            data: siglay = -0.25, -0.25, -0.75, -0.75; latc = 0, 0; lonc = 0, 2; t = {All(4, m)}; u = {All(4, m)};
            """);
        foreach (var row in new[] { "t,0,0,-0.75,1,1", "u,0,0,-0.75,1,1", "t,0,0,2,1,1" })
        {
            Observe("variable,lat,lon,siglay,value,sd", row);
            Fda($"{Analyze} --cutoff 1 --vertical-cutoff 1").Succeeded();
            Close([AtHalf, 0, 0.5, 0, AtHalf, 0, 0.5, 0], [.. Mean("t"), .. Mean("u")], 1e-12);
        }
    }

    [Needs(netCdf: true)]
    public void ARestartOfNemoNeedsNoAttributesAndItsMaskCoversTheSurface()
    {
        // The second column is land, and the third lies under an ice shelf.
        Members(m => $"""
            dimensions: z = 2; y = 2; x = 2; variables: float nav_lat(y, x), nav_lon(y, x), nav_lev(z); double tn(z, y, x), sshn(y, x); byte tmask(z, y, x);
            data: nav_lat = 50, 50, 51, 51; nav_lon = 3, 4, 3, 4; nav_lev = 5, 55; tmask = 1, 0, 0, 1, 1, 0, 1, 0; tn = {All(8, m)}; sshn = {All(4, m)};
            """);
        Observe("variable,lat,lon,depth,value,sd", "tn,50,3,5,1,1", "sshn,50,3.5,,1,1");
        Assert.Contains("on the mask", Fda($"{Analyze} --vertical-cutoff 100 --mask tmask").Succeeded().Output);
        Close([0.5, 0, 0, 0.5, AtHalf, 0, AtHalf, 0, 0.5, 0, 0.5, 0.5], [.. Mean("tn"), .. Mean("sshn")], 1e-12);
    }

    [Needs(netCdf: true)]
    public void AnOpenFileHoldsNoLockThatAChildProcessCouldKeep()
    {
        Write("a.cdl", "netcdf a { variables: double t; data: t = 7; }");
        Finish(Start("ncgen", ["-k", "nc4", "-o", At("a.nc"), At("a.cdl")])).Succeeded();
        using var file = NetCdfFile.Open(At("a.nc"));
        if (!OperatingSystem.IsWindows())
        {
            File.Open(At("a.nc"), FileMode.Open, FileAccess.Read, FileShare.None).Dispose();
        }

        Close([7], file.Read("t"), 0);
    }

    /// <summary>Members of two columns along n, a degree apart on the equator.</summary>
    private void Columns(string dimensions, Func<int, string> rest) => Members(m => $"""
        dimensions: n = 2; {dimensions} variables: double lat(n), lon(n); {rest(m)} lat = 0, 0; lon = 0, 1;
        """);
}
