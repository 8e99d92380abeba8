namespace FunctionalDa

#nowarn "9"

open System.Buffers
open Microsoft.FSharp.NativeInterop

/// (I + G)^(−1/2) for a small, positive semidefinite G, by matrix products alone.
module internal InverseRoot =
    /// Beyond this bound on G's eigenvalues, forming G has cost too many digits: decompose its factor instead.
    [<Literal>]
    let Limit = 1e5

    /// An upper bound on the eigenvalues: the Frobenius norm.
    let bound (g: Mat) : float = Vec.norm g.Data

    /// The coupled Newton–Schulz iteration Y ← Y T, Z ← T Z with T = α (3 I − α² Z Y) / 2. The eigenvalues of (Z Y)^½
    /// stay in [low, 1], and α maps both ends to the same value, so the number of steps is known from the bound.
    let ofShifted (g: Mat) : Mat =
        let n = g.Rows
        let top = 1.0 + bound g
        let stride = (n + 7) &&& ~~~7
        let length = n * stride
        let buffer = ArrayPool<float>.Shared.Rent(4 * length + 8)
        use start = fixed buffer
        use source = fixed g.Data
        let t = aligned start
        let mutable y = t +> length
        let mutable z = y +> length
        let mutable spare = z +> length
        Runs.Clear(t, 4 * length)
        for i in 0 .. n - 1 do
            Runs.Affine(source +> i * n, 0.0, 1.0 / top, 0.0, y +> i * stride, n)
            NativePtr.set y (i * stride + i) ((1.0 + g[i, i]) / top)
        let product = { Gemm.plain n n stride t t t with ARow = stride }
        let mutable low = 1.0 / sqrt top
        let mutable first = true
        while first || 1.0 - low > 1e-15 do
            let alpha = sqrt (3.0 / (1.0 + low + low * low))
            low <- alpha * low * (3.0 - alpha * alpha * low * low) / 2.0
            let factor = -0.5 * alpha * alpha * alpha
            if first then
                Runs.Affine(y, 0.0, factor, 0.0, t, length)
            else
                let zy = { product with A = z; B = y; Scale = factor }
                Gemm.run &zy
            for i in 0 .. n - 1 do
                NativePtr.set t (i * stride + i) (NativePtr.get t (i * stride + i) + 1.5 * alpha)
            if first then
                Runs.Copy(t, z, length)
            else
                let tz = { product with B = z; C = spare }
                Gemm.run &tz
                spare <- z
                z <- tz.C
            if 1.0 - low > 1e-15 then
                let yt = { product with A = y; C = spare }
                Gemm.run &yt
                spare <- y
                y <- yt.C
            first <- false
        let root = Mat.Uninitialized(n, n)
        use target = fixed root.Data
        for i in 0 .. n - 1 do
            Runs.Affine(z +> i * stride, 0.0, 1.0 / sqrt top, 0.0, target +> i * n, n)
        ArrayPool<float>.Shared.Return buffer
        root
