namespace FunctionalDa.IO

open System
open System.IO

/// Files that belong together, written so that a part of the set never looks like the whole.
module internal OutputSet =
    /// Stands in a folder only while its files are being replaced.
    let marker = "INCOMPLETE.txt"

    let private warning = "The members here were being replaced, and some may be absent. Run the analysis again.\n"

    /// The folders that hold a path, from the nearest.
    let private foldersOf (path: string) : string list =
        path
        |> List.unfold (Path.GetDirectoryName >> Option.ofObj >> Option.map (fun folder -> folder, folder))

    /// Members may have a folder each, so the marker may stand further up. There, only our own text counts as one.
    let checkComplete (path: string) : unit =
        for depth, folder in List.indexed (foldersOf (Path.GetFullPath path)) do
            let flag = Path.Combine(folder, marker)
            let isOurs () =
                try
                    Seq.tryHead (File.ReadLines flag) = Some(warning.TrimEnd())
                with :? UnauthorizedAccessException ->
                    false
            if File.Exists flag && (depth = 0 || isOurs ()) then
                Refuse.file path $"an analysis was stopped while it replaced this folder's files. See {flag}."

    let private syncFolders (root: string) (names: string[]) : unit =
        names
        |> Seq.collect (fun name -> foldersOf (Path.Combine(root, name)))
        |> Seq.filter (fun folder -> folder.Length >= root.Length)
        |> Seq.distinct
        |> Seq.iter Replacing.syncFolder

    let private makeRoomFor (path: string) : unit = Directory.CreateDirectory(Path.GetDirectoryName path) |> ignore

    /// The old files all leave before a new one arrives, so the folder never holds a mixture.
    let private replace (staging: string) (folder: string) (names: string[]) : unit =
        let previous = Directory.CreateDirectory(Paths.aside folder).FullName
        let flag = Path.Combine(folder, marker)
        let wasIncomplete = File.Exists flag
        let moves =
            [ for name in names do
                  if File.Exists(Path.Combine(folder, name)) then
                      Path.Combine(folder, name), Path.Combine(previous, name)
              for name in names do
                  Path.Combine(staging, name), Path.Combine(folder, name) ]
        let moved = System.Collections.Generic.Stack()
        try
            let places =
                $"Earlier members are in {Path.GetFileName previous}, and new ones in {Path.GetFileName staging}.\n"
            OutputFile.WriteAllText(flag, warning + places)
            for source, target in moves do
                makeRoomFor target
                File.Move(source, target)
                moved.Push(source, target)
            syncFolders folder names
        with _ ->
            for source, target in moved do
                File.Move(target, source)
            if not wasIncomplete then
                File.Delete flag
            Directory.Delete(previous, true)
            reraise ()
        File.Delete flag
        Directory.Delete(previous, true)

    /// Calls `write` with each file's index and a path aside, then moves them all into the folder. A name may have
    /// folders of its own.
    let write (path: string) (names: string[]) (write: int -> string -> unit) : unit =
        let folder = Paths.resolve path
        if File.Exists folder then
            Refuse.file path "this is a file. Give the name of a folder."
        for name in names do
            if not (isNull (FileInfo(Path.Combine(folder, name)).LinkTarget)) then
                Refuse.file
                    (Path.Combine(path, name))
                    "this output is a symbolic link, which would be replaced. Remove it, or choose another folder."
        let exists = Directory.Exists folder
        let parent = if exists then folder else Path.GetDirectoryName folder
        let staging = Paths.aside parent
        Paths.creating path (fun () -> Directory.CreateDirectory staging |> ignore)
        try
            for index, name in Array.indexed names do
                let aside, shown = Path.Combine(staging, name), Path.Combine(path, name)
                makeRoomFor aside
                write index aside
                use written = new FileStream(aside, FileMode.Open, FileAccess.Write)
                Replacing.inherits shown (Path.Combine(folder, name)) aside
                Replacing.sync shown written
            if exists then
                replace staging folder names
            else
                syncFolders staging names
                Directory.Move(staging, folder)
            Replacing.syncFolder parent
        finally
            if Directory.Exists staging then
                Directory.Delete(staging, true)
