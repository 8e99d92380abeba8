namespace FunctionalDa.IO

open System
open System.IO
open System.Text.RegularExpressions

/// A NetCDF file as an ensemble member, with its coordinates found by the CF conventions.
module internal NetCdfMember =
    let private isCoordinate (variable: Variable) : bool =
        variable.Dimensions.Length = 1 && variable.Dimensions[0].Name = variable.Name

    let private kindOf (file: NetCdfFile) (variable: Variable) : AxisKind =
        let units = file.Text(variable, "units").ToLowerInvariant()
        let mayBeDegrees = units = "" || units.StartsWith("deg", StringComparison.Ordinal)
        let is (compass: string) (names: string list) =
            Regex.IsMatch(units, $"^degrees?[_ ]?({compass})$")
            || (mayBeDegrees
                && [ variable.Name.ToLowerInvariant(); file.Text(variable, "standard_name") ]
                   |> List.exists (fun name -> List.contains name names))
        if is "n|north" [ "lat"; "latitude" ] then Latitude
        elif is "e|east" [ "lon"; "long"; "longitude" ] then Longitude
        else Plain

    let private axis (path: string) (file: NetCdfFile) (dimension: Dimension) : Axis =
        Limits.checkValues path $"the dimension {Refuse.quote dimension.Name}" dimension.Length 8
        let coordinate = file.All |> Array.tryFind (fun v -> isCoordinate v && v.Dimensions[0].Id = dimension.Id)
        match coordinate |> Option.map (fun variable -> variable, file.Read variable.Path) with
        | Some(variable, values) when Array.forall Double.IsFinite values ->
            Axis(dimension.Name, values, kindOf file variable, variable.Kind = NetCdfType.Float)
        | Some(variable, values) when not (Array.forall Double.IsNaN values) ->
            Refuse.file path $"the coordinate {Refuse.quote variable.Path} has missing values. Fill them in."
        | _ -> Axis.Counting(dimension.Name, int dimension.Length)

    let private writeCopy (path: string) (target: string) (values: (string * float[]) list) : int =
        // Streams, since File.Copy would carry over a read-only mode.
        using (InputFile.openRead path) (fun source -> using (File.Create target) (fun copy -> source.CopyTo copy))
        use copy = NetCdfFile.OpenAt(target, path, true)
        let clipped = values |> List.sumBy copy.Write
        copy.Close()
        clipped

    let private variables (file: NetCdfFile) : string[] =
        let describing =
            set
                [ for variable in file.All do
                      for attribute in [ "coordinates"; "bounds" ] do
                          yield! file.Text(variable, attribute).Split ' ' ]
        [| for variable in file.All do
               if
                   (file.Packing variable).IsReal && not (isCoordinate variable || describing.Contains variable.Name)
               then
                   variable.Path |]

    let asMember (path: string) : IMemberFile =
        let file = NetCdfFile.Open path
        let names = Disposal.onFailure file (fun () -> variables file)
        { new IMemberFile with
            member _.Variables = names
            member _.Warnings = []
            member _.Field name =
                { Name = name
                  Axes = (file.Find name).Dimensions |> Array.map (axis path file) }
            member _.Read name = file.Read name
            member _.ValidRange name = (file.Packing(file.Find name)).ValidRange
            member _.WriteCopy(target, values) = writeCopy path target values
            member _.Dispose() = (file :> IDisposable).Dispose() }
