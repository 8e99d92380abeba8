/// What the jobs filter, locally and over their ranks.
[<AutoOpen>]
module FunctionalDa.Mpi.Tests.Problem

open FunctionalDa
open FunctionalDa.Mpi
open FunctionalDa.Tests

let key = Key.ofSeed 9UL
let ring size = Localization.gaspariCohn 7.3 (Domain.Ring size)
let gaussian size = Gaussian(key.Split("centre").Normals size |> Array.map ((+) 3.0), Covariance.Scalar(size, 0.5))
let drawn size members = Ensemble.Sample(key, members, gaussian size)
let shared world size members = DistributedEnsemble.Sample(world, key, members, gaussian size)
let tuned analysis = analysis |> Inflation.multiplicative 1.04 |> Ensemble.rotated

let values (cycle: int) count = key.Split(int64 cycle).Normals count |> Array.map ((+) 3.0)

let through (operator: Operator) cycle =
    let variances = key.Uniforms operator.Outputs |> Array.map ((+) 0.5)
    Observation(0.05 * float cycle, values cycle operator.Outputs, operator, Covariance.Diagonal variances)

let everywhere size = through (Operator.Identity size)

let collect (ensemble: DistributedEnsemble) =
    Ensemble [ for j in 0 .. ensemble.Count - 1 -> ensemble.Member(j).ToArray() ]

/// As `closeAll`, with NaN only where it is expected.
let closeOrMissing tolerance what (actual: seq<float>) (expected: seq<float>) =
    let marked = Seq.collect (fun x -> if System.Double.IsNaN x then [ 1.0; 0.0 ] else [ 0.0; x ])
    closeAll tolerance what (marked actual) (marked expected)

let sameCycle tolerance (actual: Cycle<DistributedEnsemble>) (expected: Cycle<Ensemble>) =
    let seen, known = actual.Diagnostics, expected.Diagnostics
    closeMatrix tolerance "members" ((collect actual.Posterior).ToMatrix()) (expected.Posterior.ToMatrix())
    closeAll tolerance "prior mean" actual.Prior.Mean expected.Prior.Mean
    closeOrMissing tolerance "innovation" seen.Innovation known.Innovation
    closeOrMissing tolerance "its variance" seen.InnovationVariance known.InnovationVariance
    close 1e-12 "log-likelihood" seen.LogLikelihood known.LogLikelihood
    Expecto.Expect.sequenceEqual (Seq.map string seen.Rejected) (Seq.map string known.Rejected) "rejections"

/// Runs both filters, and compares their last cycles.
let sameRun tolerance world (model: Model) members observations (analysis, local) =
    let last filter prior = observations |> Filter.run filter key 0.0 prior |> Seq.last
    sameCycle
        tolerance
        (last (Distributed.filter world model analysis) (shared world model.Size members))
        (last (Ensemble.filter model local) (drawn model.Size members))

let sameLetkf world model localization members wrap observations =
    (wrap (Distributed.letkf world localization), wrap (Letkf.analysis localization))
    |> sameRun 0.0 world model members observations

let sameEtkf world model members observation =
    sameRun 1e-12 world model members [ observation ] (tuned (Distributed.etkf world), tuned Etkf.analysis)
