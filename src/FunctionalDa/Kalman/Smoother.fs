namespace FunctionalDa

/// The smoother of Rauch, Tung and Striebel (1965), in square-root form. For each step from x to x′, backward:
///
///     G = cov(x, x′) cov(x′)⁻¹,   xˢ = x + G (x′ˢ − x′),   Pˢ = cov(x | x′) + G P′ˢ Gᵀ
///
/// Eliminating x′ from a joint root of (x, x′), diffuse rows first, leaves a root of cov(x | x′); the same row
/// operations apply G. Nothing is inverted or subtracted, so cov(x′) may be singular or infinite.
module internal Smoother =
    /// One of the model's steps, as the forecast took it.
    [<NoEquality; NoComparison>]
    type private Step = { Before: Gaussian; Mapping: Mapping; Image: Image; After: Gaussian }

    /// The joint root of the state before and after a step. Inflation counts as more noise.
    let private jointRoot (inflation: float) (step: Step) : ResizeArray<float[]> =
        let image = step.Image
        let spread = if image.Added.IsSome then Mat.stack image.Spread image.Added.Value.Upper else image.Spread
        if inflation > 1.0 then
            Diffuse.joint image.Root (Mat.stack spread (Mat.scale (sqrt (inflation - 1.0)) spread))
        else
            Diffuse.joint image.Root spread

    /// Where the model contracts without noise, G expands, and would blow rounding errors up. For each variable of x′
    /// this gives the least deviation that the smoothed root resolves, and the rounding error of the mean's change.
    let private resolution (forecast: Gaussian) (smoothed: Gaussian) (change: float[]) : float[] * float[] =
        let before, after = Array.map sqrt forecast.Finite.Variances, Array.map sqrt smoothed.Finite.Variances
        let surprise = Array.map2 (fun d deviation -> if deviation > 0.0 then d / deviation else 0.0) change before
        let largest = if forecast.IsDiffuse then 0.0 else min 1e3 (Vec.maxAbs surprise)
        let size j = abs forecast.Centre[j] + abs smoothed.Centre[j] + 8.0 * largest * before[j]
        Array.map2 (fun b a -> max 1e-150 (if a > 0.0 then 1e-8 * a else 1e-12 * b)) before after,
        Array.init change.Length (fun j -> 2.0 * Vec.Epsilon * size j)

    /// The smoothed belief before a step, from the one after it.
    let private back (periods: float[] option) (inflation: float) (step: Step) (later: Gaussian) : Gaussian =
        let n = later.Size
        let behind (rows: Mat) = Diffuse.joint (Mat.zeros 0 n) rows
        let root = jointRoot inflation step
        let unknown = Diffuse.joint (Diffuse.directions step.Before) (Diffuse.images step.Mapping step.Before)
        let laterRoot, laterUnknown = behind later.Finite.Upper, behind (Diffuse.directions later)
        let change = Angle.wrapAll periods (Vec.sub later.Centre step.After.Centre)
        let shift = Array.append (Array.zeroCreate n) (Vec.scale -1.0 change)
        let least, rounding = resolution step.After later change
        let rec eliminate (diffuse: bool) =
            let rows = if diffuse then unknown else root
            match
                Diffuse.bestColumn (if diffuse then 0.0 else 1.0) (fun j -> least[j - n]) (seq { n .. 2 * n - 1 }) rows
            with
            | None -> ()
            | Some column ->
                let pivot = Elimination.extract (if diffuse then Diffuse.Tolerance else Diffuse.Rounding) column rows
                if diffuse then
                    root |> Seq.iter (Elimination.subtract Diffuse.Rounding column pivot)
                    laterUnknown |> Seq.iter (Elimination.subtract Diffuse.Tolerance column pivot)
                laterRoot |> Seq.iter (Elimination.subtract 0.0 column pivot)
                if abs shift[column] > rounding[column - n] then
                    Elimination.subtract 0.0 column pivot shift
                let gains = pivot[n..] |> Array.map (fun element -> abs (element / pivot[column]))
                for bounds in [ least; rounding ] do
                    let inherited = Vec.scale bounds[column - n] gains
                    inherited |> Array.iteri (fun j bound -> bounds[j] <- max bounds[j] bound)
                eliminate diffuse
        eliminate true
        eliminate false
        root.AddRange laterRoot
        unknown.AddRange laterUnknown
        Gaussian(
            Covariance.OfRows(Orthogonal.triangularize (Elimination.toMat n root)),
            Angle.wrapAll periods (Vec.add step.Before.Centre shift[.. n - 1]),
            Elimination.independent Diffuse.Tolerance (Elimination.toMat n unknown)
        )

    /// Refuses a stored forecast that this model and method did not make.
    let private requireSame (model: Model) (cycle: Cycle<Gaussian>) (retraced: Gaussian) : unit =
        let stored = cycle.Prior
        let gap = Angle.wrapAll model.Periods (Vec.sub stored.Centre retraced.Centre)
        let ours, theirs = retraced.Finite.Variances, stored.Finite.Variances
        let rounding = 1e-300 + 1e-24 * Vec.maxAbs ours
        let differs j =
            abs gap[j] > 1e-6 * sqrt (ours[j] + rounding) + 1e-10 * abs stored.Centre[j]
            || abs (ours[j] - theirs[j]) > 1e-6 * ours[j] + rounding
        if Seq.exists differs (seq { 0 .. stored.Size - 1 }) then
            Check.refuse
                "cycles"
                $"The forecast of cycle {cycle.Index} is not what this model gives. Smooth with the model, method and options of the run."

    /// The steps of a cycle's forecast, last first.
    let private retrace
        (approximate: Approximation)
        (model: Model)
        (start: Gaussian)
        (cycle: Cycle<Gaussian>)
        : Step list =
        let inflation = cycle.Prior.Inflation
        let take (steps: Step list) (transition: Transition) =
            let before = if steps.IsEmpty then start else steps.Head.After
            let image = approximate model.Periods transition.Mapping transition.Noise before
            let next = Image.advance transition before image
            let after = Gaussian(next.Finite.Scale inflation, Angle.wrapAll model.Periods next.Centre, next.Directions)
            { Before = before; Mapping = transition.Mapping; Image = image; After = after } :: steps
        let steps = Array.fold take [] (model.Transitions cycle.Interval)
        if not steps.IsEmpty then
            requireSame model cycle steps.Head.After
        steps

    /// The smoothed belief for each cycle.
    let run (approximate: Approximation) (model: Model) (cycles: seq<Cycle<Gaussian>>) : Gaussian[] =
        Check.notNull "model" model
        Check.notNull "cycles" cycles
        let stored = Seq.toArray cycles
        let smoothed = stored |> Array.map _.Posterior
        for k in stored.Length - 1 .. -1 .. 1 do
            let earlier, cycle = stored[k - 1], stored[k]
            Check.size "cycles" earlier.Posterior.Size "the model's" model.Size
            if cycle.Interval.Start <> earlier.Time || cycle.Index <> earlier.Index + 1L then
                Check.refuse
                    "cycles"
                    $"Smoothing needs every cycle in order, but {cycle.Index} follows {earlier.Index}."
            try
                smoothed[k - 1] <-
                    retrace approximate model earlier.Posterior cycle
                    |> List.fold (fun later step -> back model.Periods cycle.Prior.Inflation step later) smoothed[k]
                Mapping.requireFinite "The smoother" smoothed[k - 1].Centre |> ignore
            with :? AssimilationException as error ->
                raise (Fail.inCycle cycle.Index cycle.Time error)
        smoothed
