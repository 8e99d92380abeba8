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
        /// The observations' part of the cost.
        ObservationCost: float
        /// The whole cost.
        TotalCost: float
    }

/// The cost that every variational method minimizes, as a function of the control v = [v₀; w₁; w₂; …]:
///
///     ξ = ξ_b + B^½ v₀,   x₀ = e(ξ),   xₖ = fₖ(xₖ₋₁, Qₖ^½ wₖ),   J = ½ |v|² − Σ log p(yₖ | hₖ(xₖ))
///
/// So B^½ preconditions it, and B is never inverted. Without a background, B^½ is I and v₀ has no term.
[<Sealed>]
type internal VariationalWindow(background: Gaussian, hasBackground: bool, toState: Mapping option, legs: Leg[]) =
    let b = background.Covariance
    let errorsOf (step: Mapping) = step.Inputs - step.Outputs

    /// Where each leg's model error starts in the control, and then the control's size.
    let offsets =
        (b.RootSize, legs)
        ||> Array.scan (fun offset leg ->
            match leg with
            | Leg.Advance step -> offset + errorsOf step
            | Leg.Observe _ -> offset)

    let size = Array.last offsets

    let observations =
        legs
        |> Array.choose (function
            | Leg.Observe(observation, _) -> Some observation
            | Leg.Advance _ -> None)

    let starts = observations |> Array.scan (fun start observation -> start + observation.Size) 0

    let input (k: int) (state: float[]) (control: float[]) : float[] =
        if offsets[k] = offsets[k + 1] then
            state
        else
            Array.append state control[offsets[k] .. offsets[k + 1] - 1]

    member _.Background: Gaussian = background
    member _.HasBackground: bool = hasBackground
    member _.ToState: Mapping option = toState
    member _.Legs: Leg[] = legs
    member _.Observations: Observation[] = observations

    /// The length of the control.
    member _.Size: int = size

    /// The number of observed values.
    member _.Observed: int = Array.last starts

    member _.StateSize: int = if toState.IsSome then toState.Value.Outputs else b.Size

    /// Whether the cost is a quadratic: everything is linear and Gaussian.
    member val IsQuadratic: bool =
        Option.forall (fun (e: Mapping) -> e.IsLinear) toState
        && legs
           |> Array.forall (function
               | Leg.Advance step -> step.IsLinear
               | Leg.Observe(y, _) -> y.Parts.Mapping.IsLinear && y.Parts.Errors.IsGaussian && y.Parts.Periods.IsNone)

    /// Whether dense matrices with a column for each element of the control are cheap.
    member this.IsSmall: bool = size <= 256 && float size * float (this.Observed + this.StateSize) <= 3e7

    /// The gradient of ½ |v|², where it applies.
    member _.Pull(control: float[]) : float[] =
        if hasBackground then control else Array.append (Array.zeroCreate b.RootSize) control[b.RootSize ..]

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
            | Leg.Observe(observation, penalty) ->
                let predicted = observation.Parts.Mapping.Apply states[k] |> Mapping.requireFinite "The operator"
                predictions.Add predicted
                penalties.Add(penalty predicted)
                states[k + 1] <- states[k]
        let misfit, pull = penalties |> Seq.sumBy _.Cost, this.Pull control
        { Control = control
          Estimate = estimate
          States = states
          Predictions = predictions.ToArray()
          Penalties = penalties.ToArray()
          ObservationCost = misfit
          TotalCost = misfit + 0.5 * Vec.dot pull pull }

    member this.Run(control: float[]) : WindowRun =
        let own = if size = b.RootSize then control else control[.. b.RootSize - 1]
        this.RunFrom(Vec.add background.Centre (CovarianceOps.rootTimes b own), control)

    /// The run from the background.
    member this.FirstRun() : WindowRun =
        let run = this.RunFrom(background.Centre, Array.zeroCreate size)
        if not (Double.IsFinite run.TotalCost) then
            Fail.because $"The cost is {run.TotalCost} at the first guess."
        run

    /// None where the model fails or the cost is not finite, so that a minimizer can step back.
    member this.TryRun(control: float[]) : WindowRun option =
        try
            Some(this.Run control) |> Option.filter (fun run -> Double.IsFinite run.TotalCost)
        with :? AssimilationException ->
            None

    /// The change of ξ for each column of changes of the control.
    member _.Colour(directions: Mat) : Mat =
        CovarianceOps.colour b (if size = b.RootSize then directions else Mat.rowRange 0 b.RootSize directions)

    /// The tangent-linear model: for each column of changes of the control, the changes of the predictions and of
    /// the last state.
    member this.Tangent(run: WindowRun, directions: Mat) : Mat[] * Mat =
        let changes = ResizeArray()
        let mutable change = this.Colour directions
        if toState.IsSome then
            change <- toState.Value.Tangent(run.Estimate, change)
        for k in 0 .. legs.Length - 1 do
            match legs[k] with
            | Leg.Advance step ->
                if errorsOf step > 0 then
                    change <- Mat.stack change (Mat.rowRange offsets[k] (errorsOf step) directions)
                change <- step.Tangent(input k run.States[k] run.Control, change)
            | Leg.Observe(observation, _) -> changes.Add(observation.Parts.Mapping.Tangent(run.States[k], change))
        changes.ToArray(), change

    /// The adjoint model, Eltahan's (52): λ ← Mᵀ λ + Hᵀ forcing, backward from λ = `last`. It gives the gradient
    /// with respect to ξ, and writes those with respect to the model errors into their places in `errors`.
    member _.Backward(run: WindowRun, forcing: int -> float[], last: float[], errors: float[]) : float[] =
        let mutable costate = last
        let mutable index = observations.Length
        for k in legs.Length - 1 .. -1 .. 0 do
            match legs[k] with
            | Leg.Advance step ->
                costate <- step.Adjoint(input k run.States[k] run.Control, costate)
                if errorsOf step > 0 then
                    Array.blit costate step.Outputs errors offsets[k] (errorsOf step)
                    costate <- costate[.. step.Outputs - 1]
            | Leg.Observe(observation, _) ->
                index <- index - 1
                let pushed = observation.Parts.Mapping.Adjoint(run.States[k], forcing index)
                Vec.addScaled 1.0 costate pushed
                costate <- pushed
        if toState.IsSome then toState.Value.Adjoint(run.Estimate, costate) else costate

    /// The transpose of `Tangent`.
    member this.Adjoint(run: WindowRun, forcing: int -> float[], last: float[]) : float[] =
        let result = Vec.uninitialized size
        (CovarianceOps.rootTransposedTimes b (this.Backward(run, forcing, last, result))).CopyTo(result, 0)
        result

    member this.Gradient(run: WindowRun) : float[] =
        let gradient = this.Adjoint(run, (fun i -> run.Penalties[i].Slope), Array.zeroCreate this.StateSize)
        Vec.addScaled 1.0 (this.Pull run.Control) gradient
        gradient

    /// The Jacobian of all the predictions with respect to the control: G = W H M B^½ if `weighted`, else without W.
    member this.Sensitivity(run: WindowRun, weighted: bool) : Mapping =
        let times (directions: Mat) =
            let weigh i (change: Mat) = (if weighted then run.Penalties[i].Weigh change else change).Data
            Mat(
                this.Observed,
                directions.Columns,
                this.Tangent(run, directions) |> fst |> Array.mapi weigh |> Array.concat
            )
        let transposed (weights: float[]) =
            let forcing i =
                let part = weights[starts[i] .. starts[i + 1] - 1]
                if weighted then run.Penalties[i].WeighTransposed part else part
            this.Adjoint(run, forcing, Array.zeroCreate this.StateSize)
        ProductMapping(size, this.Observed, times, transposed)

    /// The Jacobian of ξ with respect to the control.
    member this.ToEstimate: Mapping =
        let transposed x = Array.append (CovarianceOps.rootTransposedTimes b x) (Array.zeroCreate (size - b.RootSize))
        ProductMapping(size, b.Size, this.Colour, transposed)

    /// The Jacobian of the last state with respect to the control.
    member this.ToEnd(run: WindowRun) : Mapping =
        let transposed last = this.Adjoint(run, (fun i -> Array.zeroCreate observations[i].Size), last)
        ProductMapping(size, this.StateSize, (fun directions -> snd (this.Tangent(run, directions))), transposed)
