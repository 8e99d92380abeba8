namespace FunctionalDa.IO

open System
open FunctionalDa

/// Stores the observations that a timeline may have to use again. A function cannot be stored, so an observation that
/// has one is stored as the place of its sensor in a list, which the reader gives too.
module internal Observations =
    let private addedNoise (observation: Observation) : Covariance option =
        match observation.Parts.Errors with
        | Errors.Gaussian(Noise.Added noise) -> Some noise
        | _ -> None

    let write (sensors: Observation[]) (writer: FieldWriter) (observation: Observation) : unit =
        let parts, noise = observation.Parts, addedNoise observation
        let sameErrors (sensor: Observation) = obj.ReferenceEquals(sensor.Parts.Errors, parts.Errors)
        let serves (sensor: Observation) =
            obj.ReferenceEquals(sensor.Parts.Mapping, parts.Mapping) && (noise.IsSome || sameErrors sensor)
        let found = Array.tryFindIndex serves sensors
        writer.Number parts.Time
        writer.Numbers parts.Values
        match found, parts.Mapping with
        | Some index, _ ->
            writer.Text "sensor"
            writer.Count index
        | None, (:? PickMapping as pick) when noise.IsSome ->
            writer.Text "selection"
            writer.Numbers(Array.map float pick.Picked.Value)
        | None, (:? DenseMapping as dense) when noise.IsSome ->
            let origin = Array.zeroCreate dense.Inputs
            writer.Text "matrix"
            Beliefs.writeMatrix writer (dense.Jacobian origin)
            writer.Numbers(dense.Apply origin)
        | _ ->
            Check.refuse
                "sensors"
                $"The observation of time {parts.Time} holds a function, which bytes cannot. Make it by At from a sensor, and give that among the sensors."
        writer.Count parts.Mapping.Inputs
        let ownNoise = if found |> Option.exists (fun index -> sameErrors sensors[index]) then None else noise
        writer.Optional(ownNoise, Beliefs.writeCovariance writer)
        writer.Optional(parts.Positions, Beliefs.writeMatrix writer)
        writer.Optional(parts.Periods, writer.Numbers)

    let read (sensors: Observation[]) (reader: FieldReader) : Observation =
        let time, values = reader.Number(), reader.Numbers()
        let size = values.Length
        reader.Require(Double.IsFinite time && size > 0 && not (Array.exists Double.IsInfinity values))
        let through (mapping: Mapping) = Observation(time, values, Operator mapping, Covariance.Scalar(size, 0.0))
        let sensor =
            match reader.Text() with
            | "sensor" ->
                let index, inputs = reader.Count 0, reader.Count 0
                match Array.tryItem index sensors with
                | Some given when given.Size = size && given.Operator.Inputs = inputs -> given
                | _ ->
                    Check.refuse
                        "sensors"
                        $"Sensor {index} read {size} values of {inputs} variables. Give the sensors that ToBytes was given, in order."
            | "selection" ->
                let indices, inputs = Array.map int (Beliefs.readVector reader size), reader.Count 0
                reader.Require(indices |> Array.forall (fun index -> index >= 0 && index < inputs))
                through (PickMapping(inputs, indices))
            | form ->
                let matrix, offset = Beliefs.readMatrix reader, Beliefs.readVector reader size
                reader.Require(form = "matrix" && matrix.Rows = size && matrix.Columns = reader.Count 0)
                through (DenseMapping(matrix, Some offset))
        let noise = reader.Optional(fun () -> Errors.Gaussian(Noise.Added(Beliefs.readCovariance reader size)))
        let positions = reader.Optional(fun () -> Beliefs.readMatrix reader)
        reader.Require(positions |> Option.forall (fun places -> places.Rows = size))
        Observation
            { sensor.Parts with
                Time = time
                Values = values
                Errors = defaultArg noise sensor.Parts.Errors
                Positions = positions
                Periods = reader.Optional(fun () -> Beliefs.readVector reader size) }
