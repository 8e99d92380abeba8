namespace FunctionalDa

/// [x; w] → f(x) + w
[<Sealed>]
type internal AddedErrorMapping(f: Mapping) =
    inherit Mapping(2 * f.Inputs, f.Inputs)
    let n = f.Inputs

    override _.IsLinear = f.IsLinear
    override _.IsDifferenced = f.IsDifferenced
    override _.Within(deviations) = AddedErrorMapping(f.Within deviations[.. n - 1])
    override _.Apply(x) = Vec.add (f.Apply x[.. n - 1]) x[n..]
    override _.Tangent(x, v) = Mat.add (f.Tangent(x[.. n - 1], Mat.rowRange 0 n v)) (Mat.rowRange n n v)
    override _.Adjoint(x, weights) = Array.append (f.Adjoint(x[.. n - 1], weights)) weights

/// An observation with no missing value, as a window reads it.
[<NoEquality; NoComparison>]
type internal Reading =
    {
        Of: Observation
        /// From the state to the predictions, followed by any parameters of the errors.
        Predictor: Mapping
        Term: float[] -> Penalty
        /// The periods of the state's angles.
        Turns: float[] option
    }

/// A piece of a window. The state at the end of each leg is stored, and nothing within one.
[<NoEquality; NoComparison; RequireQualifiedAccess>]
type internal Leg =
    /// The model, from the state followed by any model error in units of its deviation.
    | Advance of step: Mapping
    | Observe of reading: Reading

module internal Leg =
    /// The same values, with finite differences that do not straddle the cut of an angle.
    let rec private acrossCutsWithin (deviations: float[]) (periods: float[] option) (f: Mapping) : Mapping =
        if periods.IsSome && f.IsDifferenced then
            { new Mapping(f.Inputs, f.Outputs) with
                member _.Apply(x) = f.Apply x
                member _.ApplyColumns(members) = f.ApplyColumns members
                member _.IsDifferenced = true
                member _.Within(others) = acrossCutsWithin others periods f

                member _.Tangent(x, directions) =
                    let near = Angle.continuousAt periods x f
                    (if isNull deviations then near else near.Within deviations).Tangent(x, directions) }
        else
            f

    let private acrossCuts (periods: float[] option) (f: Mapping) : Mapping = acrossCutsWithin null periods f

    /// The model without its noise. A long interval is cut so that its adjoint holds about √steps states at a time.
    let strong (model: Model) (interval: Interval) : Leg[] =
        let parts = model.Parts interval
        let count = parts.Count
        let length = max 64 (int (sqrt (float count)))
        [| for first in 0..length .. count - 1 do
               let last = min (first + length) count - 1
               let piece = Interval(parts[first].Start, parts[last].Finish)
               Leg.Advance(acrossCuts model.Periods (model.Flow piece)) |]

    /// Each step of the model, with as many more unknowns as its noise's covariance has rank.
    let weak (model: Model) (interval: Interval) : Leg[] =
        let smooth = acrossCuts model.Periods
        let noisy (step: Transition) (noise: Covariance) (joint: Mapping) : Mapping =
            match Products.rootOf noise with
            | root when root.Inputs = 0 -> smooth step.Mapping
            | root -> ComposedMapping(PairMapping(Mapping.identity model.Size, root), joint)
        model.Transitions interval
        |> Array.map (fun step ->
            match step.Noise with
            | Noise.Absent -> Leg.Advance(smooth step.Mapping)
            | Noise.Added q -> Leg.Advance(noisy step q (AddedErrorMapping(smooth step.Mapping)))
            | Noise.Inside(joint, q) -> Leg.Advance(noisy step q (smooth joint)))

    /// The values that are present, if any. Those that read the model's angles are angles, as tried at a `typical` state.
    let observe (model: Model) (typical: unit -> float[]) (observation: Observation) : Leg[] =
        if observation.IsEmpty then
            Array.empty
        else
            let present = observation.WithoutMissing() |> Observation.reading model.Periods typical
            let h = acrossCuts present.Parts.Periods present.Parts.Mapping
            let predictor: Mapping =
                match present.Parts.Errors with
                | Errors.Shaped(_, parameters) ->
                    let twice = PickMapping(h.Inputs, Array.init (2 * h.Inputs) (fun i -> i % h.Inputs))
                    ComposedMapping(twice, PairMapping(h, parameters))
                | _ -> h
            [| Leg.Observe
                   { Of = present
                     Turns = model.Periods
                     Predictor = predictor
                     Term = Penalty.ofObservation CountCurvature.Expected present } |]
