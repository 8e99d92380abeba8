using static FunctionalDa.Real;

namespace VehicleFusion;

/// <summary>East, north and heading, followed by the inputs: speed and yaw rate.</summary>
internal sealed class Car : IField
{
    public void Eval<T>(double time, ReadOnlySpan<Real<T>> x, Span<Real<T>> result) where T : IMode<T>
    {
        result[0] = x[3] * Cos(x[2]);
        result[1] = x[3] * Sin(x[2]);
        result[2] = x[4];
    }
}

/// <summary>Follows a car by its odometry and satellite fixes, through gaps: <c>VehicleFusion [log.csv [track.html]]</c>.</summary>
internal static class Program
{
    private static void Main(string[] args)
    {
        var log = args.Length > 0 ? Log.Read(args[0]) : Log.Simulate();
        var (prompt, late) = (Follow(log, delay: 0), Follow(log, delay: 0.5));
        Console.WriteLine($"It misses the hidden fixes by {Miss(log, prompt):F1} m (RMS).");
        Console.WriteLine($"With fixes up to 0.5 s late and out of order, by {Miss(log, late):F1} m.");

        var path = args.Length > 1 ? args[1] : "track.html";
        Draw(log, late, path);
        Console.WriteLine($"The track is in {path}.");
    }

    /// <summary>The filter does not get the fixes of the last 10 s of every 30.</summary>
    private static bool IsHidden(Row row) => row.Time % 30 >= 20;

    /// <summary>Where the car is taken to be at the time of each fix, from what has arrived by then.</summary>
    internal static double[][] Follow(Row[] log, double delay)
    {
        var model = Model.Ode(5, 0.1, new Car())
            .DrivenBy(Covariance.Diagonal([1, 0.01]))
            .WithNoise(Covariance.Diagonal([0.1, 0.1, 0]))
            .WithAngles(2 * Math.PI, 2);
        var filter = GaussianFilter.Ekf(model).WithNames("east", "north", "heading");
        var gps = new Observation(0, [0.0, 0], Operator.Selection(3, [0, 1]), Covariance.Scalar(2, 9));
        var timeline = filter.Start(new Gaussian([0.0, 0, 0], Covariance.Diagonal([9, 9, 10])), 0).WithDelay(delay);

        var (underWay, random, track) = (new PriorityQueue<Observation, double>(), new Random(1), new List<double[]>());
        foreach (var row in log)
        {
            timeline = timeline.WithInput(row.Time, [row.Speed, row.YawRate]);
            if (row.Fix is not null)
            {
                // A hidden fix becomes missing values, which carry the estimate to its time.
                if (IsHidden(row))
                    underWay.Enqueue(gps.At(row.Time, [double.NaN, double.NaN]), row.Time);
                else
                    underWay.Enqueue(gps.At(row.Time, row.Fix), row.Time + delay * random.NextDouble());
            }
            while (underWay.TryPeek(out _, out var arrival) && arrival <= row.Time)
                timeline = filter.Receive(timeline, underWay.Dequeue()).Timeline;
            if (row.Fix is not null)
                track.Add([.. filter.Forecast(timeline.State, row.Time).Belief.Mean]);
        }
        return [.. track];
    }

    internal static double Miss(Row[] log, double[][] track) => Math.Sqrt(
        log.Where(row => row.Fix is not null).Zip(track).Where(pair => IsHidden(pair.First))
            .Select(pair => double.Hypot(pair.First.Fix![0] - pair.Second[0], pair.First.Fix[1] - pair.Second[1]))
            .Average(distance => distance * distance));

    internal static void Draw(Row[] log, double[][] track, string path)
    {
        var fixes = log.Where(row => row.Fix is not null).ToLookup(IsHidden, row => row.Fix!);
        Plot.Axes("East, m", "North, m")
            .WithObservations(fixes[false].Select(fix => fix[0]), fixes[false].Select(fix => fix[1]))
            .WithPoints("Hidden fixes", fixes[true].Select(fix => fix[0]), fixes[true].Select(fix => fix[1]))
            .WithLine("Estimate", track.Select(pose => pose[0]), track.Select(pose => pose[1]))
            .Save(path);
    }
}
