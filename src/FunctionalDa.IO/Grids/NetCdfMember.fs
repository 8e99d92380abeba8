namespace FunctionalDa.IO

open System
open System.IO

/// A NetCDF file, or one slice of it, as an ensemble member.
module internal NetCdfMember =
    let private writeCopy
        (path: string)
        (slice: Slice option)
        (target: string)
        (values: (string * float[]) list)
        : int =
        if slice.IsNone || not (File.Exists target) then
            // Streams, since File.Copy would carry over a read-only mode.
            using (InputFile.openRead path) (fun source -> using (File.Create target) (fun copy -> source.CopyTo copy))
        use copy = NetCdfFile.OpenAt(target, path, true, slice)
        let clipped = values |> List.sumBy copy.Write
        copy.Close()
        clipped

    /// `latitudes` and `longitudes` name the variables that hold the places, where the file does not say.
    let asSlice (latitudes: string[], longitudes: string[]) (slice: Slice option) (path: string) : IMemberFile =
        let file = NetCdfFile.OpenSlice(path, slice)
        let conventions = Conventions file
        let footprints = lazy Footprints(conventions, latitudes, longitudes)
        let packing (name: string) = file.Packing(file.Find name)
        { new IMemberFile with
            member _.Variables =
                let describing = conventions.Describing()
                let numbersMembers (v: Variable) = slice |> Option.exists (fun slice -> slice.Along = v.Name)
                [| for v in file.All do
                       if (file.Packing v).IsReal && not (describing.Contains v.Path || numbersMembers v) then
                           v.Path |]

            member _.Field name =
                let variable = file.Find name
                let footprint = footprints.Value.Of variable
                { Name = variable.Path
                  Units = file.Text(variable, "units")
                  Axes = variable.Dimensions |> Array.map conventions.Axis
                  Footprint = footprint
                  Level = conventions.Level(variable, footprint |> Option.fold (fun _ found -> found.Over) [||]) }

            member _.Warnings = []
            member _.Clock = conventions.Clock()
            member _.Read name = file.Read name
            member _.ValidRange name = (packing name).ValidRange
            member _.Storable(name, low, high) = (packing name).Inside(low, 1.0), (packing name).Inside(high, -1.0)
            member _.WriteCopy(target, values) = writeCopy path slice target values
            member _.Dispose() = (file :> IDisposable).Dispose() }

    let asMember (path: string) : IMemberFile = asSlice ([||], [||]) None path
