namespace FunctionalDa

/// A smoother analyses a stack: the present state, then earlier states, then draws of the model's noise. Inflation
/// belongs to the present alone, and localization and bounds to each state in turn.
module internal Stacked =
    let private concatenate (columns: int) (blocks: Mat[]) : Mat =
        Mat(blocks |> Array.sumBy _.Rows, columns, blocks |> Array.collect _.Data)

    /// States of one size, the present first, as one ensemble.
    let ofStates (states: Mat[]) : Ensemble =
        Ensemble(concatenate states[0].Columns states, states[0].Rows, states.Length)

    /// The states in members that are laid out as `layout` is.
    let states (layout: Ensemble) (members: Mat) : Mat[] =
        Array.init layout.States (fun k -> Mat.rowRange (k * layout.StateSize) layout.StateSize members)

    /// The present state of the members.
    let present (layout: Ensemble) (members: Mat) : Mat =
        if layout.StateSize = members.Rows then members else Mat.rowRange 0 layout.StateSize members

    let private mapFirst (count: int) (layout: Ensemble) (change: Mat -> Mat) (members: Mat) : Mat =
        if layout.StateSize = members.Rows then
            change members
        else
            let used = count * layout.StateSize
            let changed = states layout members |> Array.take count |> Array.map change
            concatenate members.Columns (Array.append changed [| Mat.rowRange used (members.Rows - used) members |])

    /// Changes the present state of the members.
    let mapPresent (layout: Ensemble) (change: Mat -> Mat) (members: Mat) : Mat = mapFirst 1 layout change members

    /// Changes each state of the members.
    let mapStates (layout: Ensemble) (change: Mat -> Mat) (members: Mat) : Mat =
        mapFirst layout.States layout change members

    /// Refuses an ensemble that does not lie on the localization's domain.
    let requireOn (localization: Localization) (prior: Ensemble) : unit =
        Check.size "belief" prior.WholeSize "the localization's domain" localization.Domain.Size
        if prior.Size > prior.States * prior.StateSize then
            Check.refuse "model" "A localized analysis cannot estimate the model's noise, which has no position."

    /// A filter's analysis alone, with the key of the whole cycle.
    let analyse (filter: Filter<Ensemble>) (key: Key) (observation: Observation) (prior: Ensemble) : Update<Ensemble> =
        let struct (_, update) = filter.Cycle(key, Interval(observation.Time, observation.Time), observation, prior)
        update

    /// As `Filter.create`, but the analysis gets the key of the whole cycle to hand to `analyse`, so that an inner
    /// filter draws what it would draw alone.
    let around (forecast: Forecast<'Belief>) (analysis: Analysis<'Belief>) : Filter<'Belief> =
        let cycle (key: Key) interval observation belief =
            (Filter.create forecast (fun _ -> analysis key)).Cycle(key, interval, observation, belief)
        Filter(forecast, cycle)
