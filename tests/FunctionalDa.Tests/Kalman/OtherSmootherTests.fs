/// The variational and ensemble smoothers, on the chains that test the Kalman smoothers.
module FunctionalDa.Tests.OtherSmootherTests

open Expecto
open FunctionalDa
open FunctionalDa.Tests.Family

/// A chain without model noise, and members with exactly its prior's moments.
let private perfect (key: Key) =
    let chain = randomChain key id
    let pairs = chain.PRoot.Append(-chain.PRoot)
    let anomalies = pairs * sqrt (float (pairs.ColumnCount - 1) / 2.0)
    { chain with
        Steps = chain.Steps |> Array.map (fun step -> { step with QRoot = 0.0 * step.QRoot }) },
    Ensemble [ for anomaly in anomalies.EnumerateColumns() -> (chain.Mean + anomaly).ToArray() ]

[<Tests>]
let tests =
    testList
        "Other smoothers"
        [ property 15 "pitfall 9: weak-constraint 4D-Var equals one joint Gaussian, as every matrix changes" (fun key ->
              let chain = randomChain key (fun n -> draw key "rank" 1 n)
              let expected, _ = chain.Joint()
              let result =
                  VariationalProblem(chain.Model kalman, 0.0, chain.Prior, chain.Observations kalman)
                  |> FourDVar.solve (VariationalOptions.withWeakConstraint VariationalOptions.Default)
              closeAll 1e-9 "trajectory" (Seq.concat result.Trajectory) (Seq.collect fst expected)
              closeGaussian 1e-9 "the end" result.Final (List.last expected))

          property 15 "pitfall 9: without model noise, so do the ensemble smoothers" (fun key ->
              let chain, members = perfect key
              let model, observations, (expected, _) = chain.Model kalman, chain.Observations kalman, chain.Joint()
              let lagged = EnsembleSmoother.fixedLag chain.Steps.Length (Ensemble.filter model Etkf.analysis)
              let smoothed = runFrom 0.0 lagged (LaggedEnsemble members) observations |> EnsembleSmoother.smoothed
              for sighting, moments in List.zip chain.Sightings expected do
                  let past = smoothed |> Seq.find (fun past -> past.Time = float sighting.Time)
                  closeGaussian 1e-9 "fixed lag" (past.Ensemble.ToGaussian()) moments
              let iterated = Ienks.filter 2 model (Ienks.analysis SolverOptions.Default)
              let last = runFrom 0.0 iterated (WindowEnsemble members) observations |> Array.last
              closeGaussian 1e-9 "iEnKS" (last.Posterior.Current.ToGaussian()) (List.last expected)) ]
