using static FunctionalDa.Real;

namespace FunctionalDa.CSharp.Tests;

public class FilterTests
{
    private static readonly Model Walk = Model.Constant(1).WithNoise(Covariance.Scalar(1, 1));
    private static readonly Gaussian Prior = new([0.0], Covariance.Scalar(1, 1));

    private static Observation Reading(double time, double value) =>
        new(time, [value], Operator.Identity(1), Covariance.Scalar(1, 2));

    private sealed class Pendulum : IField
    {
        public void Eval<T>(double time, ReadOnlySpan<Real<T>> x, Span<Real<T>> result) where T : IMode<T>
        {
            result[0] = x[1];
            result[1] = x[0] > 100 ? 0 : -9.81 * Sin(x[0]);
        }
    }

    [Fact]
    public void KalmanGivesTheClosedForm()
    {
        var cycle = GaussianFilter.Kalman(Walk).Run(Prior, 0, [Reading(1, 3)]).Single();
        Assert.Equal(1.5, cycle.Posterior.Mean[0], 1e-14);
        Assert.Equal(1, cycle.Posterior.Variance[0], 1e-14);
    }

    [Fact]
    public void AModelWrittenInCSharpKeepsItsEnergyAndHasAJacobian()
    {
        var model = Model.Ode(2, 0.001, new Pendulum());
        var end = model.Advance(new Interval(0, 2), [1, 0]);
        Assert.Equal(-9.81 * Math.Cos(1), (end[1] * end[1] / 2) - (9.81 * Math.Cos(end[0])), 1e-9);
        Assert.Equal(Math.Cos(Math.Sqrt(9.81)), model.ToOperator(new Interval(0, 1)).Jacobian([0, 0])[0, 0], 1e-9);
    }

    [Fact]
    public void BuildersAreImmutableAndCompose()
    {
        var plain = EnsembleFilter.Etkf(Walk);
        var members = new Ensemble([[-1], [0], [1]]);
        var wide = plain.WithInflation(2).WithRotation().WithThreads(1).Analyze(members, Reading(0, 3)).Posterior;
        Assert.Equal(2.0 / 3, plain.Analyze(members, Reading(0, 3)).Posterior.Variance[0], 1e-14);
        Assert.Equal(8.0 / 3, wide.Variance[0], 1e-13);
        Assert.Equal(1, wide.Mean[0], 1e-14);
    }

    [Fact]
    public async Task AnAsynchronousRunEqualsAPlainOne()
    {
        var filter = EnsembleFilter.Letkf(Walk, Localizations.GaspariCohn(1, Domain.Line(1)));
        var members = Ensemble.Sample(new Key(1), 5, Prior);
        Observation[] readings = [Reading(1, 3), Reading(2.5, 1)];
        var last = await filter.RunAsync(members, 0, readings.ToAsyncEnumerable(), seed: 4).LastAsync();
        Assert.Equal(filter.Run(members, 0, readings, seed: 4).Last().Posterior.ToMatrix(), last.Posterior.ToMatrix());
    }

    [Fact]
    public async Task AGaussianPriorStartsRunsStreamsAndStepsAlike()
    {
        Observation[] readings = [Reading(1, 3)];
        var (members, particles) = (EnsembleFilter.Enkf(Walk), ParticleFilter.Bootstrap(Walk));
        var expected = members.Run(Prior, 0, readings, seed: 4).Single().Posterior.Mean;
        Assert.Equal(expected, members.Step(members.Start(Prior, 0, seed: 4), readings[0]).Posterior.Mean);
        Assert.Equal(expected, (await members.RunAsync(Prior, 0, readings.ToAsyncEnumerable(), seed: 4).LastAsync()).Posterior.Mean);
        expected = particles.Run(Prior, 0, readings, seed: 4).Single().Posterior.Mean;
        Assert.Equal(expected, particles.Step(particles.Start(Prior, 0, seed: 4), readings[0]).Posterior.Mean);
        Assert.Equal(expected, (await particles.RunAsync(Prior, 0, readings.ToAsyncEnumerable(), seed: 4).LastAsync()).Posterior.Mean);
    }

    [Fact]
    public void ACycleShowsItsEstimateUnderOtherErrors()
    {
        var cycle = GaussianFilter.Kalman(Walk).Run(Prior, 0, [Reading(1, 3).WithNoise(Covariance.Scalar(1, 6))]).Single();
        Assert.Equal(Math.Sqrt(1.5), cycle.Posterior.Deviation[0], 1e-14);
        Assert.Equal("Cycle 0 at 1: Gaussian [0.75 ± 1.22]", cycle.ToString());
    }

    [Fact]
    public void AnyFilterTakesAGate()
    {
        var cycles = GaussianFilter.FourDVar(Walk, Prior.Covariance).WithGate(4).Run(Prior, 0, [Reading(1, 3), Reading(2, 90)]).ToList();
        Assert.Equal([0, 1], cycles.Select(cycle => cycle.Diagnostics.Rejected.Count));
        Assert.Equal(1, cycles[1].Posterior.Mean[0], 1e-12);
    }

    [Fact]
    public void ARunCanBeCancelled() => Assert.Throws<OperationCanceledException>(() =>
        GaussianFilter.Kalman(Walk).Run(Prior, 0, [Reading(1, 3)], cancellationToken: new(canceled: true)).ToList());
}
