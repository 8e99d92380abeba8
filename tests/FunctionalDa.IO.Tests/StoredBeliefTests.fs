/// format-1-beliefs.ckpt was written field by field from docs/checkpoints.md. It never changes.
module FunctionalDa.IO.Tests.StoredBeliefTests

open System
open System.IO
open Expecto
open FunctionalDa
open FunctionalDa.IO

let private path = Path.Combine(AppContext.BaseDirectory, "format-1-beliefs.ckpt")
let private stored = lazy Checkpoint.Load(path, "every kind")

/// Checks the moments of the state at an index, and returns its belief.
let private holds<'Belief when 'Belief :> IBelief> (index: int) (mean: float list) (variance: float list) : 'Belief =
    let state = stored.Value.State<'Belief>(index, 2)
    Expect.equal (state.Cycles, state.Time) (int64 index, float index / 2.0) "the place"
    for expected, found in Seq.zip (mean @ variance) (Seq.append state.Belief.Mean state.Belief.Variance) do
        Expect.isTrue (found = expected || abs (found - expected) < 1e-14) $"state {index}: {found} for {expected}"
    state.Belief

[<Tests>]
let tests =
    testList
        "stored beliefs of format 1"
        [ test "Gaussians in each form" {
              for index in 0..2 do
                  let covariance = (holds<Gaussian> index [ 1.0; -2.0 ] [ 4.0; 2.0 ]).Covariance.ToMatrix()
                  Expect.equal covariance[0, 1] (if index = 0 then 0.0 else 2.0) "the covariance"
              Expect.isTrue (holds<Gaussian> 3 [ 1.0; 0.0 ] [ 4.0; infinity ]).IsDiffuse "diffuse"
              holds<Information> 4 [ 1.5; 2.0 ] [ 0.25; 0.0625 ] |> ignore
          }
          test "ensembles and particles" {
              let mean, variance = [ 2.0; 20.0 ], [ 1.0; 100.0 ]
              Expect.equal (holds<Ensemble> 5 mean variance).Count 3 "members"
              Expect.sequenceEqual (holds<InflatedEnsemble> 6 mean variance).Factors [ 1.25; 1.5 ] "factors"
              let earlier = Seq.exactlyOne (holds<LaggedEnsemble> 7 mean variance).Earlier
              Expect.equal (earlier.Time, earlier.Ensemble.Mean[1]) (3.0, 8.0) "the earlier members"
              holds<WindowEnsemble> 8 mean variance |> ignore
              holds<Particles> 9 [ 1.75; 17.5 ] [] |> ignore
          }
          test "they are written again as the same bytes" {
              let copy = newPath ()
              stored.Value.Save copy
              Expect.equal (File.ReadAllBytes copy) (File.ReadAllBytes path) "bytes"
          } ]
