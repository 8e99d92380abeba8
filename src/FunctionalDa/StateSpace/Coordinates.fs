namespace FunctionalDa

open System

/// An ensemble analysis in the unbounded coordinates z of a bounded state x(z).
///
/// An analysis takes one linear step, but h(x(z)) is bent even if h is linear, so that step can miss by orders of
/// magnitude. Then the same analysis is repeated from the same prior with the operator's tangent at a point z*,
///
///     h(x(z)) ≈ h(x(z*)) + H (z − z*),
///
/// and z* moves to the result, until that settles: Gauss–Newton steps to the posterior's mode.
module internal Coordinates =
    /// The bend along the members' moves, in deviations of the error, up to which one step will do.
    [<Literal>]
    let private Straight = 0.25

    /// The tangent's error at the result, in deviations of the error, at which the steps end.
    [<Literal>]
    let private Settled = 1e-3

    [<Literal>]
    let private MostSteps = 50

    /// h(a) − h(b) for each column.
    let private change (observation: Observation) (a: Mat) (b: Mat) : Mat =
        Mat.init a.Rows a.Columns (fun i j -> Angle.wrapAt observation.Parts.Periods i (a[i, j] - b[i, j]))

    /// Whether each row of `gaps` is, in its root mean square, within `limit` deviations of that value's error. A value
    /// without error has a millionth of `sizes` for its deviation.
    let private isWithin (limit: float) (observation: Observation) (sizes: float[]) (gaps: Mat) : bool =
        let errors, squares = observation.Noise.Variances, Mat.rowSquares gaps
        squares
        |> Array.mapi (fun i square ->
            sqrt (square / float gaps.Columns)
            <= limit * (if errors[i] > 0.0 then sqrt errors[i] else 1e-6 * sizes[i]))
        |> Array.forall id

    let private isStraight (observation: Observation) (before: Mat) (after: Mat) : bool =
        let h = observation.Parts.Mapping
        try
            let start, middle = h.ApplyColumns before, h.ApplyColumns(Mat.mix 0.5 before 0.5 after)
            Mat.sub (change observation (h.ApplyColumns after) middle) (change observation middle start)
            |> isWithin Straight observation (Array.map sqrt (Mat.rowSquares start))
        with :? AssimilationException ->
            false // The step overflowed, or left the operator's domain.

    /// The operator, linear about `point` in the bounded rows. It is only ever applied close to that point.
    let private tangent (bounds: Bounds) (point: float[]) (share: float) (observation: Observation) : Mapping =
        let h = observation.Parts.Mapping
        let toward (part: float) (z: Mat) =
            Mat.init z.Rows z.Columns (fun i j ->
                if bounds.Limits i then point[i] + part * (z[i, j] - point[i]) else z[i, j])
        { new Mapping(h.Inputs, h.Outputs) with
            member _.Sites = h.Sites
            member this.Apply(z) = this.ApplyColumns(Mat.ofColumn z).Data
            member _.ApplyColumns(z) =
                let at = h.ApplyColumns(toward 0.0 z)
                Mat.mix 1.0 at (1.0 / share) (change observation (h.ApplyColumns(toward share z)) at) }

    let private iterate
        (bounds: Bounds)
        (analyse: Observation -> Update<Ensemble>)
        (observation: Observation)
        (prior: Mat)
        : Mat * Convergence =
        let h = observation.Parts.Mapping
        let rec from (count: int) (point: float[]) (lastMove: float[]) (lastPull: float[]) =
            let reach =
                Mat.init prior.Rows prior.Columns (fun i j -> if bounds.Limits i then prior[i, j] - point[i] else 0.0)
            let linear = tangent bounds point (min 1.0 (1e-4 / Vec.maxAbs reach.Data)) observation
            let update = analyse (Observation { observation.Parts with Mapping = linear })
            let posterior = update.Posterior.Members
            let mean = Mat.rowMeans posterior
            let hasSettled =
                try
                    let reached = h.Apply mean
                    change observation (Mat.ofColumn reached) (Mat.ofColumn (linear.Apply mean))
                    |> isWithin Settled observation (Array.map abs reached)
                with :? AssimilationException ->
                    false
            if hasSettled then
                posterior, update.Diagnostics.Status
            elif count = MostSteps then
                posterior, Convergence.IterationLimit
            else
                // The tangent of an exponential promises 1 + δ for exp δ, so a long step is taken in logarithms. The
                // secant damps a row that swings about its answer, as where a value lies beyond a bound.
                let pull = Vec.sub mean point |> Array.map (fun delta -> Math.CopySign(Double.LogP1(abs delta), delta))
                let damping i = if pull[i] * lastPull[i] < 0.0 then lastMove[i] / (lastPull[i] - pull[i]) else 1.0
                let move = pull |> Array.mapi (fun i delta -> damping i * delta)
                from (count + 1) (Vec.add point move) move pull
        // The mean of z can lie where x(z) is flat, far below most members. The mean of x cannot.
        from 1 (bounds.Free.Apply(bounds.MeanOf prior)) (Array.zeroCreate prior.Rows) (Array.zeroCreate prior.Rows)

    /// An analysis of z that holds however far the bounded variables move. Its innovations are those of the first step.
    let straightened (bounds: Bounds) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        fun key observation prior ->
            let update = analysis key observation prior
            let used = lazy (update.Diagnostics.Used observation)
            let isAdditive =
                match observation.Parts.Errors with
                | Errors.Gaussian(Noise.Added _) -> true
                | _ -> false
            let after = update.Posterior.Members
            if not isAdditive || used.Value.IsEmpty || after.Columns <> prior.Count then
                update
            else
                let present, rows = used.Value.WithoutMissing(), bounds.Over prior
                let moves i = rows.Limits i && not (after.Row(i).SequenceEqual(prior.Members.Row i))
                if not (Seq.exists moves (seq { 0 .. prior.Size - 1 })) || isStraight present prior.Members after then
                    update
                else
                    let posterior, status = iterate rows (fun linear -> analysis key linear prior) present prior.Members
                    Update(Ensemble posterior, update.Diagnostics.WithStatus status)

    /// An analysis of z as one of x.
    let unbounded (bounds: Bounds) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        fun key observation prior ->
            let confine = (bounds.Over prior).Confine
            if observation.IsEmpty then
                analysis key observation prior
            else
                analysis key (Composition.observe confine observation) (bounds.ToUnbounded prior)
                |> Update.map (fun posterior -> Ensemble(confine.ApplyColumns posterior.Members))
