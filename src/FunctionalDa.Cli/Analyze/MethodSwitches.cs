using System.CommandLine;
using FunctionalDa.CSharp;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary>The options that choose and tune the method of an analysis. <see cref="Methods"/> has the methods themselves.</summary>
internal sealed class MethodSwitches
{
    /// <summary>The horizontal cutoff when only a vertical one is given: every weight rounds to 1.</summary>
    private const double Boundless = 1e100;

    private readonly Option<string?> method = Declare.Text(
        "--method", "M", $"{string.Join(", ", Methods.ForAnalyses)}. Default: etkf, or letkf with a cutoff.");

    private readonly Option<double?> cutoff = Declare.Positive(
        "--cutoff", "D", "The distance beyond which an observation has no weight; in km for latitude and longitude.");

    private readonly Option<double?> verticalCutoff =
        Declare.Positive("--vertical-cutoff", "D", "The same in the vertical, in the vertical coordinate's units.");

    private readonly Option<string?> taper =
        Declare.Text("--taper", "gaspari-cohn|step", "How the weight falls with distance. Default: gaspari-cohn.");

    private readonly Option<double?> priorInflation =
        Declare.Positive("--prior-inflation", "F", "Multiplies the anomalies before the analysis. Default: 1.");

    private readonly Option<double?> relax =
        Declare.NonNegative("--relax", "F", "Gives back this share of the spread that the analysis takes. Default: 0.");

    private readonly Option<double?> inflation =
        Declare.Positive("--inflation", "F", "Multiplies the anomalies after the analysis. Default: 1.");

    private readonly Option<bool> rotate =
        Declare.Flag("--rotate", "Rotate the members at random, keeping their mean and covariance.");

    private readonly Option<double?> gate = Declare.Gate();

    public Option[] All => [method, cutoff, verticalCutoff, taper, priorInflation, relax, inflation, rotate, gate];

    public bool HasLevels(Invocation run) => run.Has(verticalCutoff);

    /// <summary>The method's name, once the options are seen to suit it.</summary>
    public string Choose(Invocation run)
    {
        var name = Methods.Choose(run.Get(method) ?? (IsLocal(run) ? "letkf" : "etkf"), Methods.ForAnalyses, "analyze");
        _ = IsStep(run);
        if (!IsLocal(run) && (name == "letkf" || run.Has(taper)))
        {
            throw new UsageException($"{(name == "letkf" ? name : "--taper")} needs a distance. Give --cutoff D.");
        }

        return !IsLocal(run) || Methods.Localized.Contains(name) ? name : throw new UsageException(
            $"{name} is global and takes no --cutoff. Leave it out, or use {string.Join(", ", Methods.Localized)}.");
    }

    /// <summary>What the cutoffs are measured in.</summary>
    public IEnumerable<string> Units(Invocation run, EnsembleFiles files)
    {
        if (run.Get(cutoff) is { } distance)
        {
            yield return $"The cutoff is {distance} {files.DistanceUnit}.";
        }

        if (run.Get(verticalCutoff) is { } height)
        {
            yield return $"The vertical cutoff is {height} {files.LevelUnit}.";
        }
    }

    public FileAnalysis Analyze(Invocation run, string name, EnsembleFiles files) => IsLocal(run)
        ? files.AnalyzeLocally(new Key(run.Seed), domain => Filter(run, name, domain.Size, Taper(run, domain)))
        : files.Analyze(new Key(run.Seed), size => Filter(run, name, size, null));

    private bool IsLocal(Invocation run) => run.Has(cutoff) || run.Has(verticalCutoff);

    private bool IsStep(Invocation run) =>
        Declare.Choose(run.Get(taper) ?? "gaspari-cohn", ["gaspari-cohn", "step"], "taper", "--taper") == "step";

    private Localization Taper(Invocation run, Domain domain)
    {
        var distance = run.Get(cutoff) ?? Boundless;
        var near = IsStep(run) ? Localizations.Step(distance, domain) : Localizations.GaspariCohn(distance, domain);
        return run.Get(verticalCutoff) is { } height ? near.WithVerticalCutoff(height) : near;
    }

    private Filter<Ensemble> Filter(Invocation run, string name, int size, Localization? localization)
    {
        var filter = Methods.Ensemble(name, Model.Constant(size), localization).WithPriorInflation(run.Get(priorInflation) ?? 1);
        filter = run.Get(relax) is { } share ? filter.WithRelaxationToPriorSpread(share) : filter;
        filter = filter.WithInflation(run.Get(inflation) ?? 1);
        filter = run.Get(rotate) ? filter.WithRotation() : filter;
        return (run.Get(gate) is { } deviations ? filter.WithGate(deviations) : filter).Core;
    }
}
