/// Checks that dividing independent runs among the ranks changes no result.
module FunctionalDa.Mpi.Tests.Studies

open System
open Expecto
open FunctionalDa
open FunctionalDa.Mpi
open FunctionalDa.Tests

let private lorenz = Lorenz96.model 41

let checks: (string * (World -> unit)) list =
    [ "a twin experiment has the local scores, divided by run or by variable",
      fun world ->
          let experiment =
              TwinExperiment(lorenz, gaussian 41, Operator.Identity 41, Covariance.Scalar(41, 1.0), 0.05, 3)
              |> TwinExperiment.withRuns 4
          let scores contender experiment =
              let s = (TwinExperiment.compare key [ contender ] experiment).Methods[0]
              Array.concat [ s.RmseByRun; s.RankHistogram; [| s.Spread; s.Crps; s.InnovationMeanSquare |] ]
          let local = Contender.ofEnsemble "local" 7 (Ensemble.filter lorenz (Letkf.analysis (ring 41)))
          let divided =
              Contender.Create(
                  "divided",
                  Distributed.filter world lorenz (Distributed.letkf world (ring 41)),
                  fun key prior -> DistributedEnsemble.Sample(world, key, 7, prior)
              )
          let cycles = ref 0
          let counted =
              world.Distribute experiment
              |> TwinExperiment.withProgress (fun () -> Threading.Interlocked.Increment &cycles.contents |> ignore)
          closeAll 0.0 "by run" (scores local counted) (scores local experiment)
          Expect.equal cycles.Value (3 * world.Divide(4).Counts[world.Rank]) "cycles on this rank"
          closeAll 0.0 "by variable" (scores divided experiment) (scores local experiment)

      "forward runs are divided, and give the local result",
      fun world ->
          let calls = ref 0
          let simulate (_: Interval) (x: float[]) =
              Threading.Interlocked.Increment &calls.contents |> ignore
              Array.map sin x
          let model = Model.FromFunction(41, simulate) |> Model.withNoise (Covariance.Scalar(41, 0.1))
          let ahead model = Ensemble.forecast model key (Interval(0.0, 0.1)) (drawn 41 7)
          let divided = ahead (world.Distribute model)
          Expect.equal calls.Value (world.Divide(7).Counts[world.Rank]) "runs on this rank"
          sameBits "simulator" divided (ahead model)
          sameBits "ODE" (ahead (world.Distribute lorenz)) (ahead lorenz)

      "Monte Carlo runs are divided, and come back in order",
      fun world ->
          let draws (run: int) = key.Split(int64 run).Normals run
          Expect.equal (world.Map(5, draws)) (Array.init 5 draws) "results"
          let ranks = world.Map(5, fun _ -> [| float world.Rank |])
          Expect.equal (Array.distinct ranks).Length world.Size "ranks that took part" ]
