using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>Writes the estimates: the time as given, then each state and its standard deviation.</summary>
internal static class EstimatesCsv
{
    public static void Write(TextWriter writer, FilterSetup setup, IEnumerable<Estimate> estimates, bool hasHeader)
    {
        var header = new CsvWriter(hasHeader ? TextWriter.Null : writer);
        header.Write(setup.Series.TimeName);
        foreach (var state in setup.States)
        {
            header.Write(state);
            header.Write($"{state}_sd");
        }

        header.EndRow();
        var csv = new CsvWriter(writer);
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
