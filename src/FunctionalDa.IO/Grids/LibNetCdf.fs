namespace FunctionalDa.IO

open System
open System.IO
open System.Runtime.InteropServices
open System.Threading
open System.Threading.Tasks

/// The functions of netcdf.h that we call. Each returns a status, which is 0 for success.
module internal LibNetCdf =
    [<Literal>]
    let private Library = "netcdf"

    [<DllImport(Library, EntryPoint = "nc_open")>]
    extern int openFile(byte[] path, int mode, int& file)

    [<DllImport(Library, EntryPoint = "nc_close")>]
    extern int close(int file)

    [<DllImport(Library, EntryPoint = "nc_strerror")>]
    extern nativeint private errorText(int status)

    [<DllImport(Library, EntryPoint = "nc_inq_grps")>]
    extern int groups(int group, int& count, [<Out>] int[] groups)

    [<DllImport(Library, EntryPoint = "nc_inq_grpname")>]
    extern int groupName(int group, [<Out>] byte[] name)

    [<DllImport(Library, EntryPoint = "nc_inq_nvars")>]
    extern int variableCount(int group, int& count)

    [<DllImport(Library, EntryPoint = "nc_inq_var")>]
    extern int variable(
        int group,
        int variable,
        [<Out>] byte[] name,
        int& kind,
        int& rank,
        [<Out>] int[] dimensions,
        int& attributes
    )

    [<DllImport(Library, EntryPoint = "nc_inq_dim")>]
    extern int dimension(int group, int dimension, [<Out>] byte[] name, unativeint& length)

    [<DllImport(Library, EntryPoint = "nc_inq_att")>]
    extern int attribute(int group, int variable, byte[] name, int& kind, unativeint& length)

    [<DllImport(Library, EntryPoint = "nc_get_att_double")>]
    extern int attributeNumbers(int group, int variable, byte[] name, [<Out>] float[] values)

    [<DllImport(Library, EntryPoint = "nc_get_att_text")>]
    extern int attributeText(int group, int variable, byte[] name, [<Out>] byte[] text)

    [<DllImport(Library, EntryPoint = "nc_get_att_string")>]
    extern int attributeStrings(int group, int variable, byte[] name, [<Out>] nativeint[] strings)

    [<DllImport(Library, EntryPoint = "nc_free_string")>]
    extern int freeStrings(unativeint count, nativeint[] strings)

    [<DllImport(Library, EntryPoint = "nc_get_vara_double")>]
    extern int getValues(int group, int variable, unativeint[] start, unativeint[] count, [<Out>] float[] values)

    [<DllImport(Library, EntryPoint = "nc_put_vara_double")>]
    extern int putValues(int group, int variable, unativeint[] start, unativeint[] count, float[] values)

    [<DllImport(Library, EntryPoint = "nc_get_vara_float")>]
    extern int getSingles(int group, int variable, unativeint[] start, unativeint[] count, [<Out>] float32[] values)

    [<DllImport(Library, EntryPoint = "nc_put_vara_float")>]
    extern int putSingles(int group, int variable, unativeint[] start, unativeint[] count, float32[] values)

    [<DllImport(Library, EntryPoint = "nc_get_vara_text")>]
    extern int getText(int group, int variable, unativeint[] start, unativeint[] count, [<Out>] byte[] text)

    /// Every call runs on this one thread. The library is not safe for threads, even on different files, and it
    /// silences HDF5's diagnostics only for the thread that called it first.
    let private calls =
        lazy
            (let queue = new Collections.Concurrent.BlockingCollection<Task<int>>()
             let serve () =
                 for call in queue.GetConsumingEnumerable() do
                     call.RunSynchronously()
             Thread(serve, 16 * 1024 * 1024, IsBackground = true, Name = "libnetcdf").Start()
             queue)

    let run (action: unit -> int) : int =
        let call = new Task<int>(action)
        calls.Value.Add call
        call.GetAwaiter().GetResult()

    /// NC_MAX_NAME and its terminator, and NC_MAX_VAR_DIMS.
    let nameBytes, maxRank = 257, 1024

    let toC (text: string) : byte[] = Text.Encoding.UTF8.GetBytes(text + "\000")
    let ofC (bytes: byte[]) : string = Text.Encoding.UTF8.GetString(Array.takeWhile ((<>) 0uy) bytes)
    let describe (status: int) : string = Marshal.PtrToStringUTF8(errorText status)

    let overrideVariable = "FDA_NETCDF_LIBRARY"

    /// Distributions install the unversioned name only with the headers, so the versioned ones are tried too.
    let private candidates () : string list =
        match Environment.GetEnvironmentVariable overrideVariable with
        | null
        | "" when OperatingSystem.IsWindows() -> [ "netcdf.dll" ]
        | null
        | "" when OperatingSystem.IsMacOS() ->
            [ for folder in [ ""; "/opt/homebrew/lib"; "/usr/local/lib" ] -> Path.Combine(folder, "libnetcdf.dylib") ]
        | null
        | "" -> "libnetcdf.so" :: [ for version in 30..-1..7 -> $"libnetcdf.so.{version}" ]
        | chosen -> [ chosen ]

    [<DllImport("libc", EntryPoint = "setenv")>]
    extern int private setVariable(byte[] name, byte[] value, int overwrite)

    /// A child process that any thread starts inherits HDF5's open files, and keeps their locks after we close them.
    /// We write only private copies, and a member that its writer has locked is refused before HDF5 opens it.
    let private forgoLocks () : unit =
        if not (OperatingSystem.IsWindows()) then
            setVariable (toC "HDF5_USE_FILE_LOCKING", toC "FALSE", 0) |> ignore

    let isLoaded: Lazy<bool> =
        lazy
            (forgoLocks ()
             match candidates () |> Seq.map NativeLibrary.TryLoad |> Seq.tryFind fst with
             | Some(_, handle) ->
                 let resolve = DllImportResolver(fun name _ _ -> if name = Library then handle else 0n)
                 NativeLibrary.SetDllImportResolver(typeof<InputException>.Assembly, resolve)
                 true
             | None -> false)
