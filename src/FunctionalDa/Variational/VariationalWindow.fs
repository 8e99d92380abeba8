namespace FunctionalDa

open System

/// The model's run through a window, from one value of the control.
[<NoEquality; NoComparison>]
type internal WindowRun =
    {
        Control: float[]
        /// ξ, what the background describes.
        Estimate: float[]
        /// The state before each leg, and after the last.
        States: float[][]
        /// The prediction of each observation.
        Predictions: float[][]
        Penalties: Penalty[]
        /// The map to the state, if there is one, and each leg's, with any finite differences on this run's scales.
        Local: Lazy<Mapping option * Mapping[]>
        /// The observations' part of the cost.
        ObservationCost: float
        /// The whole cost.
        TotalCost: float
    }

/// The cost that every variational method minimizes, as a function of the control v = [u; v₀; w₁; w₂; …]:
///
///     ξ = ξ_b + D u + B^½ v₀,   x₀ = e(ξ),   xₖ = fₖ(xₖ₋₁, Qₖ^½ wₖ),   J = ½ |v₀|² + ½ Σ |wₖ|² − Σ log p(yₖ | hₖ(xₖ))
///
/// So B^½ preconditions it, and B is never inverted.
[<Sealed>]
type internal VariationalWindow(unknowns: Unknowns, toState: Mapping option, legs: Leg[]) =
    let root = unknowns.Root
    let errorsOf (step: Mapping) = step.Inputs - step.Outputs

    /// Where each leg's model error starts in the control, and then the control's size.
    let offsets =
        (root.Inputs, legs)
        ||> Array.scan (fun offset leg ->
            match leg with
            | Leg.Advance step -> offset + errorsOf step
            | Leg.Observe _ -> offset)

    let size = Array.last offsets

    let readings =
        legs
        |> Array.choose (function
            | Leg.Observe reading -> Some reading
            | Leg.Advance _ -> None)

    let observed = readings |> Array.sumBy _.Predictor.Outputs
    let own (control: float[]) = if size = root.Inputs then control else control[.. root.Inputs - 1]

    let input (k: int) (state: float[]) (control: float[]) : float[] =
        if offsets[k] = offsets[k + 1] then
            state
        else
            Array.append state control[offsets[k] .. offsets[k + 1] - 1]

    let mappings =
        legs
        |> Array.map (function
            | Leg.Advance step -> step
            | Leg.Observe reading -> reading.Predictor)

    /// Tells each plain function the scale on which its inputs vary, which a few draws carry along the run.
    let localize (estimate: float[]) (states: float[][]) (control: float[]) : Mapping option * Mapping[] =
        if
            unknowns.IsScaled
            && Seq.exists (fun (f: Mapping) -> f.IsDifferenced) (Seq.append (Option.toList toState) mappings)
        then
            let draws = Key(0UL).NormalColumns(size, 0, 3)
            let within (f: Mapping) (changes: Mat) =
                f.Within(Mat.rowSquares changes |> Array.map (fun sum -> sqrt (sum / 3.0)))
            let moves = root.ApplyColumns(Mat.rowRange 0 root.Inputs draws)
            // At the edge of a function's domain a draw may have no derivative, which leaves the scales unknown.
            let carry (f: Mapping) (x: float[]) (changes: Mat) =
                try
                    f.Tangent(x, changes) |> Mapping.requireFiniteColumns "The derivative"
                with :? AssimilationException ->
                    Mat.zeros f.Outputs 3
            let first = toState |> Option.map (fun e -> within e moves)
            let onward (changes: Mat) (k: int) =
                match legs[k] with
                | Leg.Observe reading -> within reading.Predictor changes, changes
                | Leg.Advance step ->
                    let inputs = Mat.stack changes (Mat.rowRange offsets[k] (errorsOf step) draws)
                    let local = within step inputs
                    local, carry local (input k states[k] control) inputs
            let start = first |> Option.fold (fun changes e -> carry e estimate changes) moves
            first, fst (Array.mapFold onward start (Array.init legs.Length id))
        else
            toState, mappings

    member _.Unknowns: Unknowns = unknowns
    member _.ToState: Mapping option = toState
    member _.Legs: Leg[] = legs
    member _.Readings: Reading[] = readings
    member val Observations: Observation[] = readings |> Array.map _.Of

    /// The same window over other unknowns.
    member _.With(other: Unknowns) : VariationalWindow = VariationalWindow(other, toState, legs)

    /// The length of the control.
    member _.Size: int = size

    /// The number of predictions.
    member _.Observed: int = observed

    member _.StateSize: int = if toState.IsSome then toState.Value.Outputs else root.Outputs

    /// Whether the cost is a quadratic: everything is linear and Gaussian.
    member val IsQuadratic: bool =
        Option.forall (fun (e: Mapping) -> e.IsLinear) toState
        && legs
           |> Array.forall (function
               | Leg.Advance step -> step.IsLinear
               | Leg.Observe { Of = y } ->
                   y.Parts.Mapping.IsLinear && y.Parts.Errors.IsGaussian && y.Parts.Periods.IsNone)

    /// Whether dense matrices with a column for each element of the control can be afforded, once or twice.
    member this.IsModerate: bool =
        size <= RootVariances.Affordable && float size * float (observed + this.StateSize) <= 3e7

    /// Whether they are cheap.
    member this.IsSmall: bool = size <= 256 && this.IsModerate

    /// The gradient of ½ |v|², where it applies.
    member _.Pull(control: float[]) : float[] =
        if unknowns.Free = 0 then
            control
        else
            Array.append (Array.zeroCreate unknowns.Free) control[unknowns.Free ..]

    /// ξ, before it is brought within any bounds.
    member _.Locate(control: float[]) : float[] = Vec.add unknowns.Centre (root.Apply(own control))

    /// The run from ξ, with the model errors in `control`.
    member this.RunFrom(estimate: float[], control: float[]) : WindowRun =
        let states = Array.zeroCreate (legs.Length + 1)
        let predictions, penalties = ResizeArray(), ResizeArray<Penalty>()
        states[0] <-
            match toState with
            | Some e -> e.Apply estimate |> Mapping.requireFinite "The map to the state"
            | None -> estimate
        for k in 0 .. legs.Length - 1 do
            match legs[k] with
            | Leg.Advance step ->
                states[k + 1] <- step.Apply(input k states[k] control) |> Mapping.requireFinite "The model"
            | Leg.Observe reading ->
                let predicted = reading.Predictor.Apply states[k] |> Mapping.requireFinite "The operator"
                predictions.Add predicted
                penalties.Add(reading.Term predicted)
                states[k + 1] <- states[k]
        let misfit, pull = penalties |> Seq.sumBy _.Cost, this.Pull control
        { Control = control
          Estimate = estimate
          States = states
          Predictions = predictions.ToArray()
          Penalties = penalties.ToArray()
          Local = lazy (localize estimate states control)
          ObservationCost = misfit
          TotalCost = misfit + 0.5 * Vec.dot pull pull }

    member this.Run(control: float[]) : WindowRun = this.RunFrom(unknowns.Confine(this.Locate control), control)

    /// The run from a first guess, whose cost must be finite.
    member this.FirstRun(control: float[]) : WindowRun =
        let run = this.Run control
        if not (Double.IsFinite run.TotalCost) then
            Fail.because $"The cost is {run.TotalCost} at the first guess."
        run

    /// The run from the background.
    member this.FirstRun() : WindowRun = this.FirstRun(Array.zeroCreate size)

    /// None where the model fails or the cost is not finite, so that a minimizer can step back.
    member this.TryRun(control: float[]) : WindowRun option =
        try
            Some(this.Run control) |> Option.filter (fun run -> Double.IsFinite run.TotalCost)
        with :? AssimilationException ->
            None

    /// The change of ξ for each column of changes of the control.
    member _.Colour(directions: Mat) : Mat =
        root.ApplyColumns(if size = root.Inputs then directions else Mat.rowRange 0 root.Inputs directions)

    /// The tangent-linear model: for each column of changes of the control, the changes of the predictions and of
    /// the last state.
    member this.Tangent(run: WindowRun, directions: Mat) : Mat[] * Mat =
        let changes, (toState, local) = ResizeArray(), run.Local.Value
        let mutable change = this.Colour directions
        if toState.IsSome then
            change <- toState.Value.Tangent(run.Estimate, change)
        for k in 0 .. legs.Length - 1 do
            match legs[k] with
            | Leg.Advance step ->
                if errorsOf step > 0 then
                    change <- Mat.stack change (Mat.rowRange offsets[k] (errorsOf step) directions)
                change <- local[k].Tangent(input k run.States[k] run.Control, change)
            | Leg.Observe _ -> changes.Add(local[k].Tangent(run.States[k], change))
        changes.ToArray(), change

    /// The adjoint model, Eltahan's (52): λ ← Mᵀ λ + Hᵀ forcing, backward from λ = `last`. It gives the gradient
    /// with respect to ξ, and writes those with respect to the model errors into their places in `errors`.
    /// `visit` sees each λ with its state.
    member _.Backward
        (run: WindowRun, forcing: int -> float[], last: float[], errors: float[], ?visit: float[] -> float[] -> unit)
        : float[] =
        let toState, local = run.Local.Value
        let mutable costate = last
        let mutable index = readings.Length
        for k in legs.Length - 1 .. -1 .. 0 do
            match legs[k] with
            | Leg.Advance step ->
                costate <- local[k].Adjoint(input k run.States[k] run.Control, costate)
                if errorsOf step > 0 then
                    Array.blit costate step.Outputs errors offsets[k] (errorsOf step)
                    costate <- costate[.. step.Outputs - 1]
            | Leg.Observe _ ->
                index <- index - 1
                let pushed = local[k].Adjoint(run.States[k], forcing index)
                Vec.addScaled 1.0 costate pushed
                costate <- pushed
            if visit.IsSome then
                visit.Value costate run.States[k]
        if toState.IsSome then toState.Value.Adjoint(run.Estimate, costate) else costate

    /// The transpose of `Tangent`.
    member this.Adjoint
        (run: WindowRun, forcing: int -> float[], last: float[], ?visit: float[] -> float[] -> unit)
        : float[] =
        let result = Vec.uninitialized size
        (Products.transposed root (this.Backward(run, forcing, last, result, ?visit = visit))).CopyTo(result, 0)
        result

    /// The cost with its gradient. Its noise is what rounding each state and prediction would do to it, which is far
    /// more than the cost's own rounding where they lie far from zero.
    member this.Evaluate(run: WindowRun) : Evaluated =
        let noise = ref (Lbfgs.costNoise run.TotalCost)
        let visit (slopes: float[]) (values: float[]) =
            let mutable sum = 0.0
            for i in 0 .. slopes.Length - 1 do
                sum <- sum + abs (slopes[i] * values[i])
            noise.Value <- noise.Value + Roundoff.Stored * sum
        let forcing (i: int) =
            let slopes = run.Penalties[i].Slope
            visit slopes run.Predictions[i]
            slopes
        let gradient = this.Adjoint(run, forcing, Array.zeroCreate this.StateSize, visit)
        Vec.addScaled 1.0 (this.Pull run.Control) gradient
        { Point = run.Control
          Cost = run.TotalCost
          Gradient = gradient
          Noise = noise.Value }

    member this.Gradient(run: WindowRun) : float[] = this.Evaluate(run).Gradient

    /// The Jacobian with respect to the control of the predictions, each observation's through its linear `weights`.
    member this.Sensitivity(run: WindowRun, weights: Mapping[]) : Mapping =
        let starts = weights |> Array.scan (fun start w -> start + w.Outputs) 0
        let times (directions: Mat) =
            let rows =
                this.Tangent(run, directions)
                |> fst
                |> Array.mapi (fun i change -> weights[i].ApplyColumns(change).Data)
            Mat(Array.last starts, directions.Columns, Array.concat rows)
        let transposed (x: float[]) =
            let forcing i = Products.transposed weights[i] x[starts[i] .. starts[i + 1] - 1]
            this.Adjoint(run, forcing, Array.zeroCreate this.StateSize)
        ProductMapping(size, Array.last starts, times, transposed)

    /// G = W H M B^½, with each term's own weights if `weighted`, and else without W.
    member this.Sensitivity(run: WindowRun, weighted: bool) : Mapping =
        let weigh (term: Penalty) (z: float[]) = if weighted then term.Weights else Mapping.identity z.Length
        this.Sensitivity(run, Array.map2 weigh run.Penalties run.Predictions)

    /// I + Gᵀ G for a sensitivity G, where the part u of the control has no I.
    member _.Hessian(g: Mapping, isDense: bool) : Hessian =
        Hessian(g, unknowns.Free, isDense, unknowns.Finite.Independent.IsSome && size = root.Inputs)

    /// The Jacobian of ξ with respect to the control.
    member this.ToEstimate: Mapping =
        let transposed x = Array.append (Products.transposed root x) (Array.zeroCreate (size - root.Inputs))
        ProductMapping(size, root.Outputs, this.Colour, transposed)

    /// The Jacobian of the last state with respect to the control.
    member this.ToEnd(run: WindowRun) : Mapping =
        let transposed last = this.Adjoint(run, (fun i -> Array.zeroCreate readings[i].Predictor.Outputs), last)
        ProductMapping(size, this.StateSize, (fun directions -> snd (this.Tangent(run, directions))), transposed)
