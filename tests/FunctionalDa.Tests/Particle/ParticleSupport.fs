[<AutoOpen>]
module FunctionalDa.Tests.ParticleSupport

open Expecto
open MathNet.Numerics.Statistics
open FunctionalDa

/// The mean of independent estimates lies within five of its standard errors of the answer.
let unbiased (what: string) (estimates: float[]) (expected: float) =
    let error = estimates.StandardDeviation() / sqrt (float estimates.Length)
    if not (abs (estimates.Mean() - expected) <= 5.0 * error + 1e-12) then
        failtest $"{what}: the mean is {estimates.Mean()} ± {error}, expected {expected}"

let scalarReading time value variance =
    Observation(time, [| value |], Operator.Identity 1, Covariance.Scalar(1, variance))

let standardParticles key count = Particles.Sample(key, count, Gaussian([| 0.0 |], Covariance.Scalar(1, 1.0)))

let weighted (values: float list) (weights: float list) = Particles(matrix [ values ], Array.ofList weights)
