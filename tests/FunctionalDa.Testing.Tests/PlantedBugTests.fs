/// Small methods written as a user would, each sound, and then each with one fault.
module FunctionalDa.Testing.Tests.PlantedBugTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open FunctionalDa
open FunctionalDa.Testing

let private gainOf (p: Matrix<float>) (y: Observation) =
    let h = y.Operator.Jacobian(Array.zeroCreate p.RowCount)
    h, (h * p * h.Transpose() + y.Noise.ToMatrix()).Cholesky().Solve(h * p).Transpose()

/// The Kalman analysis in Joseph's form, with its gain changed.
let private kalman (change: Matrix<float> -> Matrix<float>) (_: Key) (observation: Observation) (prior: Gaussian) =
    let y, root = observation.WithoutMissing(), prior.Covariance.ToRoot()
    let h, exact = gainOf (prior.Covariance.ToMatrix()) y
    let gain = change exact
    let spread = (root - gain * h * root).Append(gain * y.Noise.ToRoot())
    Update(Gaussian(prior.Mean + gain * (y.Values - h * prior.Mean), Covariance.FromRoot spread))

let private enkf (perturbation: float) (key: Key) (observation: Observation) (prior: Ensemble) =
    let y, x = observation.WithoutMissing(), prior.ToMatrix()
    let h, gain = gainOf (prior.ToGaussian().Covariance.ToMatrix()) y
    let values = Ensemble.Sample(key, prior.Count, Gaussian(y.Values, y.Noise.Scale perturbation)).ToMatrix()
    Update(Ensemble(x + gain * (values - h * x)))

/// The ETKF, whose sample covariance divides by the count less `less`.
let private etkf (less: int) (_: Key) (y: Observation) (prior: Ensemble) =
    let mean, divisor = prior.Mean, float (prior.Count - less)
    let anomalies = prior.ToMatrix().MapIndexed(fun i _ v -> v - mean[i])
    let h = y.Operator.Jacobian(mean.ToArray())
    let weighted = y.Noise.ToMatrix().Solve(h * anomalies).Transpose()
    let evd = (weighted * h * anomalies + divisor * CreateMatrix.DenseIdentity prior.Count).Evd Symmetricity.Symmetric
    let power (exponent: float) =
        evd.EigenVectors
        * CreateMatrix.DenseOfDiagonalVector(evd.D.Diagonal().PointwisePower exponent)
        * evd.EigenVectors.Transpose()
    let next = mean + anomalies * (power -1.0 * (weighted * (y.Values - h * mean)))
    Update(Ensemble((sqrt divisor * anomalies * power -0.5).MapIndexed(fun i _ v -> v + next[i])))

let private gaussian (analysis: Analysis<Gaussian>) = Subject.GaussianAnalysis(MethodKind.Exact, analysis)

/// The Kalman analysis of a changed observation.
let private misreading (change: Observation -> Observation) =
    gaussian (fun key y prior -> kalman id key (change y) prior)

let private withNoise (noise: Covariance) (y: Observation) = Observation(y.Time, y.Values, y.Operator, noise)

/// The law fails on a wrong number, whatever the seed.
let private catches (law: Law) (subject: Subject) =
    for seed in 0UL .. 2UL do
        let verdict = law.Check(subject.WithSeed seed)
        Expect.isFalse verdict.Passed $"{law} with seed {seed}"
        Expect.stringContains (string verdict) "is off by" "the reason"

let private pendulum (slip: float) =
    let step (x: float[]) = [| x[0] + 0.1 * x[1]; x[1] - 0.1 * sin x[0] |]
    let tangent _ (x: float[]) (v: float[]) = [| v[0] + 0.1 * v[1]; v[1] - 0.1 * cos x[0] * v[0] |]
    let adjoint _ (x: float[]) (w: float[]) = [| w[0] - 0.1 * cos (slip * x[0]) * w[1]; w[1] + 0.1 * w[0] |]
    Model.Discrete(0.1, Operator.FromFunction(2, 2, Func<float[], float[]> step))
    |> Model.withDerivatives tangent adjoint

let private states = Gaussian([| 0.0; 0.0 |], Covariance.Scalar(2, 1.0))

