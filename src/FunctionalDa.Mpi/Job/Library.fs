namespace FunctionalDa.Mpi

open System
open System.Runtime.InteropServices

// A handle is an int in MPICH and a pointer in Open MPI. Either travels in one machine word, as do the other
// arguments, so the functions differ only in how many they take.
type internal Call0 = delegate of unit -> int
type internal Call2 = delegate of nativeint * nativeint -> int
type internal Call3 = delegate of nativeint * nativeint * nativeint -> int
type internal Call4 = delegate of nativeint * nativeint * nativeint * nativeint -> int

type internal Call9 =
    delegate of
        nativeint * nativeint * nativeint * nativeint * nativeint * nativeint * nativeint * nativeint * nativeint -> int

type internal Call10 =
    delegate of
        nativeint *
        nativeint *
        nativeint *
        nativeint *
        nativeint *
        nativeint *
        nativeint *
        nativeint *
        nativeint *
        nativeint ->
            int

/// A loaded MPI library: the functions and constants of mpi.h that we use.
[<Sealed>]
type internal Library(file: string, handle: nativeint) =
    let has (name: string) : bool = fst (NativeLibrary.TryGetExport(handle, name))

    /// A library of MPI 5 gives the version -1 unless it has the standard's own interface.
    let hasStandardInterface =
        match NativeLibrary.TryGetExport(handle, "MPI_Abi_get_version") with
        | true, address ->
            let version = GCHandle.Alloc([| -1; -1 |], GCHandleType.Pinned)
            let at = version.AddrOfPinnedObject()
            Marshal.GetDelegateForFunctionPointer<Call2>(address).Invoke(at, at + 4n) |> ignore
            let major = Marshal.ReadInt32 at
            version.Free()
            major >= 0
        | _ -> IO.Path.GetFileName(file).StartsWith("libmpi_abi", StringComparison.Ordinal)

    // The constants of one interface would crash a library of another, so each is known by a symbol of its mpi.h.
    let family =
        let refuse (what: string) =
            $"{file} has {what}, which is not supported. Set FDA_MPI_LIBRARY to the library with MPICH's interface "
            + "(libmpi.so.12) or Open MPI's (libmpi.so.40)."
            |> MpiException
            |> raise
        if hasStandardInterface then refuse "the standard ABI of MPI 5"
        elif has "ompi_mpi_comm_world" then Family.OpenMpi
        elif has "MPIR_Dup_fn" then Family.Mpich
        else refuse "an unknown binary interface"

    let export (name: string) : nativeint =
        match NativeLibrary.TryGetExport(handle, name) with
        | true, address -> address
        | _ -> raise (MpiException $"{file} has no {name}. Set FDA_MPI_LIBRARY to a library of MPI 3 or later.")

    let bind (name: string) : 'Call = Marshal.GetDelegateForFunctionPointer<'Call>(export name)
    let constant (mpich: nativeint) (openMpi: string) = if family = Family.Mpich then mpich else export openMpi

    member _.File: string = file
    member _.Family: Family = family
    member val InitThread: Call4 = bind "MPI_Init_thread"
    member val Finish: Call0 = bind "MPI_Finalize"
    member val Abort: Call2 = bind "MPI_Abort"
    member val CommRank: Call2 = bind "MPI_Comm_rank"
    member val CommSize: Call2 = bind "MPI_Comm_size"
    member val CommDup: Call2 = bind "MPI_Comm_dup"
    member val Test: Call3 = bind "MPI_Test"
    member val Iallgatherv: Call9 = bind "MPI_Iallgatherv"
    member val Ialltoallv: Call10 = bind "MPI_Ialltoallv"
    member val CommWorld: nativeint = constant 0x44000000n "ompi_mpi_comm_world"
    member val Byte: nativeint = constant 0x4c00010dn "ompi_mpi_byte"
    member val Int: nativeint = constant 0x4c000405n "ompi_mpi_int"
    member val Double: nativeint = constant 0x4c00080bn "ompi_mpi_double"
    member _.StatusIgnore: nativeint = if family = Family.Mpich then 1n else 0n

module internal Library =
    [<DllImport("libc")>]
    extern int private setenv(string name, string value, int overwrite)

    /// .NET turns the signals of a null reference and of a division by zero into exceptions. The transports under MPI
    /// take them over as they load, unless the native environment, which .NET does not write, says otherwise.
    let private keepSignals () : unit =
        if not (OperatingSystem.IsWindows()) then
            for name in [ "UCX_ERROR_SIGNALS"; "OMPI_MCA_opal_signal" ] do
                setenv (name, "", 0) |> ignore
            for name in [ "IPATH_NO_BACKTRACE"; "HFI_NO_BACKTRACE" ] do
                setenv (name, "1", 0) |> ignore

    let private package (family: Family) : string = if family = Family.Mpich then "mpich" else "openmpi-bin"

    let private tryLoad (file: string) : Library option =
        match NativeLibrary.TryLoad file with
        | true, handle -> Some(Library(file, handle))
        | _ -> None

    /// The library in the file `chosen`, or else the first that suits the launcher.
    let load (launcher: Launcher) (chosen: string) : Library =
        let automatic = String.IsNullOrEmpty chosen
        let installed () =
            let launchers = Installations.launcherRoot Environment.ProcessId
            Installations.candidates Environment.GetEnvironmentVariable launchers launcher.Families
        let candidates = if automatic then installed () else [ chosen ]
        keepSignals ()
        let listed (describe: Family -> string) = String.Join(" or ", List.map describe launcher.Families)
        match List.tryPick tryLoad candidates with
        | Some library when List.contains library.Family launcher.Families -> library
        | Some library ->
            $"The job was started by {launcher.Name}, but {library.File} is {library.Family.Name}'s library. "
            + $"Start it with {library.Family.Name}'s mpiexec, or set FDA_MPI_LIBRARY to {listed _.Name}'s library."
            |> MpiException
            |> raise
        | None ->
            let tried = if automatic then String.Join(", ", candidates) else $"{chosen}, from FDA_MPI_LIBRARY"
            $"No MPI library could be loaded (tried {tried}). Install {listed _.Name} (on Debian: apt install "
            + $"{listed package}), load your cluster's MPI module, or set FDA_MPI_LIBRARY to the library's path."
            |> MpiException
            |> raise
