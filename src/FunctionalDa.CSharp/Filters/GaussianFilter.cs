namespace FunctionalDa.CSharp;

/// <summary>The Kalman filter and its relatives, which carry a mean and a covariance.</summary>
public sealed partial class GaussianFilter : ComposedFilter<GaussianFilter, Gaussian>
{
    private GaussianFilter(FilterParts<Gaussian> parts) : base(parts)
    {
    }

    /// <summary>The Kalman filter: exact for a linear model and linear observations with Gaussian noise.</summary>
    public static GaussianFilter Kalman(Model model) =>
        new(new(model, FunctionalDa.Kalman.forecast(model), CoreAnalysis<Gaussian>.Of(FunctionalDa.Kalman.analysis)));

    private protected override GaussianFilter With(FilterParts<Gaussian> parts) => new(parts);
}
