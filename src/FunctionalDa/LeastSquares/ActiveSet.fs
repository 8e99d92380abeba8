namespace FunctionalDa

open System

/// The x that minimizes |b − A x| with lower ≤ x ≤ upper, after Lawson and Hanson (1974) and Stark and Parker (1995).
/// Some unknowns are held on their bounds and the others are solved for. One that would cross a bound is held there, and
/// at the least cost with those held, any that the gradient pulls inward are let go.
module internal ActiveSet =
    let clamp (lower: float[], upper: float[]) (x: float[]) : float[] =
        Array.map3 (fun (value: float) low high -> Math.Clamp(value, low, high)) x lower upper

    /// From a `start` within the bounds. `record` gets the count of releases and the cost after each.
    let solve
        (limit: int)
        (record: int -> float -> unit)
        (a: Mat, b: float[])
        (lower: float[], upper: float[])
        (start: float[])
        : Iterate =
        let all, lengths = Array.init a.Columns id, Mat.columnSquares a |> Array.map sqrt
        let residual (x: float[]) = Vec.sub b (Mat.timesVector a x)
        let isInside (x: float[]) (i: int) = x[i] > lower[i] && x[i] < upper[i]
        /// The least cost over the `free` unknowns, less those that meet a bound on the way.
        let rec settle (free: int[]) (x: float[]) : float[] =
            let factors, step = PivotedQr(Mat.pickColumns free a), Array.zeroCreate x.Length
            Mat.timesVector (factors.BasicInverse()) (factors.Project(residual x))
            |> Array.iteri (fun k d -> step[free[k]] <- d)
            let ahead (i: int) = if step[i] < 0.0 then lower[i] else upper[i]
            let room (i: int) = if step[i] = 0.0 then infinity else (ahead i - x[i]) / step[i]
            let length = free |> Array.fold (fun least i -> min least (room i)) 1.0
            let moved (share: float) =
                all
                |> Array.map (fun i -> if room i <= share then ahead i else x[i] + share * step[i])
                |> clamp (lower, upper)
            if length = 1.0 then
                moved 1.0
            else
                // The whole step, cut back to the bounds, often pays more, and holds many unknowns at once.
                let share = [ length; 1.0 ] |> List.minBy (moved >> residual >> Vec.norm)
                settle (free |> Array.filter (fun i -> room i > share)) (moved share)
        let rec iterate (count: int) (x: float[]) =
            let r = residual x
            let noise = Roundoff.Computed * Vec.norm (Vec.add (Array.map abs b) (Roundoff.terms a x))
            let pulls = Array.map2 (/) (Mat.transposeTimesVector a r) lengths
            let free, held = Array.partition (isInside x) all
            let pulled = held |> Array.filter (fun i -> (if x[i] = lower[i] then pulls[i] else -pulls[i]) > noise)
            let ended (status: Convergence) = { Solution = x; Iterations = count; Status = status }
            if pulled.Length = 0 then
                ended Convergence.Converged
            elif count >= limit then
                ended Convergence.IterationLimit
            else
                let strongest = pulled |> Array.sortBy (fun i -> -abs pulls[i]) |> Array.truncate (1 + free.Length / 4)
                let next = settle (Array.append free strongest) x
                let cost = pown (Vec.norm (residual next)) 2
                if cost >= Vec.dot r r then
                    ended (
                        if abs pulls[strongest[0]] <= sqrt Vec.Epsilon * Vec.norm r + noise then
                            Convergence.Converged
                        else
                            Convergence.Stalled
                    )
                else
                    record (count + 1) cost
                    iterate (count + 1) next
        iterate 0 (settle (Array.filter (isInside start) all) start)
