namespace FunctionalDa

open System

/// Central finite differences, for functions that are not written over Real.
module internal Differences =
    /// Steps t for x + t v that move no variable by more than `fraction` of its scale. The scale on which a function
    /// varies is unknown: it may be |x|, or 1 where x is near zero by chance or sits on a large offset. So there is one
    /// step for each guess, unless they are close.
    let private steps (fraction: float) (x: float[]) (v: float[]) : float list =
        let step (scale: float -> float) = fraction / Vec.maxAbs (Array.map2 (fun xi vi -> vi / scale (abs xi)) x v)
        let usual = step (max 1.0)
        let others = [ step (fun size -> if size = 0.0 then 1.0 else size); step (fun size -> max 1.0 (size * 1e-7)) ]
        usual :: (others |> List.filter (fun t -> t > 0.0 && t < usual / 30.0))
        // A power of two, so that x + t v is exact along an axis.
        |> List.map (fun t -> Math.ScaleB(1.0, Math.ILogB t))

    /// For each output, the estimate that changes least when its step is doubled. A step that leaves the function's
    /// domain is passed over, and one too small to change anything is the last resort.
    let private best (estimate: float -> float[]) (outputs: int) (candidates: float list) : float[] =
        let attempt t =
            try
                estimate t
            with :? AssimilationException when candidates.Length > 1 && t > 2.0 * List.min candidates ->
                Array.create outputs nan
        match candidates with
        | [ t ] -> estimate t
        | _ ->
            let pairs = candidates |> List.map (fun t -> attempt t, attempt (2.0 * t))
            Array.init outputs (fun i ->
                let doubt (fine: float[], coarse: float[]) =
                    if not (Double.IsFinite(fine[i] - coarse[i])) then infinity
                    elif fine[i] = 0.0 then Double.MaxValue
                    else abs (fine[i] - coarse[i]) / abs fine[i]
                // Rounding can make a tiny step agree with itself, so the usual one wins whenever it is good.
                let fine, _ = if doubt pairs.Head < 1e-8 then pairs.Head else List.minBy doubt pairs
                fine[i])

    let private central (fraction: float) (f: float[] -> float[]) (outputs: int) (x: float[]) (v: float[]) : float[] =
        let estimate t = Vec.scale (0.5 / t) (Vec.sub (f (Vec.mix 1.0 x t v)) (f (Vec.mix 1.0 x -t v)))
        if Vec.maxAbs v = 0.0 then Array.zeroCreate outputs else best estimate outputs (steps fraction x v)

    /// The derivative of f at x along v.
    let slope (f: float[] -> float[]) (outputs: int) (x: float[]) (v: float[]) : float[] = central 8e-6 f outputs x v

    /// The second derivative of f at x along u and v. Both differences take their scales from x itself.
    let curvature (f: float[] -> float[]) (outputs: int) (x: float[]) (u: float[]) (v: float[]) : float[] =
        let slopeAt (point: float[]) = central 2e-4 (Vec.add (Vec.sub point x) >> f) outputs x v
        central 2e-4 slopeAt outputs x u
