module FunctionalDa.Tests.Program

[<EntryPoint>]
let main arguments = Expecto.Tests.runTestsInAssemblyWithCLIArgs [] arguments
