using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>Writes the estimates: the time as given, then each state and its standard deviation.</summary>
internal sealed class EstimatesCsv(TextWriter writer, FilterSetup setup)
{
    private const int NumbersInBatch = 4096;

    private readonly CsvWriter csv = new(writer);

    /// <summary>Formatting numbers costs as much as filtering them, so one batch is written while the next is made.</summary>
    public void Write(IEnumerable<Estimate> estimates)
    {
        csv.Write(setup.Series.TimeName);
        foreach (var state in setup.States)
        {
            csv.Write(state);
            csv.Write($"{state}_sd");
        }

        csv.EndRow();
        var writing = Task.CompletedTask;
        try
        {
            foreach (var batch in estimates.Chunk(1 + (NumbersInBatch / setup.States.Length)))
            {
                writing.Wait();
                if (setup.Threads > 1)
                {
                    writing = Task.Run(() => Array.ForEach(batch, Write));
                }
                else
                {
                    Array.ForEach(batch, Write);
                }
            }
        }
        finally
        {
            writing.Wait();
        }

        writer.Flush();
    }

    private void Write(Estimate estimate)
    {
        csv.Write(estimate.Row.TimeText);
        for (var state = 0; state < estimate.Means.Length; state++)
        {
            csv.Write(estimate.Means[state]);
            csv.Write(estimate.Deviations[state]);
        }

        csv.EndRow();
    }
}
