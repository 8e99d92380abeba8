namespace FunctionalDa

open System
open MathNet.Numerics.LinearAlgebra

/// How observed values scatter about what the operator predicts.
[<NoEquality; NoComparison; RequireQualifiedAccess>]
type internal Errors =
    /// Added to the prediction, or inside the operator.
    | Gaussian of noise: Noise
    /// Each value is a count, with the prediction as its rate.
    | Poisson
    /// observed → predicted → log density
    | Custom of logDensity: (float[] -> float[] -> float)
    /// With parameters that a mapping reads from the state. A family of ours has one for each value.
    | Shaped of family: ErrorFamily * parameters: Mapping

    member this.AreCounts: bool =
        match this with
        | Poisson
        | Shaped(ErrorFamily.NegativeBinomial, _) -> true
        | _ -> false

[<NoEquality; NoComparison>]
type internal ObservationParts =
    {
        Time: float
        Values: float[]
        /// The prediction at zero noise.
        Mapping: Mapping
        Errors: Errors
        /// A row of coordinates for each value, with NaN for those that it lacks.
        Positions: Mat option
        /// For each value, the period at which it wraps, or infinity.
        Periods: float[] option
        /// Whether the mapping holds the inputs of this time.
        HasInputs: bool
    }

/// What was measured at one time, with its own operator, errors and positions. A value of NaN is missing.
[<Sealed>]
type Observation internal (parts: ObservationParts) =
    let missing = parts.Values |> Array.sumBy (fun value -> if Double.IsNaN value then 1 else 0)

    static let assemble (time: float) (values: float[]) (mapping: Mapping) (errors: Errors) : ObservationParts =
        Check.finite "time" time
        Check.notNull "values" values
        Check.size "values" values.Length "the operator's outputs" mapping.Outputs
        let counts = errors.AreCounts
        for i in 0 .. values.Length - 1 do
            if Double.IsInfinity values[i] then
                Check.refuse "values" $"Value {i} is infinite. Use NaN for a missing one."
            if counts && (values[i] < 0.0 || values[i] > floor values[i]) then
                Check.refuse "values" $"A count must be a whole number and not negative, but value {i} is {values[i]}."
        { Time = time
          Values = Array.copy values
          Mapping = mapping
          Errors = errors
          Positions = None
          Periods = None
          HasInputs = false }

    static let mappingOf (operator: Operator) : Mapping =
        Check.notNull "operator" operator
        operator.Mapping

    /// `name` is that of the argument that gives the parameters.
    static let shaped (name: string) (family: ErrorFamily) (operator: Operator) (parameters: Operator) : Errors =
        Check.notNull name parameters
        Check.size name parameters.Inputs "in inputs the operator's" (mappingOf operator).Inputs
        if family.IsOwn || parameters.Outputs = operator.Outputs then
            Errors.Shaped(family, parameters.Mapping)
        elif parameters.Outputs = 1 then
            Errors.Shaped(family, Mapping.rows (Array.zeroCreate operator.Outputs) parameters.Mapping)
        else
            Check.refuse
                name
                $"{name} has {parameters.Outputs} outputs, but needs one for all the values, or one for each of {operator.Outputs}."

    /// y = h(x) + v, with v ~ N(0, noise).
    new(time: float, values: float[], operator: Operator, noise: Covariance) =
        Check.notNull "noise" noise
        Check.size "noise" noise.Size "the operator's outputs" (mappingOf operator).Outputs
        Observation(assemble time values operator.Mapping (Errors.Gaussian(Noise.Added noise)))

    /// y = h(x) + v, with v ~ N(0, noise).
    new(time: float, values: Vector<float>, operator: Operator, noise: Covariance) =
        Observation(time, Border.elements "values" values, operator, noise)

    /// y = h(x) + v, with v ~ N(0, noise).
    new(time: float, values: ReadOnlySpan<float>, operator: Operator, noise: Covariance) =
        Observation(time, values.ToArray(), operator, noise)

    /// y = h([x; v]), with v ~ N(0, noise): the operator takes the state followed by the noise.
    static member NonAdditive(time: float, values: float[], operator: Operator, noise: Covariance) : Observation =
        let mapping, inside = Noise.inside operator noise
        Observation(assemble time values mapping (Errors.Gaussian inside))

    /// Independent Poisson counts, whose rates are h(x).
    static member Counts(time: float, values: float[], operator: Operator) : Observation =
        Observation(assemble time values (mappingOf operator) Errors.Poisson)

    /// Independent negative binomial counts, with the means μ = h(x) and the variances μ + μ²/dispersion.
    static member NegativeBinomial(time: float, values: float[], operator: Operator, dispersion: float) : Observation =
        Check.positive "dispersion" dispersion
        let nothing = SparseMapping((mappingOf operator).Inputs, [| Array.empty |], [| Array.empty |])
        let constant = Operator(ComposedMapping(nothing, ShiftMapping [| dispersion |]))
        Observation.NegativeBinomial(time, values, operator, constant)

    /// Negative binomial counts whose dispersion is read from the state, so that it can be estimated. `dispersion`
    /// gives one for all the values, or one for each.
    static member NegativeBinomial
        (time: float, values: float[], operator: Operator, dispersion: Operator)
        : Observation =
        let errors = shaped "dispersion" ErrorFamily.NegativeBinomial operator dispersion
        Observation(assemble time values operator.Mapping errors)

    /// Independent normal errors whose standard deviation is read from the state, so that it can be estimated.
    /// `deviation` gives one for all the values, or one for each.
    static member Normal(time: float, values: float[], operator: Operator, deviation: Operator) : Observation =
        let errors = shaped "deviation" ErrorFamily.Normal operator deviation
        Observation(assemble time values operator.Mapping errors)

    /// Any error model with parameters that are read from the state, as the log density of the observed values (first;
    /// NaN where missing) given h(x) (second) and what `parameters` gives (third).
    static member FromLogDensity
        (
            time: float,
            values: float[],
            operator: Operator,
            parameters: Operator,
            logDensity: Func<float[], float[], float[], float>
        ) : Observation =
        Check.notNull "logDensity" logDensity
        let guarded observed predicted shape =
            Fail.guard (fun () -> logDensity.Invoke(Array.copy observed, Array.copy predicted, Array.copy shape))
        let errors = shaped "parameters" (ErrorFamily.Own guarded) operator parameters
        Observation(assemble time values operator.Mapping errors)

    /// Any error model, as the log density of the observed values (first; NaN where missing) given h(x) (second).
    static member FromLogDensity
        (time: float, values: float[], operator: Operator, logDensity: Func<float[], float[], float>)
        : Observation =
        Check.notNull "logDensity" logDensity
        let guarded observed predicted =
            Fail.guard (fun () -> logDensity.Invoke(Array.copy observed, Array.copy predicted))
        Observation(assemble time values (mappingOf operator) (Errors.Custom guarded))

    member internal _.Parts: ObservationParts = parts

    /// When it was made.
    member _.Time: float = parts.Time

    /// The number of values, missing ones included.
    member _.Size: int = parts.Values.Length

    /// The number of values that are NaN.
    member _.Missing: int = missing

    /// A copy of the values.
    member _.Values: Vector<float> = Border.toVector parts.Values

    /// What predicts the values from a state, without noise.
    member _.Operator: Operator = Operator parts.Mapping

    /// The covariance R of additive Gaussian errors. For any other error model it raises an ArgumentException.
    member _.Noise: Covariance =
        match parts.Errors with
        | Errors.Gaussian(Noise.Added covariance) -> covariance
        | Errors.Gaussian _ ->
            Check.refuse "observation" "This method needs additive noise, but here it is not additive."
        | _ ->
            let kind =
                match parts.Errors with
                | Errors.Poisson -> "Poisson counts"
                | Errors.Shaped(ErrorFamily.NegativeBinomial, _) -> "negative binomial counts"
                | Errors.Shaped(ErrorFamily.Normal, _) -> "errors whose size depends on the state"
                | _ -> "an error model of its own"
            Check.refuse
                "observation"
                $"This method needs Gaussian errors, but the observation has {kind}. Use a particle filter or a variational method."

    /// The same sensors at another time, with other values.
    member _.At(time: float, values: float[]) : Observation =
        if parts.HasInputs && time <> parts.Time then
            Check.refuse
                "time"
                $"This observation holds the inputs of time {parts.Time}. Move it to {time} first, and then give it its inputs."
        Observation(
            { parts with
                Time = time
                Values = (assemble time values parts.Mapping parts.Errors).Values }
        )

    /// Whether there is nothing to assimilate.
    member internal _.IsEmpty: bool = missing = parts.Values.Length

    member internal _.PresentIndices: int[] =
        Array.init parts.Values.Length id |> Array.filter (fun i -> not (Double.IsNaN parts.Values[i]))

    /// Values at `indices` in an otherwise missing vector of this observation's size.
    member internal _.Spread(indices: int[], values: float[]) : float[] =
        let all = Array.create parts.Values.Length nan
        indices |> Array.iteri (fun k i -> all[i] <- values[k])
        all

    /// Only some of the values, with their part of everything else.
    member internal this.Pick(indices: int[]) : Observation =
        let errors =
            match parts.Errors with
            | Errors.Gaussian(Noise.Added covariance) ->
                Errors.Gaussian(Noise.Added(CovarianceOps.pick indices covariance))
            | Errors.Gaussian(Noise.Inside(joint, covariance)) ->
                Errors.Gaussian(Noise.Inside(Mapping.rows indices joint, covariance))
            | Errors.Custom logDensity ->
                Errors.Custom(fun y predicted -> logDensity (this.Spread(indices, y)) (this.Spread(indices, predicted)))
            | Errors.Shaped(ErrorFamily.Own logDensity, parameters) ->
                let whole y predicted = logDensity (this.Spread(indices, y)) (this.Spread(indices, predicted))
                Errors.Shaped(ErrorFamily.Own whole, parameters)
            | Errors.Shaped(family, parameters) -> Errors.Shaped(family, Mapping.rows indices parameters)
            | other -> other
        Observation(
            { Time = parts.Time
              Values = Vec.pick indices parts.Values
              Mapping = Mapping.rows indices parts.Mapping
              Errors = errors
              Positions = parts.Positions |> Option.map (Mat.pickRows indices)
              Periods = parts.Periods |> Option.map (Vec.pick indices)
              HasInputs = parts.HasInputs }
        )

    /// The observation of the values that are present. At least one must be.
    member this.WithoutMissing() : Observation =
        if this.IsEmpty then
            Check.refuse "observation" "Every value is missing."
        if missing = 0 then this else this.Pick this.PresentIndices

    /// The time and the first few values.
    override _.ToString() : string = $"Observation at {Describe.time parts.Time}: {Describe.values parts.Values}"

