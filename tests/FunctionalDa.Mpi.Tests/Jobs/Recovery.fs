/// A run that saves every cycle, may be broken, and resumes; and checks of its checkpoints.
module FunctionalDa.Mpi.Tests.Recovery

open System.Diagnostics
open System.IO
open Expecto
open FunctionalDa
open FunctionalDa.IO
open FunctionalDa.Mpi
open FunctionalDa.Tests

let private observations = List.map (everywhere 41) [ 1..9 ]

/// A noisy model that first calls `visit` with the number of the cycle, from 0.
let private model (visit: int -> unit) =
    let advance (interval: Interval) (x: float[]) =
        visit (int (round (interval.Start / 0.05)))
        (Lorenz96.model 41).Advance(interval, x)
    Model.FromFunction(41, advance) |> Model.withNoise (Covariance.Scalar(41, 0.1))

/// The last state of the local run that never stopped.
let unbroken () =
    let filter = Ensemble.filter (model ignore) (tuned (Letkf.analysis (ring 41)))
    (observations |> Filter.run filter key 0.0 (drawn 41 7) |> Seq.last).State

/// Goes on from the checkpoint, if there is one. The last rank's model throws at cycle 3, or is killed at cycle 6.
let run (path: string) (mishap: string) (world: World) =
    let visit cycle =
        match mishap, cycle with
        | "throw", 3 when world.Rank = world.Size - 1 -> failwith "the solver diverged"
        | "kill", 6 when world.Rank = world.Size - 1 -> Process.GetCurrentProcess().Kill()
        | _ -> ()
    let filter = Distributed.filter world (model visit) (tuned (Distributed.letkf world (ring 41)))
    let state =
        if File.Exists path then
            DistributedCheckpoint.Load(world, path, "letkf", 41)
        else
            FilterState(key, 0.0, shared world 41 7)
    for cycle in Filter.resume filter state (List.skip (int state.Cycles) observations) do
        DistributedCheckpoint.Save(path, "letkf", cycle.State)

/// The ranks of a test's job share a temporary folder of their own.
let private scratch (name: string) = Path.Combine(Path.GetTempPath(), name)

let checks: (string * (World -> unit)) list =
    [ "a checkpoint of several bands is the local file, and reads back",
      fun world ->
          let path, local = scratch "bands.fda", drawn 30_001 23
          DistributedCheckpoint.Save(path, "etkf", FilterState(key, 0.5, shared world 30_001 23))
          use expected = new MemoryStream()
          Checkpoint("etkf").With(FilterState(key, 0.5, local)).Write expected
          Expect.isTrue (File.ReadAllBytes path = expected.ToArray()) "the same bytes"
          let state = DistributedCheckpoint.Load(world, path, "etkf", 30_001)
          Expect.equal (state.Key, state.Cycles, state.Time) (key, 0L, 0.5) "the place in the run"
          Expect.isTrue ((collect state.Belief).ToMatrix().Equals(local.ToMatrix())) "the same members"

      "a checkpoint keeps what adaptive inflation has learnt",
      fun world ->
          let path, options = scratch "adaptive.fda", AdaptiveOptions.withLocalization (ring 41) AdaptiveOptions.Default
          let filter = Distributed.filter world (model ignore) (Distributed.etkf world) |> Distributed.adaptive options
          let saved = (Filter.step filter (FilterState(key, 0.0, shared world 41 7)) observations.Head).State
          let learnt = saved.Belief.InflationFactors
          DistributedCheckpoint.Save(path, "etkf", saved)
          Expect.isGreaterThan (learnt.Maximum()) 1.0 "something was learnt"
          closeAll 0.0 "locally" (Checkpoint.Load(path, "etkf").State<InflatedEnsemble>(0, 41).Belief.Factors) learnt
          closeAll 0.0 "divided" (DistributedCheckpoint.Load(world, path, "etkf", 41).Belief.InflationFactors) learnt

      "every rank refuses a checkpoint that does not fit",
      fun world ->
          let path, state = scratch "small.fda", FilterState(key, 0.0, shared world 5 3)
          let refused words (work: unit -> 'T) = raised<InputException> words (work >> box) |> ignore
          DistributedCheckpoint.Save(path, "etkf", state)
          refused [ "'etkf', not 'letkf'" ] (fun () -> DistributedCheckpoint.Load(world, path, "letkf", 5))
          refused [ "5 variables, not 6" ] (fun () -> DistributedCheckpoint.Load(world, path, "etkf", 6))
          if world.Rank = 0 then
              File.WriteAllBytes(path, File.ReadAllBytes(path)[..100])
          refused [ "cut short" ] (fun () -> DistributedCheckpoint.Load(world, path, "etkf", 5))
          refused [ "folder" ] (fun () -> DistributedCheckpoint.Save(scratch "none/a.fda", "etkf", state)) ]
