namespace FunctionalDa

#nowarn "9"

open System

/// Orthogonal transforms of a matrix's rows. They keep Aᵀ A without forming it, so they lose half as many digits.
/// Each works on the first `width` columns and carries the others along, as right-hand sides.
module internal Orthogonal =
    /// Qᵀ A with its first `width` columns upper triangular: Householder reflections, with row pivoting so that rows
    /// of very different sizes stay accurate. Rows from `width` on are zero there, and hold the residuals beyond.
    let reflect (width: int) (a: Mat) : Mat =
        let r = Mat.copy a
        let n = r.Columns
        let sums = Vec.uninitialized n
        use p = fixed r.Data
        use w = fixed sums
        for j in 0 .. min width (r.Rows - 1) - 1 do
            let mutable top = j
            for i in j + 1 .. r.Rows - 1 do
                if abs r[i, j] > abs r[top, j] then
                    top <- i
            let head, rest = p +> (j * n + j + 1), n - j - 1
            if top <> j then
                Runs.Turn(0.0, 1.0, 1.0, 0.0, p +> (j * n + j), p +> (top * n + j), n - j)
            let pivot = r[j, j]
            let mutable below = 0.0
            if pivot <> 0.0 then
                for i in j + 1 .. r.Rows - 1 do
                    below <- fma (r[i, j] / pivot) (r[i, j] / pivot) below
            if below > 0.0 then
                let diagonal = -pivot * sqrt (1.0 + below)
                let scale, weight = 1.0 / (pivot - diagonal), (diagonal - pivot) / diagonal
                Runs.Copy(head, w, rest)
                for i in j + 1 .. r.Rows - 1 do
                    if r[i, j] <> 0.0 then
                        Runs.Mix(r[i, j] * scale, p +> (i * n + j + 1), 1.0, w, w, rest)
                Runs.Mix(-weight, w, 1.0, head, head, rest)
                for i in j + 1 .. r.Rows - 1 do
                    let row = p +> (i * n + j + 1)
                    if r[i, j] <> 0.0 then
                        Runs.Mix(-weight * r[i, j] * scale, w, 1.0, row, row, rest)
                r[j, j] <- diagonal
            for i in j + 1 .. r.Rows - 1 do
                r[i, j] <- 0.0
        r

    /// The first `width` rows of `reflect`. A tall matrix is reduced in blocks that fit the cache.
    let rec private reduce (width: int) (a: Mat) : Mat =
        let block = max 512 (8 * width)
        if a.Rows <= block then
            Mat.rowRange 0 (min a.Rows width) (reflect width a)
        else
            let part i = (reduce width (Mat.rowRange (i * block) (min block (a.Rows - i * block)) a)).Data
            let parts = Threads.init ((a.Rows + block - 1) / block) part |> Array.concat
            reduce width (Mat(parts.Length / a.Columns, a.Columns, parts))

    /// The upper triangular R, with no more rows than columns, for which Rᵀ R = Aᵀ A.
    let triangularize (a: Mat) : Mat = reduce a.Columns a

    /// Uᵀ A for the singular value decomposition U Σ Vᵀ of the first `width` columns: there, row i becomes σᵢ vᵢᵀ, in no
    /// particular order. At most `width` rows are returned. One-sided Jacobi rotations.
    let singularRows (width: int) (a: Mat) : Mat =
        let r = if a.Rows > width then reduce width a else Mat.copy a
        let n = r.Columns
        use p = fixed r.Data
        let squares = Vec.uninitialized r.Rows
        let tolerance = Vec.Epsilon * sqrt (float (max width 4))
        let mutable sweeps = 0
        let mutable turned = true
        while turned do
            if sweeps = 100 then
                Fail.because "A singular value decomposition did not converge."
            sweeps <- sweeps + 1
            turned <- false
            for i in 0 .. r.Rows - 1 do
                squares[i] <- Runs.Dot(p +> i * n, p +> i * n, width)
            // A row that is all rounding error can shrink for ever without becoming orthogonal.
            let noise = 1e-70 * Vec.maxAbs squares
            for i in 0 .. r.Rows - 2 do
                for j in i + 1 .. r.Rows - 1 do
                    let x, y = p +> i * n, p +> j * n
                    let cross = Runs.Dot(x, y, width)
                    if
                        abs cross > tolerance * sqrt squares[i] * sqrt squares[j] && min squares[i] squares[j] > noise
                    then
                        let ratio = (squares[j] - squares[i]) / (2.0 * cross)
                        let tangent = Math.CopySign(1.0, ratio) / (abs ratio + sqrt (1.0 + ratio * ratio))
                        let cosine = 1.0 / sqrt (1.0 + tangent * tangent)
                        Runs.Turn(cosine, -cosine * tangent, cosine * tangent, cosine, x, y, n)
                        squares[i] <- Runs.Dot(x, x, width)
                        squares[j] <- Runs.Dot(y, y, width)
                        turned <- true
        r
