namespace FunctionalDa.IO

open System
open System.IO
open System.Text.RegularExpressions

module internal Paths =
    /// The absolute path with the symbolic links in every part of it followed.
    let resolve (path: string) : string =
        let rec follow (links: int) (full: string) =
            match Path.GetDirectoryName full with
            | null -> full
            | parent ->
                let folder = follow links parent
                let here = Path.Combine(folder, Path.GetFileName full)
                match FileInfo(here).LinkTarget with
                | null -> here
                | _ when links > 40 -> Refuse.file path "its symbolic links form a loop."
                | target -> follow (links + 1) (Path.TrimEndingDirectorySeparator(Path.GetFullPath(target, folder)))
        if String.IsNullOrWhiteSpace path then
            raise (InputException "a file name is empty.")
        follow 0 (Path.TrimEndingDirectorySeparator(Path.GetFullPath path))

    let comparer: StringComparer =
        if OperatingSystem.IsLinux() then StringComparer.Ordinal else StringComparer.OrdinalIgnoreCase

    /// A hidden name of its own in the given folder.
    let aside (folder: string) : string = Path.Combine(folder, $".fda-{Guid.NewGuid():N}.tmp")

    /// The open descriptor that a path such as /dev/stdout or /dev/fd/3 stands for, through any links.
    let descriptor (path: string) : int option =
        let rec follow (links: int) (full: string) =
            let own = Regex.Match(full, $"^/(?:dev|proc/self|proc/{Environment.ProcessId})/fd/([0-9]{{1,9}})$")
            match Array.IndexOf([| "/dev/stdin"; "/dev/stdout"; "/dev/stderr" |], full), FileInfo(full).LinkTarget with
            | standard, _ when standard >= 0 -> Some standard
            | _ when own.Success -> Some(int own.Groups[1].Value)
            | _, null -> None
            | _ when links > 40 -> None
            | _, target -> follow (links + 1) (Path.GetFullPath(target, resolve (Path.GetDirectoryName full)))
        if OperatingSystem.IsWindows() then None else follow 0 (Path.GetFullPath path)

    /// Turns the system's refusal to create an output into advice.
    let creating (path: string) (create: unit -> 'T) : 'T =
        try
            create ()
        with
        | :? DirectoryNotFoundException -> Refuse.file path "its folder does not exist. Create the folder first."
        | :? UnauthorizedAccessException -> Refuse.file path "you may not write there. Choose another place."

/// What it takes to put one file in the place of another, for good.
module internal Replacing =
    /// Gives the next file the owner and permissions of the previous one. Refuses where replacing would lose
    /// something: a protection, an owner, or another name of the file.
    let inherits (shown: string) (previous: string) (next: string) : unit =
        let refuse (cause: string) = Refuse.file shown $"{cause}. Remove it, or choose another place."
        if not (File.Exists previous) then
            ()
        elif OperatingSystem.IsWindows() then
            if FileInfo(previous).IsReadOnly then
                refuse "this output is read-only"
        else
            let mode = File.GetUnixFileMode previous
            let writable = UnixFileMode.UserWrite ||| UnixFileMode.GroupWrite ||| UnixFileMode.OtherWrite
            if mode &&& writable = UnixFileMode.None || not (Posix.mayWrite previous) then
                refuse "this output is read-only"
            match Posix.status previous, Posix.status next with
            | Some old, _ when old.Names > 1 ->
                refuse "this output is a hard link, and the file's other names would keep the old contents"
            | Some old, Some fresh when (old.User, old.Group) <> (fresh.User, fresh.Group) ->
                if not (Posix.trySetOwner next old.User old.Group) && old.User <> fresh.User then
                    refuse "this output belongs to another user, and would become yours"
            | _ -> ()
            File.SetUnixFileMode(next, mode)

    /// The system reports a failed write once, and Flush would swallow that report. On macOS it goes further.
    let sync (shown: string) (file: FileStream) : unit =
        if not (OperatingSystem.IsWindows()) then
            Posix.sync shown (int (file.SafeFileHandle.DangerousGetHandle()))
        if not (OperatingSystem.IsLinux()) then
            file.Flush true

    /// Makes the moves into and out of a folder last through a power cut.
    let syncFolder (folder: string) : unit =
        if not (OperatingSystem.IsWindows()) then
            Posix.syncFolder folder
