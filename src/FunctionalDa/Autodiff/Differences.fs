namespace FunctionalDa

open System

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

/// Finite differences of fourth order, for functions that are not written over Real. The scale on which a function
/// varies is unknown: it may be |x|, or 1 where x is near zero by chance or sits on a large offset, or neither. So the
/// step starts from max(1, |x|), and each output takes a shorter or longer one if its own differences call for it.
module internal Differences =
    let private isResolved (d: Difference) : bool = d.Doubt <= 1e-5 * abs d.Slope + 16.0 * d.Rounding

    /// Shorter steps t for x + t v than `usual`, longest first, as far as they still move x.
    let private shorter (usual: float) (x: float[]) (v: float[]) : seq<float> =
        seq {
            let pace = Vec.maxAbs (Array.map2 (fun xi vi -> if xi = 0.0 then 0.0 else vi / xi) x v)
            let ladder (top: float) (rungs: int) = List.init rungs (fun k -> Math.ScaleB(top, -4 * k))
            let absolute = ladder (usual / 16.0) 11
            let relative = if pace > 0.0 then ladder (Math.ScaleB(1.0, -10 - Math.ILogB pace)) 4 else []
            let reachesZero = Array.exists2 (fun xi vi -> xi = 0.0 && vi <> 0.0) x v
            yield! absolute |> List.filter (fun t -> reachesZero || t * pace > 4.0 * Vec.Epsilon)
            yield! relative |> List.filter (fun t -> t > 1e-300 && t < List.last absolute)
        }

    /// Shortens the step for the outputs that are not resolved, until each is, or shows only noise.
    let private descend (attempt: float -> Difference[] option) (steps: seq<float>) (best: Difference[]) : unit =
        let pending = best |> Array.map (isResolved >> not)
        let share (d: Difference) = d.Doubt / abs d.Slope
        for t in steps |> Seq.takeWhile (fun _ -> Array.contains true pending) do
            for i, fine in Seq.indexed (defaultArg (attempt t) Array.empty) do
                let coarse = best[i]
                if pending[i] && Double.IsFinite fine.Doubt then
                    // A fair estimate gives way only to one that agrees with it, since noise can look smooth by chance.
                    let isFair = share coarse < 1e-2 || coarse.Doubt < 1e4 * coarse.Rounding
                    let refines = fine.Doubt < coarse.Doubt && abs (fine.Slope - coarse.Slope) <= coarse.Doubt
                    if isFair && not refines then
                        pending[i] <- false
                    elif fine.IsFlat then
                        pending[i] <- false
                        // Flat beside a kink, unless the step is just too short to show the slope.
                        if not (abs coarse.Slope < 1e3 * fine.Rounding) || share coarse > 0.1 then
                            best[i] <- fine
                    elif isResolved fine || refines || not (share coarse <= share fine) then
                        best[i] <- fine
                        pending[i] <- not (isResolved fine)

    /// Lengthens the step where rounding hides the change, as on a large offset.
    let private ascend (attempt: float -> Difference[] option) (usual: float) (best: Difference[]) : unit =
        for stretch in [ 16.0; 256.0; 4096.0; 65536.0 ] do
            let steepest = best |> Array.fold (fun most d -> max most (abs d.Slope)) 0.0
            let isHidden (d: Difference) =
                d.Rounding > 1e-8 * steepest && (not d.IsFlat || (steepest = 0.0 && stretch = 65536.0))
            if Array.exists isHidden best then
                for i, long in Seq.indexed (defaultArg (attempt (stretch * usual)) Array.empty) do
                    if long.Doubt < best[i].Doubt && abs (long.Slope - best[i].Slope) <= 4.0 * best[i].Doubt then
                        best[i] <- long

    /// The derivative along v of an f whose values have the relative error `precision`, given `centre` = f x. The
    /// usual step moves no variable by more than `fraction` of its scale.
    let private along
        (fraction: float)
        (precision: float)
        (f: float[] -> float[])
        (x: float[])
        (centre: float[])
        (v: float[])
        : Difference[] =
        let estimate (t: float) =
            let at (k: float) = f (Vec.mix 1.0 x (k * t) v)
            let farBack, back, ahead, farAhead = at -2.0, at -1.0, at 1.0, at 2.0
            centre
            |> Array.mapi (fun i middle ->
                let a, b, c, d = farBack[i] - middle, back[i] - middle, ahead[i] - middle, farAhead[i] - middle
                let third, fourth = (d - a) - 2.0 * (c - b), (a + d) - 4.0 * (b + c)
                { Slope = (c - b - third / 6.0) / (2.0 * t)
                  Doubt = (abs third + abs fourth + precision * (abs middle + abs a + abs d)) / t
                  Rounding = precision * abs middle / t
                  IsFlat = a = 0.0 && b = 0.0 && c = 0.0 && d = 0.0 })
        // A step may leave the function's domain. What it throws then matters only if no step succeeds.
        let failures = ResizeArray<AssimilationException>()
        let attempt (t: float) =
            try
                Some(estimate t)
            with :? AssimilationException as error ->
                failures.Add error
                None
        let everywhere (value: float) =
            Array.create centre.Length { Slope = value; Doubt = value; Rounding = 0.0; IsFlat = true }
        match Vec.maxAbs (Array.map2 (fun xi vi -> vi / max 1.0 (abs xi)) x v) with
        | pace when pace < 1e-300 -> everywhere 0.0
        | pace ->
            // A power of two, so that x + t v is exact along an axis.
            let usual = Math.ScaleB(1.0, Math.ILogB(fraction / pace))
            let best = attempt usual |> Option.defaultWith (fun () -> everywhere nan)
            if not (Array.forall isResolved best) then
                descend attempt (shorter usual x v) best
            if failures.Count > 0 && best |> Array.forall (fun d -> Double.IsNaN d.Slope) then
                raise failures[0]
            ascend attempt usual best
            best

    /// The derivative of f at x along v, with its doubt. `centre` is f x.
    let measure (f: float[] -> float[]) (x: float[]) (centre: float[]) (v: float[]) : Difference[] =
        along 1.3e-4 Vec.Epsilon f x centre v

    /// J V for the Jacobian J of f at x. Where it costs no more, each variable is moved alone, at its own scale.
    let tangent (f: float[] -> float[]) (x: float[]) (directions: Mat) : Mat =
        let centre = f x
        let slopes (all: float[][]) =
            all |> Array.map (measure f x centre >> Array.map _.Slope) |> Mat.ofColumns centre.Length
        let moved = [| 0 .. x.Length - 1 |] |> Array.filter (fun i -> directions.Row(i).ContainsAnyExcept 0.0)
        if moved.Length > 0 && moved.Length <= directions.Columns then
            let axes = moved |> Array.map (fun i -> Array.init x.Length (fun k -> if k = i then 1.0 else 0.0))
            Mat.times (slopes axes) (Mat.pickRows moved directions)
        else
            slopes (Array.init directions.Columns (fun j -> Mat.column j directions))

    /// The second derivative of f at x along u and v. Both differences take their scales from x itself.
    let curvature (f: float[] -> float[]) (x: float[]) (u: float[]) (v: float[]) : float[] =
        let slopeAt (point: float[]) =
            along 1e-3 Vec.Epsilon (Vec.add (Vec.sub point x) >> f) x (f point) v |> Array.map _.Slope
        along 1e-3 1e-12 slopeAt x (slopeAt x) u |> Array.map _.Slope
