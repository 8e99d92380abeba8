namespace FunctionalDa.IO

open System
open System.Collections.Generic
open System.IO

/// One variable's part of the state.
type internal Block =
    {
        Field: Field
        /// For each point, its place in the state, or -1 where it is masked.
        Places: int[]
        ValidRange: float * float
        /// False for a variable that is only read, to be compared with observations.
        IsAnalysed: bool
    }

type internal Members =
    {
        Paths: string[]
        IsNetCdf: bool
        Blocks: Block[]
        /// Variables that are the same in every member.
        Constant: string[]
        Warnings: string[]
    }

/// Gathers the members' files into state vectors, and writes state vectors back as files.
module internal Members =
    let private openMember (isNetCdf: bool) (settings: TableSettings) (path: string) : IMemberFile =
        settings.Cancellation.ThrowIfCancellationRequested()
        if NetCdfFile.Recognizes path <> isNetCdf then
            Refuse.file path "the members mix NetCDF files and text. Give members of one format."
        if isNetCdf then NetCdfMember.asMember path else GridText.asMember path settings

    let private checkPaths (paths: string[]) : unit =
        if paths.Length < 2 then
            raise (InputException $"an ensemble needs at least 2 members, and {paths.Length} was given.")
        let seen = HashSet Paths.comparer
        for path in paths do
            if not (seen.Add(Paths.resolve path)) then
                Refuse.file path "this member is given twice. Give each once."
            OutputSet.checkComplete path

    let private checkGrid (path: string) (firstPath: string) (expected: Field) (found: Field) : unit =
        let shape (field: Field) = String.Join(" x ", [ for axis in field.Axes -> $"{axis.Length} ({axis.Name})" ])
        if shape found <> shape expected then
            Refuse.file
                path
                $"'{found.Name}' is {shape found}, but {shape expected} in {firstPath}. Members share one grid."
        for axis, other in Array.zip expected.Axes found.Axes do
            if not (axis.Agrees other) then
                Refuse.file
                    path
                    $"the coordinate '{axis.Name}' differs from that in {firstPath}. Members share one grid."

    /// Each variable's values in each member. Values equal to the first member's share its array.
    let private load (paths: string[]) (opened: string -> IMemberFile) (first: IMemberFile) (fields: Field[]) =
        let values = fields |> Array.map (fun field -> Array.create paths.Length (first.Read field.Name))
        let mutable held = 0.0
        for m in 1 .. paths.Length - 1 do
            use file = opened paths[m]
            for field, members in Array.zip fields values do
                checkGrid paths[m] paths[0] field (file.Field field.Name)
                let read = file.Read field.Name
                if not (MemoryExtensions.SequenceEqual(ReadOnlySpan read, ReadOnlySpan members[0])) then
                    if m = 1 || obj.ReferenceEquals(members[m - 1], members[0]) then
                        held <- held + float read.Length * float (paths.Length - m)
                        Limits.checkValues paths[m] "the ensemble" held 4
                    members[m] <- read
        values

    /// A point is masked if any member masks it. So is one that holds the same invalid value in every member.
    let private isMasked (members: float[][]) (low: float, high: float) (point: int) : bool =
        let first = members[0][point]
        members |> Array.exists (fun values -> Double.IsNaN values[point])
        || ((first < low || first > high) && members |> Array.forall (fun values -> values[point] = first))

    /// `analysed` is empty for every variable that differs. Those `observed` are read even if they are not analysed.
    let read
        (paths: string[])
        (analysed: string[])
        (observed: string[])
        (settings: TableSettings)
        : Members * float[][] =
        checkPaths paths
        let isNetCdf = NetCdfFile.Recognizes paths[0]
        use first = openMember isNetCdf settings paths[0]
        let known = first.Variables
        if known.Length = 0 then
            Refuse.file paths[0] "there is no floating-point variable in the file, apart from coordinates."
        if not isNetCdf && analysed.Length > 0 then
            Refuse.file paths[0] "a text grid has no named variables. Leave out --variables."
        let chosen = [| for name in analysed -> known[Spelling.find paths[0] "floating-point variable" name known] |]
        let isChosen (name: string) = chosen.Length = 0 || Array.contains name chosen
        let isObserved (name: string) =
            observed |> Array.exists (fun other -> not (Spelling.matches other [| name |]).IsEmpty)
        let fields = known |> Array.filter (fun name -> isChosen name || isObserved name) |> Array.map first.Field
        let varying, constant =
            load paths (openMember isNetCdf settings) first fields
            |> Array.zip fields
            // A domain lists the variables that lie nowhere last.
            |> Seq.sortBy (fun (_, members) -> members[0].Length <= 1)
            |> Seq.toArray
            |> Array.partition (fun (field, members) ->
                Array.contains field.Name chosen
                || members |> Array.exists (fun v -> not (obj.ReferenceEquals(v, members[0]))))
        if varying.Length = 0 then
            Refuse.file paths[0] "every member holds the same values, so there is no spread to analyse. Perturb them."
        let size, partlyMasked = ref 0, ref 0
        let block (field: Field, members: float[][]) =
            let range = first.ValidRange field.Name
            let place (point: int) =
                if not (isMasked members range point) then
                    size.Value <- size.Value + 1
                    size.Value - 1
                else
                    let gaps = members |> Array.sumBy (fun values -> if Double.IsNaN values[point] then 1 else 0)
                    partlyMasked.Value <- partlyMasked.Value + (if gaps > 0 && gaps < members.Length then 1 else 0)
                    -1
            { Field = field
              Places = Array.init members[0].Length place
              ValidRange = range
              IsAnalysed = isChosen field.Name }
        let blocks = Array.map block varying
        if size.Value = 0 then
            Refuse.file paths[0] "every point is masked in at least one member, so there is nothing to analyse."
        let state (m: int) =
            let vector = Array.zeroCreate size.Value
            for block, (_, members) in Array.zip blocks varying do
                for point in 0 .. block.Places.Length - 1 do
                    if Double.IsInfinity(members[m][point]) then
                        Refuse.file
                            paths[m]
                            $"'{block.Field.Name}' has an infinite value. Leave this member out, or run it again."
                    if block.Places[point] >= 0 then
                        vector[block.Places[point]] <- members[m][point]
            vector
        { Paths = paths
          IsNetCdf = isNetCdf
          Blocks = blocks
          Constant = [| for field, _ in constant -> field.Name |]
          Warnings =
            [| yield! first.Warnings
               if partlyMasked.Value > 0 then
                   $"{partlyMasked.Value} points are masked in only some members. They are left as they were in all." |] },
        Array.init paths.Length state

    /// Writes each member's file with its state in place of the analysed variables. Returns warnings for the user.
    let write (members: Members) (settings: TableSettings) (folder: string) (stateOf: int -> float[]) : string[] =
        let names = [| for path in members.Paths -> Path.GetFileName path |]
        OutputFile.CheckDistinct([ for name in names -> Path.Combine(folder, name) ], members.Paths)
        let clipped, invalid = ref 0L, ref 0L
        OutputSet.write folder names (fun m target ->
            let state = stateOf m
            let valuesOf (block: Block) =
                let low, high = block.ValidRange
                let values = block.Places |> Array.map (fun place -> if place < 0 then nan else state[place])
                invalid.Value <-
                    invalid.Value + (values |> Array.sumBy (fun x -> if x < low || x > high then 1L else 0L))
                block.Field.Name, values
            use file = openMember members.IsNetCdf settings members.Paths[m]
            let values =
                [ for block in members.Blocks do
                      if block.IsAnalysed then
                          valuesOf block ]
            clipped.Value <- clipped.Value + int64 (file.WriteCopy(target, values)))
        [| if clipped.Value > 0L then
               $"{clipped.Value} values lie beyond what their variable can store, and were clipped to its range."
           if invalid.Value > 0L then
               $"{invalid.Value} values lie outside their variable's valid range. Some readers take those as missing." |]
