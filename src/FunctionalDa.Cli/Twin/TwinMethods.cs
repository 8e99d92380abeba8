using FunctionalDa.CSharp;
using FunctionalDa.Mpi;

namespace FunctionalDa.Cli;

/// <summary>How to make a method's contender, under the given name.</summary>
internal delegate Contender Enter(string name, Stage stage, Tuning tuning);

/// <summary>A method of <c>fda twin</c>. It runs in each scenario that has a <see cref="Tuning"/> for it.</summary>
/// <param name="Enter">Makes its contender.</param>
/// <param name="Localizes">Whether it takes a cutoff.</param>
/// <param name="LargestSize">The most variables that its dense matrices allow.</param>
/// <param name="LeastInflation">The least inflation that it takes.</param>
internal sealed record TwinMethod(Enter Enter, bool Localizes = false, int LargestSize = int.MaxValue, double LeastInflation = 0)
{
    /// <summary>The filter without inflation or rotation, if it is one that can tune itself.</summary>
    public Func<Model, Localization?, Tuning, EnsembleFilter>? Plain { get; init; }
}

/// <summary>The table of methods.</summary>
internal static class TwinMethods
{
    public const int LargestDense = 4000;

    public static readonly IReadOnlyDictionary<string, TwinMethod> ByName = new Dictionary<string, TwinMethod>
    {
        ["free"] = new((name, stage, _) => stage.Model.FreeRun(name)),
        ["kalman"] = Dense(GaussianFilter.Kalman),
        ["ekf"] = Dense(model => GaussianFilter.Ekf(model)),
        ["second-order"] = Dense(model => GaussianFilter.SecondOrder(model), largestSize: 120),
        ["ukf"] = Dense(model => GaussianFilter.Ukf(model)),
        ["enkf"] = Local(Enkf),
        ["denkf"] = Local((model, taper, _) => taper is null ? EnsembleFilter.Denkf(model) : EnsembleFilter.Denkf(model, taper)),
        ["etkf"] = Divisible(Global(EnsembleFilter.Etkf), (world, model, _, tune) => DistributedFilter.Etkf(world, model, tune)),
        ["ensrf"] = Global(EnsembleFilter.Ensrf),
        ["eakf"] = Local((model, taper, _) => taper is null ? EnsembleFilter.Eakf(model) : EnsembleFilter.Eakf(model, taper)),
        ["letkf"] = Divisible(
            Local((model, taper, _) => EnsembleFilter.Letkf(model, taper!)),
            (world, model, taper, tune) => DistributedFilter.Letkf(world, model, taper!, tune)),
        ["enkf-n"] = Global(EnsembleFilter.EnkfN),
        ["ienks"] = new(Ienks, Localizes: true),
        ["rhf"] = Local((model, taper, _) => Methods.Ensemble("rhf", model, taper)),
        ["lnetf"] = Local((model, taper, tuning) => EnsembleFilter.Lnetf(model, taper!, tuning.Widening)),
        ["pf"] = Weighted((model, tuning) => tuning.TwoStages ? ParticleFilter.TwoStage(model) : ParticleFilter.Bootstrap(model)),
        ["optimal-pf"] = Weighted((model, _) => ParticleFilter.OptimalProposal(model)),
        ["3dvar"] = new(VariationalMethods.ThreeDVar),
        ["4dvar"] = new(VariationalMethods.FourDVar),
        ["hybrid-3dvar"] = new(VariationalMethods.HybridThreeDVar, Localizes: true),
        ["hybrid-4dvar"] = new(VariationalMethods.HybridFourDVar, Localizes: true),
        ["envar"] = new(VariationalMethods.Envar),
    };

    private static TwinMethod Dense(Func<Model, GaussianFilter> make, int largestSize = LargestDense) => new(
        (name, stage, tuning) =>
            (tuning.Inflation is > 1 and var factor ? make(stage.Model).WithInflation(factor) : make(stage.Model)).Named(name),
        LargestSize: largestSize,
        LeastInflation: 1);

    private static TwinMethod Global(Func<Model, EnsembleFilter> make) => Local((model, _, _) => make(model)) with { Localizes = false };

    private static TwinMethod Local(Func<Model, Localization?, Tuning, EnsembleFilter> make) =>
        new((name, stage, tuning) => Tuned(make(stage.Model, stage.Taper(tuning), tuning), tuning).Named(name), Localizes: true) { Plain = make };

    /// <summary>The method, with its ensemble divided among the stage's ranks if it has any.</summary>
    private static TwinMethod Divisible(
        TwinMethod local,
        Func<World, Model, Localization?, Func<EnsembleFilter, EnsembleFilter>, StateFilter<DistributedEnsemble>> make) =>
        local with
        {
            Enter = (name, stage, tuning) => stage.World is not { } world
                ? local.Enter(name, stage, tuning)
                : Contender.Create(
                    name,
                    make(world, stage.Model, stage.Taper(tuning), filter => Tuned(filter, tuning)).Core,
                    (key, prior) => DistributedEnsemble.Sample(world, key, tuning.Members!.Value, prior)),
        };

    private static TwinMethod Weighted(Func<Model, Tuning, ParticleFilter> make) => new((name, stage, tuning) =>
        make(stage.Model, tuning).WithMembers(tuning.Members!.Value).WithThreshold(tuning.Threshold)
            .WithRegularization(tuning.Regularization).Named(name));

    public static EnsembleFilter Tuned(EnsembleFilter filter, Tuning tuning)
    {
        var inflated = filter.WithMembers(tuning.Members!.Value).WithInflation(tuning.Inflation ?? 1);
        return tuning.Rotates ? inflated.WithRotation() : inflated;
    }

    private static Contender Ienks(string name, Stage stage, Tuning tuning) =>
        (stage.Taper(tuning) is { } taper
            ? Tuned(EnsembleFilter.LocalIenks(stage.Model, taper), tuning).OverWindow(tuning.Lag, stage.Domain!, [tuning.Drift!.Value])
            : Tuned(EnsembleFilter.Ienks(stage.Model), tuning).OverWindow(tuning.Lag))
        .Named(name, (key, prior) => new WindowEnsemble(Ensemble.Sample(key, tuning.Members!.Value, prior)));

    private static EnsembleFilter Enkf(Model model, Localization? taper, Tuning tuning)
    {
        var options = tuning.SamplesNoise ? EnkfOptions.Default.WithSampledNoise() : EnkfOptions.Default;
        return EnsembleFilter.Enkf(model, taper is null ? options : options.WithLocalization(taper));
    }
}
