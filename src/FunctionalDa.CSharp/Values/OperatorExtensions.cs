using MathNet.Numerics.LinearAlgebra;

namespace FunctionalDa.CSharp;

/// <summary>Composing operators, and giving them derivatives.</summary>
public static partial class OperatorExtensions
{
    /// <summary>Uses your own first derivatives: (x, v) → J v, and (x, w) → Jᵀ w.</summary>
    public static Operator WithDerivatives(
        this Operator source, Func<double[], double[], double[]> tangent, Func<double[], double[], double[]> adjoint) =>
        OperatorModule.withDerivatives(tangent.Curried(), adjoint.Curried(), source.NotNull());

    /// <summary>Uses your own Jacobian matrix.</summary>
    public static Operator WithJacobian(this Operator source, Func<double[], Matrix<double>> jacobian) =>
        OperatorModule.withJacobian(jacobian.Curried(), source.NotNull());

    /// <summary>Applies <paramref name="next"/> to this operator's result.</summary>
    public static Operator AndThen(this Operator source, Operator next) =>
        OperatorModule.andThen(next.NotNull(), source.NotNull());
}
