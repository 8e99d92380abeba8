using FunctionalDa.Testing;
using MathNet.Numerics.LinearAlgebra;
using Mat = MathNet.Numerics.LinearAlgebra.Matrix<double>;
using Vec = MathNet.Numerics.LinearAlgebra.Vector<double>;

namespace FunctionalDa.CSharp.Tests;

public enum Bug
{
    None,
    DroppedControl,
    ControlBeforeTheMatrix,
    DroppedOffset,
    OffsetAdded,
    DroppedNoise,
    NoiseIgnoresTheInterval,
    NoiseTimesTheIntervalTwice,
    TransposedForecast,
    FirstErrorForAll,
    CorrelationsDropped,
    DeviationForVariance,
    JosephWithoutItsNoise,
    Jitter,
    ZeroForMissing,
    LikelihoodWithoutDeterminant,
    LikelihoodWithoutConstant,
    LikelihoodCountsMissing,
    LikelihoodOfTheResidual,
    SmootherDropsControl,
    SmootherDropsNoise,
    SmootherSign,
    UnwrappedInnovation,
}

/// <summary>A Kalman filter and smoother in covariance form, as a user writes them, with one bug or none.</summary>
internal sealed class UserFilter(Bug bug, double period = double.PositiveInfinity)
{
    /// <summary>With none of the library's types.</summary>
    public Subject OnMatrices => Subject.FromMatrices(Predict, Update).WithBackwardStep(Back);

    /// <summary>Reading what it needs out of a model and its observations.</summary>
    public Subject OnModels(Func<Interval, Interval>? read = null, bool constants = true) =>
        Subject.GaussianFilter(MethodKind.Exact, model => StateFilter.Create<Gaussian>(
            (_, actual, belief) =>
            {
                var (interval, zero) = (read?.Invoke(actual) ?? actual, new double[model.Size]);
                var certain = new FilterState<Gaussian>(default, interval.Start, new Gaussian(zero, Covariance.Scalar(model.Size, 0)));
                var q = GaussianFilter.Kalman(model).Forecast(certain, interval.Finish).Belief.Covariance.ToMatrix();
                var u = CreateVector.Dense(constants ? model.Advance(interval, zero) : zero);
                var (x, p) = Predict(belief.Mean, belief.Covariance.ToMatrix(), model.ToOperator(interval).Jacobian(zero), u, q, interval.Duration);
                return new Gaussian(x, Covariance.Dense(p));
            },
            (_, y, prior) =>
            {
                var zero = new double[prior.Size];
                var d = CreateVector.Dense(constants ? y.Operator.Apply(zero) : new double[y.Size]);
                var (x, p, likelihood) = Update(prior.Mean, prior.Covariance.ToMatrix(), y.Values, y.Operator.Jacobian(zero), d, y.Noise.ToMatrix());
                return new Update<Gaussian>(new Gaussian(x, Covariance.Dense(p)), new Diagnostics([], [], likelihood));
            }).Core).WithGoodConditioning();

    public (Vec Mean, Mat Covariance) Predict(Vec x, Mat p, Mat f, Vec u, Mat q, double dt)
    {
        var mean = bug switch { Bug.DroppedControl => f * x, Bug.ControlBeforeTheMatrix => f * (x + u), _ => (f * x) + u };
        var share = bug switch { Bug.DroppedNoise => 0, Bug.NoiseIgnoresTheInterval => 1 / dt, Bug.NoiseTimesTheIntervalTwice => dt, _ => 1 };
        return (mean, (bug == Bug.TransposedForecast ? f.Transpose() * p * f : f * p * f.Transpose()) + (share * q));
    }

    public (Vec Mean, Mat Covariance, double LogLikelihood) Update(Vec x, Mat p, Vec y, Mat h, Vec d, Mat r)
    {
        var count = y.Count;
        y = bug == Bug.ZeroForMissing ? y.Map(value => double.IsNaN(value) ? 0 : value) : y;
        for (var i = count - 1; i >= 0; i--)
        {
            if (double.IsNaN(y[i]))
            {
                (y, d, h, r) = (Without(y, i), Without(d, i), h.RemoveRow(i), r.RemoveRow(i).RemoveColumn(i));
            }
        }

        var eye = Mat.Build.DenseIdentity(y.Count);
        r = bug switch
        {
            Bug.FirstErrorForAll => r[0, 0] * eye,
            Bug.CorrelationsDropped => r.PointwiseMultiply(eye),
            Bug.DeviationForVariance => r.MapIndexed((i, j, value) => value / Math.Pow(r[i, i] * r[j, j], 0.25)),
            Bug.Jitter => r + (1e-9 * eye),
            _ => r,
        };
        var innovation = y - (h * x) - (bug switch { Bug.DroppedOffset => 0 * d, Bug.OffsetAdded => -d, _ => d });
        innovation[0] = bug == Bug.UnwrappedInnovation ? innovation[0] : Math.IEEERemainder(innovation[0], period);
        var s = ((h * p * h.Transpose()) + r).Cholesky();
        var gain = s.Solve(h * p).Transpose();
        var kept = Mat.Build.DenseIdentity(x.Count) - (gain * h);
        var next = (kept * p * kept.Transpose()) + ((bug == Bug.JosephWithoutItsNoise ? 0 : 1) * gain * r * gain.Transpose());
        var misfit = bug == Bug.LikelihoodOfTheResidual ? innovation - (h * gain * innovation) : innovation;
        var constant = Math.Log(Math.Tau) * bug switch { Bug.LikelihoodWithoutConstant => 0, Bug.LikelihoodCountsMissing => count, _ => y.Count };
        var determinant = bug == Bug.LikelihoodWithoutDeterminant ? 0 : s.DeterminantLn;
        return (x + (gain * innovation), next, -0.5 * (constant + determinant + (misfit * s.Solve(misfit))));
    }

    private static Vec Without(Vec values, int index) => Vec.Build.DenseOfEnumerable(values.Where((_, i) => i != index));

    private (double[] Mean, double[,] Covariance) Back(
        double[] mean, double[,] covariance, double[,] matrix, double[] u, double[,] q, double[] laterMean, double[,] later)
    {
        var (x, p, f) = (CreateVector.Dense(mean), CreateMatrix.DenseOfArray(covariance), CreateMatrix.DenseOfArray(matrix));
        var predicted = (f * x) + ((bug == Bug.SmootherDropsControl ? 0 : 1) * CreateVector.Dense(u));
        var spread = (f * p * f.Transpose()) + ((bug == Bug.SmootherDropsNoise ? 0 : 1) * CreateMatrix.DenseOfArray(q));
        var gain = spread.Solve(f * p).Transpose();
        var change = (bug == Bug.SmootherSign ? -1 : 1) * gain * (CreateMatrix.DenseOfArray(later) - spread) * gain.Transpose();
        return ((x + (gain * (CreateVector.Dense(laterMean) - predicted))).ToArray(), (p + change).ToArray());
    }
}
