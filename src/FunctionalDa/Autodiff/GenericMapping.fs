namespace FunctionalDa

#nowarn "9"

open System
open System.Buffers
open System.Runtime.CompilerServices
open System.Runtime.InteropServices

/// Runs a function over Real in each mode.
module internal Modes =
    /// A pooled buffer of `count` values that are made of doubles alone, starting on a cache line where possible.
    let view<'T when 'T :> IMode<'T>> (buffer: float[]) (count: int) : Span<Real<'T>> =
        let address = Unsafe.ByteOffset(&Unsafe.NullRef<float>(), &buffer[0])
        let start = int ((-address &&& 63n) >>> 3)
        MemoryMarshal.CreateSpan(&Unsafe.As<float, Real<'T>>(&buffer[start]), count)

    let rent<'T when 'T :> IMode<'T>> (count: int) : float[] =
        ArrayPool<float>.Shared.Rent(Mat.Length(count + 8, Unsafe.SizeOf<Real<'T>>() / 8))

    let plainSpan (x: float[]) : Span<Real<Plain>> =
        MemoryMarshal.CreateSpan(&Unsafe.As<float, Real<Plain>>(&MemoryMarshal.GetArrayDataReference x), x.Length)

    let evaluate (f: IFunction) (outputs: int) (x: float[]) : float[] =
        let y = Array.zeroCreate outputs
        f.Eval<Plain>(Span.op_Implicit (plainSpan x), plainSpan y)
        y

    /// Evaluates f on column j of `members`, into that of `result`. It leaves no garbage of a state's size.
    let inColumn (f: IFunction) (members: Mat) (j: int) (result: Mat) : unit =
        let inputs, outputs = members.Rows, result.Rows
        let buffer = rent<Plain>(inputs + outputs)
        for i in 0 .. inputs - 1 do
            buffer[i] <- members[i, j]
        buffer.AsSpan(inputs, outputs).Clear()
        let values = plainSpan buffer
        f.Eval<Plain>(Span.op_Implicit (values.Slice(0, inputs)), values.Slice(inputs, outputs))
        for i in 0 .. outputs - 1 do
            result[i, j] <- buffer[inputs + i]
        ArrayPool<float>.Shared.Return buffer

    let doubles<'T when 'T :> IMode<'T>> (values: Span<Real<'T>>) : Span<float> =
        let length = values.Length * (Unsafe.SizeOf<Real<'T>>() / 8)
        MemoryMarshal.CreateSpan(&Unsafe.As<Real<'T>, float>(&MemoryMarshal.GetReference values), length)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let private copyLanes (source: ReadOnlySpan<float>) (target: Span<float>) : unit =
        // A copy of a constant length is a single move.
        if source.Length = 8 then source.Slice(0, 8).CopyTo target else source.CopyTo target

    /// Evaluates f in a mode whose values are `parts.Length` registers of `width` lanes. Register p of each input
    /// takes the columns of parts[p] from `first` on, repeating the last where they run out; a null part is zero.
    /// The last register of each output goes to the same columns of `result`, unless members have diverged.
    let inLanes<'T when 'T :> IMode<'T>> (f: IFunction) (parts: Mat[]) (first: int) (result: Mat) : unit =
        let stride = Unsafe.SizeOf<Real<'T>>() / 8
        let width, inputs = stride / parts.Length, parts[0].Rows
        let count = min width (result.Columns - first)
        let buffer = rent<'T>(inputs + result.Rows)
        let values = view<'T> buffer (inputs + result.Rows)
        let raw = doubles values
        for p in 0 .. parts.Length - 1 do
            let part = parts[p]
            use source = fixed (if isNull part then null else part.Data)
            for i in 0 .. inputs - 1 do
                let lanes = raw.Slice(i * stride + p * width, width)
                if isNull part then
                    lanes.Clear()
                elif part.Columns = 1 then
                    lanes.Fill part.Data[i]
                else
                    Runs.Prefetch(source +> ((i + 24) * part.Columns + first), width + 1)
                    copyLanes (part.Row(i).Slice(first, count)) lanes
                    if count < width then
                        lanes.Slice(count).Fill lanes[count - 1]
        raw.Slice(inputs * stride).Clear()
        f.Eval<'T>(Span.op_Implicit (values.Slice(0, inputs)), values.Slice inputs)
        if parts.Length > 1 || not Divergence.Seen then
            use target = fixed result.Data
            for i in 0 .. result.Rows - 1 do
                Runs.Prefetch(target +> ((i + 24) * result.Columns + first), width + 1)
                let lanes = raw.Slice((inputs + i + 1) * stride - width, count)
                copyLanes (Span.op_Implicit lanes) (result.WritableRow(i).Slice first)
        ArrayPool<float>.Shared.Return buffer

/// A function written over Real: SIMD across members, and exact derivatives. `cost` is a guess at the operations
/// in one evaluation.
type internal GenericMapping(inputs: int, outputs: int, f: IFunction, cost: float) =
    inherit Mapping(inputs, outputs)

    /// A larger state gains nothing from lanes, whose buffers would leave the cache and take eight times the memory.
    let width =
        if inputs > 250_000 then 1
        elif fitsWide 8 then 8
        elif fitsNarrow 8 then Numerics.Vector<float>.Count
        else 1

    let isWide = fitsWide width

    let inBlocks (width: int) (result: Mat) (work: int -> Mat -> unit) : Mat =
        let columns = result.Columns
        Threads.forBlocks columns width (cost * float columns) (fun first _ -> Fail.guard (fun () -> work first result))
        result

    let derivatives (columns: int) (work: int -> Mat -> unit) : Mat =
        Kink.Finite(fun () -> inBlocks width (Mat.Uninitialized(outputs, columns)) work)

    override _.Apply(x) = Fail.guard (fun () -> Modes.evaluate f outputs x)

    override _.Adjoint(x, weights) =
        use reverse = new Reverse(inputs, outputs)
        Fail.guard (fun () -> reverse.Adjoint(f, ReadOnlySpan x, ReadOnlySpan weights).ToArray())

    override this.ApplyColumns(members) = this.ApplyColumnsInto(members, Mat.Uninitialized(outputs, members.Columns))

    /// `ApplyColumns` into a given matrix, which may be `members` itself.
    member _.ApplyColumnsInto(members: Mat, target: Mat) : Mat =
        let parts = [| members |]
        // A small state is too little work for one call, so many members of it go two registers at a time.
        let isDoubled = width > 1 && inputs <= 12 && members.Columns >= 64
        let width = if isDoubled then 2 * width else width
        let together (first: int) (result: Mat) : bool =
            let outer = Divergence.Seen
            Divergence.Seen <- false
            let agreed =
                try
                    match isWide, isDoubled with
                    | true, true -> Modes.inLanes<Lanes<Twice<Wide>>> f parts first result
                    | true, false -> Modes.inLanes<Lanes<Wide>> f parts first result
                    | false, true -> Modes.inLanes<Lanes<Twice<Narrow>>> f parts first result
                    | false, false -> Modes.inLanes<Lanes<Narrow>> f parts first result
                    not Divergence.Seen
                with error when Fail.isFault error ->
                    false // Running the members one by one finds the one that throws.
            Divergence.Seen <- outer
            agreed
        inBlocks width target (fun first result ->
            if width = 1 || not (together first result) then
                for j in first .. min (first + width) members.Columns - 1 do
                    try
                        Modes.inColumn f members j result
                    with error when Fail.isFault error ->
                        raise (Fail.inMember j error))

    override _.Tangent(x, directions) =
        let parts = [| Mat.ofColumn x; directions |]
        derivatives directions.Columns (fun first result ->
            if width = 1 || directions.Columns = 1 then Modes.inLanes<Dual<Plain>> f parts first result
            elif isWide then Modes.inLanes<Dual<Lanes<Wide>>> f parts first result
            else Modes.inLanes<Dual<Lanes<Narrow>>> f parts first result)

    override _.Curvature(x, first, second) =
        let parts = [| Mat.ofColumn x; first; second; null |]
        derivatives first.Columns (fun start result ->
            if width = 1 then Modes.inLanes<Dual<Dual<Plain>>> f parts start result
            elif isWide then Modes.inLanes<Dual<Dual<Lanes<Wide>>>> f parts start result
            else Modes.inLanes<Dual<Dual<Lanes<Narrow>>>> f parts start result)
