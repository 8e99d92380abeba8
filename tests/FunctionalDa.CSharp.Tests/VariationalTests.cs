namespace FunctionalDa.CSharp.Tests;

public class VariationalTests
{
    private static readonly Covariance One = Covariance.Scalar(1, 1);
    private static readonly Gaussian Prior = new([0.0], One);
    private static readonly Model Doubling = Model.Discrete(1, Operator.Linear(new double[,] { { 2 } }));
    private static readonly Observation Reading = new(1, [5.0], Operator.Identity(1), One);

    [Fact]
    public void ThreeDVarMeetsTheObservationHalfway()
    {
        var result = Variational.ThreeDVar(Prior, Reading, VariationalOptions.Default.WithMinimizer(Minimizer.Lbfgs));
        Assert.Equal(2.5, result.Estimate[0], 1e-7);
        Assert.Equal(0.5, result.Variance[0], 1e-12);
        Assert.Equal(2.5, GaussianFilter.ThreeDVar(Doubling, One).Run(Prior, 0, [Reading]).Single().Posterior.Mean[0], 1e-12);
    }

    [Fact]
    public void TheWindowMethodsGiveTheClosedForm()
    {
        var problem = new VariationalProblem(Doubling, 0, Prior, [Reading]);
        var (cost, gradient) = problem.CostAndGradient([1.0]);
        Assert.Equal((5, -5), (cost, gradient[0]));
        Assert.Equal(2, Variational.FourDVar(problem).Start[0], 1e-12);
        Assert.Equal(2, Variational.FourDVarWindows(Doubling, Prior, 0, [Reading], 3).Single().Start[0], 1e-12);
        Assert.Equal(4, GaussianFilter.FourDVar(Doubling, One).Run(Prior, 0, [Reading]).Single().Posterior.Mean[0], 1e-12);

        var few = EnvarOptions.Default.WithMembers(4).WithPerturbation(0.1).WithRegularization(0).WithSolver(SolverOptions.Default);
        Assert.Equal(2, Variational.Envar(problem, few, seed: 3).Start[0], 1e-9);
        Assert.Equal(4, GaussianFilter.Envar(Doubling, One, few).Run(Prior, 0, [Reading]).Single().Posterior.Mean[0], 1e-9);
    }

    [Fact]
    public void AWeakConstraintSharesTheMisfitWithTheModel()
    {
        var problem = new VariationalProblem(Doubling.WithNoise(Covariance.Scalar(1, 5)), 0, Prior, [Reading]);
        var result = Variational.FourDVar(problem, VariationalOptions.Default.WithWeakConstraint());
        Assert.Equal(1, result.Start[0], 1e-12);
        Assert.Equal(4.5, result.Final.Mean[0], 1e-12);
    }

    [Fact]
    public void BoundsAndStartsReachBothMethods()
    {
        // x² is read as 4, and the bound cuts off the valley at 2, which the prior would favour.
        var square = new Observation(0, [4.0], Operator.FromFunction(1, 1, x => [x[0] * x[0]]), Covariance.Scalar(1, 1e-4));
        var problem = new VariationalProblem(Model.Constant(1), 0, new Gaussian([0.5], One), [square]);
        var bounds = new Bounds([-3.0], [1.0]);
        var options = VariationalOptions.Default.WithBounds(bounds);
        var members = EnvarOptions.Default.WithBounds(bounds);
        Assert.Equal(1, Variational.FourDVar(problem, options).Estimate[0]);
        Assert.All(
            [
                Variational.FourDVar(problem, options.WithFirstGuesses([-1.0])),
                Variational.FourDVar(problem, options.WithRandomStarts(20)),
                Variational.Envar(problem, members.WithFirstGuesses([0.5], [-1.0])),
                Variational.Envar(problem, members.WithRandomStarts(20, seed: 1)),
            ],
            result => Assert.Equal(-2, result.Estimate[0], 1e-4));
    }

    [Fact]
    public void AHybridBlendsTheTwoVariances()
    {
        var members = new Ensemble([[-2.0], [2.0]]);
        var options = HybridOptions.Default.WithWeights(2, 0.25).WithForm(HybridForm.AugmentedControl)
            .WithLocalization(Localizations.GaspariCohn(1, Domain.Line(1))).WithVariational(VariationalOptions.Default);
        var etkf = EnsembleFilter.Etkf(Doubling);
        Assert.Equal(4, Variational.HybridBackground(members, One, options).Variance[0], 1e-12);
        Assert.Equal(4, etkf.WithHybridThreeDVar(One, options).Analyze(members, Reading).Posterior.Mean[0], 1e-12);
        Assert.Equal(80.0 / 17, etkf.WithHybridFourDVar(One, options).Run(members, 0, [Reading]).Single().Posterior.Mean[0], 1e-12);
    }

    [Fact]
    public void TheModelsOfCountsKeepTheirTotals()
    {
        var day = new Interval(0, 1);
        Assert.Equal(6, Models.AdvectionDiffusion(3, 1, 0.1, 1, 1).Advance(day, [1.0, 2, 3]).Sum(), 1e-12);
        Assert.Equal(
            Models.Sir(0.1, 2, 0.5).Advance(day, [99.0, 1, 0]), Models.SirAugmented(0.1).Advance(day, [99.0, 1, 0, 2, 0.5])[..3]);
    }
}
