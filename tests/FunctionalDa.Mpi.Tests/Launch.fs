/// Starts jobs on this machine, with their ranks on shared memory and the loopback interface.
[<AutoOpen>]
module FunctionalDa.Mpi.Tests.Launch

open System
open System.Diagnostics
open System.IO
open Expecto

type Mpi = { Name: string; Launcher: string; Options: string; Library: string }

let mpich =
    { Name = "MPICH"
      Launcher = "mpiexec.mpich"
      Options = "-launcher fork -hosts 127.0.0.1"
      Library = "libmpich.so.12" }

let openMpi =
    { Name = "Open MPI"
      Launcher = "mpiexec.openmpi"
      Options = "--allow-run-as-root --oversubscribe --bind-to none"
      Library = "libmpi.so.40" }

let private thisMachine =
    [ "UCX_TLS", "self,sm"
      "OMPI_MCA_btl", "self,vader"
      "OMPI_MCA_plm", "isolated"
      "OMPI_MCA_oob_tcp_if_include", "lo" ]

type Outcome = { Code: int; Output: string; Errors: string }

let require (mpi: Mpi) =
    let folders = Environment.GetEnvironmentVariable("PATH").Split Path.PathSeparator
    if not (folders |> Array.exists (fun folder -> File.Exists(Path.Combine(folder, mpi.Launcher)))) then
        skiptest $"{mpi.Launcher} is not installed"

/// `dotnet ASSEMBLY`, for a program that is built beside the tests.
let program (assembly: string) = [ "dotnet"; Path.Combine(AppContext.BaseDirectory, $"{assembly}.dll") ]

let job (arguments: string list) = program "FunctionalDa.Mpi.Tests" @ "job" :: arguments

/// Runs a command to its end. One that has not ended in two minutes has hung.
let execute (variables: (string * string) list) (command: string list) =
    let start = ProcessStartInfo(command.Head, command.Tail)
    start.RedirectStandardInput <- true
    start.RedirectStandardOutput <- true
    start.RedirectStandardError <- true
    // Launchers that start together race to make a shared folder.
    let scratch = Directory.CreateTempSubdirectory "mpi"
    for name, value in ("TMPDIR", scratch.FullName) :: thisMachine @ variables do
        start.Environment[name] <- value
    use running = Process.Start start
    try
        let output, errors = running.StandardOutput.ReadToEndAsync(), running.StandardError.ReadToEndAsync()
        if not (running.WaitForExit(TimeSpan.FromMinutes 2.0)) then
            running.Kill true
            failtest $"The job hung.\n{output.Result}\n{errors.Result}"
        { Code = running.ExitCode; Output = output.Result; Errors = errors.Result }
    finally
        scratch.Delete true

let launchWith variables (mpi: Mpi) (ranks: int) (command: string list) =
    require mpi
    execute variables (mpi.Launcher :: List.ofArray (mpi.Options.Split ' ') @ "-n" :: string ranks :: command)

let launch = launchWith []

let succeeded (outcome: Outcome) =
    Expect.equal outcome.Code 0 $"the exit code of a job that wrote\n{outcome.Output}\n{outcome.Errors}"
    outcome.Output.Split('\n', StringSplitOptions.RemoveEmptyEntries) |> List.ofArray

let failedWith (words: string list) (outcome: Outcome) =
    Expect.notEqual outcome.Code 0 "the exit code"
    for word in words do
        Expect.stringContains outcome.Errors word "the job names the cause"
