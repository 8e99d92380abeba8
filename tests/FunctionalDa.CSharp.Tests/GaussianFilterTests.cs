namespace FunctionalDa.CSharp.Tests;

public class GaussianFilterTests
{
    private static readonly Model Walk = Models.LocalLevel(1);

    private static Observation[] Readings(int size, double variance, params double[] values) =>
        [.. values.Select((y, k) => new Observation(k, [y], Operator.Selection(size, [0]), Covariance.Scalar(1, variance)))];

    [Fact]
    public void EveryFilterSmoothsToTheClosedForm()
    {
        GaussianFilter[] filters =
        [
            GaussianFilter.Kalman(Walk), GaussianFilter.Ekf(Walk), GaussianFilter.SecondOrder(Walk),
            GaussianFilter.Ekf(Walk, SolverOptions.Default), GaussianFilter.Ukf(Walk).WithGate(9),
        ];
        foreach (var filter in filters)
        {
            var first = filter.Smooth(filter.Run(Gaussian.Diffuse(1), 0, Readings(1, 1, 0, 3)))[0];
            Assert.Equal(1, first.Mean[0], 1e-14);
            Assert.Equal(2.0 / 3, first.Variance[0], 1e-14);
        }
    }

    [Fact]
    public void TheInformationFormStartsFromNothing()
    {
        foreach (var model in new[] { Models.LocalTrend(0, 0), Models.ConstantVelocity(1, 0) })
        {
            var last = GaussianFilter.InformationFilter(model).Run(Information.Diffuse(2), 0, Readings(2, 1, 1, 4)).Last();
            Assert.Equal(3, last.Posterior.Mean[1], 1e-13);
        }
    }

    [Fact]
    public void InflationAndAnglesReachTheBelief()
    {
        var filter = GaussianFilter.Ukf(Walk.WithAngles(360, 0)).WithInflation(2);
        var reading = Readings(1, 4, 0, -170)[1].WithAngles(360, 0);
        var cycle = filter.Run(new Gaussian([176.0], Covariance.Scalar(1, 1)), 0, [reading]).Single();
        Assert.Equal(4, cycle.Prior.Variance[0], 1e-13);
        Assert.Equal(-177, cycle.Posterior.Mean[0], 1e-12);
    }

    [Fact]
    public void FittingFindsTheSampleVariance()
    {
        var filter = GaussianFilter.Kalman(Models.LocalLevel(0));
        var fit = Fitting.MaximumLikelihood(
            [FitParameter.Variance(100)],
            v => filter.Run(Gaussian.Diffuse(1), 0, Readings(1, v[0], 1, 2, 6)).Sum(c => c.Diagnostics.LogLikelihood));
        Assert.Equal(Convergence.Converged, fit.Status);
        Assert.Equal(7, fit.Estimate[0], 1e-3);
    }
}
