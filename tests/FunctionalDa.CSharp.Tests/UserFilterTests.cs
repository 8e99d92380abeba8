using FunctionalDa.Testing;
using MathNet.Numerics.LinearAlgebra;

namespace FunctionalDa.CSharp.Tests;

public class UserFilterTests
{
    private static readonly Law[] Asked = [.. Laws.For(MethodKind.Exact), Laws.Smoother];

    [Fact]
    public void TheRightFilterKeepsEveryLaw()
    {
        var right = new UserFilter(Bug.None);
        Verdict[] verdicts =
        [
            .. Asked.Select(law => law.Check(right.OnMatrices)),
            .. Laws.For(MethodKind.Exact).Select(law => law.Check(right.OnModels())),
            Laws.Angles(360).Check(new UserFilter(Bug.None, 360).OnMatrices),
        ];
        Assert.All(verdicts, verdict => Assert.True(verdict is { Passed: true, WasChecked: true }, verdict.ToString()));
    }

    [Theory]
    [InlineData(Bug.DroppedControl, "Controls")]
    [InlineData(Bug.ControlBeforeTheMatrix, "Controls")]
    [InlineData(Bug.DroppedOffset, "Offsets")]
    [InlineData(Bug.OffsetAdded, "Offsets")]
    [InlineData(Bug.DroppedNoise, "KalmanFilter")]
    [InlineData(Bug.NoiseIgnoresTheInterval, "Intervals")]
    [InlineData(Bug.NoiseTimesTheIntervalTwice, "Intervals")]
    [InlineData(Bug.TransposedForecast, "KalmanFilter")]
    [InlineData(Bug.FirstErrorForAll, "Order")]
    [InlineData(Bug.CorrelationsDropped, "KalmanAnalysis")]
    [InlineData(Bug.DeviationForVariance, "Repetition")]
    [InlineData(Bug.JosephWithoutItsNoise, "KalmanAnalysis")]
    [InlineData(Bug.Jitter, "Units")]
    [InlineData(Bug.ZeroForMissing, "MissingValues")]
    [InlineData(Bug.LikelihoodWithoutDeterminant, "Likelihood")]
    [InlineData(Bug.LikelihoodWithoutConstant, "Likelihood")]
    [InlineData(Bug.LikelihoodCountsMissing, "Likelihood")]
    [InlineData(Bug.LikelihoodOfTheResidual, "Likelihood")]
    public void ABugIsCaughtHoweverTheFilterIsWrapped(Bug bug, string name)
    {
        var (law, faulty, right) = (Laws.For(MethodKind.Exact).Single(law => law.Name == name), new UserFilter(bug), new UserFilter(Bug.None));
        AssertCaught(law, faulty.OnMatrices, right.OnMatrices);
        AssertCaught(law, faulty.OnModels(), right.OnModels());
    }

    [Theory]
    [InlineData(Bug.SmootherDropsControl)]
    [InlineData(Bug.SmootherDropsNoise)]
    [InlineData(Bug.SmootherSign)]
    public void ASmoothersBugIsCaught(Bug bug) => AssertCaught(Laws.Smoother, new UserFilter(bug).OnMatrices, new UserFilter(Bug.None).OnMatrices);

    [Fact]
    public void AnUnwrappedInnovationIsCaught() => AssertCaught(
        Laws.Angles(Math.Tau), new UserFilter(Bug.UnwrappedInnovation).OnMatrices, new UserFilter(Bug.None, Math.Tau).OnMatrices);

    [Fact]
    public void AFilterThatTakesEveryIntervalForOneIsCaught()
    {
        var right = new UserFilter(Bug.None);
        AssertCaught(Laws.Intervals, right.OnModels(interval => new Interval(interval.Start, interval.Start + 1)), right.OnModels());
    }

