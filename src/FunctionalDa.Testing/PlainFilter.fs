namespace FunctionalDa.Testing

open System
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// A mean and a covariance as a user's filter left them, and the largest deviations that went into them.
[<NoEquality; NoComparison>]
type internal PlainBelief = { X: Vector<float>; P: Matrix<float>; Scale: Vector<float> }

/// Runs steps that are written on vectors and matrices. Each gets copies, which it may change.
module internal PlainFilter =
    let start (prior: Gaussian) : PlainBelief =
        { X = prior.Mean; P = prior.Covariance.ToMatrix(); Scale = prior.Deviation }

    let next (what: string) (before: PlainBelief) (x: Vector<float>) (p: Matrix<float>) : PlainBelief =
        let n = before.X.Count
        if isNull x || isNull p || (x.Count, p.RowCount, p.ColumnCount) <> (n, n, n) then
            invalidOp $"The {what} must return a mean of {n} variables and a covariance of {n} × {n}."
        if not (Seq.forall Double.IsFinite (Seq.append x (p.Enumerate()))) then
            invalidOp $"The {what} returned a figure that is not finite."
        { X = x.Clone()
          P = p.Clone()
          Scale = before.Scale.PointwiseMaximum(p.Diagonal().PointwiseAbs().PointwiseSqrt()) }

    /// Asymmetry and negative variance are forgiven up to the laws' tolerance, since plain doubles leave some of both.
    let moments (belief: PlainBelief) : Gaussian =
        let scale = belief.Scale.Map(fun s -> if s > 0.0 then s else 1.0)
        let p = belief.P.PointwiseDivide(scale.OuterProduct scale)
        let evd = (0.5 * (p + p.Transpose())).Evd Symmetricity.Symmetric
        let variances = evd.D.Diagonal()
        if (p - p.Transpose()).InfinityNorm() > 1e-6 || variances.Minimum() < -1e-6 then
            invalidOp
                "A covariance must be symmetric and positive semidefinite, but the one returned is not. If rounding is the cause, use Joseph's form or WithGoodConditioning."
        let root = evd.EigenVectors.MapIndexed(fun i j v -> scale[i] * v * sqrt (max 0.0 variances[j]))
        Gaussian(belief.X, Covariance.FromRoot root)

    /// A linear operator's matrix and its constant term.
    let affine (operator: Operator) : Matrix<float> * Vector<float> =
        let zero = Array.zeroCreate<float> operator.Inputs
        operator.Jacobian zero, CreateVector.Dense(operator.Apply zero)

    /// F, u and Q of x′ = F x + u + w over an interval.
    let transition (model: Model) (interval: Interval) : Matrix<float> * Vector<float> * Matrix<float> =
        let f, u = affine (model.ToOperator interval)
        let certain = Gaussian(Array.zeroCreate<float> model.Size, Covariance.Scalar(model.Size, 0.0))
        f, u, (Kalman.forecast model (Key 0UL) interval certain).Covariance.ToMatrix()

    let create
        (predict: Func<_, _, _, _, _, float, struct (Vector<float> * Matrix<float>)>)
        (update: Func<_, _, _, _, _, _, struct (Vector<float> * Matrix<float> * float)>)
        (model: Model)
        : Filter<PlainBelief> =
        let forecast _ (interval: Interval) (belief: PlainBelief) =
            let f, u, q = transition model interval
            let struct (x, p) = predict.Invoke(belief.X.Clone(), belief.P.Clone(), f, u, q, interval.Duration)
            next "prediction" belief x p
        let analysis _ (y: Observation) (belief: PlainBelief) =
            let h, offset = affine y.Operator
            let struct (x, p, logLikelihood) =
                update.Invoke(belief.X.Clone(), belief.P.Clone(), y.Values, h, offset, y.Noise.ToMatrix())
            Update(next "update" belief x p, Diagnostics(Array.empty, Array.empty, logLikelihood))
        Filter.create forecast analysis

    let withoutLikelihood
        (update: Func<'V, 'M, 'V, 'M, 'V, 'M, struct ('V * 'M)>)
        : Func<'V, 'M, 'V, 'M, 'V, 'M, struct ('V * 'M * float)> =
        Func<_, _, _, _, _, _, _>(fun x p y h d r ->
            let struct (mean, covariance) = update.Invoke(x, p, y, h, d, r)
            struct (mean, covariance, nan))

    let private flat (x: Vector<float>) : float[] = x.ToArray()
    let private grid (a: Matrix<float>) : float[,] = a.ToArray()

    let predictOnArrays (predict: Func<_, _, _, _, _, float, struct (float[] * float[,])>) =
        Func<_, _, _, _, _, _, _>(fun x p f u q dt ->
            let struct (mean, covariance) = predict.Invoke(flat x, grid p, grid f, flat u, grid q, dt)
            struct (CreateVector.DenseOfArray mean, CreateMatrix.DenseOfArray covariance))

    let updateOnArrays (update: Func<_, _, _, _, _, _, struct (float[] * float[,] * float)>) =
        Func<_, _, _, _, _, _, _>(fun x p y h d r ->
            let struct (mean, covariance, logLikelihood) =
                update.Invoke(flat x, grid p, flat y, grid h, flat d, grid r)
            struct (CreateVector.DenseOfArray mean, CreateMatrix.DenseOfArray covariance, logLikelihood))

    /// Goes backward through a filter's posteriors. A repeated time takes the later belief, with no step.
    let smooth
        (back: Func<_, _, _, _, _, _, _, struct (float[] * float[,])>)
        (model: Model)
        (filtered: (float * Gaussian) list)
        : Gaussian list =
        let step (time: float, posterior: Gaussian) (laterTime: float, later: PlainBelief) =
            if time = laterTime then
                time, later
            else
                let now, (f, u, q) = start posterior, transition model (Interval(time, laterTime))
                let struct (x, p) =
                    back.Invoke(flat now.X, grid now.P, grid f, flat u, grid q, flat later.X, grid later.P)
                time, next "backward step" now (CreateVector.DenseOfArray x) (CreateMatrix.DenseOfArray p)
        let time, last = List.last filtered
        List.scanBack step filtered[.. filtered.Length - 2] (time, start last) |> List.map (snd >> moments)
