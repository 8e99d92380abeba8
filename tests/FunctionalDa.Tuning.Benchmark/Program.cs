// Self-tuning against an oracle that sees the truth. Arguments: the problems to run (by default all), and
// --seed N for other records. --trials prints every run of each tuning.
using FunctionalDa;
using FunctionalDa.CSharp;
using FunctionalDa.Tuning.Benchmark;

var root = new Key(args.SkipWhile(word => word != "--seed").Skip(1).Select(ulong.Parse).FirstOrDefault(1UL));
var named = Problem.All.Where(problem => args.Contains(problem.Name)).ToArray();
var ratios = (named.Length > 0 ? named : Problem.All).Select(Measure).ToArray();
Console.WriteLine($"suite: {ratios.Average(each => each.Average()):F3}, worst problem {ratios.Max(each => each.Average()):F3}, worst tuning {ratios.Max(each => each.Max()):F3}");

double[] Measure(Problem problem)
{
    var (inflation, cutoff, searched) = Oracle(problem);
    var tested = Histories(problem, "score", 1).Average(history => history.Score(problem.Fixed(inflation, cutoff), problem.Members, members => members));

    // An oracle that loses the truth on the scoring seeds would flatter the tuner.
    var oracle = tested > 1.05 * searched ? searched : tested;
    Console.WriteLine($"{problem.Name}: oracle {oracle:F4} (searched {searched:F4}, scored {tested:F4}) at inflation {inflation:F4}, cutoff {cutoff:F1}");
    var histories = Histories(problem, "score", problem.Stated);
    var found = Enumerable.Range(0, 5).Select(tuning =>
    {
        var record = problem.Simulate(root.Split("tune").Split(tuning), 1000, problem.Stated);
        var tuned = EnsembleFilter.Tune(problem.Model, record.Prior, 0, record.Observations, problem.Members, problem.Domain, seed: (ulong)tuning);
        var ratio = histories.Average(history => history.Score(tuned.AsFilter(), problem.Members, members => new InflatedEnsemble(members))) / oracle;
        Console.WriteLine($"  {ratio:F3}  {tuned.Status}, {tuned.Trials.Count} runs, lead {tuned.Lead:G3}, {tuned.Chosen}");
        foreach (var trial in args.Contains("--trials") ? tuned.Trials : [])
        {
            Console.WriteLine($"      {trial.ForecastError:F4}  {trial}");
        }

        return ratio;
    }).ToArray();
    Console.WriteLine($"  mean {found.Average():F3}, worst {found.Max():F3}");
    return found;
}

History[] Histories(Problem problem, string purpose, double stated) =>
    [.. Enumerable.Range(0, 4).Select(seed => problem.Simulate(root.Split(purpose).Split(seed), 2000, stated))];

// The grid has steps of √2 in the inflation's excess and in the cutoff. It grows until its best point has all eight neighbours.
(double Inflation, double Cutoff, double Rmse) Oracle(Problem problem)
{
    var histories = Histories(problem, "oracle", 1);
    var scores = new Dictionary<(int, int), double>();
    for ((int Up, int Out) best = (0, 0), last = (1, 1); ; (last, best) = (best, scores.MinBy(point => point.Value).Key))
    {
        if (best == last)
        {
            return (Inflation(best.Up), Cutoff(best.Out), scores[best]);
        }

        int[] ups = [0, 1, -1], outs = problem.Domain is null ? [0] : [0, -1, 1];
        foreach (var (up, wider) in ups.SelectMany(up => outs.Select(wider => (best.Up + up, best.Out + wider))).Except([.. scores.Keys]))
        {
            var filter = problem.Fixed(Inflation(up), Cutoff(wider));
            scores[(up, wider)] = histories.Average(history => history.Score(filter, problem.Members, members => members));
        }
    }

    double Inflation(int steps) => 1 + (problem.Inflation - 1) * Math.Pow(2, steps / 2.0);
    double Cutoff(int steps) => problem.Cutoff * Math.Pow(2, steps / 2.0);
}
