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
    let mutable nodes = ArrayPool<Node>.Shared.Rent(4 * inputs + 64)
    let mutable count = 0

    member private _.Grow() : unit =
        let larger = ArrayPool<Node>.Shared.Rent(2 * nodes.Length)
        nodes.CopyTo(larger, 0)
        ArrayPool<Node>.Shared.Return nodes
        nodes <- larger

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member this.Record(first: int, byFirst: float, second: int, bySecond: float) : int =
        let index = count
        if index = nodes.Length then
            this.Grow()
        let node = &nodes[index]
        node.First <- first
        node.Second <- second
        node.ByFirst <- byFirst
        node.BySecond <- bySecond
        count <- index + 1
        index + inputs + 1

    member _.Length: int = inputs + 1 + count

    /// Whether a kink has been recorded.
    member val HasKink: bool = false with get, set

    /// Whether a kink keeps to the branch that gave the value.
    member val IsSided: bool = false with get, set

    /// Carries the adjoints of all nodes back to the inputs. It leaves the others zero, and the record empty.
    member _.Sweep(adjoints: Span<float>) : unit =
        let recorded = nodes.AsSpan(0, count)
        let own = adjoints.Slice(inputs + 1, count)
        for k in own.Length - 1 .. -1 .. 0 do
            let adjoint = own[k]
            if adjoint <> 0.0 then
                let node = &recorded[k]
                own[k] <- 0.0
                adjoints[node.First] <- fma node.ByFirst adjoint adjoints[node.First]
                adjoints[node.Second] <- fma node.BySecond adjoint adjoints[node.Second]
        count <- 0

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
        if adjoints.Length < tape.Length then
            ArrayPool<float>.Shared.Return adjoints
            adjoints <- ArrayPool<float>.Shared.Rent tape.Length
            Span(adjoints).Clear()
        let sums = Span adjoints
        sums.Slice(0, inputs + 1).Clear()
        for i in 0 .. results.Length - 1 do
            let node = results[i].Node
            sums[node] <- sums[node] + weights[i]
            results[i] <- Traced()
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
