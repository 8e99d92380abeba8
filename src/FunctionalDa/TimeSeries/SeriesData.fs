namespace FunctionalDa

open System

/// The values of one series, in order, with NaN for a missing one. They are at the times 0, 1, 2 and so on, unless
/// others are given.
[<Sealed>]
type SeriesData private (values: float[], times: float[], deviations: float[], regressors: (string * float[]) list) =
    /// A number for each value. Beside a missing value it may be NaN, where `mayLack`.
    let beside (name: string) (mayLack: bool) (numbers: seq<float>) : float[] =
        Check.notNull name numbers
        let own = Seq.toArray numbers
        Check.size name own.Length "that of the series" values.Length
        Check.allFinite
            name
            (Array.map2 (fun x y -> if mayLack && Double.IsNaN x && Double.IsNaN y then 0.0 else x) own values)
        own

    /// From the values alone.
    new(values: seq<float>) =
        Check.notNull "values" values
        let own = Seq.toArray values
        Check.atLeast "values" 1 own.Length
        Check.allFinite "values" (own |> Array.map (fun value -> if Double.IsNaN value then 0.0 else value))
        SeriesData(own, Array.init own.Length float, Array.zeroCreate own.Length, [])

    member internal _.Values: float[] = values
    member internal _.Times: float[] = times
    member internal _.Deviations: float[] = deviations

    /// The columns that a model needs, in its order.
    member internal _.RegressorsOf(sum: Sum) : float[][] =
        let column (name: string, _) =
            match regressors |> List.tryFind (fst >> (=) name) with
            | Some(_, numbers) -> numbers
            | None -> Check.refuse "data" $"The model needs the regressor '{name}'. Give it by WithRegressor."
        Array.map column sum.Regressors

    /// The time of each value. Times may repeat, but not go backward.
    member _.WithTimes(times: seq<float>) : SeriesData =
        let own = beside "times" false times
        for i in 1 .. own.Length - 1 do
            if own[i] < own[i - 1] then
                Check.refuse "times" $"Time cannot go backward, but time {i} is {own[i]}, after {own[i - 1]}."
        SeriesData(values, own, deviations, regressors)

    /// The standard deviation of each value's own error, which adds to any noise in the model. Beside a missing value,
    /// NaN stands for the latest deviation, or for the first if there is none yet. Forecasts use the last.
    member _.WithDeviations(deviations: seq<float>) : SeriesData =
        let stated = beside "deviations" true deviations
        let first = stated |> Array.tryFind (Double.IsNaN >> not) |> Option.defaultValue 0.0
        let own = stated |> Array.scan (fun latest d -> if Double.IsNaN d then latest else d) first |> Array.tail
        own |> Array.iter (Check.nonNegative "deviations")
        SeriesData(values, times, own, regressors)

    /// A regressor beside each value. It may be NaN where the value is missing.
    member _.WithRegressor(name: string, regressor: seq<float>) : SeriesData =
        Check.notNull "name" name
        SeriesData(values, times, deviations, (name, beside "regressor" true regressor) :: regressors)
