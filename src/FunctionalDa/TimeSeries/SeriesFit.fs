namespace FunctionalDa

open System
open MathNet.Numerics.LinearAlgebra

/// A series with its fitted model: the components, the forecasts, and how well it fits.
[<Sealed>]
type SeriesFit internal (model: SeriesModel, data: SeriesData, fitted: int, errors: float[], status: Convergence) =
    let key = Key 0UL
    let regressors = data.RegressorsOf model.Sum
    let linear, prior = model.ToModel(), model.ToPrior()
    let filter = Kalman.filter linear

    let observations =
        Seq.init data.Values.Length (fun i ->
            let known = regressors |> Array.map (fun column -> if Double.IsNaN column[i] then 0.0 else column[i])
            model.Observe(data.Times[i], data.Values[i], known, data.Deviations[i]))

    let cycles = Filter.run filter key data.Times[0] prior observations

    let assessment =
        lazy
            (let period (part: Component) =
                match part with
                | Component.Seasonal period -> float period
                | Component.Harmonics(period, _) -> period
                | _ -> 0.0
             let lags = Math.Clamp(ceil (2.0 * Array.max (Array.map period model.Sum.Parts)), 10.0, 1000.0)
             Assessment.ofSpaced
                 (fun (cycle: Cycle<Gaussian>) -> linear.StepCount cycle.Interval)
                 fitted
                 (int lags)
                 cycles)

    /// The model, with every parameter known.
    member _.Model: SeriesModel = model

    /// For each of the model's parameters: NaN for one that was given or is on a bound, and infinite for one that the
    /// data do not determine.
    member _.StandardErrors: Vector<float> = Border.toVector errors

    /// Whether a maximum was reached. Diverged says that there is none, as when the model fits the data exactly.
    member _.Status: Convergence = status

    /// The log-likelihood, AIC and the tests of the innovations, over 10 lags or two periods of the longest season.
    member _.Assessment: Assessment = assessment.Value

    /// The Kalman filter's run through the data, done anew on each enumeration.
    member _.Cycles: seq<Cycle<Gaussian>> = cycles

    /// For each row, the model's `Components` given all the data.
    member _.Smooth() : Prediction[] =
        Kalman.smooth linear cycles
        |> Array.mapi (fun i belief -> Prediction.ofBelief key (model.ComponentsAt data.Times[i]) belief)

    /// For each row, its value as forecast from the earlier rows. Rows at the end with regressors and no value are how
    /// a regression is forecast. A row that lacks a regressor has an unknown value, and one that lacks a
    /// deviation has the latest.
    member _.Predict() : Prediction[] =
        let predict (i: int) (cycle: Cycle<Gaussian>) =
            if regressors |> Array.exists (fun column -> Double.IsNaN column[i]) then
                Prediction([| nan |], [| infinity |], fun probability _ -> Math.CopySign(infinity, probability - 0.5))
            else
                Prediction.ofBelief key cycle.Observation cycle.Prior
        Seq.mapi predict cycles |> Seq.toArray

    /// The values 1, 2, … `steps` units of time after the last row, with the model's noise and the latest deviation.
    member _.Forecast(steps: int) : Prediction[] =
        Check.atLeast "steps" 0 steps
        if regressors.Length > 0 then
            Check.refuse
                "steps"
                "A forecast needs the regressors. End the data with rows that have them and no value, and call Predict."
        let last = (Seq.last cycles).State
        Seq.init steps (fun k -> model.Observe(last.Time + float (k + 1), nan, Array.empty, Array.last data.Deviations))
        |> Filter.resume filter last
        |> Seq.map (fun cycle -> Prediction.ofBelief key cycle.Observation cycle.Prior)
        |> Seq.toArray

    /// The status and the parameters.
    override _.ToString() : string = $"{status}: {model}"

/// Fitting a sum of components to a series.
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module SeriesModel =
    /// Finds the unknown parameters, if there are any, by maximum likelihood. The options are those of
    /// `MaximumLikelihood.fit`.
    let fit (options: SolverOptions) (data: SeriesData) (model: SeriesModel) : SeriesFit =
        Check.notNull "options" options
        Check.notNull "data" data
        Check.notNull "model" model
        match model.Values |> Array.filter Double.IsNaN |> Array.length with
        | unknown when unknown = 0 || model.Sum.Size = 0 ->
            SeriesFit(model, data, 0, Array.create model.Values.Length nan, Convergence.Converged)
        | unknown ->
            let values, errors, status = SeriesSearch.run options data model.Sum model.Values
            SeriesFit(model.WithValues values, data, unknown, errors, status)
