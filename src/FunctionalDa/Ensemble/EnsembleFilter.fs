namespace FunctionalDa

/// What to do when the model throws, or gives NaN, for some members.
type FailurePolicy =
    /// End the run with an AssimilationException that names the member.
    | Stop = 0
    /// Go on without them, while at least two members remain.
    | Drop = 1
    /// Replace each with a draw from the Gaussian of the others, while at least two remain.
    | Replace = 2

/// Making a filter of an ensemble analysis.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Ensemble =
    /// Advances each member through the model, with its own noise. A failed member stops the run.
    let forecast (model: Model) : Forecast<Ensemble> =
        Check.notNull "model" model
        fun key interval belief ->
            Ensemble(model.AdvanceMembers(key, interval, 0, belief.Members) |> Angle.gathered model.Periods)

    /// The forecast, with a policy for members that fail.
    let forecastWith (policy: FailurePolicy) (model: Model) : Forecast<Ensemble> =
        if not (System.Enum.IsDefined policy) then
            Check.refuse "policy" $"{policy} is not a failure policy."
        let together = forecast model
        fun key interval belief ->
            try
                together key interval belief
            with :? AssimilationException as error when policy <> FailurePolicy.Stop && error.Member.HasValue ->
                let attempt j =
                    try
                        Some(model.AdvanceMembers(key, interval, j, Mat.columnRange j 1 belief.Members).Data)
                    with :? AssimilationException ->
                        None
                let outcomes = Threads.init belief.Count attempt
                let survivors = Array.choose id outcomes
                if survivors.Length < 2 then
                    reraise ()
                let others = Ensemble(Mat.ofColumns belief.Size survivors |> Angle.gathered model.Periods)
                if policy = FailurePolicy.Drop then
                    others
                else
                    let spare = Ensemble.Sample(key.Split "replacement", belief.Count, others.ToGaussian()).Members
                    let state j outcome = outcome |> Option.defaultWith (fun () -> Mat.column j spare)
                    Ensemble(Mat.ofColumns belief.Size (Array.mapi state outcomes) |> Angle.gathered model.Periods)

    /// Follows the analysis with a random rotation of the members that keeps their mean and covariance. It stops a
    /// deterministic filter from gathering its spread in one outlying member.
    let rotated (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.notNull "analysis" analysis
        fun key observation prior ->
            let update = analysis key observation prior
            // The operator knows the size of the whole state, even where the ensemble is one rank's share of it.
            let rotate (posterior: Ensemble) =
                Ensemble(Rotation.apply (key.Split "rotation") observation.Parts.Mapping.Inputs posterior.Members)
            if observation.IsEmpty then update else Update.map rotate update

    /// The filter that forecasts with the model and analyses with `analysis`.
    let filter (model: Model) (analysis: Analysis<Ensemble>) : Filter<Ensemble> =
        Filter.create (forecast model) analysis
