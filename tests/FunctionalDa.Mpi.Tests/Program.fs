module FunctionalDa.Mpi.Tests.Program

open Expecto
open FunctionalDa.Mpi

[<EntryPoint>]
let main arguments =
    match List.ofArray arguments with
    | "job" :: rest ->
        try
            World.Run(Programs.run rest)
        with :? MpiException as error ->
            eprintfn "%s" error.Message
            2
    | _ -> runTestsInAssemblyWithCLIArgs [] arguments
