namespace FunctionalDa.CSharp.Tests;

public class AngleTests
{
    [Fact]
    public void EveryFilterKnowsTheModelsAngles()
    {
        var model = Model.Constant(1).WithAngles(360, [0]);
        var b = Covariance.Scalar(1, 25);
        var prior = new Gaussian([178.0], b);
        Observation[] compass = [new(1, [-178.0], Operator.Identity(1), Covariance.Scalar(1, 4))];
        const double Expected = 178 + (4 * 25.0 / 29) - 360;

        StateFilter<Gaussian>[] exact =
        [
            GaussianFilter.Kalman(model), GaussianFilter.Ekf(model), GaussianFilter.Ukf(model), GaussianFilter.SecondOrder(model),
            GaussianFilter.ThreeDVar(model, b).WithGate(4), GaussianFilter.FourDVar(model, b),
        ];
        Assert.All(exact, filter => Assert.Equal(Expected, filter.Run(prior, 0, compass).Last().Posterior.Mean[0], 1e-6));

        // The posterior's deviation is 1.86, so 2,000 samples, or a third as many after weighing, know its mean to 0.07.
        var ensemble = EnsembleFilter.Etkf(model).WithMembers(2000).WithAnalysis(inner => inner).WithGate(4);
        Assert.Equal(Expected, ensemble.Run(prior, 0, compass).Last().Posterior.Mean[0], 0.3);
        var particles = ParticleFilter.Bootstrap(model).WithMembers(2000);
        Assert.Equal(Expected, particles.Run(prior, 0, compass).Last().Posterior.Mean[0], 0.3);
    }
}
