namespace FunctionalDa

open MathNet.Numerics.LinearAlgebra

/// An ensemble, with the inflation that has been learnt for it.
[<Sealed>]
type InflatedEnsemble internal (factors: float[], evidence: float[], ensemble: Ensemble) =
    internal new(factors: float[], ensemble: Ensemble) = InflatedEnsemble(factors, Array.empty, ensemble)

    /// The start of a run, in which the anomalies are first multiplied by `factor`.
    new(ensemble: Ensemble, factor: float) =
        Check.notNull "ensemble" ensemble
        Check.positive "factor" factor
        InflatedEnsemble([| factor |], ensemble)

    /// The start of a run, with no inflation yet.
    new(ensemble: Ensemble) = InflatedEnsemble(ensemble, 1.0)

    /// One factor for all the variables, or one for each. Not to be changed.
    member internal _.Learnt: float[] = factors

    /// A watchdog's three running sums for each factor, or nothing. Not to be changed.
    member internal _.Evidence: float[] = evidence

    /// Other members, with what has been learnt.
    member internal _.With(others: Ensemble) : InflatedEnsemble = InflatedEnsemble(factors, evidence, others)

    member internal _.Factor(variable: int) : float = factors[min variable (factors.Length - 1)]

    /// The members.
    member _.Ensemble: Ensemble = ensemble

    /// For each variable, what its anomalies will be multiplied by before the next analysis.
    member this.Factors: Vector<float> = Double.DenseVector(Array.init ensemble.Size this.Factor)

    /// The number of state variables.
    member _.Size: int = ensemble.Size

    /// The members' mean.
    member _.Mean: Vector<float> = ensemble.Mean

    /// The members' variance in each variable.
    member _.Variance: Vector<float> = ensemble.Variance

    /// The standard deviation of each variable.
    member this.Deviation: Vector<float> = this.Variance.PointwiseSqrt()

    /// The first few variables, with their standard deviations.
    override this.ToString() : string = string this.Ensemble

    interface IBelief with
        member this.Size = this.Size
        member this.Mean = this.Mean
        member this.Variance = this.Variance

[<NoEquality; NoComparison>]
type internal AdaptiveSettings =
    { Deviation: float
      Least: float
      Most: float
      Local: Localization option
      Within: Bounds option }

/// The choices in adaptive inflation.
[<Sealed>]
type AdaptiveOptions internal (settings: AdaptiveSettings) =
    /// One factor for the whole state, between 1 and 3, with a deviation of 0.1.
    static member Default: AdaptiveOptions =
        AdaptiveOptions { Deviation = 0.1; Least = 1.0; Most = 3.0; Local = None; Within = None }

    member internal _.Settings: AdaptiveSettings = settings

/// Setting the options of adaptive inflation, from `AdaptiveOptions.Default`.
module AdaptiveOptions =
    /// How uncertain the factor on the variance is taken to be before each cycle. A larger deviation adapts faster,
    /// and less steadily.
    let withDeviation (deviation: float) (options: AdaptiveOptions) : AdaptiveOptions =
        Check.nonNegative "deviation" deviation
        AdaptiveOptions { options.Settings with Deviation = deviation }

    /// The range that the learnt factor on the anomalies stays in.
    let withLimits (least: float) (most: float) (options: AdaptiveOptions) : AdaptiveOptions =
        Check.positive "least" least
        Check.between "most" least infinity most
        AdaptiveOptions { options.Settings with Least = least; Most = most }

    /// Learns a factor for each variable from the values near it. A variable with none near is not inflated.
    let withLocalization (localization: Localization) (options: AdaptiveOptions) : AdaptiveOptions =
        Check.notNull "localization" localization
        AdaptiveOptions { options.Settings with Local = Some localization }

    /// Inflates in unbounded coordinates, for a filter whose own analysis keeps these bounds. Those of `Bounds.keep` are known.
    let withBounds (bounds: Bounds) (options: AdaptiveOptions) : AdaptiveOptions =
        Check.notNull "bounds" bounds
        AdaptiveOptions { options.Settings with Within = Some bounds }

