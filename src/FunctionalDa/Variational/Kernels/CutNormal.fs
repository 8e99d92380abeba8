namespace FunctionalDa

open System
open MathNet.Numerics.Integration

/// A limit on one variable x of a normal distribution whose mean is 0, and the tilt λ of a factor exp(−λ x).
[<Struct; NoEquality; NoComparison>]
type internal Wall =
    {
        Below: float
        Above: float
        Tilt: float
        /// A precision that was lent to x so that the normal exists, and which the cut takes back.
        Lent: float
        /// Terms of the cost of x beyond the second order.
        Excess: (float -> float) list
    }

    static member Between(below: float, above: float) : Wall =
        { Below = below; Above = above; Tilt = 0.0; Lent = 0.0; Excess = [] }

/// A normal distribution that walls cut off, replaced after each cut by the normal with the same moments: the
/// assumed-density filter of Maybeck (1982). It is exact for one wall, and for independent ones.
module internal CutNormal =
    let private rule = lazy (GaussLegendreRule(0.0, 1.0, 64))

    /// A normal density is below rounding this many deviations from its mean.
    [<Literal>]
    let Reach = 9.0

    /// The log of the mass, the mean and the variance of N(x; mean, variance) exp(−λ x) between the limits. Quadrature
    /// about the highest point keeps their digits however far out in a tail the limits lie.
    let private cut (mean: float) (variance: float) (wall: Wall) : struct (float * float * float) =
        let deviation, top = sqrt variance, Math.Clamp(mean - wall.Tilt * variance, wall.Below, wall.Above)
        let offset = (top - mean) / deviation
        let slope = offset + wall.Tilt * deviation
        let reach = Reach * Reach / (abs slope + Double.Hypot(slope, Reach))
        let first, last = max -reach ((wall.Below - top) / deviation), min reach ((wall.Above - top) / deviation)
        let points = rule.Value.Abscissas |> Array.map (fun u -> first + u * (last - first))
        let weights = Array.map2 (fun w t -> w * exp (-t * (slope + 0.5 * t))) rule.Value.Weights points
        let total = Array.sum weights
        let centre = Vec.dot weights points / total
        let spread = Vec.dot weights (points |> Array.map (fun t -> (t - centre) * (t - centre))) / total
        let height = -0.5 * (CovarianceOps.LogTwoPi + offset * offset) - wall.Tilt * top
        struct (height + log (total * (last - first)), top + deviation * centre, variance * spread)

    /// The same with the wall's loan and excess. The tail may be exponential or heavier, so the panels of the
    /// quadrature widen outward. The mass is NaN if they do not exhaust it.
    let private cutShaped (mean: float) (variance: float) (wall: Wall) : struct (float * float * float) =
        let top = Math.Clamp(mean - wall.Tilt * variance, wall.Below, wall.Above)
        let width = 1.0 / (1.0 / sqrt variance + abs ((top - mean) / variance + wall.Tilt))
        let cost (x: float) =
            0.5 * ((x - mean) * (x - mean) / variance - wall.Lent * x * x)
            + wall.Tilt * x
            + List.sumBy (fun term -> term x) wall.Excess
        let least, sums = cost top, Array.zeroCreate<float> 3
        let rec outward (side: float) (limit: float) (first: float) : bool =
            let last, before = min limit (4.0 * first + 4.0), Array.copy sums
            for u, w in Array.zip rule.Value.Abscissas rule.Value.Weights do
                let t = side * (first + u * (last - first))
                let mass = w * (last - first) * exp (least - cost (top + width * t))
                Vec.addScaled mass [| 1.0; t; t * t |] sums
            if last >= limit || sums[2] - before[2] <= Roundoff.Given * sums[2] then true
            elif last > 1e6 then sums[0] - before[0] < 1e-3 * sums[0]
            else outward side limit last
        let isWhole = outward 1.0 ((wall.Above - top) / width) 0.0 && outward -1.0 ((top - wall.Below) / width) 0.0
        if isWhole && Double.IsFinite sums[2] then
            let centre = sums[1] / sums[0]
            struct (log (sums[0] * width) - least - 0.5 * (CovarianceOps.LogTwoPi + log variance),
                    top + width * centre,
                    width * width * (sums[2] / sums[0] - centre * centre))
        else
            struct (nan, mean, variance)

    /// The mean of N(centre, variance) between two bounds.
    let mean (lower: float) (upper: float) (centre: float) (variance: float) : float =
        let room = min (centre - lower) (upper - centre)
        if variance = 0.0 || room > Reach * sqrt variance then
            Math.Clamp(centre, lower, upper)
        else
            let struct (_, found, _) = cut centre variance (Wall.Between(lower, upper))
            found

    /// Walls on multiples of one variable become one, since cutting a second time would count the cut twice.
    let private merge (k: Mat) (walls: Wall[]) : (int * Wall) list =
        let isParallel i j = k[i, j] * k[i, j] >= (1.0 - Roundoff.Given) * k[i, i] * k[j, j]
        let join (i: int) (wall: Wall) (j: int) =
            let ratio = k[i, j] / k[i, i]
            let a, b = walls[j].Below / ratio, walls[j].Above / ratio
            { Below = max wall.Below (min a b)
              Above = min wall.Above (max a b)
              Tilt = wall.Tilt + ratio * walls[j].Tilt
              Lent = wall.Lent + ratio * ratio * walls[j].Lent
              Excess = (walls[j].Excess |> List.map (fun term x -> term (ratio * x))) @ wall.Excess }
        let next (rest: int list) =
            match rest with
            | [] -> None
            | i :: others ->
                let same, different = List.partition (isParallel i) others
                Some((i, List.fold (join i) walls[i] same), different)
        List.init walls.Length id
        |> List.filter (fun i -> k[i, i] > 0.0)
        |> List.sortBy (fun i -> min -walls[i].Below walls[i].Above / sqrt k[i, i])
        |> List.unfold next

    /// The tilts that would move the mean by `shift`, for the walls that it touches.
    let private tilted (k: Mat) (shift: float[]) (walls: Wall[]) : Wall[] =
        let touches i = k[i, i] > 0.0 && min -walls[i].Below walls[i].Above < 0.05 * sqrt k[i, i]
        let near = Array.init walls.Length id |> Array.filter touches
        let ridged =
            Mat.init near.Length near.Length (fun i j ->
                k[near[i], near[j]] * (if i = j then 1.0 + Roundoff.Given else 1.0))
        let result = Array.copy walls
        for upper in Option.toList (Cholesky.tryUpper ridged) do
            for i, tilt in Array.zip near (Cholesky.solve upper (Mat.ofColumn (Vec.pick near shift))).Data do
                result[i] <- { walls[i] with Tilt = -tilt }
        result

    let private inTurn (covariance: Mat) (shift: float[]) (walls: Wall[]) : float * float[] =
        let k, means, precisions = Mat.copy covariance, Array.zeroCreate walls.Length, Array.zeroCreate walls.Length
        let absorb (i: int, wall: Wall) =
            let variance, room = k[i, i], min (means[i] - wall.Below) (wall.Above - means[i])
            if variance <= 0.0 || wall.Below >= wall.Above || wall.Tilt = 0.0 && room > Reach * sqrt variance then
                precisions[i] <- wall.Lent
                -wall.Tilt * means[i]
            else
                let isNormal = wall.Lent = 0.0 && wall.Excess.IsEmpty
                let struct (logMass, mean, left) = (if isNormal then cut else cutShaped) means[i] variance wall
                let gain = Vec.scale (1.0 / variance) (Mat.row i k)
                Vec.addScaled (mean - means[i]) gain means
                for j in 0 .. walls.Length - 1 do
                    Vec.addScaledSpan (gain[j] * (left - variance)) (ReadOnlySpan gain) (k.WritableRow j)
                precisions[i] <- max 0.0 (wall.Lent + 1.0 / left - 1.0 / variance)
                logMass
        merge covariance (tilted covariance shift walls) |> List.sumBy absorb, precisions

    /// For N(0, F Fᵀ), pressed against the walls by a force that alone would move its mean by `shift`: the log of the
    /// mass within them, and the precision that each adds to its variable, its loan included. None if they are many
    /// and correlated, or if the mass has no end.
    let within (root: Mapping) (shift: float[]) (walls: Wall[]) : (float * float[]) option =
        let alone (i: int) (variance: float) = inTurn (Mat.ofColumn [| variance |]) [| shift[i] |] [| walls[i] |]
        if walls.Length <= RootVariances.Affordable then
            Some(inTurn (RootVariances.matrixOf walls.Length (Products.square root)) shift walls)
        else
            RootVariances.tryDiagonal (sqrt Vec.Epsilon) walls.Length (Products.square root)
            |> Option.map (Array.mapi alone >> fun each -> Array.sumBy fst each, Array.collect snd each)
        |> Option.filter (fst >> Double.IsNaN >> not)
