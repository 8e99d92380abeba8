namespace FunctionalDa.IO

open System

/// The external types of netcdf.h.
type internal NetCdfType =
    | Byte = 1
    | Char = 2
    | Short = 3
    | Int = 4
    | Float = 5
    | Double = 6
    | UByte = 7
    | UShort = 8
    | UInt = 9
    | Int64 = 10
    | UInt64 = 11
    | String = 12

/// How a variable's stored numbers stand for values, by the User's Guide's "Attribute Conventions":
/// value = stored × scale_factor + add_offset, with _FillValue, missing_value and the valid range given as stored.
[<Sealed>]
type internal Packing(kind: NetCdfType, attribute: string -> float[], isUnsigned: bool, isRangeReal: bool) =
    let isInteger = kind <> NetCdfType.Float && kind <> NetCdfType.Double
    let first (name: string) (fallback: float) = defaultArg (Array.tryHead (attribute name)) fallback
    let scale, offset = first "scale_factor" 1.0, first "add_offset" 0.0

    let least, most, defaultFill =
        match kind with
        | NetCdfType.Byte -> -128.0, 127.0, nan
        | NetCdfType.UByte -> 0.0, 255.0, nan
        | NetCdfType.Short -> -32768.0, 32767.0, -32767.0
        | NetCdfType.UShort -> 0.0, 65535.0, 65535.0
        | NetCdfType.Int -> -2147483648.0, 2147483647.0, -2147483647.0
        | NetCdfType.UInt -> 0.0, 4294967295.0, 4294967295.0
        | NetCdfType.Int64 -> -9e15, 9e15, -9223372036854775806.0
        | NetCdfType.UInt64 -> 0.0, 9e15, 18446744073709551614.0
        | NetCdfType.Float -> float Single.MinValue, float Single.MaxValue, 9.9692099683868690e+36
        | _ -> Double.MinValue, Double.MaxValue, 9.9692099683868690e+36

    /// With _Unsigned, a signed type's negative numbers stand for the upper half of the unsigned range.
    let wrap = if isUnsigned && isInteger && least < 0.0 then most - least + 1.0 else 0.0

    let asStored (number: float) =
        if kind = NetCdfType.Float then float (float32 number)
        elif number < 0.0 then number + wrap
        else number

    let gaps = Array.append [| first "_FillValue" defaultFill |] (attribute "missing_value") |> Array.map asStored
    let isGap (number: float) = number = gaps[0] || (gaps.Length > 1 && Array.IndexOf(gaps, number) >= 0)
    let lowest, highest = if wrap > 0.0 then 0.0, wrap - 1.0 else least, most

    /// Readers may take whatever lies beyond a fill value as missing too, so one near an end of the range moves that end.
    let lowestUsable, highestUsable =
        let near (edge: float) = gaps |> Array.filter (fun gap -> isInteger && abs (gap - edge) <= 2.0)
        near lowest |> Array.fold (fun bound gap -> max bound (gap + 1.0)) lowest,
        near highest |> Array.fold (fun bound gap -> min bound (gap - 1.0)) highest

    // Without this, a zero would lose its sign.
    let unscale (number: float) = if scale = 1.0 && offset = 0.0 then number else number * scale + offset

    /// Whether the values are real numbers, though perhaps packed as integers.
    member _.IsReal: bool = not isInteger || (attribute "scale_factor").Length + (attribute "add_offset").Length > 0

    member _.ValidRange: float * float =
        let low, high =
            match attribute "valid_range" with
            | [| low; high |] -> low, high
            | _ -> first "valid_min" -infinity, first "valid_max" infinity
        // Reanalyses give a packed variable's range as values, which shows in the attribute's type.
        let value (limit: float) = if isInteger && isRangeReal then limit else unscale (asStored limit)
        let a, b = value low, value high
        min a b, max a b

    member _.Unpack(stored: float) : float =
        let number = asStored stored
        if isGap number then nan else unscale number

    /// The nearest number that can be stored and is no marker of a gap, and whether the value was out of reach.
    member _.Pack(value: float) : struct (float * bool) =
        let exact = (value - offset) / scale
        let bounded = Math.Clamp(exact, lowestUsable, highestUsable)
        let mutable number = if isInteger then Math.Round bounded else asStored bounded
        let upward = if isInteger then bounded >= number else number <= 0.0
        while isGap number do
            // ncdump and others take the floats next to a fill value for it, so the step is of several bits.
            let step =
                match kind with
                | NetCdfType.Double -> max (1e-15 * abs number) 1e-300
                | NetCdfType.Float -> max (5e-7 * abs number) 1e-37
                | _ -> 1.0
            number <- asStored (if upward then number + step else number - step)
        let isOutOfReach = abs (bounded - exact) > (if isInteger then 0.5 else 0.0)
        struct ((if number > most then number - wrap else number), isOutOfReach)

    /// The nearest value that can be stored, among those on one side of a bound: above it if `inward` is 1.
    member this.Inside(bound: float, inward: float) : float =
        let stored (value: float) =
            let struct (number, _) = this.Pack value
            this.Unpack number
        let step = abs scale * (if isInteger then 1.0 else Double.Max(1e-37, 2e-7 * abs ((bound - offset) / scale)))
        if Double.IsInfinity bound || inward * (stored bound - bound) >= 0.0 then bound
        elif kind = NetCdfType.Double then bound + inward * 1e-15 * (abs bound + abs offset)
        else stored bound + inward * step
