namespace FunctionalDa.IO

open System
open System.Collections.Generic
open System.IO
open System.Runtime.InteropServices

type internal Dimension = { Id: int; Name: string; Length: float }

type internal Variable =
    {
        /// With its groups in front, as in ocean/temp.
        Path: string
        Name: string
        Group: int
        Id: int
        Kind: NetCdfType
        /// Without the dimension along which the file is sliced.
        Dimensions: Dimension[]
        /// Where its values lie in the file, along each of its stored dimensions.
        Start: unativeint[]
        Counts: unativeint[]
    }

/// One index, from 0, along a named dimension, which is then hidden.
type internal Slice = { Along: string; Index: int }

/// A NetCDF file in any of its formats, read through the system's libnetcdf, which is loaded on first use.
[<Sealed>]
type NetCdfFile private (path: string, root: int, isWriting: bool, slice: Slice option) =
    let mutable isOpen = true

    let call (action: unit -> int) : unit =
        ObjectDisposedException.ThrowIf(not isOpen, typeof<NetCdfFile>)
        match LibNetCdf.run action with
        | 0 -> ()
        | status when isWriting -> raise (IOException $"Cannot write a copy of {path}: {LibNetCdf.describe status}")
        | status -> Refuse.file path $"the file cannot be read ({LibNetCdf.describe status})."

    let named (action: byte[] -> int) : string =
        let name = Array.zeroCreate<byte> LibNetCdf.nameBytes
        call (fun () -> action name)
        LibNetCdf.ofC name

    let dimension (group: int) (id: int) : Dimension =
        let length = ref 0un
        let name = named (fun name -> LibNetCdf.dimension (group, id, name, &length.contents))
        { Id = id; Name = name; Length = float length.Value }

    /// With one more at the end, so that a scalar's array is not empty.
    let along (last: unativeint) (value: Dimension -> unativeint) (dimensions: Dimension[]) : unativeint[] =
        Array.append (Array.map value dimensions) [| last |]

    let rec variablesIn (prefix: string) (group: int) : Variable list =
        let count, kind, rank, unused = ref 0, ref 0, ref 0, ref 0
        call (fun () -> LibNetCdf.groups (group, &count.contents, null))
        let children = Array.zeroCreate count.Value
        call (fun () -> LibNetCdf.groups (group, &count.contents, children))
        call (fun () -> LibNetCdf.variableCount (group, &count.contents))
        let ids = Array.zeroCreate LibNetCdf.maxRank
        [ for id in 0 .. count.Value - 1 do
              let name =
                  named (fun name ->
                      LibNetCdf.variable (group, id, name, &kind.contents, &rank.contents, ids, &unused.contents))
              let stored = Array.init rank.Value (fun i -> dimension group ids[i])
              let isSliced (dimension: Dimension) = slice |> Option.exists (fun slice -> slice.Along = dimension.Name)
              { Path = prefix + name
                Name = name
                Group = group
                Id = id
                Kind = enum kind.Value
                Dimensions = Array.filter (isSliced >> not) stored
                Start = stored |> along 0un (fun d -> if isSliced d then unativeint slice.Value.Index else 0un)
                Counts = stored |> along 1un (fun d -> if isSliced d then 1un else unativeint d.Length) }
          for child in children do
              yield! variablesIn (prefix + named (fun name -> LibNetCdf.groupName (child, name)) + "/") child ]

    let isNumeric (kind: NetCdfType) = kind <> NetCdfType.Char && kind >= NetCdfType.Byte && kind < NetCdfType.String
    let everything = lazy variablesIn "" root
    let variables = lazy (everything.Value |> List.filter (_.Kind >> isNumeric) |> List.toArray)
    let names = lazy (variables.Value |> Array.map _.Path)
    let find (name: string) = variables.Value[Spelling.find path "numeric variable" name names.Value]

    /// The type and length of an attribute; the length is 0 where there is none.
    let attribute (variable: Variable) (name: byte[]) : NetCdfType * int =
        let kind, length = ref 0, ref 0un
        let inquire () = LibNetCdf.attribute (variable.Group, variable.Id, name, &kind.contents, &length.contents)
        if LibNetCdf.run inquire = 0 then enum kind.Value, int length.Value else NetCdfType.Char, 0

    let text (variable: Variable) (name: string) : string =
        let name = LibNetCdf.toC name
        match attribute variable name with
        | NetCdfType.Char, length when length > 0 ->
            let bytes = Array.zeroCreate length
            call (fun () -> LibNetCdf.attributeText (variable.Group, variable.Id, name, bytes))
            (LibNetCdf.ofC bytes).Trim()
        | NetCdfType.String, length when length > 0 ->
            let strings = Array.zeroCreate length
            call (fun () -> LibNetCdf.attributeStrings (variable.Group, variable.Id, name, strings))
            let joined = String.Join(' ', strings |> Array.map (fun pointer -> Marshal.PtrToStringUTF8 pointer))
            call (fun () -> LibNetCdf.freeStrings (unativeint length, strings))
            joined.Trim()
        | _ -> ""

    let numbers (variable: Variable) (name: string) : float[] =
        match attribute variable (LibNetCdf.toC name) with
        | kind, length when isNumeric kind ->
            let values = Array.zeroCreate length
            call (fun () -> LibNetCdf.attributeNumbers (variable.Group, variable.Id, LibNetCdf.toC name, values))
            values
        | _ -> [| Numbers.parse '.' (text variable name) |] |> Array.filter Double.IsFinite

    let packing (variable: Variable) : Packing =
        let isUnsigned = (text variable "_Unsigned").ToLowerInvariant() = "true"
        let isRangeReal =
            [ "valid_range"; "valid_min"; "valid_max" ]
            |> List.map (LibNetCdf.toC >> attribute variable >> fst)
            |> List.exists (fun kind -> kind = NetCdfType.Float || kind = NetCdfType.Double)
        Packing(variable.Kind, numbers variable, isUnsigned, isRangeReal)

    let texts = Dictionary<string * string, string>()

    let sizeOf (variable: Variable) : int =
        let count = variable.Dimensions |> Array.fold (fun total dimension -> total * dimension.Length) 1.0
        Limits.checkValues path $"the variable {Refuse.quote variable.Path}" count 3
        int count

    /// Floats cross as floats: in converting a quantized variable, libnetcdf 4.9 rounds its fill value too.
    let stored (v: Variable) : float[] =
        let values = Array.zeroCreate<float>(sizeOf v)
        if values.Length > 0 && v.Kind = NetCdfType.Float then
            let singles = Array.zeroCreate<float32> values.Length
            call (fun () -> LibNetCdf.getSingles (v.Group, v.Id, v.Start, v.Counts, singles))
            for i in 0 .. values.Length - 1 do
                values[i] <- float singles[i]
        elif values.Length > 0 then
            call (fun () -> LibNetCdf.getValues (v.Group, v.Id, v.Start, v.Counts, values))
        values

    let store (v: Variable) (numbers: float[]) : unit =
        if v.Kind = NetCdfType.Float then
            let singles = Array.map float32 numbers
            call (fun () -> LibNetCdf.putSingles (v.Group, v.Id, v.Start, v.Counts, singles))
        else
            call (fun () -> LibNetCdf.putValues (v.Group, v.Id, v.Start, v.Counts, numbers))

    static let isHdf (file: FileStream) =
        let head = InputFile.head file 2056
        [ 0; 512; 1024; 2048 ]
        |> List.exists (fun offset -> InputFile.startsWith [| 0x89uy; 72uy; 68uy; 70uy |] head[offset..])

    static let isClassic (file: FileStream) =
        [ "CDF\001"B; "CDF\002"B; "CDF\005"B ] |> List.contains (InputFile.head file 4)

    static member internal Recognizes(path: string) : bool =
        use file = InputFile.openRead path
        if not file.CanSeek then
            Refuse.file path "a member must be a file, not a pipe."
        isClassic file || isHdf file

    /// Opens the file at `location`, and calls it `path` in messages.
    static member internal OpenAt(location: string, path: string, isWriting: bool, slice: Slice option) : NetCdfFile =
        let root = ref 0
        // An absolute path, since the library takes a name like a URL for a server to call.
        let name = LibNetCdf.toC (Path.GetFullPath location)
        match LibNetCdf.run (fun () -> LibNetCdf.openFile (name, (if isWriting then 1 else 0), &root.contents)) with
        | 0 -> new NetCdfFile(path, root.Value, isWriting, slice)
        | status -> Refuse.file path $"the file is damaged, cut short or in use ({LibNetCdf.describe status})."

    /// Whether libnetcdf is installed. FDA_NETCDF_LIBRARY may give its path.
    static member IsAvailable: bool = LibNetCdf.isLoaded.Value

    /// Opens a file for reading.
    static member Open(path: string) : NetCdfFile = NetCdfFile.OpenSlice(path, None)

    static member internal OpenSlice(path: string, slice: Slice option) : NetCdfFile =
        if not (NetCdfFile.Recognizes path) then
            Refuse.file path "this is not a NetCDF file."
        using (InputFile.openRead path) (fun file ->
            if isClassic file then
                ClassicHeader.check path file)
        if not NetCdfFile.IsAvailable then
            Refuse.file
                path
                ("reading NetCDF needs libnetcdf, which was not found. Install it: 'apt install netcdf-bin' on Debian "
                 + $"and Ubuntu, 'brew install netcdf' on macOS; or set {LibNetCdf.overrideVariable} to its path.")
        NetCdfFile.OpenAt(path, path, false, slice)

    /// The numeric variables. One inside a group is named like ocean/temp.
    member _.Variables: IReadOnlyList<string> = Array.AsReadOnly names.Value

    /// The names of a variable's dimensions, the slowest first.
    member _.Dimensions(variable: string) : IReadOnlyList<string> = (find variable).Dimensions |> Array.map _.Name :> _

    /// The lengths of a variable's dimensions.
    member _.Shape(variable: string) : IReadOnlyList<int64> =
        (find variable).Dimensions |> Array.map (_.Length >> int64) :> _

    /// A variable's values, unpacked, with NaN at masked points. The last dimension varies fastest.
    member _.Read(variable: string) : float[] =
        let found = find variable
        let packed, values = packing found, stored found
        for i in 0 .. values.Length - 1 do
            values[i] <- packed.Unpack values[i]
        values

    member internal _.All: Variable[] = variables.Value
    member internal _.Find(name: string) : Variable = find name
    member internal _.Path: string = path
    member internal _.Numbers(variable: Variable, attribute: string) : float[] = numbers variable attribute
    member internal _.Packing(variable: Variable) : Packing = packing variable

    /// The variables of any type, such as the characters that hold a date or only carry attributes.
    member internal _.Everything: Variable list = everything.Value

    member internal _.Text(variable: Variable, attribute: string) : string =
        let key = variable.Path, attribute
        if not (texts.ContainsKey key) then
            texts[key] <- text variable attribute
        texts[key]

    /// The lines of a variable of characters, each as long as its last dimension.
    member internal _.Lines(v: Variable) : string[] =
        let bytes = Array.zeroCreate<byte>(sizeOf v)
        if bytes.Length = 0 then
            [||]
        else
            call (fun () -> LibNetCdf.getText (v.Group, v.Id, v.Start, v.Counts, bytes))
            bytes |> Array.chunkBySize (int (Array.last v.Dimensions).Length) |> Array.map LibNetCdf.ofC

    /// Replaces the values that are not NaN, and returns how many were beyond what the variable can store.
    member internal _.Write(name: string, values: float[]) : int =
        let variable = find name
        let packed, numbers = packing variable, stored variable
        let mutable clipped = 0
        for i in 0 .. values.Length - 1 do
            if not (Double.IsNaN values[i]) then
                let struct (number, isClipped) = packed.Pack values[i]
                numbers[i] <- number
                clipped <- clipped + (if isClipped then 1 else 0)
        store variable numbers
        clipped

    /// Closing is when buffered data reaches the disk, so its status matters to a writer.
    member internal _.Close() : unit =
        try
            call (fun () -> LibNetCdf.close root)
        finally
            isOpen <- false

    interface IDisposable with
        member _.Dispose() =
            if isOpen then
                isOpen <- false
                LibNetCdf.run (fun () -> LibNetCdf.close root) |> ignore