[<Tests>]
let tests =
    testList
        "Planted bugs"
        [ test "without their faults the methods pass" {
              for law in Laws.All do
                  law.Assert(gaussian (kalman id))
              Laws.KalmanAnalysis.Assert(Subject.EnsembleAnalysis(MethodKind.Stochastic, enkf 1.0))
              Laws.KalmanAnalysis.Assert(Subject.EnsembleAnalysis(MethodKind.SquareRoot, etkf 1))
          }

          test "a transposed gain is caught, and shrunk to one observation with unit covariances" {
              let subject =
                  gaussian (kalman (fun gain -> if gain.RowCount = gain.ColumnCount then gain.Transpose() else gain))
              for law in [ Laws.KalmanAnalysis; Laws.KalmanFilter; Laws.NeverGrows; Laws.Units; Laws.Order ] do
                  catches law subject
              let system = Laws.KalmanFilter.Check(subject).Counterexample :?> LinearSystem
              let y = Seq.exactlyOne system.Observations
              for p in [ system.Prior.Covariance; y.Noise ] do
                  Expect.isLessThan
                      ((p.ToMatrix() - CreateMatrix.DenseIdentity y.Size).FrobeniusNorm())
                      1e-12
                      $"{system}"
          }

          test "a missing perturbation is caught" {
              let subject = Subject.EnsembleAnalysis(MethodKind.Stochastic, enkf 0.0)
              catches Laws.KalmanAnalysis subject
              Expect.isFalse (Laws.Calibration.Check subject).Passed "too sure of itself"
          }

          test "N for N − 1 is caught" {
              catches Laws.KalmanAnalysis (Subject.EnsembleAnalysis(MethodKind.SquareRoot, etkf 0))
          }

          test "a wrong adjoint is caught, and the state shrunk to the variable that matters" {
              let over slip = (pendulum slip).ToOperator(Interval(0.0, 1.0))
              ModelLaws.AdjointIdentity(over 1.0, states).Assert()
              ModelLaws.Tangent(over 1.001, states).Assert()
              let verdict = ModelLaws.AdjointIdentity(over 1.001, states)
              Expect.throwsT<LawViolationException> verdict.Assert "wrong adjoint"
              Expect.contains (verdict.Counterexample :?> float[]) 0.0 "shrunk"
              let flat = over 1.0 |> Operator.withDerivatives (fun _ v -> v) (fun _ w -> w)
              Expect.isFalse (ModelLaws.Tangent(flat, states)).Passed "wrong tangent"
          }

          test "a forgotten model noise is caught" {
              let quiet (model: Model) = Kalman.filter (Model.Discrete(1.0, model.ToOperator(Interval(0.0, 1.0))))
              for law in [ Laws.KalmanFilter; Laws.Calibration ] do
                  catches law (Subject.GaussianFilter(MethodKind.Exact, quiet))
          }

          test "silent jitter, zero for NaN, dropped duplicates and single precision are caught" {
              let jittered (y: Observation) =
                  withNoise (Covariance.Dense(y.Noise.ToMatrix() + 1e-9 * CreateMatrix.DenseIdentity y.Size)) y
              catches Laws.Units (misreading jittered)
              let mapped (change: float[] -> float[]) (y: Observation) = y.At(y.Time, change (y.Values.ToArray()))
              catches Laws.MissingValues (misreading (mapped (Array.map (fun v -> if Double.IsNaN v then 0.0 else v))))
              catches
                  Laws.Repetition
                  (misreading (
                      mapped (fun values ->
                          values |> Array.mapi (fun i v -> if Array.IndexOf(values, v) < i then nan else v))
                  ))
              catches Laws.Origin (misreading (mapped (Array.map (float32 >> float))))
          }

          test "P − K H P is caught, since it does not stay a covariance" {
              let naive key (y: Observation) (prior: Gaussian) =
                  let p = prior.Covariance.ToMatrix()
                  let h, gain = gainOf p y
                  Update(Gaussian((kalman id key y prior).Posterior.Mean, Covariance.Dense(p - gain * h * p)))
              Expect.stringContains
                  (string (Laws.ValidCovariance.Check(gaussian naive)))
                  "A covariance must be"
                  "the cause"
          }

          test "hidden state is caught in an analysis and in a model" {
              let calls = ref 0L
              let next () = Threading.Interlocked.Increment &calls.contents
              catches
                  Laws.Purity
                  (Subject.EnsembleAnalysis(
                      MethodKind.Stochastic,
                      fun key y prior -> enkf 1.0 (key.Split(next ())) y prior
                  ))
              let drifting = Model.FromFunction(2, fun _ x -> [| x[0]; float (next ()) |])
              Expect.isFalse (ModelLaws.Purity(drifting, Interval(0.0, 1.0), states)).Passed "drifting"
              ModelLaws.Purity(pendulum 1.0 |> Model.withNoise states.Covariance, Interval(0.0, 1.0), states).Assert()
          }

          test "a law that does not hold for the kind is refused, not passed" {
              let subject = Subject.EnsembleAnalysis(MethodKind.Approximate, Denkf.analysis)
              Expect.throwsT<ArgumentException> (fun () -> Laws.KalmanAnalysis.Assert subject) "not at all"
              Expect.equal
                  (Laws.For MethodKind.Heuristic |> Seq.map _.Name |> List.ofSeq)
                  [ "ValidCovariance"; "Purity" ]
                  "what is left"
          } ]
