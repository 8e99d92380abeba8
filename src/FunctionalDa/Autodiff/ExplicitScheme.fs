namespace FunctionalDa

#nowarn "9"

open System
open System.Buffers
open System.Numerics
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// The classical fourth-order Runge–Kutta scheme, on the doubles of any mode. It is linear in the rates, so members,
/// tangents and adjoints all take these same steps, and the same check of their stability.
type internal ExplicitScheme =
    // The loops run backward, to start on what the equations left in the cache, and end on an overlapping register.

    /// For a state beyond the nearer caches, asks for what such a loop reads a little later.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member private Expect(a: nativeptr<float>, b: nativeptr<float>, i: int, length: int) : unit =
        if length > 100_000 then
            Runs.Prefetch(a +> (i - 128), 1)
            Runs.Prefetch(b +> (i - 128), 1)

    /// stage ← x + reach × slope, and the next slope ← 0.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member private Lean<'V when 'V :> ISimd<'V>>
        (x: nativeptr<float>, reach: float, slope: nativeptr<float>, stage: nativeptr<float>, stride: int, length: int)
        : unit =
        let factor, zero, next = 'V.Splat reach, 'V.Splat 0.0, slope +> stride
        let mutable i = length
        while i > 0 do
            i <- Math.Max(i - 'V.Width, 0)
            ExplicitScheme.Expect(x, slope, i, length)
            ExplicitScheme.Expect(stage, next, i, length)
            'V.Store(stage +> i, 'V.Add('V.Load(x +> i), 'V.Mul('V.Load(slope +> i), factor)))
            'V.Store(next +> i, zero)

    /// Writes the state after the step, lists the elements whose rates grew from stage to stage, and counts them. An
    /// element's four `Terms`, each divided by that power of the radius, are compared: the last two with the first
    /// two, and with the rounding of its value.
    [<MethodImpl(MethodImplOptions.NoInlining)>]
    static member private Finish<'V when 'V :> ISimd<'V>>
        (taken: inref<Taken>, h: float, after: nativeptr<float>, length: int, flagged: nativeptr<int>)
        : int =
        let r = Stability.Radius
        let x, first = taken.Before, taken.Slopes
        let second, third, fourth = first +> taken.Stride, first +> 2 * taken.Stride, first +> 3 * taken.Stride
        let two, minusTwo, sixth = 'V.Splat 2.0, 'V.Splat -2.0, 'V.Splat(h / 6.0)
        let ofFirst = 'V.Splat(2.0 / r)
        let ofThird, ofHigh = 'V.Splat(1.0 / r), 'V.Splat(4.0 / (r * r))
        let mutable count = 0
        let mutable i = length
        while i > 0 do
            i <- Math.Max(i - 'V.Width, 0)
            ExplicitScheme.Expect(first, second, i, length)
            ExplicitScheme.Expect(third, fourth, i, length)
            ExplicitScheme.Expect(x, after, i, length)
            let k1, k2, k3, k4 = 'V.Load(first +> i), 'V.Load(second +> i), 'V.Load(third +> i), 'V.Load(fourth +> i)
            let start = 'V.Load(x +> i)
            'V.Store(after +> i, 'V.Add(start, 'V.Mul('V.Add('V.Fma(two, k3, 'V.Fma(two, k2, k1)), k4), sixth)))
            let low = 'V.Fma(ofFirst, 'V.Abs('V.Sub(k2, k1)), 'V.Abs k1)
            let high =
                'V.Mul(ofHigh, 'V.Fma(ofThird, 'V.Abs('V.Fma(minusTwo, k3, 'V.Add(k4, k1))), 'V.Abs('V.Sub(k3, k2))))
            if 'V.Exceeds(high, low) <> 0u then
                let floor = 'V.Fma('V.Splat(64.0 * Vec.Epsilon / h), 'V.Abs start, low)
                // An element that the first two stages left at rest was only reached by a disturbance.
                let mutable grown = 'V.Exceeds(high, floor) &&& 'V.Exceeds(low, 'V.Splat 0.0)
                while grown <> 0u do
                    NativePtr.set flagged count (i + BitOperations.TrailingZeroCount grown)
                    count <- count + 1
                    grown <- grown &&& (grown - 1u)
        count

    /// Lists the elements that the step hardly moved though their middle stages disagree by more than their rate, and
    /// counts them. Such a state lasts, so it is enough to look at the audited steps.
    [<MethodImpl(MethodImplOptions.NoInlining)>]
    static member private Stalled<'V when 'V :> ISimd<'V>>
        (taken: inref<Taken>, h: float, length: int, flagged: nativeptr<int>)
        : int =
        let first = taken.Slopes
        let second, third, fourth = first +> taken.Stride, first +> 2 * taken.Stride, first +> 3 * taken.Stride
        let mutable count = 0
        let mutable i = length
        while i > 0 do
            i <- Math.Max(i - 'V.Width, 0)
            let k1, k2, k3 = 'V.Load(first +> i), 'V.Load(second +> i), 'V.Load(third +> i)
            let gap = 'V.Abs('V.Sub(k3, k2))
            if 'V.Exceeds(gap, 'V.Abs k1) <> 0u then
                let sum = 'V.Fma('V.Splat 2.0, 'V.Add(k2, k3), 'V.Add(k1, 'V.Load(fourth +> i)))
                let floor = 'V.Mul('V.Splat(64.0 * Vec.Epsilon / h), 'V.Abs('V.Load(taken.Before +> i)))
                let mutable still =
                    'V.Exceeds(gap, 'V.Abs k1) &&& 'V.Exceeds(gap, 'V.Fma('V.Splat 32.0, 'V.Abs sum, floor))
                while still <> 0u do
                    NativePtr.set flagged count (i + BitOperations.TrailingZeroCount still)
                    count <- count + 1
                    still <- still &&& (still - 1u)
        count

    static member private RunIn<'V when 'V :> ISimd<'V>>(rates: Rates, x: ReadOnlySpan<float>, result: Span<float>) =
        let h, steps, length = rates.Steps.Length, rates.Steps.Count, x.Length
        // An odd number of cache lines, so that the blocks do not compete for the same sets.
        let stride = (length + 7) &&& ~~~7 ||| 8
        let buffer = ArrayPool<float>.Shared.Rent(Mat.Length(5, stride + 2))
        let list = ArrayPool<int>.Shared.Rent(length + 'V.Width)
        use start = fixed buffer
        use flagged = fixed list
        use given = fixed x
        use target = fixed result
        let slopes = aligned start
        let firstAudit = Stability.firstAudit rates.Steps
        let mutable before = given
        let cancellation = Ambient.cancellation.Value
        for step in 0 .. steps - 1 do
            cancellation.ThrowIfCancellationRequested()
            let stage = if (steps - step) % 2 = 1 then target else slopes +> 4 * stride
            let mutable i = length
            while i > 0 do
                i <- Math.Max(i - 'V.Width, 0)
                'V.Store(slopes +> i, 'V.Splat 0.0)
            rates.Evaluate(step, 0, before, slopes)
            for k in 1..3 do
                let reach = if k = 3 then h else h / 2.0
                ExplicitScheme.Lean<'V>(before, reach, slopes +> (k - 1) * stride, stage, stride, length)
                rates.Evaluate(step, k, stage, slopes +> k * stride)
            let taken = { Step = step; Before = before; Slopes = slopes; Stride = stride }
            let count = ExplicitScheme.Finish<'V>(&taken, h, stage, length, flagged)
            if count > 0 then
                Stability.review rates taken (list.AsSpan(0, count))
            if Stability.isAudited firstAudit steps step then
                let stalled = ExplicitScheme.Stalled<'V>(&taken, h, length, flagged)
                if stalled > 0 then
                    Stability.reviewStalled rates taken (Array.sub list 0 stalled)
            before <- stage
        ArrayPool<int>.Shared.Return list
        ArrayPool<float>.Shared.Return buffer

    /// Takes one or more steps from x. The result must lie apart from x.
    static member Run(rates: Rates, x: ReadOnlySpan<float>, result: Span<float>) : unit =
        if fitsWide x.Length then ExplicitScheme.RunIn<Wide>(rates, x, result)
        elif fitsNarrow x.Length then ExplicitScheme.RunIn<Narrow>(rates, x, result)
        else ExplicitScheme.RunIn<Single1>(rates, x, result)
