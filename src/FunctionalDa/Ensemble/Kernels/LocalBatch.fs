namespace FunctionalDa

#nowarn "9"

open System
open System.Buffers
open Microsoft.FSharp.NativeInterop

/// Analyses sites a register's worth at a time, on one thread. A site's route and bits depend on that site alone.
///
/// Most go through their normal equations. Forming those costs as many digits as their condition number has, so an
/// ill-conditioned site is reduced from S itself instead. What neither suits goes to `plain`.
[<Sealed>]
type internal LocalBatch<'V when 'V :> ISimd<'V>>
    (sites: Sites, values: LocalValues, members: Mat, result: Mat, plain: int -> unit) =
    let n, width = members.Columns, 'V.Width
    let held, traces, means =
        Array.zeroCreate<int> width, Array.zeroCreate<float> width, Vec.uninitialized (4 * width)
    let poles = Array.create width (Poles.Covering 1.0)
    let transforms = Array.init width (fun _ -> lazy Mat.Uninitialized(n, n))
    let sharp = ResizeArray<int>()
    let mutable count = 0

    /// The condition number up to which the normal equations are used, and the trace up to which S is.
    let fairCondition, largestTrace = 1e5, 1e13

    /// For many variables it pays to transform the N unit vectors, and multiply by the matrix that they make.
    let isDeep (site: int) : bool = 4 * sites.Depth site > 5 * n

    /// Transforms the variables of the sites held, except in the lanes that `skipped` marks, and empties the batch.
    member private _.Finish(r: inref<Reduced>, bidiagonal: bool, skipped: uint32) : unit =
        let vectors = Array.zeroCreate<int> width
        for lane in 0 .. count - 1 do
            if skipped &&& (1u <<< lane) = 0u then
                poles[lane] <- Poles.Covering(1.0 + traces[lane])
                vectors[lane] <- if isDeep held[lane] then n else sites.Size held[lane]
        let terms, x, step = LaneRoot<'V>.Prepare(&r, bidiagonal, poles), LaneRoot<'V>.Vectors &r, 4 * width
        for top in 0..4 .. Array.max vectors - 1 do
            Runs.Clear(x, n * step)
            for lane in 0 .. count - 1 do
                for v in top .. min (top + 4) vectors[lane] - 1 do
                    let slot = (v - top) * width + lane
                    if isDeep held[lane] then
                        NativePtr.set x (v * step + slot) 1.0
                    else
                        let row = members.Row sites.Rows[sites.Start held[lane] + v]
                        let mean = Vec.meanSpan row
                        means[slot] <- mean
                        for j in 0 .. row.Length - 1 do
                            NativePtr.set x (j * step + slot) (row[j] - mean)
            LaneRoot<'V>.Transform(&r, terms)
            for lane in 0 .. count - 1 do
                for v in top .. min (top + 4) vectors[lane] - 1 do
                    let slot, deep = (v - top) * width + lane, isDeep held[lane]
                    let mean = if deep then 0.0 else means[slot]
                    let row =
                        if deep then
                            transforms[lane].Value.WritableRow v
                        else
                            result.WritableRow sites.Rows[sites.Start held[lane] + v]
                    for j in 0 .. row.Length - 1 do
                        row[j] <- mean + NativePtr.get x (j * step + slot)
        for lane in 0 .. count - 1 do
            let site = held[lane]
            if vectors[lane] > 0 && isDeep site then
                Recombine.someRows transforms[lane].Value members result sites.Rows (sites.Start site) (sites.Size site)
        count <- 0

    member private this.FromNormalEquations(r: inref<Reduced>) : unit =
        LaneReduction<'V>.Tridiagonalize &r
        let least = traces |> Array.map (fun trace -> trace / fairCondition)
        let beneath = if Array.max least > 0.5 then LaneRoot<'V>.Beneath(&r, least) else 0u
        let mutable skipped = 0u
        for lane in 0 .. count - 1 do
            if least[lane] > 1.0 && beneath &&& (1u <<< lane) <> 0u then
                skipped <- skipped ||| (1u <<< lane)
                sharp.Add held[lane]
        this.Finish(&r, false, skipped)

    /// Puts a site's rows in the last rows of the next lane, after reducing them to N if there are more.
    member private _.LoadRows(r: inref<Reduced>, site: int) : unit =
        let all = values.Whitened()
        let rows = if all.Rows > n then Orthogonal.triangularize all else all
        let mutable trace = 0.0
        for i in 0 .. n - 1 do
            let target = r.Row(n - 1 - i) +> count
            NativePtr.set target -width (if i < rows.Rows then rows[i, n] else 0.0)
            for j in 0 .. n - 1 do
                let element = if i < rows.Rows then rows[i, j] else 0.0
                NativePtr.set target (j * width) element
                trace <- fma element element trace
        traces[count] <- trace
        held[count] <- site
        count <- count + 1

    /// Analyses the sites first .. first + total − 1.
    member this.Run(first: int, total: int) : unit =
        let buffer = ArrayPool<float>.Shared.Rent(Reduced.Length(n, width) + LaneRoot<'V>.Length n + 8)
        use start = fixed buffer
        let r = Reduced(aligned start, n, width)
        for site in first .. first + total - 1 do
            let found = values.Find(sites.Position site)
            // With very few values for the members, the decomposition of S is the cheaper way.
            if found = 0 || 14 * found + 50 < n then
                plain site
            else
                let trace = values.NormalEquations(r, count)
                if found < n - 1 && trace > fairCondition && trace <= largestTrace then
                    sharp.Add site
                elif trace <= largestTrace then
                    traces[count] <- trace
                    held[count] <- site
                    count <- count + 1
                else
                    plain site
            if count = width || count > 0 && site = first + total - 1 then
                this.FromNormalEquations &r
        let mutable most = 0
        for k in 0 .. sharp.Count - 1 do
            most <- max most (values.Find(sites.Position sharp[k]))
            this.LoadRows(&r, sharp[k])
            if count = width || k = sharp.Count - 1 then
                LaneReduction<'V>.Bidiagonalize(&r, max 0 (n - most))
                most <- 0
                this.Finish(&r, true, 0u)
        ArrayPool<float>.Shared.Return buffer
