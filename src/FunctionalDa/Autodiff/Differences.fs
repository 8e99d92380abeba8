namespace FunctionalDa

open System
open System.Collections.Generic

/// A derivative of one output by five-point differences, and what the same five values say of it.
[<Struct; NoEquality; NoComparison>]
type internal Difference =
    {
        Slope: float
        /// A generous bound on the slope's error, from the third and fourth differences and from rounding.
        Doubt: float
        /// The part of the doubt that the rounding of the function's value would explain.
        Rounding: float
        /// Whether all five values are equal.
        IsFlat: bool
    }

/// A function along the line x + t v, and the search for the step that suits each output. `centre` is f x, and `noise`
/// the error of each of its elements.
///
/// A slope is a limit, so steps shrink until the differences are smooth, and agree with those of a very short step:
/// a long one can pass over a narrow feature, or over whole periods. A function that rounds inside is a staircase,
/// whose treads are smooth too. It is told from a feature by looking the same elsewhere.
[<Sealed>]
type internal Line(f: float[] -> float[], x: float[], centre: float[], noise: float[], v: float[]) =
    /// The largest relative change in a variable for a step of 1.
    let pace = Vec.maxAbs (Array.map2 (fun xi vi -> if xi = 0.0 then 0.0 else vi / xi) x v)
    let known = Dictionary<struct (float * float), Difference[]>()
    let mutable failure: exn = null
    let mutable isRough = false

    /// A step may leave the function's domain. What it throws then matters only if no step succeeds.
    let at (t: float) : float[] =
        try
            f (Vec.mix 1.0 x t v)
        with :? AssimilationException as error ->
            if isNull failure then
                failure <- error
            Array.create centre.Length nan

    let estimate (origin: float) (t: float) : Difference[] =
        if not (known.ContainsKey(struct (origin, t))) then
            let farBack, back = at (origin - 2.0 * t), at (origin - t)
            let ahead, farAhead = at (origin + t), at (origin + 2.0 * t)
            known[struct (origin, t)] <-
                (if origin = 0.0 then centre else at origin)
                |> Array.mapi (fun i middle ->
                    let a, b, c, d = farBack[i] - middle, back[i] - middle, ahead[i] - middle, farAhead[i] - middle
                    let third, fourth = (d - a) - 2.0 * (c - b), (a + d) - 4.0 * (b + c)
                    { Slope = (c - b - third / 6.0) / (2.0 * t)
                      Doubt = (abs third + abs fourth + noise[i] + Vec.Epsilon * (abs a + abs d)) / t
                      Rounding = noise[i] / t
                      IsFlat = a = 0.0 && b = 0.0 && c = 0.0 && d = 0.0 })
        known[struct (origin, t)]

    /// The doubt that rounding excuses at the step t: that of the output, and that of the input inside the function.
    let excused (t: float) (d: Difference) : float =
        16.0 * (d.Rounding + (if pace > 0.0 then Vec.Epsilon * abs d.Slope / (pace * t) else 0.0))

    let isResolved (t: float) (d: Difference) : bool = d.Doubt <= 1e-5 * abs d.Slope + excused t d

    let share (d: Difference) : float = if d.Doubt < abs d.Slope then d.Doubt / abs d.Slope else infinity

    /// The shortest step that still moves a variable by many of its last places.
    let shortest =
        if Array.exists2 (fun xi vi -> xi = 0.0 && vi <> 0.0) x v then
            1e-300
        else
            max 1e-300 (64.0 * Vec.Epsilon / pace)

    /// Steps from `first` down, and then down from a thousandth of x, if that is shorter still.
    let ladder (first: float) : float[] =
        let rungs (top: float) (count: int) = Array.init count (fun k -> Math.ScaleB(top, -3 * k))
        let absolute = rungs first 16
        let relative = if pace > 0.0 then rungs (Line.Step(1e-3 / pace)) 5 else Array.empty
        Array.append absolute (relative |> Array.filter (fun t -> t < Array.last absolute))
        |> Array.filter (fun t -> t = first || t >= shortest)

    /// Whether output i has about the same slope to either side, at the step `fine`, though `coarse` shows another.
    let isStaircase (i: int) (coarse: float) (fine: float) : bool =
        let rough, here = (estimate 0.0 coarse)[i], (estimate 0.0 fine)[i]
        let gap = abs (rough.Slope - here.Slope)
        let differs (origin: float) =
            let there = (estimate origin fine)[i]
            abs (there.Slope - here.Slope) > 0.01 * gap + 4.0 * (there.Doubt + here.Doubt)
        share rough < 0.25
        && gap > 2.0 * rough.Doubt + here.Doubt
        && abs rough.Slope > 0.35 * abs here.Slope
        && not (differs (0.75 * coarse) || differs (-1.25 * coarse))

    /// If output i jumps at x itself, its derivative on the side that is nearer to its value there.
    let besideJump (i: int) (t: float) : Difference option =
        let side = if abs ((at t)[i] - centre[i]) <= abs ((at -t)[i] - centre[i]) then 3.0 * t else -3.0 * t
        let across, beside = (estimate 0.0 t)[i], (estimate side t)[i]
        let isJump = across.Doubt > 4.0 * (estimate 0.0 (8.0 * t)).[i].Doubt
        if isJump && beside.Doubt < 1e-6 * across.Doubt then Some beside else None

    /// A step of at most `length`. It has few bits, so that x + t v is exact along an axis, and is no round number, so
    /// that it is no multiple of a period.
    static member Step(length: float) : float = Math.ScaleB(1.40625, Math.ILogB(length / 1.40625))

    /// The first failure of the function, or null.
    member _.Failure: exn = failure

    /// Whether some output has shown itself to be a staircase, or noisy.
    member _.IsRough: bool = isRough

    /// Each output's derivative, by a step no longer than `first`.
    member _.Descend(first: float) : Difference[] =
        let steps, probe = ladder first, max (Math.ScaleB(first, -22)) (Line.Step(2048.0 * shortest))
        let sides = lazy (at -probe, at probe)
        let steepest =
            estimate 0.0 first
            |> Array.fold (fun most d -> if abs d.Slope > most then abs d.Slope else most) 0.0
        let isSettled (i: int) (t: float) =
            let d = (estimate 0.0 t)[i]
            let contradicted () =
                let b, c = (fst sides.Value)[i] - centre[i], (snd sides.Value)[i] - centre[i]
                let doubt = d.Doubt + min (4.0 * abs (b + c) / probe) (1e-3 * steepest) + excused t d * (t / probe)
                abs ((c - b) / (2.0 * probe) - d.Slope) > 1e-4 * abs d.Slope + doubt
            isResolved t d && not (t > probe && contradicted ())
        Array.init centre.Length (fun i ->
            let by (t: float) = (estimate 0.0 t)[i]
            // A few stairs can lie on a straight line by chance.
            let fairest (among: float[]) =
                among
                |> Array.minBy (fun t ->
                    if t < first && (by t).Doubt <= excused t (by t) then infinity else share (by t))
            let surer (fine: Difference) (t: float) =
                let coarse = by t
                let allowed = if coarse.Doubt < fine.Doubt then fine.Doubt else fine.Rounding
                if
                    abs (coarse.Slope - fine.Slope) <= allowed && (coarse.Doubt < fine.Doubt || share coarse < 0.01)
                then
                    coarse
                else
                    fine
            let rough (d: Difference) =
                isRough <- true
                d
            match Array.tryFindIndex (isSettled i) steps with
            | Some 0 -> by first
            | Some k when isStaircase i (fairest steps[.. k - 1]) steps[k] -> rough (by (fairest steps[.. k - 1]))
            | Some k when (by steps[k]).IsFlat && (by steps[k]).Rounding < 1e-3 * abs (by first).Slope ->
                rough (by steps[k])
            | Some k -> Array.fold surer (by steps[k]) (Array.rev steps[.. k - 1])
            | None when share (by (fairest steps)) < 0.25 -> rough (by (fairest steps))
            | None ->
                let surest =
                    steps |> Array.map by |> Array.minBy (fun d -> if Double.IsNaN d.Doubt then infinity else d.Doubt)
                besideJump i steps[min 3 (steps.Length - 1)] |> Option.defaultValue surest)

    /// At the edge of the function's domain, gives each output that has no derivative the one from within, unless that
    /// grows without end toward the edge.
    member _.FromWithin(first: float, best: Difference[]) : unit =
        let t = max (Math.ScaleB(first, -12)) (Line.Step(2.0 * shortest))
        for side in [ 3.0; -3.0 ] do
            for i in 0 .. best.Length - 1 do
                if Double.IsNaN best[i].Slope && Double.IsFinite centre[i] then
                    let near, far = (estimate (side * t) t)[i], (estimate (64.0 * side * t) (64.0 * t))[i]
                    let gap = abs ((at (side * t))[i] - centre[i]) / (3.0 * t)
                    if max (abs near.Slope) gap <= 1.05 * abs far.Slope + near.Rounding then
                        best[i] <- near

    /// Tries the longer step t for the outputs whose rounding hides the change, as on a large offset.
    member _.Lengthen(t: float, isHidden: int -> bool, best: Difference[]) : unit =
        if Seq.exists isHidden (seq { 0 .. best.Length - 1 }) then
            for i, long in Array.indexed (estimate 0.0 t) do
                if long.Doubt < best[i].Doubt && abs (long.Slope - best[i].Slope) <= 4.0 * best[i].Doubt then
                    best[i] <- long

