namespace FunctionalDa

open System

/// A value of the control, with each observation's predictions and term of the cost there.
[<NoEquality; NoComparison>]
type internal EnvarPoint =
    { At: float[]
      Predicted: float[][]
      Terms: Penalty[]
      OfData: float
      InAll: float }

/// Running a window's model for many members at once, forward only.
[<Sealed>]
type internal EnvarRuns(window: VariationalWindow) =
    let unknowns = window.Unknowns
    let terms = window.Observations |> Array.map (Penalty.ofObservation CountCurvature.Observed)

    /// Only a model that is not linear can put members on different turns of an angle.
    let mayWrap =
        window.Legs
        |> Array.exists (function
            | Leg.Advance step -> not step.IsLinear
            | Leg.Observe _ -> false)

    /// The predictions of each observation, for each column of unknowns.
    let predict (estimates: Mat) : Mat[] =
        let mutable states = estimates
        if window.ToState.IsSome then
            states <- window.ToState.Value.ApplyColumns states |> Mapping.requireFiniteColumns "The map to the state"
        let predictions = ResizeArray()
        for leg in window.Legs do
            match leg with
            | Leg.Advance step -> states <- step.ApplyColumns states |> Mapping.requireFiniteColumns "The model"
            | Leg.Observe reading ->
                let together = Angle.gathered (if mayWrap then reading.Turns else None) states
                predictions.Add(
                    Observation.predict together (Observation { reading.Of.Parts with Mapping = reading.Predictor })
                )
        predictions.ToArray()

    /// The cost at each of some controls.
    member _.Evaluate(controls: float[][]) : EnvarPoint[] =
        let predictions =
            predict (controls |> Array.map (window.Locate >> unknowns.Confine) |> Mat.ofColumns unknowns.Size)
        controls
        |> Array.mapi (fun j control ->
            let predicted = Array.map (Mat.column j) predictions
            let each = Array.map2 (<|) terms predicted
            let misfit = each |> Array.sumBy (fun (term: Penalty) -> term.Cost)
            { At = control
              Predicted = predicted
              Terms = each
              OfData = misfit
              InAll = misfit + 0.5 * Vec.dot control control })

    /// The same, without those at which the model fails or the cost is not finite.
    member this.Surviving(controls: float[][]) : EnvarPoint[] =
        try
            this.Evaluate controls |> Array.filter (fun point -> Double.IsFinite point.InAll)
        with :? AssimilationException ->
            if controls.Length = 1 then
                Array.empty
            else
                Array.collect (Array.singleton >> this.Surviving) controls

    /// The responses along the orthonormal columns of D, from members at v + length × D Wᵀ for random centred weights W
    /// with orthonormal columns. The members move together as far as it takes to keep them within any bounds.
    member _.Respond(key: Key, members: int, control: float[], directions: Mat, length: float) : Responses =
        let weights =
            key.NormalColumns(directions.Columns, 0, members)
            |> Mat.centreRows
            |> Mat.transpose
            |> Responses.orthonormal
        let moves, point = window.Colour(Mat.timesTranspose directions weights), window.Locate control
        let length, centre =
            match unknowns.Limits with
            | None -> length, point
            | Some(lower, upper) ->
                let reach = Array.init moves.Rows (fun i -> Vec.maxAbs (Mat.row i moves))
                let fitting = Array.map3 (fun a b r -> 0.25 * (b - a) / r) lower upper reach |> Array.fold min length
                let margin i = 1.01 * fitting * reach[i]
                fitting, point |> Array.mapi (fun i x -> Math.Clamp(x, lower[i] + margin i, upper[i] - margin i))
        let change (z: Mat) = Mat.scale (1.0 / length) (Mat.times (Mat.centreRows z) weights)
        { Directions = directions
          Changes = predict (Mat.addToColumns centre (Mat.scale length moves)) |> Array.map change }
