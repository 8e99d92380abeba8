namespace FunctionalDa.IO

open System
open System.Collections.Generic
open FunctionalDa
open FunctionalDa.IO

/// One variable's part of the state.
type internal Block =
    {
        Field: Field
        /// For each point, its place in the state, or -1 where it is masked.
        Places: int[]
        /// Its places in the state are the `Count` from `First` on.
        First: int
        Count: int
        ValidRange: float * float
        Bounds: (float * float) option
        /// False for a variable that is only read, to be compared with observations.
        IsAnalysed: bool
    }

type internal Members =
    {
        Sources: Source[]
        Settings: EnsembleSettings
        IsNetCdf: bool
        Blocks: Block[]
        /// The number of unmasked points in all the blocks.
        Size: int
        /// Variables that are the same in every member.
        Constant: string[]
        /// The first member's, in whose units the observations count time, and that of the analysis.
        Clocks: (Clock * Clock) option
        Warnings: string[]
    }

    member this.Path: string = this.Sources[0].Path
    member this.Open(index: int) : IMemberFile = Sources.openMember this.IsNetCdf this.Settings this.Sources[index]

/// What the members hold of one variable, gathered one member at a time.
[<Sealed>]
type internal Survey(field: Field) =
    let gaps = ResizeArray<int>()
    let mutable first: float[] = [||]
    let mutable lacking: byte[] = [||]
    let mutable varies = false

    member _.Field: Field = field
    member _.Varies: bool = varies
    member _.Length: int = first.Length

    /// The number of masked points in each member.
    member _.Gaps: IReadOnlyList<int> = gaps

    member _.IsMasked(point: int) : bool = lacking[point] &&& 1uy <> 0uy
    member _.IsPartlyMasked(point: int) : bool = lacking[point] = 3uy

    member _.Add(values: float[]) : unit =
        if gaps.Count = 0 then
            first <- values
            lacking <- Array.zeroCreate values.Length
        let mutable count = 0
        for point in 0 .. values.Length - 1 do
            let isGap = Double.IsNaN values[point]
            lacking[point] <- lacking[point] ||| (if isGap then 1uy else 2uy)
            count <- count + (if isGap then 1 else 0)
            varies <- varies || not (values[point].Equals first[point])
        gaps.Add count

