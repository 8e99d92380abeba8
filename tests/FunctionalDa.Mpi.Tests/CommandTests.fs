module FunctionalDa.Mpi.Tests.CommandTests

open System.Text.Json.Nodes
open System.Text.RegularExpressions
open Expecto

let private fda (line: string) = program "fda" @ List.ofArray (line.Split ' ')

/// Standard output must be one JSON object and nothing else.
let private scores (outcome: Outcome) =
    succeeded outcome |> ignore
    let results = JsonNode.Parse(outcome.Output).Item("results").AsArray()
    for result in results do
        result.AsObject().Remove "seconds" |> ignore
    results.ToJsonString()

[<Tests>]
let tests =
    testList
        "fda twin --mpi"
        [ for mpi, ranks, line in
              [ openMpi, 3, "twin lorenz96 --method letkf,etkf,free --cycles 410 --scores --json"
                mpich, 2, "twin dispersion --method kalman,pf --runs 3 --cycles 20 --json" ] do
              test $"{line} gives the local scores under {mpi.Name}" {
                  Expect.equal
                      (scores (launch mpi ranks (fda $"{line} --mpi")))
                      (scores (execute [] (fda line)))
                      "scores"
              }

          test "a mistake is reported once" {
              let outcome = launch mpich 2 (fda "twin lorenz96 --members one --mpi")
              Expect.equal (outcome.Code, Regex.Count(outcome.Errors, "fda: ")) (2, 1) outcome.Errors
          }

          test "a missing library is a usage error, with no stack trace" {
              let outcome = execute [ "FDA_MPI_LIBRARY", "no-such-mpi.so" ] (fda "twin lorenz96 --mpi")
              Expect.equal (outcome.Code, outcome.Errors.Trim().Split('\n').Length) (2, 1) outcome.Errors
              failedWith [ "No MPI library" ] outcome
          } ]
