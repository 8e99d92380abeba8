namespace FunctionalDa

/// A linear map that is known by its products with the columns of a matrix, and by those of its transpose.
[<Sealed>]
type internal ProductMapping(inputs: int, outputs: int, times: Mat -> Mat, transposed: float[] -> float[]) =
    inherit Mapping(inputs, outputs)

    override _.IsLinear = true
    override _.Apply(x) = (times (Mat.ofColumn x)).Data
    override _.ApplyColumns(members) = times members
    override _.Tangent(_, directions) = times directions
    override _.Adjoint(_, weights) = transposed weights

/// [x; w] → f(x) + w
[<Sealed>]
type internal AddedErrorMapping(f: Mapping) =
    inherit Mapping(2 * f.Inputs, f.Inputs)
    let n = f.Inputs

    override _.IsLinear = f.IsLinear
    override _.Apply(x) = Vec.add (f.Apply x[.. n - 1]) x[n..]
    override _.Tangent(x, v) = Mat.add (f.Tangent(x[.. n - 1], Mat.rowRange 0 n v)) (Mat.rowRange n n v)
    override _.Adjoint(x, weights) = Array.append (f.Adjoint(x[.. n - 1], weights)) weights

/// A piece of a window. The state at the end of each leg is stored, and nothing within one.
[<NoEquality; NoComparison; RequireQualifiedAccess>]
type internal Leg =
    /// The model, from the state followed by any model error in units of its deviation.
    | Advance of step: Mapping
    /// An observation with no missing value.
    | Observe of observation: Observation * penalty: (float[] -> Penalty)

module internal Leg =
    /// The same values, with finite differences that do not straddle the cut of an angle.
    let private acrossCuts (periods: float[] option) (f: Mapping) : Mapping =
        if periods.IsSome && f.IsDifferenced then
            { new Mapping(f.Inputs, f.Outputs) with
                member _.Apply(x) = f.Apply x
                member _.ApplyColumns(members) = f.ApplyColumns members
                member _.Tangent(x, directions) = (Angle.continuousAt periods x f).Tangent(x, directions) }
        else
            f

    /// The model without its noise. A long interval is cut so that its adjoint holds about √steps states at a time.
    let strong (model: Model) (interval: Interval) : Leg[] =
        let count = model.StepCount interval
        let length = max 64 (int (sqrt (float count)))
        [| for first in 0..length .. count - 1 do
               let last = min (first + length) count - 1
               let piece = Interval(Model.Part(interval, first, count).Start, Model.Part(interval, last, count).Finish)
               Leg.Advance(acrossCuts model.Periods (model.Flow piece)) |]

    /// [x; w] → [x; L w], where L Lᵀ is the noise's covariance.
    let private colouring (size: int) (noise: Covariance) : Mapping =
        let times (v: Mat) =
            Mat.stack (Mat.rowRange 0 size v) (CovarianceOps.colour noise (Mat.rowRange size noise.RootSize v))
        let transposed (w: float[]) = Array.append w[.. size - 1] (CovarianceOps.rootTransposedTimes noise w[size..])
        ProductMapping(size + noise.RootSize, size + noise.Size, times, transposed)

    /// Each step of the model, with its noise as an unknown.
    let weak (model: Model) (interval: Interval) : Leg[] =
        let smooth = acrossCuts model.Periods
        model.Transitions interval
        |> Array.map (fun step ->
            match step.Noise with
            | Noise.Absent -> Leg.Advance(smooth step.Mapping)
            | Noise.Added q ->
                Leg.Advance(ComposedMapping(colouring model.Size q, AddedErrorMapping(smooth step.Mapping)))
            | Noise.Inside(joint, q) -> Leg.Advance(ComposedMapping(colouring model.Size q, smooth joint)))

    /// The values that are present, if any.
    let observe (observation: Observation) : Leg[] =
        if observation.IsEmpty then
            Array.empty
        else
            let parts = observation.WithoutMissing().Parts
            let present = Observation { parts with Mapping = acrossCuts parts.Periods parts.Mapping }
            [| Leg.Observe(present, Penalty.ofObservation CountCurvature.Expected present) |]
