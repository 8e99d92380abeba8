namespace FunctionalDa.CSharp.Tests;

public class TuningTests
{
    private static readonly Model Walk = Model.Discrete(1, Operator.Identity(2)).WithNoise(Covariance.Scalar(2, 0.1));
    private static readonly Gaussian Prior = new([0, 0], Covariance.Scalar(2, 1));

    private static readonly Observation[] Record =
    [
        .. new TwinExperiment(Walk, Prior, Operator.Identity(2), Covariance.Diagonal([4, 0.25]), 1, 800).Simulate(1)
            .Select(cycle => cycle.Observation.WithNoise(Covariance.Scalar(2, 1))),
    ];

    [Fact]
    public void OneCallFindsEachGroupsErrorsAndGivesAFilterThatGoesOn()
    {
        var tuned = EnsembleFilter.Tune(Walk, Prior, 0, Record, 20, Domain.Line(2), TuningOptions.Default.WithGroups("poor", "good"));
        Assert.Equal(TuningStatus.Tuned, tuned.Status);

        // Four standard errors of a variance, from 720 values by a median.
        Assert.InRange(tuned.Chosen.NoiseScales["poor"] / 4, 0.74, 1.26);
        Assert.InRange(tuned.Chosen.NoiseScales["good"] / 0.25, 0.74, 1.26);
        Assert.Equal(tuned.End.Belief.Mean, tuned.AsFilter().Resume(tuned.Start, Record).Last().Posterior.Mean);
    }

    [Fact]
    public void AFilterOfOnesOwnKeepsItsBounds()
    {
        var floor = new Bounds([0, 0], [double.PositiveInfinity, double.PositiveInfinity]);
        var options = TuningOptions.Default.WithFilter(Domain.Line(2), taper => EnsembleFilter.Rhf(Walk, taper).WithClipping(floor))
            .WithSolver(SolverOptions.Default.WithMaxIterations(4));
        Observation[] below = [.. Record.Take(30).Select(seen => seen.At(seen.Time, [-1, -1]))];
        var tuned = EnsembleFilter.Tune(Walk, Ensemble.Sample(new Key(1), 10, Prior), 0, below, options: options);
        Assert.True(tuned.End.Belief.Ensemble.ToMatrix().Enumerate().Min() >= 0);
        Assert.Throws<ArgumentException>(() => options.WithFilter(EnsembleFilter.Etkf(Walk).WithFailurePolicy(FailurePolicy.Drop)));
    }
}
