namespace FunctionalDa

open System
open System.Collections.Generic

/// A series as a sum of components, such as `Trend + Seasonal(12) + Noise`. The sum is a linear model with its own
/// observations, names, parameters and start. A parameter is unknown until it is fitted or given by `With`.
[<Sealed>]
type SeriesModel private (sum: Sum, values: float[]) =
    /// A dense covariance of this many states takes a second or so in each step.
    static let mostStates = 2000

    static let single (part: Component) : SeriesModel =
        let sum = Sum([| part |], false)
        SeriesModel(sum, Array.create sum.Parameters.Length nan)

    let names = Array.map fst sum.Parameters

    let indexOf (name: string) : int =
        Check.notNull "name" name
        match Array.IndexOf(names, name) with
        | -1 -> Check.refuse "name" $"""There is no parameter '{name}'. This model has {String.Join(", ", names)}."""
        | index -> index

    let known () : float[] =
        if sum.Size = 0 then
            Check.refuse "model" "Noise alone has no state. Add a level or another component."
        match Array.IndexOf(values, nan) with
        | -1 -> values
        | index -> Check.refuse "model" $"{names[index]} is not known yet. Fit the model, or give its value by With."

    /// Independent noise in each observed value, of variance `observation-variance`.
    static member Noise: SeriesModel = single Component.Noise

    /// A level that wanders: over a time Δt it gains noise of variance `level-variance` × Δt. At 0 it is a constant.
    static member Level: SeriesModel = single Component.Level

    /// A level that follows a slope, as in the local trend. They wander by `level-variance` and `slope-variance`.
    static member Trend: SeriesModel = single Component.Trend

    /// A position whose acceleration is white noise of `acceleration-variance`. Smoothed, it is a cubic spline.
    static member ConstantVelocity: SeriesModel = single Component.Velocity

    /// A season of any shape, in `period` − 1 dummy states. The sum over a period is noise of `seasonal-variance`.
    static member Seasonal(period: int) : SeriesModel =
        Check.between "period" 2.0 (float mostStates) (float period)
        single (Component.Seasonal period)

    /// A smooth season: the first `count` harmonics of a period, which may be fractional. Their amplitudes wander by
    /// `seasonal-variance`.
    static member Harmonics(period: float, count: int) : SeriesModel =
        Check.positive "period" period
        Check.between "count" 1.0 (float mostStates / 2.0) (float count)
        single (Component.Harmonics(period, count))

    /// A damped wave that noise of `cycle-variance` keeps going. Its `cycle-period` is fitted between `shortest` and
    /// `longest` steps, and each step multiplies it by `cycle-damping`, below 1.
    static member Cycle(shortest: float, longest: float) : SeriesModel =
        Check.between "shortest" 2.0 Double.MaxValue shortest
        Check.finite "longest" longest
        if longest <= shortest then
            Check.refuse "longest" $"longest, {longest}, must exceed shortest, {shortest}. With fixes a period."
        single (Component.Cycle(shortest, longest))

    /// A stationary u(t) = Σ φₖ u(t − k) + e(t) + Σ θₖ e(t − k), with `p` coefficients φ (`ar-lag1`, …) and `q`
    /// coefficients θ (`ma-lag1`, …). The variance of e is `arma-variance`, or `ar-variance` if q is 0.
    static member Arma(p: int, q: int) : SeriesModel =
        Check.between "p" 0.0 100.0 (float p)
        Check.between "q" 0.0 100.0 (float q)
        Check.atLeast "p + q" 1 (p + q)
        single (Component.Arma(p, q))

    /// A fixed, unknown coefficient times the regressor of this name.
    static member Regression(name: string) : SeriesModel =
        ArgumentException.ThrowIfNullOrWhiteSpace(name, nameof name)
        single (Component.Regression name)

    /// The sum. States and parameters keep this order. A second season is `seasonal2`, a second cycle `cycle2`.
    static member (+)(left: SeriesModel, right: SeriesModel) : SeriesModel =
        Check.notNull "left" left
        Check.notNull "right" right
        let sum = Sum(Array.append left.Sum.Parts right.Sum.Parts, left.Sum.IsStepped || right.Sum.IsStepped)
        SeriesModel(sum, Array.append left.Values right.Values)

    member internal _.Sum: Sum = sum

    /// Not to be changed.
    member internal _.Values: float[] = values

    member internal _.WithValues(others: float[]) : SeriesModel = SeriesModel(sum, others)

    /// The names of the parameters.
    member _.Parameters: IReadOnlyList<string> = Array.AsReadOnly names

    /// The names of the states.
    member _.States: IReadOnlyList<string> = Array.AsReadOnly(sum.Placed |> Array.collect _.States)

    /// The names of what `ComponentsAt` reads: the level, the slope, each season, cycle and ARMA, and each coefficient.
    member _.Components: IReadOnlyList<string> = Array.AsReadOnly(sum.Placed |> Array.collect _.Outputs)

    /// A parameter's value, or NaN while it is unknown.
    member _.Item
        with get (name: string): float = values[indexOf name]

    /// The same model with a parameter given, so that a fit leaves it alone. NaN makes it unknown again.
    member _.With(name: string, value: float) : SeriesModel =
        let index = indexOf name
        if not (Double.IsNaN value) then
            match snd sum.Parameters[index] with
            | Role.Variance _ -> Check.nonNegative name value
            | Role.Period _ -> Check.between name 2.0 Double.MaxValue value
            | Role.Damping when value < 0.0 || value >= 1.0 ->
                Check.refuse name $"{name} must be at least 0 and less than 1, but is {value}."
            | _ -> Check.finite name value
        SeriesModel(sum, Array.updateAt index value values)

    /// The same model in whole steps of 1, so that a time left out is exactly a missing value. A dummy season, a harmonic
    /// of period 2, a cycle or an ARMA brings them anyway. Other models take one step over any interval.
    member _.WithWholeSteps() : SeriesModel = SeriesModel(Sum(sum.Parts, true), values)

    /// The linear model, for any filter.
    member _.ToModel() : Model =
        let n, values = sum.Size, known ()
        let over (dt: float) =
            let t, q = Mat.zeros n n, Mat.zeros n n
            sum.Write(values, dt, t, q)
            if not (Array.forall System.Double.IsFinite q.Data) then
                Fail.because $"The model's noise overflows over an interval of {dt}. Check the times."
            let noise =
                match sum.Placed |> Array.tryFind _.Part.IsVelocity with
                | Some own when q[own.FirstState, own.FirstState + 1] > 0.0 -> Covariance.OfMat("noise", q)
                | _ -> Covariance.Diagonal(Mat.diagonal q)
            Transition(DenseMapping(t, None), Noise.Added noise)
        if sum.IsStepped then Model.Discrete(1.0, over 1.0) else Trend.ofDuration n over

    /// The state at the first time, before its value is used: stationary for a cycle or an ARMA, and otherwise diffuse.
    member _.ToPrior() : Gaussian =
        let finite = Gaussian(Covariance.OfRows(sum.StartRoot(known ())), Array.zeroCreate sum.Size)
        Gaussian.Diffuse(finite, sum.DiffuseStates)

    /// A value of the series, or NaN, for a model without regressors.
    member this.Observe(time: float, value: float) : Observation = this.Observe(time, value, Array.empty, 0.0)

    /// A value of the series, or NaN, with its regressors in the order of the sum. `deviation` is that of an error of
    /// its own, which adds to the model's noise.
    member _.Observe(time: float, value: float, regressors: float[], deviation: float) : Observation =
        Check.finite "time" time
        Check.allFinite "regressors" regressors
        Check.size "regressors" regressors.Length "the number of the model's regressions" sum.Regressors.Length
        Check.nonNegative "deviation" deviation
        let row = sum.Loadings(known (), time)
        sum.Regressors |> Array.iteri (fun k (_, state) -> row[state] <- regressors[k])
        let noise = Covariance.Scalar(1, sum.NoiseVariance values + deviation * deviation)
        Observation(time, [| value |], Operator(DenseMapping(Mat(1, sum.Size, row), None)), noise)

    /// Sensors without noise that read each of `Components` from the state at a time. Predicting them from a filtered
    /// or smoothed belief gives the components with their deviations.
    member _.ComponentsAt(time: float) : Observation =
        Check.finite "time" time
        let all = sum.Loadings(known (), time)
        let rows =
            [| for own in sum.Placed do
                   for k in 0 .. own.Outputs.Length - 1 do
                       let row = Array.zeroCreate sum.Size
                       if k = 0 then
                           Array.blit all own.FirstState row own.FirstState own.States.Length
                       else
                           row[own.FirstState + k] <- 1.0
                       row |]
        let operator = Operator(DenseMapping(Mat(rows.Length, sum.Size, Array.concat rows), None))
        Observation(time, Array.create rows.Length nan, operator, Covariance.Scalar(rows.Length, 0.0))

    /// The parameters, with their values.
    override _.ToString() : string =
        let each (name: string) (value: float) =
            if Double.IsNaN value then name + " unknown" else FormattableString.Invariant $"{name} {value:G6}"
        String.Join(", ", Array.map2 each names values)
