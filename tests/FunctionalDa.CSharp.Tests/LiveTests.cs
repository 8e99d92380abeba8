namespace FunctionalDa.CSharp.Tests;

public class LiveTests
{
    private static readonly Model Still = Model.Constant(1);
    private static readonly Gaussian Prior = new([0.0], Covariance.Scalar(1, 1));
    private static readonly Observation Sensor = new(0, [0.0], Operator.Identity(1), Covariance.Scalar(1, 1));

    [Fact]
    public void ALateValueIsUsedOrReported()
    {
        var kalman = GaussianFilter.Kalman(Still);
        var timeline = kalman.Receive(kalman.Start(Prior, 0).WithDelay(1), Sensor.At(5, [1.0])).Timeline;
        Assert.Equal(2, kalman.Receive(timeline, Sensor.At(4.5, [5.0])).Timeline.State.Belief.Mean[0], 12);
        Assert.True(kalman.Receive(timeline, Sensor.At(3, [5.0])).IsTooLate);
    }

    [Fact]
    public void AWildValueIsRejectedOrBounded()
    {
        var wild = Sensor.At(0, [100.0]);
        Assert.Single(GaussianFilter.Ukf(Still).WithJointGate(4).Analyze(Prior, wild).Diagnostics.Rejected);
        Assert.Equal(2, GaussianFilter.Ekf(Still).WithHuber(2).Analyze(Prior, wild).Posterior.Mean[0], 6);
        var information = GaussianFilter.InformationFilter(Still);
        var known = information.Analyze(Information.Diffuse(1), Sensor).Posterior;
        Assert.Single(information.WithJointGate(4).Analyze(known, wild).Diagnostics.Rejected);
        Assert.Equal(2, information.WithHuber(2).Analyze(known, wild).Posterior.Mean[0], 6);
    }

    [Fact]
    public void ModesAreWeighedByTheirLikelihoods()
    {
        var imm = GaussianFilter.Imm(
            Switching.PerCycle(new double[,] { { 1, 0 }, { 0, 1 } }), GaussianFilter.Kalman(Still), GaussianFilter.Ukf(Models.LocalLevel(6)));
        var posterior = imm.Step(imm.Start(new ModeMixture(Prior, [0.5, 0.5]), 0), Sensor.At(1, [0.0])).Posterior;
        Assert.Equal(2.0 / 3, posterior.Probabilities[0], 12);
    }
}
