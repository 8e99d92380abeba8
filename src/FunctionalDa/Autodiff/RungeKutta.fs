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

    /// The adjoint of one step. It records one evaluation of the field at a time, and nothing of the scheme.
    let adjointStep (field: IField) (time: float) (h: float) (x: float[]) (weights: float[]) : float[] =
        let early, middle, late = at time field, at (time + h / 2.0) field, at (time + h) field
        let x2 = Vec.mix 1.0 x (h / 2.0) (Modes.evaluate early x.Length x)
        let x3 = Vec.mix 1.0 x (h / 2.0) (Modes.evaluate middle x.Length x2)
        let x4 = Vec.mix 1.0 x h (Modes.evaluate middle x.Length x3)
        let g4 = Modes.adjoint late x4 (Vec.scale (h / 6.0) weights)
        let g3 = Modes.adjoint middle x3 (Vec.mix (h / 3.0) weights h g4)
        let g2 = Modes.adjoint middle x2 (Vec.mix (h / 3.0) weights (h / 2.0) g3)
        let gradient = Modes.adjoint early x (Vec.mix (h / 6.0) weights (h / 2.0) g2)
        for part in [ g2; g3; g4; weights ] do
            Vec.addScaled 1.0 part gradient
        gradient

/// `count` Runge–Kutta steps of length h from `start`.
[<Sealed>]
type internal FlowMapping(size: int, field: IField, start: float, h: float, count: int) =
    inherit GenericMapping(size, size, RungeKutta.flow field start h count, 30.0 * float size * float count)

    override _.Adjoint(x, weights) =
        Fail.guard (fun () ->
            let times = Array.init count (fun step -> start + float step * h)
            let next state time = Modes.evaluate (RungeKutta.flow field time h 1) size state
            let states = Array.scan next x times[.. count - 2]
            Array.foldBack2 (fun time -> RungeKutta.adjointStep field time h) times states weights)
