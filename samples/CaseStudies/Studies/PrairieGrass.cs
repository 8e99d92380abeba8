using static System.Math;

namespace CaseStudies;

/// <summary>
/// Where is a gas coming from, and how fast? Samplers on arcs read its concentration c. A plume from one point is fitted
/// to log(0.5 + c), from guesses all over the field. Then, in that plume's wind, every cell of a grid is given a rate of
/// its own, which cannot be negative. Places are in metres east and north of the arcs' centre.
/// </summary>
internal static class PrairieGrass
{
    private const string Samples = "run21.csv";
    private const double Floor = 0.5, Unbounded = double.PositiveInfinity;

    public static Study Study { get; } = new(
        "prairie-grass", "Sulphur dioxide over Prairie Grass, run 21", [Samples],
        "The data are Barad's (1958), transcribed by A. Ohrn in https://github.com/anderzzz/prairie-grass-ocr (CC BY 4.0). "
        + "The study reads the columns arc_m, bearing_deg and so2_mg_m3, with 0 for what was not measurable.", Run);

    private sealed record Sampler(double Arc, double Bearing, double Reading)
    {
        public double From(Plume plume, double east, double north) =>
            plume.Dilution(Arc * double.SinPi(Bearing / 180) - east, Arc * double.CosPi(Bearing / 180) - north);
    }

    private static Findings Run(Data data)
    {
        var samplers = data.Rows(Samples, "arc_m", "bearing_deg", "so2_mg_m3")
            .Select(row => new Sampler(row[0], IEEERemainder(row[1], 360), row[2])).ToArray();

        // The unknowns are the rate, the place, the wind's bearing and the two terms of the plume's width.
        var logs = Operator.FromFunction(6, samplers.Length, p =>
            [.. samplers.Select(sampler => Log(Floor + p[0] * sampler.From(new Plume(p[3], p[4], p[5]), p[1], p[2])))]);
        var point = new LeastSquaresProblem(logs, [.. samplers.Select(sampler => Log(Floor + sampler.Reading))])
            .WithBounds(new Bounds([0, -100, -200, -45, 0.01, 0.5], [Unbounded, 100, 40, 45, 1, 1]))
            .SolveFromBest(from x in Steps(-40, 40, 3) from y in Steps(-90, 60, 3) select new[] { 10, x, y, 0, 0.1, 0.9 })
            .Checked(fit => fit.Status);
        var (rate, east, north) = (point.Estimate[0], point.Estimate[1], point.Estimate[2]);
        var plume = new Plume(point.Estimate[3], point.Estimate[4], point.Estimate[5]);

        // Errors grow with the reading, as they do in the logarithms.
        var cells = (from y in Steps(-60, 4, 25) from x in Steps(-20, 2, 21) select (East: x, North: y)).ToArray();
        var dilutions = new double[samplers.Length, cells.Length];
        foreach (var (i, sampler) in samplers.Index())
        {
            foreach (var (j, cell) in cells.Index())
            {
                dilutions[i, j] = sampler.From(plume, cell.East, cell.North);
            }
        }

        var map = new LeastSquaresProblem(dilutions, [.. samplers.Select(sampler => sampler.Reading)])
            .WithNoise(Covariance.Diagonal([.. samplers.Select(sampler => Pow(Floor + sampler.Reading, 2))]))
            .WithBounds(Bounds.Positive(cells.Length)).Solve().Checked(fit => fit.Status).Estimate;

        return new(
            [
                ("rate in g/s", rate), ("rate deviation", point.StandardErrors[0]),
                ("metres east", east), ("metres north", north),
                ("bearing", plume.Bearing), ("spread", plume.Spread), ("power", plume.Power),
                ("map total in g/s", map.Sum()), ("map least cell", map.Minimum()),
                ("map centre east", cells.Zip(map, (cell, q) => q * cell.East).Sum() / map.Sum()),
                ("map centre north", cells.Zip(map, (cell, q) => q * cell.North).Sum() / map.Sum()),
            ],
            [
                Plot.Field("g/s", cells.Select(cell => cell.East), cells.Select(cell => cell.North), map)
                    .WithLabels("Metres east", "Metres north").WithHeading("The rate of each cell")
                    .WithPoints("The single source", [east], [north]),
                .. samplers.GroupBy(sampler => sampler.Arc).Select(arc =>
                    Plot.Axes("Bearing in degrees", "SO₂ in mg/m³").WithHeading($"At {arc.Key} m")
                        .WithLine("Plume", arc.Select(s => s.Bearing), arc.Select(s => rate * s.From(plume, east, north)))
                        .WithObservations(arc.Select(s => s.Bearing), arc.Select(s => s.Reading))),
            ]);
    }

    private static IEnumerable<double> Steps(double first, double step, int count) =>
        Enumerable.Range(0, count).Select(k => first + k * step);
}
