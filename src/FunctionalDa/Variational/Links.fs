namespace FunctionalDa

open System

/// Finds how each prediction bends, from three runs along each of a few directions. For the values a, b and c,
///
///     k = (a − 2 b + c) / ((b − a) (c − b))
///
/// which is exactly 0 on a line and 1/b on an exponential, whatever the step.
module internal Links =
    /// k, what rounding leaves uncertain of it, and whether the prediction moved at all.
    let private along (window: VariationalWindow) (run: WindowRun) (g: Mapping) (index: int) =
        let direction = RootVariances.draw window.Size index
        // A hundredth of a deviation, of the background and of every value.
        let step = Vec.scale (0.01 / max 1.0 (Vec.maxAbs (g.Apply direction))) direction
        let move = window.ToEstimate.Apply step
        let inward (sign: float) (x: float[]) =
            Vec.mix 1.0 (window.Unknowns.Confine(Vec.mix 1.0 x sign move)) -sign move
        let centre = if window.Unknowns.Limits.IsSome then run.Estimate |> inward 1.0 |> inward -1.0 else run.Estimate
        let at (k: float) =
            let estimate = window.Unknowns.Confine(Vec.mix 1.0 centre k move)
            Array.concat (window.RunFrom(estimate, Vec.mix 1.0 run.Control k step).Predictions)
        let measure (a: float) (b: float) (c: float) =
            let product = (b - a) * (c - b)
            struct ((a - b + (c - b)) / product, 4.0 * Roundoff.Stored * abs b / abs product, a <> b || b <> c)
        try
            Array.map3 measure (at -1.0) (at 0.0) (at 1.0)
        with :? AssimilationException ->
            Array.create window.Observed (struct (nan, nan, true))

    let private judge (z: float) (measures: struct (float * float * bool)[]) : Link =
        let known =
            [| for struct (k, doubt, _) in measures do
                   if Double.IsFinite k then
                       k, doubt |]
        if known.Length = 0 then
            if measures |> Array.exists (fun (struct (_, _, moved)) -> moved) then
                Link.Mixed infinity
            else
                Link.Fixed
        else
            let best, least = Array.minBy snd known
            let allAre (value: float) =
                known |> Array.forall (fun (k, doubt) -> abs (k - value) <= doubt + 0.02 * abs value)
            if z > 0.0 && Double.IsNormal z && abs (best - 1.0 / z) <= least + 1e-4 / z && allAre (1.0 / z) then
                Link.Single(1.0 / z)
            elif allAre 0.0 then
                Link.Single 0.0
            elif allAre best then
                Link.Single best
            else
                Link.Mixed(known |> Array.map (fst >> abs) |> Array.max)

    /// The links of each observation's predictions, about a run.
    let find (window: VariationalWindow) (run: WindowRun) : Link[][] =
        let measures = Array.init 3 (along window run (window.Sensitivity(run, true)))
        let starts = run.Predictions |> Array.scan (fun start z -> start + z.Length) 0
        run.Predictions
        |> Array.mapi (fun k ->
            Array.mapi (fun i z -> judge z (measures |> Array.map (fun each -> each[starts[k] + i]))))