    [Fact]
    public void ThePrintedCaseHoldsTheNaNAndTheScalingThatTheLawAdded()
    {
        foreach (var (law, bug) in new[] { (Laws.MissingValues, Bug.ZeroForMissing), (Laws.Units, Bug.Jitter) })
        {
            var system = LinearSystem.Parse(law.Check(new UserFilter(bug).OnMatrices).ToString());
            var (y, exact) = (system.Observations[0], system.Posteriors[0]);
            double Error(Bug planted)
            {
                var h = y.Operator.Jacobian(new double[exact.Size]);
                var (x, p, _) = new UserFilter(planted).Update(
                    system.Prior.Mean, system.Prior.Covariance.ToMatrix(), y.Values, h, CreateVector.Dense<double>(y.Size), y.Noise.ToMatrix());
                return ((x - exact.Mean) / exact.Deviation).L1Norm() + ((p.Diagonal() / exact.Variance) - 1).L1Norm();
            }

            Assert.True(Error(bug) > 1e-6 && Error(Bug.None) < 1e-12, system.ToString());
        }
    }

    [Fact]
    public void AFilterForPlainProblemsPassesAndSaysWhatWasNotChecked()
    {
        var right = new UserFilter(Bug.None);
        foreach (var subject in new[] { right.OnModels(constants: false), right.OnModels(_ => new Interval(0, 1), constants: false) })
        {
            var verdicts = Laws.For(MethodKind.Exact).ToDictionary(law => law.Name, law => law.Check(subject.WithCases(5)));
            Assert.All(verdicts.Values, verdict => Assert.True(verdict.Passed, verdict.ToString()));
            Assert.Equal(["Offsets", "Controls", "Intervals"], verdicts.Where(pair => !pair.Value.WasChecked).Select(pair => pair.Key));
            Assert.Contains("was not checked. It ignores controls and ignores offsets", verdicts["Controls"].ToString(), StringComparison.Ordinal);
            Assert.False(Laws.Controls.Check(subject.WithGeneralProblems()).Passed);
        }

        Assert.False(Laws.Controls.Check(new UserFilter(Bug.DroppedControl).OnModels().WithPlainProblems()).WasChecked);
    }

    [Fact]
    public void AFilterOnArraysMayWriteOverThemAndOfferLittle()
    {
        var right = new UserFilter(Bug.None);
        static (double[], double[,]) Into(double[] x, double[,] p, Vector<double> mean, Matrix<double> covariance)
        {
            mean.ToArray().CopyTo(x, 0);
            Array.Copy(covariance.ToArray(), p, p.Length);
            return (x, p);
        }

        var (vector, matrix) = ((Func<double[], Vector<double>>)CreateVector.DenseOfArray, (Func<double[,], Matrix<double>>)CreateMatrix.DenseOfArray);
        var subject = Subject.FromArrays(
            (x, p, f, u, q, dt) =>
            {
                var (mean, covariance) = right.Predict(vector(x), matrix(p), matrix(f), vector(u), matrix(q), dt);
                return Into(x, p, mean, covariance);
            },
            (x, p, y, h, d, r) =>
            {
                Assert.DoesNotContain(double.NaN, y);
                var (mean, covariance, _) = right.Update(vector(x), matrix(p), vector(y), matrix(h), vector(d), matrix(r));
                return Into(x, p, mean, covariance);
            });
        var verdicts = Asked.ToDictionary(law => law.Name, law => law.Check(subject.WithCompleteValues().WithCases(3)));
        Assert.All(verdicts.Values, verdict => Assert.True(verdict.Passed, verdict.ToString()));
        Assert.Equal(["MissingValues", "Likelihood", "Smoother"], verdicts.Where(pair => !pair.Value.WasChecked).Select(pair => pair.Key));
    }

    /// <summary>With any seed it fails. Its message, pasted back, fails in the same words, and the right filter passes that case.</summary>
    private static void AssertCaught(Law law, Subject faulty, Subject right)
    {
        for (var seed = 0UL; seed < 2; seed++)
        {
            var message = Assert.Throws<LawViolationException>(() => law.Assert(faulty.WithSeed(seed))).Message;
            var pasted = LinearSystem.Parse(message);
            Assert.Equal(message, law.Check(faulty.WithProblem(pasted)).ToString());
            law.Assert(right.WithProblem(pasted));
        }
    }
}
