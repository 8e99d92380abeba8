namespace FunctionalDa

#nowarn "9"

open System
open System.Buffers
open System.Runtime.CompilerServices
open System.Runtime.InteropServices
open Microsoft.FSharp.NativeInterop

/// Equations over Real, in a mode that is made of doubles alone.
type internal FieldRates<'T when 'T :> IMode<'T>>(field: IField, size: int, steps: Steps) =
    inherit Rates(size, Unsafe.SizeOf<'T>() / 8, steps)

    override _.Evaluate(step, stage, x, rate) =
        field.Eval<'T>(
            steps.Time(step, stage),
            ReadOnlySpan<Real<'T>>(NativePtr.toVoidPtr x, size),
            Span<Real<'T>>(NativePtr.toVoidPtr rate, size)
        )

/// Runge–Kutta steps of a model's equations, and their exact discrete adjoint.
module internal RungeKutta =
    let inline private doubles (p: nativeptr<float>) (n: int) : Span<float> = Span<float>(NativePtr.toVoidPtr p, n)

    /// The field at one time.
    let at (time: float) (field: IField) : IFunction =
        { new IFunction with
            member _.Eval(x, result) = field.Eval(time, x, result) }

    /// The steps as one function, for every mode but the reverse.
    let flow (field: IField) (steps: Steps) : IFunction =
        { new IFunction with
            member _.Eval<'T when 'T :> IMode<'T>>(x: ReadOnlySpan<Real<'T>>, result: Span<Real<'T>>) =
                let given = Modes.doubles (MemoryMarshal.CreateSpan(&MemoryMarshal.GetReference x, x.Length))
                let rates = FieldRates<'T>(field, x.Length, steps)
                ExplicitScheme.Run(rates, Span.op_Implicit given, Modes.doubles result) }

    /// The steps of a plain field, which may change the array that it is given.
    let plainStep (field: float -> float[] -> float[]) (steps: Steps) (x: float[]) : float[] =
        let n = x.Length
        let rates =
            { new Rates(n, 1, steps) with
                member _.Evaluate(step, stage, x, rate) =
                    ReadOnlySpan(field (steps.Time(step, stage)) ((doubles x n).ToArray())).CopyTo(doubles rate n) }
        let result = Vec.uninitialized n
        ExplicitScheme.Run(rates, ReadOnlySpan x, Span result)
        result

    /// Runs the steps from x, and keeps the four states at which each evaluates the field, one after another.
    let private recordStages (field: IField) (steps: Steps) (x: float[]) (stages: float[]) : unit =
        let n, plain = x.Length, FieldRates<Plain>(field, x.Length, steps)
        let recording =
            { new Rates(n, 1, steps) with
                member _.Probe(step, stage, x, rate) = plain.Evaluate(step, stage, x, rate)

                member _.Evaluate(step, stage, x, rate) =
                    (doubles x n).CopyTo(stages.AsSpan((4 * step + stage) * n))
                    plain.Evaluate(step, stage, x, rate) }
        ExplicitScheme.Run(recording, ReadOnlySpan x, stages.AsSpan(4 * steps.Count * n, n))

    /// The most numbers that the adjoint stores of the stages. A longer run is halved, and its first half run again.
    [<Literal>]
    let private MostStored = 16e6

    /// The adjoint of the steps from x, applied to `costate` in place. It is the same scheme for dw/ds = Jᵀ w, with J
    /// at the stages in reverse order, so one evaluation of the field is recorded at a time, and nothing of the scheme.
    let rec adjoint (reverse: Reverse) (field: IField) (steps: Steps) (x: float[]) (costate: float[]) : unit =
        let n, h, count = x.Length, steps.Length, steps.Count
        if count > 1 && 4.0 * float count * float n > MostStored then
            let early = Steps(steps.Start, h, count / 2)
            let late = Steps(steps.Time(early.Count, 0), h, count - early.Count)
            adjoint reverse field late (Modes.evaluate (flow field early) n x) costate
            adjoint reverse field early x costate
        else
            let stages = ArrayPool<float>.Shared.Rent(Mat.Length(4 * count + 1, n))
            recordStages field steps x stages
            let pulling =
                { new Rates(n, 1, steps) with
                    member _.Evaluate(back, stage, w, rate) =
                        let step = count - 1 - back
                        let f = at (steps.Time(step, 3 - stage)) field
                        let state = ReadOnlySpan(stages, (4 * step + 3 - stage) * n, n)
                        reverse.Adjoint(f, state, Span.op_Implicit (doubles w n)).CopyTo(doubles rate n) }
            let weights = stages.AsSpan(4 * count * n, n)
            ReadOnlySpan(costate).CopyTo weights
            ExplicitScheme.Run(pulling, Span.op_Implicit weights, Span costate)
            ArrayPool<float>.Shared.Return stages

/// Runge–Kutta steps of equations over Real.
[<Sealed>]
type internal FlowMapping(size: int, field: IField, steps: Steps) =
    inherit GenericMapping(size, size, RungeKutta.flow field steps, 30.0 * float size * float steps.Count)

    override _.Adjoint(x, weights) =
        use reverse = new Reverse(size, size)
        let costate = Array.copy weights
        Fail.guard (fun () -> RungeKutta.adjoint reverse field steps x costate)
        costate
