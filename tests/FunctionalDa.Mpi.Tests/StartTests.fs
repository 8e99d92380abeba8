module FunctionalDa.Mpi.Tests.StartTests

open System
open System.IO
open System.Reflection
open Expecto
open FunctionalDa.Mpi
open FunctionalDa.Tests

let private detect (variables: (string * string) list) =
    let launcher = Launcher.detect (fun name -> Map(variables).TryFind name |> Option.toObj)
    launcher.Families.Head, launcher.Ranks

let rec private mentionsFSharp (kind: Type) =
    (not (isNull kind.Namespace) && kind.Namespace.StartsWith "Microsoft.FSharp")
    || Array.exists mentionsFSharp kind.GenericTypeArguments

/// Lends a folder that has these empty files.
let private installed (files: string list) (check: string -> unit) =
    let root = Directory.CreateTempSubdirectory("mpi-module").FullName
    try
        for file in files do
            Directory.CreateDirectory(Path.GetDirectoryName $"{root}/{file}") |> ignore
            File.WriteAllText($"{root}/{file}", "")
        check root
    finally
        Directory.Delete(root, true)

[<Tests>]
let tests =
    testList
        "start"
        [ test "the launcher is known by its variables, and an mpiexec comes before Slurm" {
              let slurm = "SLURM_STEP_NUM_TASKS", "8"
              Expect.equal
                  (detect [ slurm; "OMPI_COMM_WORLD_SIZE", "3"; "PMIX_RANK", "0" ])
                  (Family.OpenMpi, 3)
                  "Open MPI"
              Expect.equal (detect [ slurm; "MPI_LOCALNRANKS", "2"; "PMI_SIZE", "4" ]) (Family.Mpich, 4) "MPICH"
              Expect.equal (detect [ slurm; "PMIX_RANK", "5" ]) (Family.OpenMpi, 8) "srun --mpi=pmix"
              Expect.equal (detect [ slurm; "PMI_SIZE", "8" ]) (Family.Mpich, 8) "srun --mpi=pmi2"
              Expect.equal (detect [ "PALS_RANKID", "5"; "PMIX_RANK", "5" ]) (Family.Mpich, 6) "Cray"
          }

          test "the libraries of modules, Cray and Homebrew are found" {
              let files =
                  [ "m/lib/libmpi.so.12"
                    "cray/lib/libmpi_gnu_123.so.12"
                    "brew/lib/libmpi.40.dylib"
                    "m/bin/mpiexec" ]
              installed files (fun root ->
                  let find (name: string) (folder: string) (launchers: string list) =
                      let variable asked = if asked = name then $"{root}/{folder}" else null
                      Installations.candidates variable launchers [ Family.Mpich; Family.OpenMpi ]
                  Expect.equal (find "LD_LIBRARY_PATH" "m/lib" []).Head $"{root}/{files[0]}" "before the system's"
                  Expect.equal (find "CRAY_MPICH_DIR" "cray" []).Head $"{root}/{files[1]}" "Cray"
                  Expect.equal (find "MPI_HOME" "m" [ "/usr" ]).Head "libmpich.so.12" "the system's launcher"
                  Expect.contains (find "HOMEBREW_PREFIX" "brew" []) $"{root}/{files[2]}" "Homebrew"
                  Expect.contains (find "PATH" "m/bin" []) $"{root}/{files[0]}" "beside mpiexec")
          }

          test "ranks load the library that is installed with their launcher" {
              require mpich
              installed [ "bin/empty"; "lib/empty" ] (fun root ->
                  let system =
                      Directory.GetDirectories("/usr/lib", "*-linux-gnu")
                      |> Array.map (fun folder -> $"{folder}/{mpich.Library}")
                  File.Copy(Array.find File.Exists system, $"{root}/lib/libmpi.so.12")
                  for program in [ mpich.Launcher; "hydra_pmi_proxy" ] do
                      File.Copy($"/usr/bin/{program}", $"{root}/bin/{program}")
                  let loaded =
                      launch { mpich with Launcher = $"{root}/bin/{mpich.Launcher}" } 2 (job [ "library" ])
                      |> succeeded
                  Expect.isNonEmpty loaded "libraries"
                  Expect.all loaded _.EndsWith($"{root}/lib/libmpi.so.12") "the launcher's own")
          }

          test "without a library the message says what to install" {
              raised<MpiException> [ "no-such-mpi.so"; "apt install mpich"; "FDA_MPI_LIBRARY" ] (fun () ->
                  Library.load (Launcher.detect (fun _ -> null)) "no-such-mpi.so")
              |> ignore
          }

          for mpi, other in [ mpich, openMpi; openMpi, mpich ] do
              test $"{other.Name}'s library is refused under {mpi.Name}'s launcher" {
                  require other
                  launchWith [ "FDA_MPI_LIBRARY", other.Library ] mpi 2 (job [])
                  |> failedWith [ $"started by {mpi.Name}'s mpiexec"; $"Start it with {other.Name}'s mpiexec" ]
              }

          test "without a launcher a program is one rank" {
              require mpich
              Expect.equal (succeeded (execute [] (job []))) [ "1 ranks" ] "output"
          }

          test "ranks that MPI cannot join do not run as separate jobs" {
              require mpich
              execute [ "SLURM_STEP_NUM_TASKS", "3" ] (job []) |> failedWith [ "separate jobs"; "--mpi=pmi2" ]
          }

          property 200 "a partition covers its items once, evenly" (fun key ->
              let draws = key.Uniforms 3
              let total, block, ranks = int (50.0 * draws[0]), 1 + int (4.0 * draws[1]), 1 + int (9.0 * draws[2])
              let partition = Partition.OfBlocks(total, block, ranks)
              Expect.equal (Array.collect partition.Items [| 0 .. ranks - 1 |]) [| 0 .. total - 1 |] "items"
              Expect.all [ 0 .. total - 1 ] (fun i -> partition.Holds(partition.Owner i, i)) "owners"
              Expect.all partition.Firsts (fun first -> first % block = 0 || first = total) "whole blocks"
              Expect.isLessThan (Array.max partition.Counts - Array.min partition.Counts) (2 * block) "balance")

          test "C# meets no F# type, outside the module that is for F#" {
              let signatures =
                  [ for kind in typeof<World>.Assembly.GetExportedTypes() do
                        if kind.Name <> "Distributed" then
                            for method in
                                kind.GetMethods(BindingFlags.Public ||| BindingFlags.Static ||| BindingFlags.Instance) do
                                yield method.ReturnType
                                yield! method.GetParameters() |> Seq.map _.ParameterType ]
              Expect.contains signatures typeof<DistributedEnsemble> "the scan sees the filters"
              Expect.isEmpty (List.filter mentionsFSharp signatures) "F# types"
          } ]
