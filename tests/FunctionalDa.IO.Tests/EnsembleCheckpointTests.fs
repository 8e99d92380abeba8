module FunctionalDa.IO.Tests.EnsembleCheckpointTests

open Expecto
open FunctionalDa
open FunctionalDa.IO

let private model = Lorenz96.model 5 |> Model.withNoise (Covariance.Scalar(5, 0.01))
let private prior = Ensemble.Sample(Key 1UL, 8, Gaussian(Array.create 5 2.0, Covariance.Scalar(5, 1.0)))

let private readings =
    [ for k in 1..8 ->
          Observation(0.1 * float k, Key(uint64 k).Normals 5, Operator.Identity 5, Covariance.Scalar(5, 1.0)) ]

/// A run that is saved and loaded halfway ends on the same bits.
let private resumes<'Belief when 'Belief :> IBelief>
    (filter: Filter<'Belief>)
    (start: 'Belief)
    (members: 'Belief -> Ensemble)
    =
    let unbroken, path = Filter.run filter (Key 2UL) 0.0 start readings |> Seq.toArray, newPath ()
    Checkpoint("method").With(unbroken[5].State).Save path
    let resumed =
        Filter.resume filter (Checkpoint.Load(path, "method").State<'Belief>(0, 5)) readings[6..]
        |> Seq.last
    let outcome (cycle: Cycle<'Belief>) = bits ((members cycle.Posterior).ToMatrix().Enumerate())
    Expect.equal (outcome resumed) (outcome (Array.last unbroken)) typeof<'Belief>.Name

[<Tests>]
let tests =
    test "ensemble methods with memory resume from a checkpoint" {
        let plain = Ensemble.filter model Etkf.analysis
        let local =
            AdaptiveOptions.withLocalization (Localization.gaspariCohn 2.0 (Domain.Ring 5)) AdaptiveOptions.Default
        resumes (AdaptiveInflation.filter local plain) (InflatedEnsemble prior) _.Ensemble
        let taper = Localization.gaspariCohn 2.0 (Domain.Ring 5)
        for watched in [ Watchdog.filter plain; Watchdog.localized taper plain ] do
            resumes watched (InflatedEnsemble prior) _.Ensemble
        let screened = Enkf.analysis (EnkfOptions.withCorrelationLocalization EnkfOptions.Default)
        for analysis in [ Rhf.localized taper; Ensemble.rotated (Lnetf.analysis taper); screened ] do
            resumes (Ensemble.filter model analysis) prior id
        let carried =
            Ienks.localized SolverOptions.Default taper
            |> Ienks.carried [| 6.0 |] taper.Domain 2 (Lorenz96.model 5)
        resumes carried (WindowEnsemble prior) _.Current
        resumes (EnsembleSmoother.fixedLag 4 plain) (LaggedEnsemble prior) (fun belief -> belief.Earlier[3].Ensemble)
        resumes (Ienks.filter 4 model (Ienks.analysis SolverOptions.Default)) (WindowEnsemble prior) _.Current
    }
