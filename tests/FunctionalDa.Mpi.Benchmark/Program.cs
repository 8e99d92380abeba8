// mpiexec -n RANKS dotnet FunctionalDa.Mpi.Benchmark.dll [letkf|etkf] [VARIABLES] [CYCLES]
//
// Times cycles on Lorenz-96 with 40 members, every variable observed, and one thread for each rank. The first cycle
// is left out, since it includes compilation and the search tree.
using System.Diagnostics;
using System.Globalization;
using FunctionalDa;
using FunctionalDa.CSharp;
using FunctionalDa.Mpi;

const int Members = 40;
var method = args.ElementAtOrDefault(0) ?? "letkf";
var size = int.Parse(args.ElementAtOrDefault(1) ?? "1000000", CultureInfo.InvariantCulture);
var cycles = int.Parse(args.ElementAtOrDefault(2) ?? "3", CultureInfo.InvariantCulture);

return World.Run(world =>
{
    var (key, model) = (new Key(1), Models.Lorenz96(size));
    var filter = method switch
    {
        "letkf" => DistributedFilter.Letkf(world, model, Localizations.GaspariCohn(14.56, Domain.Ring(size)), Tune),
        "etkf" => DistributedFilter.Etkf(world, model, Tune),
        _ => throw new ArgumentException($"The method must be letkf or etkf, not {method}."),
    };

    var truth = model.Advance(new Interval(0, 2), [.. key.Split("truth").Normals(size).Select(x => 2.3 + (3.6 * x))]);
    var sensors = new Observation(0, truth, Operator.Identity(size), Covariance.Scalar(size, 1));
    var state = Start(world, key, new Gaussian(truth, Covariance.Scalar(size, 0.1)));
    var seconds = new List<double>();
    for (var cycle = 0; cycle <= cycles; cycle++)
    {
        var time = state.Time + 0.05;
        truth = model.Advance(new Interval(state.Time, time), truth);
        var observation = sensors.At(time, [.. truth.Zip(key.Split(cycle).Normals(size), (x, noise) => x + noise)]);
        var clock = Stopwatch.StartNew();
        state = filter.Step(state, observation).State;
        seconds.Add(clock.Elapsed.TotalSeconds);
    }

    var peaks = world.Map(world.Size, _ => [Process.GetCurrentProcess().PeakWorkingSet64 / 1e6]);
    var rmse = Math.Sqrt(state.Belief.Mean.Zip(truth, (mean, x) => (mean - x) * (mean - x)).Average());
    world.Out.WriteLine($"{method}, {size} variables, {Members} members, {world.Size} ranks");
    world.Out.WriteLine($"seconds a cycle: {seconds.Skip(1).Average():F3}");
    world.Out.WriteLine($"peak MB of each rank: {string.Join(", ", peaks.Select(peak => $"{peak[0]:F0}"))}");
    world.Out.WriteLine($"rmse: {rmse:R}");
});

static EnsembleFilter Tune(EnsembleFilter filter) => filter.WithInflation(1.04).WithRotation().WithThreads(1);

static FilterState<DistributedEnsemble> Start(World world, Key key, Gaussian prior) =>
    new(key, 0, DistributedEnsemble.Sample(world, key.Split("prior"), Members, prior));
