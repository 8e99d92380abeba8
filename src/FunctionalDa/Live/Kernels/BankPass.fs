namespace FunctionalDa

#nowarn "9"

open System
open System.Buffers
open Microsoft.FSharp.NativeInterop

/// A batch of fixes in pinned memory, and where their figures go. The last two may be null.
[<Struct; NoEquality; NoComparison>]
type internal Fixes =
    { Count: int
      Tracks: nativeptr<int>
      Times: nativeptr<float>
      Values: nativeptr<float>
      Distances: nativeptr<float>
      LogLikelihoods: nativeptr<float> }

/// Takes a batch of fixes through a bank's blocks.
[<Sealed>]
type internal BankPass(model: Model, sensor: Observation, kernel: BankKernel, fixes: Fixes) =
    let n, m = model.Size, sensor.Size
    let motion = BankMotion(model, kernel)
    let correlated = sensor.Noise.Independent.IsNone
    let last: int[] = Array.create m -1
    let fixIn: int[] = Array.zeroCreate Cells.Lanes

    do
        let origin, h = Array.zeroCreate n, sensor.Parts.Mapping
        let rows = Mat.beside (Mat.beside (h.Jacobian origin) sensor.Noise.Matrix) (Mat.ofColumn (h.Apply origin))
        rows.Data |> Array.iteri (fun cell x -> Cells.fill kernel.Sensor cell x)
        for j in 0 .. m - 1 do
            last[j] <- if correlated && j > 0 then last[j - 1] else -1
            for i in last[j] + 1 .. n - 1 do
                if rows[j, i] <> 0.0 then
                    last[j] <- i

    let report (lane: int) : unit =
        let squares = NativePtr.get kernel.Distance lane
        if not (NativePtr.isNullPtr fixes.Distances) then
            NativePtr.set fixes.Distances fixIn[lane] (sqrt squares)
        if not (NativePtr.isNullPtr fixes.LogLikelihoods) then
            let mutable deviance = squares
            for j in 0 .. m - 1 do
                if NativePtr.get (Cells.at kernel.Present j) lane = 1.0 then
                    deviance <-
                        deviance + CovarianceOps.LogTwoPi + log (NativePtr.get (Cells.at kernel.Variances j) lane)
            NativePtr.set fixes.LogLikelihoods fixIn[lane] (-0.5 * deviance)

    /// Runs the lanes that have a bit in `staged`.
    let flush (block: nativeptr<float>) (staged: uint32) : unit =
        motion.Advance block
        let failed = kernel.Analyse(block, last, correlated)
        if failed <> 0u then
            let fix = fixIn[Numerics.BitOperations.TrailingZeroCount failed]
            Fail.because
                $"Track {NativePtr.get fixes.Tracks fix} is not finite after fix {fix}: the model is unstable, or the numbers overflowed."
        if not (NativePtr.isNullPtr fixes.Distances && NativePtr.isNullPtr fixes.LogLikelihoods) then
            for lane in 0 .. Cells.Lanes - 1 do
                if (staged >>> lane) &&& 1u = 1u then
                    report lane
        // The values, and after them whether each is present.
        Runs.Clear(kernel.Values, 2 * m * Cells.Lanes)

    let refuse (fix: int) (start: float) : unit =
        let track, time = NativePtr.get fixes.Tracks fix, NativePtr.get fixes.Times fix
        if Double.IsNaN start then
            Check.refuse "tracks" $"Fix {fix} is of track {track}, which the bank does not hold."
        elif not (Double.IsFinite time) then
            Check.refuse "times" $"The time of fix {fix} must be finite, but is {time}."
        elif time < start then
            Check.refuse "times" $"Time cannot go backward: fix {fix} is at {time}, and its track {track} at {start}."
        else
            Check.refuse "values" $"A value of fix {fix} is infinite. Use NaN for a missing one."

    /// The fixes of one block, from `first` along the links in `next`. A track's second fix starts another round.
    let run (block: nativeptr<float>) (first: int) (next: int[]) : unit =
        let mutable fix, staged = first, 0u
        while fix >= 0 do
            let lane = NativePtr.get fixes.Tracks fix &&& (Cells.Lanes - 1)
            if (staged >>> lane) &&& 1u = 1u then
                flush block staged
                staged <- 0u
            let start, time = NativePtr.get block lane, NativePtr.get fixes.Times fix
            if not (time >= start && time < infinity) then
                refuse fix start
            if time > start then
                motion.Queue(lane, start, time)
            NativePtr.set block lane time
            for j in 0 .. m - 1 do
                let value = NativePtr.get fixes.Values (fix * m + j)
                if abs value < infinity then
                    Cells.set kernel.Values j lane value
                    Cells.set kernel.Present j lane 1.0
                elif not (Double.IsNaN value) then
                    refuse fix start
            fixIn[lane] <- fix
            staged <- staged ||| (1u <<< lane)
            fix <- next[fix]
        flush block staged

    /// The pages after the fixes. Those that no fix touches are shared.
    member _.Apply(pages: float[][]) : float[][] =
        let perPage, cells = Cells.PerPage / Cells.Lanes, Cells.count n
        let blocks, result = pages.Length * perPage, Array.copy pages
        let first, next = ArrayPool<int>.Shared.Rent blocks, ArrayPool<int>.Shared.Rent fixes.Count
        Array.Fill(first, -1, 0, blocks)
        for fix in fixes.Count - 1 .. -1 .. 0 do
            let track = NativePtr.get fixes.Tracks fix
            if track < 0 || track / Cells.Lanes >= blocks || isNull pages[track / Cells.PerPage] then
                refuse fix nan
            next[fix] <- first[track / Cells.Lanes]
            first[track / Cells.Lanes] <- fix
        for block in 0 .. blocks - 1 do
            if first[block] >= 0 then
                let page = block / perPage
                if obj.ReferenceEquals(result[page], pages[page]) then
                    result[page] <- ReadOnlySpan(pages[page]).ToArray()
                use p = fixed result[page]
                run (Cells.at p (block % perPage * cells)) first[block] next
        ArrayPool<int>.Shared.Return first
        ArrayPool<int>.Shared.Return next
        result
