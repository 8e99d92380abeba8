namespace FunctionalDa

#nowarn "9"

open System
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// t^(−1/2) ≈ Σ Weights[j] / (t + Shifts[j]) on [1, top], to 10⁻¹⁴ of itself. It is the midpoint rule for
/// (2/π) ∫ ds / (s² + t), with s = sc(u) of modulus √(1 − 1/top), after Hale, Higham and Trefethen (2008). The number
/// of terms grows with the logarithm of `top`.
[<Sealed>]
type internal Poles private (top: float) =
    let count, complement = int (ceil (1.7 * (log top + 2.8))), 1.0 / sqrt top

    let quarter =
        let mean, _ = Seq.fold (fun (a, b) _ -> (a + b) / 2.0, sqrt (a * b)) (1.0, complement) (seq { 1..12 })
        Math.PI / (2.0 * mean)

    /// By Landen's transformation of the complementary modulus, in which sc tends to sinh.
    let rec sc (modulus: float) (u: float) : float =
        if modulus < 1e-30 then
            sinh u
        else
            let smaller = (modulus / (1.0 + sqrt (1.0 - modulus * modulus))) ** 2.0
            let s = sc smaller (u / (1.0 + smaller))
            (1.0 + smaller) * s / (1.0 - smaller * s * s)

    let shifts = Array.init count (fun j -> sc complement ((float j + 0.5) * quarter / float count) ** 2.0)
    let weights =
        shifts
        |> Array.map (fun s -> 2.0 * quarter / (Math.PI * float count) * sqrt ((1.0 + s) * (1.0 + s / top)))

    static let table = Array.init 44 (fun level -> lazy Poles(Math.ScaleB(2.0, level)))

    member _.Shifts: float[] = shifts
    member _.Weights: float[] = weights

    /// For a bound from 1 to 10¹³.
    static member Covering(bound: float) : Poles = table[Math.ILogB bound].Value

    /// More terms than any has.
    static member Most: int = 60