/// Finite differences of fourth order, for functions that are not written over Real. `deviations` holds the scale on
/// which each variable varies, or is null. Steps then stay within it, as far as the function's digits allow. Without
/// it, or where it is 0 or infinite, they start from max(1, |x|).
module internal Differences =
    let private scaleOf (deviations: float[]) (i: int) : float option =
        if not (isNull deviations) && deviations[i] > 0.0 && deviations[i] < infinity then
            Some deviations[i]
        else
            None

    /// The longest step along v that moves no variable i by more than `reach i`.
    let private stepWithin (v: float[]) (reach: int -> float) : float =
        Line.Step(v |> Array.mapi (fun i vi -> if vi = 0.0 then 1e300 else min 1e300 (reach i / abs vi)) |> Array.min)

    /// The derivatives along v, and a function that improves them in place, given for each output the least slope
    /// that matters. The first step moves no variable by more than `fraction` of its size.
    let private along
        (fraction: float)
        (deviations: float[])
        (f: float[] -> float[])
        (x: float[])
        (centre: float[], noise: float[])
        (v: float[])
        : Difference[] * ((int -> float) -> unit) =
        let farthest (i: int) (deviation: float) = max deviation (Math.ScaleB(abs x[i], -32))
        let start (i: int) =
            match scaleOf deviations i with
            | Some deviation -> min (farthest i deviation) (fraction * max (abs x[i]) (8.0 * deviation))
            | None -> fraction * max 1.0 (abs x[i])
        if Vec.maxAbs v < 1e-300 then
            Array.create centre.Length { Slope = 0.0; Doubt = 0.0; Rounding = 0.0; IsFlat = true }, ignore
        else
            let line, first = Line(f, x, centre, noise, v), stepWithin v start
            let best = line.Descend first
            // A function in single precision may not resolve the belief at all.
            let wide = stepWithin v (fun i -> max (start i) (fraction * abs x[i]))
            if wide > first && (Array.forall _.IsFlat best || line.IsRough) then
                line.Descend(wide).CopyTo(best, 0)
            line.FromWithin(first, best)
            if not (isNull line.Failure) && best |> Array.forall (fun d -> Double.IsNaN d.Slope) then
                Runtime.ExceptionServices.ExceptionDispatchInfo.Throw line.Failure
            let last =
                stepWithin v (fun i -> scaleOf deviations i |> Option.fold (fun _ -> farthest i) (65536.0 * start i))
            let lengthen (matters: int -> float) =
                for k in 1..4 do
                    let t = if k = 4 then last else min last (Math.ScaleB(first, 4 * k))
                    let steepest = best |> Array.fold (fun most d -> max most (abs d.Slope)) 0.0
                    let isHidden (i: int) =
                        if isNull deviations then
                            best[i].Rounding > 1e-8 * steepest && (not best[i].IsFlat || (steepest = 0.0 && k = 4))
                        else
                            best[i].Rounding > 1e-9 * matters i
                    line.Lengthen(t, isHidden, best)
            best, lengthen

    /// `along`, with each output judged by its own slope.
    let private alone fraction deviations f x (centre: float[], noise: float[]) (v: float[]) : Difference[] =
        let best, lengthen = along fraction deviations f x (centre, noise) v
        lengthen (fun i -> abs best[i].Slope)
        best

    let private rounded (values: float[]) : float[] * float[] =
        values, values |> Array.map (fun y -> Vec.Epsilon * abs y)

    [<Literal>]
    let private Fraction = 1.3e-4

    /// The derivative of f at x along v, with its doubt. `centre` is f x.
    let measure (f: float[] -> float[]) (x: float[]) (centre: float[]) (v: float[]) : Difference[] =
        alone Fraction null f x (rounded centre) v

    /// J V for the Jacobian J of f at x. Where it costs no more, each variable is moved alone, at its own scale.
    let tangent (deviations: float[]) (f: float[] -> float[]) (x: float[]) (directions: Mat) : Mat =
        let centre = f x
        let slopes (all: float[][]) =
            let found = Threads.init all.Length (fun j -> along Fraction deviations f x (rounded centre) all[j])
            let reaches = all |> Array.map (fun v -> stepWithin v (scaleOf deviations >> Option.defaultValue 1.0))
            // How far each output varies over the belief.
            let spreads = Array.zeroCreate<float> centre.Length
            for (best, _), reach in Array.zip found reaches do
                if reach < 1e299 then
                    Vec.addScaled reach (best |> Array.map (fun d -> abs d.Slope)) spreads
            (found, reaches) ||> Array.iter2 (fun (_, lengthen) reach -> lengthen (fun i -> spreads[i] / reach))
            found |> Array.map (fst >> Array.map _.Slope) |> Mat.ofColumns centre.Length
        let moved = [| 0 .. x.Length - 1 |] |> Array.filter (fun i -> directions.Row(i).ContainsAnyExcept 0.0)
        if moved.Length > 0 && moved.Length <= directions.Columns then
            let axes = moved |> Array.map (fun i -> Array.init x.Length (fun k -> if k = i then 1.0 else 0.0))
            Mat.times (slopes axes) (Mat.pickRows moved directions)
        else
            slopes (Array.init directions.Columns (fun j -> Mat.column j directions))

    /// The second derivatives of f at x along each column of `first` and the same of `second`. Both differences take
    /// their scales from x itself.
    let curvature (deviations: float[]) (f: float[] -> float[]) (x: float[]) (first: Mat) (second: Mat) : Mat =
        let centre = f x
        let column (j: int) =
            let inner (point: float[]) =
                alone 1e-3 deviations (Vec.add (Vec.sub point x) >> f) x (rounded (f point)) (Mat.column j second)
            let here = inner x
            let noise = here |> Array.map (fun d -> d.Rounding + 1e-12 * abs d.Slope)
            alone 1e-3 deviations (inner >> Array.map _.Slope) x (Array.map _.Slope here, noise) (Mat.column j first)
        Threads.init first.Columns (column >> Array.map _.Slope) |> Mat.ofColumns centre.Length
