namespace FunctionalDa

open System

/// A Gaussian belief about bounded variables, in their own units. Each variable that reaches past a bound takes the
/// mean and variance of the part within, and the others follow by their covariance with it: the truncation of Simon
/// and Simon (2010). It needs no change of coordinates, so no step can overshoot in one.
///
/// A prior that an earlier cycle has cut still has a tail beyond the bound. Cutting that again in every cycle would
/// push a variable that nothing observes away from its bound, and narrow it. So the cut that the prior alone would get
/// is divided out, to first order, and only what the observation adds is left.
module internal GaussianBounds =
    let private room (bounds: Bounds) (i: int) (x: float) : float = min (x - bounds.Lower[i]) (bounds.Upper[i] - x)

    /// A normal density is below rounding this many deviations from its mean.
    [<Literal>]
    let private Reach = 9.0

    let private rule = lazy (MathNet.Numerics.Integration.GaussLegendreRule(0.0, 1.0, 64))

    /// The moments of a normal between the bounds of variable i, by quadrature about its highest point there.
    let private within (bounds: Bounds) (i: int) (mean: float) (variance: float) : float * float =
        let deviation, peak = sqrt variance, Math.Clamp(mean, bounds.Lower[i], bounds.Upper[i])
        let beyond = (peak - mean) / deviation
        let span = deviation * Reach * Reach / (abs beyond + Double.Hypot(beyond, Reach))
        let low, high = max -span (bounds.Lower[i] - peak), min span (bounds.Upper[i] - peak)
        let offsets = rule.Value.Abscissas |> Array.map (fun u -> low + u * (high - low))
        let density (x: float) = exp (-x * (beyond / deviation + 0.5 * x / variance))
        let masses = Array.map2 (fun weight x -> weight * density x) rule.Value.Weights offsets
        let average (f: float -> float) = Vec.dot masses (Array.map f offsets) / Array.sum masses
        let shift = average id
        peak + shift, min variance (average (fun x -> (x - shift) * (x - shift)))

    /// The moments of variable i within its bounds, given those of a prior that is `spared` its own cut.
    let private moments (bounds: Bounds) (spared: (float * float) option) (i: int) (mean: float) (variance: float) =
        let centre, left = within bounds i mean variance
        match spared with
        // No cut normal lies closer to its bound than one deviation, so a prior that does has not been cut.
        | Some(before, spread) when spread > 0.0 && room bounds i before >= sqrt spread ->
            let pushed, narrowed = within bounds i before spread
            let share = min 1.0 (variance / spread)
            let undone = centre - min 1.0 (left / narrowed) * (pushed - before)
            Math.Clamp(undone, min mean centre, max mean centre), min variance (left * (spread / narrowed) ** share)
        | _ -> centre, left

    /// The belief within the bounds. `prior` is what it was before an analysis, if it is the result of one.
    let cut (bounds: Bounds) (prior: Gaussian option) (belief: Gaussian) : Gaussian =
        Check.size "bounds" bounds.Size "the belief's" belief.Size
        let variances = belief.Variance
        let limited = Array.init belief.Size id |> Array.filter (fun i -> bounds.Limits i && variances[i] < infinity)
        if limited |> Array.forall (fun i -> room bounds i belief.Centre[i] > Reach * sqrt variances[i]) then
            belief
        else
            let mean, root = Array.copy belief.Centre, Mat.copy belief.Finite.Upper
            let absorb (spared: int -> (float * float) option) (i: int) : unit =
                let column = Mat.column i root
                let variance = Vec.dot column column
                if variance > 0.0 && room bounds i mean[i] <= Reach * sqrt variance then
                    let centre, left = moments bounds (spared i) i mean[i] variance
                    let gain = Vec.scale (1.0 / variance) (Mat.transposeTimesVector root column)
                    Vec.addScaled (centre - mean[i]) gain mean
                    mean[i] <- centre
                    for k in 0 .. root.Rows - 1 do
                        Vec.addScaledSpan
                            (column[k] * (sqrt (left / variance) - 1.0))
                            (ReadOnlySpan gain)
                            (root.WritableRow k)
            let before = prior |> Option.map (fun known -> known.Centre, known.Variance)
            limited
            |> Array.sortBy (fun i -> room bounds i mean[i] / sqrt variances[i])
            |> Array.iter (absorb (fun i -> before |> Option.map (fun (centre, spread) -> centre[i], spread[i])))
            // One variable's cut can carry another past its bound.
            for _ in 1..10 do
                limited
                |> Array.filter (fun i -> room bounds i mean[i] <= 0.0)
                |> Array.iter (absorb (fun _ -> None))
            for i in limited do
                mean[i] <- Math.Clamp(mean[i], Math.BitIncrement bounds.Lower[i], Math.BitDecrement bounds.Upper[i])
            Gaussian(Covariance.OfRows root, mean, belief.Directions).Recalling belief.Magnitudes

