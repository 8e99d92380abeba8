namespace FunctionalDa

open System
open System.Runtime.CompilerServices

module internal Bits =
    [<Literal>]
    let Golden = 0x9E3779B97F4A7C15UL

    /// The SplitMix64 finalizer: a bijection in which every input bit reaches every output bit.
    let inline mix (x: uint64) : uint64 =
        let a = (x ^^^ (x >>> 30)) * 0xBF58476D1CE4E5B9UL
        let b = (a ^^^ (a >>> 27)) * 0x94D049BB133111EBUL
        b ^^^ (b >>> 31)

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

    static member Edges: float[] = edges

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

    member private this.NormalAtEdge(layer: int, x: float) : float =
        if layer = 0 then
            let mutable beyond = -log(this.Uniform()) / edges[1]
            while -2.0 * log (this.Uniform()) < beyond * beyond do
                beyond <- -log(this.Uniform()) / edges[1]
            Math.CopySign(edges[1] + beyond, x)
        else
            let bottom, top = exp (-0.5 * edges[layer] * edges[layer]), exp (-0.5 * edges[layer + 1] * edges[layer + 1])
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

/// Randomness as a value: the same key always gives the same draws. Split it to get independent keys for different
/// cycles, purposes and members.
[<Struct; CustomEquality; NoComparison>]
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

    /// Standard normals in which column j comes from `Split(first + j)`, so a member's draws follow the member.
    member internal key.NormalColumns(rows: int, first: int, count: int) : Mat =
        let normals = Mat.Uninitialized(rows, count)
        let parent = key
        Threads.forBlocks count 8 (20.0 * float rows * float count) (fun start width ->
            let streams = Array.init width (fun j -> parent.Split(int64 (first + start + j)).Draws())
            for i in 0 .. rows - 1 do
                for j in 0 .. width - 1 do
                    normals[i, start + j] <- streams[j].Normal())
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

/// Keys in a pipeline.
module Key =
    /// The key for a seed.
    let ofSeed (seed: uint64) : Key = Key seed
