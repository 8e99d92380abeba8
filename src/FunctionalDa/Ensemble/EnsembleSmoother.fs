namespace FunctionalDa

open System.Collections.Generic
open MathNet.Numerics.LinearAlgebra

/// The members at one time, given observations that may be later.
[<Sealed>]
type SmoothedEnsemble internal (time: float, ensemble: Ensemble) =
    /// The time that the members describe.
    member _.Time: float = time

    /// The members.
    member _.Ensemble: Ensemble = ensemble

    /// The number of state variables.
    member _.Size: int = ensemble.Size

    /// The members' mean.
    member _.Mean: Vector<float> = ensemble.Mean

    /// The members' variance in each variable.
    member _.Variance: Vector<float> = ensemble.Variance

    /// The standard deviation of each variable.
    member this.Deviation: Vector<float> = this.Variance.PointwiseSqrt()

    /// The first few variables, with their standard deviations.
    override this.ToString() : string = $"At {Describe.time this.Time}: {ensemble}"

    interface IBelief with
        member this.Size = this.Size
        member this.Mean = this.Mean
        member this.Variance = this.Variance

/// The present ensemble, and the same members at some earlier times. As a belief it describes the present.
[<Sealed>]
type LaggedEnsemble internal (current: Ensemble, earlier: SmoothedEnsemble[]) =
    /// The start of a run, with no earlier times yet.
    new(ensemble: Ensemble) =
        Check.notNull "ensemble" ensemble
        LaggedEnsemble(ensemble, Array.empty)

    /// The members now.
    member _.Current: Ensemble = current

    /// The members at earlier times, the latest first, given every observation so far.
    member _.Earlier: IReadOnlyList<SmoothedEnsemble> = System.Array.AsReadOnly earlier

    /// The number of state variables.
    member _.Size: int = current.Size

    /// The members' mean.
    member _.Mean: Vector<float> = current.Mean

    /// The members' variance in each variable.
    member _.Variance: Vector<float> = current.Variance

    /// The standard deviation of each variable.
    member this.Deviation: Vector<float> = this.Variance.PointwiseSqrt()

    /// The first few variables, with their standard deviations.
    override this.ToString() : string = string this.Current

    interface IBelief with
        member this.Size = this.Size
        member this.Mean = this.Mean
        member this.Variance = this.Variance

/// The fixed-lag ensemble Kalman smoother of Evensen and van Leeuwen (2000). Each analysis recombines the members'
/// earlier states just as it does their present one, so the model never runs twice.
module EnsembleSmoother =
    /// The filter, made to correct the `lag` times before the present too. Its present is that of the filter alone.
    /// Localization, rotation and bounds apply to every time, and inflation to the present only.
    let fixedLag (lag: int) (inner: Filter<Ensemble>) : Filter<LaggedEnsemble> =
        Check.atLeast "lag" 1 lag
        Check.notNull "inner" inner
        if inner.Traits.IsHybrid then
            Check.refuse
                "inner"
                "A hybrid's fixed covariance says nothing of earlier times, so it cannot smooth. Give the lag to the ensemble filter alone."
        let forecast (key: Key) (interval: Interval) (belief: LaggedEnsemble) : LaggedEnsemble =
            let next = inner.Forecast key interval belief.Current
            if next.Count <> belief.Current.Count then
                Fail.because "A smoother cannot drop a member, since it pairs each with its earlier states."
            let earlier = Seq.append [ SmoothedEnsemble(interval.Start, belief.Current) ] belief.Earlier
            LaggedEnsemble(next, earlier |> Seq.truncate lag |> Seq.toArray)
        let analysis (key: Key) (observation: Observation) (belief: LaggedEnsemble) : Update<LaggedEnsemble> =
            let stack =
                Rows.stack
                    [| belief.Current.Members
                       for past in belief.Earlier do
                           past.Ensemble.Members |]
            let marked, _ = Stages.turned inner.Traits.Periods observation belief.Current
            let ofStack = Composition.observe (Composition.leading belief.Size stack.Size) marked
            Filter.analyse inner key ofStack stack
            |> Update.map (fun posterior ->
                let states = Rows.states stack posterior.Members |> Array.map Ensemble
                let earlier = belief.Earlier |> Seq.mapi (fun k past -> SmoothedEnsemble(past.Time, states[k + 1]))
                LaggedEnsemble(states[0], Seq.toArray earlier))
        Filter.around inner forecast analysis

    /// The last estimate of each distinct time in a run, the prior's included, in order. It is lazy: a time comes out
    /// when it leaves the lag, or when the run ends.
    let smoothed (cycles: seq<Cycle<LaggedEnsemble>>) : seq<SmoothedEnsemble> =
        Check.notNull "cycles" cycles
        seq {
            let mutable pending: SmoothedEnsemble[] = Array.empty
            for cycle in cycles do
                let window =
                    [| yield! Seq.rev cycle.Posterior.Earlier; SmoothedEnsemble(cycle.Time, cycle.Posterior.Current) |]
                yield! pending |> Array.filter (fun past -> past.Time < window[0].Time)
                pending <- window
            yield! pending
        }
