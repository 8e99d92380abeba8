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
            if policy = FailurePolicy.Stop then
                together key interval belief
            else
                let advance first members = model.AdvanceMembers(key, interval, first, members)
                let ran = Survivors.ofRuns (Survivors.areApart model interval) advance belief.Members
                if ran.Places.Length < 2 then
                    Survivors.giveUp "an ensemble needs 2" ran
                let others = Ensemble(Angle.gathered model.Periods ran.Results)
                if policy = FailurePolicy.Drop || ran.Failures.Length = 0 then
                    others.Failing ran.Failures
                else
                    let members = Ensemble.Sample(key.Split "replacement", belief.Count, others.ToGaussian()).Members
                    ran.Places |> Array.iteri (fun k j -> Mat.setColumn j (Mat.column k others.Members) members)
                    Ensemble(Angle.gathered model.Periods members).Failing ran.Failures

    /// Follows the analysis with a random rotation of the members that keeps their mean and covariance. It stops a
    /// deterministic filter from gathering its spread in one outlying member.
    let rotated (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        analysis
        |> Inflation.following Purpose.Rotation (fun key prior posterior ->
            posterior.MapLinear(Rotation.apply (key.Split "rotation") (max prior.Size (Rows.wholeSize prior))))

    /// Tells the analysis of the model's angles. Their members lie about their circular mean before and after it, and
    /// an observed value that reads one is an angle too.
    let wrapAngles (model: Model) (analysis: Analysis<Ensemble>) : Analysis<Ensemble> =
        Check.notNull "model" model
        if model.Periods.IsNone then
            analysis
        else
            analysis |> Stages.change (fun traits -> { traits with Periods = model.Periods })

    /// The filter that forecasts with the model and analyses with `analysis`.
    let filter (model: Model) (analysis: Analysis<Ensemble>) : Filter<Ensemble> =
        Filter.create (forecast model) (wrapAngles model analysis)
