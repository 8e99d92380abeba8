[<AutoOpen>]
module FunctionalDa.Tests.EnsembleSupport

open MathNet.Numerics.LinearAlgebra
open FunctionalDa

let anomaliesOf (members: Matrix<float>) =
    let mean = members.RowSums() / float members.ColumnCount
    members.MapIndexed(fun i _ x -> x - mean[i])

let repeated (count: int) (x: Vector<float>) = Matrix<float>.Build.Dense(x.Count, count, fun i _ -> x[i])

let posteriorOf (analysis: Analysis<Ensemble>) (y: Observation) (prior: Ensemble) =
    (analysis (Key 7UL) y prior).Posterior

let enkfWith change = Enkf.analysis (change EnkfOptions.Default)

/// The sample moments lie within `errors` standard errors, of a sample of that size from the given Gaussian.
let withinSamplingError (errors: float) what (actual: Ensemble) (mean: Vector<float>, p: Matrix<float>) =
    let sampleMean, sample = sampleMoments actual
    let bound variance = errors * sqrt (variance / float actual.Count)
    for i in 0 .. mean.Count - 1 do
        Expecto.Expect.isLessThan (abs (sampleMean[i] - mean[i])) (bound p[i, i]) $"{what}: mean {i}"
        for j in 0..i do
            let variance = p[i, i] * p[j, j] + p[i, j] * p[i, j]
            Expecto.Expect.isLessThan (abs (sample[i, j] - p[i, j])) (bound variance) $"{what}: covariance {i}, {j}"

/// `estimate key count` approaches the expected moments as 1 / √count: 16 times the members give a quarter of the
/// error. Over 32 runs each root mean square is known to 1 / √64 at worst, so the logarithm of their ratio to 0.18.
let atMonteCarloRate what (mean: Vector<float>, p: Matrix<float>) (estimate: Key -> int -> Ensemble) =
    let error count =
        let square run =
            let sampleMean, sample = sampleMoments (estimate ((Key 11UL).Split(int64 (1000 * count + run))) count)
            let sd = p.Diagonal().PointwiseSqrt()
            (sampleMean - mean).PointwiseDivide(sd).L2Norm() ** 2.0
            + (sample - p).PointwiseDivide(sd.OuterProduct sd).FrobeniusNorm() ** 2.0
        sqrt (Seq.init 32 square |> Seq.average)
    let ratio = error 100 / error 1600
    Expecto.Expect.isLessThan (abs (log (ratio / 4.0))) (3.0 * 0.18) $"{what}: the error fell by {ratio}"

/// Every analysis without a taper.
let globalAnalyses: (string * Analysis<Ensemble>) list =
    [ "ETKF", Etkf.analysis
      "EnKF", enkfWith id
      "DEnKF", Denkf.analysis
      "EnSRF", Ensrf.analysis
      "EAKF", Eakf.analysis
      "EnKF-N", EnkfN.analysis
      "iEnKS", Ienks.analysis SolverOptions.Default ]

/// Every analysis with one.
let localAnalyses (taper: Localization) : (string * Analysis<Ensemble>) list =
    [ "LETKF", Letkf.analysis taper
      "local EnKF", enkfWith (EnkfOptions.withLocalization taper)
      "local DEnKF", Denkf.localized taper
      "local EAKF", Eakf.localized taper
      "local iEnKS", Ienks.localized SolverOptions.Default taper ]

let everyAnalysis (size: int) = globalAnalyses @ localAnalyses (Localization.gaspariCohn 3.0 (Domain.Line size))

/// Those whose update is no Kalman update, and which the members' own range limits.
let nonGaussianAnalyses (size: int) : (string * Analysis<Ensemble>) list =
    let taper = Localization.gaspariCohn 3.0 (Domain.Line size)
    [ "RHF", Rhf.analysis
      "local RHF", Rhf.localized taper
      "NETF", Netf.analysis
      "LNETF", Lnetf.tempered 1.5 taper ]

/// For tests that presume nothing of the update.
let anyAnalysis (size: int) =
    ("screened EnKF", enkfWith (EnkfOptions.withCorrelationThreshold 0.3)) :: everyAnalysis size
    @ nonGaussianAnalyses size

/// An ensemble of one variable.
let scalars (values: seq<float>) = Ensemble [ for value in values -> [| value |] ]

let reading (size: int) (indices: int list) (values: float list) (variances: float list) =
    Observation(
        0.0,
        Array.ofList values,
        Operator.Selection(size, Array.ofList indices),
        Covariance.Diagonal(Array.ofList variances)
    )
