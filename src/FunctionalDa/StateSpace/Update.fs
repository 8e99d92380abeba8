namespace FunctionalDa

open System
open System.Collections.Generic
open System.Threading
open MathNet.Numerics.LinearAlgebra

/// Why an analysis did not use a value.
type RejectionKind =
    /// It lay beyond a gate.
    | Outlier = 0
    /// It has no error, yet the belief cannot be brought to it.
    | Contradiction = 1
    /// The method needs the operator's derivative, and there is none at the estimate.
    | NoDerivative = 2

/// An observed value that an analysis did not use.
[<Sealed>]
type Rejection internal (index: int, kind: RejectionKind, deviations: float, reason: string) =
    /// A contradiction.
    internal new(index: int, reason: string) = Rejection(index, RejectionKind.Contradiction, infinity, reason)

    /// The same, at another place in the observation.
    member internal _.At(place: int) : Rejection = Rejection(place, kind, deviations, reason)

    /// Its place in the observation, from 0.
    member _.Index: int = index

    /// The kind of cause, for a program to read.
    member _.Kind: RejectionKind = kind

    /// How far it lay from its forecast, in expected standard deviations: infinite for a contradiction, and NaN
    /// where there is no derivative.
    member _.Deviations: float = deviations

    /// Why it was not used, in words.
    member _.Reason: string = reason

    /// The place and the reason.
    override _.ToString() : string = $"value {index}: {reason}"

/// How the observation compared with the prior.
[<NoEquality; NoComparison>]
type internal Misfit = { Innovation: float[]; Variances: float[]; LogLikelihood: float }

/// What only some analyses have to tell.
[<NoEquality; NoComparison>]
type internal Remarks =
    {
        Rejected: Rejection[]
        Status: Convergence
        /// The factor on the prior's anomalies before the kernel saw them.
        Stretch: float
        /// The part of the log-likelihood that rejected values make up.
        OfRejected: float
        /// A log-likelihood that costs much more than the innovations, in place of the misfit's; or null.
        Costly: Lazy<float>
    }

module internal Remarks =
    let none: Remarks =
        { Rejected = Array.empty
          Status = Convergence.Converged
          Stretch = 1.0
          OfRejected = 0.0
          Costly = null }

