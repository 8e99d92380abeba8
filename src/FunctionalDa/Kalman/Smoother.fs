namespace FunctionalDa

/// The smoother of Rauch, Tung and Striebel (1965), in square-root form. For each step from x to x′, backward:
///
///     G = cov(x, x′) cov(x′)⁻¹,   xˢ = x + G (x′ˢ − x′),   Pˢ = cov(x | x′) + G P′ˢ Gᵀ
///
/// Eliminating x′ from a joint root of (x, x′), diffuse rows first, leaves a root of cov(x | x′); the same row
/// operations apply G. Nothing is inverted or subtracted, so cov(x′) may be singular or infinite. The
/// evidence on a diffuse start's unknowns joins x′, as more variables whose values are known.
module internal Smoother =
    /// One of the model's steps, as the forecast took it. `Image` is that of the belief given any diffuse unknowns.
    [<NoEquality; NoComparison>]
    type private Step =
        { Before: Gaussian
          Mapping: Mapping
          Image: Image
          After: Gaussian
          Start: DiffuseStart option }

    /// The joint root of the state before and after a step. Inflation counts as more noise.
    let private jointRoot (inflation: float) (step: Step) : Mat =
        let image = step.Image
        let spread = if image.Added.IsSome then Mat.stack image.Spread image.Added.Value.Upper else image.Spread
        if inflation > 1.0 then
            Elimination.joint
                image.Root
                (Mat.stack spread (Mat.scale (sqrt (1.0 - 1.0 / inflation)) step.After.Finite.Upper))
        else
            Elimination.joint image.Root spread

    /// Where the model contracts without noise, G expands, and would blow rounding errors up. For each variable of x′
    /// this gives the least deviation that the smoothed root resolves, and the rounding error of the mean's change.
    let private resolution (forecast: Gaussian) (smoothed: Gaussian) (change: float[]) : float[] * float[] =
        let before, after = Array.map sqrt forecast.Finite.Variances, Array.map sqrt smoothed.Finite.Variances
        let surprise = Array.map2 (fun d deviation -> if deviation > 0.0 then d / deviation else 0.0) change before
        let largest = if forecast.IsDiffuse then 0.0 else min 1e3 (Vec.maxAbs surprise)
        let size j = abs forecast.Centre[j] + abs smoothed.Centre[j] + 8.0 * largest * before[j]
        Array.map2 (fun b a -> max Roundoff.Underflow (if a > 0.0 then 1e-8 * a else 1e-12 * b)) before after,
        Array.init change.Length (fun j -> 0.5 * Roundoff.Stored * size j)

    /// For the unknowns that a diffuse start has seen: their rows in x, x′ and the evidence, and the evidence's values.
    let private evidence (step: Step) : Mat * float[] =
        match step.Start with
        | None -> Mat.zeros 0 (2 * step.Before.Size), Array.empty
        | Some start ->
            let equations, pivots = start.Evidence.Rows, start.Evidence.Pivots
            let a = Mat.pickRows pivots start.Loadings
            let images = Roundoff.times Roundoff.Computed a (Mat.transpose (step.Mapping.Jacobian start.Centre))
            Mat.beside (Mat.beside a images) (Mat.init a.Rows a.Rows (fun i k -> equations[k].Elements[pivots[i]])),
            equations |> Array.map (fun equation -> Array.last equation.Elements)

    /// The smoothed belief before a step, from the one after it.
    let private back (periods: float[] option) (inflation: float) (step: Step) (later: Gaussian) : Gaussian =
        let n, (seen, values) = later.Size, evidence step
        let width = seen.Columns
        let padded (first: int) (rows: Mat) =
            Mat.beside
                (Mat.beside (Mat.zeros rows.Rows first) rows)
                (Mat.zeros rows.Rows (width - first - rows.Columns))
            |> Elimination.ofMat
        let root, vague = padded 0 (jointRoot inflation step), Elimination.ofMat seen
        root.AddRange(padded (2 * n) (Mat.identity values.Length))
        let unknown = padded 0 (Mat.beside (Diffuse.directions step.Before) (Diffuse.images step.Mapping step.Before))
        let laterRoot, laterUnknown = padded n later.Finite.Upper, padded n (Diffuse.directions later)
        let before, after =
            match step.Start with
            | Some start ->
                start.Centre,
                Gaussian(step.After.Start.Value.Finite, step.After.Start.Value.Centre, step.After.Directions)
            | None -> step.Before.Centre, step.After
        let gap = Vec.sub later.Centre step.After.Centre
        let change = Vec.add (Vec.sub later.Centre after.Centre) (Vec.sub (Angle.wrapAll periods gap) gap)
        let shift = Array.append (Array.zeroCreate n) (Vec.scale -1.0 (Array.append change values))
        let least, rounding =
            let ofState, ofMean = resolution after later change
            Array.append ofState (Array.create values.Length 1e-8), Array.append ofMean (Array.zeroCreate values.Length)
        // `followers` are the rows of smaller order, and those of the later belief's order.
        let rec eliminate
            (most: int)
            (share: float)
            (threshold: float)
            (scale: int -> float)
            rows
            (followers: (float * ResizeArray<float[]>) list)
            =
            match Elimination.bestColumn threshold scale (seq { n .. width - 1 }) rows with
            | Some column when most > 0 ->
                let isFinite = obj.ReferenceEquals(rows, root)
                let pivot = (if isFinite then Elimination.extract else Elimination.take) share column rows
                for tolerance, others in (0.0, laterRoot) :: followers do
                    others |> Seq.iter (Elimination.subtract tolerance column pivot)
                if abs shift[column] > rounding[column - n] then
                    Elimination.subtract 0.0 column pivot shift
                let gains = pivot[n..] |> Array.map (fun element -> abs (element / pivot[column]))
                for bounds in [ least; rounding ] do
                    let inherited = Vec.scale bounds[column - n] gains
                    inherited |> Array.iteri (fun j bound -> bounds[j] <- max bounds[j] bound)
                eliminate (most - 1) share threshold scale rows followers
            | _ -> ()
        let resolved (j: int) = least[j - n]
        // The forecast has already judged how many diffuse directions outlive the step.
        [ Roundoff.Computed, root; Roundoff.Computed, vague; Roundoff.Gathered, laterUnknown ]
        |> eliminate (Diffuse.directions step.After).Rows Roundoff.Gathered 0.0 resolved unknown
        [ Roundoff.Computed, root ]
        |> eliminate width Roundoff.Computed 0.0 (fun j -> max (resolved j) (Elimination.length j root)) vague
        eliminate width Roundoff.Computed 1.0 resolved root []
        root.AddRange laterRoot
        unknown.AddRange laterUnknown
        Gaussian(
            Covariance.OfRows(Orthogonal.triangularize (Elimination.toMat n root)),
            Angle.wrapAll periods (Vec.add before shift[.. n - 1]),
            Elimination.independent Roundoff.Gathered (Elimination.toMat n unknown)
        )

    /// Refuses a stored forecast that this model and method did not make.
    let private requireSame (model: Model) (cycle: Cycle<Gaussian>) (retraced: Gaussian) : unit =
        let stored = cycle.Prior
        let gap = Angle.wrapAll model.Periods (Vec.sub stored.Centre retraced.Centre)
        let ours, theirs = retraced.Finite.Variances, stored.Finite.Variances
        let rounding = 1e-300 + 1e-24 * Vec.maxAbs ours
        let differs j =
            abs gap[j] > 1e-6 * sqrt (ours[j] + rounding) + 10.0 * Roundoff.Gathered * abs stored.Centre[j]
            || abs (ours[j] - theirs[j]) > 1e-6 * ours[j] + rounding
        if Seq.exists differs (seq { 0 .. stored.Size - 1 }) then
            Check.refuse
                "cycles"
                $"The forecast of cycle {cycle.Index} is not what this model gives. Smooth with the model, method and options of the run."

    /// The forecasts from the cycle before up to this one, in order, each with the inputs that the state had.
    let private forecasts (cycle: Cycle<Gaussian>) : (Interval * Inputs) list =
        List.rev ((cycle.Interval, Carried.InputsOf cycle.Carried) :: Carried.ForecastsOf cycle.Carried)

    /// The steps of those forecasts, last first.
    let private retrace
        (approximate: Approximation)
        (model: Model)
        (start: Gaussian)
        (cycle: Cycle<Gaussian>)
        : Step list =
        let inflation = cycle.Prior.Inflation
        let take (steps: Step list) (transition: Transition) =
            let before = if steps.IsEmpty then start else steps.Head.After
            let isDiffuse = Diffuse.applies transition.Mapping before
            let parts = if isDiffuse then before.Start else None
            let given = parts |> Option.fold (fun _ known -> Gaussian(known.Finite, known.Centre)) before
            let image = approximate model.Periods transition.Mapping transition.Noise given
            let next = if isDiffuse then Diffuse.step transition before else Image.advance transition before image
            let after = next.Inflated(inflation).MovedTo(Angle.wrapAll model.Periods next.Centre)
            { Before = before
              Mapping = transition.Mapping
              Image = image
              After = after
              Start = parts }
            :: steps
        let follow (steps: Step list) (interval: Interval, inputs: Inputs) =
            let work () = Array.fold take steps (model.Transitions interval)
            if inputs.Count = 0 then work () else Inputs.InForce.Within(inputs, work)
        let steps = List.fold follow [] (forecasts cycle)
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
            let between = forecasts cycle
            if (fst between.Head).Start <> earlier.Time || cycle.Index <> earlier.Index + int64 between.Length then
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
