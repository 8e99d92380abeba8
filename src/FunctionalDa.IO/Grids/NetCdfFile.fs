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
        Dimensions: Dimension[]
    }

/// A NetCDF file in any of its formats, read through the system's libnetcdf, which is loaded on first use.
[<Sealed>]
type NetCdfFile private (path: string, root: int, isWriting: bool) =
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
              { Path = prefix + name
                Name = name
                Group = group
                Id = id
                Kind = enum kind.Value
                Dimensions = Array.init rank.Value (fun i -> dimension group ids[i]) }
          for child in children do
              yield! variablesIn (prefix + named (fun name -> LibNetCdf.groupName (child, name)) + "/") child ]

    let isNumeric (kind: NetCdfType) = kind <> NetCdfType.Char && kind >= NetCdfType.Byte && kind < NetCdfType.String
    let variables = lazy (variablesIn "" root |> List.filter (_.Kind >> isNumeric) |> List.toArray)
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

    let extent (variable: Variable) : unativeint[] * unativeint[] =
        let counts = Array.append (variable.Dimensions |> Array.map (_.Length >> unativeint)) [| 1un |]
        Array.zeroCreate counts.Length, counts

    let stored (variable: Variable) : float[] =
        let count = variable.Dimensions |> Array.fold (fun total dimension -> total * dimension.Length) 1.0
        Limits.checkValues path $"the variable {Refuse.quote variable.Path}" count 3
        let values = Array.zeroCreate (int count)
        let start, counts = extent variable
        if count > 0.0 then
            call (fun () -> LibNetCdf.getValues (variable.Group, variable.Id, start, counts, values))
        values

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
    static member internal OpenAt(location: string, path: string, isWriting: bool) : NetCdfFile =
        let root = ref 0
        // An absolute path, since the library takes a name like a URL for a server to call.
        let name = LibNetCdf.toC (Path.GetFullPath location)
        match LibNetCdf.run (fun () -> LibNetCdf.openFile (name, (if isWriting then 1 else 0), &root.contents)) with
        | 0 -> new NetCdfFile(path, root.Value, isWriting)
        | status -> Refuse.file path $"the file is damaged, cut short or in use ({LibNetCdf.describe status})."

    /// Whether libnetcdf is installed. FDA_NETCDF_LIBRARY may give its path.
    static member IsAvailable: bool = LibNetCdf.isLoaded.Value

    /// Opens a file for reading.
    static member Open(path: string) : NetCdfFile =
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
        NetCdfFile.OpenAt(path, path, false)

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
        Array.map (packing found).Unpack (stored found)

    member internal _.All: Variable[] = variables.Value
    member internal _.Find(name: string) : Variable = find name
    member internal _.Text(variable: Variable, attribute: string) : string = text variable attribute
    member internal _.Packing(variable: Variable) : Packing = packing variable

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
        let start, counts = extent variable
        call (fun () -> LibNetCdf.putValues (variable.Group, variable.Id, start, counts, numbers))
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
