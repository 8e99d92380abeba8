using FunctionalDa.CSharp;
using MathNet.Numerics.LinearAlgebra;

namespace FunctionalDa.Cli;

/// <summary>A fixed background covariance: a share of the model's climatological covariance, or a multiple of I.</summary>
internal sealed record FixedCovariance(double Factor, bool IsClimatological)
{
    public override string ToString() => $"B = {Factor} {(IsClimatological ? "x climate" : "I")}";

    public Covariance For(Stage stage) =>
        IsClimatological ? stage.Climate!.Value.Scale(Factor) : Covariance.Scalar(stage.Model.Size, Factor);
}

/// <summary>The variational and hybrid contenders of <c>fda twin</c>.</summary>
internal static class VariationalMethods
{
    /// <summary>The most variables for which a dense covariance in every cycle is cheap.</summary>
    public const int LargestSmall = 256;

    public static EnvarOptions Nakano(Tuning tuning) =>
        EnvarOptions.Default.WithMembers(tuning.Members!.Value).WithSolver(SolverOptions.Default.WithMaxIterations(10));

    public static Contender ThreeDVar(string name, Stage stage, Tuning tuning) =>
        GaussianFilter.ThreeDVar(stage.Model, tuning.Background!.For(stage)).Named(name);

    public static Contender FourDVar(string name, Stage stage, Tuning tuning) =>
        Windowed(name, stage, GaussianFilter.FourDVar(stage.Model, tuning.Background!.For(stage)));

    public static Contender Envar(string name, Stage stage, Tuning tuning) =>
        Windowed(name, stage, GaussianFilter.Envar(stage.Model, tuning.Background!.For(stage), Nakano(tuning)));

    public static Contender HybridThreeDVar(string name, Stage stage, Tuning tuning) =>
        Transform(stage, tuning).WithHybridThreeDVar(tuning.Background!.For(stage), Blend(stage, tuning)).Named(name);

    public static Contender HybridFourDVar(string name, Stage stage, Tuning tuning) =>
        Transform(stage, tuning).WithHybridFourDVar(tuning.Background!.For(stage), Blend(stage, tuning))
            .Named(name, (key, prior) => Ensemble.Sample(key, tuning.Members!.Value, prior));

    /// <summary>The covariance of 10,000 states along a free run, after it has forgotten its start.</summary>
    public static Covariance Climate(Model model, double[] start)
    {
        const double Gap = 0.25;
        var state = model.Advance(new Interval(0, 100), start);
        var states = Enumerable.Range(0, 10_000).Select(_ => state = model.Advance(new Interval(0, Gap), state)).ToArray();
        return Covariance.Dense(new Ensemble(states).ToGaussian().Covariance.ToMatrix());
    }

    private static EnsembleFilter Transform(Stage stage, Tuning tuning) => TwinMethods.Tuned(
        stage.Taper(tuning) is { } taper ? EnsembleFilter.Letkf(stage.Model, taper) : EnsembleFilter.Etkf(stage.Model), tuning);

    private static HybridOptions Blend(Stage stage, Tuning tuning)
    {
        var options = HybridOptions.Default.WithWeights(tuning.FixedWeight!.Value, 1 - tuning.FixedWeight.Value);
        return stage.Taper(tuning) is { } taper ? options.WithLocalization(taper) : options;
    }

    // A large window's variances take hundreds of times as long as its estimate, so they are left unscored.
    private static Contender Windowed(string name, Stage stage, StateFilter<Gaussian> filter) =>
        stage.Model.Size <= LargestSmall
            ? filter.Named(name)
            : StateFilter.Create<MeanOnly>((_, _, belief) => belief, (_, seen, belief) => new(new(filter.Step(belief.State, seen).State)))
                .Named(name, (key, prior) => new MeanOnly(new(key, 0, prior)));

    private sealed record MeanOnly(FilterState<Gaussian> State) : IBelief
    {
        public int Size => State.Belief.Size;

        public Vector<double> Mean => State.Belief.Mean;

        public Vector<double> Variance => Vector<double>.Build.Dense(Size, double.NaN);
    }
}
