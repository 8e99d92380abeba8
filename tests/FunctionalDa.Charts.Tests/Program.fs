module FunctionalDa.Charts.Tests.Program

open Expecto

[<EntryPoint>]
let main arguments =
    try
        runTestsInAssemblyWithCLIArgs [] arguments
    finally
        Browser.close ()
