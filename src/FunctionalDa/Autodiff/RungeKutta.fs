namespace FunctionalDa

open System
open System.Buffers
open System.Runtime.CompilerServices

/// The classical fourth-order Runge–Kutta scheme, and its exact discrete adjoint.
module internal RungeKutta =
    /// The field at one time.
    let at (time: float) (field: IField) : IFunction =
        { new IFunction with
            member _.Eval(x, result) = field.Eval(time, x, result) }

    /// Takes `count` steps of length h from `start`, in place. `work` has three times the length of x.
    let private advance<'T when 'T :> IMode<'T>>
        (field: IField)
        (start: float)
        (h: float)
        (count: int)
        (x: Span<Real<'T>>)
        (work: Span<Real<'T>>)
        : unit =
        let n = x.Length
        let slope = work.Slice(0, n)
        let sum = work.Slice(n, n)
        let stage = work.Slice(2 * n, n)
        let zero, half, sixth = Real<'T>('T.Of 0.0), h / 2.0, h / 6.0
        slope.Clear()
        for step in 0 .. count - 1 do
            let time = start + float step * h
            field.Eval<'T>(time, Span.op_Implicit x, slope)
            for i in 0 .. n - 1 do
                sum[i] <- slope[i]
                stage[i] <- x[i] + slope[i] * half
                slope[i] <- zero
            for middle in 0..1 do
                let reach = if middle = 0 then half else h
                field.Eval<'T>(time + half, Span.op_Implicit stage, slope)
                for i in 0 .. n - 1 do
                    sum[i] <- sum[i] + slope[i] * 2.0
                    stage[i] <- x[i] + slope[i] * reach
                    slope[i] <- zero
            field.Eval<'T>(time + h, Span.op_Implicit stage, slope)
            for i in 0 .. n - 1 do
                x[i] <- x[i] + (sum[i] + slope[i]) * sixth
                slope[i] <- zero

    /// `count` steps of length h from `start`, as one function.
    let flow (field: IField) (start: float) (h: float) (count: int) : IFunction =
        { new IFunction with
            member _.Eval<'T when 'T :> IMode<'T>>(x: ReadOnlySpan<Real<'T>>, result: Span<Real<'T>>) =
                x.CopyTo result
                if RuntimeHelpers.IsReferenceOrContainsReferences<'T>() then
                    advance field start h count result (Span(Array.zeroCreate<Real<'T>>(3 * x.Length)))
                else
                    let buffer = Modes.rent<'T>(3 * x.Length)
                    advance field start h count result (Modes.view<'T> buffer (3 * x.Length))
                    ArrayPool<float>.Shared.Return buffer }

    /// One step of a plain field.
    let plainStep (field: float -> float[] -> float[]) (time: float) (h: float) (x: float[]) : float[] =
        let k1 = field time x
        let k2 = field (time + h / 2.0) (Vec.mix 1.0 x (h / 2.0) k1)
        let k3 = field (time + h / 2.0) (Vec.mix 1.0 x (h / 2.0) k2)
        let k4 = field (time + h) (Vec.mix 1.0 x h k3)
        Vec.mix 1.0 x (h / 6.0) (Vec.mix 1.0 (Vec.add k1 k4) 2.0 (Vec.add k2 k3))

    /// Block `index` of a buffer, in blocks of length n.
    let inline private block (buffer: float[]) (n: int) (index: int) : Span<float> = buffer.AsSpan(index * n, n)

    /// Runs `count` steps from x, and keeps the four states at which each evaluates the field, in blocks 2 on.
    let private recordStages
        (field: IField)
        (time: int -> float)
        (h: float)
        (count: int)
        (x: float[])
        (buffer: float[])
        =
        let n = x.Length
        let reals = Modes.plainSpan buffer
        let slope = block buffer n 0
        let sum = block buffer n 1
        ReadOnlySpan(x).CopyTo(block buffer n 2)
        for k in 0 .. 4 * count - 2 do
            let stage = k % 4
            let first: ReadOnlySpan<float> = Span.op_Implicit (block buffer n (2 + k - stage))
            slope.Clear()
            field.Eval<Plain>(time k, Span.op_Implicit (reals.Slice((2 + k) * n, n)), reals.Slice(0, n))
            if stage = 0 then
                slope.CopyTo sum
            else
                Vec.addScaledSpan (if stage = 3 then 1.0 else 2.0) (Span.op_Implicit slope) sum
            // The operations are those of `advance`, so the states have its bits, and branch as they did there.
            let next = block buffer n (3 + k)
            Vec.affineSpan
                (Span.op_Implicit (if stage = 3 then sum else slope))
                0.0
                (if stage = 3 then h / 6.0
                 elif stage = 2 then h
                 else h / 2.0)
                0.0
                next
            Vec.addScaledSpan 1.0 first next

    /// The most numbers that the adjoint stores of the stages. A longer run is halved, and its first half run again.
    [<Literal>]
    let private MostStored = 16e6

    /// The adjoint of `count` steps from x, applied to `costate` in place. It records one
    /// evaluation of the field at a time, and nothing of the scheme.
    let rec adjoint
        (reverse: Reverse)
        (field: IField)
        (start: float)
        (h: float)
        (count: int)
        (x: float[])
        (costate: float[])
        : unit =
        let n = x.Length
        if count > 1 && 4.0 * float count * float n > MostStored then
            let half = count / 2
            let middle = Modes.evaluate (flow field start h half) n x
            adjoint reverse field (start + float half * h) h (count - half) middle costate
            adjoint reverse field start h half x costate
        else
            let time (k: int) =
                start
                + float (k / 4) * h
                + (if k % 4 = 0 then 0.0
                   elif k % 4 = 3 then h
                   else h / 2.0)
            let buffer = ArrayPool<float>.Shared.Rent(Mat.Length(4 * count + 2, n))
            recordStages field time h count x buffer
            let seed = block buffer n 0
            let weights = block buffer n 1
            for k in 4 * count - 1 .. -1 .. 0 do
                let stage = k % 4
                if stage = 3 then
                    ReadOnlySpan(costate).CopyTo weights
                    Vec.affineSpan (ReadOnlySpan costate) 0.0 (h / 6.0) 0.0 seed
                let pulled =
                    reverse.Adjoint(at (time k) field, Span.op_Implicit (block buffer n (2 + k)), Span.op_Implicit seed)
                Vec.addScaledSpan 1.0 pulled (Span costate)
                if stage > 0 then
                    Vec.mixSpans
                        (if stage = 1 then h / 6.0 else h / 3.0)
                        (Span.op_Implicit weights)
                        (if stage = 3 then h else h / 2.0)
                        pulled
                        seed
            ArrayPool<float>.Shared.Return buffer

/// `count` Runge–Kutta steps of length h from `start`.
[<Sealed>]
type internal FlowMapping(size: int, field: IField, start: float, h: float, count: int) =
    inherit GenericMapping(size, size, RungeKutta.flow field start h count, 30.0 * float size * float count)

    override _.Adjoint(x, weights) =
        use reverse = new Reverse(size, size)
        let costate = Array.copy weights
        Fail.guard (fun () -> RungeKutta.adjoint reverse field start h count x costate)
        costate
