namespace FunctionalDa

#nowarn "9"

open System
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// Where a transition T and its noise Q are not zero. Most rows of T are plain: row i only takes the state at i − Shift.
/// Each of the others is mixed, and has its elements in `Lengths` columns from `Firsts`.
[<NoEquality; NoComparison>]
type internal Pattern =
    {
        Shift: int
        /// From the last to the first.
        Plain: int[]
        Mixed: int[]
        Firsts: int[]
        Lengths: int[]
        Noisy: struct (int * int)[]
    }

module internal Pattern =
    /// From a T and a Q in which every element that can vary is neither 0 nor 1.
    let ofExample (t: Mat) (q: Mat) : Pattern =
        let rows = [| 0 .. t.Rows - 1 |]
        let filled = rows |> Array.map (fun i -> rows |> Array.filter (fun j -> t[i, j] <> 0.0))
        let plain (shift: int) = rows |> Array.filter (fun i -> filled[i] = [| i - shift |] && t[i, i - shift] = 1.0)
        let shift = if (plain 1).Length > (plain 0).Length then 1 else 0
        let mixed = Array.except (plain shift) rows
        let firsts = mixed |> Array.map (fun i -> defaultArg (Array.tryHead filled[i]) 0)
        { Shift = shift
          Plain = Array.rev (plain shift)
          Mixed = mixed
          Firsts = firsts
          Lengths = Array.map2 (fun i first -> defaultArg (Array.tryLast filled[i]) 0 + 1 - first) mixed firsts
          Noisy =
            [| for i in rows do
                   for j in rows do
                       if q[i, j] <> 0.0 then
                           struct (i, j) |] }

