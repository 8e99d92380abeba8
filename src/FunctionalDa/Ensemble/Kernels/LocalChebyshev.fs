namespace FunctionalDa

#nowarn "9"

open System
open Microsoft.FSharp.NativeInterop

/// Chebyshev series of t^(−1/2) and 1/t on [1, 1 + Bound], cut where the terms fall below 10⁻¹³.
[<Sealed>]
type internal ChebyshevSeries(bound: float) =
    let rate = (sqrt (1.0 + bound) - 1.0) / (sqrt (1.0 + bound) + 1.0)
    let terms = 1 + int (ceil (log 1e-13 / log rate))

    let coefficients (f: float -> float) : float[] =
        let nodes = 2 * terms
        let angles = Array.init nodes (fun j -> Math.PI * (float j + 0.5) / float nodes)
        let values = angles |> Array.map (fun angle -> f (1.0 + bound * (1.0 + cos angle) / 2.0))
        Array.init terms (fun k ->
            let weight = (if k = 0 then 1.0 else 2.0) / float nodes
            weight * Vec.dot values (angles |> Array.map (fun angle -> cos (float k * angle))))

    static let table = Array.init 53 (fun level -> lazy ChebyshevSeries(2.0 ** (float level / 4.0 - 4.0)))

    member _.Bound: float = bound
    member _.Terms: int = terms
    member val InverseRoot: float[] = coefficients (fun t -> 1.0 / sqrt t)
    member val Inverse: float[] = coefficients (fun t -> 1.0 / t)

    /// Past this bound a direct solution is cheaper.
    static member Limit: float = 500.0

    static member Covering(bound: float) : ChebyshevSeries =
        table[int (ceil (4.0 * (Math.Log2(max bound 0.0625) + 4.0)))].Value

/// Solves a batch of local ensemble analyses at once. Point p has A = I + Sᵀ diag(wₚ) S, with the rows S shared, and
/// needs only A^(−1/2) x and xᵀ A⁻¹ Sᵀ diag(wₚ) d for its own anomalies x. Both come from one Chebyshev recurrence,
/// whose steps are two matrix products with the points along the SIMD lanes. A point's bits depend on its own
/// weights alone: a row of weight zero adds exact zeros.
[<Sealed>]
type internal LocalChebyshev(members: int) =
    let batch = LocalChebyshev.Batch
    let block = members * batch
    let mutable buffer: float[] = Array.empty

    static member Batch: int = 24

    /// One step of the recurrence: next ← gain × product − gain × current − previous, added into both series.
    static member private Advance<'V when 'V :> ISimd<'V>>
        (count: int, gain: float, work: nativeptr<float>, current: nativeptr<float>, previous: nativeptr<float>)
        : unit =
        let batch = LocalChebyshev.Batch
        let block, g = count * batch, 'V.Splat gain
        let product, rootSum, inverseSum, terms = work, work +> block, work +> 2 * block, work +> 3 * block
        let mutable lane = 0
        while lane < batch do
            let rootTerm, inverseTerm = 'V.Load(terms +> lane), 'V.Load(terms +> (batch + lane))
            let mutable i = lane
            while i < block do
                let change = 'V.Mul(g, 'V.Sub('V.Load(product +> i), 'V.Load(current +> i)))
                let next = 'V.Sub(change, 'V.Load(previous +> i))
                'V.Store(previous +> i, next)
                'V.Store(rootSum +> i, 'V.Fma(rootTerm, next, 'V.Load(rootSum +> i)))
                'V.Store(inverseSum +> i, 'V.Fma(inverseTerm, next, 'V.Load(inverseSum +> i)))
                i <- i + batch
            lane <- lane + 'V.Width

    static member private Weigh<'V when 'V :> ISimd<'V>>
        (weights: nativeptr<float>, x: nativeptr<float>, n: int)
        : unit =
        let mutable i = 0
        while i < n do
            'V.Store(x +> i, 'V.Mul('V.Load(weights +> i), 'V.Load(x +> i)))
            i <- i + 'V.Width

    /// `shared` holds `rows` rows of S, and `innovation` their d. `weights` is rows × Batch. `anomalies` is
    /// members × Batch, and becomes the analysed members less the prior mean. `series` covers each point's A.
    member _.Solve
        (
            rows: int,
            shared: float[],
            innovation: float[],
            weights: float[],
            series: ChebyshevSeries[],
            anomalies: float[]
        ) : unit =
        let needed = 5 * block + (2 + 2 * rows) * batch + 8
        if buffer.Length < needed then
            buffer <- Vec.uninitialized (2 * needed)
        use start = fixed buffer
        use s = fixed shared
        use x = fixed anomalies
        let work = aligned start
        let rootSum, inverseSum, terms = work +> block, work +> 2 * block, work +> 3 * block
        let mutable current = terms +> 2 * batch
        let mutable previous = current +> block
        let scaled = previous +> block
        let observed = scaled +> rows * batch
        let mutable longest = 0
        for p in 0 .. batch - 1 do
            let own = series[p]
            longest <- max longest own.Terms
            let scale, root, inverse = 2.0 / own.Bound, own.InverseRoot[0], own.Inverse[0]
            for j in 0 .. rows - 1 do
                NativePtr.set scaled (j * batch + p) (scale * weights[j * batch + p])
            for i in 0 .. members - 1 do
                let k = i * batch + p
                NativePtr.set current k anomalies[k]
                NativePtr.set previous k 0.0
                NativePtr.set rootSum k (root * anomalies[k])
                NativePtr.set inverseSum k (inverse * anomalies[k])
        let forward = Gemm.plain rows members batch s current observed
        let back = { Gemm.plain members rows batch s observed work with ARow = 1; AStep = members }
        for k in 1 .. longest - 1 do
            let step = { forward with B = current }
            Gemm.run &step
            if fitsWide batch then
                LocalChebyshev.Weigh<Wide>(scaled, observed, rows * batch)
            else
                LocalChebyshev.Weigh<Narrow>(scaled, observed, rows * batch)
            Gemm.run &back
            for p in 0 .. batch - 1 do
                let own = series[p]
                NativePtr.set terms p (if k < own.Terms then own.InverseRoot[k] else 0.0)
                NativePtr.set terms (batch + p) (if k < own.Terms then own.Inverse[k] else 0.0)
            let gain = if k = 1 then 1.0 else 2.0
            if fitsWide batch then
                LocalChebyshev.Advance<Wide>(members, gain, work, current, previous)
            else
                LocalChebyshev.Advance<Narrow>(members, gain, work, current, previous)
            let newest = previous
            previous <- current
            current <- newest
        let gains = { forward with B = inverseSum }
        Gemm.run &gains
        for p in 0 .. batch - 1 do
            let mutable shift = 0.0
            for j in 0 .. rows - 1 do
                shift <- fma (NativePtr.get observed (j * batch + p) * weights[j * batch + p]) innovation[j] shift
            NativePtr.set terms p shift
        for i in 0 .. members - 1 do
            Runs.Mix(1.0, rootSum +> i * batch, 1.0, terms, x +> i * batch, batch)
