namespace FunctionalDa

open System

/// The interacting multiple model filter of Blom and Bar-Shalom (1988). With the chance Πᵢⱼ of passing from mode i to j:
///
///     mixing:    cⱼ = Σᵢ μᵢ Πᵢⱼ, and mode j starts from the moments of the modes under the weights μᵢ Πᵢⱼ / cⱼ
///     filtering: each mode's own filter forecasts and analyses, and gives a likelihood Lⱼ
///     weighing:  μⱼ = cⱼ Lⱼ / Σ cₖ Lₖ
module Imm =
    let private mix (periods: float[] option) (chances: Mat) (belief: ModeMixture) : ModeMixture =
        let into (j: int) =
            let struct (weights, total) =
                Weights.normalize (belief.Logs |> Array.mapi (fun i p -> p + log chances[i, j]))
            total, (if total = -infinity then belief.Parts[j] else Mixing.moments periods weights belief.Parts)
        let logs, modes = Array.unzip (Array.init chances.Rows into)
        ModeMixture(periods, logs, modes)

    /// The mean and variance of each innovation, over the modes that used its value. `periods` are the values'.
    let private misfit
        (periods: float[] option)
        (logs: float[])
        (modes: Diagnostics[])
        (logLikelihood: float)
        : Misfit =
        let each = modes |> Array.map _.Misfit.Value
        let pooled (i: int) =
            let used j own = if Double.IsFinite(each[j].Innovation[i] + each[j].Variances[i]) then own else -infinity
            let struct (weights, total) = Weights.normalize (Array.mapi used logs)
            if total = -infinity then
                nan, nan
            else
                let scalar (m: Misfit) =
                    Gaussian(Covariance(1, CovarianceForm.Diagonal [| m.Variances[i] |]), [| m.Innovation[i] |])
                let sum = Mixing.moments (Option.map (Vec.pick [| i |]) periods) weights (Array.map scalar each)
                sum.Centre[0], sum.Finite.Variances[0]
        let innovation, variances = Array.unzip (Array.init (each |> Array.map _.Innovation.Length |> Array.min) pooled)
        { Innovation = innovation
          Variances = variances
          LogLikelihood = logLikelihood }

    let private weigh
        (observation: Observation)
        (prior: ModeMixture)
        (updates: Update<Gaussian>[])
        : Update<ModeMixture> =
        let seen = updates |> Array.map _.Diagnostics
        let logs = Array.map2 (fun p (own: Diagnostics) -> p + own.LogLikelihood) prior.Logs seen
        if Array.exists Double.IsNaN logs then
            Check.refuse "modes" "The modes are weighed by their likelihoods, but the analysis of one reports none."
        let struct (_, total) = Weights.normalize logs
        let possible = Array.indexed seen |> Array.filter (fun (j, _) -> prior.Logs[j] > -infinity) |> Array.map snd
        let byAll (rejection: Rejection) =
            possible
            |> Array.forall (fun own -> own.Rejected |> Seq.exists (fun r -> r.Index = rejection.Index))
        let figures () =
            let marked = Observation.reading prior.Periods (fun () -> prior.Combined.Centre) observation
            misfit marked.Parts.Periods prior.Logs seen total
        Update(
            // Where every mode finds the values impossible, they say nothing of which is right.
            ModeMixture(
                prior.Periods,
                (if total = -infinity then prior.Logs else logs),
                updates |> Array.map _.Posterior
            ),
            Diagnostics(total, figures)
                .WithStatus(possible |> Array.map _.Status |> Array.max)
                .Rejecting(possible[0].Rejected |> Seq.filter byAll |> Seq.toArray)
        )

    /// The filter over modes that are each a model and a Gaussian filter of it. The models have the same variables, and
    /// the same angles among them.
    let filter (switching: Switching) (modes: seq<Model * Filter<Gaussian>>) : Filter<ModeMixture> =
        Check.notNull "switching" switching
        Check.notNull "modes" modes
        let models, filters = Array.unzip (Seq.toArray modes)
        Check.size "modes" models.Length "the modes of the switching" switching.Count
        for model, inner in Array.zip models filters do
            Check.notNull "modes" model
            Check.notNull "modes" inner
            if model.Size <> models[0].Size || model.Periods <> models[0].Periods then
                Check.refuse
                    "modes"
                    "The modes' models must have the same variables and angles. Give each of them all the variables that any has."
        let periods = models[0].Periods
        let start (interval: Interval) (belief: ModeMixture) =
            Check.size "belief" belief.Parts.Length "in modes the filter's" filters.Length
            Check.size "belief" belief.Size "the model's" models[0].Size
            if interval.Duration = 0.0 then belief else mix periods (switching.Over interval.Duration) belief
        let each (key: Key) (mixed: ModeMixture) (run: Filter<Gaussian> -> Key -> Gaussian -> 'T) : 'T[] =
            filters |> Array.mapi (fun j inner -> run inner (key.Split(int64 j)) mixed.Parts[j])
        let forecast (key: Key) (interval: Interval) (belief: ModeMixture) =
            let mixed = start interval belief
            ModeMixture(periods, mixed.Logs, each key mixed (fun inner own mode -> inner.Forecast own interval mode))
        let cycle (key: Key) (interval: Interval) (observation: Observation) (belief: ModeMixture) =
            let mixed = start interval belief
            let results = each key mixed (fun inner own mode -> inner.Cycle(own, interval, observation, mode))
            let prior = ModeMixture(periods, mixed.Logs, results |> Array.map (fun (struct (ahead, _)) -> ahead))
            struct (prior, weigh observation prior (results |> Array.map (fun (struct (_, update)) -> update)))
        Filter(forecast, cycle)
