namespace FunctionalDa

open MathNet.Numerics.LinearAlgebra

/// An ensemble, with the inflation that has been learnt for it.
[<Sealed>]
type InflatedEnsemble internal (factors: float[], ensemble: Ensemble) =
    /// The start of a run, in which the anomalies are first multiplied by `factor`.
    new(ensemble: Ensemble, factor: float) =
        Check.notNull "ensemble" ensemble
        Check.positive "factor" factor
        InflatedEnsemble([| factor |], ensemble)

    /// The start of a run, with no inflation yet.
    new(ensemble: Ensemble) = InflatedEnsemble(ensemble, 1.0)

    /// One factor for all the variables, or one for each. Not to be changed.
    member internal _.Learnt: float[] = factors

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
    /// For each factor, `summarize` of its index and of the values that bear on it.
    let private overFactors
        (settings: AdaptiveSettings)
        (ensemble: Ensemble)
        (observation: Observation)
        (summarize: int -> Hits -> float)
        : float[] =
        match settings.Local with
        | None ->
            let hits = Hits()
            for k in 0 .. observation.Size - 1 do
                hits.Add(k, 1.0)
            [| summarize 0 hits |]
        | Some localization ->
            let neighbours = Neighbours(localization, localization.Domain.Locate observation)
            let first, results = Rows.first ensemble, Vec.uninitialized ensemble.Size
            let places = Mat.rowRange first ensemble.Size localization.Domain.Coordinates
            neighbours.ForEach(
                places,
                1e3 * float results.Length,
                fun i hits -> results[i] <- summarize (first + i) hits
            )
            Rows.join ensemble results

    let private inflate (settings: AdaptiveSettings) (observation: Observation) (belief: InflatedEnsemble) : Ensemble =
        let factors =
            overFactors settings belief.Ensemble observation (fun i hits ->
                if hits.Count > 0 then belief.Factor i else 1.0)
        let applied = InflatedEnsemble(factors, belief.Ensemble)
        let stretch (ensemble: Ensemble) =
            ensemble.With(Inflation.stretchRows (fun i -> applied.Factor(Rows.first ensemble + i)) ensemble.Members)
        match settings.Within with
        | Some bounds -> bounds.ToBounded(stretch (bounds.ToUnbounded belief.Ensemble))
        | None -> stretch belief.Ensemble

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
        let forecast key interval (belief: InflatedEnsemble) =
            InflatedEnsemble(belief.Learnt, inner.Forecast key interval belief.Ensemble)
        let analysis (key: Key) (given: Observation) (forecast: InflatedEnsemble) : Update<InflatedEnsemble> =
            settings.Local
            |> Option.iter (fun localization -> TaperedGain.requireOn localization forecast.Ensemble)
            Observation.requireOf (Rows.wholeSize forecast.Ensemble) given
            if given.IsEmpty then
                Update.unchanged given forecast
            else
                let observation, prior = Stages.turned inner.Traits.Periods given forecast.Ensemble
                let belief = InflatedEnsemble(forecast.Learnt, prior)
                let inflated = inflate settings (observation.WithoutMissing()) belief
                let update = Filter.analyse inner key observation inflated
                let used = update.Diagnostics.Used observation
                let factors =
                    if used.IsEmpty then
                        belief.Learnt
                    else
                        let present = used.WithoutMissing()
                        learn settings present (compare present inflated.Members) belief
                update |> Update.map (fun posterior -> InflatedEnsemble(factors, posterior))
        Filter.around inner forecast analysis

    /// The filter with its forecast inflated before each analysis, by factors that it learns as it goes. Values that
    /// the filter rejects, and values without error, teach it nothing.
    let filter (options: AdaptiveOptions) (inner: Filter<Ensemble>) : Filter<InflatedEnsemble> =
        let compare (observation: Observation) (members: Mat) =
            let raw = WeightSpace.departures (Observation.predict members observation) observation
            raw.Innovation, Mat.rowSquares raw.Anomalies
        filterBy compare options inner
