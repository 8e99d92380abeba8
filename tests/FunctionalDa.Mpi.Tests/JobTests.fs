module FunctionalDa.Mpi.Tests.JobTests

open System.IO
open System.Text.RegularExpressions
open Expecto
open FunctionalDa
open FunctionalDa.IO
open FunctionalDa.Tests

let private starting (prefix: string) = List.filter (fun (line: string) -> line.StartsWith prefix)

let private under (mpi: Mpi) =
    let jobs = [ for ranks in 1..3 -> ranks, lazy (launch mpi ranks (job [ "checks" ])) ]
    testList
        mpi.Name
        [ for ranks, outcome in jobs do
              test $"{ranks} ranks pass every check, and only rank 0 prints" {
                  let expected = Programs.checks |> List.map (fun (name, _) -> $"passed: {name}")
                  Expect.equal (succeeded outcome.Value |> starting "passed") expected "checks"
              }

          test "the ETKF has the same bits on 1, 2 and 3 ranks" {
              let digests = jobs |> List.collect (fun (_, outcome) -> succeeded outcome.Value |> starting "digest")
              Expect.equal digests (List.replicate 3 digests.Head) "digests"
          }

          test "a job whose model throws, and one whose rank is killed, resume on other ranks to the unbroken result" {
              let folder = Directory.CreateTempSubdirectory "recovery"
              let path = Path.Combine(folder.FullName, "run.fda")
              let saved () = Checkpoint.Load(path, "letkf").State<Ensemble>(0, 41)
              try
                  launch mpi 2 (job [ "resume"; path; "throw" ])
                  |> failedWith [ "cycle 3"; "member 4"; "the solver diverged" ]
                  Expect.equal (saved ()).Cycles 3L "cycles saved before the model threw"
                  launch mpi 3 (job [ "resume"; path; "kill" ]) |> failedWith []
                  Expect.equal (saved ()).Cycles 6L "cycles saved before the kill"
                  launch mpi 2 (job [ "resume"; path; "none" ]) |> succeeded |> ignore
                  sameBits "the last members" (saved ()).Belief (Recovery.unbroken ()).Belief
              finally
                  folder.Delete true
          }

          test "a null reference and a division by zero in a model are exceptions" {
              let lines = launch mpi 2 (job [ "faults" ]) |> succeeded
              Expect.equal lines.Length 2 "failures"
              Expect.stringContains lines[0] "Object reference" "the first"
              Expect.stringContains lines[1] "divide by zero" "the second"
          }

          test "a message may exceed 2³¹ bytes" { launch mpi 2 (job [ "large" ]) |> succeeded |> ignore }

          for others in [ "waiting"; "busy" ] do
              test $"a failure in the program ends ranks that are {others}, and is reported once" {
                  let outcome = launch mpi 3 (job [ "stray"; others ])
                  failedWith [] outcome
                  Expect.equal (Regex.Count(outcome.Errors, "The input of rank 1 is missing")) 1 outcome.Errors
              }

          test "a rank that ends early does not leave the others waiting" {
              launch mpi 2 (job [ "early" ]) |> failedWith [ "rank 1 is at the end of the program" ]
          } ]

[<Tests>]
let tests =
    testList
        "jobs"
        [ under mpich
          under openMpi

          // A rank that spins is busy for all of its wait. Other work on the machine can only lower the share.
          test "ranks that outnumber their cores leave them free while they wait" {
              let share = launchWith [ "DOTNET_PROCESSOR_COUNT", "1" ] mpich 2 (job [ "waits" ]) |> succeeded
              Expect.isLessThan (float share.Head) 0.6 "the share of the wait spent on a core"
          }

          test "the C# benchmark has the same error on 1 and 2 ranks" {
              let error ranks =
                  launch mpich ranks (program "FunctionalDa.Mpi.Benchmark" @ [ "letkf"; "101"; "1" ])
                  |> succeeded
                  |> starting "rmse: 0."
                  |> List.exactlyOne
              Expect.equal (error 2) (error 1) "rmse"
          } ]
