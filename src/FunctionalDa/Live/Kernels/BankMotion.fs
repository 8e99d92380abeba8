namespace FunctionalDa

#nowarn "9"

open System
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// Gives each lane of a kernel the model's steps over that lane's own interval. A trend is read from its law. Any other
/// model is asked for its transitions, and one that a lane already holds is not written again.
[<Sealed>]
type internal BankMotion(model: Model, kernel: BankKernel) =
    let n = model.Size
    let noise = n * n + n
    let held: Transition[] = Array.zeroCreate Cells.Lanes
    let queued: StepPlan[] = Array.zeroCreate Cells.Lanes
    let counts: int[] = Array.zeroCreate Cells.Lanes
    let mutable latest = Unchecked.defaultof<Transition>
    let mutable numbers: float[] = null
    let mutable used: int[][] = null
    let mutable law: Drift voption = ValueNone
    let mutable rounds = 0

    let flatten (step: Transition) : float[] =
        if not step.Mapping.IsLinear then
            Check.refuse "model" "A bank of tracks needs a linear model. Give each track an EKF or a UKF."
        let origin = Array.zeroCreate n
        let root =
            match Noise.linearized origin step.Noise with
            | ValueSome q -> (Orthogonal.triangularize q.Upper).Data
            | ValueNone -> Array.empty
        let rest = Array.zeroCreate (n * n - root.Length)
        Array.concat [ (step.Mapping.Jacobian origin).Data; step.Mapping.Apply origin; root; rest; [| 1.0 |] ]

    /// Looks at the first step that is needed, to learn whether the model is a trend.
    let learn (interval: Interval) : unit =
        used <- Array.create n [| 0 .. n - 1 |]
        if model.Stepping.IsWhole then
            let step = model.Over interval
            match step.Mapping, step.Noise with
            | (:? DriftMapping as drift), Noise.Added q when drift.Owns q && drift.Duration = interval.Duration ->
                law <- ValueSome drift.Law
                used <- Array.init n (fun i -> if i % 2 = 0 && i + 1 < n then [| i; i + 1 |] else [| i |])
                for i in 0 .. n - 1 do
                    Cells.fill kernel.Step (i * n + i) 1.0
                    if i % 2 = 1 then
                        Cells.fill kernel.Step (noise + (i - 1) * n + i) drift.Law.Shared
                        Cells.fill kernel.Step (noise + i * n + i) drift.Law.Rate
            | _ -> ()

    let plan (lane: int) (interval: Interval) : unit =
        queued[lane] <- model.Parts interval
        counts[lane] <- queued[lane].Count
        rounds <- max rounds counts[lane]

    /// Queues the model's steps for a lane, between two different times.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Queue(lane: int, start: float, finish: float) : unit =
        if isNull used then
            learn (Interval(start, finish))
        match law with
        | ValueSome drift ->
            let dt, step, n = finish - start, kernel.Step +> lane, n
            let mutable i = 0
            while i < n do
                if i + 1 < n then
                    Cells.set step (i * n + i + 1) 0 dt
                Cells.set step (noise + i * n + i) 0 (Drift.corner drift dt)
                i <- i + 2
            Cells.set step (noise + n * n) 0 dt
            Cells.set kernel.Moving 0 lane 1.0
            rounds <- 1
        | ValueNone -> plan lane (Interval(start, finish))

    /// Takes the steps that are queued.
    member _.Advance(block: nativeptr<float>) : unit =
        for round in 0 .. rounds - 1 do
            if law.IsNone then
                for lane in 0 .. Cells.Lanes - 1 do
                    if round < counts[lane] then
                        let step = model.Over(queued[lane][round])
                        Cells.set kernel.Moving 0 lane 1.0
                        if not (obj.ReferenceEquals(step, held[lane])) then
                            if not (obj.ReferenceEquals(step, latest)) then
                                numbers <- flatten step
                                latest <- step
                            for cell in 0 .. numbers.Length - 1 do
                                Cells.set kernel.Step cell lane numbers[cell]
                            held[lane] <- step
            kernel.Forecast(block, used)
            Cells.fill kernel.Moving 0 0.0
        if law.IsNone then
            Array.Clear counts
        rounds <- 0
