namespace FunctionalDa

open System

/// Variables that wrap. `periods` holds the period of each, or infinity; None says that none wraps.
module internal Angle =
    /// The difference brought within half a period of zero. An infinite period leaves it alone.
    let wrap (period: float) (difference: float) : float =
        if Double.IsFinite period then difference - period * Math.Round(difference / period) else difference

    /// `existing`, or no periods at all, with `period` set at `indices`.
    let mark (size: int) (existing: float[] option) (period: float) (indices: int[]) : float[] =
        Check.positive "period" period
        Check.notNull "indices" indices
        let periods = existing |> Option.map Array.copy |> Option.defaultWith (fun () -> Array.create size infinity)
        for i in indices do
            Check.index "indices" size i
            periods[i] <- period
        periods

    /// The same as `wrap`, for the variable at `index`.
    let wrapAt (periods: float[] option) (index: int) (difference: float) : float =
        if periods.IsSome then wrap periods.Value[index] difference else difference

    /// Each angle brought within half a period of zero.
    let wrapAll (periods: float[] option) (x: float[]) : float[] =
        match periods with
        | Some each -> Array.map2 wrap each x
        | None -> x

    /// Moves the angles in each row by whole periods, in place, to lie about their circular mean.
    let gatherRows (periods: float[] option) (members: Mat) : unit =
        for i, period in Seq.indexed (defaultArg periods Array.empty) do
            if Double.IsFinite period then
                let turns = Mat.row i members |> Vec.scale (Math.Tau / period)
                let centre = Math.Atan2(Array.sumBy sin turns, Array.sumBy cos turns) * period / Math.Tau
                for j in 0 .. members.Columns - 1 do
                    members[i, j] <- centre + wrap period (members[i, j] - centre)

    /// The same for members that may be shared, which are copied if there are angles.
    let gathered (periods: float[] option) (members: Mat) : Mat =
        let own = if periods.IsSome then Mat.copy members else members
        gatherRows periods own
        own

    /// The mapping with its jumps of a whole period moved far from x, where finite differences would straddle them.
    let continuousAt (periods: float[] option) (x: float[]) (mapping: Mapping) : Mapping =
        if periods.IsSome && mapping.IsDifferenced then
            let centre = mapping.Apply x
            let near (point: float[]) = Vec.add centre (wrapAll periods (Vec.sub (mapping.Apply point) centre))
            PlainMapping(mapping.Inputs, mapping.Outputs, "The function", near)
        else
            mapping
