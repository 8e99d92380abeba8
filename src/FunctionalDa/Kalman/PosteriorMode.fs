namespace FunctionalDa

/// The mode of the posterior under a nonlinear observation, by Gauss–Newton on the cost |w|² + |y − h(x + Uᵀ w)|² in
/// the norm of R, after Bell and Cathey (1993).
module internal PosteriorMode =
    /// The most standard deviations that a variable lies from zero.
    let private offset (prior: Gaussian) : float =
        (prior.Centre, prior.Covariance.Variances)
        ||> Array.fold2 (fun most x variance -> if variance > 0.0 then max most (abs x / sqrt variance) else most) 0.0

    let private state (prior: Gaussian) (w: float[]) : float[] =
        Vec.add prior.Centre (Mat.transposeTimesVector prior.Covariance.Upper w)

    /// The change in a cost that rounding could hide. On an offset it is only as fine as the last places of x and h(x).
    let private costBlur (prior: Gaussian) (image: Image) (cost: float) : float =
        if CovarianceOps.isDefinite image.Added.Value then
            let places = Vec.norm (CovarianceOps.whitenVector image.Added.Value image.Expected) + offset prior
            10.0 * Roundoff.Computed * cost + Roundoff.Stored * places * sqrt cost
        else
            0.0

    /// The analysis at the end of a search from `first`, and the cost there.
    let private search
        (options: SolverOptions)
        (present: Observation)
        (prior: Gaussian)
        (first: float[])
        : Update<Gaussian> * float =
        let h, upper, state = present.Parts.Mapping, prior.Covariance.Upper, state prior
        let origin = Array.zeroCreate upper.Rows
        let cost (noise: Covariance) (w: float[]) =
            let misfit = Observation.residual (h.Apply(state w)) present
            // Errors that are singular give no cost by which to judge a step.
            if CovarianceOps.isDefinite noise then
                Vec.dot w w + Vec.dot misfit (CovarianceOps.solve noise misfit)
            else
                0.0 * Vec.norm misfit
        let rec from (iteration: int) (previous: float[], taken: float) (w: float[]) : Update<Gaussian> * float =
            let x = state w
            let image = Image.tangent present.Parts.Periods h (Image.noiseOf present) x upper
            let innovation =
                Vec.add (Observation.residual image.Expected present) (Mat.transposeTimesVector image.Spread w)
            let solved = Image.condition present (prior, x) (origin, Mat.identity upper.Rows) innovation image
            let covariance = Covariance.OfRows(Mat.times solved.Posterior.Finite.Upper upper)
            let step, here = Vec.sub solved.Posterior.Centre w, cost image.Added.Value w
            let finish (at: float[]) (status: Convergence) =
                let recalled = if isNull solved.Posterior.Magnitudes then null else Array.map abs prior.Centre
                let posterior = Gaussian(covariance, state at).Recalling(recalled).Recalling prior.Magnitudes
                Update(posterior, solved.Diagnostics.WithStatus status), here
            let within (tolerance: float) =
                (Mat.transposeTimesVector upper step, covariance.Variances, x)
                |||> Array.map3 (fun move variance xi ->
                    abs move - tolerance * sqrt variance - 2.0 * Roundoff.Stored * abs xi)
                |> Array.forall (fun excess -> excess <= 0.0)
            let along (length: float) = Vec.mix 1.0 w length step
            let blur = costBlur prior image here
            // Where the residual is large a full step overshoots, so halving goes on for as long as it helps.
            let rec shorten (length: float) (value: float) =
                let half = if length > 1e-9 then cost image.Added.Value (along (0.5 * length)) else nan
                if value <= here + blur && not (half < value - blur) then Some length
                elif length > 1e-9 then shorten (0.5 * length) half
                else None
            options.Report(iteration, 0.5 * here)
            let full = lazy (cost image.Added.Value (along 1.0))
            let isTooFlat () = iteration > 1 && abs (full.Value - here) < 4.0 * blur
            // Where the cost cannot judge a step, the secant through the last two steps still can.
            let secant () =
                let length = taken * Vec.dot previous previous / Vec.dot previous (Vec.sub previous step)
                if length > 0.0 && length < 1.0 then length else 1.0
            if
                within (options.ToleranceOr 1e-5)
                || (isTooFlat () && within 1e-3 && Vec.norm step >= Vec.norm previous)
            then
                finish (along 1.0) Convergence.Converged
            else
                match if isTooFlat () then Some(secant ()) else shorten 1.0 full.Value with
                | None -> finish w Convergence.Stalled
                | Some length when iteration >= options.LimitOr 50 -> finish (along length) Convergence.IterationLimit
                | Some length -> from (iteration + 1) (step, length) (along length)
        from 1 (origin, 1.0) first

    /// The innovations are those of the prior, whatever point the search ended on.
    let private reported (present: Observation) (prior: Gaussian) (last: Update<Gaussian>) : Update<Gaussian> =
        let misfit () =
            { (Image.analysis Image.firstOrder present prior).Diagnostics.Misfit.Value with
                LogLikelihood = last.Diagnostics.LogLikelihood }
        Update(
            last.Posterior,
            Diagnostics(misfit).WithStatus(last.Diagnostics.Status).Rejecting(Seq.toArray last.Diagnostics.Rejected)
        )

    /// The prior's mean, unless the angles lie on other turns than the nearest to it. Then the linear answer on those.
    let private firstGuess (present: Observation) (prior: Gaussian) : float[] =
        let origin = Array.zeroCreate prior.Covariance.Upper.Rows
        if present.Parts.Periods.IsNone || present.Size = 1 then
            origin
        else
            let image = Image.observed Image.firstOrder present prior
            match Image.innovation present image with
            | settled when settled = Observation.residual image.Expected present -> origin
            | settled ->
                (Image.condition present (prior, prior.Centre) (origin, Mat.identity origin.Length) settled image)
                    .Posterior.Centre

    /// The analysis, linearized about the mode that a search from the prior's mean finds.
    let find (options: SolverOptions) (present: Observation) (prior: Gaussian) : Update<Gaussian> =
        search options present prior (firstGuess present prior) |> fst |> reported present prior

    /// Fixed directions that favour no variable.
    let private direction (index: int) (prior: Gaussian) : float[] =
        Key(uint64 index).Normals prior.Covariance.Upper.Rows

    /// The values that have no slope at the mean, and yet change in proportion to a short step, as a range does at its
    /// origin. A smooth minimum changes as the square.
    let private singular (present: Observation) (prior: Gaussian) (image: Image) : int[] =
        let flat = [| 0 .. present.Size - 1 |] |> Array.filter (fun i -> Vec.maxAbs (Mat.column i image.Spread) = 0.0)
        if flat.Length = 0 || present.Parts.Mapping.IsLinear then
            Array.empty
        else
            let length = max 1e-6 (min 0.1 (Roundoff.Gathered * offset prior))
            let change (t: float) =
                try
                    Vec.sub (present.Parts.Mapping.Apply(state prior (Vec.scale t (direction 0 prior)))) image.Expected
                with :? AssimilationException ->
                    Array.create present.Size nan
            let far, close = change length, change (length / 32.0)
            flat
            |> Array.filter (fun i ->
                abs close[i] > 0.01 * abs far[i]
                && not (Roundoff.isNoise Roundoff.Computed (abs image.Expected[i]) close[i]))

    /// The mode from several starts about the mean, unless they show two that are about as good, or it is the mean.
    let private tryUnique (options: SolverOptions) (present: Observation) (prior: Gaussian) : Update<Gaussian> option =
        let ends =
            [ for index in 0..3 do
                  for side in [ 0.5; -0.5 ] do
                      try
                          search options present prior (Vec.scale side (direction index prior))
                      with :? AssimilationException ->
                          () ]
            |> List.sortBy snd
        match ends with
        | (best, least) :: others when best.Diagnostics.Status = Convergence.Converged ->
            let isBeyond (deviations: float) (other: Gaussian) =
                (Vec.sub other.Centre best.Posterior.Centre, best.Posterior.Finite.Variances)
                ||> Array.exists2 (fun gap variance -> abs gap > deviations * sqrt variance)
            let isRival (other: Update<Gaussian>, cost: float) =
                cost < least + 9.0
                && other.Diagnostics.Status = Convergence.Converged
                && isBeyond 0.1 other.Posterior
            if List.exists isRival others || not (isBeyond 1.0 prior) then None else Some best
        | _ -> None

    /// An analysis by derivatives at the mean, `regular`, which gets the linearization there. Where the operator has no
    /// derivative, that would ignore the values. They are then linearized about the posterior's mode, or rejected if
    /// it has several.
    let atSingularity
        (options: SolverOptions)
        (observation: Observation)
        (prior: Gaussian)
        (regular: Observation -> Image -> Update<Gaussian>)
        : Update<Gaussian> =
        Image.analysisBy observation prior (fun present ->
            let linearized (values: Observation) = Image.observed Image.firstOrder values prior
            let image = linearized present
            match singular present prior image with
            | [||] -> regular present image
            | indices ->
                tryUnique options present prior
                |> Option.defaultWith (fun () ->
                    let values =
                        present.Parts.Values |> Array.mapi (fun i y -> if Array.contains i indices then nan else y)
                    let rest =
                        Update.ofPresent (present.At(present.Time, values)) prior.Size prior (fun kept ->
                            regular kept (linearized kept))
                    let reason =
                        "the operator has no derivative at the estimate. Start from another point, or use the UKF"
                    let rejected =
                        indices |> Array.map (fun i -> Rejection(i, RejectionKind.NoDerivative, nan, reason))
                    Update(rest.Posterior, rest.Diagnostics.Rejecting rejected)))
