using static FunctionalDa.Real;

namespace CaseStudies;

/// <summary>
/// A day of GR4J (Perrin, Michel and Andréassian 2003), in mm. Rain fills the soil, and what runs off is delayed on its way
/// to a routing store and the river. Beside it is the model's error, of which the share <c>memory</c> lasts to the next day.
/// </summary>
/// <param name="soil">The soil's capacity.</param>
/// <param name="exchange">The gain from groundwater in a day, with a full routing store.</param>
/// <param name="routing">The routing store's capacity.</param>
/// <param name="delay">The base of the unit hydrograph, in days. It is at most 2.</param>
/// <param name="memory">The error's correlation from day to day.</param>
internal sealed class Gr4j(double soil, double exchange, double routing, double delay, double memory) : IField
{
    /// <summary>The state ends in the runoff of the last three days, and is followed by the two inputs.</summary>
    public const int Soil = 0, Store = 1, Flow = 2, Error = 3, Runoff = 4, Size = 7, Rain = 7, Evaporation = 8;

    private readonly double[] quick = Hydrograph(day => Math.Pow(Math.Min(day / delay, 1), 2.5));

    private readonly double[] slow = Hydrograph(day =>
        day < delay ? Math.Pow(day / delay, 2.5) / 2 : 1 - Math.Pow(Math.Max(2 - day / delay, 0), 2.5) / 2);

    private static double[] Hydrograph(Func<double, double> arrived) =>
        [.. Enumerable.Range(0, 4).Select(day => arrived(day + 1) - arrived(day))];

    private static Real<T> Drained<T>(Real<T> level, double scale) where T : IMode<T> =>
        level * (1 - 1 / Sqrt(Sqrt(1 + Pow(Pow(level / scale, 2), 2))));

    public void Eval<T>(double time, ReadOnlySpan<Real<T>> x, Span<Real<T>> result) where T : IMode<T>
    {
        var netRain = Max(x[Rain] - x[Evaporation], 0);
        var (full, wet, dry) = (x[Soil] / soil, Tanh(netRain / soil), Tanh(Max(x[Evaporation] - x[Rain], 0) / soil));
        var soaked = soil * (1 - full * full) * wet / (1 + full * wet);
        var moisture = x[Soil] + soaked - x[Soil] * (2 - full) * dry / (1 + (1 - full) * dry);
        var percolation = Drained(moisture, 2.25 * soil);
        result[Soil] = moisture - percolation;

        result[Runoff] = netRain - soaked + percolation;
        x.Slice(Runoff, 2).CopyTo(result[(Runoff + 1)..]);
        var (routed, direct) = (quick[0] * result[Runoff], slow[0] * result[Runoff]);
        for (var lag = 1; lag < 4; lag++)
        {
            routed += quick[lag] * x[Runoff + lag - 1];
            direct += slow[lag] * x[Runoff + lag - 1];
        }

        var gain = exchange * Pow(Max(x[Store], 0) / routing, 3.5);
        var level = Max(x[Store] + 0.9 * routed + gain, 0);
        var released = Drained(level, routing);
        result[Store] = level - released;
        result[Flow] = released + Max(0.1 * direct + gain, 0);
        result[Error] = memory * x[Error];
    }
}
