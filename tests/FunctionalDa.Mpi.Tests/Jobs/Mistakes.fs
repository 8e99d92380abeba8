/// Checks that what goes wrong on one rank is raised on all, which can then go on.
module FunctionalDa.Mpi.Tests.Mistakes

open Expecto
open FunctionalDa
open FunctionalDa.Mpi
open FunctionalDa.Tests

let private lorenz = Lorenz96.model 41

let private step world model analysis observation =
    Filter.step (Distributed.filter world model analysis) (FilterState(key, 0.0, shared world 41 7)) observation

let private onSeveral (check: World -> unit) (world: World) =
    if world.Size > 1 then
        check world

let checks: (string * (World -> unit)) list =
    [ "every rank learns the cycle, the member and the cause",
      fun world ->
          let last = (drawn 41 7).Member(6).ToArray()
          let spoil (x: float[]) = if x = last then failwith "no licence" else x
          let observed = through (Operator.FromFunction(41, 41, spoil)) 0
          for model, observation in [ Model.FromFunction(41, fun _ x -> spoil x), everywhere 41 1; lorenz, observed ] do
              let error =
                  fails [ "cycle 0"; "no licence" ] (fun () -> step world model (Distributed.etkf world) observation)
              Expect.equal error.Member.Value 6 "member"
          raised<exn> [ "third run" ] (fun () ->
              world.Map(3, fun run -> if run = 2 then failwith "third run" else [||]))
          |> ignore

      "a bad member is refused on every rank",
      fun world ->
          refuses [ "state(4)"; "NaN" ] (fun () ->
              DistributedEnsemble.FromMembers(world, 1, 5, fun j -> [| (if j = 4 then nan else 1.0) |]))

      "wrong sizes are refused",
      fun world ->
          refuses [ "41"; "42" ] (fun () -> step world lorenz (Distributed.etkf world) (everywhere 42 1))
          refuses [ "41"; "42" ] (fun () -> step world lorenz (Distributed.letkf world (ring 42)) (everywhere 41 1))

      "a local analysis is not run on a share",
      onSeveral (fun world ->
          refuses [ "needs whole states" ] (fun () -> step world lorenz Etkf.analysis (everywhere 41 1))
          refuses [ "Distributed.filter" ] (fun () -> Distributed.etkf world key (everywhere 41 1) (drawn 41 7)))

      "ranks that make different calls are told so",
      onSeveral (fun world ->
          let ensemble = shared world 41 7
          fails [ "reading a mean"; "reading a variance" ] (fun () ->
              if world.Rank = 0 then ensemble.Mean else ensemble.Variance)
          |> ignore)

      "ranks with different seeds or observations are told so",
      onSeveral (fun world ->
          fails [ "same seed" ] (fun () -> DistributedEnsemble.Sample(world, Key(uint64 world.Rank), 7, gaussian 41))
          |> ignore
          let observation = (everywhere 41 1).At(0.05, values world.Rank 41)
          fails [ "analysing"; "observations" ] (fun () -> step world lorenz (Distributed.etkf world) observation)
          |> ignore)

      "divided work is not nested",
      fun world -> raised<exn> [ "nested" ] (fun () -> world.Map(1, fun _ -> (shared world 3 2).Variable 0)) |> ignore ]
