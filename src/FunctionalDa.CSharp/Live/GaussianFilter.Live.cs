namespace FunctionalDa.CSharp;

public sealed partial class GaussianFilter
{
    /// <summary>
    /// The interacting multiple model filter: a filter for each mode that the system may be in, with the probability of
    /// each. Their models have the same variables.
    /// </summary>
    public static StateFilter<ModeMixture> Imm(Switching switching, params GaussianFilter[] modes) => new(
        FunctionalDa.Imm.filter(switching, modes.NotNull().Select(mode => Tuple.Create(mode.NotNull().Parts.Model, mode.Core))));

    /// <summary>
    /// Rejects a whole observation whose Mahalanobis distance from its forecast exceeds <paramref name="distance"/>, and
    /// reports it in the diagnostics.
    /// </summary>
    public GaussianFilter WithJointGate(double distance) => With(QualityControl.jointGate(distance, Parts.Analysis.Function));

    /// <summary>
    /// Huber's robust update: a value pulls no harder once it lies <paramref name="threshold"/> deviations of its own
    /// error from the estimate.
    /// </summary>
    public GaussianFilter WithHuber(double threshold = 1.345) => With(QualityControl.huber(threshold, Parts.Analysis.Function));
}
