/// What the driver promises, tried with a filter of every family and belief.
module FunctionalDa.Tests.EveryFilterTests

open System
open Expecto
open FunctionalDa

let private key = Key 1UL
let private prior = Gaussian([| 1.0 |], Covariance.Scalar(1, 2.0))
let private noise = Covariance.Scalar(1, 1.0)
let private reading time value = Observation(time, [| value |], Operator.Identity 1, Covariance.Scalar(1, 3.0))

/// A random walk, whose step from the time 1 is `second`.
let private walk (second: unit -> Operator) =
    Model.Varying(1, 1.0, fun step -> Transition((if step.Start = 1.0 then second () else Operator.Identity 1), noise))

let private sound = walk (fun () -> Operator.Identity 1)

let private promises (name: string) (takesCounts: bool) (start: 'Belief) (make: Model -> Filter<'Belief>) =
    let first model y = Filter.step (make model) (FilterState(key, 0.0, start)) y
    let mean (belief: 'Belief) = (unbox<IBelief> belief).Mean[0]
    [ test $"pitfalls 13 and 24: {name} reports the innovation of a prior at its own time, and its variance" {
          let cycle = first sound (reading 0.0 4.0)
          close 1e-9 "innovation" cycle.Diagnostics.Innovation[0] 3.0
          // Particles' variance divides by their count of 100.
          close 0.0041 "variance" cycle.Diagnostics.InnovationVariance[0] 5.0
      }

      test $"pitfall 16: {name} reports the cycle and time of a failed model, and goes on from the last state" {
          let state = (first sound (reading 1.0 0.0)).State
          let next model = (Filter.step (make model) state (reading 2.0 0.5)).Posterior
          let expected = mean (next sound)
          let error = fails [ "boom" ] (fun () -> next (walk (fun () -> failwith "boom")))
          Expect.equal (error.Cycle, error.Time) (Nullable 1L, Nullable 2.0) "where"
          Expect.equal (mean (next sound)) expected "the state survives"
      }

      test $"pitfall 18: {name} uses counts or refuses them" {
          let rate = Operator.Linear(array2D [ [ 1.0 ] ], [| 20.0 |])
          let counted count = Observation.Counts(0.0, [| count |], rate) |> Observation.withPositions [| [| 0.0 |] |]
          let after count = mean (first sound (counted count)).Posterior
          if takesCounts then
              Expect.isGreaterThan (after 30.0) (after 10.0) "a higher count"
          else
              refuses [ "Poisson" ] (fun () -> after 30.0)
      }

      test $"pitfall 26: {name} lets go of old observations and beliefs" {
          let endless = Seq.initInfinite (fun k -> reading (float k) 0.0)
          use cycles = (Filter.run (make sound) key 0.0 start endless).GetEnumerator()
          let weakly (cycle: Cycle<'Belief>) = [ WeakReference cycle.Posterior; WeakReference cycle.Observation ]
          let seen = List.init 30 (fun _ -> if cycles.MoveNext() then weakly cycles.Current else [])
          GC.Collect()
          // A method may keep the first of each, for a gain that it reuses.
          Expect.isFalse (List.concat seen[2..24] |> List.exists _.IsAlive) "they are collected"
      } ]

/// Members with exactly the prior's moments.
let private members =
    let draws = Ensemble.Sample(key, 100, prior)
    Ensemble(1.0 + (draws.ToMatrix() - draws.Mean[0]) * sqrt (2.0 / draws.Variance[0]))

let private etkf model = Ensemble.filter model Etkf.analysis
let private variational, particles, hybrid =
    VariationalOptions.Default, ParticleOptions.Default, HybridOptions.Default
let private taper = Localization.step 1.0 (Domain.Line 1)

let private analyses: (string * Analysis<Ensemble>) list =
    [ "the ETKF", Etkf.analysis
      "the LETKF", Letkf.analysis taper
      "the EnKF", Enkf.analysis EnkfOptions.Default
      "the DEnKF", Denkf.analysis
      "the EnSRF", Ensrf.analysis
      "the EAKF", Eakf.analysis
      "the localized EAKF", Eakf.localized taper
      "the EnKF-N", EnkfN.analysis
      "hybrid 3D-Var", Hybrid.threeDVar hybrid prior.Covariance Etkf.analysis ]

[<Tests>]
let tests =
    testList
        "Every filter"
        [ yield! promises "the Kalman filter" false prior Kalman.filter
          yield! promises "the information filter" false (Information.FromGaussian prior) InformationFilter.filter
          yield! promises "the EKF" false prior Ekf.filter
          yield! promises "the second-order filter" false prior (SecondOrder.filter SecondOrderTerms.Means)
          yield! promises "the UKF" false prior (Ukf.filter SigmaPoints.Default)
          yield! promises "3D-Var" true prior (ThreeDVar.filter variational noise)
          yield! promises "4D-Var" true prior (FourDVar.filter variational noise)
          yield! promises "Nakano's method" true prior (Envar.filter EnvarOptions.Default noise)
          for name, analysis in analyses do
              yield! promises name false members (fun model -> Ensemble.filter model analysis)
          yield! promises "hybrid 4D-Var" false members (fun m -> Hybrid.fourDVar hybrid prior.Covariance m (etkf m))
          yield! promises "the fixed-lag smoother" false (LaggedEnsemble members) (etkf >> EnsembleSmoother.fixedLag 2)
          let iterated model = Ienks.filter 2 model (Ienks.analysis SolverOptions.Default)
          yield! promises "the iEnKS" false (WindowEnsemble members) iterated
          let adaptive = etkf >> AdaptiveInflation.filter AdaptiveOptions.Default
          yield! promises "adaptive inflation" false (InflatedEnsemble members) adaptive
          let bootstrap model = Particles.filter particles model Bootstrap.analysis
          yield! promises "the bootstrap filter" true (Particles members) bootstrap ]
