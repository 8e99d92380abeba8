namespace FunctionalDa

open System.Runtime.ExceptionServices

module internal Starts =
    /// The whole turns to add to the innovations of angles at a start, so that they agree with each other, if there are
    /// any. Each column of `spread` is how the values vary with a standard normal unknown, or with one of the first
    /// `free`, of which nothing is known.
    let turns (periods: float[]) (free: int) (spread: Mat) (errors: float[]) (innovation: float[]) : float[] option =
        let whitened = Mat.scaleRows (errors |> Array.map (fun variance -> 1.0 / sqrt variance)) spread
        let widths =
            Mat.columnSquares whitened
            |> Array.mapi (fun j sum -> if j < free && sum > 0.0 then 1e6 / sqrt sum else 1.0)
        let wide = Mat.init spread.Rows spread.Columns (fun i j -> spread[i, j] * widths[j])
        Some(Vec.sub (Angle.settle periods wide errors innovation) innovation)
        |> Option.filter (fun added -> Vec.firstNonFinite added < 0 && Vec.maxAbs added > 0.0)

    /// The lowest of the minima that `minimize` finds from some starts, by the cost and the status that `judge` gives.
    /// Of two that are equally low the first that converged is kept, whichever rounding favours. Starts that fail are
    /// passed over, unless all do.
    let lowest (minimize: 'Start -> 'Found) (judge: 'Found -> float * Convergence) (starts: seq<'Start>) : 'Found =
        let failures = ResizeArray<exn>()
        let attempt (start: 'Start) =
            try
                Some(minimize start)
            with :? AssimilationException as error ->
                failures.Add error
                None
        let height (cost: float, status: Convergence) =
            if status = Convergence.Converged then cost else cost + Roundoff.Given * abs cost
        let lower (best: 'Found option) (found: 'Found) =
            let level = height (judge found)
            if best |> Option.exists (fun old -> height (judge old) <= level + Roundoff.Gathered * abs level) then
                best
            else
                Some found
        let best = Seq.choose attempt starts |> Seq.fold lower None
        if best.IsNone then
            ExceptionDispatchInfo.Throw failures[0]
        best.Value
