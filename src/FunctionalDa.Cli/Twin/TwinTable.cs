using System.Text.Json;
using System.Text.Json.Nodes;

namespace FunctionalDa.Cli;

/// <summary>How one method did.</summary>
internal sealed record TwinRow(string Method, double Rmse, double Spread, double Seconds, Tuning Tuning)
{
    /// <summary>The scores over time and the sample run, in a scenario of filters.</summary>
    public TwinResult? Result { get; init; }

    /// <summary>The first run's estimated start and log-likelihood by iteration, in a scenario of one window.</summary>
    public VariationalResult? Fit { get; init; }

    /// <summary>The problem that gave <see cref="Fit"/>, and its seed.</summary>
    public (VariationalProblem Problem, ulong Seed)? FirstRun { get; init; }

    public MethodScores? Scores => Result?.Methods[0];

    public double StandardError { get; init; } = double.NaN;

    public IEnumerable<string> Warnings => (Scores?.Warnings ?? []).Concat(
        Tuning.Search is { Status: not TuningStatus.Tuned } search ? [$"{Method}: {search}"] : []);

    /// <summary>The geometric mean over the runs of the estimated source strength, if there is one.</summary>
    public double? SourceStrength => Scores?.ParametersByRun is { } runs && runs.All(run => run.Length > 0)
        ? Math.Exp(runs.Average(run => run[0]))
        : null;
}

/// <summary>The result of <c>fda twin</c>.</summary>
internal sealed record TwinTable(
    string Scenario, int Size, int Cycles, int BurnInCycles, int ObserveEvery, int Runs, IReadOnlyList<TwinRow> Rows)
{
    public string Heading =>
        $"{Scenario}: {Size} variables, observed every {(ObserveEvery == 1 ? "step" : $"{ObserveEvery} steps")}, {Plural(Cycles, "cycle")}"
        + $"{(BurnInCycles > 0 ? $" ({BurnInCycles} of burn-in)" : "")}, {Plural(Runs, "run")}";

    public JsonObject ToJson(ulong seed, bool allScores) => new()
    {
        ["scenario"] = Scenario,
        ["size"] = Size,
        ["cycles"] = Cycles,
        ["burnInCycles"] = BurnInCycles,
        ["observeEvery"] = ObserveEvery,
        ["runs"] = Runs,
        ["seed"] = seed,
        ["results"] = new JsonArray([.. Rows.Select(row => ToJson(row, allScores))]),
    };

    public void Write(TextWriter output, bool allScores)
    {
        output.WriteLine(Heading);
        var lines = Lines(allScores);
        foreach (var cells in lines)
        {
            var padded = cells.Select((cell, k) => Pad(cell, lines.Max(other => other[k].Length), k == 0 || k == cells.Length - 1));
            output.WriteLine(string.Join("  ", padded).TrimEnd());
        }
    }

    /// <summary>The titles of the columns, and then each method's cells.</summary>
    public string[][] Lines(bool allScores)
    {
        (string Title, bool Shown, Func<TwinRow, string> Cell)[] all =
        [
            ("method", true, row => row.Method),
            ("RMSE", true, row => Figure(row.Rmse)),
            ("+/-", Runs > 1, row => Figure(row.StandardError)),
            ("spread", true, row => Figure(row.Spread)),
            ("CRPS", allScores, row => Figure(row.Scores?.Crps)),
            ("innovation^2", allScores, row => Figure(row.Scores?.InnovationMeanSquare)),
            ("source", Rows.Any(row => row.SourceStrength is not null), row => Figure(row.SourceStrength)),
            ("time (s)", true, row => $"{row.Seconds:F2}"),
            ("settings", true, row => row.Tuning.ToString()),
        ];
        var shown = all.Where(column => column.Shown).ToArray();
        return [[.. shown.Select(column => column.Title)], .. Rows.Select(row => Array.ConvertAll(shown, column => column.Cell(row)))];
    }

    private static JsonObject ToJson(TwinRow row, bool allScores)
    {
        var json = new JsonObject
        {
            ["method"] = row.Method,
            ["rmse"] = Invocation.Number(row.Rmse),
            ["spread"] = Invocation.Number(row.Spread),
            ["seconds"] = row.Seconds,
        };
        Add("rmseStandardError", row.StandardError);
        Add("members", row.Tuning.Members);
        Add("inflation", row.Tuning.Inflation);
        Add("cutoff", row.Tuning.Cutoff);
        Add("sourceStrength", row.SourceStrength);
        Add("divergedRuns", row.Scores?.DivergedRuns);
        Add("failedRuns", row.Scores?.FailedRuns);
        Add("noiseScale", row.Tuning.NoiseScale);
        if (row.Tuning.Search is { } search)
        {
            json["tuning"] = new JsonObject
            {
                ["status"] = JsonNamingPolicy.CamelCase.ConvertName(search.Status.ToString()),
                ["runs"] = search.Trials.Count,
                ["lead"] = search.Lead,
                ["forecastError"] = Invocation.Number(search.Chosen.ForecastError),
                ["baselineError"] = Invocation.Number(search.BaselineError),
            };
        }

        if (row.Fit is { Iterations: > 0 } fit)
        {
            json["logLikelihoods"] = new JsonArray([.. fit.LogLikelihoods.Select(Invocation.Number)]);
        }

        if (allScores && row.Scores is { } scores)
        {
            Add("crps", scores.Crps);
            Add("innovationMean", scores.InnovationMean);
            Add("innovationMeanSquare", scores.InnovationMeanSquare);
            json["rankHistogram"] = new JsonArray([.. scores.RankHistogram.Select(Invocation.Number)]);
        }

        return json;

        void Add(string key, double? value)
        {
            if (value is { } number && double.IsFinite(number))
            {
                json[key] = number;
            }
        }
    }

    private static string Figure(double? value) =>
        value is not { } number || !double.IsFinite(number) ? "-" : number < 1e5 ? $"{number:F4}" : $"{number:0.00e0}";

    private static string Pad(string cell, int width, bool isText) => isText ? cell.PadRight(width) : cell.PadLeft(width);

    private static string Plural(int count, string thing) => count == 1 ? $"1 {thing}" : $"{count} {thing}s";
}
