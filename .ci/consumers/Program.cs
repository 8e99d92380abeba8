// A new application, built against the packages alone.
using FunctionalDa;
using FunctionalDa.Charts;
using FunctionalDa.CSharp;

// The prior N(0, 1) and three readings of 6, each with variance 1, give the mean 18 / 4.
var prior = new Gaussian([0.0], Covariance.Scalar(1, 1));
var readings = Enumerable.Range(1, 3)
    .Select(time => new Observation(time, [6.0], Operator.Identity(1), Covariance.Scalar(1, 1)));
var cycles = GaussianFilter.Kalman(Model.Constant(1)).Run(prior, 0, readings).ToList();

Plot.Estimate(cycles, 0).WithObservations(readings, 0).Save("application.html");

var mean = cycles[^1].Posterior.Mean[0];
Console.WriteLine($"C#: {mean}");
return Math.Abs(mean - 4.5) < 1e-12 ? 0 : 1;
