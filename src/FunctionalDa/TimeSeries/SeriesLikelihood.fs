namespace FunctionalDa

open System

/// The likelihood of one series under a sum of components, for many values of the parameters in turn.
///
/// The diffuse start δ is handled as de Jong (1991) does, which stays accurate where the first few values hardly tell
/// the states apart, as with slow harmonics. Beside the mean, the filter carries its derivative by each element of δ.
/// The innovations are then e + E δ, and with E = Q R
///
///     −2 log L = (N − d) log 2π + Σ log F + 2 log det R + the least |e + E δ|²
///
/// Once the values so far determine δ well, it is folded into the mean and P, and the filter goes on plainly.
[<Sealed>]
type internal SeriesLikelihood(sum: Sum, data: SeriesData) =
    let n, y, times = sum.Size, data.Values, data.Times
    let present = Array.init y.Length id |> Array.filter (fun i -> not (Double.IsNaN y[i]))
    let span = if present.Length > 1 then times[Array.last present] - times[present[0]] else 0.0
    let usualStep = if sum.IsStepped || span = 0.0 then 1.0 else span / float (present.Length - 1)

    /// Parameters at which nothing vanishes by chance.
    let example = sum.Parameters |> Array.map (fun (_, role) -> if role.IsPeriod then 7.0 else 0.001)

    /// The steps after each row, or the time where they need not be whole.
    let gaps =
        let steps = Model.Discrete(1.0, Operator.Identity 1)
        Array.init y.Length (fun i ->
            let gap = Interval(times[i], times[min (i + 1) (y.Length - 1)])
            if sum.IsStepped then float (steps.StepCount gap) else gap.Duration)

    // A level takes up any constant, so a far origin is taken from the values and the regressors.
    let originOf (column: float[]) =
        if present.Length > 0 && sum.Parts |> Array.exists (Component.family >> (=) "level") then
            column[present[0]]
        else
            0.0

    let origin = originOf y

    /// The states whose loadings change with time, and those loadings for each row.
    let moving, loadings =
        let regressors = data.RegressorsOf sum |> Array.map (fun column -> column, originOf column)
        let states =
            [| for own in sum.Placed do
                   if own.Part.IsHarmonics || own.Part.IsRegression then
                       yield! seq { own.FirstState .. own.FirstState + own.States.Length - 1 } |]
        let table = Mat.zeros y.Length states.Length
        for i in (if states.Length = 0 then Array.empty else present) do
            let row = sum.Loadings(example, times[i])
            for (_, state), (column, first) in Array.zip sum.Regressors regressors do
                row[state] <- column[i] - first
            (Vec.pick states row).CopyTo(table.WritableRow i)
        states, table

    let seen =
        let row = sum.Loadings(example, 0.0)
        [| 0 .. n - 1 |] |> Array.filter (fun j -> row[j] <> 0.0 || Array.contains j moving)

    let t, q = Mat.zeros n n, Mat.zeros n n
    let still = Pattern.ofExample (Mat.identity n) q

    let pattern =
        sum.Write(example, 0.7, t, q)
        Pattern.ofExample t q

    let filter = SparseFilter(n, 1 + sum.DiffuseStates.Length)
    let surprises = Array.zeroCreate<float>(1 + sum.DiffuseStates.Length)

    /// Starts with a zero mean and P, and the derivatives by the states `unknown`.
    let start (unknown: int[]) : unit =
        filter.Clear()
        Array.Clear surprises
        for k in 0 .. unknown.Length - 1 do
            filter.Mean(k + 1)[unknown[k]] <- 1.0

    /// Takes the rows from `first` to before `last` through `count` means. `noise` gives a row's variance, and each
    /// row of `kept`, if there is one, receives [E e]. It returns Σ log F and Σ e².
    let run
        (values: float[])
        (noise: int -> float)
        (count: int)
        (kept: Mat)
        (first: int)
        (last: int)
        : struct (float * float) =
        let z = sum.Loadings(values, 0.0)
        let mutable written, used = 1.0, 0
        let mutable logs, product, squares, floor = 0.0, 1.0, 0.0, 0.0
        sum.Write(values, written, t, q)
        for i in first .. last - 1 do
            if Double.IsNaN y[i] then
                filter.Skip()
            else
                for k in 0 .. moving.Length - 1 do
                    z[moving[k]] <- loadings[i, k]
                let variance = filter.Observe(seen, z, y[i] - origin, noise i, surprises, count)
                // A second exact value at one time leaves a variance that is only rounding error.
                product <- if variance > floor then product * variance else nan
                floor <- if gaps[i] = 0.0 then 1e-13 * variance else 0.0
                if not (product > 1e-30 && product < 1e30) then
                    logs <- logs + log product
                    product <- 1.0
                squares <- fma surprises[0] surprises[0] squares
                if not (isNull kept) then
                    Array.blit surprises 1 kept.Data (used * count) (count - 1)
                    kept[used, count - 1] <- surprises[0]
                    used <- used + 1
            if not sum.IsStepped && gaps[i] > 0.0 && gaps[i] <> written then
                written <- gaps[i]
                sum.Write(values, written, t, q)
            filter.Step((if gaps[i] = 0.0 then still else pattern), t, q, surprises, count)
            for _ in 2 .. (if sum.IsStepped then int gaps[i] else 0) do
                filter.Skip()
                filter.Step(pattern, t, q, surprises, count)
        struct (logs + log product, squares)

    /// [X y], where y = X δ when no component has noise: a row for each value that is present.
    let design =
        let rows = Mat.zeros present.Length surprises.Length
        start sum.DiffuseStates
        let quiet =
            Array.map2 (fun (_, role: Role) value -> if role.IsVariance then 0.0 else value) sum.Parameters example
        run quiet (fun _ -> 1.0) rows.Columns rows 0 y.Length |> ignore
        rows

    /// The columns of the design that are not, but for rounding, combinations of earlier ones.
    let independent =
        let root, basis = Orthogonal.triangularize design, ResizeArray<float[]>()
        let isNew (j: int) =
            let column = Mat.column j root
            let length = Vec.norm column
            for direction in Seq.append basis basis do
                Vec.addScaled -(Vec.dot direction column) direction column
            let isValues = j = root.Columns - 1
            let least =
                if isValues then
                    1e-13 * length + Vec.Epsilon * abs origin * sqrt (float present.Length)
                else
                    1e-11 * length
            let left = Vec.norm column
            if left > least then
                basis.Add(Vec.scale (1.0 / left) column)
            left > least
        [| 0 .. root.Columns - 1 |] |> Array.filter isNew

    let columns = independent |> Array.filter (fun j -> j < sum.DiffuseStates.Length)
    let unknown, d = Vec.pick columns sum.DiffuseStates, columns.Length

    /// The number of values after which δ is folded in. From there on, its uncertainty adds no more than a million times
    /// the noise to all the forecasts together, so P loses at most six digits.
    let opening =
        let x = Mat.pickColumns columns design
        let lengths = Mat.ofDiagonal (Array.map sqrt (Mat.columnSquares x))
        let rec enough (count: int) =
            if count >= x.Rows then
                x.Rows
            elif
                Vec.norm (Cholesky.solveLower (Orthogonal.triangularize (Mat.rowRange 0 count x)) lengths).Data < 1e3
            then
                count
            else
                enough (count + 1 + count / 2)
        if d = 0 then 0 else enough d

    /// The logarithms and the squares of −2 log L.
    let terms (values: float[]) : float * float =
        let shared, own = sum.NoiseVariance values, data.Deviations
        let noise (i: int) = fma own[i] own[i] shared
        start unknown
        // Any finite variance may be added to a diffuse one. A step's worth keeps F above 0 when the values are exact.
        let root = sum.StartRoot values
        sum.Write(values, usualStep, t, q)
        for j in unknown do
            root[j, j] <- sqrt (q[j, j] + (if j + 1 < n then t[j, j + 1] * t[j, j + 1] * q[j + 1, j + 1] else 0.0))
        filter.AddSquare root
        let split = if opening < present.Length then present[opening] else y.Length
        let kept = Mat.zeros opening (d + 1)
        let struct (early, _) = run values noise (d + 1) kept 0 split
        let r = Orthogonal.triangularize kept
        let mutable determinant = early
        for j in 0 .. d - 1 do
            determinant <- determinant + 2.0 * log (abs r[j, j])
        if d > 0 && split < y.Length then
            let slopes = Mat.Uninitialized(d, n)
            for k in 0 .. d - 1 do
                filter.Mean(k + 1).CopyTo(slopes.WritableRow k)
            let spread = Cholesky.solveLower (Mat.init d d (fun i j -> r[i, j])) slopes
            Vec.addScaledSpan
                -1.0
                (ReadOnlySpan(Mat.transposeTimesVector spread (Array.init d (fun k -> r[k, d]))))
                (filter.Mean 0)
            filter.AddSquare spread
        let struct (logs, squares) = run values noise 1 null split y.Length
        determinant + logs, squares + (if r.Rows > d then r[d, d] * r[d, d] else 0.0)

    let variances, others =
        Array.init example.Length id |> Array.partition (fun i -> (snd sum.Parameters[i]).IsVariance)
    let hasOwnErrors = Vec.maxAbs data.Deviations > 0.0
    let mutable latest = Array.create example.Length nan, (nan, nan)

    /// The number of values that are present.
    member _.Count: int = present.Length

    /// The number of diffuse states that the data determine. Any others are left at zero.
    member _.Rank: int = d

    /// Whether the components fit the values to rounding with no noise at all.
    member _.IsExact: bool = independent.Length = d

    /// The usual time from one value to the next.
    member _.Step: float = usualStep

    /// The mean square of the change from one value to the next.
    member _.Change: float = Array.pairwise present |> Array.averageBy (fun (i, j) -> (y[j] - y[i]) * (y[j] - y[i]))

    /// The log-likelihood, or NaN where some value has no variance. If the data leave states undetermined, it differs
    /// from the Kalman filter's by a constant.
    member _.At(values: float[]) : float =
        // A search often tries a multiple of all the variances. That multiplies each F, and changes no gain.
        let before = fst latest
        let factor = Array.sum (Vec.pick variances values) / Array.sum (Vec.pick variances before)
        let isMultiple =
            not hasOwnErrors
            && factor > 1e-6
            && factor < 1e6
            && others |> Array.forall (fun i -> values[i] = before[i])
            && variances |> Array.forall (fun i -> abs (values[i] - factor * before[i]) <= 2e-14 * values[i])
        if not isMultiple then
            latest <- Array.copy values, terms values
        let (logs, squares), scale = snd latest, (if isMultiple then factor else 1.0)
        -0.5 * (logs + squares / scale + float (present.Length - d) * (log scale + CovarianceOps.LogTwoPi))
