namespace FunctionalDa

open System
open System.Buffers
open System.Runtime.CompilerServices
open System.Runtime.InteropServices

/// One recorded operation: the nodes it read, and its slope with respect to each.
[<Struct; NoEquality; NoComparison>]
type internal Node =
    val mutable First: int
    val mutable Second: int
    val mutable ByFirst: float
    val mutable BySecond: float

/// The record of one evaluation, for reverse mode. Node 0 absorbs the constants, and nodes 1 .. inputs are the inputs.
[<Sealed; AllowNullLiteral>]
type internal Tape(inputs: int) =
    let mutable nodes = ArrayPool<Node>.Shared.Rent(max (5 * inputs + 1024) Tape.Lately)
    let mutable count = inputs + 1

    [<ThreadStatic; DefaultValue>]
    static val mutable private lately: int

    /// The longest record that this thread has lately made, so that a model is seldom recorded twice.
    static member private Lately: int = Tape.lately

    /// A node that does not fit is only counted: a call to grow here would cost the model its registers.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member _.Record(first: int, byFirst: float, second: int, bySecond: float) : int =
        let index, all = count, nodes
        count <- index + 1
        if uint32 index < uint32 all.Length then
            let node = &Unsafe.Add(&MemoryMarshal.GetArrayDataReference all, unativeint (uint32 index))
            node.First <- first
            node.Second <- second
            node.ByFirst <- byFirst
            node.BySecond <- bySecond
        index

    member _.Length: int = count

    /// Whether the record was too long to keep. If so it is emptied, with room to record it again.
    member _.Overflowed() : bool =
        let lost = count > nodes.Length
        Tape.lately <- max count (Tape.lately - Tape.lately / 16)
        if lost then
            ArrayPool<Node>.Shared.Return nodes
            nodes <- ArrayPool<Node>.Shared.Rent count
            count <- inputs + 1
        lost

    /// Whether a kink has been recorded.
    member val HasKink: bool = false with get, set

    /// Whether a kink keeps to the branch that gave the value.
    member val IsSided: bool = false with get, set

    /// Carries the adjoints of all nodes back to the inputs, and empties the record.
    member _.Sweep(adjoints: Span<float>) : unit =
        let mutable k = count
        let recorded = nodes.AsSpan(0, k)
        let own = adjoints.Slice(0, k)
        let last = inputs + 1
        while k > last do
            k <- k - 1
            let adjoint = own[k]
            if BitConverter.DoubleToInt64Bits adjoint <<< 1 <> 0L then
                let node = &Unsafe.Add(&MemoryMarshal.GetReference recorded, k)
                let first = &own[node.First]
                let second = &own[node.Second]
                first <- fma node.ByFirst adjoint first
                second <- fma node.BySecond adjoint second
        count <- last

    member _.Release() : unit =
        ArrayPool<Node>.Shared.Return nodes
        nodes <- Array.empty

