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

    /// Moves the angles in each row by whole periods, in place, to lie about their circular mean. `weights` are the
    /// columns', or null if they are equal.
    let gatherRows (periods: float[] option) (weights: float[]) (members: Mat) : unit =
        for i, period in Seq.indexed (defaultArg periods Array.empty) do
            if Double.IsFinite period then
                let mutable sines, cosines = 0.0, 0.0
                for j in 0 .. members.Columns - 1 do
                    let struct (sine, cosine) = Double.SinCosPi(2.0 * members[i, j] / period)
                    let weight = if isNull weights then 1.0 else weights[j]
                    sines <- sines + weight * sine
                    cosines <- cosines + weight * cosine
                let centre = Math.Atan2(sines, cosines) * period / Math.Tau
                for j in 0 .. members.Columns - 1 do
                    members[i, j] <- members[i, j] - period * Math.Round((members[i, j] - centre) / period)

    /// The same for weighted members that may be shared, which are copied if there are angles.
    let gatheredBy (periods: float[] option) (weights: float[]) (members: Mat) : Mat =
        let own = if periods.IsSome then Mat.copy members else members
        gatherRows periods weights own
        own

    /// The same for members that are equally likely.
    let gathered (periods: float[] option) (members: Mat) : Mat = gatheredBy periods null members

    /// f(b) − f(a) for each column b of `ends`, whose images are `values`. An angle may turn any number of times on the
    /// way, so where its slope at a says that it could, it is followed in short steps.
    let along (periods: float[] option) (f: Mapping) (a: float[], image: float[]) (ends: Mat) (values: Mat) : Mat =
        let changes = Mat.init values.Rows values.Columns (fun i j -> wrapAt periods i (values[i, j] - image[i]))
        if periods.IsSome then
            let moves, nudge = Mat.subtractFromColumns a ends, 1.0 / 4096.0
            let nudged = f.ApplyColumns(Mat.addToColumns a (Mat.scale nudge moves))
            for j in 0 .. ends.Columns - 1 do
                let turns =
                    Array.init image.Length (fun i ->
                        wrapAt periods i (nudged[i, j] - image[i]) / nudge / periods.Value[i])
                let count = int (min 4096.0 (ceil (8.0 * Vec.maxAbs turns)))
                if count > 1 then
                    let path =
                        f.ApplyColumns(
                            Mat.init a.Length count (fun i k -> a[i] + float (k + 1) / float count * moves[i, j])
                        )
                    for i, period in Seq.indexed periods.Value |> Seq.filter (snd >> Double.IsFinite) do
                        let step k = wrap period (path[i, k] - (if k = 0 then image[i] else path[i, k - 1]))
                        let followed = Array.sum (Array.init count step)
                        changes[i, j] <- changes[i, j] + period * Math.Round((followed - changes[i, j]) / period)
        changes

    /// The periods of a mapping's outputs, from those of its inputs. An output is an angle if turning the inputs' angles,
    /// together or alone, turns it by the same share of a turn, wrapped or not: of their turn, or of one in degrees or
    /// radians. `x` gives a point at which to try that.
    let ofOutputs (periods: float[]) (x: unit -> float[]) (mapping: Mapping) : float[] =
        match mapping.Picked with
        | Some indices -> Vec.pick indices periods
        | None ->
            let angles = Array.init periods.Length id |> Array.filter (fun i -> Double.IsFinite periods[i])
            let turns = Array.append (Array.distinct (Vec.pick angles periods)) [| 360.0; Math.Tau |]
            let found = Array.create mapping.Outputs infinity
            let start = if mapping.IsLinear then Array.zeroCreate periods.Length else x ()
            let alone = if angles.Length = 1 then [] else [ for i in Array.truncate 16 angles -> [| i |] ]
            try
                let before = mapping.Apply start
                for turned in angles :: alone do
                    let changes (share: float) =
                        let moved = Array.copy start
                        for i in turned do
                            moved[i] <- moved[i] + share * periods[i]
                        Vec.sub (mapping.Apply moved) before
                    // Shares of which no small multiple is whole, so that nothing else follows both by chance.
                    let first, second = changes 0.3819660113, lazy (changes -0.1415926536)
                    let follows (turn: float) (share: float) (change: float) =
                        abs (abs (wrap turn change) / turn - share) <= 1e-6
                    for k in 0 .. found.Length - 1 do
                        for turn in turns do
                            if follows turn 0.3819660113 first[k] && follows turn 0.1415926536 second.Value[k] then
                                found[k] <- min found[k] turn
            with :? AssimilationException ->
                () // The function is not defined all round the circle, so it does not pass an angle on.
            found

    /// Innovations with each angle on the turn that agrees with the other values, where the prior is too wide to say.
    /// Row i of `spread` is how value i varies under the prior, and `errors` holds the variances of the errors. Each
    /// angle, the sharpest first, is wrapped about its expectation given the values before it.
    let settle (periods: float[]) (spread: Mat) (errors: float[]) (innovation: float[]) : float[] =
        let squares = Mat.rowSquares spread
        let isOpen i = abs innovation[i] + 4.0 * sqrt squares[i] > 0.5 * periods[i]
        let all = Array.init periods.Length id
        if all.Length < 2 || not (Array.exists isOpen all) then
            innovation
        else
            let order = all |> Array.sortBy (fun i -> Double.IsFinite periods[i], sqrt errors[i] / periods[i])
            let rows, expected, settled = Mat.copy spread, Array.zeroCreate all.Length, Array.copy innovation
            for place, k in Seq.indexed order do
                let surprise = wrap periods[k] (innovation[k] - expected[k])
                if Double.IsFinite periods[k] then
                    settled[k] <- innovation[k] - periods[k] * Math.Round((innovation[k] - expected[k]) / periods[k])
                let total = Vec.dotSpans (rows.Row k) (rows.Row k) + errors[k]
                if total > 0.0 then
                    for later in order[place + 1 ..] do
                        let cross = Vec.dotSpans (rows.Row later) (rows.Row k)
                        expected[later] <- expected[later] + cross * surprise / total
                        Vec.addScaledSpan
                            (-cross / (total + sqrt (total * errors[k])))
                            (rows.Row k)
                            (rows.WritableRow later)
            settled

    /// The mapping with its jumps of a whole period moved far from x, where finite differences would straddle them.
    let continuousAt (periods: float[] option) (x: float[]) (mapping: Mapping) : Mapping =
        if periods.IsSome && mapping.IsDifferenced then
            let centre = mapping.Apply x
            let near (point: float[]) = Vec.add centre (wrapAll periods (Vec.sub (mapping.Apply point) centre))
            PlainMapping(mapping.Inputs, mapping.Outputs, "The function", near)
        else
            mapping
