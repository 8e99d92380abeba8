// Estimates the dye in a river, and the leak that feeds it, by cycling the River executable through restart files.
using System.Diagnostics;
using FunctionalDa;
using FunctionalDa.CSharp;
using FunctionalDa.IO;

const int Members = 16, Reaches = 24, Days = 6;
const double TrueLeak = 2, GaugeError = 0.1;
var work = Directory.CreateTempSubdirectory("river-").FullName;
string Restart(int day, int member) => Path.Combine(work, $"day{day}", $"m{member:D2}", "restart.txt");

// The river starts clean, and each member has its own guess at the leak, from 0.2 to 3.2 in equal ratios.
var truth = Start(Path.Combine(work, "truth.txt"), TrueLeak);
var restarts = Enumerable.Range(0, Members).Select(m => Start(Restart(1, m), 0.2 * Math.Pow(16, m / (Members - 1.0)))).ToArray();
var (leak, deviation, weather) = (0.0, 0.0, new Random(1));
for (var day = 1; day <= Days; day++)
{
    // Forecast. One member crashes on the third day, and the analysis goes on without it.
    var seeds = Enumerable.Range(0, Members).Select(_ => weather.Next()).ToArray();
    var survivors = Enumerable.Range(0, Members).AsParallel().AsOrdered()
        .Where(m => Run(restarts[m], seeds[m], crash: (day, m) == (3, 5))).Select(m => restarts[m]).ToArray();

    // Observe. Three gauges read the true river, with errors.
    _ = Run(truth, weather.Next(), crash: false);
    var (river, errors) = (TextGrid.Read(truth), Ensemble.Sample(new Key((ulong)day), 2, new Gaussian([0, 0, 0], Covariance.Scalar(3, 1))).Member(0));
    var gauges = Enumerable.Range(0, 3).Select(k => FormattableString.Invariant($"1,{5 + (6 * k)},{river[0, 4 + (6 * k)] + (GaugeError * errors[k])},{GaugeError}"));
    File.WriteAllLines(Path.Combine(work, "gauges.csv"), ["row,column,value,sd", .. gauges]);

    // Analyse. The model refuses a negative value, so the bounds matter.
    using var readings = Table.Open(Path.Combine(work, "gauges.csv"));
    var files = EnsembleFiles.Read(survivors, readings, EnsembleOptions.Default.WithBounds("grid", 0, double.PositiveInfinity));
    var analysis = files.Analyze(new Key((ulong)day), size => EnsembleFilter.Etkf(Model.Constant(size)).WithRelaxationToPriorSpread(0.3).Core);
    _ = files.Save(Path.Combine(work, $"day{day + 1}"), analysis.Posterior);

    // A member that crashed starts again from a survivor. Its own weather then sets it apart.
    restarts = [.. Enumerable.Range(0, Members).Select(m => Restart(day + 1, m))];
    foreach (var lost in restarts.Where(path => !File.Exists(path)))
    {
        Directory.CreateDirectory(Path.GetDirectoryName(lost)!);
        File.Copy(restarts.First(File.Exists), lost);
    }

    (leak, deviation) = (analysis.Posterior.Mean[Reaches], analysis.Posterior.Deviation[Reaches]);
    Console.WriteLine($"Day {day}: {survivors.Length} members, leak {leak:F2} ± {deviation:F2}");
}

Directory.Delete(work, recursive: true);
Console.WriteLine($"The true leak is {TrueLeak}.");
return Math.Abs(leak - TrueLeak) < 3 * deviation && deviation < 0.3 ? 0 : 1;

static string Start(string path, double leak)
{
    Directory.CreateDirectory(Path.GetDirectoryName(path)!);
    var grid = new double[2, Reaches];
    for (var reach = 0; reach < Reaches; reach++)
    {
        grid[1, reach] = reach == 0 ? leak : double.NaN;
    }

    TextGrid.Write(path, grid);
    return path;
}

static bool Run(string restart, int seed, bool crash)
{
    using var model = Process.Start("dotnet", [Path.Combine(AppContext.BaseDirectory, "River.dll"), restart, $"{seed}", crash ? "crash" : ""]);
    model.WaitForExit();
    return model.ExitCode == 0;
}
