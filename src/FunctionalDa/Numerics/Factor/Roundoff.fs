namespace FunctionalDa

/// What counts as zero. A value is rounding noise when it is a small share of the terms that went into it. Each element
/// is judged against its own terms, never against another variable's, so that units do not matter.
module internal Roundoff =
    /// The share lost in storing a number and in a few operations on it. An offset blurs a value by this much.
    [<Literal>]
    let Stored = 8.881784197001252e-16

    /// The share lost in one product of matrices, or in one factorization.
    [<Literal>]
    let Computed = 1e-14

    /// The share lost over a run of many steps.
    [<Literal>]
    let Gathered = 1e-11

    /// The share by which a caller's numbers may be off, having been computed or printed elsewhere.
    [<Literal>]
    let Given = 1e-9

    /// The share of a variance that Cholesky must leave. Below it, forming the matrix has cancelled too many digits.
    [<Literal>]
    let LeastPivot = 1e-4

    /// Below this a number is too small to square, or to divide by.
    [<Literal>]
    let Underflow = 1e-150

    /// The share lost so far in a run of so many steps.
    let after (steps: int) : float = min Gathered (4.0 * Stored * float (steps + 4))

    /// A closer bound on that. Most roundings add as a random walk, and only those of a step's own matrix in line.
    let likelyAfter (steps: int) : float =
        let count = float (steps + 4)
        min Gathered (Stored * max (8.0 * sqrt count) (0.5 * count))

    /// Whether `value` is within `share` of the size of its terms.
    let isNoise (share: float) (terms: float) (value: float) : bool = abs value <= share * terms

    /// The value, or zero if it is noise. What is not finite stays.
    let clean (share: float) (terms: float) (value: float) : float = if abs value < share * terms then 0.0 else value

    /// x + y, or zero if they cancel.
    let sum (share: float) (x: float) (y: float) : float = clean share (abs x + abs y) (x + y)

    /// |A| |x|: the size of the terms of each element of A x.
    let terms (a: Mat) (x: float[]) : float[] = Mat.timesVector (Mat.magnitudes a) (Array.map abs x)

    /// A B, with zeros where its terms cancel.
    let times (share: float) (a: Mat) (b: Mat) : Mat =
        let product, sizes = Mat.times a b, Mat.times (Mat.magnitudes a) (Mat.magnitudes b)
        Mat.init a.Rows b.Columns (fun i j -> clean share sizes[i, j] product[i, j])

    /// Zeroes each column of a root whose length is noise beside its `terms`. After an exact observation such a column
    /// is a variance of zero, and dividing by it would give a wild gain.
    let flushColumns (terms: float[]) (root: Mat) : unit =
        let share = 4.0 * Stored * float (root.Rows + 4)
        Mat.columnSquares root
        |> Array.iteri (fun j square ->
            if isNoise share terms[j] (sqrt square) then
                Mat.setColumn j (Array.zeroCreate root.Rows) root)

    /// Whether two numbers that should be equal are too far apart, at `gap`. `size` is that of their terms, offsets
    /// included, which excuses only rounding. `variation` is the scale on which they move, whatever the origin.
    let contradicts (size: float) (variation: float) (gap: float) : bool =
        abs gap > 0.1 * Gathered * size + 10.0 * Given * variation
