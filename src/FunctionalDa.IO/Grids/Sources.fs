namespace FunctionalDa.IO

open System
open System.Collections.Generic
open System.IO

/// Where one member is stored.
type internal Source =
    {
        Path: string
        Slice: Slice option
        /// For messages.
        Label: string
        /// What its column of predictions may be called, the most exact first.
        Names: string list
    }

module internal Sources =
    /// Frees the arrays of a large step before the next one. Left alone, the collector lets them grow to several
    /// times the size of the ensemble.
    let reclaim (numbers: int) : unit =
        if numbers > 200_000 then
            GC.Collect()

    let private slices (path: string) (dimension: string) : Source[] =
        use file = NetCdfFile.Open path
        let dimensions = file.All |> Array.collect _.Dimensions |> Array.distinctBy _.Name
        let along = dimensions[Spelling.find path "dimension" dimension (dimensions |> Array.map _.Name)]
        (Conventions file).Axis(along).Values
        |> Array.mapi (fun index value ->
            let number = Numbers.format value
            { Path = path
              Slice = Some { Along = along.Name; Index = index }
              Label = $"{path}, {along.Name} {number}"
              Names = [ number; along.Name + number ] })

    let ofPaths (paths: string[]) (settings: EnsembleSettings) : Source[] =
        let seen = HashSet Paths.comparer
        for path in paths do
            if not (seen.Add(Paths.resolve path)) then
                Refuse.file path "this member is given twice. Give each once."
            OutputSet.checkComplete path
        let sources =
            match settings.MemberDimension, paths with
            | Some dimension, [| path |] -> slices path dimension
            | Some _, _ -> raise (InputException $"--member-dimension takes one file, and {paths.Length} were given.")
            | None, _ ->
                [| for path in paths ->
                       let names = [ path; Path.GetFileName path; Path.GetFileNameWithoutExtension path ]
                       { Path = path; Slice = None; Label = path; Names = names } |]
        if sources.Length < 2 then
            let hint =
                if settings.MemberDimension.IsNone then
                    " If one file holds them all, give --member-dimension."
                else
                    ""
            raise (InputException $"an ensemble needs at least 2 members, and {sources.Length} was given.{hint}")
        sources

    let openMember (isNetCdf: bool) (settings: EnsembleSettings) (source: Source) : IMemberFile =
        settings.Tables.Cancellation.ThrowIfCancellationRequested()
        if NetCdfFile.Recognizes source.Path <> isNetCdf then
            let cause = if FileInfo(source.Path).Length = 0L then "the file is empty, or " else ""
            Refuse.file source.Path $"{cause}the members mix NetCDF files and text. Give whole members of one format."
        if isNetCdf then
            NetCdfMember.asSlice (settings.Latitudes, settings.Longitudes) source.Slice source.Path
        else
            GridText.asMember source.Path settings.Tables

    /// The files' names, or where those repeat, their paths from the folder that holds them all.
    let outputNames (paths: string[]) : string[] =
        let names = paths |> Array.map (fun path -> Path.GetFileName path)
        if HashSet(names, Paths.comparer).Count = names.Length then
            names
        else
            let parts = paths |> Array.map (fun path -> Path.GetFullPath(path).Split Path.DirectorySeparatorChar)
            let differs (k: int) = parts |> Array.exists (fun own -> k >= own.Length - 1 || own[k] <> parts[0][k])
            let common = Seq.initInfinite id |> Seq.find differs
            parts |> Array.map (fun own -> Path.Combine(own[common..] |> Array.map _.TrimEnd(':')))