/// Gathers the members' files into states. They are read twice, so that no more than the states is ever held: once to
/// see what differs and what is masked, and once for the values.
module internal Members =
    /// For a field, each mask that has its dimensions: the mask's values as they apply, and the one under each of the
    /// field's points. A field without the mask's levels is masked where the whole column is.
    let private masksOf (masks: Field[]) (field: Field) : (string * ((float[] -> float[]) * (int -> int)))[] =
        [| for mask in masks do
               let find (i: int) = field.Axes |> Array.tryFindIndex (fun axis -> axis.Name = mask.Axes[i].Name)
               let shared, lacking = Field.longAxes mask |> Array.partition (find >> Option.isSome)
               let columns (values: float[]) =
                   let column = Field.project mask shared
                   let wet = Array.zeroCreate<float>(values.Length / mask.Axes[lacking[0]].Length)
                   for point in 0 .. values.Length - 1 do
                       if abs values[point] > 0.0 then
                           wet[column point] <- 1.0
                   wet
               let under = Field.project field (Array.choose find shared)
               if lacking.Length = 0 then
                   mask.Name, (id, under)
               elif shared.Length > 0 && lacking = Option.toArray (mask.Level |> Option.bind _.Upright) then
                   mask.Name, (columns, under) |]

    /// A variable's values, with NaN where they are invalid or a mask is 0.
    let private masked (file: IMemberFile) (masks: (float[] * (int -> int))[]) (name: string) : float[] =
        let values, (low, high) = file.Read name, file.ValidRange name
        if low > -infinity || high < infinity then
            for point in 0 .. values.Length - 1 do
                if values[point] < low || values[point] > high then
                    values[point] <- nan
        for mask, under in masks do
            for point in 0 .. values.Length - 1 do
                if not (abs mask[under point] > 0.0) then
                    values[point] <- nan
        values

    let private survey (sources: Source[]) (opened: Source -> IMemberFile) (masks: Field[]) (fields: Field[]) =
        let surveys, clocks = Array.map Survey fields, ResizeArray()
        let applied = Array.map (masksOf masks) fields
        for source in sources do
            use file = opened source
            let clock, agreed = file.Clock, HashSet()
            clock |> Option.iter (fun clock -> clocks.Add(source.Label, clock))
            let time = clock |> Option.fold (fun _ clock -> clock.Dimension) ""
            for field in Array.append masks fields do
                Agreement.checkField (source.Label, sources[0].Label) time agreed field (file.Field field.Name)
            let zeros = dict [ for mask in masks -> mask.Name, file.Read mask.Name ]
            for survey, own in Array.zip surveys applied do
                survey.Add(masked file [| for name, (fit, under) in own -> fit zeros[name], under |] survey.Field.Name)
            Sources.reclaim (surveys |> Array.fold (fun most survey -> max most survey.Length) 0)
        surveys, clocks.ToArray()

    /// Warns of points that only some members mask, and refuses a member that masks them all.
    let private gapWarnings (sources: Source[]) (survey: Survey) : string list =
        let fewest = Seq.min survey.Gaps
        let labels =
            [| for m in 0 .. sources.Length - 1 do
                   if survey.Gaps[m] > fewest then
                       sources[m].Label |]
        for m in 0 .. sources.Length - 1 do
            if survey.Gaps[m] = survey.Length && fewest < survey.Length then
                Refuse.file
                    sources[m].Label
                    $"'{survey.Field.Name}' has no valid value, unlike in other members. Leave this member out, or run it again."
        let partly = seq { 0 .. survey.Length - 1 } |> Seq.filter survey.IsPartlyMasked |> Seq.length
        let which = if labels.Length > 0 then $" ({Spelling.list (Array.truncate 5 labels)})" else ""
        [ if partly > 0 then
              $"{partly} points of '{survey.Field.Name}' are masked in only some members{which}. They are left as they were in all." ]

    let private boundsOf (path: string) (known: string[]) (settings: EnsembleSettings) : Map<string, float * float> =
        Map
            [ for name, range in settings.Bounds ->
                  known[Spelling.find path "floating-point variable" name known], range ]

    /// Those `observed` are read even if they are not analysed.
    let read (sources: Source[]) (observed: string[]) (settings: EnsembleSettings) : Members =
        let path, isNetCdf = sources[0].Path, NetCdfFile.Recognizes sources[0].Path
        let opened = Sources.openMember isNetCdf settings
        use first = opened sources[0]
        for option, names in
            [ "--variables", settings.Variables; "--mask", settings.Masks; "--latitude", settings.Latitudes ] do
            if not isNetCdf && names.Length > 0 then
                Refuse.file path $"a text grid has no named variables. Leave out {option}."
        let masks = Array.map first.Field settings.Masks
        let known = first.Variables |> Array.except (masks |> Array.map _.Name)
        if known.Length = 0 then
            Refuse.file path "there is no floating-point variable in the file, apart from coordinates."
        let chosen =
            [| for name in settings.Variables -> known[Spelling.find path "floating-point variable" name known] |]
        let isChosen (name: string) = chosen.Length = 0 || Array.contains name chosen
        let isObserved (name: string) =
            observed |> Array.exists (fun other -> not (Spelling.matches other [| name |]).IsEmpty)
        let bounds = boundsOf path known settings
        // Latitudes that are themselves estimated, as a drifter's are, place nothing.
        let isGrid (found: Footprint) = not (Array.contains (fst found.Names) chosen || isObserved (fst found.Names))
        let fields =
            [| for name in known do
                   if isChosen name || isObserved name then
                       let field = first.Field name
                       { field with Footprint = Option.filter isGrid field.Footprint } |]
        let surveys, clocks = survey sources opened masks fields
        let time = Agreement.analysisTime settings.Window clocks
        let varying, constant =
            surveys
            // A domain lists the variables that lie nowhere last.
            |> Seq.sortBy (fun survey -> survey.Length <= 1)
            |> Seq.toArray
            |> Array.partition (fun survey -> survey.Varies || Array.contains survey.Field.Name chosen)
        if varying.Length = 0 then
            Refuse.file path "every member holds the same values, so there is no spread to analyse. Perturb them."
        let warnings = varying |> Seq.collect (gapWarnings sources) |> Seq.toArray
        Limits.checkValues
            path
            "the ensemble"
            (float sources.Length * Array.sumBy (fun (s: Survey) -> float s.Length) varying)
            2
        let block (start: int) (survey: Survey) =
            let places, name = Array.create survey.Length -1, survey.Field.Name
            let mutable next = start
            for point in 0 .. places.Length - 1 do
                if not (survey.IsMasked point) then
                    places[point] <- next
                    next <- next + 1
            { Field = survey.Field
              Places = places
              First = start
              Count = next - start
              ValidRange = first.ValidRange name
              Bounds = bounds.TryFind name
              IsAnalysed = isChosen name },
            next
        let blocks, size = Array.mapFold block 0 varying
        if size = 0 then
            Refuse.file path "every point is masked in at least one member, so there is nothing to analyse."
        let used = varying |> Array.collect (_.Field >> masksOf masks >> Array.map fst)
        { Sources = sources
          Settings = settings
          IsNetCdf = isNetCdf
          Blocks = blocks
          Size = size
          Constant = [| for survey in constant -> survey.Field.Name |]
          Clocks = time |> Option.map (fun middle -> snd clocks[0], middle)
          Warnings =
            [| yield! first.Warnings
               yield! warnings
               for mask in masks |> Array.map _.Name |> Array.except used do
                   $"The mask '{mask}' is not used: no variable that is read has its dimensions." |] }

    /// Whether every member has the same value in a row of the states.
    let isFixed (states: Mat) (row: int) : bool = states.Row(row).IndexOfAnyExcept(states[row, 0]) < 0

    /// The greatest magnitude in each member, over those of some rows in which they differ or are infinite.
    let magnitudes (states: Mat) (first: int) (count: int) : float[] =
        let largest = Array.zeroCreate states.Columns
        for row in first .. first + count - 1 do
            if not (isFixed states row) || Double.IsInfinity states[row, 0] then
                for m in 0 .. largest.Length - 1 do
                    largest[m] <- Double.Max(largest[m], abs states[row, m])
        largest

    /// The states, a column for each member, followed by `extra` rows for the caller to fill.
    let load (members: Members) (extra: int) : Mat =
        Sources.reclaim members.Size
        let states = Mat.Uninitialized(members.Size + extra, members.Sources.Length)
        for m in 0 .. states.Columns - 1 do
            use file = members.Open m
            for block in members.Blocks do
                let values = file.Read block.Field.Name
                for point in 0 .. block.Places.Length - 1 do
                    if block.Places[point] >= 0 then
                        if values.Length <> block.Places.Length || Double.IsNaN values[point] then
                            Refuse.file
                                members.Sources[m].Label
                                "the file changed while it was read. Wait for its run to end."
                        states[block.Places[point], m] <- values[point]
                Sources.reclaim values.Length
        let labels = members.Sources |> Array.map _.Label
        for block in members.Blocks do
            Agreement.checkMagnitudes labels $"'{block.Field.Name}'" (magnitudes states block.First block.Count)
        states
