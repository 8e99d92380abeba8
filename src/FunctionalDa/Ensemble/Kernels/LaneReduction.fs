namespace FunctionalDa

#nowarn "9"

open System
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// The memory of `Width` local problems of N members, one in each SIMD lane, so that every element is a register.
/// A reduction leaves Sᵀ S = Q T Qᵀ, with T tridiagonal. Q is a product of reflections I − βₖ vₖ vₖᵀ, from k = N − 1
/// down to 1, whose vₖ is the first k elements of row k.
[<Struct; NoEquality; NoComparison>]
type internal Reduced(start: nativeptr<float>, n: int, width: int) =
    /// The doubles that it needs before `Rest`.
    static member Length(n: int, width: int) : int = Mat.Length(n * width, (n + 1 ||| 1) + 6)

    member _.Members: int = n
    member _.Width: int = width

    /// The distance between rows: an odd number of registers, so that they do not compete for the same cache sets.
    member _.Stride: int = (n + 1 ||| 1) * width

    /// T's diagonal, or that of its bidiagonal factor.
    member _.Diagonal: nativeptr<float> = start

    /// Element k couples k with k − 1.
    member _.Below: nativeptr<float> = start +> n * width

    /// −βₖ
    member _.Betas: nativeptr<float> = start +> 2 * n * width

    /// The right-hand side, and in the end the weights that move the mean.
    member _.Pull: nativeptr<float> = start +> 3 * n * width

    /// Two spare vectors.
    member _.Work: nativeptr<float> = start +> 4 * n * width

    /// Row i of the matrix, which has room for one more element before it.
    member r.Row(i: int) : nativeptr<float> = start +> ((6 * n + 1) * width + i * r.Stride)

    member r.Rest: nativeptr<float> = r.Row n +> -width

