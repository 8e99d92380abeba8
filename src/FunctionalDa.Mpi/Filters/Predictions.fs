namespace FunctionalDa.Mpi

open FunctionalDa

/// The members' predictions of an observation, of which each rank gets only the rows that it needs.
module internal Predictions =
    /// The observation, for members that are already its predictions.
    let asGiven (observation: Observation) : Observation =
        Observation { observation.Parts with Mapping = Mapping.identity observation.Size }

    /// Every member's prediction of the values `wanted`, as `Observation.predict` gives it. `own` is this rank's
    /// variables. A selection reads them where they lie; any other operator is applied by member, to whole states.
    let fetch (world: World) (observation: Observation) (wanted: int[]) (own: Mat) : Mat =
        let mapping = observation.Parts.Mapping
        let predicted =
            match mapping.Picked with
            | Some variables -> Exchange.fetchRows world (world.Divide mapping.Inputs) (Vec.pick wanted variables) own
            | None ->
                let members = Exchange.toColumns world mapping.Inputs own
                ByMember.compute world ("applying an operator", []) mapping.Outputs own.Columns (fun first _ ->
                    ByMember.numberedFrom first (fun () ->
                        mapping.ApplyColumns members |> Mapping.requireFiniteColumns "The operator"))
                |> Exchange.toRows world own.Columns
                |> Exchange.fetchRows world (world.Divide mapping.Outputs) wanted
        if observation.Parts.Periods.IsSome && wanted.Length > 0 then
            Observation.gather predicted (observation.Pick wanted)
        predicted

    /// The values, in increasing order, that have weight at any of the `count` variables from `first` on, among which
    /// `neighbours` searches.
    let near (neighbours: Neighbours) (first: int, count: int) (domain: Domain) (observation: Observation) : int[] =
        let positions, hits, found = domain.Locate observation, Hits(), ResizeArray()
        let sites = if observation.Parts.Positions.IsNone then Option.toObj observation.Parts.Mapping.Picked else null
        for k in 0 .. observation.Size - 1 do
            if not (isNull sites) && first <= sites[k] && sites[k] < first + count then
                found.Add k
            else
                hits.Count <- 0
                neighbours.Find(positions.Row k, hits)
                if hits.Count > 0 then
                    found.Add k
        found.ToArray()