/// Errors, positions and angles for an observation.
module Observation =
    /// The same observation with added errors of this covariance in place of its own, as when fitting R.
    let withNoise (noise: Covariance) (observation: Observation) : Observation =
        Check.notNull "noise" noise
        Check.size "noise" noise.Size "the observation's" observation.Size
        Observation({ observation.Parts with Errors = Errors.Gaussian(Noise.Added noise) })

    /// Where each value was measured, for localization: one array of coordinates for each value, in the domain's
    /// units. Values that an identity or a selection picks need none: they lie where their variables do.
    /// On a domain with levels, a value's level may follow its coordinates, and NaN there means none. A value whose
    /// array is empty lies nowhere, and reaches every variable.
    let withPositions (positions: float[][]) (observation: Observation) : Observation =
        Check.notNull "positions" positions
        Check.size "positions" positions.Length "the observation's" observation.Size
        for row in positions do
            Check.notNull "positions" row
            let lacksLevel = row.Length > 1 && Double.IsNaN(Array.last row)
            Check.allFinite "positions" (if lacksLevel then Array.take (row.Length - 1) row else row)
        let width = positions |> Array.fold (fun most row -> max most row.Length) 1
        let padded =
            Mat.init positions.Length width (fun i j -> if j < positions[i].Length then positions[i][j] else nan)
        Observation({ observation.Parts with Positions = Some padded })

    /// Marks the values at `indices` as angles that wrap at `period`, such as 2π or 360.
    let withAngles (period: float) (indices: int[]) (observation: Observation) : Observation =
        let periods = Angle.mark observation.Size observation.Parts.Periods period indices
        Observation({ observation.Parts with Periods = Some periods })

    /// Refuses an observation of a state of another size.
    let internal requireOf (size: int) (observation: Observation) : unit =
        let inputs = observation.Parts.Mapping.Inputs
        if size <> inputs then
            let hint =
                if size > inputs then
                    " If the belief ends in parameters, widen each observation with Parameters.observation (C#: WithParameters)."
                else
                    " If the operator reads inputs after the state, give them with Inputs.observation (C#: WithInputs)."
            Check.refuse
                "belief"
                $"The size of belief is {size}, but it must match the inputs of the observation's operator, {inputs}.{hint}"

    /// y − predicted, with angles wrapped.
    let internal residual (predicted: float[]) (observation: Observation) : float[] =
        let difference = Vec.sub observation.Parts.Values predicted
        match observation.Parts.Periods with
        | Some periods -> Array.map2 Angle.wrap periods difference
        | None -> difference

    /// y − h(x), with angles wrapped.
    let internal innovation (x: float[]) (observation: Observation) : float[] =
        let parts = observation.Parts
        let difference = parts.Mapping.Apply x
        for i in 0 .. difference.Length - 1 do
            difference[i] <- Angle.wrapAt parts.Periods i (parts.Values[i] - difference[i])
        difference

    /// The observation with each value marked as an angle that reads one, of a state with these periods. `x` gives
    /// a typical state.
    let internal reading (periods: float[] option) (x: unit -> float[]) (observation: Observation) : Observation =
        match periods with
        | Some ofState when not (isNull (box observation)) && not observation.IsEmpty ->
            let parts = observation.Parts
            let given = parts.Periods |> Option.defaultWith (fun () -> Array.create observation.Size infinity)
            if ofState.Length <> parts.Mapping.Inputs || Array.forall Double.IsFinite given then
                observation
            else
                let either own found = if Double.IsFinite own then own else found
                match Array.map2 either given (Angle.ofOutputs ofState x parts.Mapping) with
                | all when all = given -> observation
                | all -> Observation { parts with Periods = Some all }
        | _ -> observation

    /// Moves the angles among members' predictions by whole periods, in place, to lie about their mean. Those of a
    /// linear operator follow the members' own turns, and stay.
    let internal gather (predicted: Mat) (observation: Observation) : unit =
        if not observation.Parts.Mapping.IsLinear then
            Angle.gatherRows observation.Parts.Periods null predicted

    /// The prediction of each member, in a fresh matrix, with its angles gathered.
    let internal predict (members: Mat) (observation: Observation) : Mat =
        let predicted = observation.Parts.Mapping.ApplyColumns members |> Mapping.requireFiniteColumns "The operator"
        gather predicted observation
        predicted
