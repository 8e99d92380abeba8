namespace FunctionalDa

open System

/// Numbers, each with the size of the terms that went into it.
[<NoEquality; NoComparison>]
type internal Tracked =
    { Elements: float[]
      Terms: float[] }

    member row.Copy() : Tracked = { Elements = Array.copy row.Elements; Terms = Array.copy row.Terms }

    /// Rotates two rows in place, so that `other` is zero in `column`.
    member row.Absorb(column: int, other: Tracked) : unit =
        let hypot (a: float) (b: float) =
            let squares = a * a + b * b
            if squares > 1e-280 && squares < infinity then sqrt squares
            elif a = 0.0 && b = 0.0 then 0.0
            else Double.Hypot(a, b)
        let length = hypot row.Elements[column] other.Elements[column]
        let cosine, sine = row.Elements[column] / length, other.Elements[column] / length
        for j in 0 .. row.Elements.Length - 1 do
            let a, b, ofA, ofB = row.Elements[j], other.Elements[j], row.Terms[j], other.Terms[j]
            row.Elements[j] <- cosine * a + sine * b
            other.Elements[j] <- cosine * b - sine * a
            row.Terms[j] <- hypot (cosine * ofA) (sine * ofB)
            other.Terms[j] <- hypot (cosine * ofB) (sine * ofA)
        other.Elements[column] <- 0.0

