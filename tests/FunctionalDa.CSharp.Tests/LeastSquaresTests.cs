using MathNet.Numerics.LinearAlgebra;

namespace FunctionalDa.CSharp.Tests;

public class LeastSquaresTests
{
    private static readonly double[,] Twice = { { 1 }, { 1 } };

    [Theory]
    [InlineData(LinearMethod.Qr)]
    [InlineData(LinearMethod.Sor)]
    public void WeightsAndABackgroundGiveTheWeightedMean(LinearMethod method)
    {
        var fit = new LeastSquaresProblem(Twice, [1, 4])
            .WithNoise(Covariance.Diagonal([1, 0.5]))
            .WithBackground(new Gaussian(new[] { 3.0 }, Covariance.Scalar(1, 1)))
            .WithRelaxation(1.1)
            .WithSolver(SolverOptions.Default.WithTolerance(1e-14))
            .Solve(method);
        Assert.Equal(3, fit.Estimate[0], 1e-12);
        Assert.Equal(0.5, fit.StandardErrors[0], 1e-12);
    }

    [Fact]
    public void APlainFunctionIsFitted()
    {
        var problem = new LeastSquaresProblem(Operator.FromFunction(1, 2, x => [Math.Exp(x[0]), Math.Exp(x[0])]), [1, 3]);
        Assert.Equal(Math.Log(2), problem.SolveFrom([5]).Estimate[0], 1e-9);
        Assert.Equal(Math.Log(2), problem.SolveFrom([5], NonlinearMethod.Newton).Estimate[0], 1e-9);
    }

    [Fact]
    public void RecursionForgets()
    {
        var first = new Observation(0, new[] { 1.0 }, Operator.Identity(1), Covariance.Scalar(1, 1));
        Assert.Equal(3, Information.Diffuse(1).Observe(first).Observe(first.At(1, [4]), 0.5).Mean[0], 1e-12);
    }

    [Fact]
    public void BothFormsShareTheirAlgebra()
    {
        var unit = new Gaussian(new[] { 0.0 }, Covariance.Scalar(1, 1));
        var (two, one) = (Matrix<double>.Build.Dense(1, 1, 2), Vector<double>.Build.Dense(1, 1));
        var information = Information.FromGaussian(unit);
        var peak = -0.5 * Math.Log(4 * Math.PI);
        Assert.Equal(peak, unit.Product(unit).Affine(two, one).LogDensity(one), 1e-12);
        Assert.Equal(peak, information.Product(information).Affine(two, one).LogDensity(one), 1e-12);
    }

    [Fact]
    public void AWrongAdjointIsFound()
    {
        var model = Model.FromFunction(1, (_, x) => [3 * x[0]])
            .WithDerivatives((_, _, v) => [3 * v[0]], (_, _, w) => [2 * w[0]]);
        var report = model.CheckDerivatives(new Interval(0, 1), [1]);
        Assert.True(report.TangentPassed);
        Assert.False(report.AdjointPassed);
        Assert.True(Operator.Linear(Twice).CheckDerivatives([1]).Passed);
    }
}
