namespace FunctionalDa.IO

open System
open System.IO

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

    let keepPermissions (previous: string) (next: string) : unit =
        if File.Exists previous && not (OperatingSystem.IsWindows()) then
            File.SetUnixFileMode(next, File.GetUnixFileMode previous)

    /// Turns the system's refusal to create an output into advice.
    let creating (path: string) (create: unit -> 'T) : 'T =
        try
            create ()
        with
        | :? DirectoryNotFoundException -> Refuse.file path "its folder does not exist. Create the folder first."
        | :? UnauthorizedAccessException -> Refuse.file path "you may not write there. Choose another place."

/// A file that is written aside and moved into place by Commit. Until then, and if the process dies or the disk
/// fills, the previous file stays whole. Disposing without Commit discards what was written.
[<Sealed>]
type OutputFile private (stream: FileStream, move: (string * string) option) =
    /// Devices and pipes cannot be replaced, so they are written directly.
    static let openDevice (path: string) : FileStream option =
        let under (folder: string) = Path.GetFullPath(path).StartsWith(folder, StringComparison.Ordinal)
        let direct () = new FileStream(path, FileMode.Open, FileAccess.Write, FileShare.ReadWrite, 0)
        if not (File.Exists path) then
            None
        elif (under "/dev/" && not (under "/dev/shm/")) || under "/proc/" then
            Some(direct ())
        elif FileInfo(Paths.resolve path).Length > 0L then
            None
        else
            let stream = direct ()
            if stream.CanSeek then
                stream.Dispose()
                None
            else
                Some stream

    /// Starts a file. Nothing appears at the path before Commit.
    static member Create(path: string) : OutputFile =
        let target = Paths.resolve path
        if Directory.Exists target then
            Refuse.file path "this is a folder. Give the name of a file."
        Paths.creating path (fun () ->
            match openDevice path with
            | Some device -> new OutputFile(device, None)
            | None ->
                let aside = Paths.aside (Path.GetDirectoryName target)
                let stream = new FileStream(aside, FileMode.CreateNew, FileAccess.Write, FileShare.Read, 0)
                new OutputFile(stream, Some(aside, target)))

    /// Writes a whole file as UTF-8, or leaves the previous one.
    static member WriteAllText(path: string, text: string) : unit =
        use file = OutputFile.Create path
        file.Stream.Write(ReadOnlySpan(Text.Encoding.UTF8.GetBytes text))
        file.Commit()

    /// Refuses an output that is also an input or another output, under any spelling of its path.
    static member CheckDistinct(outputs: string seq, inputs: string seq) : unit =
        let read = Collections.Generic.HashSet(Seq.map Paths.resolve inputs, Paths.comparer)
        let written = Collections.Generic.HashSet Paths.comparer
        for output in outputs do
            let target = Paths.resolve output
            if read.Contains target then
                Refuse.file output "this output is also an input, and would overwrite it. Choose another place."
            if not (written.Add target) then
                Refuse.file output "two outputs would be written to this one file. Give them different names."

    /// Where to write. It has no buffer, so flush any writer around it before Commit.
    member _.Stream: Stream = stream

    /// Flushes to the disk and replaces the previous file in one step.
    member _.Commit() : unit =
        stream.Flush move.IsSome
        stream.Dispose()
        for aside, target in Option.toList move do
            Paths.keepPermissions target aside
            File.Move(aside, target, true)

    interface IDisposable with
        member _.Dispose() =
            stream.Dispose()
            move |> Option.iter (fst >> File.Delete)