/// Equations R x ≈ z in `width` unknowns, gathered one at a time by rotations. Each row holds its z last, and row k is
/// zero at pivots[0 .. k − 1]. An equation raises the rank only if it says more than `share` of its terms, so neither
/// the unknowns' units nor the equations' weights matter. What it says below that may be true all the same, so it waits
/// in the `faint` rows, which are zero at every pivot, and counts once a clearer equation has raised the rank.
[<Sealed>]
type internal Echelon(width: int, share: float, rows: Tracked[], pivots: int[], faint: Tracked[]) =
    let free = Array.except pivots [| 0 .. width - 1 |]

    /// Sets the pivots' unknowns in x so that R x = `target`.
    let substitute (tolerance: float) (target: int -> float) (x: float[]) : float[] =
        let sizes = Array.map abs x
        for k in rows.Length - 1 .. -1 .. 0 do
            let rest = target k - Vec.dotSpans (ReadOnlySpan(rows[k].Elements, 0, width)) (ReadOnlySpan x)
            let terms = Vec.dotSpans (ReadOnlySpan(rows[k].Terms, 0, width)) (ReadOnlySpan sizes)
            x[pivots[k]] <- Roundoff.clean tolerance terms rest / rows[k].Elements[pivots[k]]
            sizes[pivots[k]] <- abs x[pivots[k]]
        x

    /// Rotates rows in place to at most one for each free column, and leaves out those that then say nothing.
    let compress (waiting: Tracked[]) : Tracked[] =
        let rest = ResizeArray waiting
        [| for j in free do
               let seeing = rest.FindAll(fun row -> row.Elements[j] <> 0.0)
               if seeing.Count > 0 then
                   rest.RemoveAt(rest.FindIndex(fun row -> row.Elements[j] <> 0.0))
                   for k in 1 .. seeing.Count - 1 do
                       seeing[0].Absorb(j, seeing[k])
                   seeing[0] |]

    let nulls =
        lazy
            (free
             |> Array.map (fun j ->
                 Array.init width (fun i -> if i = j then 1.0 else 0.0) |> substitute share (fun _ -> 0.0)))

    let solution = lazy (substitute 0.0 (fun k -> rows[k].Elements[width]) (Array.zeroCreate width))

    let root =
        lazy
            (let row (i: int) = substitute 0.0 (fun k -> if k = i then 1.0 else 0.0) (Array.zeroCreate width)
             Mat(rows.Length, width, Array.concat (Array.init rows.Length row)))

    /// The null vectors that are not axes, as columns, and their factors.
    let slanted =
        lazy
            (let basis =
                nulls.Value
                |> Array.filter (fun n -> pivots |> Array.exists (fun j -> n[j] <> 0.0))
                |> Mat.ofColumns width
             basis, PivotedQr(basis, basis.Columns))

    /// No equations.
    new(width: int) = Echelon(width, 0.0, Array.empty, Array.empty, Array.empty)

    member _.Share: float = share
    member _.Rows: Tracked[] = rows
    member _.Pivots: int[] = pivots
    member _.Faint: Tracked[] = faint
    member _.Rank: int = rows.Length

    /// Independent rows N, as many as there can be, with R Nᵀ = 0.
    member _.NullRows: Mat = Mat(free.Length, width, Array.concat nulls.Value)

    /// The solution that moves only the pivots' unknowns. Not to be changed.
    member _.Basic: float[] = solution.Value

    /// Rows U, where Uᵀ U is the covariance of `Basic` for errors of variance 1.
    member _.Root: Mat = root.Value

    /// The solution of least norm, unless the unknowns' units are so unlike that it would lose digits.
    member _.Shortest() : float[] =
        let basis, qr = slanted.Value
        let along = Mat.timesVector (qr.BasicInverse()) (qr.Project solution.Value)
        let size (x: float[]) (row: Tracked) = Vec.dotSpans (ReadOnlySpan(row.Terms, 0, width)) (ReadOnlySpan x)
        let before, moves = Array.map abs solution.Value, Roundoff.terms basis along
        if rows |> Array.forall (fun row -> size moves row <= 1e3 * size before row) then
            Vec.sub solution.Value (Mat.timesVector basis along)
        else
            solution.Value

    /// The log of the product of R's singular values.
    member _.LogVolume: float =
        (snd slanted.Value).LogVolume
        + Array.sum (Array.map2 (fun (row: Tracked) j -> log (abs row.Elements[j])) rows pivots)

    /// Every equation times `factor`.
    member _.Scale(factor: float) : Echelon =
        let scaled (row: Tracked) = { Elements = Vec.scale factor row.Elements; Terms = Vec.scale factor row.Terms }
        Echelon(width, share, Array.map scaled rows, pivots, Array.map scaled faint)

    /// The rows with one more equation rotated into them, and what is left of it. Within `floor` times its terms an
    /// element is dropped. The pivot is the column in which it says more than `tolerance` times its terms, if any.
    member private _.Reduce(tolerance: float, floor: float, equation: Tracked) : Echelon * Tracked * int option =
        let own, last = rows |> Array.map _.Copy(), equation.Copy()
        for k in 0 .. own.Length - 1 do
            if last.Elements[pivots[k]] <> 0.0 then
                own[k].Absorb(pivots[k], last)
        let same = Echelon(width, tolerance, own, pivots, faint)
        // What is left in a column is the equation times that column's null vector.
        let noise = Roundoff.terms same.NullRows last.Terms[.. width - 1]
        free |> Array.iteri (fun k j -> last.Elements[j] <- Roundoff.clean floor noise[k] last.Elements[j])
        let says (k: int) = Roundoff.clean tolerance noise[k] last.Elements[free[k]] <> 0.0
        match Array.init free.Length id |> Array.filter says |> Array.map (Array.get free) with
        | [||] -> same, last, None
        | said ->
            let kept (j: int) = abs last.Elements[j] / last.Terms[j]
            let best = said |> Array.map kept |> Array.max
            let clear = said |> Array.filter (fun j -> not (kept j < 0.1 * best))
            same, last, Some(clear |> Array.maxBy (fun j -> abs last.Elements[j]))

    member private _.With(row: Tracked, pivot: int, rest: Tracked[]) : Echelon =
        Echelon(width, share, Array.append rows [| row |], Array.append pivots [| pivot |], rest)

    /// With one more exact equation, whose noise is `tolerance` times its terms. Also what is left of its z, and the
    /// terms of that: zeros, if it raised the rank.
    member this.Add(tolerance: float, equation: Tracked) : Echelon * float * float =
        match this.Reduce(tolerance, tolerance, equation) with
        | same, last, None -> same, last.Elements[width], last.Terms[width]
        | same, last, Some pivot -> same.With(last, pivot, Array.empty), 0.0, 0.0

    /// With one more equation whose error has variance 1, and the change in the least sum of squares. That is negative
    /// where a new pivot explains what the faint rows had left.
    member this.Gather(tolerance: float, equation: Tracked) : Echelon * float =
        let same, last, pivot = this.Reduce(tolerance, Vec.Epsilon, equation)
        let waiting = faint |> Array.map _.Copy()
        let squares (each: Tracked[]) = each |> Array.sumBy (fun row -> row.Elements[width] * row.Elements[width])
        match pivot with
        | None ->
            let left = squares [| last |]
            Echelon(width, tolerance, same.Rows, pivots, compress (Array.append waiting [| last |])), left
        | Some j ->
            let along = Array.map abs (Mat.row (Array.IndexOf(free, j)) same.NullRows)
            let terms (row: Tracked) = Vec.dot along row.Terms[.. width - 1]
            // The rounding of far heavier equations would drown this one.
            let most = min (1e6 * terms last) (abs last.Elements[j] / Roundoff.Stored)
            let mutable change = 0.0
            for row in waiting do
                if row.Elements[j] <> 0.0 && terms row < most then
                    let before = squares [| row |]
                    last.Absorb(j, row)
                    change <- change + (squares [| row |] - before)
                row.Elements[j] <- 0.0
            same.With(last, j, compress waiting), change
