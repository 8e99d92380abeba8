namespace FunctionalDa.IO

open System.IO

/// Files that belong together, written so that a part of the set never looks like the whole.
module internal OutputSet =
    /// Stands in a folder only while its files are being replaced.
    let marker = "INCOMPLETE.txt"

    let checkComplete (path: string) : unit =
        let folder = Path.GetDirectoryName(Path.GetFullPath path)
        if not (isNull folder) && File.Exists(Path.Combine(folder, marker)) then
            Refuse.file path $"an analysis was stopped while it replaced this folder's files. See {marker} there."

    /// The old files all leave before a new one arrives, so the folder never holds a mixture.
    let private replace (staging: string) (folder: string) (names: string[]) : unit =
        let previous = Directory.CreateDirectory(Paths.aside folder).FullName
        let flag = Path.Combine(folder, marker)
        let moves =
            [ for name in names do
                  if File.Exists(Path.Combine(folder, name)) then
                      Paths.keepPermissions (Path.Combine(folder, name)) (Path.Combine(staging, name))
                      Path.Combine(folder, name), Path.Combine(previous, name)
              for name in names do
                  Path.Combine(staging, name), Path.Combine(folder, name) ]
        let moved = System.Collections.Generic.Stack()
        let tidy () =
            File.Delete flag
            Directory.Delete(previous, true)
        try
            File.WriteAllText(
                flag,
                "The members here were being replaced, and some may be absent. Run the analysis again.\n"
                + $"Earlier members are in {Path.GetFileName previous}, and new ones in {Path.GetFileName staging}.\n"
            )
            for source, target in moves do
                File.Move(source, target)
                moved.Push(source, target)
        with _ ->
            for source, target in moved do
                File.Move(target, source)
            tidy ()
            reraise ()
        tidy ()

    /// Calls `write` with each file's index and a path aside, then moves them all into the folder.
    let write (path: string) (names: string[]) (write: int -> string -> unit) : unit =
        let folder = Paths.resolve path
        if File.Exists folder then
            Refuse.file path "this is a file. Give the name of a folder."
        let exists = Directory.Exists folder
        let staging = Paths.aside (if exists then folder else Path.GetDirectoryName folder)
        Paths.creating path (fun () -> Directory.CreateDirectory staging |> ignore)
        try
            for index, name in Array.indexed names do
                let aside = Path.Combine(staging, name)
                write index aside
                use written = new FileStream(aside, FileMode.Open, FileAccess.Write)
                written.Flush true
            if exists then replace staging folder names else Directory.Move(staging, folder)
        finally
            if Directory.Exists staging then
                Directory.Delete(staging, true)