/// Inflation that is learnt from the innovations, after Miyoshi (2011). With the taper's weights ρ, p = Σ ρ,
/// a = Σ ρ d² / r and b = Σ ρ σ² / r for the spread σ² that the factor Δ on the variance has inflated, a cycle measures
///
///     Δₒ = Δ (a − p) / b,   with the variance vₒ = 2 (Δ (b + p) / b)² / p
///
/// and a scalar Kalman update takes Δ toward it.
module AdaptiveInflation =
    /// Visits each of the ensemble's rows with the values near it, or without a taper row 0 with all of them.
    let internal forSites
        (local: Localization option)
        (ensemble: Ensemble)
        (observation: Observation)
        (visit: int -> Hits -> unit)
        : unit =
        match local with
        | None ->
            let hits = Hits()
            for k in 0 .. observation.Size - 1 do
                hits.Add(k, 1.0)
            visit 0 hits
        | Some localization ->
            let places = Mat.rowRange (Rows.first ensemble) ensemble.Size localization.Domain.Coordinates
            Neighbours(localization, localization.Domain.Locate observation)
                .ForEach(places, 1e3 * float places.Rows, visit)

    /// For each factor, `summarize` of its index and of the values that bear on it.
    let private overFactors
        (settings: AdaptiveSettings)
        (ensemble: Ensemble)
        (observation: Observation)
        (summarize: int -> Hits -> float)
        : float[] =
        let first, count = if settings.Local.IsSome then Rows.first ensemble, ensemble.Size else 0, 1
        let results = Vec.uninitialized count
        forSites settings.Local ensemble observation (fun i hits -> results[i] <- summarize (first + i) hits)
        if settings.Local.IsSome then Rows.join ensemble results else results

    /// Changes the members, in unbounded coordinates if there are bounds.
    let internal inCoordinates (within: Bounds option) (change: Mat -> Mat) (ensemble: Ensemble) : Ensemble =
        match within with
        | Some bounds -> bounds.ToBounded(ensemble.With(change (bounds.ToUnbounded ensemble).Members))
        | None -> ensemble.With(change ensemble.Members)

    /// The filter with `inflate` before each analysis. `learn` then gets the observation, what the analysis made of
    /// it, and the inflated members with what had been learnt so far.
    let internal learning
        (local: Localization option)
        (inflate: Observation -> InflatedEnsemble -> Ensemble)
        (learn: Observation -> Diagnostics -> InflatedEnsemble -> InflatedEnsemble)
        (inner: Filter<Ensemble>)
        : Filter<InflatedEnsemble> =
        let forecast key interval (belief: InflatedEnsemble) = belief.With(inner.Forecast key interval belief.Ensemble)
        let analysis (key: Key) (given: Observation) (forecast: InflatedEnsemble) : Update<InflatedEnsemble> =
            local |> Option.iter (fun localization -> TaperedGain.requireOn localization forecast.Ensemble)
            Observation.requireOf (Rows.wholeSize forecast.Ensemble) given
            if given.IsEmpty then
                Update.unchanged given forecast
            else
                let observation, prior = Stages.turned inner.Traits.Periods given forecast.Ensemble
                let inflated = inflate observation (forecast.With prior)
                let update = Filter.analyse inner key observation inflated
                update |> Update.map (learn observation update.Diagnostics (forecast.With inflated)).With
        Filter.around inner forecast analysis

    let private inflate (settings: AdaptiveSettings) (observation: Observation) (belief: InflatedEnsemble) : Ensemble =
        let factors =
            overFactors settings belief.Ensemble observation (fun i hits ->
                if hits.Count > 0 then belief.Factor i else 1.0)
        let applied = InflatedEnsemble(factors, belief.Ensemble)
        let stretch = Inflation.stretchRows (fun i -> applied.Factor(Rows.first belief.Ensemble + i))
        inCoordinates settings.Within stretch belief.Ensemble

    let private learn
        (settings: AdaptiveSettings)
        (used: Observation)
        (innovation: float[], spreads: float[])
        (belief: InflatedEnsemble)
        : float[] =
        let errors = used.Noise.Variances
        overFactors settings belief.Ensemble used (fun i hits ->
            let mutable p, a, b = 0.0, 0.0, 0.0
            for hit in 0 .. hits.Count - 1 do
                let k, weight = hits.Indices[hit], hits.Values[hit]
                if errors[k] > 0.0 then
                    p <- p + weight
                    a <- a + weight * innovation[k] * innovation[k] / errors[k]
                    b <- b + weight * spreads[k] / errors[k]
            let delta, prior = pown (belief.Factor i) 2, pown settings.Deviation 2
            // The update is multiplied through by b², so that it holds for an ensemble without spread.
            let total = prior * b * b * p + 2.0 * pown (delta * (b + p)) 2
            let next = if total > 0.0 then delta + prior * p * b * delta * (a - p - b) / total else delta
            System.Math.Clamp(sqrt (max next 0.0), settings.Least, settings.Most))

    /// `compare` gives each value's innovation, and the variance of the members' predictions of it.
    let internal filterBy
        (compare: Observation -> Mat -> float[] * float[])
        (options: AdaptiveOptions)
        (inner: Filter<Ensemble>)
        : Filter<InflatedEnsemble> =
        Check.notNull "options" options
        Check.notNull "inner" inner
        let settings =
            { options.Settings with
                Within = options.Settings.Within |> Option.orElse inner.Traits.Kept }
        let revise (observation: Observation) (diagnostics: Diagnostics) (belief: InflatedEnsemble) =
            let used = diagnostics.Used observation
            if used.IsEmpty then
                belief
            else
                let present = used.WithoutMissing()
                InflatedEnsemble(
                    learn settings present (compare present belief.Ensemble.Members) belief,
                    belief.Ensemble
                )
        learning settings.Local (fun observation -> inflate settings (observation.WithoutMissing())) revise inner

    /// The filter with its forecast inflated before each analysis, by factors that it learns as it goes. Values that
    /// the filter rejects, and values without error, teach it nothing.
    let filter (options: AdaptiveOptions) (inner: Filter<Ensemble>) : Filter<InflatedEnsemble> =
        let compare (observation: Observation) (members: Mat) =
            let raw = WeightSpace.departures (Observation.predict members observation) observation
            raw.Innovation, Mat.rowSquares raw.Anomalies
        filterBy compare options inner
