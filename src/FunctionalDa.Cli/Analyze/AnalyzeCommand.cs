using System.CommandLine;
using FunctionalDa.CSharp;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary><c>fda analyze</c>: one analysis of an ensemble of files.</summary>
internal sealed class AnalyzeCommand : FdaCommand
{
    private readonly Argument<string[]> members = new("MEMBER")
    {
        Description = "The members' files: text grids of numbers, or NetCDF.",
        Arity = ArgumentArity.OneOrMore,
    };

    private readonly Option<string?> observations = Declare.Text(
        "--observations", "OBS.csv", "A table with value, sd, a column per coordinate, and variable if there are several.");

    private readonly Option<string?> folder = Declare.Text("--out", "DIR", "The folder for the analysed members.");

    private readonly Option<string?> method = Declare.Text(
        "--method", "M", $"{string.Join(", ", Methods.ForEnsembles)}. Default: etkf, or letkf with a cutoff.");

    private readonly Option<string[]> variables = Declare.List(
        "--variables", "A,B", "The NetCDF variables to analyse. Default: those that differ between members.");

    private readonly Option<double?> cutoff = Declare.Positive(
        "--cutoff", "D", "The distance beyond which an observation has no weight; in km for latitude and longitude.");

    private readonly Option<string?> taper =
        Declare.Text("--taper", "gaspari-cohn|step", "How the weight falls with distance. Default: gaspari-cohn.");

    private readonly Option<double?> priorInflation =
        Declare.Positive("--prior-inflation", "F", "Multiplies the anomalies before the analysis. Default: 1.");

    private readonly Option<double?> inflation =
        Declare.Positive("--inflation", "F", "Multiplies the anomalies after the analysis. Default: 1.");

    private readonly Option<bool> rotate =
        Declare.Flag("--rotate", "Rotate the members at random, keeping their mean and covariance.");

    private readonly Option<double?> gate = Declare.Gate();

    private readonly TableSwitches reading = new();

    public AnalyzeCommand() : base("analyze", "Make one analysis of an ensemble from a model that runs elsewhere.")
    {
        observations.Required = folder.Required = true;
        Aliases.Add("analyse");
        Takes([members, observations, folder, method, variables, cutoff, taper, priorInflation, inflation, rotate, gate, .. reading.All]);
    }

    public override IReadOnlyList<(string Purpose, string Line)> Examples =>
    [
        ("Correct an ensemble of text grids", "fda analyze prior/*.txt --observations obs.csv --out posterior"),
        ("Correct two NetCDF variables with the observations within 500 km",
            "fda analyze prior/*.nc --observations obs.csv --out posterior --variables temp,salt --cutoff 500"),
    ];

    protected override void Run(Invocation run)
    {
        var (paths, tablePath, output) = (run.Get(members), run.Get(observations)!, run.Get(folder)!);
        var name = ChooseMethod(run);
        var isStep = Declare.Choose(run.Get(taper) ?? "gaspari-cohn", ["gaspari-cohn", "step"], "taper", "--taper") == "step";
        OutputFile.CheckDistinct([output, .. paths.Select(path => Path.Combine(output, Path.GetFileName(path)))], [.. paths, tablePath]);

        using var table = Table.Open(tablePath, reading.ForTable(run));
        run.Notes(table.Warnings);
        var files = run.Waiting("Reading", () => EnsembleFiles.Read(paths, table, run.Get(variables) ?? [], reading.ForNumbers(run)));
        run.Notes(files.Warnings);
        Localization? localization = null;
        if (run.Get(cutoff) is { } distance)
        {
            localization = isStep ? Localizations.Step(distance, files.Domain) : Localizations.GaspariCohn(distance, files.Domain);
            run.Note($"The cutoff is {distance} {files.DistanceUnit}.");
        }

        var filter = Methods.Ensemble(name, Model.Constant(files.Prior.Size), localization)
            .WithPriorInflation(run.Get(priorInflation) ?? 1).WithInflation(run.Get(inflation) ?? 1);
        filter = run.Get(rotate) ? filter.WithRotation() : filter;
        filter = run.Get(gate) is { } deviations ? filter.WithGate(deviations) : filter;
        var analysis = run.Waiting("Analysing", () => filter.Analyze(files.Prior, files.Observation, run.Seed));

        var summary = new AnalysisSummary(files, analysis, name, output);
        using (run.Progress("Writing", 0))
        {
            run.Notes(files.Save(output, analysis.Posterior));
        }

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

    private string ChooseMethod(Invocation run)
    {
        var name = Methods.Choose(run.Get(method) ?? (run.Has(cutoff) ? "letkf" : "etkf"), Methods.ForEnsembles, "analyze");
        if (!run.Has(cutoff) && (name == "letkf" || run.Has(taper)))
        {
            throw new UsageException($"{(name == "letkf" ? name : "--taper")} needs a distance. Give --cutoff D.");
        }

        return !run.Has(cutoff) || Methods.Localized.Contains(name) ? name : throw new UsageException(
            $"{name} is global and takes no --cutoff. Leave it out, or use {string.Join(", ", Methods.Localized)}.");
    }
}
