namespace FunctionalDa.IO

open System
open System.Collections.Generic
open System.IO
open FunctionalDa
open FunctionalDa.IO

/// Writes states back as the members' files.
module internal MemberOutput =
    /// Files in the folder that a pattern for the new members would match too.
    let private stale (folder: string) (names: string[]) : string[] =
        let depth (name: string) = name.Split(Path.DirectorySeparatorChar).Length
        let kind (name: string) = depth name, (if depth name > 1 then Path.GetFileName name else Path.GetExtension name)
        let kinds, own = HashSet(Seq.map kind names), HashSet(names, Paths.comparer)
        let deepest = names |> Array.map depth |> Array.max
        Directory.EnumerateFiles(
            folder,
            "*",
            EnumerationOptions(RecurseSubdirectories = true, MaxRecursionDepth = deepest - 1)
        )
        |> Seq.map (fun path -> Path.GetRelativePath(folder, path))
        |> Seq.filter (fun name -> kinds.Contains(kind name) && not (own.Contains name))
        |> Seq.sort
        |> Seq.toArray

    /// One member's values of a variable, with NaN where it is masked. Rounding must not take one past its bounds.
    let private valuesOf (file: IMemberFile) (states: Mat) (m: int) (block: Block) : float[] =
        let low, high = defaultArg block.Bounds (-infinity, infinity)
        let least, most = file.Storable(block.Field.Name, low, high)
        block.Places
        |> Array.map (fun place ->
            let value = if place < 0 then nan else states[place, m]
            if value >= low && value <= high then Double.Min(most, Double.Max(least, value)) else value)

    /// Writes each member's file with its state in place of the analysed variables. Returns warnings for the user.
    let write (members: Members) (folder: string) (states: Mat) : string[] =
        let paths = members.Sources |> Array.map _.Path |> Array.distinct
        let names = Sources.outputNames paths
        OutputFile.CheckDistinct([ for name in names -> Path.Combine(folder, name) ], paths)
        let analysed = members.Blocks |> Array.filter _.IsAnalysed
        let clipped, invalid = ref 0L, ref 0L
        let writeMember (target: string) (m: int) =
            use file = members.Open m
            let values = analysed |> Array.map (valuesOf file states m)
            for block, own in Array.zip analysed values do
                let low, high = block.ValidRange
                invalid.Value <- invalid.Value + (own |> Array.sumBy (fun x -> if x < low || x > high then 1L else 0L))
            let named = Array.zip (analysed |> Array.map _.Field.Name) values
            clipped.Value <- clipped.Value + int64 (file.WriteCopy(target, List.ofArray named))
        OutputSet.write folder names (fun index target ->
            for m in 0 .. members.Sources.Length - 1 do
                if members.Sources[m].Path = paths[index] then
                    Sources.reclaim members.Size
                    writeMember target m)
        let others = stale folder names
        [| if clipped.Value > 0L then
               $"{clipped.Value} values lie beyond what their variable can store, and were clipped to its range."
           if invalid.Value > 0L then
               $"{invalid.Value} values lie outside their variable's valid range, and will be read as missing. "
               + "--bounds keeps them inside."
           if others.Length > 0 then
               $"Warning: {folder} also holds {Spelling.list others}, which this analysis did not write. "
               + "Remove any stale member before the next run." |]