/// Householder reductions of small matrices, one in each lane. A lane's bits depend on that lane alone.
type internal LaneReduction<'V when 'V :> ISimd<'V>> =
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member private Dot(x: nativeptr<float>, y: nativeptr<float>, count: int) : 'V =
        let mutable sum = 'V.Splat 0.0
        for j in 0 .. count - 1 do
            sum <- 'V.Fma('V.Load(x +> j * 'V.Width), 'V.Load(y +> j * 'V.Width), sum)
        sum

    /// y ← y + a x
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member private AddScaled(a: 'V, x: nativeptr<float>, y: nativeptr<float>, count: int) : unit =
        for j in 0 .. count - 1 do
            'V.Store(y +> j * 'V.Width, 'V.Fma(a, 'V.Load(x +> j * 'V.Width), 'V.Load(y +> j * 'V.Width)))

    /// Turns x into the v of the reflection that gathers x in its last element. Writes that element, and −β.
    static member private Reflector
        (x: nativeptr<float>, count: int, gathered: nativeptr<float>, beta: nativeptr<float>)
        =
        'V.Store(gathered, 'V.Sqrt(LaneReduction<'V>.Dot(x, x, count)))
        let last = x +> (count - 1) * 'V.Width
        for lane in 0 .. 'V.Width - 1 do
            let length = Math.CopySign(NativePtr.get gathered lane, NativePtr.get last lane)
            let pivot = NativePtr.get last lane + length
            NativePtr.set last lane pivot
            NativePtr.set gathered lane -length
            NativePtr.set beta lane (if abs length > 1e-100 then -1.0 / (length * pivot) else 0.0)

    /// p ← A v, from the lower triangle of the first `count` rows. Four rows at a time share their loads.
    static member private Times(r: inref<Reduced>, count: int, v: nativeptr<float>, p: nativeptr<float>) : unit =
        let w, stride, odd = 'V.Width, r.Stride, count % 4
        for i in 0 .. odd - 1 do
            'V.Store(p +> i * w, LaneReduction<'V>.Dot(r.Row i, v, i + 1))
            LaneReduction<'V>.AddScaled('V.Load(v +> i * w), r.Row i, p, i)
        let mutable i = odd
        while i < count do
            let own = v +> i * w
            let v0, v1, v2, v3 = 'V.Load own, 'V.Load(own +> w), 'V.Load(own +> 2 * w), 'V.Load(own +> 3 * w)
            let zero = 'V.Splat 0.0
            let mutable s0, s1, s2, s3 = zero, zero, zero, zero
            let mutable a, x, y = r.Row i, v, p
            for _ in 1..i do
                let a0, a1, a2, a3 = 'V.Load a, 'V.Load(a +> stride), 'V.Load(a +> 2 * stride), 'V.Load(a +> 3 * stride)
                let xj = 'V.Load x
                s0 <- 'V.Fma(a0, xj, s0)
                s1 <- 'V.Fma(a1, xj, s1)
                s2 <- 'V.Fma(a2, xj, s2)
                s3 <- 'V.Fma(a3, xj, s3)
                'V.Store(y, 'V.Fma(a3, v3, 'V.Fma(a2, v2, 'V.Fma(a1, v1, 'V.Fma(a0, v0, 'V.Load y)))))
                a <- a +> w
                x <- x +> w
                y <- y +> w
            let b, c, d = a +> stride, a +> 2 * stride, a +> 3 * stride
            let b0, c0, c1 = 'V.Load b, 'V.Load c, 'V.Load(c +> w)
            let d0, d1, d2 = 'V.Load d, 'V.Load(d +> w), 'V.Load(d +> 2 * w)
            'V.Store(y, 'V.Fma(d0, v3, 'V.Fma(c0, v2, 'V.Fma(b0, v1, 'V.Fma('V.Load a, v0, s0)))))
            'V.Store(y +> w, 'V.Fma(d1, v3, 'V.Fma(c1, v2, 'V.Fma('V.Load(b +> w), v1, 'V.Fma(b0, v0, s1)))))
            'V.Store(y +> 2 * w, 'V.Fma(d2, v3, 'V.Fma('V.Load(c +> 2 * w), v2, 'V.Fma(c1, v1, 'V.Fma(c0, v0, s2)))))
            'V.Store(y +> 3 * w, 'V.Fma('V.Load(d +> 3 * w), v3, 'V.Fma(d2, v2, 'V.Fma(d1, v1, 'V.Fma(d0, v0, s3)))))
            i <- i + 4

    /// A ← A + v pᵀ + p vᵀ in the lower triangle, two rows at a time, from the last, which `Times` left in the cache.
    static member private AddPair(r: inref<Reduced>, count: int, v: nativeptr<float>, p: nativeptr<float>) : unit =
        let w, stride = 'V.Width, r.Stride
        let mutable i = count - 2
        while i >= 0 do
            let v0, v1 = 'V.Load(v +> i * w), 'V.Load(v +> (i + 1) * w)
            let p0, p1 = 'V.Load(p +> i * w), 'V.Load(p +> (i + 1) * w)
            let mutable a, x, y = r.Row i, v, p
            for _ in 0..i do
                let xj, yj = 'V.Load x, 'V.Load y
                'V.Store(a, 'V.Fma(v0, yj, 'V.Fma(p0, xj, 'V.Load a)))
                'V.Store(a +> stride, 'V.Fma(v1, yj, 'V.Fma(p1, xj, 'V.Load(a +> stride))))
                a <- a +> w
                x <- x +> w
                y <- y +> w
            'V.Store(a +> stride, 'V.Fma('V.Add(v1, v1), p1, 'V.Load(a +> stride)))
            i <- i - 2
        if i = -1 then
            'V.Store(r.Row 0, 'V.Fma('V.Add('V.Load v, 'V.Load v), 'V.Load p, 'V.Load(r.Row 0)))

    /// From the lower triangle of Sᵀ S in the matrix, and Sᵀ d in `Pull`, which becomes Qᵀ Sᵀ d.
    static member Tridiagonalize(r: inref<Reduced>) : unit =
        let w, p = 'V.Width, r.Work
        for k in r.Members - 1 .. -1 .. 1 do
            let v = r.Row k
            'V.Store(r.Diagonal +> k * w, 'V.Load(v +> k * w))
            LaneReduction<'V>.Reflector(v, k, r.Below +> k * w, r.Betas +> k * w)
            let beta = 'V.Load(r.Betas +> k * w)
            LaneReduction<'V>.Times(&r, k, v, p)
            let along = 'V.Mul('V.Mul('V.Mul(beta, LaneReduction<'V>.Dot(v, p, k)), beta), 'V.Splat 0.5)
            for j in 0 .. k - 1 do
                'V.Store(p +> j * w, 'V.Fma(along, 'V.Load(v +> j * w), 'V.Mul(beta, 'V.Load(p +> j * w))))
            LaneReduction<'V>.AddPair(&r, k, v, p)
            LaneReduction<'V>.AddScaled('V.Mul(beta, LaneReduction<'V>.Dot(v, r.Pull, k)), v, r.Pull, k)
        'V.Store(r.Diagonal, 'V.Load(r.Row 0))

    /// From S in the rows from `first` on, each with its d before it, and zeros in the others: S = U B Qᵀ, with B lower
    /// bidiagonal, and Uᵀ d in `Pull`. It never forms Sᵀ S, so it loses half as many digits.
    static member Bidiagonalize(r: inref<Reduced>, first: int) : unit =
        let w = 'V.Width
        let u, sums = r.Work, r.Work +> r.Members * w
        Runs.Clear(r.Diagonal, first * w)
        Runs.Clear(r.Below, first * w)
        Runs.Clear(r.Betas, first * w)
        Runs.Clear(r.Pull, first * w)
        for k in r.Members - 1 .. -1 .. first do
            for i in first..k do
                'V.Store(u +> i * w, 'V.Load(r.Row i +> k * w))
            LaneReduction<'V>.Reflector(u +> first * w, k + 1 - first, r.Diagonal +> k * w, r.Betas +> k * w)
            let left = 'V.Load(r.Betas +> k * w)
            Runs.Clear(sums, (k + 1) * w)
            for i in first..k do
                LaneReduction<'V>.AddScaled('V.Mul(left, 'V.Load(u +> i * w)), r.Row i +> -w, sums, k + 1)
            let v = r.Row k
            LaneReduction<'V>.AddScaled('V.Load(u +> k * w), sums, v +> -w, k + 1)
            'V.Store(r.Pull +> k * w, 'V.Load(v +> -w))
            if k > 0 then
                LaneReduction<'V>.Reflector(v, k, r.Below +> k * w, r.Betas +> k * w)
                for i in k - 1 .. -1 .. first do
                    let row = r.Row i
                    LaneReduction<'V>.AddScaled('V.Load(u +> i * w), sums, row +> -w, k + 1)
                    let along = 'V.Mul('V.Load(r.Betas +> k * w), LaneReduction<'V>.Dot(row, v, k))
                    LaneReduction<'V>.AddScaled(along, v, row, k)
