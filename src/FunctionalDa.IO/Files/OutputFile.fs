namespace FunctionalDa.IO

open System
open System.IO

/// A file that is written aside and moved into place by Commit. Until then, and if the process dies or the disk
/// fills, the previous file stays whole. Disposing without Commit discards what was written.
[<Sealed>]
type OutputFile private (path: string, stream: Stream, move: (string * string) option) =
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

    /// Starts a file. Nothing appears at the path before Commit, unless it is a device or a pipe. A file that is
    /// read-only, has hard links, or cannot keep its owner is refused.
    static member Create(path: string) : OutputFile =
        let target = Paths.resolve path
        if Directory.Exists target then
            Refuse.file path "this is a folder. Give the name of a file."
        let beside () =
            let aside = Paths.aside (Path.GetDirectoryName target)
            let stream = new FileStream(aside, FileMode.CreateNew, FileAccess.Write, FileShare.Read, 0)
            let file = new OutputFile(path, stream, Some(aside, target))
            Disposal.onFailure file (fun () ->
                Replacing.inherits path target aside
                file)
        Paths.creating path (fun () ->
            match Paths.descriptor path with
            | Some 1 -> new OutputFile(path, new DescriptorStream(1, "standard output"), None)
            | Some descriptor when Path.Exists path ->
                new OutputFile(path, new DescriptorStream(descriptor, path), None)
            | _ ->
                match openDevice path with
                | Some device -> new OutputFile(path, device, None)
                | None -> beside ())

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

    /// Commits files that belong together. All reach the disk before any is replaced, and each is in place for good
    /// before the next moves, so put a checkpoint last. An IOException says which of them were replaced.
    static member CommitInOrder(files: OutputFile seq) : unit =
        let all = Seq.toArray files
        let replaced = ResizeArray<string>()
        try
            for file in all do
                file.Finish()
            for file in all do
                for aside, target in Option.toList file.Move do
                    File.Move(aside, target, true)
                    replaced.Add file.Path
                    Replacing.syncFolder (Path.GetDirectoryName target)
        with
        | :? IOException
        | :? UnauthorizedAccessException as error when replaced.Count > 0 ->
            let names = String.Join(", ", replaced)
            raise (IOException($"{error.Message.TrimEnd '.'}. Already replaced: {names}.", error))

    /// Where to write. It has no buffer, so flush any writer around it before Commit.
    member _.Stream: Stream = stream

    /// Whether the path names this process's standard output.
    member _.IsStandardOutput: bool = Paths.descriptor path = Some 1

    member private _.Path: string = path
    member private _.Move: (string * string) option = move

    member private _.Finish() : unit =
        match stream, move with
        | :? DescriptorStream as given, _ -> given.Sync()
        | :? FileStream as file, Some(aside, target) ->
            Replacing.inherits path target aside
            Replacing.sync path file
        | _ -> stream.Flush()
        stream.Dispose()

    /// Flushes to the disk and replaces the previous file in one step.
    member this.Commit() : unit = OutputFile.CommitInOrder [ this ]

    interface IDisposable with
        member _.Dispose() =
            stream.Dispose()
            move |> Option.iter (fst >> File.Delete)