/// The Kalman filter of a scalar series, in place and on P itself, at a cost of n² a step where T is mostly plain. It
/// carries several means, which share P. With w = P zᵀ / √F and each mean's innovation e in deviations, a step is
///
///     x ← T (x + w e),   P ← T (P − w wᵀ) Tᵀ + Q
///
/// One object serves one thread.
[<Sealed>]
type internal SparseFilter(n: int, mostMeans: int) =
    let stride = (n + 7) &&& ~~~7

    // Rows are read from one element before their start, so each block follows another: a spare row, P, the mixed rows
    // of T P, w, a scratch row, and the means. What is read there, or lies in the padding, never reaches a result.
    let memory = GC.AllocateArray<float>(Mat.Length(2 * n + 3 + mostMeans, stride) + 8, true)
    let p =
        aligned (NativePtr.ofNativeInt (Runtime.InteropServices.Marshal.UnsafeAddrOfPinnedArrayElement(memory, 0)))
        +> stride
    let images = p +> n * stride
    let w = images +> n * stride
    let scratch = w +> stride
    let means = scratch +> stride

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member private Dot(x: nativeptr<float>, y: nativeptr<float>, length: int) : float =
        if length >= 8 then
            Runs.Dot(x, y, length)
        else
            let mutable sum = 0.0
            for k in 0 .. length - 1 do
                sum <- fma (NativePtr.get x k) (NativePtr.get y k) sum
            sum

    /// target ← T source, but for the mixed rows from number `count` on.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    member private _.Apply<'V when 'V :> ISimd<'V>>
        (pattern: Pattern, t: nativeptr<float>, count: int, source: nativeptr<float>, target: nativeptr<float>)
        : unit =
        let mutable c = 0
        while c < stride do
            'V.Store(target +> c, 'V.Load(source +> (c - pattern.Shift)))
            c <- c + 'V.Width
        for k in 0 .. count - 1 do
            let i, first = pattern.Mixed[k], pattern.Firsts[k]
            NativePtr.set target i (SparseFilter.Dot(t +> (i * n + first), source +> first, pattern.Lengths[k]))

    member private this.StepIn<'V when 'V :> ISimd<'V>>
        (pattern: Pattern, t: Mat, q: Mat, surprises: float[], count: int)
        : unit =
        use elements = fixed t.Data
        let p, w, stride, shift, mixed = p, w, stride, pattern.Shift, pattern.Mixed
        for k in 0 .. mixed.Length - 1 do
            let first, length = pattern.Firsts[k], pattern.Lengths[k]
            let weights = elements +> (mixed[k] * n + first)
            let gain = 'V.Splat(-SparseFilter.Dot(weights, w +> first, length))
            let mutable c = 0
            while c < stride do
                // Three chains, so that a long sum does not wait for itself.
                let mutable sum = 'V.Mul(gain, 'V.Load(w +> c))
                let mutable second = 'V.Splat 0.0
                let mutable third = second
                let mutable source = p +> (first * stride + c)
                let mutable j = 0
                while j + 2 < length do
                    sum <- 'V.Fma('V.Splat(NativePtr.get weights j), 'V.Load source, sum)
                    second <- 'V.Fma('V.Splat(NativePtr.get weights (j + 1)), 'V.Load(source +> stride), second)
                    third <- 'V.Fma('V.Splat(NativePtr.get weights (j + 2)), 'V.Load(source +> 2 * stride), third)
                    source <- source +> 3 * stride
                    j <- j + 3
                while j < length do
                    sum <- 'V.Fma('V.Splat(NativePtr.get weights j), 'V.Load source, sum)
                    source <- source +> stride
                    j <- j + 1
                'V.Store(images +> (k * stride + c), 'V.Add(sum, 'V.Add(second, third)))
                c <- c + 'V.Width
        // A register's width of columns at a time, from the last, since each row is made from the one up and to the left.
        let plain, back = pattern.Plain, shift * (stride + 1)
        let mutable c = stride - 'V.Width
        while c >= 0 do
            let factors, columns, pulls = 'V.Mul('V.Splat -1.0, 'V.Load(w +> (c - shift))), p +> c, w +> -shift
            for i in plain do
                let target = columns +> i * stride
                'V.Store(target, 'V.Fma('V.Splat(NativePtr.get pulls i), factors, 'V.Load(target +> -back)))
            c <- c - 'V.Width
        for k in 0 .. mixed.Length - 1 do
            let row = p +> mixed[k] * stride
            this.Apply<'V>(pattern, elements, k + 1, images +> k * stride, row)
            let mutable column = p +> mixed[k]
            for j in 0 .. n - 1 do
                NativePtr.write column (NativePtr.get row j)
                column <- column +> stride
        for struct (i, j) in pattern.Noisy do
            NativePtr.set p (i * stride + j) (NativePtr.get p (i * stride + j) + q[i, j])
        for k in 0 .. count - 1 do
            let mean = means +> k * stride
            let surprise = 'V.Splat surprises[k]
            c <- 0
            while c < stride do
                'V.Store(scratch +> c, 'V.Fma(surprise, 'V.Load(w +> c), 'V.Load(mean +> c)))
                c <- c + 'V.Width
            this.Apply<'V>(pattern, elements, mixed.Length, scratch, mean)

    member private _.ObserveIn<'V when 'V :> ISimd<'V>>
        (seen: int[], z: float[], value: float, noise: float, surprises: float[], count: int)
        : float =
        let mutable c = 0
        while c < stride do
            let mutable sum = 'V.Splat 0.0
            for j in seen do
                sum <- 'V.Fma('V.Splat z[j], 'V.Load(p +> (j * stride + c)), sum)
            'V.Store(w +> c, sum)
            c <- c + 'V.Width
        let mutable variance = noise
        for j in seen do
            variance <- fma z[j] (NativePtr.get w j) variance
        let scale = 1.0 / sqrt variance
        c <- 0
        while c < stride do
            'V.Store(w +> c, 'V.Mul('V.Splat scale, 'V.Load(w +> c)))
            c <- c + 'V.Width
        for k in 0 .. count - 1 do
            let mutable innovation = if k = 0 then value else 0.0
            for j in seen do
                innovation <- fma -z[j] (NativePtr.get means (k * stride + j)) innovation
            surprises[k] <- scale * innovation
        variance

    /// Sets P and every mean to zero.
    member _.Clear() : unit = Array.Clear memory

    /// A mean, to read or to write.
    member _.Mean(k: int) : Span<float> = Span(NativePtr.toVoidPtr (means +> k * stride), n)

    /// P ← P + Uᵀ U
    member _.AddSquare(root: Mat) : unit =
        let square = Mat.gram root
        for i in 0 .. n - 1 do
            Vec.addScaledSpan 1.0 (square.Row i) (Span(NativePtr.toVoidPtr (p +> i * stride), n))

    /// Compares a value with the first mean, and 0 with the rest of the first `count`. z is zero but at `seen`. It fills
    /// `surprises` with each e, and returns F. The next step takes the value in.
    member this.Observe(seen: int[], z: float[], value: float, noise: float, surprises: float[], count: int) : float =
        if fitsWide 8 then this.ObserveIn<Wide>(seen, z, value, noise, surprises, count)
        elif fitsNarrow 8 then this.ObserveIn<Narrow>(seen, z, value, noise, surprises, count)
        else this.ObserveIn<Single1>(seen, z, value, noise, surprises, count)

    /// Makes the next step one without a value.
    member _.Skip() : unit = Runs.Clear(w, stride)

    /// One step, of P and the first `count` means.
    member this.Step(pattern: Pattern, t: Mat, q: Mat, surprises: float[], count: int) : unit =
        if fitsWide 8 then this.StepIn<Wide>(pattern, t, q, surprises, count)
        elif fitsNarrow 8 then this.StepIn<Narrow>(pattern, t, q, surprises, count)
        else this.StepIn<Single1>(pattern, t, q, surprises, count)
