using Microsoft.FSharp.Core;

namespace FunctionalDa.CSharp;

/// <summary>Setting up and running a <see cref="TwinExperiment"/>. Each <c>With</c> method returns a new one.</summary>
public static class TwinExperimentExtensions
{
    /// <summary>Repeats it with independent truths, observations and draws. The runs share the threads.</summary>
    public static TwinExperiment WithRuns(this TwinExperiment experiment, int count) =>
        TwinExperimentModule.withRuns(count, experiment.NotNull());

    /// <summary>Leaves the cycles up to and including <paramref name="time"/> out of the averages.</summary>
    public static TwinExperiment WithBurnIn(this TwinExperiment experiment, double time) =>
        TwinExperimentModule.withBurnIn(time, experiment.NotNull());

    /// <summary>
    /// Makes the truth with another model, from a draw of <paramref name="start"/>. <paramref name="projection"/>
    /// takes its state to the filters' variables, where it is scored and observed; without one they are the same.
    /// </summary>
    public static TwinExperiment WithTruth(
        this TwinExperiment experiment, Model model, Gaussian start, Operator? projection = null) =>
        TwinExperimentModule.withTruth(
            model, start, projection ?? Operator.Identity(model.NotNull().Size), experiment.NotNull());

    /// <summary>
    /// Makes the observations by applying <paramref name="sensors"/> to the truth's own state, as on a finer grid. The
    /// methods are still given the experiment's operator.
    /// </summary>
    public static TwinExperiment WithTruthOperator(this TwinExperiment experiment, Operator sensors) =>
        TwinExperimentModule.withTruthOperator(sensors, experiment.NotNull());

    /// <summary>
    /// Whether to compute the CRPS, the rank histogram and the normalized innovations, as by default. They can cost
    /// more than a fast filter does.
    /// </summary>
    public static TwinExperiment WithProbabilisticScores(this TwinExperiment experiment, bool wanted) =>
        TwinExperimentModule.withProbabilisticScores(wanted, experiment.NotNull());

    /// <summary>Keeps the first run's history of this many leading variables and observed values. The default is 100.</summary>
    public static TwinExperiment WithRecorded(this TwinExperiment experiment, int count) =>
        TwinExperimentModule.withRecorded(count, experiment.NotNull());

    /// <summary>Follows one variable through every run, for the <c>Tracked</c> series of each method's scores.</summary>
    public static TwinExperiment WithTracked(this TwinExperiment experiment, int variable) =>
        TwinExperimentModule.withTracked(variable, experiment.NotNull());

    /// <summary>
    /// Calls <paramref name="report"/> after each cycle of each run, from any thread. What it throws, such as a
    /// cancellation, ends the experiment.
    /// </summary>
    public static TwinExperiment WithProgress(this TwinExperiment experiment, Action report) =>
        TwinExperimentModule.withProgress(FuncConvert.FromAction(report.NotNull()), experiment.NotNull());

    /// <summary>A truth and its observations, lazily: those of the first run of <see cref="Compare"/> with this seed.</summary>
    public static IEnumerable<SimulatedCycle> Simulate(this TwinExperiment experiment, ulong seed = 0) =>
        TwinExperimentModule.simulate(new Key(seed), experiment.NotNull());

    /// <summary>
    /// Runs the contenders on the same truths and observations. A method's scores depend on the seed, but not on the
    /// threads or on the other contenders.
    /// </summary>
    public static TwinResult Compare(this TwinExperiment experiment, IEnumerable<Contender> contenders, ulong seed = 0) =>
        TwinExperimentModule.compare(new Key(seed), contenders, experiment.NotNull());
}