/// The mean and deviation of a bounded variable whose unbounded coordinate is normal, and the way back.
module internal BoundedMoments =
    /// A wider coordinate puts nearly all of a variable onto its two bounds.
    [<Literal>]
    let private Widest = 30.0

    /// Those of 1 / (1 + exp −z), by the trapezoidal rule, which converges geometrically here.
    let private logistic (centre: float) (spread: float) : float * float =
        let step = 0.5 / max 1.0 spread
        let count = int ((9.0 + min 12.0 (2.0 * spread)) / step)
        let points = Array.init (2 * count + 1) (fun k -> float (k - count) * step)
        let weights = points |> Array.map (fun t -> step * exp (-0.5 * (t * t + CovarianceOps.LogTwoPi)))
        let values = points |> Array.map (fun t -> 1.0 / (1.0 + exp (-centre - spread * t)))
        let mean = Vec.dot weights values
        mean, sqrt (Vec.dot weights (values |> Array.map (fun x -> (x - mean) * (x - mean))))

    /// Where an increasing function passes zero.
    let private root (low: float) (high: float) (f: float -> float) : float =
        MathNet.Numerics.RootFinding.Bisection.FindRoot(Func<float, float> f, low, high, 1e-11, 200)

    let private toNatural (a: float) (b: float) (centre: float) (spread: float) : float * float =
        let lognormal (z: float) =
            let mean = exp (z + 0.5 * spread * spread)
            mean, mean * sqrt (2.0 * exp (0.5 * spread * spread) * sinh (0.5 * spread * spread))
        // The distance from the nearer bound keeps its digits.
        let fromLower, (distance, deviation) =
            match a > -infinity, b < infinity with
            | true, true ->
                let share, width = logistic (-(abs centre)) (min spread 1e3)
                centre < 0.0, ((b - a) * share, (b - a) * width)
            | true, false -> true, lognormal centre
            | _ -> false, lognormal -centre
        (if fromLower then a + distance else b - distance), deviation

    let private toUnbounded (a: float) (b: float) (mean: float) (deviation: float) : float * float =
        let distance = min (mean - a) (b - mean)
        if not (distance > 0.0) then
            Check.refuse "prior" $"A mean of {mean} is not strictly between its bounds {a} and {b}."
        let ratio = deviation / distance
        let centre, spread =
            if a = -infinity || b = infinity then
                let variance = if ratio < 1e-4 then ratio * ratio else log (1.0 + ratio * ratio)
                log distance - 0.5 * variance, sqrt variance
            else
                let share = distance / (b - a)
                let logit, linear = log (share / (1.0 - share)), ratio / (1.0 - share)
                let centreFor (s: float) =
                    root (logit - s * s - 1.0) (logit + 1.0) (fun z -> log (max 1e-300 (fst (logistic z s)) / share))
                let excess (logSpread: float) =
                    log (snd (logistic (centreFor (exp logSpread)) (exp logSpread)) / (ratio * share))
                if linear < 1e-4 then
                    logit, linear
                elif excess (log Widest) < 0.0 then
                    Check.refuse
                        "prior"
                        $"A deviation of {deviation} about {mean} does not fit between the bounds {a} and {b}."
                else
                    let found = exp (root (log (min linear 1.0 / 4.0)) (log Widest) excess)
                    centreFor found, found
        (if mean - a <= b - mean then centre else -centre), spread

    /// Changes each bounded variable's mean and deviation, and keeps the correlations.
    let private convert
        (change: float -> float -> float -> float -> float * float)
        (bounds: Bounds)
        (belief: Gaussian)
        =
        Check.size "bounds" bounds.Size "the belief's" belief.Size
        let deviations = Array.map sqrt belief.Covariance.Variances
        let changed i mean deviation =
            if bounds.Limits i then change bounds.Lower[i] bounds.Upper[i] mean deviation else mean, deviation
        let means, spreads = Array.mapi2 changed belief.Centre deviations |> Array.unzip
        Array.append means spreads |> Check.allFinite "belief"
        if belief.Covariance.Independent.IsSome then
            Gaussian(means, Covariance.Diagonal(spreads |> Array.map (fun s -> s * s)))
        else
            let factors =
                Array.map2 (fun after before -> if before > 0.0 then after / before else 0.0) spreads deviations
            let upper = belief.Covariance.Upper
            Gaussian(means, Covariance.OfRows(Mat.init upper.Rows upper.Columns (fun k i -> upper[k, i] * factors[i])))

    let unbounded (bounds: Bounds) (belief: Gaussian) : Gaussian = convert toUnbounded bounds belief

    let natural (bounds: Bounds) (belief: Gaussian) : Gaussian = convert toNatural bounds belief
