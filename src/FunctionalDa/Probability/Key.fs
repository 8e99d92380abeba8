namespace FunctionalDa

#nowarn "9"

open System
open System.Runtime.CompilerServices
open System.Runtime.Intrinsics
open System.Text.Json
open System.Text.Json.Serialization
open Microsoft.FSharp.NativeInterop

module internal Bits =
    [<Literal>]
    let Golden = 0x9E3779B97F4A7C15UL

    /// The SplitMix64 finalizer: a bijection in which every input bit reaches every output bit.
    let inline mix (x: uint64) : uint64 =
        let a = (x ^^^ (x >>> 30)) * 0xBF58476D1CE4E5B9UL
        let b = (a ^^^ (a >>> 27)) * 0x94D049BB133111EBUL
        b ^^^ (b >>> 31)

    /// `mix` in each lane.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let mixLanes (x: Vector512<uint64>) : Vector512<uint64> =
        let a = (x ^^^ Vector512.ShiftRightLogical(x, 30)) * 0xBF58476D1CE4E5B9UL
        let b = (a ^^^ Vector512.ShiftRightLogical(a, 27)) * 0x94D049BB133111EBUL
        b ^^^ Vector512.ShiftRightLogical(b, 31)

/// The 256 layers of equal area under exp(−x²/2), after Marsaglia and Tsang (2000). Layer i reaches to Edges[i].
type internal Ziggurat() =
    static let tail = 3.6541528853610088

    static let edges =
        let density x = exp (-0.5 * x * x)
        let area = tail * density tail + sqrt (Math.PI / 2.0) * MathNet.Numerics.SpecialFunctions.Erfc(tail / sqrt 2.0)
        let edges = Array.zeroCreate 257
        edges[0] <- area / density tail
        edges[1] <- tail
        for i in 2..255 do
            edges[i] <- sqrt (-2.0 * log (area / edges[i - 1] + density edges[i - 1]))
        edges

    static let heights = edges |> Array.map (fun x -> exp (-0.5 * x * x))

    static member Edges: float[] = edges
    static member Heights: float[] = heights

/// The stream of draws that a key stands for. Draw k is a hash of the key and k.
[<Sealed>]
type internal Draws(high: uint64, low: uint64) =
    let edges = Ziggurat.Edges
    let mutable counter = low

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Bits() : uint64 =
        counter <- counter + Bits.Golden
        Bits.mix (Bits.mix counter ^^^ high)

    /// Uniform, strictly between 0 and 1.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member this.Uniform() : float = (float (int64 (this.Bits() >>> 12)) + 0.5) * Vec.Epsilon

    member _.High: uint64 = high

    member _.Counter
        with get (): uint64 = counter
        and set (value: uint64) = counter <- value

    /// Finishes a draw x that fell outside the core of its layer.
    member this.NormalAtEdge(layer: int, x: float) : float =
        if layer = 0 then
            let mutable beyond = -log(this.Uniform()) / edges[1]
            while -2.0 * log (this.Uniform()) < beyond * beyond do
                beyond <- -log(this.Uniform()) / edges[1]
            Math.CopySign(edges[1] + beyond, x)
        else
            let bottom, top = Ziggurat.Heights[layer], Ziggurat.Heights[layer + 1]
            if bottom + this.Uniform() * (top - bottom) < exp (-0.5 * x * x) then x else this.Normal()

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member this.Normal() : float =
        let bits = this.Bits()
        let layer = int (bits &&& 255UL)
        let x = (float (int64 bits >>> 11) + 0.5) * Vec.Epsilon * edges[layer]
        if abs x < edges[layer + 1] then x else this.NormalAtEdge(layer, x)

    member this.Normals(count: int) : float[] =
        let values = Vec.uninitialized count
        for i in 0 .. count - 1 do
            values[i] <- this.Normal()
        values

/// Normal draws from several streams side by side. Each stream gives the bits that it gives alone.
type internal NormalLanes =
    /// Eight streams in one register. The few draws that miss the core of their layer are finished one by one.
    static member private AddEight(streams: Draws[], variances: float[], target: Mat, column: int) : unit =
        use edges = fixed Ziggurat.Edges
        use data = fixed target.Data
        let state, draws = NativePtr.stackalloc<uint64> 24, NativePtr.stackalloc<float> 8
        let layers = NativePtr.add state 16
        for j in 0..7 do
            NativePtr.set state j streams[j].Counter
            NativePtr.set state (8 + j) streams[j].High
        let inline edge (j: int) = Vector128.Load(edges +> int (NativePtr.get layers j))
        let inline four (j: int) =
            Vector512.Create(Vector256.Create(edge j, edge (j + 2)), Vector256.Create(edge (j + 4), edge (j + 6)))
        for i in 0 .. target.Rows - 1 do
            let counter = Vector512.Load state + Vector512.Create Bits.Golden
            Vector512.Store(counter, state)
            let bits = Bits.mixLanes (Bits.mixLanes counter ^^^ Vector512.Load(NativePtr.add state 8))
            Vector512.Store(bits &&& Vector512.Create 255UL, layers)
            let even, odd = four 0, four 1
            let whole = Vector512.ConvertToDouble(Vector512.ShiftRightArithmetic(bits.AsInt64(), 11))
            let mutable x = (whole + Vector512.Create 0.5) * Vec.Epsilon * X86.Avx512F.UnpackLow(even, odd)
            let outside = Vector512.GreaterThanOrEqual(Vector512.Abs x, X86.Avx512F.UnpackHigh(even, odd))
            let mutable missed = Vector512.ExtractMostSignificantBits outside
            if missed <> 0UL then
                Vector512.Store(x, draws)
                while missed <> 0UL do
                    let j = Numerics.BitOperations.TrailingZeroCount missed
                    streams[j].Counter <- NativePtr.get state j
                    NativePtr.set draws j (streams[j].NormalAtEdge(int (NativePtr.get layers j), NativePtr.get draws j))
                    NativePtr.set state j streams[j].Counter
                    missed <- missed &&& (missed - 1UL)
                x <- Vector512.Load draws
            let row = data +> (i * target.Columns + column)
            Vector512.Store((if isNull variances then x else Vector512.Load row + x * sqrt variances[i]), row)

    /// Adds stream j's draws, of the variance of each row, to column `column + j`. Null variances write standard draws.
    static member Add(streams: Draws[], variances: float[], target: Mat, column: int) : unit =
        if streams.Length = 8 && Vector512.IsHardwareAccelerated && X86.Avx512F.IsSupported then
            NormalLanes.AddEight(streams, variances, target, column)
        else
            for i in 0 .. target.Rows - 1 do
                let row = target.WritableRow(i).Slice(column, streams.Length)
                let deviation = if isNull variances then 1.0 else sqrt variances[i]
                for j in 0 .. streams.Length - 1 do
                    let x = streams[j].Normal()
                    row[j] <- if isNull variances then x else row[j] + x * deviation