/// Reverse mode: a value and the node that produced it. A constant has no tape.
[<Struct; NoEquality; NoComparison>]
type internal Traced =
    val mutable X: float
    val Node: int
    val Tape: Tape

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    new(x: float, node: int, tape: Tape) = { X = x; Node = node; Tape = tape }

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member Record(value: float, a: Traced, byA: float, b: Traced, byB: float) : Traced =
        let tape = if isNull a.Tape then b.Tape else a.Tape
        Traced(value, (if isNull tape then 0 else tape.Record(a.Node, byA, b.Node, byB)), tape)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member Record(value: float, a: Traced, byA: float) : Traced =
        Traced(value, (if isNull a.Tape then 0 else a.Tape.Record(a.Node, byA, 0, 0.0)), a.Tape)

    /// Where two branches meet. See Kink.
    static member AtKink(above: Traced, otherwise: Traced) : Traced =
        let tape = if isNull above.Tape then otherwise.Tape else above.Tape
        if isNull tape || tape.IsSided then
            otherwise
        else
            tape.HasKink <- true
            Traced.Record(otherwise.X, above, 0.5, otherwise, 0.5)

    interface IMode<Traced> with
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Of(value) = Traced(value, 0, null)
        static member Value(a) = a.X
        static member Compare(a, b) = Scalar.order a.X b.X
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Add(a, b) = Traced.Record(a.X + b.X, a, 1.0, b, 1.0)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Sub(a, b) = Traced.Record(a.X - b.X, a, 1.0, b, -1.0)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Mul(a, b) = Traced.Record(a.X * b.X, a, b.X, b, a.X)
        static member Chain(a, b) = Traced.Record(Scalar.chain a.X b.X, a, b.X, b, a.X)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Div(a, b) = Traced.Record(a.X / b.X, a, 1.0 / b.X, b, -(a.X / b.X) / b.X)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Shift(a, b) = Traced(a.X + b, a.Node, a.Tape)
        [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
        static member Scale(a, b) = Traced.Record(a.X * b, a, b)

        static member Pow(a, b) =
            let power = Math.Pow(a.X, b.X)
            let byExponent = if isNull b.Tape then 0.0 else (Slope.ofExponent (Plain a.X) (Plain power)).V
            Traced.Record(power, a, (Slope.ofBase (Plain a.X) (Plain b.X)).V, b, byExponent)

        static member Atan2(y, x) =
            let inverse = 1.0 / (x.X * x.X + y.X * y.X)
            Traced.Record(Math.Atan2(y.X, x.X), y, Scalar.chain inverse x.X, x, Scalar.chain inverse -y.X)

        static member Apply(f, a) =
            let y = Scalar.apply f a.X
            Traced.Record(y, a, (Slope.ofElementary f (Real<Plain>(Plain a.X)) (Real<Plain>(Plain y))).Raw.V)

        static member Select(a, b, above, otherwise) =
            if a.X > b.X then above
            elif a.X = b.X && above.X = otherwise.X then Traced.AtKink(above, otherwise)
            elif a.X <= b.X then otherwise
            else Traced(nan, 0, null)

/// Takes adjoints of functions of one shape, with one set of buffers for all of them.
[<Sealed>]
type internal Reverse(inputs: int, outputs: int) =
    let tape = Tape inputs
    let values = ArrayPool<Traced>.Shared.Rent(inputs + outputs)
    let mutable adjoints: float[] = Array.empty

    do
        for i in 0 .. inputs - 1 do
            values[i] <- Traced(0.0, i + 1, tape)
        values.AsSpan(inputs, outputs).Clear()

    member private _.Pull(f: IFunction, x: ReadOnlySpan<float>, weights: ReadOnlySpan<float>) : ReadOnlySpan<float> =
        let given = values.AsSpan(0, inputs)
        let results = values.AsSpan(inputs, outputs)
        for i in 0 .. given.Length - 1 do
            given[i].X <- x[i]
        let reals = MemoryMarshal.CreateSpan(&Unsafe.As<Traced, Real<Traced>>(&values[0]), inputs + outputs)
        f.Eval<Traced>(Span.op_Implicit (reals.Slice(0, inputs)), reals.Slice inputs)
        while tape.Overflowed() do
            results.Clear()
            f.Eval<Traced>(Span.op_Implicit (reals.Slice(0, inputs)), reals.Slice inputs)
        if adjoints.Length < tape.Length then
            ArrayPool<float>.Shared.Return adjoints
            adjoints <- ArrayPool<float>.Shared.Rent tape.Length
        let sums = adjoints.AsSpan(0, tape.Length)
        sums.Clear()
        for i in 0 .. results.Length - 1 do
            let node = results[i].Node
            sums[node] <- sums[node] + weights[i]
        results.Clear()
        tape.Sweep sums
        ReadOnlySpan(adjoints, 1, inputs)

    /// Jᵀ w by one recorded evaluation and one sweep back. The next call overwrites the result.
    member this.Adjoint(f: IFunction, x: ReadOnlySpan<float>, weights: ReadOnlySpan<float>) : ReadOnlySpan<float> =
        tape.HasKink <- false
        tape.IsSided <- false
        let pulled = this.Pull(f, x, weights)
        tape.IsSided <- tape.HasKink && not (Double.IsFinite(Vec.dotSpans pulled pulled))
        if tape.IsSided then this.Pull(f, x, weights) else pulled

    interface IDisposable with
        member _.Dispose() =
            tape.Release()
            ArrayPool<Traced>.Shared.Return values
            ArrayPool<float>.Shared.Return adjoints
