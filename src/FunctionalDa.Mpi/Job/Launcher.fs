namespace FunctionalDa.Mpi

open System

/// MPI cannot start: there is no library, or it does not match the launcher. The message says what to do.
[<Sealed>]
type MpiException internal (message: string) =
    inherit Exception(message)

/// The two binary interfaces of MPI. Intel MPI, MVAPICH and Cray MPICH have MPICH's.
[<RequireQualifiedAccess>]
type internal Family =
    | Mpich
    | OpenMpi

    member this.Name: string = if this = Mpich then "MPICH" else "Open MPI"

/// What started this process, as its environment tells.
type internal Launcher =
    {
        Name: string
        /// The families that can work with it, the likeliest first.
        Families: Family list
        /// It started at least this many ranks.
        Ranks: int
    }

module internal Launcher =
    /// An mpiexec inside a Slurm job sees Slurm's variables too, so its own come first.
    let detect (variable: string -> string) : Launcher =
        let number (name: string) =
            match Int32.TryParse(variable name) with
            | true, value -> Some value
            | _ -> None
        let launcher name families ranks = { Name = name; Families = families; Ranks = ranks }
        let either = [ Family.Mpich; Family.OpenMpi ]
        let counted = number "PMI_SIZE" |> Option.orElse (number "SLURM_STEP_NUM_TASKS")
        let cray = number "PALS_RANKID" |> Option.orElse (number "ALPS_APP_PE")
        match number "OMPI_COMM_WORLD_SIZE", number "MPI_LOCALNRANKS", number "PMIX_RANK", counted with
        | Some ranks, _, _, _ -> launcher "Open MPI's mpiexec" [ Family.OpenMpi ] ranks
        | _, Some here, _, _ -> launcher "MPICH's mpiexec" [ Family.Mpich ] (defaultArg (number "PMI_SIZE") here)
        | _ when cray.IsSome -> launcher "Cray's launcher" either (defaultArg counted (cray.Value + 1))
        | _, _, Some rank, _ -> launcher "a PMIx launcher" (List.rev either) (defaultArg counted (rank + 1))
        | _, _, _, Some ranks -> launcher "srun or another launcher" either ranks
        | _ -> launcher "no launcher" either 1
