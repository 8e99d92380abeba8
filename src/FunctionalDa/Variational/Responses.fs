namespace FunctionalDa

/// Orthonormal directions of the control, newest first, and how each observation's predictions change along each.
[<NoEquality; NoComparison>]
type internal Responses = { Directions: Mat; Changes: Mat[] }

/// What Nakano's members measure. Members that do not span the unknowns cannot tell a precise combination from a loose
/// one, so each iteration's lie across those of the latest few, and the responses of all of them are kept.
module internal Responses =
    /// U with Uᵀ U = Aᵀ A, for independent columns. Differences have too few digits to need orthogonal factors, unless
    /// the columns are nearly dependent.
    let triangle (a: Mat) : Mat =
        let gram = Mat.gram a
        if Cholesky.tryInPlace (sqrt Vec.Epsilon) gram then gram else Orthogonal.triangularize a

    /// Orthonormal columns with the span of those given, which must be independent.
    let orthonormal (columns: Mat) : Mat =
        let once (a: Mat) = Mat.times a (Cholesky.solveUpper (triangle a) (Mat.identity a.Columns))
        once (once columns)

    let empty (window: VariationalWindow) : Responses =
        { Directions = Mat.zeros window.Size 0
          Changes = window.Readings |> Array.map (fun reading -> Mat.zeros reading.Predictor.Outputs 0) }

    /// Those that leave room for `count` more directions: enough to span the control where dense factors can be
    /// afforded, and else as many as three iterations measured.
    let makeRoom (window: VariationalWindow) (count: int) (known: Responses) : Responses =
        let room = min (window.Size - count) (if window.IsModerate then window.Size else 3 * count)
        let newest = Mat.columnRange 0 (min room known.Directions.Columns)
        { Directions = newest known.Directions
          Changes = Array.map newest known.Changes }

    /// Random orthonormal directions, across the known ones.
    let draw (key: Key) (count: int) (known: Responses) : Mat =
        let across (x: Mat) =
            if known.Directions.Columns = 0 then
                x
            else
                Mat.sub x (Mat.times known.Directions (Mat.transposeTimes known.Directions x))
        key.NormalColumns(known.Directions.Rows, 0, count) |> across |> across |> orthonormal

    /// The responses after a step, which took the predictions from `before` to `after`. A prediction that moved more
    /// like an exponential than like a line has its responses grow with it.
    let carry (step: float[]) (before: float[][]) (after: float[][]) (known: Responses) : Responses =
        let along = Mat.transposeTimesVector known.Directions step
        let growth (z: float) (next: float) (foreseen: float) =
            let ratio = next / z
            if abs (log ratio - foreseen / z) < abs (ratio - 1.0 - foreseen / z) then ratio else 1.0
        let carried (z: float[]) (next: float[]) (changes: Mat) =
            Mat.scaleRows (Array.map3 growth z next (Mat.timesVector changes along)) changes
        { known with Changes = Array.map3 carried before after known.Changes }

    let join (fresh: Responses) (known: Responses) : Responses =
        { Directions = Mat.beside fresh.Directions known.Directions
          Changes = Array.map2 Mat.beside fresh.Changes known.Changes }
