namespace FunctionalDa

open System
open System.Collections.Generic

/// Whether a tuning can be trusted.
type TuningStatus =
    /// The filter follows the record, and that was long enough to choose by.
    | Tuned = 0
    /// The record is too short to tell good settings from lucky ones.
    | TooShort = 1
    /// No setting forecast better than could be done without a filter.
    | NotTracked = 2

/// One run of the filter over the record.
[<Sealed>]
type TuningTrial internal (inflation: float, cutoff: float, scales: IReadOnlyDictionary<string, float>, error: float) =
    /// The factor on the anomalies after each analysis.
    member _.Inflation: float = inflation

    /// Where the Gaspari–Cohn taper reaches zero. It is infinite without a domain.
    member _.Cutoff: float = cutoff

    /// For each group of sensors, the factor on the variances of its stated errors.
    member _.NoiseScales: IReadOnlyDictionary<string, float> = scales

    /// The root mean square of observed less forecast values, in deviations of the errors as finally scaled: a perfect
    /// forecast has about 1. It is infinite if the run failed, and NaN for a first run that served to find the lead.
    member _.ForecastError: float = error

    /// The settings.
    override _.ToString() : string =
        let groups = scales |> Seq.map (fun group -> $"%.3g{group.Value} for {group.Key}")
        let noise = if scales.Count = 1 then $"%.3g{Seq.head scales.Values}" else String.Join(", ", groups)
        let taper = if cutoff < infinity then $", cutoff %.4g{cutoff}" else ""
        $"inflation %.5g{inflation}{taper}, R times {noise}"

/// What a tuning found, apart from the filter.
[<NoEquality; NoComparison>]
type internal TuningAccount =
    { Chosen: TuningTrial
      Trials: TuningTrial[]
      Lead: float
      Baseline: float
      Status: TuningStatus
      Reason: string }

/// A filter that has chosen its own settings, and the account of that.
[<Sealed>]
type TunedFilter
    internal
    (
        filter: Filter<InflatedEnsemble>,
        start: FilterState<InflatedEnsemble>,
        latest: FilterState<InflatedEnsemble>,
        account: TuningAccount
    ) =
    /// The filter with the chosen settings and a watchdog. Give it observations with their errors as stated: it
    /// scales them itself.
    member _.Filter: Filter<InflatedEnsemble> = filter

    /// The state before the record, from which to run over it again.
    member _.Start: FilterState<InflatedEnsemble> = start

    /// The state after the record, from which to go on with new observations. It is `Start` if every run failed.
    member _.End: FilterState<InflatedEnsemble> = latest

    /// Whether to trust the choice.
    member _.Status: TuningStatus = account.Status

    /// The settings that were chosen, and how well they forecast.
    member _.Chosen: TuningTrial = account.Chosen

    /// Every run, in order.
    member _.Trials: IReadOnlyList<TuningTrial> = Array.AsReadOnly account.Trials

    /// How far ahead the forecasts went, in the model's time. Their second half was scored.
    member _.Lead: float = account.Lead

    /// The forecast error without a filter: that of the members left to run free, or of each sensor's own mean,
    /// whichever is less.
    member _.BaselineError: float = account.Baseline

    /// The account, in words.
    override _.ToString() : string =
        $"{account.Reason} Of {account.Trials.Length} runs it chose {account.Chosen}. "
        + $"Its forecasts up to %.3g{account.Lead} ahead missed by %.3f{account.Chosen.ForecastError} deviations of "
        + $"the errors, against %.3f{account.Baseline} without a filter."
