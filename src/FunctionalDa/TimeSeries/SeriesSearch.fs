namespace FunctionalDa

open System

/// Finds the unknown parameters of a sum of components. The search sees each ARMA polynomial that is wholly unknown
/// through its partial autocorrelations, whose bounds keep it stationary or invertible. One that is partly given starts
/// inside that region, and has no likelihood outside it.
module internal SeriesSearch =
    /// How near a stationary component may come to a random walk.
    [<Literal>]
    let private Persistent = 0.9999

    /// The places of each polynomial with an unknown coefficient, with −1 for a moving average and 1 for an autoregression.
    let private polynomials (sum: Sum) (given: float[]) : (int[] * float)[] =
        [| for own in sum.Placed do
               for role, sign in [ Role.Ar, 1.0; Role.Ma, -1.0 ] do
                   let places =
                       Array.init own.Parameters.Length ((+) own.FirstParameter)
                       |> Array.filter (fun i -> snd sum.Parameters[i] = role)
                   if Vec.pick places given |> Array.exists Double.IsNaN then
                       places, sign |]

    let private placed (places: int[]) (some: float[]) (all: float[]) : float[] =
        let values = Array.copy all
        places |> Array.iteri (fun k i -> values[i] <- some[k])
        values

    /// The first partial autocorrelations from which a partly given polynomial is completed.
    let private heldLeans = [| 0.0; 0.6; -0.4 |]

    /// The starts of a partly given polynomial. A moving average that cannot be invertible has none, and is still a model.
    let private completions (sum: Sum) (given: float[]) (places: int[], sign: float) : float[][] =
        let found = heldLeans |> Array.choose (Stationary.complete (Vec.scale sign (Vec.pick places given)))
        if found.Length = 0 && sign > 0.0 then
            let held =
                [ for i in places do
                      if not (Double.IsNaN given[i]) then
                          fst sum.Parameters[i] ]
            let names = String.Join(", ", held)
            Check.refuse
                "model"
                $"With {names} as given, the autoregression is not stationary at any point that was tried."
        Array.map (Vec.scale sign) found

    /// Where the searches begin. Each variance explains a share of the typical change from one value to the next. An
    /// ARMA has maxima of either sign, and a cycle has one at each peak of the spectrum, so they start in several places.
    let private starts
        (likelihood: SeriesLikelihood)
        (sum: Sum)
        (given: float[])
        (partial: int[])
        (completed: (int[] * float[][])[])
        (height: float[] -> float)
        =
        let change = likelihood.Change
        let guess (lean: float) (i: int) =
            match snd sum.Parameters[i] with
            | _ when not (Double.IsNaN given[i]) -> given[i]
            | Role.Variance power ->
                let share = change / (3.0 * pown likelihood.Step power)
                if Double.IsNormal share then share else 1.0
            | Role.Period(shortest, longest) -> sqrt (shortest * longest)
            | Role.Damping -> 0.9
            | role -> if Array.contains i partial && snd sum.Parameters[i - 1] <> role then lean else 0.0
        let tuned (ranges: float[][]) (i: int, (_, role: Role)) =
            match role with
            | Role.Period(shortest, longest) when Double.IsNaN given[i] ->
                let third (start: float[]) (k: int) =
                    [| for j in 0..15 -> shortest * (longest / shortest) ** ((float (16 * k + j) + 0.5) / 48.0) |]
                    |> Array.map (fun period -> Array.updateAt i period start)
                    |> Array.maxBy height
                Array.init 3 (fun k -> third ranges[k % ranges.Length] k)
            | _ -> ranges
        let leans =
            if completed.Length > 0 then heldLeans
            elif partial.Length > 0 then [| 0.6; -0.4 |]
            else [| 0.0 |]
        let start (k: int) (lean: float) =
            (Array.init given.Length (guess lean), completed)
            ||> Array.fold (fun point (places, found) -> placed places found[k % found.Length] point)
        Array.indexed sum.Parameters |> Array.fold tuned (Array.mapi start leans)

    /// All the parameters, their standard errors, and the status.
    let run (options: SolverOptions) (data: SeriesData) (sum: Sum) (given: float[]) : float[] * float[] * Convergence =
        let unknown = Array.init given.Length id |> Array.filter (fun i -> Double.IsNaN given[i])
        let likelihood = SeriesLikelihood(sum, data)
        let needed = max 2 (unknown.Length + likelihood.Rank)
        if likelihood.Count < needed then
            let most = max 2 (unknown.Length + sum.DiffuseStates.Length)
            Check.refuse "data" $"Fitting this model needs {most} values, and there are {likelihood.Count}."
        let whole, partly =
            polynomials sum given
            |> Array.partition (fun (places, _) -> Vec.pick places given |> Array.forall Double.IsNaN)
        let confined, completed =
            [| for polynomial in partly do
                   let found = completions sum given polynomial
                   if found.Length > 0 then
                       polynomial, (fst polynomial, found) |]
            |> Array.unzip
        let partial = whole |> Array.collect fst
        let natural (point: float[]) =
            whole
            |> Array.fold
                (fun values (places, sign) ->
                    placed places (Vec.scale sign (Stationary.coefficients (Vec.pick places point))) values)
                point
        let parameter (searched: bool) (point: float[]) (i: int) =
            match snd sum.Parameters[i] with
            | Role.Variance _ -> FitParameter.Variance point[i]
            | Role.Period(shortest, longest) -> FitParameter.Bounded(point[i], shortest, longest)
            | Role.Damping -> FitParameter.Bounded(point[i], 0.0, Persistent)
            | _ when searched && Array.contains i partial -> FitParameter.Bounded(point[i], -Persistent, Persistent)
            | _ -> FitParameter.Free point[i]
        let height (point: float[]) =
            let isInside (places: int[], sign: float) = Stationary.holdsFor (Vec.scale sign (Vec.pick places point))
            let result = if Array.forall isInside confined then likelihood.At(natural point) else nan
            if Double.IsNaN result then -infinity else result
        let search (moving: int[]) (start: float[]) =
            MaximumLikelihood.fit options (Array.map (parameter true start) moving) (fun some ->
                height (placed moving some start))
        let isVariance (i: int) = (snd sum.Parameters[i]).IsVariance
        let errors = Array.create given.Length nan
        let noisy =
            Vec.maxAbs data.Deviations > 0.0
            || Array.indexed given |> Array.exists (fun (i, v) -> isVariance i && v > 0.0)
        let origins = starts likelihood sum given partial completed height
        if likelihood.IsExact && not noisy then
            natural origins[0] |> Array.mapi (fun i v -> if isVariance i then 0.0 else v), errors, Convergence.Diverged
        else
            let best = origins |> Array.map (search unknown) |> Array.maxBy _.LogLikelihood
            let reached = placed unknown (best.Estimate.ToArray()) given
            // The region's edge stops a whole search, though the other parameters can still climb.
            let point =
                match unknown |> Array.except (Array.collect fst confined) with
                | rest when best.Status = Convergence.Stalled && rest.Length > 0 && rest.Length < unknown.Length ->
                    placed rest ((search rest reached).Estimate.ToArray()) reached
                | _ -> reached
            let values, searched = natural point, placed unknown (best.StandardErrors.ToArray()) errors
            // A coefficient's error comes from the curvature in the coefficients themselves. Bounds hold the rest still.
            let held =
                whole
                |> Array.map fst
                |> Array.filter (Array.exists (fun i -> Double.IsNaN searched[i]))
                |> Array.concat
            let inside = unknown |> Array.filter (fun i -> not (Double.IsNaN searched[i] || Array.contains i held))
            if partial.Length = 0 then
                values, searched, best.Status
            else
                let local (some: float[]) = likelihood.At(placed inside some values)
                values,
                placed inside (MaximumLikelihood.errorsAtStart (Array.map (parameter false values) inside) local) errors,
                best.Status
