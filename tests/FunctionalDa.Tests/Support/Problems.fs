/// Random problems, and their answers by the textbook formulas in Math.NET.
[<AutoOpen>]
module FunctionalDa.Tests.Problems

open System
open MathNet.Numerics.LinearAlgebra
open FunctionalDa

/// A whole number from `low` to `high`.
let draw (key: Key) (name: string) (low: int) (high: int) =
    low + int ((key.Split name).Uniforms(1)[0] * float (high - low + 1))

let randomVector (key: Key) (name: string) (size: int) = vector ((key.Split name).Normals size)

let randomMatrix (key: Key) (name: string) (rows: int) (columns: int) =
    Matrix<float>.Build.Dense(rows, columns, (key.Split name).Normals(rows * columns))

/// Full, positive definite, and of order 1.
let randomCovariance key name size =
    let root = randomMatrix key name size size
    root.TransposeAndMultiply root / float size + 0.2 * eye size

let randomEnsemble key size count = Ensemble(randomMatrix key "members" size count)

let moments (belief: Gaussian) = belief.Mean, belief.Covariance.ToMatrix()

let sampleMoments (ensemble: Ensemble) =
    let members = ensemble.ToMatrix()
    let mean = members.RowSums() / float ensemble.Count
    let anomalies = members.MapIndexed(fun i _ x -> x - mean[i])
    mean, anomalies.TransposeAndMultiply anomalies / float (ensemble.Count - 1)

/// The Kalman analysis: the posterior's moments, and the log density of y.
let textbookAnalysis (h: Matrix<float>) (r: Matrix<float>) (y: Vector<float>) (x: Vector<float>, p: Matrix<float>) =
    let s, d = h * p * h.Transpose() + r, y - h * x
    let gain = p * h.Transpose() * s.Inverse()
    let logDensity = -0.5 * (float y.Count * log Math.Tau + s.Cholesky().DeterminantLn + d.DotProduct(s.Solve d))
    (x + gain * d, p - gain * h * p), logDensity

/// A linear system with full noises, and observations after each step from a prior at time 0.
type LinearProblem =
    { Step: float
      M: Matrix<float>
      Q: Matrix<float>
      H: Matrix<float>
      R: Matrix<float>
      Prior: Gaussian
      Values: Vector<float> list }

    member p.Model = Model.Discrete(p.Step, Transition(Operator.Linear p.M, Covariance.Dense p.Q))

    member p.Observations =
        p.Values
        |> List.mapi (fun k y -> Observation(float (k + 1) * p.Step, y, Operator.Linear p.H, Covariance.Dense p.R))

    /// Members in the problem's units.
    member p.Members (key: Key) (count: int) = Ensemble.Sample(key.Split "members", count, p.Prior)

    /// Each cycle's posterior moments and log-likelihood.
    member p.Textbook =
        let cycle ((x: Vector<float>, c: Matrix<float>), _) y =
            textbookAnalysis p.H p.R y (p.M * x, p.M * c * p.M.Transpose() + p.Q)
        List.scan cycle (moments p.Prior, 0.0) p.Values |> List.tail

/// Steps of 1 and figures of order 1, for a test that mixes the problem with numbers of its own.
let plainProblem key states observed cycles =
    { Step = 1.0
      M = 0.8 / sqrt (float states) * randomMatrix key "M" states states
      Q = randomCovariance key "Q" states
      H = randomMatrix key "H" observed states
      R = randomCovariance key "R" observed
      Prior = Gaussian(randomVector key "mean" states, Covariance.Dense(randomCovariance key "P" states))
      Values = List.init cycles (fun k -> randomVector key $"y{k}" observed) }

/// A unit for each of `size` variables, from 10⁻³ to 10³, as a diagonal matrix.
let randomUnits (key: Key) (name: string) (size: int) =
    Matrix<float>
        .Build.DenseOfDiagonalArray((key.Split name).Uniforms size |> Array.map (fun u -> 10.0 ** (6.0 * u - 3.0)))

/// Steps of 0.4, unequal and correlated errors, and a unit of its own for each variable and each value.
let linearProblem key states observed cycles =
    let p = plainProblem key states observed cycles
    let state, sensor = randomUnits key "state units" states, randomUnits key "sensor units" observed
    { Step = 0.4
      M = state * p.M * state.Inverse()
      Q = state * p.Q * state
      H = sensor * p.H * state.Inverse()
      R = sensor * p.R * sensor
      Prior = Gaussian(state * p.Prior.Mean, p.Prior.Covariance.Transform state)
      Values = p.Values |> List.map (fun y -> sensor * y) }
