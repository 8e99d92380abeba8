namespace FunctionalDa.CSharp;

/// <summary>Setting the options of self-tuning, from <see cref="TuningOptions.Default"/>, and using its result.</summary>
public static class TuningExtensions
{
    /// <summary>Tunes this filter's analysis, which has no cutoff to choose. Give it any rotation, bounds and gate, but no inflation.</summary>
    public static TuningOptions WithFilter(this TuningOptions options, EnsembleFilter filter) =>
        TuningOptionsModule.withAnalysis(filter.NotNull().AnalysisFor("Tuning").Function, options.NotNull());

    /// <summary>Tunes the analysis of the filter that <paramref name="make"/> builds from a Gaspari–Cohn taper, and that taper's cutoff.</summary>
    public static TuningOptions WithFilter(this TuningOptions options, Domain domain, Func<Localization, EnsembleFilter> make)
    {
        make.NotNull();
        var analysis = (Localization taper) => make(taper).NotNull(nameof(make)).AnalysisFor("Tuning").Function;
        return TuningOptionsModule.withLocalAnalysis(domain, analysis.Curried(), options.NotNull());
    }

    /// <summary>Names the group of each observed value. Each group's R gets a scale of its own.</summary>
    public static TuningOptions WithGroups(this TuningOptions options, params string[] names) =>
        TuningOptionsModule.withGroups(names, options.NotNull());

    /// <summary>For sensors that change between observations: <paramref name="names"/> gives the group of each of an observation's values.</summary>
    public static TuningOptions WithGroups(this TuningOptions options, Func<Observation, string[]> names) =>
        TuningOptionsModule.withGroupsBy(names.Curried(), options.NotNull());

    /// <summary>
    /// Takes the progress report, the cancellation and the limit of <paramref name="solver"/>. An iteration is a run of the
    /// filter over the record, of which there are at most 25 by default.
    /// </summary>
    public static TuningOptions WithSolver(this TuningOptions options, SolverOptions solver) =>
        TuningOptionsModule.withSolver(solver, options.NotNull());

    /// <summary>The tuned filter, ready to resume from <see cref="TunedFilter.End"/> or to run from new members.</summary>
    public static StateFilter<InflatedEnsemble> AsFilter(this TunedFilter tuned) => new(tuned.NotNull().Filter);

    /// <summary>The tuned filter in a twin experiment, started from members drawn from the experiment's prior.</summary>
    public static Contender Named(this TunedFilter tuned, string name)
    {
        var members = tuned.NotNull().Start.Belief.Ensemble.Count;
        return tuned.AsFilter().Named(name, (key, prior) => new InflatedEnsemble(Ensemble.Sample(key, members, prior)));
    }
}
