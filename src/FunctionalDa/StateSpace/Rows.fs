namespace FunctionalDa

/// The rows of an ensemble, by their role. Inflation belongs to the present state alone, and localization, bounds and
/// angles to each state in turn. Each function takes the ensemble whose layout the members have.
module internal Rows =
    let private concatenate (columns: int) (blocks: Mat[]) : Mat =
        Mat(blocks |> Array.sumBy _.Rows, columns, blocks |> Array.collect _.Data)

    /// The rows that one state has here.
    let stateSize (ensemble: Ensemble) : int =
        match ensemble.Layout with
        | Layout.Stack(size, _)
        | Layout.Window size -> size
        | _ -> ensemble.Size

    let stateCount (ensemble: Ensemble) : int =
        match ensemble.Layout with
        | Layout.Stack(_, count) -> count
        | _ -> 1

    /// The rows that are draws of the model's noise.
    let noiseSize (ensemble: Ensemble) : int = ensemble.Size - stateCount ensemble * stateSize ensemble

    /// The variables of a whole state, of which a process may hold only some.
    let wholeSize (ensemble: Ensemble) : int =
        match ensemble.Layout with
        | Layout.Share share -> share.WholeSize
        | _ -> stateSize ensemble

    /// The place of the first row in a whole state.
    let first (ensemble: Ensemble) : int =
        match ensemble.Layout with
        | Layout.Share share -> share.First
        | _ -> 0

    /// The layout of `count` states of `size` variables, above noise in any further rows.
    let layoutOf (size: int) (count: int) (members: Mat) : Layout =
        if count > 1 then Layout.Stack(size, count)
        elif size < members.Rows then Layout.Window size
        else Layout.State

    /// States of one size, the present first, as one ensemble.
    let stack (states: Mat[]) : Ensemble =
        let members = concatenate states[0].Columns states
        Ensemble(members, layoutOf states[0].Rows states.Length members)

    /// A value for each row, from one for each variable of a whole state and one for noise.
    let spread (ensemble: Ensemble) (ofNoise: float) (values: float[]) : float[] =
        let own = Array.sub values (first ensemble) (stateSize ensemble)
        Array.append (Array.concat (Array.create (stateCount ensemble) own)) (Array.create (noiseSize ensemble) ofNoise)

    /// A value for each variable of a whole state, from those of the variables that each process holds.
    let join (ensemble: Ensemble) (values: float[]) : float[] =
        match ensemble.Layout with
        | Layout.Share share -> share.Join values
        | _ -> values

    /// The present state's rows of `count` members, whose whole states `make first count` gives a range at a time.
    let ofMembers (ensemble: Ensemble) (count: int) (make: int -> int -> Mat) : Mat =
        match ensemble.Layout with
        | Layout.Share share -> share.OfMembers(count, make)
        | _ -> make 0 count

    let states (ensemble: Ensemble) (members: Mat) : Mat[] =
        Array.init (stateCount ensemble) (fun k -> Mat.rowRange (k * stateSize ensemble) (stateSize ensemble) members)

    let present (ensemble: Ensemble) (members: Mat) : Mat =
        if stateSize ensemble = members.Rows then members else Mat.rowRange 0 (stateSize ensemble) members

    let private mapFirst (count: int) (ensemble: Ensemble) (change: Mat -> Mat) (members: Mat) : Mat =
        if stateSize ensemble = members.Rows then
            change members
        else
            let used = count * stateSize ensemble
            let changed = states ensemble members |> Array.take count |> Array.map change
            concatenate members.Columns (Array.append changed [| Mat.rowRange used (members.Rows - used) members |])

    let mapPresent (ensemble: Ensemble) (change: Mat -> Mat) (members: Mat) : Mat = mapFirst 1 ensemble change members

    let mapStates (ensemble: Ensemble) (change: Mat -> Mat) (members: Mat) : Mat =
        mapFirst (stateCount ensemble) ensemble change members

    /// Changes the rows that the observed state is made from: the present, and in a window the noise too.
    let mapCauses (ensemble: Ensemble) (change: Mat -> Mat) (members: Mat) : Mat =
        if ensemble.Layout.IsWindow then change members else mapPresent ensemble change members

    /// The members with each angle about its circular mean, from the periods of a whole state.
    let gathered (periods: float[]) (ensemble: Ensemble) (members: Mat) : Mat =
        Check.size "belief" (wholeSize ensemble) "the model's" periods.Length
        Angle.gathered (Some(spread ensemble infinity periods)) members
