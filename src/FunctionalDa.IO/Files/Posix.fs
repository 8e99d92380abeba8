namespace FunctionalDa.IO

open System
open System.IO
open System.Runtime.InteropServices
open System.Text

/// Who owns a file, and how many names it has.
type internal FileStatus = { Names: int; User: uint32; Group: uint32 }

/// The system calls whose failures .NET hides, or for which it has no method. None is for Windows.
module internal Posix =
    [<UnmanagedFunctionPointer(CallingConvention.Cdecl, SetLastError = true)>]
    type OnDescriptor = delegate of int -> int

    [<UnmanagedFunctionPointer(CallingConvention.Cdecl, SetLastError = true)>]
    type OnPath = delegate of byte[] * int -> int

    [<UnmanagedFunctionPointer(CallingConvention.Cdecl, SetLastError = true)>]
    type Write = delegate of int * byref<byte> * nativeint -> nativeint

    type Poll = delegate of int[] * nativeint * int -> int
    type Chown = delegate of byte[] * uint32 * uint32 -> int
    type Statx = delegate of int * byte[] * int * uint32 * byref<byte> -> int

    /// Looks in the whole process, as a C program's call would, so that a preloaded file system is not passed by.
    let private find<'Call> (name: string) : Lazy<'Call option> =
        lazy
            (match NativeLibrary.TryGetExport(NativeLibrary.GetMainProgramHandle(), name) with
             | true, address -> Some(Marshal.GetDelegateForFunctionPointer<'Call> address)
             | _ -> None)

    let private fsync = find<OnDescriptor> "fsync"
    let private close = find<OnDescriptor> "close"
    let private openPath = find<OnPath> "open"
    let private access = find<OnPath> "access"
    let private write = find<Write> "write"
    let private poll = find<Poll> "poll"
    let private chown = find<Chown> "chown"
    let private statx = find<Statx> "statx"

    let private interrupted = 4
    let private wouldBlock = if OperatingSystem.IsLinux() then 11 else 35

    /// EINVAL, ENOSYS and ENOTSUP: a pipe, a terminal or a file system that has nothing to sync.
    let private cannotSync = if OperatingSystem.IsLinux() then [ 22; 38; 95 ] else [ 22; 78; 45; 102 ]

    let private native (path: string) : byte[] = Encoding.UTF8.GetBytes(path + "\000")

    let private failure (what: string) (error: int) : IOException =
        IOException($"{what}: {Marshal.GetPInvokeErrorMessage error}.", error)

    /// Waits until the disk has a descriptor's data.
    let rec sync (name: string) (descriptor: int) : unit =
        if fsync.Value.Value.Invoke descriptor <> 0 then
            match Marshal.GetLastPInvokeError() with
            | error when error = interrupted -> sync name descriptor
            | error when List.contains error cannotSync -> ()
            | error -> raise (failure $"the disk did not take {name}" error)

    /// Waits until the disk has a folder's names. One that may be written but not read cannot be asked.
    let syncFolder (folder: string) : unit =
        let descriptor = openPath.Value.Value.Invoke(native folder, 0)
        if descriptor >= 0 then
            try
                sync $"the folder {folder}" descriptor
            finally
                close.Value.Value.Invoke descriptor |> ignore

    /// Writes at the descriptor's own place, which it shares with whoever opened it.
    let writeAll (name: string) (descriptor: int) (bytes: byte[]) (offset: int) (count: int) : unit =
        let mutable sent = 0
        while sent < count do
            let written = write.Value.Value.Invoke(descriptor, &bytes[offset + sent], nativeint (count - sent))
            match (if written < 0n then Marshal.GetLastPInvokeError() else 0) with
            | 0 -> sent <- sent + int written
            | error when error = interrupted -> ()
            | error when error = wouldBlock -> poll.Value.Value.Invoke([| descriptor; 4 |], 1n, -1) |> ignore // POLLOUT
            | error -> raise (failure $"{name} could not be written" error)

    let mayWrite (path: string) : bool = access.Value.Value.Invoke(native path, 2) = 0

    let trySetOwner (path: string) (user: uint32) (group: uint32) : bool =
        chown.Value.Value.Invoke(native path, user, group) = 0

    /// Known on Linux alone, whose statx has one layout on every processor.
    let status (path: string) : FileStatus option =
        let fields = Array.zeroCreate<byte> 256
        match statx.Value with
        | Some call when call.Invoke(-100, native path, 0, 0x1Cu, &fields[0]) = 0 ->
            Some
                { Names = BitConverter.ToInt32(fields, 16)
                  User = BitConverter.ToUInt32(fields, 20)
                  Group = BitConverter.ToUInt32(fields, 24) }
        | _ -> None

/// Writes to a descriptor that the process was given. Opening its device again would start at the file's beginning,
/// and .NET's console stream takes a closed pipe for success.
[<Sealed>]
type internal DescriptorStream(descriptor: int, name: string) =
    inherit Stream()

    member _.Sync() : unit = Posix.sync name descriptor

    override _.CanRead = false
    override _.CanSeek = false
    override _.CanWrite = true
    override _.Length = raise (NotSupportedException())

    override _.Position
        with get () = raise (NotSupportedException())
        and set _ = raise (NotSupportedException())

    override _.Flush() = ()
    override _.Read(_: byte[], _: int, _: int) = raise (NotSupportedException())
    override _.Seek(_, _) = raise (NotSupportedException())
    override _.SetLength _ = raise (NotSupportedException())

    override _.Write(bytes: byte[], offset: int, count: int) =
        Stream.ValidateBufferArguments(bytes, offset, count)
        Posix.writeAll name descriptor bytes offset count
