using FunctionalDa.IO;

namespace VehicleFusion;

/// <summary>A row of a log: seconds, metres and radians a second, and a new fix in metres east and north, if any.</summary>
internal sealed record Row(double Time, double Speed, double YawRate, double[]? Fix);

internal static class Log
{
    private const double Degree = Math.PI / 180, MetresInDegree = 6371e3 * Degree;

    /// <summary>Speed is in km/h and the yaw rate in degrees a second, anticlockwise. A fix repeats until the next.</summary>
    public static Row[] Read(string path)
    {
        using var table = Table.Open(path);
        var rows = table.Values("millis", "speed", "yawrate", "longitude", "latitude").ToArray();
        double[] Place(double[] row) =>
            [(row[3] - rows[0][3]) * MetresInDegree * Math.Cos(rows[0][4] * Degree), (row[4] - rows[0][4]) * MetresInDegree];
        return [.. rows.Select((row, k) => new Row(
            (row[0] - rows[0][0]) / 1000, row[1] / 3.6, row[2] * Degree,
            k == 0 || row[3] != rows[k - 1][3] || row[4] != rows[k - 1][4] ? Place(row) : null))];
    }

    /// <summary>Two minutes on a winding road, with odometry at 25 Hz and fixes at 5 Hz.</summary>
    public static Row[] Simulate()
    {
        const double Step = 0.04;
        var (rows, key, car) = (new Row[3000], new Key(1), Model.Ode(5, Step, new Car()));
        double[] pose = [0, 0, 2];
        for (var k = 0; k < rows.Length; k++)
        {
            var (time, error) = (k * Step, key.Split(k).Normals(4));
            var (speed, yawRate) = (12 + 4 * Math.Sin(time / 11), 0.12 * Math.Sin(time / 7));
            double[]? fix = k % 5 == 0 ? [pose[0] + 2 * error[2], pose[1] + 2 * error[3]] : null;
            rows[k] = new Row(time, speed + 0.5 * error[0], yawRate + 0.03 * error[1], fix);
            pose = car.Advance(new Interval(time, time + Step), [.. pose, speed, yawRate])[..3];
        }
        return rows;
    }
}
