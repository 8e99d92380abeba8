namespace FunctionalDa.CSharp.Tests;

public class ParticleTests
{
    private static readonly Covariance Unit = Covariance.Scalar(1, 1);
    private static readonly Model Walk = Model.Constant(1).WithNoise(Unit);
    private static readonly Gaussian Prior = new([0.0], Unit);

    private static Observation Reading(double value) => new(1, [value], Operator.Identity(1), Covariance.Scalar(1, 2));

    [Fact]
    public void EveryParticleFilterRunsFromAGaussianToTheClosedForm()
    {
        var proposal = Proposal.FromSampler((key, _, _, x) =>
        {
            var z = key.Normals(1)[0];
            return ([x[0] + 0.5 + z], -0.5 * ((z * z) + Math.Log(Math.Tau)));
        });
        ParticleFilter[] filters =
        [
            ParticleFilter.Bootstrap(Walk), ParticleFilter.TwoStage(Walk).WithResampling(Resampling.Residual),
            ParticleFilter.Progressive(Walk), ParticleFilter.OptimalProposal(Walk), ParticleFilter.ImportanceSampling(Walk, proposal),
        ];
        foreach (var filter in filters)
        {
            var means = Enumerable.Range(0, 30)
                .Select(seed => filter.WithMembers(2000).Run(Prior, 0, [Reading(3)], (ulong)seed).Single().Posterior.Mean[0])
                .ToArray();
            var error = MathNet.Numerics.Statistics.Statistics.StandardDeviation(means) / Math.Sqrt(means.Length);
            Assert.Equal(1.5, means.Average(), 5 * error);
        }
    }

    [Fact]
    public void AGateSurvivesLaterOptions()
    {
        var filter = ParticleFilter.OptimalProposal(Walk).WithGate(4).WithThreads(1).WithThreshold(1).WithMembers(50);
        var cycle = filter.Run(Prior, 0, [Reading(100)]).Single();
        Assert.Single(cycle.Diagnostics.Rejected);
        Assert.Equal(50, cycle.Posterior.EffectiveSize, 1e-9);
    }

    [Fact]
    public void AResamplerWorksOnItsOwn() => Assert.Equal([0, 2, 2, 2], Resampling.Systematic.Indices(new Key(1), 4, [1, 0, 3]));

    [Fact]
    public void ATwinExperimentRanksFiltersAboveTheFreeRun()
    {
        var cycles = 0;
        var result = new TwinExperiment(Walk, Prior, Operator.Identity(1), Unit, 1, 100)
            .WithBurnIn(20).WithRuns(4).WithProgress(() => Interlocked.Increment(ref cycles))
            .Compare([
                Walk.FreeRun(), GaussianFilter.Kalman(Walk).Named("kalman"), EnsembleFilter.Etkf(Walk).WithMembers(9).Named("etkf"),
                ParticleFilter.Bootstrap(Walk).Named("pf")]);
        Assert.Equal(400, cycles);
        Assert.Equal(Math.Sqrt((Math.Sqrt(5) - 1) / 2), result["kalman"].Spread, 1e-9);
        Assert.Equal(10, result["etkf"].RankHistogram.Length);
        Assert.All(result.Methods.Skip(1), scores => Assert.True(scores.Rmse < result["free"].Rmse));
    }
}