/// What an analysis saw. The figures are computed when first read. NaN marks a value that was missing or rejected, or
/// a figure that the method does not have.
[<Sealed>]
type Diagnostics private (compute: unit -> Misfit, logLikelihood: float voption, remarks: Remarks) =
    // A race computes the same value twice.
    let mutable misfit: Lazy<Misfit> = null

    internal new(compute: unit -> Misfit) = Diagnostics(compute, ValueNone, Remarks.none)

    /// With a log-likelihood that is known already, so that reading it computes nothing.
    internal new(logLikelihood: float, compute: unit -> Misfit) =
        Diagnostics(compute, ValueSome logLikelihood, Remarks.none)

    /// The figures of your own analysis.
    new(innovation: float[], innovationVariance: float[], logLikelihood: float) =
        Check.notNull "innovation" innovation
        Check.notNull "innovationVariance" innovationVariance
        Check.size "innovationVariance" innovationVariance.Length "the innovation's" innovation.Length
        let misfit =
            { Innovation = Array.copy innovation
              Variances = Array.copy innovationVariance
              LogLikelihood = logLikelihood }
        Diagnostics(fun () -> misfit)

    member internal _.Misfit: Lazy<Misfit> =
        if isNull misfit then
            misfit <- Lazy<Misfit>(compute, LazyThreadSafetyMode.PublicationOnly)
        misfit

    /// Each observed value less its prediction from the prior.
    member this.Innovation: Vector<float> = Border.toVector this.Misfit.Value.Innovation

    /// The variance that each innovation was expected to have: the prior's, and the error's.
    member this.InnovationVariance: Vector<float> = Border.toVector this.Misfit.Value.Variances

    /// The log density of the values used, given the prior. Summed over a run it is the log-likelihood of the data.
    /// A value that a gate rejects counts too, by a density with a heavy tail.
    member this.LogLikelihood: float =
        if logLikelihood.IsSome then logLikelihood.Value
        elif isNull remarks.Costly then this.Misfit.Value.LogLikelihood
        else remarks.Costly.Value

    /// The values that were present but not used.
    member _.Rejected: IReadOnlyList<Rejection> = Array.AsReadOnly remarks.Rejected

    /// Whether the analysis, if it iterates, converged.
    member _.Status: Convergence = remarks.Status

    member internal _.Stretch: float = remarks.Stretch

    member private this.With(others: Remarks) : Diagnostics =
        Diagnostics((fun () -> this.Misfit.Value), logLikelihood, others)

    member internal this.WithStatus(value: Convergence) : Diagnostics = this.With { remarks with Status = value }

    member internal this.Stretched(factor: float) : Diagnostics =
        this.With { remarks with Stretch = factor * remarks.Stretch }

    member internal this.Rejecting(more: Rejection[]) : Diagnostics =
        this.With
            { remarks with
                Rejected = Array.append remarks.Rejected more |> Array.sortBy _.Index }

    /// With another log-likelihood, which is computed only if it is read.
    member internal this.WithLogLikelihood(other: unit -> float) : Diagnostics =
        let costly = Lazy<float>(other, LazyThreadSafetyMode.PublicationOnly)
        Diagnostics((fun () -> this.Misfit.Value), ValueNone, { remarks with Costly = costly })

    /// With the term of some rejected values in the log-likelihood.
    member internal this.Adding(logDensity: float) : Diagnostics =
        this
            .With({ remarks with OfRejected = remarks.OfRejected + logDensity })
            .WithLogLikelihood(fun () -> this.LogLikelihood + logDensity)

    /// These figures, of the values that `inner` used, with all else that it had to tell.
    member internal this.After(inner: Diagnostics) : Diagnostics =
        this
            .Rejecting(Seq.toArray inner.Rejected)
            .Adding(inner.OfRejected)
            .Stretched(inner.Stretch)
            .WithStatus(max this.Status inner.Status)

    member private _.OfRejected: float = remarks.OfRejected

    /// The observation without the values that were rejected.
    member internal _.Used(observation: Observation) : Observation =
        if remarks.Rejected.Length = 0 then
            observation
        else
            let values = Array.copy observation.Parts.Values
            for rejection in remarks.Rejected do
                values[rejection.Index] <- nan
            observation.At(observation.Time, values)

    /// The diagnostics of an observation's `indices`, placed in the whole observation.
    member internal this.SpreadOver(observation: Observation, indices: int[]) : Diagnostics =
        let spread (values: float[]) = if values.Length = 0 then values else observation.Spread(indices, values)
        let whole () =
            { this.Misfit.Value with
                Innovation = spread this.Misfit.Value.Innovation
                Variances = spread this.Misfit.Value.Variances }
        let rejected = remarks.Rejected |> Array.map (fun r -> r.At indices[r.Index])
        Diagnostics(whole, logLikelihood, { remarks with Rejected = rejected })

/// The result of an analysis.
[<Sealed>]
type Update<'Belief>(posterior: 'Belief, diagnostics: Diagnostics) =
    /// The result of an analysis that reports no figures.
    new(posterior: 'Belief) = Update(posterior, Diagnostics(Array.empty, Array.empty, nan))

    /// The belief after the observation.
    member _.Posterior: 'Belief = posterior

    /// What the analysis saw.
    member _.Diagnostics: Diagnostics = diagnostics

/// Carries a belief through an interval.
type Forecast<'Belief> = Key -> Interval -> 'Belief -> 'Belief

/// Combines a belief with an observation made at the belief's time.
type Analysis<'Belief> = Key -> Observation -> 'Belief -> Update<'Belief>

module internal Update =
    /// The prior, when an observation has nothing to add to it.
    let unchanged (observation: Observation) (prior: 'Belief) : Update<'Belief> =
        let nothing = Array.create observation.Size nan
        Update(prior, Diagnostics(nothing, nothing, 0.0))

    let map (change: 'Belief -> 'Other) (update: Update<'Belief>) : Update<'Other> =
        Update(change update.Posterior, update.Diagnostics)

    /// How every analysis starts: it checks the sizes, and hands `analyse` only the values that are present.
    let inline ofPresent
        (observation: Observation)
        (size: int)
        (prior: 'Belief)
        ([<InlineIfLambda>] analyse: Observation -> Update<'Belief>)
        : Update<'Belief> =
        Observation.requireOf size observation
        if observation.IsEmpty then
            unchanged observation prior
        else
            let update = analyse (observation.WithoutMissing())
            if observation.Missing = 0 then
                update
            else
                Update(update.Posterior, update.Diagnostics.SpreadOver(observation, observation.PresentIndices))

    /// `ofPresent` for the other packages, into which F# cannot inline an internal function.
    let ofPresentAcross (observation: Observation) (size: int) (prior: 'Belief) analyse : Update<'Belief> =
        ofPresent observation size prior analyse
