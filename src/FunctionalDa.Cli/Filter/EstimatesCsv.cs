using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>Writes the estimates: the time as given, then each state and its standard deviation.</summary>
internal static class EstimatesCsv
{
    public static void Write(TextWriter writer, FilterSetup setup, IEnumerable<Estimate> estimates)
    {
        var csv = new CsvWriter(writer);
        csv.Write(setup.Series.TimeName);
        foreach (var state in setup.States)
        {
            csv.Write(state);
            csv.Write($"{state}_sd");
        }

        csv.EndRow();
        foreach (var estimate in estimates)
        {
            csv.Write(estimate.Row.TimeText);
            for (var state = 0; state < estimate.Means.Length; state++)
            {
                csv.Write(estimate.Means[state]);
                csv.Write(estimate.Deviations[state]);
            }

            csv.EndRow();
        }

        writer.Flush();
    }
}
