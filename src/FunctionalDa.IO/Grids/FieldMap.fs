namespace FunctionalDa.IO

open System
open System.Collections.Generic

/// What an analysis did to one variable, on the layer that it changed most. Each list has a value for each point of
/// that layer, which is NaN where the point is masked.
[<Sealed>]
type FieldMap
    internal
    (labels: string * string, layer: string, points: (float * float)[], values: float[][], sites: (float * float)[]) =
    /// What X measures.
    member _.XLabel: string = fst labels

    /// What Y measures. It is empty for a variable along one line.
    member _.YLabel: string = snd labels

    /// Which layer it is, as in "depth 15"; empty if there is only one.
    member _.Layer: string = layer

    /// The first coordinate of each point.
    member val X: IReadOnlyList<float> = Array.AsReadOnly(Array.map fst points)

    /// The second coordinate of each point.
    member val Y: IReadOnlyList<float> = Array.AsReadOnly(Array.map snd points)

    /// The posterior mean less the prior mean.
    member val Increment: IReadOnlyList<float> = Array.AsReadOnly values[0]

    /// The standard deviation of the members before the analysis.
    member val PriorSpread: IReadOnlyList<float> = Array.AsReadOnly values[1]

    /// Their standard deviation after it.
    member val PosteriorSpread: IReadOnlyList<float> = Array.AsReadOnly values[2]

    /// The first coordinate of each row of the table of observations; NaN for one that has no place.
    member val ObservationX: IReadOnlyList<float> = Array.AsReadOnly(Array.map fst sites)

    /// The second coordinate of each.
    member val ObservationY: IReadOnlyList<float> = Array.AsReadOnly(Array.map snd sites)

module internal FieldMap =
    /// Longitude and latitude, cut where there is no point; or for a grid round one pole, the view from above it.
    let private view (surface: Surface) : (string * string) * (float -> float -> float * float) =
        let north = surface.Latitudes |> Array.filter Double.IsFinite
        let turn (start: float) (angle: float) = angle - 360.0 * floor ((angle - start) / 360.0)
        let east =
            surface.Longitudes
            |> Array.filter Double.IsFinite
            |> Array.map (turn -180.0)
            |> Array.distinct
            |> Array.sort
        let before, after =
            Array.append east [| east[0] + 360.0 |] |> Array.pairwise |> Array.maxBy (fun (a, b) -> b - a)
        let side = Double.CopySign(1.0, north[0])
        if
            after - before < 90.0
            && north |> Array.forall (fun latitude -> side * latitude > 20.0)
            && not surface.Joining.IsLines
        then
            ("km from the pole, towards 90° E", $"""km from the pole, towards {if side > 0.0 then "180°" else "0°"}"""),
            fun latitude longitude ->
                let radius = 2.0 * 6371.0 * Double.TanPi((90.0 - side * latitude) / 360.0)
                radius * Double.SinPi(longitude / 180.0), -side * radius * Double.CosPi(longitude / 180.0)
        else
            let first = if after - before < 30.0 then east[0] else turn -180.0 after
            let start = first - min 15.0 ((after - before) / 2.0)
            ("Longitude", "Latitude"), fun latitude longitude -> turn start longitude, latitude

    /// `figures` give the increment and the two spreads of a place in the state. The block has more than one point.
    let create (reading: Reading) (block: Block) (figures: (int -> float)[]) : FieldMap =
        let field = block.Field
        let long = Field.longAxes field
        let over, labels, position, site =
            match field.Footprint with
            | Some found when reading.IsSphere && found.Over |> Array.forall (fun i -> field.Axes[i].Length > 1) ->
                let labels, project = view found.Surface
                let position (i: int) = project found.Surface.Latitudes[i] found.Surface.Longitudes[i]
                found.Over, labels, position, (fun (site: Site) -> project site.Latitude site.Longitude)
            | _ when long.Length = 1 ->
                let x = field.Axes[long[0]]
                long, (x.Name, ""), (fun i -> x.Values[i], 0.0), (fun site -> Geometry.coordinateOf x site, 0.0)
            | _ ->
                let over = long[long.Length - 2 ..]
                let y, x = field.Axes[over[0]], field.Axes[over[1]]
                let position (i: int) = x.Values[i % x.Length], y.Values[i / x.Length]
                over,
                (x.Name, y.Name),
                position,
                (fun site -> Geometry.coordinateOf x site, Geometry.coordinateOf y site)
        let count = over |> Array.fold (fun total i -> total * field.Axes[i].Length) 1
        let others = Array.except over long
        let layerOf, changes = Field.project field others, Array.zeroCreate<float>(block.Places.Length / count)
        for point in 0 .. block.Places.Length - 1 do
            if block.Places[point] >= 0 then
                changes[layerOf point] <- changes[layerOf point] + pown (figures[0] block.Places[point]) 2
        let first, embed = Field.embed field others (Array.IndexOf(changes, Array.max changes)), Field.embed field over
        let layer =
            [ for i in others -> $"{field.Axes[i].Name} %.6g{field.Axes[i].Values[Field.project field [| i |] first]}" ]
        let shown = Array.init count id |> Array.filter (position >> fst >> Double.IsFinite)
        let places = shown |> Array.map (fun i -> block.Places[first + embed i])
        FieldMap(
            labels,
            String.Join(", ", layer),
            Array.map position shown,
            [| for figure in figures -> places |> Array.map (fun place -> if place < 0 then nan else figure place) |],
            reading.Rows |> Array.map (fun row -> row.Site |> Result.map site |> Result.defaultValue (nan, nan))
        )
