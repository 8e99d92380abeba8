namespace FunctionalDa.CSharp;

/// <summary>Giving a model your own derivatives, and checking them.</summary>
public static class DerivativeExtensions
{
    /// <summary>Uses your own first derivatives of each step: (interval, x, v) → J v, and (interval, x, w) → Jᵀ w.</summary>
    public static Model WithDerivatives(
        this Model model, Func<Interval, double[], double[], double[]> tangent,
        Func<Interval, double[], double[], double[]> adjoint) =>
        ModelModule.withDerivatives(tangent.Curried(), adjoint.Curried(), model.NotNull());

    /// <summary>The Taylor test and the adjoint identity at <paramref name="x"/>, along random directions.</summary>
    public static DerivativeReport CheckDerivatives(this Operator source, double[] x, ulong seed = 0) =>
        DerivativeCheck.ofOperator(new Key(seed), x, source.NotNull());

    /// <summary>The Taylor test and the adjoint identity over an interval, from the state <paramref name="x"/>.</summary>
    public static DerivativeReport CheckDerivatives(this Model model, Interval interval, double[] x, ulong seed = 0) =>
        DerivativeCheck.ofModel(new Key(seed), interval, x, model);
}
