namespace FunctionalDa.IO

open System
open FunctionalDa

/// Which axes measure distance for localization.
type internal Geometry =
    {
        IsSphere: bool
        /// The places of those axes among a field's own. A field with none lies nowhere, and every observation reaches it.
        AxesOf: Field -> int[]
        Description: string
    }

module internal Geometry =
    let private longAxes (field: Field) : int[] =
        [| for i in 0 .. field.Axes.Length - 1 do
               if field.Axes[i].Length > 1 then
                   i |]

    let private spherical (field: Field) : int[] =
        let found =
            [| Latitude; Longitude |]
            |> Array.choose (fun kind -> field.Axes |> Array.tryFindIndex (fun axis -> axis.Kind = kind))
        if found.Length = 2 && found |> Array.exists (fun i -> field.Axes[i].Length > 1) then
            found
        else
            [||]

    /// The geometry, or why there is none.
    let choose (blocks: Block[]) : Result<Geometry, string> =
        let fields =
            [| for block in blocks do
                   if block.Places.Length > 1 then
                       block.Field |]
        let namesOf (field: Field) = [| for i in longAxes field -> field.Axes[i].Name |]
        if fields.Length = 0 then
            Error "no variable has a dimension"
        elif fields |> Array.exists (fun field -> (spherical field).Length > 0) then
            match fields |> Array.tryFind (fun field -> (spherical field).Length = 0) with
            | Some field -> Error $"'{field.Name}' has no latitude and longitude, while other variables do"
            | None -> Ok { IsSphere = true; AxesOf = spherical; Description = "great-circle kilometres" }
        else
            let first = namesOf fields[0]
            let shared = first |> Array.filter (fun name -> fields |> Array.forall (namesOf >> Array.contains name))
            let byName (field: Field) =
                shared |> Array.choose (fun name -> field.Axes |> Array.tryFindIndex (fun axis -> axis.Name = name))
            let units (names: string[]) = "units of " + String.Join(", ", names)
            // Staggered variables have dimensions of their own, such as x and x_u, in the same order.
            if
                shared.Length < first.Length
                && fields |> Array.forall (fun field -> (namesOf field).Length = first.Length)
            then
                let paired =
                    fields |> Array.map namesOf |> Array.transpose |> Array.map (Array.distinct >> String.concat "/")
                Ok { IsSphere = false; AxesOf = longAxes; Description = units paired }
            elif shared.Length > 0 then
                Ok { IsSphere = false; AxesOf = byName; Description = units shared }
            else
                Error "the variables share no dimension"

    let private positionsIn (geometry: Geometry) (block: Block) : float[] seq =
        let axes = block.Field.Axes
        let strides = Array.scanBack (fun (axis: Axis) stride -> axis.Length * stride) axes 1
        let used = geometry.AxesOf block.Field
        seq {
            for point in 0 .. block.Places.Length - 1 do
                if block.Places[point] >= 0 && used.Length > 0 then
                    used |> Array.map (fun i -> axes[i].Values[point / strides[i + 1] % axes[i].Length])
        }

    /// The state's domain, in which variables without dimensions come last.
    let domain (geometry: Geometry) (blocks: Block[]) (size: int) : Domain =
        let positions = blocks |> Seq.collect (positionsIn geometry) |> Seq.toArray
        let axes = geometry.AxesOf blocks[0].Field |> Array.map (Array.get blocks[0].Field.Axes)
        let periods = axes |> Array.map (fun axis -> if axis.Kind = Longitude then 360.0 else infinity)
        let domain = if geometry.IsSphere then Domain.Sphere positions else Domain.Points(positions, periods)
        domain.AppendGlobal(size - positions.Length)

    /// The positions of the sites in that domain.
    let positions (geometry: Geometry) (blocks: Block[]) (sites: Site[]) : Mat =
        let rank = (geometry.AxesOf blocks[0].Field).Length
        let position (site: Site) =
            match geometry.AxesOf site.Field with
            | [||] -> Array.create rank nan
            | used -> used |> Array.map (Array.get site.Coordinates)
        Mat(sites.Length, rank, Array.collect position sites)