/// The ETKF's transform from a reduction, in each lane: A^(−1/2) = Q (I + T)^(−1/2) Qᵀ, where the root is a sum of
/// tridiagonal solutions. Its cost hardly depends on how sharp the values are. It works on four vectors at a time.
type internal LaneRoot<'V when 'V :> ISimd<'V>> =
    /// The doubles that it needs after a reduction's.
    static member Length(n: int) : int = Mat.Length(12 * n + Poles.Most * (2 * n + 1), 'V.Width)

    /// The four vectors. Element j of vector q is register 4 j + q.
    static member Vectors(r: inref<Reduced>) : nativeptr<float> = r.Rest

    /// A pole's weight, and then each row's multiplier and inverse pivot.
    static member private Factors(r: inref<Reduced>, pole: int) : nativeptr<float> =
        r.Rest +> (12 * r.Members + pole * (2 * r.Members + 1)) * 'V.Width

    /// Eliminates T + shift from the last row up. With T = Bᵀ B, the pivots are sums of positive terms, and `side`, if
    /// it is wanted, goes from Uᵀ d to the eliminated Bᵀ Uᵀ d as plane rotations would take it.
    static member private Factor
        (r: inref<Reduced>, bidiagonal: bool, shift: 'V, factors: nativeptr<float>, side: bool)
        =
        let w, zero = 'V.Width, 'V.Splat 0.0
        let mutable rest, carried = shift, zero
        for k in r.Members - 1 .. -1 .. 0 do
            let diagonal, below = 'V.Load(r.Diagonal +> k * w), (if k > 0 then 'V.Load(r.Below +> k * w) else zero)
            let inverse =
                'V.Div('V.Splat 1.0, (if bidiagonal then 'V.Fma(diagonal, diagonal, rest) else 'V.Add(diagonal, rest)))
            let share = 'V.Mul(below, inverse)
            let multiplier = 'V.Sub(zero, (if bidiagonal then 'V.Mul(diagonal, share) else share))
            'V.Store(factors +> (2 * k + 1) * w, multiplier)
            'V.Store(factors +> (2 * k + 2) * w, inverse)
            if side then
                let given = 'V.Load(r.Pull +> k * w)
                if bidiagonal then
                    'V.Store(r.Pull +> k * w, 'V.Fma(diagonal, given, carried))
                    carried <- 'V.Mul(share, 'V.Sub('V.Mul(rest, given), 'V.Mul(diagonal, carried)))
                else
                    'V.Store(r.Pull +> k * w, 'V.Add(given, carried))
                    carried <- 'V.Mul(multiplier, 'V.Add(given, carried))
            rest <- if bidiagonal then 'V.Fma('V.Mul(below, share), rest, shift) else 'V.Fma(below, multiplier, shift)

    /// The lanes of a tridiagonal T in which some eigenvalue of I + T is below `least`, as bits.
    static member Beneath(r: inref<Reduced>, least: float[]) : uint32 =
        use bounds = fixed least
        let factors = LaneRoot<'V>.Factors(&r, 0)
        LaneRoot<'V>.Factor(&r, false, 'V.Sub('V.Splat 1.0, 'V.Load bounds), factors, false)
        let mutable lanes = 0u
        for k in 0 .. r.Members - 1 do
            lanes <- lanes ||| 'V.Exceeds('V.Splat 0.0, 'V.Load(factors +> (2 * k + 2) * 'V.Width))
        lanes

    /// Finds the weights that move the mean, and factors T at each lane's poles. A lane with fewer poles than another
    /// gets weights of zero, which change no bit. Gives the number of poles.
    static member Prepare(r: inref<Reduced>, bidiagonal: bool, poles: Poles[]) : int =
        let w, first = 'V.Width, LaneRoot<'V>.Factors(&r, 0)
        LaneRoot<'V>.Factor(&r, bidiagonal, 'V.Splat 1.0, first, true)
        let normalization = 'V.Splat(1.0 / sqrt (float (r.Members - 1)))
        let mutable z = 'V.Splat 0.0
        for k in 0 .. r.Members - 1 do
            z <-
                'V
                    .Fma(
                        'V.Load(first +> (2 * k + 1) * w),
                        z,
                        'V.Mul('V.Load(r.Pull +> k * w), 'V.Load(first +> (2 * k + 2) * w))
                    )
            'V.Store(r.Pull +> k * w, 'V.Mul(normalization, z))
        let count = poles |> Array.fold (fun most own -> max most own.Shifts.Length) 0
        for j in 0 .. count - 1 do
            let factors = LaneRoot<'V>.Factors(&r, j)
            for lane in 0 .. w - 1 do
                let own = poles[lane]
                NativePtr.set r.Work lane (if j < own.Shifts.Length then 1.0 + own.Shifts[j] else 1.0)
                NativePtr.set factors lane (if j < own.Shifts.Length then own.Weights[j] else 0.0)
            LaneRoot<'V>.Factor(&r, bidiagonal, 'V.Load r.Work, factors, false)
        count

    /// x ← x + scale (v · x) v, over the first `count` elements of the four vectors.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member private Reflect(v: nativeptr<float>, scale: 'V, x: nativeptr<float>, count: int) : unit =
        let w, zero = 'V.Width, 'V.Splat 0.0
        let mutable s0, s1, s2, s3 = zero, zero, zero, zero
        let mutable a, y = v, x
        for _ in 1..count do
            let vj = 'V.Load a
            s0 <- 'V.Fma(vj, 'V.Load y, s0)
            s1 <- 'V.Fma(vj, 'V.Load(y +> w), s1)
            s2 <- 'V.Fma(vj, 'V.Load(y +> 2 * w), s2)
            s3 <- 'V.Fma(vj, 'V.Load(y +> 3 * w), s3)
            a <- a +> w
            y <- y +> 4 * w
        let t0, t1, t2, t3 = 'V.Mul(scale, s0), 'V.Mul(scale, s1), 'V.Mul(scale, s2), 'V.Mul(scale, s3)
        for _ in 1..count do
            a <- a +> -w
            y <- y +> -4 * w
            let vj = 'V.Load a
            'V.Store(y, 'V.Fma(vj, t0, 'V.Load y))
            'V.Store(y +> w, 'V.Fma(vj, t1, 'V.Load(y +> w)))
            'V.Store(y +> 2 * w, 'V.Fma(vj, t2, 'V.Load(y +> 2 * w)))
            'V.Store(y +> 3 * w, 'V.Fma(vj, t3, 'V.Load(y +> 3 * w)))

    /// sums ← sums + weight (T + shift)⁻¹ x, for one pole. The four vectors lie before the sums, and scratch after.
    static member private AddPole(factors: nativeptr<float>, x: nativeptr<float>, n: int) : unit =
        let w, zero, weight = 'V.Width, 'V.Splat 0.0, 'V.Load factors
        let block = 4 * n * w
        let mutable z0, z1, z2, z3 = zero, zero, zero, zero
        let mutable multiplier, f, y = zero, factors +> (2 * n + 1) * w, x +> block
        for _ in 1..n do
            f <- f +> -2 * w
            y <- y +> -4 * w
            let inverse, scratch = 'V.Mul(weight, 'V.Load(f +> w)), y +> 2 * block
            z0 <- 'V.Fma(multiplier, z0, 'V.Load y)
            z1 <- 'V.Fma(multiplier, z1, 'V.Load(y +> w))
            z2 <- 'V.Fma(multiplier, z2, 'V.Load(y +> 2 * w))
            z3 <- 'V.Fma(multiplier, z3, 'V.Load(y +> 3 * w))
            'V.Store(scratch, 'V.Mul(inverse, z0))
            'V.Store(scratch +> w, 'V.Mul(inverse, z1))
            'V.Store(scratch +> 2 * w, 'V.Mul(inverse, z2))
            'V.Store(scratch +> 3 * w, 'V.Mul(inverse, z3))
            multiplier <- 'V.Load f
        y <- x +> block
        for _ in 1..n do
            let multiplier, scratch = 'V.Load f, y +> block
            z0 <- 'V.Fma(multiplier, z0, 'V.Load scratch)
            z1 <- 'V.Fma(multiplier, z1, 'V.Load(scratch +> w))
            z2 <- 'V.Fma(multiplier, z2, 'V.Load(scratch +> 2 * w))
            z3 <- 'V.Fma(multiplier, z3, 'V.Load(scratch +> 3 * w))
            'V.Store(y, 'V.Add(z0, 'V.Load y))
            'V.Store(y +> w, 'V.Add(z1, 'V.Load(y +> w)))
            'V.Store(y +> 2 * w, 'V.Add(z2, 'V.Load(y +> 2 * w)))
            'V.Store(y +> 3 * w, 'V.Add(z3, 'V.Load(y +> 3 * w)))
            f <- f +> 2 * w
            y <- y +> 4 * w

    /// Each of the four vectors x becomes A^(−1/2) x + (x · w) 1, where w moves the mean.
    static member Transform(r: inref<Reduced>, poles: int) : unit =
        let w, n, x = 'V.Width, r.Members, LaneRoot<'V>.Vectors &r
        let sums = x +> 4 * n * w
        for k in n - 1 .. -1 .. 1 do
            LaneRoot<'V>.Reflect(r.Row k, 'V.Load(r.Betas +> k * w), x, k)
        Runs.Clear(sums, 4 * n * w)
        for j in 0 .. poles - 1 do
            LaneRoot<'V>.AddPole(LaneRoot<'V>.Factors(&r, j), x, n)
        for k in 1 .. n - 1 do
            LaneRoot<'V>.Reflect(r.Row k, 'V.Load(r.Betas +> k * w), sums, k)
        for q in 0..3 do
            let mutable shift = 'V.Splat 0.0
            for j in 0 .. n - 1 do
                shift <- 'V.Fma('V.Load(x +> (4 * j + q) * w), 'V.Load(r.Pull +> j * w), shift)
            for j in 0 .. n - 1 do
                'V.Store(x +> (4 * j + q) * w, 'V.Add(shift, 'V.Load(sums +> (4 * j + q) * w)))
