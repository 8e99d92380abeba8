namespace FunctionalDa

open System

/// One observed value, as a function of what a member predicts.
[<NoEquality; NoComparison>]
type internal ScalarLikelihood =
    {
        /// The prediction that explains it best.
        Peak: float
        /// About how far from that it is still explained. It is 0 for a value without error.
        Width: float
        /// The log-likelihood, to within a constant.
        Log: float -> float
    }

/// Bayes' rule in one dimension, for the prior that gives each of the N + 1 gaps among N members the same probability.
/// It is uniform between members, so equal members make a point mass. Beyond them it is the tail of a Gaussian with
/// their deviation, cut off at any bound.
module internal RankHistogram =
    /// Points a sixth of `width` apart, to five widths on either side of `centre`.
    let private around (centre: float) (width: float) : float[] =
        Array.init 61 (fun k -> centre + float (k - 30) * width / 6.0)

    /// The posterior as pieces, with the ends, the log mass and the prior's log density of each. They are short
    /// wherever the likelihood, a tail or their product changes fast.
    let private pieces (sorted: float[]) (deviation: float) (lower: float, upper: float) (value: ScalarLikelihood) =
        let count = sorted.Length
        let inset = -deviation * MathNet.Numerics.Distributions.Normal.InvCDF(0.0, 1.0, 1.0 / float (count + 1))
        let first, last = sorted[0] + inset, sorted[count - 1] - inset
        // Where a Gaussian's peak lies beyond the range, it falls from the nearer end as an exponential does.
        let focus (low: float) (high: float) (peak: float) (width: float) =
            let centre = Math.Clamp(peak, low, high)
            around centre (min width (2.0 * width * width / abs (peak - centre)))
        let share = deviation * deviation / (deviation * deviation + value.Width * value.Width)
        let tail (low: float) (high: float) (centre: float) =
            Array.append
                (focus low high centre deviation)
                (focus low high (centre + share * (value.Peak - centre)) (sqrt share * value.Width))
        let near = focus lower upper value.Peak value.Width
        let found = ResizeArray<struct (float * float * float * (float -> float))>()
        let gap (low: float) (high: float) (more: float[]) (logPrior: float -> float) =
            let inside = more |> Array.filter (fun x -> x > low && x < high)
            let cuts = Array.concat [ [| low; high |] |> Array.filter Double.IsFinite; inside ] |> Array.sort
            if cuts[0] = cuts[cuts.Length - 1] then
                found.Add(struct (cuts[0], cuts[0], value.Log cuts[0], logPrior))
            else
                let middle (k: int) = 0.5 * (cuts[k] + cuts[k + 1])
                let logs = Array.init (cuts.Length - 1) (fun k -> log (cuts[k + 1] - cuts[k]) + logPrior (middle k))
                let total = log (Array.sumBy exp logs)
                logs
                |> Array.iteri (fun k mass ->
                    found.Add(struct (cuts[k], cuts[k + 1], mass - total + value.Log(middle k), logPrior)))
        let outer (low: float) (high: float) (centre: float) =
            gap low high (Array.append near (tail low high centre)) (fun x -> -0.5 * pown ((x - centre) / deviation) 2)
        outer lower sorted[0] first
        for j in 1 .. count - 1 do
            gap sorted[j - 1] sorted[j] near (fun _ -> 0.0)
        outer sorted[count - 1] upper last
        found

    /// The point of a piece below which lies `share` of its mass, if its log density is linear.
    let private within (low: float) (high: float) (logDensity: float -> float) (share: float) : float =
        let at (part: float) = low + part * (high - low)
        let rise = Math.Clamp(2.0 * (logDensity (at 0.75) - logDensity (at 0.25)), -30.0, 30.0)
        at (if abs rise < 1e-5 then share else log (1.0 + share * (exp rise - 1.0)) / rise)

    /// The posterior's quantiles at 1 / (N + 1), …, N / (N + 1), from members in ascending order and within the bounds.
    let posterior
        (sorted: float[])
        (deviation: float)
        (lower: float, upper: float)
        (value: ScalarLikelihood)
        : float[] =
        if Roundoff.isNoise Roundoff.Computed (abs value.Peak) value.Width then
            Array.create sorted.Length (Math.Clamp(value.Peak, lower, upper))
        else
            let parts = pieces sorted deviation (lower, upper) value
            let struct (masses, _) = Weights.normalize [| for struct (_, _, logMass, _) in parts -> logMass |]
            let quantiles = Array.zeroCreate sorted.Length
            let mutable k, below = 0, 0.0
            for j in 0 .. sorted.Length - 1 do
                let wanted = float (j + 1) / float (sorted.Length + 1)
                while k < masses.Length - 1 && below + masses[k] < wanted - Roundoff.Gathered do
                    below <- below + masses[k]
                    k <- k + 1
                let struct (low, high, _, logPrior) = parts[k]
                quantiles[j] <-
                    if below + masses[k] <= wanted + Roundoff.Gathered then
                        high
                    else
                        within low high (fun x -> logPrior x + value.Log x) ((wanted - below) / masses[k])
            quantiles
