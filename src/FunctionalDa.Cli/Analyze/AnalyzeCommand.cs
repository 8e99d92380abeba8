using System.CommandLine;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary><c>fda analyze</c>: one analysis of an ensemble of files.</summary>
internal sealed class AnalyzeCommand : FdaCommand
{
    private readonly Argument<string[]> members = new("MEMBER")
    {
        Description = "The members' files, or a pattern for them: text grids of numbers, or NetCDF.",
        Arity = ArgumentArity.OneOrMore,
    };

    private readonly Option<string?> observations = Declare.Text(
        "--observations", "OBS.csv", "A table with value, sd, a column per coordinate, and variable if there are several.");

    private readonly Option<string?> folder = Declare.Text("--out", "DIR", "The folder for the analysed members.");

    private readonly Option<string?> predicted = Declare.Text(
        "--predicted", "FILE.csv", "What each member predicts: a row for each observation, and a column named after each member's file.");

    private readonly Option<string?> diagnostics = Declare.Text(
        "--diagnostics", "FILE.csv", "Also write each observation's prior and posterior mean and spread, and whether it was used.");

    private readonly Option<string?> report = ReportFile.Option();
    private readonly MethodSwitches method = new();
    private readonly GridSwitches grids = new();
    private readonly TableSwitches reading = new();

    public AnalyzeCommand() : base("analyze", "Make one analysis of an ensemble from a model that runs elsewhere.")
    {
        observations.Required = folder.Required = true;
        Aliases.Add("analyse");
        Takes([members, observations, folder, .. method.All, .. grids.All, predicted, diagnostics, report, .. reading.All]);
    }

    public override IReadOnlyList<(string Purpose, string Line)> Examples =>
    [
        ("Correct an ensemble of text grids", "fda analyze prior/*.txt --observations obs.csv --out posterior"),
        ("Correct two NetCDF variables with the observations within 500 km",
            "fda analyze prior/*.nc --observations obs.csv --out posterior --variables temp,salt --cutoff 500"),
        ("Correct restart files with flows that the model predicted, and draw the result",
            "fda analyze runs/*/restart.nc --observations flow.csv --predicted predicted.csv --out next --report maps.html"),
    ];

    protected override void Run(Invocation run)
    {
        run.Stakes.Aftermath = "No file was replaced.";
        var (paths, output, name) = (MemberPaths.Expand(run.Get(members)), run.Get(folder)!, method.Choose(run));
        OutputFile.CheckDistinct(
            [output, .. EnsembleFiles.OutputPaths(paths.Distinct(), output), .. new[] { run.Get(diagnostics), run.Get(report) }.OfType<string>()],
            [.. paths, .. new[] { run.Get(observations), run.Get(predicted) }.OfType<string>()]);

        // A wrong path shows before the work, unless it lies in the folder that the members will make.
        bool Waits(string? path) => path is not null && !Directory.Exists(output)
            && Path.GetRelativePath(output, Path.GetDirectoryName(Path.GetFullPath(path))!) == ".";
        using var earlyTable = run.Create(Waits(run.Get(diagnostics)) ? null : run.Get(diagnostics));
        using var earlyPage = run.Create(Waits(run.Get(report)) ? null : run.Get(report));

        var files = Read(run, paths);
        string[] notes = [.. files.Warnings, .. method.Units(run, files)];
        run.Notes(notes);
        var analysis = run.Waiting("Analysing", () => method.Analyze(run, name, files));
        var summary = new AnalysisSummary(files.Variables, analysis, name, output);
        var drawn = run.Has(report) ? run.Waiting("Drawing", () => AnalysisReport.Create(summary, analysis, [.. notes, .. summary.Warnings()])) : null;
        using (run.Progress("Writing", 0))
        {
            run.Notes(files.Save(output, analysis.Posterior));
        }

        run.Stakes.Aftermath = $"The analysed members are in {output}.";
        using var table = earlyTable ?? run.Create(run.Get(diagnostics));
        using var page = earlyPage ?? run.Create(run.Get(report));
        if (table is not null)
        {
            using var text = new StreamWriter(new Outlet(table.Stream.Write, run.Cancellation), bufferSize: 1 << 16);
            summary.WriteDiagnostics(new CsvWriter(text));
        }

        page?.Write(drawn!, run.Cancellation);
        OutputFile.CommitInOrder(new[] { table, page }.OfType<OutputFile>());
        run.Notes(summary.Warnings());
        if (run.Json)
        {
            run.WriteJson(summary.ToJson());
        }
        else
        {
            summary.Write(run.Output);
        }
    }

    private EnsembleFiles Read(Invocation run, string[] paths)
    {
        var options = grids.Options(run).WithTableOptions(reading.ForNumbers(run));
        options = method.HasLevels(run) ? options.WithLevels() : options;
        using var table = Table.Open(run.Get(observations)!, reading.ForTable(run));
        run.Notes(table.Warnings);
        using var predictions = run.Get(predicted) is { } path ? OpenPredictions(path, reading.ForNumbers(run)) : null;
        run.Notes(predictions?.Warnings ?? []);
        return run.Waiting("Reading", () => EnsembleFiles.Read(paths, table, predictions is null ? options : options.WithPredictions(predictions)));
    }

    /// <summary>Members may be named by numbers alone, and then the header looks like a row of values.</summary>
    private static Table OpenPredictions(string path, TableOptions options)
    {
        var table = Table.Open(path, options);
        if (table.Columns[0] != "column1" || table.Columns[^1] != $"column{table.Columns.Count}")
        {
            return table;
        }

        ((IDisposable)table).Dispose();
        return Table.Open(path, options.WithHeaderLine(1));
    }
}
