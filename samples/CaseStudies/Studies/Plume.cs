using static System.Math;

namespace CaseStudies;

/// <summary>
/// A steady Gaussian plume over flat grass, reflected by the ground, in the wind of Prairie Grass's run 21. It moves with
/// the wind at the release's height, by a logarithmic profile. It deepens by Briggs's formula for neutral air over open
/// country, and widens as a power of the distance.
/// </summary>
/// <param name="Bearing">Where the wind blows to, in degrees clockwise from north.</param>
/// <param name="Spread">The plume's lateral deviation in metres, one metre downwind.</param>
/// <param name="Power">The power of the distance with which that grows.</param>
internal sealed record Plume(double Bearing, double Spread, double Power)
{
    private const double ReleaseHeight = 0.46, SamplerHeight = 1.5, Roughness = 0.006, WindAtTwoMetres = 6.12;

    /// <summary>The mg/m³ that 1 g/s gives at a sampler so many metres east and north of the source.</summary>
    public double Dilution(double east, double north)
    {
        var (sin, cos) = double.SinCosPi(Bearing / 180);
        var (along, across) = (east * sin + north * cos, east * cos - north * sin);
        if (along <= 0)
        {
            return 0;
        }

        var (wide, high) = (Spread * Pow(along, Power), 0.06 * along / Sqrt(1 + 0.0015 * along));
        var wind = WindAtTwoMetres * Log(ReleaseHeight / Roughness) / Log(2 / Roughness);
        var vertical = Bell(SamplerHeight - ReleaseHeight, high) + Bell(SamplerHeight + ReleaseHeight, high);
        return 1000 / wind * Bell(across, wide) * vertical;
    }

    private static double Bell(double offset, double deviation) =>
        Exp(-0.5 * Pow(offset / deviation, 2)) / (Sqrt(Tau) * deviation);
}