/// Randomness as a value: the same key always gives the same draws. Split it to get independent keys for different
/// cycles, purposes and members.
[<Struct; CustomEquality; NoComparison; KeyAsText>]
type Key =
    val internal High: uint64
    val internal Low: uint64

    internal new(high: uint64, low: uint64) = { High = high; Low = low }

    /// The key for a seed.
    new(seed: uint64) = { High = Bits.mix (seed + Bits.Golden); Low = Bits.mix (~~~seed) }

    member private key.Child(label: uint64, domain: uint64) : Key =
        let mixed = Bits.mix (key.Low + (label + 1UL) * Bits.Golden)
        let high = Bits.mix ((key.High + domain) ^^^ mixed)
        Key(high, Bits.mix (mixed + high))

    /// An independent key for each index.
    member key.Split(index: int64) : Key = key.Child(uint64 index, 1UL)

    /// An independent key for each purpose.
    member key.Split(purpose: string) : Key =
        Check.notNull "purpose" purpose
        let mutable hash = 0xCBF29CE484222325UL
        for letter in purpose do
            hash <- (hash ^^^ uint64 letter) * 0x100000001B3UL
        key.Child(hash, 2UL)

    member internal key.Draws() : Draws = Draws(key.High, key.Low)

    /// Independent standard normal draws.
    member key.Normals(count: int) : float[] =
        Check.atLeast "count" 0 count
        key.Draws().Normals count

    /// Independent draws, uniform and strictly between 0 and 1.
    member key.Uniforms(count: int) : float[] =
        Check.atLeast "count" 0 count
        let draws = key.Draws()
        Array.init count (fun _ -> draws.Uniform())

    /// A new generator seeded by this key, for distributions such as Math.NET's.
    member key.ToRandom() : Random =
        let draws = key.Draws()
        { new Random(0) with
            member _.Sample() = draws.Uniform()
            member _.Next() = int (draws.Uniform() * float Int32.MaxValue)

            member _.Next(least: int, limit: int) =
                ArgumentOutOfRangeException.ThrowIfGreaterThan(least, limit)
                int (int64 least + int64 (draws.Uniform() * (float limit - float least)))

            member _.NextBytes(buffer: byte[]) = buffer |> Array.iteri (fun i _ -> buffer[i] <- byte (draws.Bits())) }

    /// Adds to each column the draws that `NormalColumns` gives it, scaled to the variance of each row.
    member internal key.AddNormals(variances: float[], first: int, target: Mat) : unit =
        let parent = key
        Threads.forBlocks target.Columns 8 (20.0 * float target.Data.Length) (fun start width ->
            let streams = Array.init width (fun j -> parent.Split(int64 (first + start + j)).Draws())
            NormalLanes.Add(streams, variances, target, start))

    /// Standard normals in which column j comes from `Split(first + j)`, so a member's draws follow the member.
    member internal key.NormalColumns(rows: int, first: int, count: int) : Mat =
        let normals = Mat.Uninitialized(rows, count)
        key.AddNormals(null, first, normals)
        normals

    /// Whether the other is a key that gives the same draws.
    override key.Equals(other: obj) : bool =
        match other with
        | :? Key as that -> key.High = that.High && key.Low = that.Low
        | _ -> false

    /// A hash of the key.
    override key.GetHashCode() : int = int key.Low

    /// The key in hexadecimal.
    override key.ToString() : string = key.High.ToString "x16" + key.Low.ToString "x16"

    /// The key that `ToString` wrote.
    static member Parse(text: string) : Key =
        Check.notNull "text" text
        if text.Length <> 32 || not (Seq.forall Char.IsAsciiHexDigit text) then
            Check.refuse "text" "A key is written as 32 hexadecimal digits."
        Key(Convert.ToUInt64(text[..15], 16), Convert.ToUInt64(text[16..], 16))

/// Has JsonSerializer write a key as its text.
and [<Sealed; AttributeUsage(AttributeTargets.Struct)>] internal KeyAsTextAttribute() =
    inherit JsonConverterAttribute()

    override _.CreateConverter(_) =
        { new JsonConverter<Key>() with
            member _.Write(writer, key, _) = writer.WriteStringValue(key.ToString())

            member _.Read(reader, _, _) =
                try
                    Key.Parse(if reader.TokenType = JsonTokenType.String then reader.GetString() else "")
                with :? ArgumentException as error ->
                    raise (JsonException(error.Message, error)) }

/// Keys in a pipeline.
module Key =
    /// The key for a seed.
    let ofSeed (seed: uint64) : Key = Key seed
