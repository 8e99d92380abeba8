namespace FunctionalDa

open System

/// Finds the unknown parameters of a sum of components. The search sees each ARMA polynomial that is wholly unknown
/// through its partial autocorrelations, whose bounds keep it stationary or invertible.
module internal SeriesSearch =
    /// How near a stationary component may come to a random walk.
    [<Literal>]
    let private Persistent = 0.9999

    /// The places of each polynomial that is wholly unknown, with −1 for a moving average and 1 for an autoregression.
    let private polynomials (sum: Sum) (given: float[]) : (int[] * float)[] =
        [| for own in sum.Placed do
               for role, sign in [ Role.Ar, 1.0; Role.Ma, -1.0 ] do
                   let places =
                       Array.init own.Parameters.Length ((+) own.FirstParameter)
                       |> Array.filter (fun i -> snd sum.Parameters[i] = role)
                   if places.Length > 0 && Vec.pick places given |> Array.forall Double.IsNaN then
                       places, sign |]

    /// Where the searches begin. Each variance explains a share of the typical change from one value to the next. An
    /// ARMA has maxima of either sign, and a cycle has one at each peak of the spectrum, so they start in several places.
    let private starts
        (likelihood: SeriesLikelihood)
        (sum: Sum)
        (given: float[])
        (partial: int[])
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
        let leans = if partial.Length = 0 then [| 0.0 |] else [| 0.6; -0.4 |]
        Array.indexed sum.Parameters
        |> Array.fold tuned (leans |> Array.map (guess >> Array.init given.Length))

    /// All the parameters, their standard errors, and the status.
    let run (options: SolverOptions) (data: SeriesData) (sum: Sum) (given: float[]) : float[] * float[] * Convergence =
        let unknown = Array.init given.Length id |> Array.filter (fun i -> Double.IsNaN given[i])
        let likelihood = SeriesLikelihood(sum, data)
        let needed = max 2 (unknown.Length + likelihood.Rank)
        if likelihood.Count < needed then
            let most = max 2 (unknown.Length + sum.DiffuseStates.Length)
            Check.refuse "data" $"Fitting this model needs {most} values, and there are {likelihood.Count}."
        let whole = polynomials sum given
        let partial = whole |> Array.collect fst
        let placed (places: int[]) (some: float[]) (all: float[]) =
            let values = Array.copy all
            places |> Array.iteri (fun k i -> values[i] <- some[k])
            values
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
            let result = likelihood.At(natural point)
            if Double.IsNaN result then -infinity else result
        let search (start: float[]) =
            MaximumLikelihood.fit options (Array.map (parameter true start) unknown) (fun some ->
                height (placed unknown some given))
        let isVariance (i: int) = (snd sum.Parameters[i]).IsVariance
        let errors = Array.create given.Length nan
        let noisy =
            Vec.maxAbs data.Deviations > 0.0
            || Array.indexed given |> Array.exists (fun (i, v) -> isVariance i && v > 0.0)
        let origins = starts likelihood sum given partial height
        if likelihood.IsExact && not noisy then
            natural origins[0] |> Array.mapi (fun i v -> if isVariance i then 0.0 else v), errors, Convergence.Diverged
        else
            let best = origins |> Array.map search |> Array.maxBy _.LogLikelihood
            let point = placed unknown (best.Estimate.ToArray()) given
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
