using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>Writes the estimates: the time as given, then each output and its standard deviation, then any predictions.</summary>
internal static class EstimatesCsv
{
    public static void Write(TextWriter writer, FilterSetup setup, IEnumerable<Estimate> estimates, bool hasHeader)
    {
        var predicted = setup.WritesPredictions ? setup.Filtered() : [];
        string[] names =
        [
            setup.TimeLabel,
            .. setup.Outputs().SelectMany(name => new[] { name, $"{name}_sd" }),
            .. predicted.Select(column => setup.Observed[column]).SelectMany(name => new[] { $"{name}_predicted", $"{name}_predicted_sd", $"{name}_innovation" }),
        ];
        var header = new CsvWriter(hasHeader ? TextWriter.Null : writer);
        Array.ForEach(names, header.Write);
        header.EndRow();
        var csv = new CsvWriter(writer);
        foreach (var estimate in estimates)
        {
            csv.Write(estimate.Row.TimeText);
            foreach (var (mean, deviation) in estimate.Outputs)
            {
                csv.Write(mean);
                csv.Write(deviation);
            }

            for (var k = 0; k < predicted.Length; k++)
            {
                csv.Write(estimate.Predicted[k].Mean);
                csv.Write(estimate.Predicted[k].Deviation);
                csv.Write(estimate.Predicted[k].Score(estimate.Row.Values[predicted[k]]));
            }

            csv.EndRow();
        }

        writer.Flush();
    }
}
