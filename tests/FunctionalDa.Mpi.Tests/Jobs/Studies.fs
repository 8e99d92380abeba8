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

      "ES-MDA is the local one, and drops the same failed members",
      fun world ->
          let broken = (drawn 3 11).Member(9).ToArray()
          let simulator =
              Operator.FromFunction(
                  3,
                  2,
                  fun (x: float[]) -> if x = broken then failwith "crash" else [| x[0] * x[1]; x[2] |]
              )
          let calibrate operator =
              EsMda.calibrate
                  (EsMdaOptions.withMinimumMembers 5 EsMdaOptions.Default)
                  key
                  (through operator 0)
                  (drawn 3 11)
          let divided = calibrate (world.Distribute simulator)
          Expect.equal divided.Posterior.Count 10 "survivors"
          sameBits "members" divided.Posterior (calibrate simulator).Posterior

      "Nakano's method is the local one, with a share of the runs",
      fun world ->
          let solve (divide: Model -> Model) =
              let calls = ref 0
              let decay (_: Interval) (x: float[]) =
                  Threading.Interlocked.Increment &calls.contents |> ignore
                  x |> Array.map (fun value -> value / (1.0 + 0.01 * value))
              let counts = [ Observation.Counts(1.0, [| 14.0; 31.0; 9.0 |], Operator.Identity 3) ]
              let problem =
                  VariationalProblem.Logarithmic(divide (Model.FromFunction(3, decay)), 0.0, gaussian 3, counts)
              let result = Envar.solve (EnvarOptions.withMembers 25 EnvarOptions.Default) key problem
              result.Estimate, float calls.Value
          let (actual, share), (expected, all) = solve (fun model -> world.Distribute model), solve id
          closeAll 0.0 "estimate" actual expected
          Expect.isLessThan share (1.3 * all / float world.Size) "runs on this rank"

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
