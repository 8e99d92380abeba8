namespace FunctionalDa

open System
open MathNet.Numerics.LinearAlgebra

/// The log-likelihood near a point, to second order in the coordinates `Moving`, each in units of its `Widths`.
[<NoEquality; NoComparison>]
type internal Quadratic =
    {
        Moving: int[]
        Widths: float[]
        Slopes: Vector<float>
        /// The eigenvalues and eigenvectors of minus the Hessian.
        Curvatures: float[]
        Axes: Matrix<float>
    }

/// Climbs a log-likelihood, which `height` gives for any coordinates, as −∞ where there is none. Newton's method finds
/// a summit. On a logarithmic scale a variance that is far too small is on a plain, where derivatives tell nothing, so
/// walks in long strides come before and after.
[<Sealed>]
type internal LikelihoodSearch(parameters: FitParameter[], height: float[] -> float, options: SolverOptions) =
    /// The fall over a finite-difference step: a hundredth of a standard error, far above rounding and still quadratic.
    static let fall = 1e-4
    static let stride = log 30.0
    static let reach = 600.0

    let all = Array.init parameters.Length id
    let bounded = all |> Array.filter (fun i -> parameters[i].Bounds > 0)
    let scales = all |> Array.filter (fun i -> parameters[i].Bounds = 1)
    let widths = parameters |> Array.map (fun p -> if p.Bounds = 0 then 1e-4 * max (abs p.Start) 1e-4 else 1e-2)
    /// Where each coordinate last was before it went to a bound.
    let inside = parameters |> Array.map _.Origin
    let mutable iterations = 0

    let visit (at: float[]) = { At = at; Height = height at }
    let higher (a: Trial) (b: Trial) = if b.Height > a.Height then b else a
    let noise (trial: Trial) = if Double.IsFinite trial.Height then 1e-9 + 1e-13 * abs trial.Height else 0.0
    let placed (i: int) (u: float) (trial: Trial) = visit (Array.updateAt i u trial.At)

    let moved (indices: int[]) (by: int -> float) (trial: Trial) =
        let at = Array.copy trial.At
        indices |> Array.iteri (fun k i -> at[i] <- at[i] + by k)
        visit at

    /// The highest point in strides along some coordinates together. It crosses a plain only away from a bound.
    let walk (indices: int[]) (from: Trial) : Trial =
        let rec onward (sign: float) (best: Trial) (last: Trial) =
            let next = moved indices (fun _ -> sign * stride) last
            let inward =
                indices
                |> Array.forall (fun i -> if parameters[i].Bounds = 1 then sign > 0.0 else sign * last.At[i] < 0.0)
            let rose = next.Height > best.Height + noise best
            let lost = best.Height = -infinity
            if indices |> Array.exists (fun i -> sign * next.At[i] > reach) then best
            elif rose then onward sign next next
            elif lost || inward && next.Height > best.Height - 2.0 then onward sign best next
            else best
        let down = onward -1.0 from from
        if down.Height > from.Height + 2.0 && from.Height > -infinity then
            down
        else
            higher down (onward 1.0 from from)

    /// Walks each bounded coordinate in turn. One on its bound starts from well beyond where it left.
    let sweep (from: Trial) : Trial =
        let along (trial: Trial) (i: int) =
            if Double.IsFinite trial.At[i] then
                walk [| i |] trial
            else
                let back = walk [| i |] (placed i (inside[i] + Math.CopySign(3.0 * stride, trial.At[i])) trial)
                if back.Height > trial.Height + noise trial then back else trial
        Array.fold along from bounded

    /// The heights a step to each side, with the step fitted to the curvature.
    let rec probe (tries: int) (centre: Trial) (i: int) : float * float =
        let side sign = (placed i (centre.At[i] + sign * widths[i]) centre).Height
        let ahead, behind = side 1.0, side -1.0
        let drop = abs (2.0 * centre.Height - ahead - behind)
        let wanted = max fall (1e-11 * abs centre.Height)
        let factor = Math.Clamp(sqrt (wanted / drop), 0.03, 30.0)
        let next = min (factor * widths[i]) (if parameters[i].Bounds = 0 then 1e150 else 0.1)
        if tries > 0 && (next > 3.0 * widths[i] || next < widths[i] / 3.0) then
            widths[i] <- next
            probe (tries - 1) centre i
        else
            ahead, behind

    /// A rough one takes each mixed derivative from one corner instead of two.
    let expand (isRough: bool) (centre: Trial) : Quadratic option =
        let moving = all |> Array.filter (fun i -> Double.IsFinite centre.At[i])
        let sides = moving |> Array.map (probe 12 centre)
        let drops = sides |> Array.map (fun (ahead, behind) -> 2.0 * centre.Height - ahead - behind)
        let hessian = Mat.ofDiagonal drops
        for a in 0 .. moving.Length - 1 do
            for b in 0 .. a - 1 do
                let pair = [| moving[a]; moving[b] |]
                let corner sign = (moved pair (fun k -> sign * widths[pair[k]]) centre).Height
                hessian[a, b] <-
                    if isRough then
                        (fst sides[a] - corner 1.0) + (fst sides[b] - centre.Height)
                    else
                        0.5 * (2.0 * centre.Height - corner 1.0 - corner -1.0 - drops[a] - drops[b])
                hessian[b, a] <- hessian[a, b]
        if moving.Length = 0 || Vec.firstNonFinite hessian.Data >= 0 then
            None
        else
            let eigen = (Border.toMatrix hessian).Evd Symmetricity.Symmetric
            Some
                { Moving = moving
                  Widths = Vec.pick moving widths
                  Slopes = Border.toVector (sides |> Array.map (fun (ahead, behind) -> 0.5 * (ahead - behind)))
                  Curvatures = eigen.D.Diagonal().ToArray()
                  Axes = eigen.EigenVectors }

    /// Newton's step with each curvature taken as positive and raised by `damping`, and the rise that it promises.
    let newton (damping: float) (centre: Trial) (local: Quadratic) : float[] * float =
        let slopes = local.Axes.TransposeThisAndMultiply local.Slopes
        let least = 1e-13 + 1e-15 * abs centre.Height
        let lengths = slopes.MapIndexed(fun k slope -> slope / (max (abs local.Curvatures[k]) least + damping))
        Array.map2 (*) ((local.Axes * lengths).ToArray()) local.Widths, 0.5 * slopes.DotProduct lengths

    /// A higher point, with as much damping as it takes.
    let rec rise (damping: float) (centre: Trial) (local: Quadratic) : Trial option =
        let step, promise = newton damping centre local
        let tooLong = Array.exists2 (fun i length -> parameters[i].Bounds > 0 && abs length > stride) local.Moving step
        let next = if tooLong then centre else moved local.Moving (Array.get step) centre
        if next.Height > centre.Height then
            Some next
        elif promise > 1e-3 * noise centre then
            rise (max (5.0 * damping) (if tooLong then 1e-12 else 1e-2 * fall)) centre local
        else
            None

    /// Puts on its bound each coordinate that has just made a long step toward it, if that is no lower.
    let settle (before: Trial) (after: Trial) : Trial =
        let attempt (trial: Trial) (i: int) =
            let step = trial.At[i] - before.At[i]
            if abs step > 0.4 && (if parameters[i].Bounds = 1 then step < 0.0 else step * trial.At[i] > 0.0) then
                let edge = placed i (step * infinity) trial
                inside[i] <- trial.At[i]
                if edge.Height >= trial.Height then edge else trial
            else
                trial
        Array.fold attempt after bounded

    /// Puts on its bound each coordinate that is within about a thousandth of a standard error of it.
    let finish (summit: Trial) : Trial =
        let attempt (trial: Trial) (i: int) =
            let side = if parameters[i].Bounds = 2 && trial.At[i] > 0.0 then infinity else -infinity
            let edge = if Double.IsFinite trial.At[i] then placed i side trial else trial
            let matters () = (placed i (inside[i] - Math.CopySign(30.0 * stride, side)) trial).Height <> edge.Height
            if Double.IsFinite trial.At[i] && edge.Height >= trial.Height - max 1e-6 (noise trial) then
                inside[i] <- trial.At[i]
                if matters () then edge else trial
            else
                trial
        Array.fold attempt summit bounded

    /// Whether a climb has all but joined an earlier one: it is just below that summit, and near it in each coordinate
    /// that the summit has off its bounds. For a free one, near is a third of a standard error.
    let joins (centre: Trial) (summit: Trial) : bool =
        let isNear (i: int) =
            not (Double.IsFinite summit.At[i])
            || abs (centre.At[i] - summit.At[i]) < (if parameters[i].Bounds = 0 then 30.0 * widths[i] else 0.25)
        centre.Height <= summit.Height && centre.Height > summit.Height - 0.1 && Array.forall isNear all

    /// `known` holds the summits of earlier rough climbs, and is None for the last, exact one.
    let rec climb (known: Trial list option) (left: int) (centre: Trial) : Trial * Convergence =
        let tolerance = if known.IsSome then 1e-3 else options.ToleranceOr 1e-10
        let onward (next: Trial) =
            iterations <- iterations + 1
            options.Report(iterations, -next.Height)
            climb known (left - 1) next
        let arrived (status: Convergence) =
            let next = sweep centre
            if next.Height > centre.Height + max tolerance (noise centre) then onward next else centre, status
        if centre.At |> Array.exists Double.IsFinite |> not then
            arrived Convergence.Converged
        elif bounded |> Array.exists (fun i -> Double.IsFinite centre.At[i] && abs centre.At[i] > reach - stride) then
            centre, Convergence.Diverged
        elif known |> Option.exists (List.exists (joins centre)) then
            centre, Convergence.Converged
        elif left <= 0 then
            centre, Convergence.IterationLimit
        else
            match expand known.IsSome centre with
            | None -> arrived Convergence.Stalled
            | Some local ->
                let _, promise = newton 0.0 centre local
                match if promise > tolerance then rise 0.0 centre local else None with
                | Some next -> onward (settle centre next)
                // Within a hundredth of a standard error, differences may be too coarse to find the way.
                | None -> arrived (if promise <= max tolerance fall then Convergence.Converged else Convergence.Stalled)

    /// The number of steps taken.
    member _.Iterations: int = iterations

    /// The quadratic about a point, in the coordinates that are not on a bound.
    member _.Expand(centre: Trial) : Quadratic option = expand false centre

    /// The highest summit found. Variances compete to explain the same scatter and often make several, so when they are
    /// few, rough climbs from other shares of it come before the last one.
    member _.Run() : Trial * Convergence =
        let limit = options.LimitOr 500
        let origin = visit (parameters |> Array.map _.Origin)
        let first = sweep (if scales.Length > 1 then walk scales origin else origin)
        if first.Height = -infinity then
            Fail.because "The log-likelihood is not finite at the start, nor at any multiple of it that was tried."
        let alone (i: int) = sweep (walk [| i |] (moved (Array.except [ i ] scales) (fun _ -> -6.0 * stride) first))
        let summits = ResizeArray()
        let highest (starts: Trial[]) =
            let rough (start: Trial) =
                let summit, _ = climb (Some(List.ofSeq summits)) (limit - iterations) start
                summits.Add summit
                summit, Array.copy inside
            let best, left =
                starts
                |> Array.filter (fun start -> start.Height > -infinity)
                |> Array.map rough
                |> Array.maxBy (fst >> _.Height)
            left.CopyTo(inside, 0)
            best
        let rivals = if scales.Length > 1 && scales.Length <= 6 then scales else Array.empty
        let leader =
            highest (Array.append [| first |] (if rivals.Length > 2 then Array.map alone rivals else Array.empty))
        let peaks = rivals |> Array.collect (fun i -> Ridge.peaks visit scales i (inside[i] - 3.0 * stride) leader)
        let best = if peaks.Length = 0 then leader else highest (Array.append [| leader |] peaks)
        let summit, status = climb None (limit - iterations) best
        (if status = Convergence.Converged then finish summit else summit), status
