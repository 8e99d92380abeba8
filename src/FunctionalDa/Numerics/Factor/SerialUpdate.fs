namespace FunctionalDa

#nowarn "9"

open System
open Microsoft.FSharp.NativeInterop

/// Conditions a square root of a covariance on one scalar, after Carlson (1973).
module internal SerialUpdate =
    let private sweep<'V when 'V :> ISimd<'V>> root (rows: int) (n: int) (triangular: bool) column variance cross =
        Runs.Clear(cross, n)
        let mutable total: float = variance
        for j in rows - 1 .. -1 .. 0 do
            let row = root +> j * n
            let f = NativePtr.get row column
            let next = fma f f total
            if f <> 0.0 && next > 0.0 then
                let keep = sqrt (total / next)
                let pull = if total > 0.0 then -keep * (f / total) else 0.0
                // Starting on a multiple of the register width lets `cross` be forwarded from store to load.
                let first = if triangular then min (j &&& ~~~7) (n - 'V.Width) else 0
                Runs.TurnIn<'V>(keep, pull, f, 1.0, row +> first, cross +> first, n - first)
                total <- next
        total

    /// `condition`, for a root of rows × n in memory.
    let conditionAt
        (root: nativeptr<float>)
        (rows: int)
        (n: int)
        (triangular: bool)
        (column: int)
        (variance: float)
        (cross: nativeptr<float>)
        : float =
        if fitsWide n then sweep<Wide> root rows n triangular column variance cross
        elif fitsNarrow n then sweep<Narrow> root rows n triangular column variance cross
        else sweep<Single1> root rows n triangular column variance cross

    /// The rows of `root` are a square root U of a joint covariance Uᵀ U. Conditions it in place on the variable in
    /// `column`, seen with an error of `variance`. Returns the variance s of that observation, and leaves in `cross`
    /// the covariance of each variable with it, so that the gain is cross / s. An upper triangular root stays so.
    let condition (root: Mat) (triangular: bool) (column: int) (variance: float) (cross: float[]) : float =
        if cross.Length <> root.Columns || uint32 column >= uint32 root.Columns then
            invalidOp "A serial update was given the wrong sizes."
        use p = fixed root.Data
        use b = fixed cross
        conditionAt p root.Rows root.Columns triangular column variance b

    let isUpperTriangular (root: Mat) : bool =
        let mutable triangular = root.Rows <= root.Columns
        let mutable i = 1
        while triangular && i < root.Rows do
            triangular <- not (root.Row(i).Slice(0, i).ContainsAnyExcept 0.0)
            i <- i + 1
        triangular
