using System.CommandLine;
using FunctionalDa.CSharp;
using FunctionalDa.IO;

namespace FunctionalDa.Cli;

/// <summary><c>fda filter</c>: estimates states from a table of observations.</summary>
internal sealed partial class FilterCommand : FdaCommand
{
    private readonly Argument<string> data = new("DATA.csv") { Description = "A table with a column of times and columns of observed values." };

    private readonly Option<string?> model = Declare.Text(
        "--model", "NAME|MODEL.json", $"{string.Join(", ", NamedModel.All.Select(named => named.Name))}, or a linear model in a file.");

    private readonly Option<string?> time = Declare.Text(
        "--time", "COLUMN", "The column of times, or several, as in date,clock or year,month,day. Default: the first.");

    private readonly Option<string[]> columns = Declare.List("--columns", "A,B", "The observed columns. Default: the other numeric ones.");

    private readonly Option<string?> method = Declare.Text("--method", "M", $"{string.Join(", ", FilterMethod.All)}. Default: kalman.");

    private readonly Option<int?> members = Declare.Count("--members", "N", "The size of an ensemble. Default: 40, or 1000 particles.", 2, 100_000_000);

    private readonly Option<bool> fit = Declare.Flag("--fit", "Fit the noise variances by maximum likelihood, those given too.");

    private readonly Option<bool> smooth = Declare.Flag("--smooth", "Estimate each row from all the rows, the later ones too.");

    private readonly Option<int?> forecast = Declare.Count("--forecast", "K", "Add K rows after the last, a median interval apart.", 0, 100_000_000);

    private readonly Option<string?> checkpoint = Declare.Text("--checkpoint", "FILE", "Continue from this file if it exists, and save to it.");

    private readonly Option<string?> output = Declare.Text("--out", "FILE.csv", "Where the estimates go. Default: standard output.");

    private readonly Option<string?> report = ReportFile.Option();

    private readonly Option<double?> gate = Declare.Gate();

    private readonly Option<double?> timeUnit = Declare.Parsed(
        "--time-unit", "LENGTH", "A named model's unit of time for dates, such as 1s, 7d or 1month. Default: the median interval.",
        "a length such as 30s, 5min, 1h or 7d", Clock.ParseUnit);

    private readonly Option<string?> timeFormat = Declare.Text(
        "--time-format", "FORMAT", "number, dmy, mdy, or a pattern such as dd/MM/yy. Default: detected.");

    private readonly Option<bool> sort = Declare.Flag("--sort", "Put the rows in order of time.");

    private readonly Option<bool> predictions = Declare.Flag(
        "--predictions", "Add each observed value as forecast from the earlier rows, its deviation, and the innovation.");

    private readonly TermSwitches terms = new();
    private readonly VarianceSwitches variances = new();
    private readonly TableSwitches reading = new();

    public FilterCommand() : base("filter", "Estimate states, with their uncertainty, from a table of observations.")
    {
        model.Required = true;
        Takes(
        [
            data, model, time, columns, .. terms.All, method, members, fit, smooth, forecast, predictions, checkpoint, output, report, gate,
            .. variances.All, timeUnit, timeFormat, sort, .. reading.All,
        ]);
    }

    public override IReadOnlyList<(string Purpose, string Line)> Examples =>
    [
        ("Find the level under a noisy series, and forecast it", "fda filter flow.csv --model local-level --smooth --forecast 10 --report flow.html"),
        ("Forecast a monthly series two years ahead", "fda filter sales.csv --model local-trend --seasonal 12 --forecast 24 --predictions"),
        ("Smooth a GPS track", "fda filter track.csv --model constant-velocity --time time --columns lat,lon --smooth --out smooth.csv"),
        ("Take in the rows that a logger has added", "fda filter log.csv --model model.json --checkpoint log.ckpt --out new.csv"),
    ];

    protected override void Run(Invocation run)
    {
        var choice = run.Interruptibly(() => ModelChoice.Of(run.Get(model)!, terms.Read(run)));
        var chosen = FilterMethod.Of(run.Get(method), run.Get(members), run.Get(gate), run.Get(smooth));
        variances.RefuseStrays(run, choice);
        if (choice.Terms.Regressors.Length > 0 && run.Get(forecast) > 0)
        {
            throw new UsageException("--forecast cannot know the regressors' future. End the table with rows that have them and no observed value.");
        }

        OutputFile.CheckDistinct(
            new[] { run.Get(output), run.Get(checkpoint), run.Get(report) }.OfType<string>(), choice.File is null ? [run.Get(data)] : [run.Get(data), choice.Text]);

        using var delivery = new Delivery(run, run.Get(output), run.Get(report), run.Get(checkpoint));
        delivery.Open();
        var (earlier, saved) = Resume(run, chosen);
        var read = ReadTable(run, choice, chosen, saved);
        using var table = read.Table;
        var from = saved is null ? null : Resumption.Find(run, earlier!, saved, table, read.Setup.Series);
        var setup = saved is not null && from is null ? SetUp(run, table, choice, chosen, null) : read.Setup;
        var fitsAll = saved?.Fit ?? run.Get(fit);
        var fits = from is not null ? [] : VarianceFit.Fit(run, setup, fitsAll);
        var result = new FilterRun(setup, run.Seed, from, setup.WritesPredictions || run.Has(report))
        {
            WillSave = run.Has(checkpoint),
            UnfinishedLine = table.UnfinishedLine,
        };
        var page = run.Has(report) ? new FilterReport(setup, run.Get(data)) : null;
        var (writer, hasHeader) = delivery.Begin(earlier);
        using (var progress = run.Progress("Filtering", table.RowCount, hidden: delivery.UsesOutput && !Console.IsOutputRedirected))
        {
            var estimates = Estimates(run, result, progress, delivery);
            ThreadScope.Limit(run.Threads, () => Write(writer, setup, page?.Watch(estimates) ?? estimates, hasHeader));
        }

        var summary = new FilterSummary(setup, result, fits);
        var state = result.WillSave ? result.ToCheckpoint(table, fitsAll, fits.Length > 0) : null;
        Summarize(run, summary, delivery);
        delivery.Commit(page?.ToReport(summary), state);
    }

    private static bool Write(TextWriter? writer, FilterSetup setup, IEnumerable<Estimate> estimates, bool hasHeader)
    {
        if (writer is null)
        {
            foreach (var _ in estimates)
            {
                // The summary needs the run, though nothing is written.
            }

            return false;
        }

        EstimatesCsv.Write(writer, setup, estimates, hasHeader);
        return true;
    }

    private IEnumerable<Estimate> Estimates(Invocation run, FilterRun result, ProgressBar progress, Delivery delivery)
    {
        foreach (var estimate in result.Estimates(run, progress))
        {
            yield return estimate;
        }

        delivery.EndRows();
        foreach (var estimate in result.Forecasts(run.Get(forecast) ?? 0))
        {
            run.Cancellation.ThrowIfCancellationRequested();
            yield return estimate;
        }
    }

    private static void Summarize(Invocation run, FilterSummary summary, Delivery delivery)
    {
        if (run.Json)
        {
            run.WriteJson(summary.ToJson());
        }
        else if (!delivery.UsesOutput)
        {
            summary.Lines().Concat(summary.Findings()).ToList().ForEach(run.Output.WriteLine);
        }
        else
        {
            run.Notes(summary.Lines().Concat(summary.Findings()));
        }

        run.Notes(summary.Warnings());
    }
}
