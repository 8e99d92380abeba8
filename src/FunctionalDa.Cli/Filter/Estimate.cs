using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>What is known at one row.</summary>
/// <param name="Row">The row. One beyond the table has no values, and the line 0.</param>
/// <param name="Time">Its time in the model.</param>
/// <param name="IsForecast">Whether it comes after the rows that were taken in.</param>
/// <param name="Outputs">Each output.</param>
/// <param name="Predicted">Each filtered column's value as forecast from the earlier rows, if that was asked for.</param>
internal sealed record Estimate(TimedRow Row, double Time, bool IsForecast, Band[] Outputs, Band[] Predicted);

/// <summary>A mean with its standard deviation.</summary>
internal readonly record struct Band(double Mean, double Deviation)
{
    /// <summary>How many deviations a value lies above the mean, or NaN if that has no meaning.</summary>
    public double Score(double value) => Deviation is > 0 and < double.PositiveInfinity ? (value - Mean) / Deviation : double.NaN;

    public static void Fill(IBelief belief, Span<Band> bands)
    {
        var (mean, variance) = (belief.Mean, belief.Variance);
        for (var index = 0; index < belief.Size; index++)
        {
            bands[index] = new(mean[index], Math.Sqrt(variance[index]));
        }
    }
}

/// <summary>Everything that a run is made of, once the options, the table and any checkpoint agree.</summary>
internal sealed record FilterSetup(ModelChoice Model, FilterMethod Method, TimeSeries Series, string[] Observed, ModelPart[] Parts, Clock Clock)
{
    /// <summary>How many rows are taken in. Any after them are forecast, and no checkpoint passes them.</summary>
    public required long TakenRows { get; init; }

    public required bool WritesPredictions { get; init; }

    /// <summary>The heading of the times: their column's name, or "time" if they were joined from several.</summary>
    public required string TimeLabel { get; init; }

    /// <summary>The parts that are filtered.</summary>
    public IEnumerable<ModelPart> Active => Parts.Where(part => part.Excuse is null);

    public string[] Outputs() => [.. Active.SelectMany(part => part.Outputs)];

    /// <summary>The places of the columns that are filtered.</summary>
    public int[] Filtered() =>
        [.. Active.SelectMany(part => Enumerable.Range(part.Columns.Start.Value, part.Columns.End.Value - part.Columns.Start.Value))];
}
