using FunctionalDa.IO;

namespace CaseStudies;

/// <summary>Runs one study on the data in a folder, prints its figures and saves its report.</summary>
internal static class Program
{
    private static readonly Study[] Studies =
        [PrairieGrass.Study, Influenza.Study, LynxHare.Study, Seatbelts.Study, Odet.Study, Sic97.Study];

    private static int Main(string[] args) => Run(args, Console.Out, Console.Error);

    internal static int Run(string[] args, TextWriter output, TextWriter errors)
    {
        if (args.Length is < 1 or > 3 || Array.Find(Studies, each => each.Name == args[0]) is not { } study)
        {
            errors.WriteLine("Usage: CaseStudies NAME FOLDER [REPORT.html]");
            errors.WriteLine($"NAME is one of {string.Join(", ", Studies.Select(each => each.Name))}.");
            return 2;
        }

        var given = args.ElementAtOrDefault(1) ?? ".";
        string[] folders = [given, Path.Combine(given, study.Name)];
        if (Array.Find(folders, each => study.Files.All(file => File.Exists(Path.Combine(each, file)))) is not { } folder)
        {
            errors.WriteLine($"{study.Name} needs {string.Join(" and ", study.Files)} in {given}. {study.Source}");
            return 2;
        }

        try
        {
            Publish(study, study.Run(new Data(folder)), args.ElementAtOrDefault(2) ?? $"{study.Name}.html", output);
            return 0;
        }
        catch (Exception error) when (error is InputException or AssimilationException or ArgumentException
            or IOException or UnauthorizedAccessException)
        {
            errors.WriteLine(error.Message);
            return 1;
        }
    }

    private static void Publish(Study study, Findings findings, string path, TextWriter output)
    {
        var rows = findings.Figures.Select(figure => new[] { figure.Name, FormattableString.Invariant($"{figure.Value:F4}") }).ToArray();
        var width = rows.Max(row => row[0].Length);
        output.WriteLine(study.Title);
        foreach (var row in rows)
        {
            output.WriteLine($"  {row[0].PadRight(width)}  {row[1],10}");
        }

        var report = new Report(study.Title).AddTable(["Figure", "Value"], rows);
        findings.Charts.Aggregate(report, (page, chart) => page.AddChart(chart)).AddText(study.Source).Save(path);
        output.WriteLine($"The report is {path}.");
    }
}
