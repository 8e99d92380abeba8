namespace FunctionalDa

#nowarn "9"

open System
open System.Buffers
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// An upper triangular n × n matrix, stored as its rows from the diagonal on.
module internal Packed =
    let inline pack (source: nativeptr<float>) (n: int) (stride: int) : float[] =
        let packed = Vec.uninitialized (n * (n + 1) / 2)
        use p = fixed packed
        let mutable row = p
        for i in 0 .. n - 1 do
            Runs.Copy(source +> (i * stride + i), row, n - i)
            row <- row +> (n - i)
        packed

    /// Fills n whole rows of length `stride`.
    let inline unpack (packed: float[]) (n: int) (target: nativeptr<float>) (stride: int) : unit =
        use p = fixed packed
        Runs.Clear(target, n * stride)
        let mutable row = p
        for i in 0 .. n - 1 do
            Runs.Copy(row, target +> (i * stride + i), n - i)
            row <- row +> (n - i)

    /// Null, unless the matrix is square and upper triangular.
    let tryOfMat (a: Mat) : float[] =
        use p = fixed a.Data
        if a.Rows = a.Columns && SerialUpdate.isUpperTriangular a then pack p a.Rows a.Rows else null

    let toMat (n: int) (packed: float[]) : Mat =
        let a = Mat.Uninitialized(n, n)
        use p = fixed a.Data
        unpack packed n p n
        a

    /// Work of at most this many doubles is done on the stack.
    [<Literal>]
    let OnStack = 512

    /// Products skip the zeros of a triangle in bands of this many rows.
    [<Literal>]
    let Band = 24

    /// Runs `work` on aligned memory for `length` doubles.
    let inline withScratch (length: int) ([<InlineIfLambda>] work: nativeptr<float> -> 'T) : 'T =
        let stack = NativePtr.stackalloc<float>(OnStack + 8)
        let pooled = if length > OnStack then ArrayPool<float>.Shared.Rent(length + 8) else null
        use heap = fixed pooled
        let result = work (aligned (if isNull pooled then stack else heap))
        if not (isNull pooled) then
            ArrayPool<float>.Shared.Return pooled
        result

    /// target ← Uᵀ U
    [<SkipLocalsInit>]
    let square (packed: float[]) (n: int) (target: Span<float>) : unit =
        use p = fixed target
        withScratch (n * n) (fun u ->
            unpack packed n u n
            for first in 0..Band .. n - 1 do
                let band = Gemm.plain n (min n (first + Band)) (min Band (n - first)) u (u +> first) (p +> first)
                let transposed = { band with ARow = 1; AStep = n; BRow = n; CRow = n }
                Gemm.run &transposed)
