namespace FunctionalDa.IO

open System

/// The grid mappings of the CF conventions, each as a function from y and x to latitude and longitude in degrees.
module internal GridMapping =
    let private degree = Math.PI / 180.0

    let private rotatedPole (number: string -> float -> float) (y: float) (x: float) : float * float =
        let struct (sinePole, cosinePole) = Double.SinCosPi(number "grid_north_pole_latitude" nan / 180.0)
        let struct (sine, cosine) = Double.SinCosPi(y / 180.0)
        let struct (across, along) = Double.SinCosPi((x - number "north_pole_grid_longitude" 0.0) / 180.0)
        let outward, east = sinePole * cosine * along - cosinePole * sine, cosine * across
        Math.Atan2(cosinePole * cosine * along + sinePole * sine, Double.Hypot(outward, east)) / degree,
        Math.IEEERemainder(number "grid_north_pole_longitude" nan + 180.0 + Math.Atan2(east, outward) / degree, 360.0)

    /// Lambert's conformal cone on an ellipsoid, of which the polar stereographic plane is the flattest (Snyder, 1987,
    /// chapters 15 and 21). A parallel has the radius a F tⁿ. `metres` is the length of the axes' unit.
    let private conic (isPolar: bool) (parallels: float[]) (number: string -> float -> float) (metres: float) =
        let a = number "earth_radius" (number "semi_major_axis" 6371000.0)
        let inverse = number "inverse_flattening" 0.0
        let b = number "semi_minor_axis" (if inverse > 0.0 then a - a / inverse else a)
        let e = sqrt (max 0.0 (1.0 - b * b / (a * a)))
        let origin = number "latitude_of_projection_origin" (defaultArg (Array.tryHead parallels) nan)
        let side = Double.CopySign(1.0, (if isPolar || parallels.Length = 0 then origin else parallels[0]))
        let stretch (phi: float) = ((1.0 + e * sin phi) / (1.0 - e * sin phi)) ** (e / 2.0)
        let t (phi: float) = tan (Math.PI / 4.0 - phi / 2.0) * stretch phi
        let m (phi: float) = cos phi / sqrt (1.0 - pown (e * sin phi) 2)
        let exact =
            parallels
            |> Array.map (fun phi -> (if isPolar then abs phi else side * phi) * degree)
            |> Array.distinct
        let n =
            match exact with
            | _ when isPolar -> 1.0
            | [| one |] -> sin one
            | [| one; two |] -> log (m one / m two) / log (t one / t two)
            | _ -> nan
        let factor =
            if exact.Length > 0 && cos exact[0] > 1e-9 then
                a * m exact[0] / (n * t exact[0] ** n)
            else
                2.0 * a * number "scale_factor_at_projection_origin" 1.0
                / sqrt ((1.0 + e) ** (1.0 + e) * (1.0 - e) ** (1.0 - e))
        let apex = if isPolar then 0.0 else factor * t (side * origin * degree) ** n
        let meridian =
            [ "longitude_of_projection_origin"
              "longitude_of_central_meridian"
              "straight_vertical_longitude_from_pole" ]
            |> List.fold (fun known name -> number name known) nan
        fun (y: float) (x: float) ->
            let east = metres * (x - number "false_easting" 0.0)
            let down = apex - side * metres * (y - number "false_northing" 0.0)
            let wanted = (Double.Hypot(east, down) / factor) ** (1.0 / n)
            let mutable phi = 0.0
            for _ in 0 .. (if e = 0.0 then 0 else 7) do
                phi <- Math.PI / 2.0 - 2.0 * atan (wanted / stretch phi)
            side * phi / degree, Math.IEEERemainder(meridian + Math.Atan2(east, down) / n / degree, 360.0)

    /// The mapping of this name with these attributes, for axes in the given units; none if it is not known.
    let tryCreate
        (name: string)
        (attribute: string -> float[])
        (units: string)
        : (float -> float -> float * float) option =
        let known = Collections.Concurrent.ConcurrentDictionary<string, float[]>()
        let number (name: string) (fallback: float) =
            defaultArg (Array.tryHead (known.GetOrAdd(name, attribute))) fallback
        match name, Units.normal units with
        | "rotated_latitude_longitude", _ when Units.mayBeDegrees units -> Some(rotatedPole number)
        | ("polar_stereographic" | "lambert_conformal_conic"), ("m" | "km" as unit) ->
            let metres = if unit = "km" then 1000.0 else 1.0
            Some(conic (name = "polar_stereographic") (attribute "standard_parallel") number metres)
        | _ -> None
