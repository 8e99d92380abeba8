namespace FunctionalDa.Mpi

open System
open System.IO

/// Where an MPI's library may be. Modules, Cray and Homebrew keep theirs out of the system loader's sight.
module internal Installations =
    let names (family: Family) : string list =
        match family with
        | Family.Mpich -> [ "libmpich.so.12"; "libmpi.so.12"; "libmpi_cray.so.12"; "libmpi.12.dylib" ]
        | Family.OpenMpi -> [ "libmpi.so.40"; "libmpi.40.dylib" ]

    /// Cray names its library after the compiler, as in libmpi_gnu_123.so.12.
    let private patterns (family: Family) : string list =
        let compilers = if family = Family.Mpich then [ "gnu"; "intel"; "nvidia"; "amd"; "aocc" ] else []
        names family @ [ for compiler in compilers -> $"libmpi_{compiler}*.so.12" ]

    let private orNothing (look: unit -> 'T list) : 'T list =
        try
            look ()
        with
        | :? IOException
        | :? UnauthorizedAccessException -> []

    /// The folder above a program's own, once links are followed.
    let private rootOf (program: string) : string list =
        orNothing (fun () ->
            let real = File.ResolveLinkTarget(program, true) |> Option.ofObj |> Option.map _.FullName
            [ Path.GetFullPath(Path.Combine(defaultArg real program, "..", "..")) ])

    let private starters =
        set
            [ "hydra_pmi_proxy"
              "mpiexec.hydra"
              "orted"
              "orterun"
              "prted"
              "prte"
              "prterun"
              "mpiexec"
              "mpirun" ]

    /// The installation of the launcher among a process's ancestors. Only Linux tells.
    let rec launcherRoot (id: int) : string list =
        orNothing (fun () ->
            let status = File.ReadAllLines $"/proc/{id}/status"
            match status |> Array.tryFind _.StartsWith("PPid:", StringComparison.Ordinal) with
            | Some line when int line[5..] > 0 ->
                let parent = int line[5..]
                match FileInfo($"/proc/{parent}/exe").LinkTarget with
                | null -> []
                | program when starters.Contains(Path.GetFileName program) -> rootOf program
                | _ -> launcherRoot parent
            | _ -> [])

    /// The files to try, the likeliest first. A bare name is for the system's loader to find.
    let candidates (variable: string -> string) (launchers: string list) (families: Family list) : string list =
        let paths (variables: string list) =
            [ for name in variables do
                  for list in Option.toList (Option.ofObj (variable name)) do
                      yield! list.Split Path.PathSeparator |> Array.filter Path.IsPathRooted ]
        let under (roots: string list) =
            [ for root in roots do
                  for folder in [ "lib"; "lib64"; "lib/release" ] -> Path.Combine(root, folder) ]
        let filesIn (folders: string list) =
            [ for folder in List.filter Directory.Exists folders do
                  for pattern in List.collect patterns families do
                      yield! orNothing (fun () -> List.sort (List.ofArray (Directory.GetFiles(folder, pattern)))) ]
        let bare = List.collect names families
        let modules = [ "CRAY_MPICH_DIR"; "I_MPI_ROOT"; "OPAL_PREFIX"; "MPI_HOME"; "MPI_ROOT"; "MPI_DIR"; "MPICH_DIR" ]
        let onPath = [ for folder in paths [ "PATH" ] -> Path.Combine(folder, "mpiexec") ] |> List.filter File.Exists
        [ yield! (if launchers = [ "/usr" ] then bare else filesIn (under launchers))
          yield! filesIn (paths [ "LD_LIBRARY_PATH"; "DYLD_LIBRARY_PATH"; "CRAY_LD_LIBRARY_PATH" ])
          yield! filesIn (under (paths modules))
          yield! bare
          yield!
              filesIn (
                  under (List.collect rootOf onPath @ paths [ "HOMEBREW_PREFIX" ] @ [ "/opt/homebrew"; "/usr/local" ])
              ) ]
        |> List.distinct
