namespace FunctionalDa.CSharp.Tests;

public class EnsembleMethodTests
{
    private static readonly Model Still = Model.Constant(1);
    private static readonly Ensemble Members = new([[1.0], [2.0], [3.0]]);
    private static readonly Localization Taper = Localizations.GaspariCohn(1, Domain.Line(1));

    private static Observation Reading(double time, double value) =>
        new(time, [value], Operator.Identity(1), Covariance.Scalar(1, 1));

    private static Ensemble After(EnsembleFilter filter, double value = 4) => filter.Analyze(Members, Reading(0, value)).Posterior;

    private sealed class Decay : IField
    {
        public void Eval<T>(double time, ReadOnlySpan<Real<T>> x, Span<Real<T>> result) where T : IMode<T> =>
            result[0] = -x[1] * x[0];
    }

    [Fact]
    public void EachFilterGivesItsClosedForm()
    {
        var unperturbed = EnkfOptions.Default.WithPerturbations(Perturbations.None);
        (EnsembleFilter Filter, double Mean, double Variance)[] cases =
        [
            (EnsembleFilter.Ensrf(Still), 3, 0.5),
            (EnsembleFilter.Eakf(Still), 3, 0.5),
            (EnsembleFilter.Eakf(Still, Taper), 3, 0.5),
            (EnsembleFilter.Ienks(Still), 3, 0.5),
            (EnsembleFilter.Denkf(Still), 3, 0.5625),
            (EnsembleFilter.Denkf(Still, Taper), 3, 0.5625),
            (EnsembleFilter.Enkf(Still, unperturbed.WithLocalization(Taper)), 3, 0.25),
            (EnsembleFilter.Enkf(Still, unperturbed.WithDivisionByCount()), 2.8, 0.36),
            (EnsembleFilter.Etkf(Still).WithInflation([3.0]), 3, 4.5),
            (EnsembleFilter.Etkf(Still).WithInflation(3).WithCappedSpread(), 3, 1),
            (EnsembleFilter.Etkf(Still).WithRelaxationToPriorSpread(1), 3, 1),
            (EnsembleFilter.Etkf(Still).WithRelaxationToPriorPerturbations(1), 3, 1),
        ];
        Assert.All(cases, expected =>
        {
            Assert.Equal(expected.Mean, After(expected.Filter).Mean[0], 1e-13);
            Assert.Equal(expected.Variance, After(expected.Filter).Variance[0], 1e-13);
        });
        Assert.True(After(EnsembleFilter.EnkfN(Still), 9).Mean[0] > After(EnsembleFilter.EnkfN(Still, 50), 9).Mean[0]);
    }

    [Fact]
    public void BoundsHoldWhereverTheyStandInTheChain()
    {
        var positive = Bounds.Positive(1);
        var first = EnsembleFilter.Etkf(Still).WithBounds(positive).WithInflation(5).WithMembers(9);
        Assert.Equal(After(EnsembleFilter.Etkf(Still).WithInflation(5).WithBounds(positive), -9).ToMatrix(), After(first, -9).ToMatrix());
        Assert.All(After(first, -9).Variable(0).ToArray(), value => Assert.True(value > 0));
        Assert.Equal(0, After(EnsembleFilter.Etkf(Still).WithClipping(positive).WithInflation(2), -9).Mean[0]);
        var adaptive = first.WithAdaptiveInflation().Analyze(new InflatedEnsemble(Members, 3), Reading(0, -9)).Posterior;
        Assert.All(adaptive.Ensemble.Variable(0).ToArray(), value => Assert.True(value > 0));
    }

    [Fact]
    public void SmoothersCarryLaterValuesBack()
    {
        Observation[] readings = [Reading(1, 4), Reading(2, 6)];
        var lagged = EnsembleFilter.Etkf(Still).WithLag(2).Run(new LaggedEnsemble(Members), 0, readings).Smoothed().ToList();
        Assert.Equal([0.0, 1, 2], lagged.Select(past => past.Time));
        Assert.Equal(4, lagged[0].Ensemble.Mean[0], 1e-13);
        var window = EnsembleFilter.Ienks(Still).OverWindow(2).Run(new WindowEnsemble(Members), 0, readings).Last();
        Assert.Equal(4, window.Posterior.Start.Mean[0], 1e-13);
        Assert.Throws<ArgumentException>(() => EnsembleFilter.Ienks(Still).WithFailurePolicy(FailurePolicy.Drop).OverWindow(1));
        Assert.Equal(3, Members.Calibrate(Reading(0, 4), EsMdaOptions.Default.WithSteps(1)).Posterior.Mean[0], 1e-13);
    }

    [Fact]
    public void EveryKindOfFilterFindsAParameter()
    {
        var prior = new Gaussian([1.0], Covariance.Scalar(1, 1e-4)).WithParameters(new Gaussian([0.4], Covariance.Scalar(1, 0.01)));
        var readings = Enumerable.Range(1, 10).Select(k =>
            new Observation(0.2 * k, [Math.Exp(-0.1 * k)], Operator.Identity(1), Covariance.Scalar(1, 1e-3)).WithParameters(1)).ToList();
        var built = Augmentation.FromBuilder([0.4], theta => Model.Ode(1, 0.1, (_, x) => [-theta[0] * x[0]]));
        foreach (var model in new[] { Augmentation.Ode(1, 1, 0.1, new Decay()), built })
        {
            IBelief[] estimates =
            [
                GaussianFilter.Ekf(model).Run(prior, 0, readings).Last().Posterior,
                GaussianFilter.Ukf(model).Run(prior, 0, readings).Last().Posterior,
                EnsembleFilter.Etkf(model).Run(prior, 0, readings).Last().Posterior,
                ParticleFilter.Bootstrap(model.WithParameterDrift(Covariance.Scalar(1, 1e-5))).Run(prior, 0, readings).Last().Posterior,
            ];
            Assert.All(estimates, estimate =>
            {
                Assert.InRange(estimate.Variance[1], 0, 0.001);
                Assert.Equal(0.5, estimate.Mean[1], Math.Sqrt(estimate.Variance[1]));
            });
        }
    }
}
