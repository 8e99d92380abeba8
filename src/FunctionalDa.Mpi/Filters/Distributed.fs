namespace FunctionalDa.Mpi

open System
open FunctionalDa

/// The ensemble filters over the ranks of a job. A forecast is divided by member and an analysis by variable.
///
/// An analysis here takes one rank's variables, as an Ensemble. So whatever treats each variable alone, such as
/// inflation and rotation, wraps it as it wraps a local one. `Distributed.filter` ends the pipeline.
module Distributed =
    /// What both analyses do around `analyse`, which gives the new members of this rank's variables.
    let private analysis
        (world: World)
        (taper: Localization option)
        (analyse: Observation -> Ensemble -> Ensemble)
        : Analysis<Ensemble> =
        Check.notNull "world" world
        fun key observation prior ->
            let size = observation.Parts.Mapping.Inputs
            let arguments = [ Digest.ofKey key; int64 size; Digest.ofValues observation.Parts.Values ]
            world.Together(
                "analysing",
                arguments,
                fun () ->
                    if prior.Size <> world.Divide(size).Counts[world.Rank] then
                        Check.refuse
                            "prior"
                            $"The prior is not this rank's share of the operator's {size} inputs. Use Distributed.filter."
            )
            Update.ofPresentAcross observation size prior (fun present ->
                WeightSpace.definiteNoise present |> ignore
                let whole = Diagnostics(fun () -> Reduction.misfit world present prior.Members)
                // Every rank takes every prediction for this figure, but only if it is read.
                let tapered (localization: Localization) () =
                    let predicted = Predictions.fetch world present (Array.init present.Size id) prior.Members
                    LocalLikelihood.density localization present (WeightSpace.departures predicted present)
                let diagnostics = if taper.IsSome then whole.WithLogLikelihood(tapered taper.Value) else whole
                Update(analyse present prior, diagnostics))

    /// The ETKF's analysis. It agrees with the local one to rounding, and has the same bits on any number of ranks.
    let etkf (world: World) : Analysis<Ensemble> =
        analysis world None (fun observation own ->
            let transform = Reduction.transform world observation own.Members
            world.Together("transforming", [], fun () -> Transform.posterior transform own))

    /// The LETKF's analysis, with the bits of the local one. A rank gets the predictions of only those values that
    /// lie within the cutoff of its variables.
    let letkf (world: World) (localization: Localization) : Analysis<Ensemble> =
        Check.notNull "world" world
        Check.notNull "localization" localization
        let domain = localization.Domain
        let variables = world.Divide domain.Size
        let first, count = variables.Firsts[world.Rank], variables.Counts[world.Rank]
        let neighbours = lazy Neighbours(localization, Mat.rowRange first count domain.Coordinates)
        let sites = lazy Sites(domain.Coordinates, first, count)
        analysis world (Some localization) (fun observation prior ->
            let own = prior.Members
            Check.size "localization" domain.Size "the inputs of the operator" observation.Parts.Mapping.Inputs
            let near = Predictions.near neighbours.Value (first, count) domain observation
            let predicted = Predictions.fetch world observation near own
            let analyse () =
                if near.Length = 0 then
                    own
                else
                    let seen = if near.Length = observation.Size then observation else observation.Pick near
                    LocalAnalysis.analyseRows localization seen predicted sites.Value own
            Ensemble(world.Together("analysing locally", [], analyse)))

    /// Advances one rank's variables: to whole members, through the model, and back.
    let internal forecast (world: World) (model: Model) : Forecast<Ensemble> =
        Check.notNull "world" world
        Check.notNull "model" model
        let variables = world.Divide model.Size
        let periods =
            model.Periods
            |> Option.map (fun all -> Array.sub all variables.Firsts[world.Rank] variables.Counts[world.Rank])
        fun key interval own ->
            let step = "forecasting", [ Digest.ofKey key; Digest.ofValues [| interval.Start; interval.Finish |] ]
            let members = Exchange.toColumns world model.Size own.Members
            ByMember.compute world step model.Size own.Count (fun first _ ->
                model.AdvanceMembers(key, interval, first, members))
            |> Exchange.toRows world own.Count
            |> Angle.gathered periods
            |> own.With

    /// A filter of one rank's variables as a filter of the whole ensemble.
    let internal assemble (world: World) (size: int) (local: Filter<Ensemble>) : Filter<DistributedEnsemble> =
        let whole (own: Ensemble) = DistributedEnsemble(world, size, own)
        let onShare (belief: DistributedEnsemble) (work: Ensemble -> 'T) : 'T =
            Check.size "belief" belief.Size "the model's" size
            try
                work belief.Local
            with :? ArgumentException as error when
                List.contains error.ParamName [ "belief"; "bounds" ] && world.Size > 1 ->
                let advice = "A part of this filter needs whole states, but a rank holds only some variables."
                raise (ArgumentException($"{advice} {error.Message}", error))
        let cycle key interval (observation: Observation) (belief: DistributedEnsemble) =
            Check.size "belief" belief.Size "the inputs of the observation's operator" observation.Parts.Mapping.Inputs
            let struct (prior, update) = onShare belief (fun own -> local.Cycle(key, interval, observation, own))
            struct (whole prior, Update.map whole update)
        Filter((fun key interval belief -> whole (onShare belief (local.Forecast key interval))), cycle, local.Traits)

    /// The filter that forecasts with the model and analyses with `Distributed.etkf` or `Distributed.letkf`, wrapped
    /// or not. A member that fails stops the run.
    let filter (world: World) (model: Model) (analysis: Analysis<Ensemble>) : Filter<DistributedEnsemble> =
        let local = Filter.create (forecast world model) (Ensemble.wrapAngles model analysis)
        assemble world model.Size local

    /// As `AdaptiveInflation.filter`. The belief carries the factors, which start at 1.
    let adaptive (options: AdaptiveOptions) (filter: Filter<DistributedEnsemble>) : Filter<DistributedEnsemble> =
        Check.notNull "options" options
        Check.notNull "filter" filter
        let keeping (learnt: float[]) (belief: DistributedEnsemble) (own: Ensemble) =
            DistributedEnsemble(belief.World, belief.Size, own, Some learnt)
        let forecast key interval (belief: DistributedEnsemble) =
            keeping belief.Inflated.Learnt belief (filter.Forecast key interval belief).Local
        let cycle key interval observation (belief: DistributedEnsemble) =
            let joined (own: Ensemble) = DistributedEnsemble(belief.World, belief.Size, own)
            let whole (inflated: InflatedEnsemble) = keeping inflated.Learnt belief inflated.Ensemble
            let analyse key interval observation own =
                let struct (_, update) = filter.Cycle(key, interval, observation, joined own)
                struct (own, update |> Update.map _.Local)
            let onShare =
                Filter(
                    (fun key interval own -> (filter.Forecast key interval (joined own)).Local),
                    analyse,
                    filter.Traits
                )
            let learning = AdaptiveInflation.filterBy (Reduction.compare belief.World) options onShare
            let struct (prior, update) = learning.Cycle(key, interval, observation, belief.Inflated)
            struct (whole prior, Update.map whole update)
        Filter(forecast, cycle, filter.Traits)
